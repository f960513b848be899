"""Errors that a user can cure. Anything else is a bug and keeps its traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from difflib import get_close_matches

from index_pipeline.common.terminal import printable

# How Python, Dagster and DuckDB report Ctrl-C.
_INTERRUPTIONS = ("KeyboardInterrupt", "DagsterExecutionInterruptedError", "RuntimeError: Query interrupted")


class IndexPipelineError(Exception):
    """The base of all errors that a user can cure. Its message says what is wrong, where, and what to do."""

    def __str__(self) -> str:
        return printable(super().__str__())


class DataError(IndexPipelineError):
    """The market data cannot be read, or the rules cannot be applied to them."""

    def __init__(self, message: str = "", stops_on: date | None = None) -> None:
        super().__init__(message)
        # The first day that the fault bears on, where it is known that the days before it can be calculated.
        self.stops_on = stops_on


class ConflictError(DataError):
    """Two rows give different values for the same thing."""


class MissingInputsError(DataError):
    """An index lacks inputs that it cannot do without."""


class NotStartedError(MissingInputsError):
    """An index has its inputs, but no day to calculate yet."""


class UnapprovedError(DataError):
    """A committee decision is not yet approved, so the days that it would affect must wait."""


class RuinedError(DataError):
    """A level would fall to zero or below."""


class RulebookError(IndexPipelineError):
    """A rulebook or the settings file has a mistake."""


class StoreError(IndexPipelineError):
    """The store cannot be opened or written."""


@contextmanager
def faults_stop_on(day: date) -> Iterator[None]:
    """Record, on any DataError raised in the block, that the days before `day` can still be calculated.

    An error that already has such a date keeps it.
    """
    try:
        yield
    except DataError as error:
        error.stops_on = error.stops_on or day
        raise


def is_interruption(error: BaseException | None) -> bool:
    """Return whether Ctrl-C caused this error, directly or through a chain of other errors."""
    if error is None:
        return False
    text = "" if isinstance(error, IndexPipelineError) else f"{type(error).__name__}: {error}"
    return any(sign in text for sign in _INTERRUPTIONS) or is_interruption(error.__cause__ or error.__context__)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean X?" for the known name that is closest to `word`, or "" if none is close."""
    spelling = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), spelling, n=1)
    return f" Did you mean {spelling[close[0]]}?" if close else ""


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or plural, such as "1 level" or "1,200 levels"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join the first `most` items with commas, and count the rest: "A, B and 3 more"."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
