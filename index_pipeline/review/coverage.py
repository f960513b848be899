"""Which indices a set of data supports, over which days, and what would stop a run on them."""

from collections.abc import Sequence
from typing import NamedTuple

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.alignment.notes import Note
from index_pipeline.calculation.candidate import calculate
from index_pipeline.calculation.publication import hedged_by_default, scale_of
from index_pipeline.common.errors import DataError, MissingInputsError
from index_pipeline.marketdata.data import MarketData
from index_pipeline.review.doubts import doubts
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache


class Coverage(NamedTuple):
    id: str
    first: str = ""
    last: str = ""
    notes: tuple[Note, ...] = ()
    # Why it cannot be calculated, and whether that is a fault of the data rather than their absence.
    problem: str = ""
    is_fault: bool = False
    # One line for each doubt, and those that would stop even a first run.
    doubts: Sequence[str] = ()
    impossible: Sequence[str] = ()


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
            lines = {f"{d.values[0].date} {d.input}: {d.reason}": d.is_impossible for d in doubts(candidate)}
            impossible = [f"{line} No market moves like this." for line in lines if lines[line]]
            span = Coverage(
                rulebook.id,
                str(days[first]),
                str(days[-1]),
                (*candidate.aligned.notes, *hedged_by_default(candidate.rulebook)),
            )
            found.append(span._replace(doubts=list(lines), impossible=impossible))
        else:
            found.append(Coverage(rulebook.id, problem=f"{rulebook.id} needs a longer history to start."))
    return found
