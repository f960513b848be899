"""Splits and dividends of funds and indices."""

import numpy as np

from index_pipeline.common.arrays import NEVER, Bools, Days, Floats, as_days, take
from index_pipeline.common.errors import DataError
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Series, summed

# A smaller split cannot be told from an ordinary move, and is taken on trust.
_VISIBLE_RATIO = 1.5


def shows_split(values: Series, splits: Series) -> Bools:
    """False where the values run on as before, because their source has already adjusted them."""
    after = np.searchsorted(values.dates, splits.dates)
    later = take(values.values, np.where(after < len(values), after, -1))
    step, ratio = np.log(later / take(values.values, after - 1)), np.log(splits.values)
    absent: Bools = (np.abs(ratio) >= np.log(_VISIBLE_RATIO)) & (np.abs(step) < np.abs(step + ratio))
    return ~absent


def split_factor(data: MarketData, name: str, field: str, days: Days) -> Floats:
    """How many units one original unit has become by each day."""
    splits = data.series(name, "split")
    if not len(splits):
        return np.ones(len(days))
    splits = splits.where(shows_split(data.fund_values(name) if field == "nav" else data.series(name, field), splits))
    return np.nan_to_num(Series(splits.dates, splits.values.cumprod()).on(days), nan=1.0)


def per_original_unit(data: MarketData, name: str, field: str, series: Series) -> Series:
    """Values or dividends as if there had been no split. Earlier ones stay as they are."""
    return Series(series.dates, series.values * split_factor(data, name, field, series.dates))


def _within_adjusted(data: MarketData, name: str, dates: Days) -> Bools:
    """Whether the NAV that a dividend belongs to holds it already."""
    navs = np.append(data.series(name, "nav").dates, NEVER)
    return np.isin(navs[np.searchsorted(navs, dates)], data.adjusted.get((name, "nav"), as_days([])))


def dividends(data: MarketData, name: str, currency: str) -> Series:
    """In the fund's currency, summed for each ex-date. One in another is converted at that day's spot rate."""
    parts = []
    for paid_in, series in data.dividends(name).items():
        series = series.where(~_within_adjusted(data, name, series.dates))
        if paid_in not in ("", currency):
            rate = fx.rate(data, paid_in, currency).on(series.dates)
            if np.isnan(rate).any():
                raise DataError(
                    f"observations: the dividend of {name} on {series.dates[np.isnan(rate)][0]} is in {paid_in}, and "
                    f"the fund is in {currency}. Add the {currency}{paid_in} spot rate of that day, or give the "
                    f"dividend in {currency}."
                )
            series = Series(series.dates, series.values * rate)
        parts.append(series)
    return summed(parts)


def require_currency(data: MarketData, name: str, currency: str) -> None:
    if other := data.currencies.get(name, set()) - {currency}:
        raise DataError(
            f"observations: values of {name} are given in {min(other)}, and its rulebook has it in {currency}. "
            f"Give the series in {currency}, or correct the component's currency."
        )


def not_applied(data: MarketData, name: str, field: str) -> list[str]:
    """A warning for each kind of event that the series holds already."""
    splits, found = data.series(name, "split"), []
    if len(splits) and len(unseen := splits.dates[~shows_split(data.series(name, field), splits)]):
        found.append(f"{name} {field} shows no step at its split of {unseen[-1]}, so it counts as adjusted for that.")
    if any(_within_adjusted(data, name, series.dates).any() for series in data.dividends(name).values()):
        found.append(f"{name} nav is adjusted for dividends, so those in the observations are not added again.")
    return found
