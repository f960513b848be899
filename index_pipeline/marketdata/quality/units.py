"""Finding values in the wrong unit, and inverted FX rates. Only values that cannot be real stop a run."""

from collections.abc import Iterator, Mapping

import numpy as np

from index_pipeline.common.arrays import Day, Days, Floats, as_day, first_true, month_name
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData, Prices
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.marketdata.quality.finding import Finding, Kind
from index_pipeline.marketdata.series import Series, same_dates
from index_pipeline.marketdata.splits import per_original_unit
from index_pipeline.marketdata.tables import PERCENT_FIELDS, is_dividend

# No market has moved by this factor from one settlement to the next, with both above zero.
_IMPOSSIBLE_STEP = 30
# A price is off by a factor of 100 if even 80 would leave it within the market's usual range.
_UNIT_MARGIN = 80
# The usual range is the past. For a market that has risen a hundredfold, the margin above would end at today's prices.
_ROOM_TO_RISE = 3
# Years in which every rate but those of the yen and the franc stood well above 0.2%.
_HIGH_RATES = (("1995-01-01", "2008-06-30"), ("2023-03-01", "2024-12-31"))
_LOW_RATE_IDS = ("JP", "JPY", "CHF")


def wrong_units(data: MarketData, markets: Mapping[str, Market]) -> Iterator[Finding]:
    for name, prices in data.prices.items():
        if name in markets:
            yield from _futures(markets[name], prices)
    for (name, field), series in data.observed.items():
        if len(series) and (problem := _observed(data, name, field, series)):
            step = _step(per_original_unit(data, name, field, series).values)
            since = series.dates[step] if step < len(series) else None
            yield Finding(problem[0], "observations", name, f"observations: {name} {field} {problem[1]}", since=since)


def _step(values: Floats, connected: object = True) -> int:
    """Return the position of the first value that jumps from the previous value by an impossible factor.

    Return the number of values if there is no such jump.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = values[1:] / values[:-1]
    wild = (ratio > _IMPOSSIBLE_STEP) | (ratio < 1 / _IMPOSSIBLE_STEP)
    return 1 + first_true(wild & (values[1:] > 0) & (values[:-1] > 0) & np.asarray(connected))


def _scale_from(name: str, since: Day, scale: float) -> str:
    return f"If its unit changes then, import it again with --replace --scale '{name} {since}={scale:g}'."


def _futures(market: Market, prices: Prices) -> Iterator[Finding]:
    def finding(what: str, factor: float, since: Day | None = None, *, is_throughout: bool = False) -> Finding:
        scale = 10.0 ** -round(np.log10(factor))
        cure = f"If the file is in another unit, import it with --scale {market.id}={scale:g}."
        if since is not None:
            cure = _scale_from(market.id, since, scale)
        if is_throughout and scale not in market.vendor_scales:
            cure = "It may be another product with the same symbol. Check where the prices came from."
        if market.in_32nds and factor > 1:
            cure = "If these are 32nds, write them as 110'165 or 110-165. A scale would give wrong prices."
        unit = f"{market.name or market.id} is expected in {market.quote_unit}. " if market.quote_unit else ""
        return Finding(
            "wrong units", "futures_prices", market.id, f"futures_prices: {market.id} {what} {unit}{cure}", since=since
        )

    settles = prices.settles
    row = _step(settles, np.diff(prices.months) == 0)
    if row < len(settles):
        factor = settles[row] / settles[row - 1]
        where = f"{month_name(prices.months[row])} settles at {settles[row]:g} on {prices.dates[row]}"
        yield finding(f"{where}, {factor:.3g} times its last price.", factor, prices.dates[row])
        return
    starts = np.flatnonzero(np.diff(prices.months, prepend=-(10**6)))
    middles = (starts + np.append(starts[1:], len(settles))) // 2
    typical = float(np.median(settles[middles]))
    if (row := _step(settles[middles])) < len(middles):
        factor = settles[middles[row]] / settles[middles[row - 1]]
        contract = month_name(prices.months[middles[row]])
        yield finding(
            f"{contract} settles around {settles[middles[row]]:g}, {factor:.3g} times the contract before.", factor
        )
        return
    low, high = market.usual_low, market.usual_high
    if (
        low
        and high
        and typical > 0
        and not high / _UNIT_MARGIN <= typical <= max(low * _UNIT_MARGIN, high * _ROOM_TO_RISE)
    ):
        hundreds = round(np.log10(typical / np.sqrt(low * high)) / 2) or (1 if typical > high else -1)
        yield finding(
            f"settles around {typical:g}, far from its usual {low:g} to {high:g}.", 100.0**hundreds, is_throughout=True
        )


def _observed(data: MarketData, name: str, field: str, series: Series) -> tuple[Kind, str] | None:
    if field in PERCENT_FIELDS:
        return _percent(name, field, series)
    if field in ("split", "points_1m", "points_3m") or is_dividend(field):
        return None
    values = per_original_unit(data, name, field, series).values
    if (row := _step(values)) < len(values):
        factor = values[row] / values[row - 1]
        step = f"is {series.values[row]:g} on {series.dates[row]}, {factor:.3g} times its last value."
        split = ", or record the split with `index-pipeline decide split`" if field in ("nav", "close") else ""
        inverted = abs(np.log(values[row] * values[row - 1])) < 0.1 and field == "spot"
        scale = 10.0 ** -round(np.log10(factor))
        cure = f" {_scale_from(name, series.dates[row], scale)}" if 0.8 < factor * scale < 1.25 and not inverted else ""
        return "inverted FX" if inverted else "wrong units", f"{step} Use one unit throughout{split}.{cure}"
    base, quote, source = fx.parts(name)
    if field == "spot" and len(quote) == 3:
        return _spot(data, name, series)
    if field.startswith("forward"):
        dates, forward, spot = same_dates(series, fx.fixing(data, base, quote, "spot", source))
        if (row := first_true(np.abs(np.log(forward / spot)) > 0.25)) < len(dates):
            return "wrong units", (
                f"is {forward[row]:g} on {dates[row]}, with spot at {spot[row]:g}. Give outrights the same way round "
                "as the pair, and forward points as points_1m or points_3m."
            )
        if len(dates) and _is_inverse(forward, spot):
            return "inverted FX", "is the inverse of the spot rate. Give it the same way round as the pair."
    return None


def _percent(name: str, field: str, series: Series) -> tuple[Kind, str] | None:
    size = np.abs(series.values)
    typical = float(np.median(size))
    if typical > 40:
        return "wrong units", (
            f"is around {typical:g}. It is expected in percent, not in basis points. "
            "Import basis points with --scale 0.01."
        )
    cure = "It is expected in percent: 2.5 for 2.5%. Import fractions with --scale 100."
    # A switch of unit halfway shows as a hundredfold step from or to a rate that is clearly not near zero.
    larger, smaller = np.maximum(size[1:], size[:-1]), np.minimum(size[1:], size[:-1])
    switch = 1 + first_true((larger > 1.5) & (larger > 70 * smaller) & (larger < 140 * smaller))
    if switch < len(size):
        step = f"goes from {series.values[switch - 1]:g} to {series.values[switch]:g} on {series.dates[switch]}."
        if size[switch] < size[switch - 1]:
            return "wrong units", f"{step} It is expected in percent. {_scale_from(name, series.dates[switch], 100)}"
        scales = f"--scale {name}=100 --scale '{name} {series.dates[switch]}=1'"
        return "wrong units", f"{step} It is expected in percent. Import fractions again with --replace {scales}."
    if not 0 < size.max() < 0.2:
        return None
    dear = any(((series.dates >= as_day(a)) & (series.dates <= as_day(b))).any() for a, b in _HIGH_RATES)
    if field == "dividend_yield" or (dear and name not in _LOW_RATE_IDS):
        return "wrong units", f"never exceeds {size.max():g}. {cure}"
    return ("doubtful units", f"never exceeds {size.max():g}. {cure}") if size.max() < 0.05 else None


def _is_inverse(values: Floats, reference: Floats) -> bool:
    as_given, inverted = (float(np.median(np.abs(np.log(v / reference)))) for v in (values, 1 / values))
    return inverted < 0.02 and as_given > max(0.04, 4 * inverted)


def _dollar_range(currency: str) -> tuple[float, float] | None:
    for market in builtin_markets().values():
        if market.carry_id == f"{currency}USD" and market.usual_low and market.usual_high:
            return market.usual_low, market.usual_high
    return {"USD": (1.0, 1.0), "HKD": (0.127, 0.13)}.get(currency)


def usual_rates(pair: str) -> tuple[float, float] | None:
    base, quote = map(_dollar_range, fx.parts(pair)[:2])
    return None if base is None or quote is None else (base[0] / quote[1], base[1] / quote[0])


def _dollars(data: MarketData, currency: str, dates: Days, without: str) -> Floats:
    """Return a currency's price in US dollars on each date, as an independent check on the FX pair `without`.

    The price comes from the currency's futures, or else from its dollar rate. It is NaN if only `without` gives it.
    """
    if currency == "USD":
        return np.ones(len(dates))
    for market in builtin_markets().values():
        if market.carry_id == f"{currency}USD" and (prices := data.prices.get(market.id)) is not None:
            days, rows = np.unique(prices.dates, return_index=True)
            return np.where(dates <= days[-1], Series(days, prices.settles[rows]).on(dates), np.nan)
    if without not in (f"{currency}USD", f"USD{currency}"):
        return fx.rate(data, currency, "USD").on(dates)
    return np.full(len(dates), np.nan)


def _spot(data: MarketData, pair: str, series: Series) -> tuple[Kind, str] | None:
    base, quote, source = fx.parts(pair)
    values, typical = series.values, float(np.median(series.values))
    inverse = fx.named(quote, base, source)
    cure = f"It is expected in {quote} for one {base}. If it is the other way round, call it {inverse}."
    flipped = (np.abs(np.log(values[1:] / values[:-1])) > 0.25) & (np.abs(np.log(values[1:] * values[:-1])) < 0.02)
    if (row := 1 + first_true(flipped)) < len(values):
        return "inverted FX", f"goes from {values[row - 1]:g} to its inverse on {series.dates[row]}. {cure}"
    with np.errstate(divide="ignore", invalid="ignore"):
        reference = _dollars(data, base, series.dates, pair) / _dollars(data, quote, series.dates, pair)
    known = np.isfinite(reference) & (reference > 0)
    if known.any() and _is_inverse(values[known], reference[known]):
        return "inverted FX", f"is the inverse of what the futures or the other pairs imply. {cure}"
    if (usual := usual_rates(pair)) is None:
        return None
    low, high = usual
    if not low / 5 < typical < high * 5:
        kind: Kind = "inverted FX" if low / 2 < 1 / typical < high * 2 else "wrong units"
        return kind, f"is around {typical:g}, far from its usual {low:.3g} to {high:.3g}. {cure}"
    outside, inverse_outside = (float(np.mean((v < low) | (v > high))) for v in (values, 1 / values))
    if outside > 0.2 and inverse_outside == 0:
        return ("doubtful units", f"often lies outside its usual {low:.3g} to {high:.3g}, and may be inverted. {cure}")
    return None
