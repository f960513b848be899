"""Turning calculated histories into rows of the record tables."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.describe import keeps_positions
from index_pipeline.calculation.publication import STATUSES, SUSPENDED, published_levels, statuses
from index_pipeline.common.arrays import LONG_AGO, NO_DAY, Array, Days, Floats, as_day, lagged, take
from index_pipeline.components.quote import Futures, Quote
from index_pipeline.engine.history import History, in_force
from index_pipeline.engine.holding import gross_value
from index_pipeline.marketdata.frames import Columns, coded, from_day, stacked
from index_pipeline.marketdata.tables import Table
from index_pipeline.records import tables
from index_pipeline.signals.volatility import annualised, business_day_volatility

_VOLATILITY_WINDOW = 90


def _text_column(values: Array | None, shape: Any, rows: Any) -> pd.Categorical:
    """Return `values[rows]` as a text column. If `values` is None, it counts as an array of "" of the given shape."""
    if values is None:
        return coded(np.zeros(shape, np.int8)[rows], [""])
    codes, names = pd.factorize(values[rows])
    return coded(codes, list(names))


def _node_days(aligned: AlignedInputs, name: str, history: History, first: int) -> Columns:
    rulebook, universe = aligned.rulebook, aligned.universe
    days = universe.days
    wanted = slice(first, None)
    status, note = statuses(aligned, name, history)
    exposure, volatility = history.exposure, history.volatility
    if exposure is None and history.rebalancings is not None:
        exposure = in_force(len(days), history.rebalancings.days, np.abs(history.rebalancings.weight).sum(axis=1))
    if volatility is None:
        observed_rows = np.where(np.arange(len(days)) < first, -1, np.arange(len(days)) - rulebook.settings.lag)
        daily = business_day_volatility(history.level[None], universe.business, observed_rows, _VOLATILITY_WINDOW)[0]
        volatility = annualised(daily)
    gross = gross_value(history.units, history.columns, universe.value, universe.fx(history.currency), 0)
    columns: Columns = {
        "date": days,
        "unrounded": history.level,
        "level": np.where(status == SUSPENDED, np.nan, published_levels(rulebook, name, days, history)),
        "status": coded(status, STATUSES),
        "back_tested": days < as_day(rulebook.publication.live or LONG_AGO),
        "profit": history.profit,
        "interest": history.interest,
        "cost": history.cost,
        "fee": history.fee,
        "exposure": np.ones(len(days)) if exposure is None else exposure,
        "leverage": gross / history.level,
        "volatility": volatility,
        "rebalanced": history.rebalanced,
    }
    texts = {"note": _text_column(note, len(days), wanted), "bound": _text_column(history.limit, len(days), wanted)}
    return {column: values[wanted] for column, values in columns.items()} | texts


def _rebalancings(aligned: AlignedInputs, name: str, history: History, first: int) -> Columns:
    rebalancings = history.rebalancings
    if rebalancings is None:
        return {}
    cells = np.nonzero(
        (np.ones(rebalancings.weight.shape) if rebalancings.considered is None else rebalancings.considered)
        * (rebalancings.days >= first)[:, None]
    )

    def optional(matrix: Floats | None) -> Floats:
        return np.full(len(cells[0]), np.nan) if matrix is None else matrix[cells]

    return {
        "date": aligned.universe.days[rebalancings.days[cells[0]]],
        "member": coded(cells[1], rebalancings.members),
        "signal": optional(rebalancings.signal),
        "rank": optional(rebalancings.rank),
        "volatility": optional(rebalancings.volatility),
        "weight": rebalancings.weight[cells] + 0.0,
        "units": rebalancings.units[cells],
        "bound": _text_column(rebalancings.limit, rebalancings.weight.shape, cells),
    }


def _facts(aligned: AlignedInputs, name: str, history: History, first: int) -> Columns:
    if not history.facts:
        return {}
    matrix = np.column_stack(list(history.facts.values()))[first:]
    cells = np.nonzero(np.isfinite(matrix))
    days = aligned.universe.days[first:]
    return {"date": days[cells[0]], "name": coded(cells[1], list(history.facts)), "value": matrix[cells]}


def _positions(aligned: AlignedInputs, name: str, history: History, first: int) -> Columns:
    if not keeps_positions(aligned.rulebook, name):
        return {}
    units = history.units[first:]
    held = units != 0
    instruments = np.broadcast_to(history.columns.astype(np.int32), held.shape)[held]
    days = np.repeat(aligned.universe.days[first:].astype("datetime64[s]"), held.sum(axis=1))
    return {"date": days, "instrument": coded(instruments, aligned.universe.instruments), "units": units[held]}


_NODE_ROWS: dict[str, Callable[[AlignedInputs, str, History, int], Columns]] = {
    tables.NODE_DAYS.name: _node_days,
    tables.REBALANCINGS.name: _rebalancings,
    tables.FACTS.name: _facts,
    tables.POSITIONS.name: _positions,
}


def node_frame(table: Table, aligned: AlignedInputs, histories: Mapping[str, History], first: int = 0) -> pd.DataFrame:
    """Return the rows of one of NODE_TABLES for the nodes in `histories`, from the day at position `first`."""
    parts = {
        name: _NODE_ROWS[table.name](aligned, name, history, max(first, history.first))
        for name, history in histories.items()
        if history.started
    }
    return stacked(table, "index", parts, rulebook=aligned.rulebook.id)


def _marks(aligned: AlignedInputs, quote: Quote, first: int) -> Columns:
    """Return an instrument's value and price on each day from row `first`, with any roll since the day before."""
    days = aligned.universe.days
    valued = np.flatnonzero(np.isfinite(quote.value[: len(days)]))
    columns: Columns = {
        "date": days[valued],
        "value": quote.value[valued],
        "price": quote.price[valued],
        "price_date": quote.price_date[valued],
        "cost_rate": quote.cost_rate[valued],
        "contract": np.zeros(len(valued), dtype=np.int64),
        "roll_date": np.full(len(valued), NO_DAY),
        "exit_price": np.full(len(valued), np.nan),
        "entry_price": np.full(len(valued), np.nan),
    }
    if quote.futures and len(valued):
        roll, rows = quote.futures.roll, quote.futures.rows[valued]
        # If the roll index holds several contracts at a time, its rolls are in the table `legs` instead.
        is_roll = np.append(False, np.diff(roll.contract) != 0) & (len(roll.legs) == 1)
        last_roll = np.maximum.accumulate(np.where(is_roll, np.arange(len(is_roll)), -1))[rows]
        rolled = np.where(last_roll > lagged(rows, fill=rows[0]), last_roll, -1)
        columns |= {
            "contract": roll.contract[rows],
            "roll_date": take(roll.days, rolled, NO_DAY),
            "exit_price": take(roll.exit_price, rolled),
            "entry_price": take(roll.price, rolled),
        }
    wanted = slice(np.searchsorted(valued, first), None)
    return {name: values[wanted] for name, values in columns.items()}


def _legs(days: Days, futures: Futures | None) -> Columns:
    """Return a row for each day and each contract held into it or after it.

    The result is empty unless the roll index holds several contracts at a time.
    """
    if futures is None or len(futures.roll.legs) == 1 or not len(futures.roll.days):
        return {}
    roll = futures.roll
    valued = np.flatnonzero(futures.rows[: len(days)] >= 0)
    months = np.unique([leg.contract for leg in roll.legs])
    # A row for each trading day, and a column for each contract.
    share, gain, price = (np.zeros((len(roll.days), len(months))) for _ in range(3))
    dated = np.full(share.shape, NO_DAY)
    trading_rows = np.arange(len(roll.days))
    for leg in roll.legs:
        cells = trading_rows[1:], np.searchsorted(months, leg.contract[:-1])
        gain[cells] += np.nan_to_num((roll.level * leg.share * leg.price / roll.price)[:-1] * (leg.growth[1:] - 1))
        price[cells], dated[cells] = leg.exit_price[1:], leg.exit_date[1:]
    for leg in roll.legs:
        cells = trading_rows, np.searchsorted(months, leg.contract)
        share[cells], price[cells], dated[cells] = leg.share, leg.price, leg.price_date
    last_priced_rows = np.maximum.accumulate(np.where(np.isnat(dated), 0, trading_rows[:, None]))
    rows = futures.rows[valued]
    previous_rows = np.append(rows[:1], rows[:-1])
    gain = gain.cumsum(axis=0)
    returns = (gain[rows] - gain[previous_rows]) / roll.level[previous_rows, None]
    day, column = np.nonzero((share[rows] > 0) | (share[previous_rows] > 0) | (returns != 0))
    price_rows = last_priced_rows[rows[day], column]
    return {
        "date": days[valued[day]],
        "contract": months[column],
        "share": share[rows[day], column],
        "price": price[price_rows, column],
        "price_date": dated[price_rows, column],
        "contribution": returns[day, column],
    }


def rulebook_frame(table: Table, aligned: AlignedInputs, first: int) -> pd.DataFrame:
    """Return the rows of one of RULEBOOK_TABLES from the day at position `first`. Earlier rows may come too."""
    days = aligned.universe.days
    rulebook = aligned.rulebook.id
    if table is tables.MARKS:
        marks = {name: _marks(aligned, quote, first) for name, quote in aligned.quotes.items()}
        return stacked(table, "instrument", marks, rulebook=rulebook)
    if table is tables.LEGS:
        legs = {name: _legs(days, quote.futures) for name, quote in aligned.quotes.items()}
        return stacked(table, "instrument", legs, rulebook=rulebook)
    parts: dict[str, Columns] = {}
    if table is tables.FIXINGS:
        for currency, feed in aligned.fixings.items():
            rows = np.flatnonzero(np.isfinite(feed.value[: len(days)]))
            parts[currency] = {"date": days[rows], "per_euro": feed.value[rows], "fixing_date": feed.dated[rows]}
        return stacked(table, "currency", parts, rulebook=rulebook)
    # The remaining table is `carried`.
    users = {name: list(quote.feeds.values()) for name, quote in aligned.quotes.items()}
    users |= {name: aligned.feeds_of(name) for name in aligned.rulebook.nodes}
    for currency, feed in aligned.fixings.items():
        users.setdefault(currency, []).append(feed)
    for user, feeds in users.items():
        if feeds:
            feed_numbers, rows = np.nonzero([feed.carried[: len(days)] for feed in feeds])
            names = np.array([feed.name for feed in feeds], dtype=object)
            dated = np.array([feed.dated for feed in feeds])[feed_numbers, rows]
            parts[user] = {"date": days[rows], "input": _text_column(names, 0, feed_numbers), "dated": dated}
    return stacked(table, "used_by", parts, rulebook=rulebook)


def rows_of(
    candidate: Candidate, table: Table, nodes: Sequence[str] | None = None, since: date = date.min
) -> pd.DataFrame:
    """Return a candidate's rows of one record table from the date `since`, for the given nodes or else for all.

    The days before a dated change come from the rules that were in force then.
    """
    first = int(np.searchsorted(candidate.aligned.universe.days, as_day(since)))
    if table in tables.RULEBOOK_TABLES:
        current = from_day(rulebook_frame(table, candidate.aligned, first), since)
    else:
        names = candidate.histories if nodes is None else [name for name in nodes if name in candidate.histories]
        current = node_frame(table, candidate.aligned, {name: candidate.histories[name] for name in names}, first)
    if candidate.earlier is None or first > candidate.since:
        return current
    earlier = rows_of(candidate.earlier, table, nodes, since)
    effective_day = candidate.aligned.universe.days[candidate.since]
    # An instrument that is sold on the effective day still needs its price and fixing of that day.
    kept = (earlier["date"] <= effective_day) if table in tables.RULEBOOK_TABLES else (earlier["date"] < effective_day)
    both = table.concat([earlier[kept], current[current["date"] >= effective_day]])
    return both.drop_duplicates(list(table.key), keep="last", ignore_index=True)


def rows_to_store(candidate: Candidate, table: Table) -> pd.DataFrame:
    """Return the rows of one record table that the store keeps under the candidate's own ids.

    Left out are the rows up to its last link, those shared with another rulebook, and positions that follow from a
    child's.
    """
    since = candidate.first_new_day
    nodes = list(candidate.levels)
    if table is tables.POSITIONS:
        nodes = [name for name in nodes if not candidate.description["nodes"][name]["scales_its_child"]]
    share = candidate.shared[-1] if candidate.shared and candidate.shared[-1]["run"] is None else None
    if share is None or (table in tables.RULEBOOK_TABLES and table.name not in share["tables"]):
        return rows_of(candidate, table, nodes, since)
    parts = (
        [rows_of(candidate, table, [n for n in nodes if n not in share["nodes"]], since)]
        if table in tables.NODE_TABLES
        else []
    )
    if share["last"]:
        later = date.fromisoformat(share["last"]) + timedelta(1)
        parts.append(rows_of(candidate, table, [name for name in nodes if name in share["nodes"]], later))
    return table.concat(parts)
