"""FX rates from pairs quoted either way round."""

from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Series, same_dates

FIELDS = ("spot", "forward_1m", "forward_3m")


def pip(pair: str) -> float:
    return 0.01 if pair.endswith("JPY") else 0.0001


def _quoted(data: MarketData, pair: str, field: str) -> Series:
    """A forward is the outright where one is given, else spot plus the points of the same date."""
    given = data.series(pair, field)
    if field == "spot":
        return given
    points = data.series(pair, field.replace("forward", "points"))
    if not len(points):
        return given
    dates, spot, pips = same_dates(rate(data, pair[:3], pair[3:]), points)
    return given.filled_from(Series(dates, spot + pips * pip(pair)))


def _either_way(data: MarketData, base: str, quote: str, field: str = "spot") -> Series:
    inverse = _quoted(data, quote + base, field)
    return _quoted(data, base + quote, field).filled_from(Series(inverse.dates, 1 / inverse.values))


def _via(base: str, quote: str) -> str:
    return "USD" if "EUR" in (base, quote) else "EUR"


def rate(data: MarketData, base: str, quote: str, field: str = "spot") -> Series:
    """Units of `quote` per unit of `base`. A pair with no spot rate at all is crossed through EUR or USD."""
    found = _either_way(data, base, quote, field)
    if len(found) or field != "spot":
        return found
    via = _via(base, quote)
    dates, first, second = same_dates(_either_way(data, base, via), _either_way(data, via, quote))
    return Series(dates, first * second)


def possible_sources(base: str, quote: str, field: str) -> list[tuple[str, str]]:
    """Every id and field from which `rate` may take its values."""
    fields = dict.fromkeys([field, field.replace("forward", "points")])
    via = _via(base, quote)
    legs = [(end, via) for end in (base, quote) if end != via] if field == "spot" else []
    return [(pair, part) for a, b in [(base, quote), *legs] for pair in (a + b, b + a) for part in fields]


def sources(data: MarketData, base: str, quote: str, field: str) -> list[tuple[str, str]]:
    """Those from which it does."""
    found = [key for key in possible_sources(base, quote, field) if len(data.series(*key))]
    return [key for key in found if key[0] in (base + quote, quote + base)] or found
