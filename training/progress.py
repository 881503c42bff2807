"""Progress bars and notes, on stderr."""

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

from evmarkets.baselines.base import Report


def progress_bars(shown: bool) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True, markup=False, highlight=False, quiet=not shown),
        disable=not shown,
        redirect_stdout=False,
    )


def percent_bar(bars: Progress, name: str) -> Report:
    bar = bars.add_task(name, total=100)
    return lambda share, news: bars.update(bar, completed=100 * share, description=f"{name} {news}")
