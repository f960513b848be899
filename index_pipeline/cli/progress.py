"""Progress on standard error: a bar in a terminal, and a few lines in a log."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from index_pipeline.cli.options import tell
from index_pipeline.common.terminal import Advance, logged_progress, printable


@contextmanager
def progress_bar(most_lines: int = 30) -> Iterator[Advance]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield logged_progress(tell, most_lines)
        return
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    # No thread refreshes it, because a sweep forks while it is shown.
    with Progress(*columns, console=console, transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda name, total, step: bar.update(
            task, description=printable(name), completed=step, total=total, refresh=True
        )
