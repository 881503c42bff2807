"""Keeps training, checkpoint selection and evaluation apart, in seeds and in days of data."""

from collections.abc import Sequence
from datetime import date
from typing import Literal, get_args

Split = Literal["training", "selection", "evaluation"]
SPLITS: tuple[Split, ...] = get_args(Split)

SEEDS_PER_SPLIT = 1_000_000_000


def seeds(split: Split, count: int) -> range:
    """The first `count` episode seeds of a split. No two splits share one."""
    first = SPLITS.index(split) * SEEDS_PER_SPLIT
    return range(first, first + count)


def split_days(dates: Sequence[date]) -> dict[Split, list[date]]:
    """Give every fifth calendar day to evaluation and every tenth to selection.

    The date alone decides, so files that overlap agree on which days are held out. A file too
    short for that holds out its last days instead. With two days, selection shares the training
    day; with one, all three share it.
    """
    days: dict[Split, list[date]] = {split: [] for split in SPLITS}
    held_out: dict[int, Split] = {0: "evaluation", 5: "evaluation", 2: "selection"}
    for day in dates:
        days[held_out.get(day.toordinal() % 10, "training")].append(day)
    if all(days.values()):
        return days
    ordered = sorted(dates)
    training = ordered[:-2] or ordered[:1]
    return {
        "training": training,
        "selection": ordered[-2:-1] or training,
        "evaluation": ordered[-1:],
    }
