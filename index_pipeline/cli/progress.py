"""Progress on standard error: a bar in a terminal, and a few lines in a log."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from index_pipeline.cli.options import tell

_MOST_LINES = 30


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int], None]]:
    """Yields a function to call for each step, with the step's name and the number of steps."""
    console, steps = Console(stderr=True), itertools.count(1)
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True) if console.is_terminal else nullcontext() as bar:
        task = bar.add_task("", total=None) if bar is not None else None

        def advance(name: str, total: int) -> None:
            step = next(steps)
            if bar is not None and task is not None:
                bar.update(task, description=name, completed=step, total=total)
            elif step == total or step % (total // _MOST_LINES + 1) == 0:
                tell(f"[{step}/{total}] {name}")

        yield advance
