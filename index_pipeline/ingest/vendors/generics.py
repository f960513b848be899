"""Giving generic futures, such as CL1 and CL2, their delivery months."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Days, Floats, Ints, month_of
from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.vendors.intake import Values
from index_pipeline.marketdata.calendars import Calendar
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.expiry import contract_table
from index_pipeline.marketdata.markets import Market

_MOST_DAYS_EARLY = 25
_GENERICS_COMPARED = 6
# These are log likelihoods: the most that one roll can count, and the margins by which a schedule must beat the usual
# one and the runner-up.
_MAX_SCORE_PER_ROLL = 20.0
_MARGIN_OVER_USUAL = 15.0
_MARGIN_OVER_RUNNER_UP = 5.0


def _misfit(returns: Floats, usual: Floats) -> Floats:
    """Score how unusual each day's returns along a futures curve are, compared with the `usual` returns.

    The score is a negative log likelihood of the returns' mean and of the differences between neighbouring generics.
    """
    parts = (np.column_stack([r.mean(axis=1), np.diff(r, axis=1)]) for r in (returns, usual))
    given, normal = parts
    scale = np.maximum(1.5 * np.nanmedian(np.abs(normal), axis=0), 1e-5)
    # Student's t with three degrees of freedom, because prices jump.
    misfit: Floats = 2 * np.log1p((given / scale) ** 2 / 3).sum(axis=1)
    return misfit


def _roll_evidence(nth: Ints, prices: Values) -> pd.Series:
    """Score each date by how likely it is that the generics moved to their next contracts on that date.

    The score is how much better each generic's price follows from the next generic's previous price than from its own.
    """
    rows = pd.DataFrame({"date": prices.dates, "nth": nth, "price": prices.values})
    curve = rows[rows["price"] > 0].pivot_table(index="date", columns="nth", values="price")
    wanted = range(int(nth.min()), int(nth.min()) + _GENERICS_COMPARED)
    complete = curve.reindex(columns=wanted).notna().mean().ge(0.9).cummin()
    logs = np.log(curve[list(complete.index[complete])].to_numpy())
    if logs.shape[1] < 2 or len(logs) < 10:
        return pd.Series(dtype=float)
    stayed = logs[1:, :-1] - logs[:-1, :-1]
    rolled = logs[1:, :-1] - logs[:-1, 1:]
    gain = np.nan_to_num(_misfit(stayed, stayed) - _misfit(rolled, stayed))
    return pd.Series(np.clip(gain, -_MAX_SCORE_PER_ROLL, _MAX_SCORE_PER_ROLL), curve.index[1:])


def _schedules(last_trade: Days, notice: Days, calendar: Calendar) -> Iterator[tuple[str, Days]]:
    """Yield each rule for the last day on which a vendor may show a contract, as a description and the days.

    The usual rule, the last trade day, comes first.
    """
    yield "its last trade day", last_trade
    anchors = {"last trade": last_trade} | ({"first notice": notice} if (notice < last_trade).all() else {})
    for name, days in anchors.items():
        fewest_days = 1 if name == "last trade" else 0
        for early in range(fewest_days, _MOST_DAYS_EARLY + 1):
            yield (
                f"{early} trading days before its {name} day" if early else f"its {name} day",
                calendar.shift(days, -early, "backward"),
            )


def _last_shown(evidence: pd.Series, schedules: Iterator[tuple[str, Days]], where: str, remarks: list[str]) -> Days:
    """Return the last day on which the generics show each contract.

    That is the contract's last trade day, unless the prices clearly show that the vendor rolls earlier.
    """
    usual = next(schedules)
    last_trade = usual[1]
    if evidence.empty:
        return last_trade
    dates = evidence.index.to_numpy("datetime64[D]")
    scores: dict[bytes, tuple[float, str, Days]] = {}
    for name, days in (usual, *schedules):
        rows = np.searchsorted(dates, days[(days >= dates[0]) & (days < dates[-1])], "right")
        scores.setdefault(rows.tobytes(), (float(evidence.iloc[rows].sum()), name, days))
    ranked = sorted(scores.values(), key=lambda entry: -entry[0])
    if ranked[0][0] <= max(0.0, next(iter(scores.values()))[0] + _MARGIN_OVER_USUAL):
        return last_trade
    (best, name, days), (second, other, _) = ranked[:2]
    if best - second < _MARGIN_OVER_RUNNER_UP:
        raise DataError(
            f"{where} leaves them before its last trade day, but not whether after {name} or {other}. "
            "Export single contracts, or generics that roll at expiry."
        )
    remarks.append(f"{where} last appears in them on {name}, and they are read that way.")
    return days


def delivery_months(
    sheet: Sheet, market: Market, nth: Ints, prices: Values, known: MarketData, remarks: list[str]
) -> Ints:
    """Return the delivery month of each price of a generic.

    Generic n is the n-th contract that has not yet left the generics, counting only the months that we hold.
    """
    reach = 12 * (int(nth.max()) // len(market.months) + 2)
    months = np.arange(month_of(prices.dates.min()), month_of(prices.dates.max()) + reach)
    months, last_trade, notice, _ = contract_table(market, known, months[np.isin(months % 12, market.held_months)])
    held = np.isin(months % 12, market.held_months) & ~np.isnat(last_trade)
    where = f"{sheet.name}: the prices of the {market.id} generics show that each contract"
    schedules = _schedules(last_trade[held], notice[held], known.calendars[market.calendar])
    position = (
        np.searchsorted(_last_shown(_roll_evidence(nth, prices), schedules, where, remarks), prices.dates) + nth - 1
    )
    if (position >= held.sum()).any():
        raise DataError(f"{sheet.name}: {market.id} has no expiry rule. Import its contract dates with the generics.")
    found: Ints = months[held][position]
    return found
