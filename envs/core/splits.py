"""Keeps training, checkpoint selection and evaluation apart, in seeds and in days of data."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, get_args

Split = Literal["training", "selection", "evaluation"]
SPLITS: tuple[Split, ...] = get_args(Split)

SEEDS_PER_SPLIT = 1_000_000_000
_HELD_OUT: dict[int, Split] = {0: "evaluation", 5: "evaluation", 2: "selection"}


def seeds(split: Split, count: int) -> range:
    """The first `count` episode seeds of a split. No two splits share one."""
    first = SPLITS.index(split) * SEEDS_PER_SPLIT
    return range(first, first + count)


def split_days(dates: Sequence[date]) -> dict[Split, list[date]]:
    """Give every fifth calendar day to evaluation and every tenth to selection.

    The date alone decides, so files that overlap agree on which days are held out. In a file too
    short to fill every split, an empty one borrows from another.
    """
    days: dict[Split, list[date]] = {split: [] for split in SPLITS}
    for day in dates:
        days[by_calendar(day)].append(day)
    for split in reversed(SPLITS):
        if not days[split]:
            spare = next((days[other] for other in SPLITS if len(days[other]) > 1), None)
            days[split] = [spare.pop()] if spare else []
    # With one or two days, one evaluates and the other splits must share.
    if not all(days.values()):
        (evaluation,) = days["evaluation"] or dates[-1:]
        rest = [day for day in dates if day != evaluation] or [evaluation]
        return {"training": rest, "selection": rest, "evaluation": [evaluation]}
    return days


def split_caveats(days: Mapping[Split, Sequence[date]]) -> list[str]:
    """What a reader must know if `split_days` could not follow the calendar."""
    if days["training"] == days["evaluation"]:
        return [f"Training and evaluation share the data of {days['training'][0]}."]
    if all(by_calendar(day) == split for split in SPLITS for day in days[split]):
        return []
    shared = ", and checkpoints are chosen on the training day" * (
        days["training"] == days["selection"]
    )
    return [f"The file is too short to hold out the same days as longer files do{shared}."]


def by_calendar(day: date) -> Split:
    """The split of a date in any file that is long enough."""
    return _HELD_OUT.get(day.toordinal() % 10, "training")
