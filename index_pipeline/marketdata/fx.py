"""FX rates from pairs quoted either way round."""

from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Series, same_dates


def pip(pair: str) -> float:
    return 0.01 if pair.endswith("JPY") else 0.0001


def _quoted(data: MarketData, pair: str, field: str) -> Series:
    """A forward is the outright where one is given, else spot plus the points of the same date."""
    given = data.series(pair, field)
    if field == "spot":
        return given
    dates, spot, points = same_dates(
        data.series(pair, "spot"), data.series(pair, field.replace("forward", "points"))
    )
    return given.filled_from(Series(dates, spot + points * pip(pair)))


def rate(data: MarketData, base: str, quote: str, field: str = "spot") -> Series:
    """Units of `quote` per unit of `base`."""
    inverse = _quoted(data, quote + base, field)
    return _quoted(data, base + quote, field).filled_from(Series(inverse.dates, 1 / inverse.values))


def per_euro(data: MarketData, currency: str) -> Series:
    """The EUR rate. A currency that has none at all is crossed through the dollar."""
    direct = rate(data, "EUR", currency)
    if len(direct):
        return direct
    dates, dollars, per_dollar = same_dates(rate(data, "EUR", "USD"), rate(data, "USD", currency))
    return Series(dates, dollars * per_dollar)
