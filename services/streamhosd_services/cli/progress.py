"""A progress bar on standard error, shown only to a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from streamhosd_services.cli.logs import printable


class Bar:
    """The work done so far, out of `total`. Any thread may move it."""

    def __init__(self, display: Progress, title: str, total: float) -> None:
        self._display = display
        self._task = display.add_task(printable(title), total=total)

    def advance(self, amount: float) -> None:
        """Add to the work done."""
        self._display.advance(self._task, amount)

    def reach(self, done: float) -> None:
        """Set the work done."""
        self._display.update(self._task, completed=done)


@contextmanager
def progress_bar(title: str, total: float = 1.0, *, hidden: bool = False) -> Iterator[Bar]:
    """Show a bar while the block runs, and clear it afterwards."""
    console = Console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=hidden or not console.is_terminal,
    ) as display:
        yield Bar(display, title, total)


@contextmanager
def compiling_bar() -> Iterator[Callable[[float], None]]:
    """The display for `warming`: a bar on a terminal, and lines anywhere else."""
    from streamhosd_services.warming import log_lines

    with progress_bar("compiling") as bar, log_lines() as log_line:
        yield bar.reach if Console(stderr=True).is_terminal else log_line
