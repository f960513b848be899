"""Choosing what a run is to materialise: the rulebooks that the data support, and the years that may change.

Dagster must know both before the run starts. In a failed run it shows every asset that was selected and not made as
failed, and each year of each asset costs it two events.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from index_pipeline.alignment.aligned_inputs import LOOK_AHEAD
from index_pipeline.common.arrays import LONG_AGO, NEVER
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ingest.reading.files import data_files_in
from index_pipeline.ledger.opening import open_store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.review.outcomes import load_outcomes
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache
from index_pipeline.stages.inputs import Reading, lacking_inputs, read_data
from index_pipeline.stages.request import Request


class Plan(NamedTuple):
    rulebooks: Sequence[Rulebook]
    # The first day that has an input, the first on which a level may be new or changed, and the last.
    first_input: date
    first_change: date
    last_day: date
    # What was read to find this out. None if it could not be, which the run's first step will report.
    reading: Reading | None


def _first_input(data: MarketData) -> date:
    firsts = (
        data.tables[name]["date"].min().date() for name in ("futures_prices", "observations") if len(data.tables[name])
    )
    return min(firsts, default=date.min)


def plan_run(home: Home, settings: Settings, catalogue: Catalogue, request: Request) -> Plan:
    """Return the rulebooks that a run is to calculate, and the days that may change.

    This writes nothing, and leaves errors in the data for the run to report.
    """
    reading, last_days, hashes = None, dict[str, date](), dict[str, str]()
    approved = set[str]()
    with suppress(IndexPipelineError), open_store(home, settings.store.holder_wait_seconds, may_be_empty=True) as store:
        last_days, hashes = store.last_days, store.last_hashes
        approved = {proposal.subject for proposal in store.open_proposals if proposal.state == "ready"}
        reading = read_data(home, request, store)
    data = reading.data if reading else None
    cache = SeriesCache(data or MarketData({}), LONG_AGO)

    rulebooks = request.rulebooks(catalogue)
    if not request.indices and (data or last_days):
        rulebooks = [book for book in rulebooks if book.id in last_days or not lacking_inputs(book, cache)]
    more_may_come = data_files_in(home.incoming) or (request.closing is not None and settings.schedule.download)
    reach = NEVER if data is None or more_may_come else data.newest + LOOK_AHEAD
    if request.to is not None:
        reach = min(reach, request.to)
    last_day: date = max([date.fromisoformat(str(reach)), *(last_days.get(book.id, date.min) for book in rulebooks)])

    outcomes = load_outcomes(home)
    changes = [request.start or date.max, last_day]
    for rulebook in rulebooks:
        published, base_date = last_days.get(rulebook.id), rulebook.publication.base_date
        if published is None:
            is_waiting_to_start = rulebook.id in outcomes and outcomes[rulebook.id].state == "skipped"
            changes.append(date.max if is_waiting_to_start else date.min)
        elif request.correction or rulebook.id in approved or hashes[rulebook.id] != rulebook.hash:
            changes.append(date.min)
        elif base_date and published < base_date <= last_day:
            # Reaching the base date rescales every level.
            changes.append(date.min)
        elif discontinued_on(cache.data.decisions, rulebook.id) == NEVER:
            changes.append(published + timedelta(1))
    first_input = _first_input(data) if data else date.min
    return Plan(rulebooks, first_input, max(first_input, min(changes)), last_day, reading)
