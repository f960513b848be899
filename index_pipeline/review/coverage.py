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
    """The first and last day that the data allow one index to publish, or the reason why they allow none."""

    id: str
    first: str = ""
    last: str = ""
    notes: tuple[Note, ...] = ()
    # Why the index cannot be calculated, or "" if it can.
    problem: str = ""
    # Whether the problem is faulty data, and not just missing data.
    is_fault: bool = False
    # One line for each doubt.
    doubts: Sequence[str] = ()
    # One line for each doubt that would stop even a first run.
    impossible: Sequence[str] = ()


def coverage(data: MarketData, rulebooks: list[Rulebook]) -> list[Coverage]:
    """Return how far the data support each rulebook.

    Each is calculated on trial and nothing is kept, because no shorter way finds an index's first day exactly.
    """
    series_cache = SeriesCache(data, Span().horizon(data))
    found = []
    for rulebook in rulebooks:
        try:
            candidate = calculate(rulebook, series_cache, Span())
        except DataError as error:
            found.append(Coverage(rulebook.id, problem=str(error), is_fault=not isinstance(error, MissingInputsError)))
            continue
        days = candidate.aligned.universe.days
        first = scale_of(rulebook, rulebook.id, days, candidate.histories[rulebook.id]).first
        if first < len(days):
            is_impossible = {f"{d.values[0].date} {d.input}: {d.reason}": d.is_impossible for d in doubts(candidate)}
            impossible = [f"{line} No market moves like this." for line in is_impossible if is_impossible[line]]
            covered = Coverage(
                rulebook.id,
                str(days[first]),
                str(days[-1]),
                (*candidate.aligned.notes, *hedged_by_default(candidate.rulebook)),
            )
            found.append(covered._replace(doubts=list(is_impossible), impossible=impossible))
        else:
            found.append(Coverage(rulebook.id, problem=f"{rulebook.id} needs a longer history to start."))
    return found
