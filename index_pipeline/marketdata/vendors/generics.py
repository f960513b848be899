"""Giving generic futures, such as CL1 and CL2, their delivery months."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from index_pipeline.arrays import Days, Floats, Ints, month_of
from index_pipeline.errors import DataError
from index_pipeline.marketdata.calendars import Calendar
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.expiry import contract_table
from index_pipeline.marketdata.vendors.harvest import Column, Generic, Harvest, joined

_MOST_DAYS_EARLY, _GENERICS_COMPARED = 25, 6
# In units of log likelihood: the most that one roll can count, what overturns the usual day, and a clear lead.
_ONE_ROLL, _OVERTURNS, _LEAD = 20.0, 15.0, 5.0


def _misfit(returns: Floats, usual: Floats) -> Floats:
    """How unlike the `usual` days each day's returns are: in their mean, and in how they differ along the curve."""
    parts = (np.column_stack([r.mean(axis=1), np.diff(r, axis=1)]) for r in (returns, usual))
    given, normal = parts
    scale = np.maximum(1.5 * np.nanmedian(np.abs(normal), axis=0), 1e-5)
    # Student's t with three degrees of freedom, because prices jump.
    misfit: Floats = 2 * np.log1p((given / scale) ** 2 / 3).sum(axis=1)
    return misfit


def _evidence(nth: Ints, column: Column) -> pd.Series:
    """For each date, how much better its prices follow from those of the next generic than from their own."""
    rows = pd.DataFrame({"date": column.dates, "nth": nth, "price": column.values})
    curve = rows[rows["price"] > 0].pivot_table(index="date", columns="nth", values="price")
    wanted = range(int(nth.min()), int(nth.min()) + _GENERICS_COMPARED)
    complete = curve.reindex(columns=wanted).notna().mean().ge(0.9).cummin()
    logs = np.log(curve[list(complete.index[complete])].to_numpy())
    if logs.shape[1] < 2 or len(logs) < 10:
        return pd.Series(dtype=float)
    stayed, rolled = logs[1:, :-1] - logs[:-1, :-1], logs[1:, :-1] - logs[:-1, 1:]
    gain = np.nan_to_num(_misfit(stayed, stayed) - _misfit(rolled, stayed))
    return pd.Series(np.clip(gain, -_ONE_ROLL, _ONE_ROLL), curve.index[1:])


def _schedules(last_trade: Days, notice: Days, calendar: Calendar) -> Iterator[tuple[str, Days]]:
    """Each day on which a vendor may last show a contract, the usual one first."""
    yield "its last trade day", last_trade
    anchors = {"last trade": last_trade} | ({"first notice": notice} if (notice < last_trade).all() else {})
    for name, days in anchors.items():
        for early in range(name == "last trade", _MOST_DAYS_EARLY + 1):
            yield (
                f"{early} trading days before its {name} day" if early else f"its {name} day",
                calendar.shift(days, -early, "backward"),
            )


def _last_shown(generic: Generic, last_trade: Days, notice: Days, calendar: Calendar, remarks: list[str]) -> Days:
    """The last day of each contract in the generics: its last trade day, unless the prices show another."""
    evidence = _evidence(generic.nth, generic.column)
    if evidence.empty:
        return last_trade
    dates = evidence.index.to_numpy("datetime64[D]")
    scores: dict[bytes, tuple[float, str, Days]] = {}
    for name, days in _schedules(last_trade, notice, calendar):
        rows = np.searchsorted(dates, days[(days >= dates[0]) & (days < dates[-1])], "right")
        scores.setdefault(rows.tobytes(), (float(evidence.iloc[rows].sum()), name, days))
    ranked = sorted(scores.values(), key=lambda entry: -entry[0])
    if ranked[0][0] <= max(0.0, next(iter(scores.values()))[0] + _OVERTURNS):
        return last_trade
    (best, name, days), (second, other, _) = ranked[:2]
    where = f"{generic.sheet.name}: the prices of the {generic.market.id} generics show that each contract"
    if best - second < _LEAD:
        raise DataError(
            f"{where} leaves them before its last trade day, after {name} or {other}. Export single contracts, or "
            "generics that roll at expiry."
        )
    remarks.append(f"{where} is last in them on {name}, and they are read that way.")
    return days


def name_contracts(generics: Sequence[Generic], known: MarketData, harvest: Harvest) -> None:
    """Generic n is the n-th held month that has not left the generics."""
    curves: dict[tuple[str, str], list[Generic]] = {}
    for generic in generics:
        curves.setdefault((generic.sheet.name, generic.market.id), []).append(generic)
    for parts in curves.values():
        sheet, market = parts[0].sheet, parts[0].market
        nth, column = np.concatenate([part.nth for part in parts]), joined([part.column for part in parts])
        calendar = known.calendars[market.calendar]
        covered = column.dates >= calendar.first
        column = harvest.leave_out(sheet, column, ~covered, f"{market.id} prices from before the calendars begin")
        if not len(column.dates):
            continue
        reach = 12 * (int(nth.max()) // len(market.months) + 2)
        months = np.arange(month_of(column.dates.min()), month_of(column.dates.max()) + reach)
        months, last_trade, notice, _ = contract_table(market, known, months[np.isin(months % 12, market.held_months)])
        held = np.isin(months % 12, market.held_months) & ~np.isnat(last_trade)
        whole = Generic(sheet, market, nth[covered], column)
        last_shown = _last_shown(whole, last_trade[held], notice[held], calendar, harvest.remarks)
        position = np.searchsorted(last_shown, column.dates) + whole.nth - 1
        if (position >= held.sum()).any():
            raise DataError(
                f"{sheet.name}: {market.id} has no expiry rule. Import its contract dates with the generics."
            )
        harvest.futures(sheet, market, months[held][position], column)
