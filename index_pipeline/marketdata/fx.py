"""FX rates, derived from currency pairs that may be quoted either way round.

A pair's plain id, such as EURUSD, holds the common rate. The rate of a named source has a suffix, as in EURUSD.WM.
"""

import numpy as np

from index_pipeline.common.arrays import NEVER
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Series, same_dates

FIELDS = ("spot", "forward_1m", "forward_3m")


def named(base: str, quote: str, source: str = "") -> str:
    return f"{base}{quote}.{source}" if source else base + quote


def parts(pair: str) -> tuple[str, str, str]:
    """Split an id such as EURUSD.WM into its base currency, its quote currency and its source, which may be ""."""
    currencies, _, source = pair.partition(".")
    return currencies[:3], currencies[3:], source


def pip(pair: str) -> float:
    return 0.01 if parts(pair)[1] == "JPY" else 0.0001


def _quoted(data: MarketData, base: str, quote: str, field: str, source: str) -> Series:
    """Return a pair's spot or forward rate from the data quoted this way round.

    A forward is the outright where the data have one, and otherwise spot plus the forward points of the same date.
    """
    pair = named(base, quote, source)
    given = data.series(pair, field)
    if field == "spot":
        return given
    points = data.series(pair, field.replace("forward", "points"))
    if not len(points):
        return given
    dates, spot, pips = same_dates(rate(data, base, quote, "spot", source), points)
    return given.filled_from(Series(dates, spot + pips * pip(pair)))


def _either_way(data: MarketData, base: str, quote: str, field: str, source: str) -> Series:
    inverse = _quoted(data, quote, base, field, source)
    return _quoted(data, base, quote, field, source).filled_from(Series(inverse.dates, 1 / inverse.values))


def _via(base: str, quote: str) -> str:
    return "USD" if "EUR" in (base, quote) else "EUR"


def rate(data: MarketData, base: str, quote: str, field: str = "spot", source: str = "") -> Series:
    """Return an FX rate, in units of `quote` for one unit of `base`.

    The data may quote the pair either way round. A pair with no spot rate at all is crossed through EUR or USD.
    """
    found = _either_way(data, base, quote, field, source)
    if len(found) or field != "spot":
        return found
    via = _via(base, quote)
    dates, first, second = same_dates(*(_either_way(data, *leg, field, source) for leg in ((base, via), (via, quote))))
    return Series(dates, first * second)


def fixing(data: MarketData, base: str, quote: str, field: str = "spot", source: str = "") -> Series:
    """Return the FX rate of a named source, such as WM, extended backwards with the pair's common rate.

    The common rate, which has no source in its id, is used only before the source's first date. It does not fill later
    gaps. For a forward, the common premium is applied to the source's own spot rate where it has one.
    """
    common = rate(data, base, quote, field)
    if not source:
        return common
    if field != "spot":
        # Only the premium is borrowed. The gap between two fixing times would swamp it.
        dates, own_spot, common_spot = same_dates(rate(data, base, quote, "spot", source), rate(data, base, quote))
        moved = Series(dates, common.on(dates) * own_spot / common_spot).where(np.isin(dates, common.dates))
        common = moved.filled_from(common.where(common.dates < np.append(dates, NEVER)[0]))
    own = rate(data, base, quote, field, source)
    return own.filled_from(common.where(common.dates < own.dates[0])) if len(own) else common


def possible_sources(base: str, quote: str, field: str, source: str = "") -> list[tuple[str, str]]:
    """Return every id and field of the observations from which an FX rate could be derived, including by crossing."""
    fields = dict.fromkeys([field, field.replace("forward", "points")])
    via = _via(base, quote)
    legs = [(end, via) for end in (base, quote) if end != via] if field == "spot" else []
    pairs = (named(*pair, source) for a, b in [(base, quote), *legs] for pair in ((a, b), (b, a)))
    return [(pair, part) for pair in pairs for part in fields]


def sources(data: MarketData, base: str, quote: str, field: str, source: str = "") -> list[tuple[str, str]]:
    """Return the ids and fields in these data from which an FX rate is derived. Direct quotes win over crosses."""
    found = [key for key in possible_sources(base, quote, field, source) if len(data.series(*key))]
    return [key for key in found if {*parts(key[0])[:2]} == {base, quote}] or found
