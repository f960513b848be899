"""Which indices a set of data supports, over which days, and what would stop a run on them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from index_pipeline.calculation.aligned_inputs import Span
from index_pipeline.calculation.candidate import calculate
from index_pipeline.calculation.publication import hedged_by_default, scale_of
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.errors import DataError, MissingInputsError
from index_pipeline.home import Home
from index_pipeline.ledger.reader import open_store, rehearsal
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.reading.options import ReadOptions
from index_pipeline.notes import Note
from index_pipeline.pipeline.request import Request
from index_pipeline.pipeline.update import update
from index_pipeline.review.doubts import doubts
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.settings import load_settings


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


def against_the_store(
    home: Home, catalogue: Catalogue, folder: Path | None, options: ReadOptions, *, is_given: bool
) -> list[str] | None:
    """What a run would hold or refuse, given what is published. None if that says nothing about these data."""
    if not home.store.exists():
        return None
    with rehearsal(home) as copy, open_store(copy, may_be_empty=True) as store:
        if not store.publications or (is_given and store.data_kind == "simulated"):
            return None
    request = Request(folder, check_only=True, options=options)
    return update(home, load_settings(home), catalogue, request).failures
