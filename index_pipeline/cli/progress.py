"""Progress on standard error: a bar in a terminal, and a few lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from index_pipeline.cli.options import tell
from index_pipeline.terminal import printable


@contextmanager
def progress_bar(most_lines: int = 30) -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function that takes what is being done, the number of steps, and the step that is reached."""
    console = Console(stderr=True)
    if not console.is_terminal:
        shown = set()

        def log(name: str, total: int, step: int) -> None:
            if (line := step * most_lines // total) not in shown:
                shown.add(line)
                tell(f"[{step}/{total}] {name}")

        yield log
        return
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    # No thread refreshes it, because a sweep forks while it is shown.
    with Progress(*columns, console=console, transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda name, total, step: bar.update(
            task, description=printable(name), completed=step, total=total, refresh=True
        )
