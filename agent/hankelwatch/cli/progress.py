"""A progress bar for long work, on standard error and only where that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hankelwatch.text import printable

Show = Callable[[str, float | None], None]
"""Takes what is being done, and the share of it that is done, or None if that is unknown."""


@contextmanager
def progress_bar() -> Iterator[Show]:
    """Show a bar that goes away when the block ends."""
    if not sys.stderr.isatty():
        yield lambda doing, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:

        def show(doing: str, share: float | None) -> None:
            doing = printable(doing, 60)
            if [task.description for task in bar.tasks] != [doing]:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(doing, total=None if share is None else 1)
            bar.update(bar.task_ids[0], completed=share)

        yield show
