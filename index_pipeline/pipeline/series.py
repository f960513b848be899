"""The shared series: roll indices, CMFIs and carry, written to the stages and read back from them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.arrays import Day, Days, as_day, as_days, month_of
from index_pipeline.calculation import needs
from index_pipeline.calculation.records import Columns, coded, stacked
from index_pipeline.calculation.schemas import roll_schema, schema
from index_pipeline.calculation.series_cache import RollSchedule, SeriesCache, series_name
from index_pipeline.calculation.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES
from index_pipeline.errors import DataError
from index_pipeline.futures.cmfi import Cmfi
from index_pipeline.futures.roll import DAILY_FIELDS, RollIndex
from index_pipeline.ledger.database import among
from index_pipeline.marketdata.decisions import closed_days
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.tables import Table
from index_pipeline.pipeline.run import Run
from index_pipeline.pipeline.step import Step, Written, pandera_check, size_of
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.signals.carry import Carry
from index_pipeline.version import code_version

Calculated = RollIndex | Cmfi | Carry

# The column that holds each attribute.
_ROLL_COLUMNS = {name: name for name in DAILY_FIELDS} | {"days": "date"}
_COLUMNS = {
    LOCAL_ROLL_INDICES.name: _ROLL_COLUMNS,
    TRADED_ROLL_INDICES.name: _ROLL_COLUMNS,
    CMFI.name: {"days": "date", "near": "cmfi_1m", "near_flat": "flat_1m", "far": "cmfi_13m", "far_flat": "flat_13m"},
    CARRY.name: {"days": "date", "carry": "carry", "oldest": "oldest"},
}


def _wanted(
    table: Table, rulebook: Rulebook, series_cache: SeriesCache
) -> Iterator[tuple[str, Market, Callable[[], Calculated]]]:
    """Each series of the table that a rulebook needs: its name, its market, and how to get it."""
    if table is LOCAL_ROLL_INDICES:
        for market in needs.local_roll_markets(rulebook, series_cache.data):
            yield series_name(market), market, partial(series_cache.local, market)
        return
    markets = rulebook.futures if table is TRADED_ROLL_INDICES else needs.carry_markets(rulebook)
    for market in (market for market in markets.values() if market.id in series_cache.data.prices):
        if table is TRADED_ROLL_INDICES:
            schedule = RollSchedule.of(rulebook, market)
            yield series_name(market, schedule), market, partial(series_cache.traded, market, schedule)
        elif table is CARRY:
            formula = rulebook.settings.bond_carry
            yield series_name(market, formula), market, partial(series_cache.carry, market, formula)
        elif market.asset_class == "CO":
            yield series_name(market), market, partial(series_cache.cmfi, market)


def _cache_of(series_cache: SeriesCache, table: Table) -> dict[str, Any]:
    caches: dict[str, dict[str, Any]] = {
        LOCAL_ROLL_INDICES.name: series_cache.local_rolls,
        TRADED_ROLL_INDICES.name: series_cache.traded_rolls,
        CMFI.name: series_cache.cmfis,
        CARRY.name: series_cache.carries,
    }
    return caches[table.name]


def shared_of(run: Run) -> SeriesCache:
    if run.series_cache is None:
        until = max(run.span(rulebook).horizon(run.data) for rulebook in run.rulebooks)
        run.series_cache = SeriesCache(run.data, until, run.catalogue.rulebooks.values())
    return run.series_cache


def _trading_days(series_cache: SeriesCache, market: Market) -> Days:
    calendar = series_cache.data.calendars[market.calendar]
    return calendar.without(closed_days(series_cache.data.decisions, [market.id])).days


def calculate_series(run: Run, table: Table) -> Step:
    series_cache = shared_of(run)
    if table is CARRY:
        load_series(run, CMFI, series_cache.last_day)
    found: dict[str, tuple[Market, Calculated]] = {}
    for rulebook in run.rulebooks:
        for name, market, calculate in _wanted(table, rulebook, series_cache):
            # A market's fault comes up again in the rulebooks that hold it, and must stop only those.
            with suppress(DataError):
                found[name] = market, calculate()
    parts: dict[str, Columns] = {
        name: {column: getattr(series, attribute) for attribute, column in _COLUMNS[table.name].items()}
        | {"market": coded(np.zeros(len(series.days), np.int8), [market.id])}
        for name, (market, series) in found.items()
    }
    frame = stacked(table, "series", parts)
    checked = schema(table)
    if table in (LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES):
        unreplaced = {name: market for name, (market, _) in found.items() if not series_cache.successors(market)}
        checked = roll_schema(table, {name: _trading_days(series_cache, market) for name, market in unreplaced.items()})
    scope = among("series", sorted(found))
    batch = run.stages.prepare(table.name, table.name, f"{code_version()} {scope}", [(table, scope, frame)])
    yield pandera_check(table.name, batch.changed, lambda _: checked)

    extras = {name: _extras(series) for name, (_, series) in found.items()}
    first = run.stages.write(batch, {"stamp": run.stamp(), "through": str(series_cache.last_day), "series": extras})
    _cache_of(series_cache, table).clear()
    metadata = size_of(frame) | {"series": len(found), "written from": str(first or "nothing changed")}
    if faults := [series.fault for _, series in found.values() if isinstance(series, RollIndex) and series.fault]:
        metadata["series that end early"] = " ".join(dict.fromkeys(faults))
    yield Written(table.name, metadata | {"source": "simulated" if series_cache.data.simulated else "market data"})


def _extras(series: Calculated) -> list[Any]:
    if not isinstance(series, RollIndex):
        return []
    return [str(series.next_due), str(series.fault_day), series.fault, series.warnings, series.ignored_days]


def _array(rows: pd.DataFrame, column: str) -> np.ndarray:
    values = rows[column]
    if column == "contract":
        contracts = values.astype("category").cat
        return np.asarray(month_of(list(contracts.categories))[contracts.codes])
    if column == "age":
        return values.to_numpy(np.int64)
    return as_days(values) if pd.api.types.is_datetime64_dtype(values) else values.to_numpy()


def load_series(run: Run, table: Table, through: Day) -> None:
    """Put an upstream asset's series at the disposal of the calculation."""
    extras = run.upstream(table.name, run.stamp(), through)["series"]
    if table.name in run.loaded:
        return
    rows = run.stages.read(table, among("series", extras), ["series", *_COLUMNS[table.name].values()])
    arrays = {attribute: _array(rows, column) for attribute, column in _COLUMNS[table.name].items()}
    grouped = rows.groupby("series").indices
    positions = {name: at[np.argsort(arrays["days"][at].view(np.int64), kind="stable")] for name, at in grouped.items()}
    cache = _cache_of(shared_of(run), table)
    for name, extra in extras.items():
        own: dict[str, Any] = {key: values[positions.get(name, [])] for key, values in arrays.items()}
        if extra:
            next_due, fault_day, fault, warnings, ignored = extra
            own |= {"next_due": as_day(next_due), "fault_day": as_day(fault_day), "fault": fault}
            cache[name] = RollIndex(**own, warnings=tuple(warnings), ignored_days=ignored)
        else:
            cache[name] = Cmfi(**own) if table is CMFI else Carry(**own)
    run.loaded.add(table.name)
