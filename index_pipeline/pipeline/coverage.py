"""Which indices a set of data supports, and over which days."""

from typing import NamedTuple

from index_pipeline.calculation.aligned_inputs import Span
from index_pipeline.calculation.candidate import calculate
from index_pipeline.calculation.publication import scale_of
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.errors import DataError, MissingInputsError
from index_pipeline.marketdata.data import MarketData
from index_pipeline.notes import Note
from index_pipeline.rulebooks.rulebook import Rulebook


class Coverage(NamedTuple):
    id: str
    first: str = ""
    last: str = ""
    notes: tuple[Note, ...] = ()
    # Why it cannot be calculated, and whether that is a fault of the data rather than their absence.
    problem: str = ""
    is_fault: bool = False


def coverage(data: MarketData, rulebooks: list[Rulebook]) -> list[Coverage]:
    """By a trial calculation, of which nothing is kept: no shorter way finds an index's first day exactly."""
    series_cache, found = SeriesCache(data, Span().horizon(data)), []
    for rulebook in rulebooks:
        try:
            candidate = calculate(rulebook, series_cache, Span())
        except DataError as error:
            found.append(Coverage(rulebook.id, problem=str(error), is_fault=not isinstance(error, MissingInputsError)))
            continue
        days = candidate.aligned.universe.days
        first = scale_of(rulebook, rulebook.id, days, candidate.histories[rulebook.id]).first
        if first < len(days):
            found.append(Coverage(rulebook.id, str(days[first]), str(days[-1]), tuple(candidate.aligned.notes)))
        else:
            found.append(Coverage(rulebook.id, problem=f"{rulebook.id} needs a longer history to start."))
    return found
