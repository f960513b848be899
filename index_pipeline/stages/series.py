"""The stages that all rulebooks share: local and traded roll indices, CMFIs, and carry.

Each holds every series of its table that a supported rulebook reads, whichever rulebooks a run is about. A series that
cannot be calculated, or fails its checks, is stored as a message. That stops only the rulebooks that read it.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import Span, require_inputs
from index_pipeline.common.arrays import LONG_AGO, Day, as_day
from index_pipeline.common.errors import DataError
from index_pipeline.ledger.sync import Difference, Target, difference
from index_pipeline.marketdata.schemas import schema, violations
from index_pipeline.marketdata.tables import FX_FIELDS, PERCENT_FIELDS, Table
from index_pipeline.review.checks import PANDERA, Check, rows_to_check, shortened
from index_pipeline.rulebooks.identity import digest, inputs_identity
from index_pipeline.series.cache import SeriesCache, SeriesValues
from index_pipeline.series.definitions import SeriesDefinition, series_read
from index_pipeline.series.rows import newest_settlement, series_frame
from index_pipeline.series.schemas import series_schema
from index_pipeline.series.tables import CARRY, CMFI, SERIES_TABLES
from index_pipeline.stages.failures import message_of
from index_pipeline.stages.inputs import stored_inputs
from index_pipeline.stages.notes import (
    NOT_AS_WRITTEN,
    NOT_MADE,
    OUT_OF_DATE,
    StageError,
    StageNote,
    read_note,
    software,
    write_note,
)
from index_pipeline.stages.run import Made, Run, StepResult
from index_pipeline.stages.series_store import (
    StoredSeries,
    particulars,
    read_series,
    stored_digests,
    stored_rows,
    write_series,
)

CURVE_INPUTS = ("futures_prices", "futures_contracts", "holidays", "decisions")
_CARRY_INPUTS = tuple(f"observations {field} " for field in (*FX_FIELDS, *PERCENT_FIELDS))
# A series runs so much further than it must. Then a later NAV, which moves the newest day, needs no new roll index.
_SPARE_DAYS = np.timedelta64(31, "D")


def _all_definitions(run: Run) -> list[SeriesDefinition]:
    data = stored_inputs(run).data
    cache, found = SeriesCache(data, LONG_AGO), list[SeriesDefinition]()
    every = (version for rulebook in run.catalogue.rulebooks.values() for version in rulebook.versions)
    for version in {inputs_identity(version): version for version in every}.values():
        # The rulebook's own step reports what it lacks.
        with suppress(DataError):
            require_inputs(version, cache)
            found += series_read(version, data)
    return found


def _definitions(run: Run, table: Table) -> dict[str, SeriesDefinition]:
    every = run.kept.get("series definitions", partial(_all_definitions, run))
    return dict(sorted({series.name: series for series in every if series.table is table}.items()))


def _made_from(run: Run, table: Table) -> str:
    inputs = stored_inputs(run)
    read = (*CURVE_INPUTS, *(_CARRY_INPUTS if table is CARRY else ()))
    return digest(software(), inputs.label, [item for item in inputs.digests.items() if item[0].startswith(read)])


def _needed_through(run: Run) -> Day:
    """Return the last day through which this run needs roll indices, CMFIs and carry. It covers all published days."""

    def last_day() -> Day:
        with run.store() as store:
            published = as_day(max(store.last_days.values(), default=LONG_AGO))
        return Span(run.request.to, run.request.at_most, published).horizon(stored_inputs(run).data)

    return run.kept.get("series needed through", last_day)


def _why_unfit(run: Run, table: Table, note: StageNote) -> str:
    """Say why a stage's stored series cannot serve this run, or return "" if they can."""
    has_series = note.details["series"].keys() | note.details["errors"].keys()
    if note.made_from != _made_from(run, table) or not _definitions(run, table).keys() <= has_series:
        return OUT_OF_DATE
    if note.rows != stored_digests(run, table):
        return NOT_AS_WRITTEN
    if as_day(note.details["through"]) < _needed_through(run):
        return f"ends on {note.details['through']}, and this run needs it through {_needed_through(run)}"
    return ""


def require_series(run: Run, table: Table) -> StageNote:
    """Return a stage's note, or raise StageError unless its stored rows are those that the present inputs give."""

    def checked_note() -> StageNote:
        note = read_note(run.writes_to, table.name)
        if note is None or (why := _why_unfit(run, table, note)):
            raise StageError(table.name, NOT_MADE if note is None else why)
        return note

    return run.kept.get(("note", table.name), checked_note)


def _stored_series(run: Run, table: Table, name: str) -> SeriesValues:
    def read_back() -> StoredSeries:
        details = require_series(run, table).details
        return StoredSeries(read_series(run, table, details["series"]), details["errors"])

    return run.kept.get(("series", table.name), read_back)(name)


def stored_series(run: Run) -> SeriesCache:
    """Return a cache that calculates no series, and reads each table when it is first needed."""
    stored = {table.name: partial(_stored_series, run, table) for table in SERIES_TABLES}
    return run.kept.get("stored series", lambda: SeriesCache(stored_inputs(run).data, _needed_through(run), stored))


class _Calculated(NamedTuple):
    cache: SeriesCache
    values: dict[str, SeriesValues]
    errors: dict[str, str]


def _cache_for(run: Run, table: Table, through: Day) -> SeriesCache:
    """Return a cache that calculates one table's series. Carry takes its CMFIs from the store."""
    if table is CARRY:
        return SeriesCache(stored_inputs(run).data, through, {CMFI.name: partial(_stored_series, run, CMFI)})
    # The other tables share one, for its futures curves.
    return run.kept.get(("curves", through), partial(SeriesCache, stored_inputs(run).data, through))


def _calculate(run: Run, table: Table, through: Day) -> _Calculated:
    found = _Calculated(_cache_for(run, table, through), {}, {})
    for name, series in _definitions(run, table).items():
        try:
            found.values[name] = found.cache.values(series)
        except Exception as error:  # noqa: BLE001
            found.errors[name] = message_of(error, f"{table.name} {name}")
    return found


def _rows(run: Run, table: Table, values: Mapping[str, SeriesValues]) -> tuple[pd.DataFrame, Difference | None]:
    """Return the rows of some series, and how the store's table differs from them."""
    definitions = _definitions(run, table)
    frame = series_frame(table, ((definitions[name], one) for name, one in values.items()), stored_inputs(run).data)
    with run.store() as store:
        return frame, difference(store.connection, Target(table.name, table), frame)


def _violations(run: Run, table: Table, rows: pd.DataFrame, cache: SeriesCache) -> dict[str, list[str]]:
    """Return what Pandera finds wrong with each series that fails."""
    definitions = _definitions(run, table)
    present = [definitions[name] for name in rows["series"].unique() if name in definitions]
    checked = series_schema(table, present, cache)
    # One call for all is quicker. Only a failure has to be traced to its series.
    if not violations(checked, rows):
        return {}
    found = {str(name): violations(checked, own.reset_index(drop=True)) for name, own in rows.groupby("series")}
    return {name: problems for name, problems in found.items() if problems}


def _make(run: Run, table: Table) -> StageNote:
    data, needed = stored_inputs(run).data, _needed_through(run)
    cache, values, errors = _calculate(
        run, table, needed + _SPARE_DAYS if needed >= newest_settlement(data) else needed
    )
    if errors and cache.last_day > needed:
        # The spare days may be at fault, as when they lie beyond a calendar's end.
        cache, values, errors = _calculate(run, table, needed)
    frame, differing = _rows(run, table, values)
    to_check = rows_to_check(frame, differing)
    failed = _violations(run, table, to_check, cache) if len(to_check) else {}
    if failed:
        errors |= {name: shortened(problems) for name, problems in failed.items()}
        values = {name: one for name, one in values.items() if name not in failed}
        _, differing = _rows(run, table, values)
    write_series(run, table, values, data, differing)
    run.kept.get(("series", table.name), partial(StoredSeries, values, errors))
    details = {
        "through": str(cache.last_day),
        "series": {name: particulars(one) for name, one in values.items()},
        "errors": errors,
    }
    return write_note(run.writes_to, table.name, StageNote(_made_from(run, table), stored_digests(run, table), details))


def make_series(run: Run, table: Table) -> StepResult:
    """Calculate, check and store the series of one table, unless those in the store are still right."""
    inputs = stored_inputs(run)
    if table is CARRY:
        require_series(run, CMFI)
    last = read_note(run.writes_to, table.name)
    # A series that has failed is tried again, and one that no rulebook reads any longer goes.
    rests = bool(
        last and last.details["series"].keys() == _definitions(run, table).keys() and not _why_unfit(run, table, last)
    )
    note = last if last and rests else _make(run, table)
    run.kept.get(("note", table.name), lambda: note)
    problems = list(dict.fromkeys(note.details["errors"].values()))
    made = Made(digest(note.rows[table.name]), inputs.label)
    return StepResult({table.name: made}, [Check(table.name, PANDERA, problems)], rested=rests)


def check_stored_series(run: Run, table: Table) -> list[Check]:
    """Check that the stored rows of a series table fit their schema and are as they were written.

    If the inputs are unchanged, also check that the rows follow from them.
    """
    note, rows = read_note(run.writes_to, table.name), stored_rows(run, table)
    problems = violations(schema(table), rows)
    if note is None:
        return [Check(table.name, PANDERA, problems)]
    with suppress(StageError):
        if not problems and note.made_from == _made_from(run, table):
            rows = rows[rows["series"].isin(_definitions(run, table))].reset_index(drop=True)
            failed = _violations(run, table, rows, _cache_for(run, table, as_day(note.details["through"])))
            problems += [problem for own in failed.values() for problem in own]
    if note.rows != stored_digests(run, table):
        problems.append(str(StageError(table.name, NOT_AS_WRITTEN)))
    return [Check(table.name, PANDERA, [*problems, *note.details["errors"].values()])]
