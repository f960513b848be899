"""Values that are possible but deserve a look: spikes, frozen prices, gaps, and prices on closed days."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints, among_dates, month_name
from index_pipeline.marketdata.data import MarketData, Prices
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.quality.finding import Finding, Kind

# A spike is this many times the typical daily move around it, and at least this large.
_SPIKE_MULTIPLE, _SPIKE_FLOOR = 12.0, 0.02
_SPIKE_NEIGHBOURS = 15
_FROZEN_DAYS = 6
_GAP_DAYS = 5
# An observed series has no calendar here, and Japan closes for up to six weekdays.
_HOLIDAY_ALLOWANCE = 2
_DAILY_FIELDS = ("spot", "forward_1m", "forward_3m", "nav", "close")


def oddities(data: MarketData, markets: Mapping[str, Market]) -> Iterator[Finding]:
    for name, prices in data.prices.items():
        if name in markets and markets[name].calendar in data.calendars:
            yield from _futures(data, markets[name], prices)
    for (name, field), series in data.observed.items():
        if field in (*_DAILY_FIELDS, "rate") and len(series) > 1:
            missing = np.busday_count(series.dates[:-1], series.dates[1:]) - 1
            subject = _Subject("observations", name, f"{name} {field}")
            yield from subject.gaps(series.dates, missing, _GAP_DAYS + _HOLIDAY_ALLOWANCE)
            # Overnight rates stand still and jump by nature, and so does the VIX.
            if field != "rate" and name != "VIX":
                connected = np.ones(len(series) - 1, dtype=bool)
                yield from subject.spikes(series.dates, series.values, connected)
                yield from subject.frozen(series.dates, series.values, connected)


def _futures(data: MarketData, market: Market, prices: Prices) -> Iterator[Finding]:
    calendar = data.calendars.of_market(market, prices.days)
    traded = calendar.is_open(prices.days)
    priced, closed = prices.days[traded], prices.days[~traded]
    is_open = ~among_dates(prices.dates, closed)
    subject = _Subject("futures_prices", market.id, market.id, prices.months[is_open])
    if len(closed):
        text = (
            f"has prices on {len(closed)} days when {calendar.name} is closed, last on {closed[-1]}. They are ignored."
        )
        yield subject.finding("closed days", text, len(closed))
    dates, settles = prices.dates[is_open], prices.settles[is_open]
    if len(dates) < 2:
        return
    connected = np.diff(prices.months[is_open]) == 0
    yield from subject.spikes(dates, settles, connected)
    yield from subject.frozen(dates, settles, connected)
    yield from subject.gaps(priced, np.diff(np.searchsorted(calendar.days, priced)) - 1)


class _Subject:
    """A futures market or an observed series that is checked for spikes, frozen values and gaps.

    In its methods, `connected[k]` says whether rows k and k + 1 belong to the same contract or series.
    """

    def __init__(
        self, table: Literal["futures_prices", "observations"], name: str, label: str, months: Ints | None = None
    ) -> None:
        self._table, self._name, self._label, self._months = table, name, label, months

    def finding(self, kind: Kind, text: str, size: float, row: int | None = None) -> Finding:
        contract = "" if row is None or self._months is None else f" {month_name(self._months[row])}"
        return Finding(kind, self._table, self._name, f"{self._label}{contract} {text}", size)

    def spikes(self, dates: Days, values: Floats, connected: Bools) -> Iterator[Finding]:
        """Yield a finding for each day with a spike: an unusually large move that the next value undoes."""
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = np.where(connected, np.diff(values) / np.abs(values[:-1]), np.nan)
            undone = np.abs(values[2:] - values[:-2]) < 0.3 * np.abs(values[1:-1] - values[:-2])
        candidates = np.flatnonzero(
            undone & connected[1:] & (np.abs(moves[:-1]) > _SPIKE_FLOOR) & np.isfinite(moves[:-1])
        )
        offsets = np.arange(1, _SPIKE_NEIGHBOURS + 1)
        around = np.clip(candidates[:, None] + np.concatenate([-offsets, offsets + 1]), 0, len(moves) - 1)
        typical = np.median(np.nan_to_num(np.abs(moves[around]), posinf=0.0), axis=1)
        multiple = np.abs(moves[candidates]) / np.maximum(typical, 0.001)
        worst = {}
        for k in sorted(np.flatnonzero(multiple > _SPIKE_MULTIPLE), key=lambda k: multiple[k]):
            worst[dates[candidates[k] + 1]] = k
        for day, k in worst.items():
            row = candidates[k] + 1
            text = f"is {values[row]:g} on {day}, between {values[row - 1]:g} and {values[row + 1]:g}."
            yield self.finding("spikes", text, float(multiple[k]), row)

    def frozen(self, dates: Days, values: Floats, connected: Bools) -> Iterator[Finding]:
        starts = np.flatnonzero(np.append(True, (np.diff(values) != 0) | ~connected))
        lengths = np.diff(starts, append=len(values))
        if count := int((lengths >= _FROZEN_DAYS).sum()):
            row, length = starts[lengths.argmax()], lengths.max()
            others = f" It is the longest of {count} such stretches." if count > 1 else ""
            text = (
                f"stays at {values[row]:g} for {length} days, from {dates[row]} to {dates[row + length - 1]}.{others}"
            )
            yield self.finding("frozen values", text, float(length), row)

    def gaps(self, dates: Days, missing: Ints, least: int = _GAP_DAYS) -> Iterator[Finding]:
        if count := int((missing >= least).sum()):
            row = missing.argmax()
            others = f" It is the longest of {count} gaps." if count > 1 else ""
            text = f"has no value for {missing[row]} days between {dates[row]} and {dates[row + 1]}.{others}"
            yield self.finding("gaps", text, float(missing[row]))
