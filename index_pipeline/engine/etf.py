"""Components made from funds and funded indices: net dividends, proxies, forward hedges, funding."""

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints, days_between, first_true, lagged, latest
from index_pipeline.common.compiling import compiled
from index_pipeline.common.errors import DataError
from index_pipeline.engine.history import BASE_LEVEL
from index_pipeline.marketdata.series import Series


def compounded(growth: Floats, first: int) -> Floats:
    """100 on day `first`, then multiplied by each later day's growth."""
    factors = growth[first:].copy()
    factors[:1] = BASE_LEVEL
    return np.concatenate([np.full(first, np.nan), np.cumprod(factors)])


def excess_return(level: Floats, rate: Floats, days: Days) -> Floats:
    """R[t] = R[t-1] * (M[t] / M[t-1] - rate[t-1] * days / 360)."""
    growth = level / lagged(level) - lagged(rate) * days_between(days) / 360
    return compounded(growth, first_true(np.isfinite(level + rate)))


def net_growth(nav: Floats, before: Floats, dividend: Floats, tax: Floats) -> Floats:
    return nav / before * (1 + (1 - tax) * dividend / (before - dividend))


def adjusted_nav(name: str, nav: Series, dividends: Series, taxed: Series, tax: Floats) -> Series:
    """ADJ[p] = ADJ[p-1] * NAV[p] / NAV[p-1] * (1 + (1 - tax) * div[p] / (NAV[p-1] - div[p])).

    The `tax` falls only on the part of the dividends that is `taxed`. A dividend dated on a day with no NAV belongs to
    the next NAV date.
    """

    def on_nav_dates(series: Series) -> Floats:
        return np.bincount(np.searchsorted(nav.dates, series.dates), series.values, len(nav) + 1)[:-1].astype(float)

    paid = on_nav_dates(dividends)
    taxed_share = np.divide(on_nav_dates(taxed), paid, out=np.ones(len(nav)), where=paid > 0)
    before = lagged(nav.values)
    if (too_large := paid >= before).any():
        raise DataError(
            f"observations: the dividend of {name} on {nav.dates[too_large][0]} is no less than its NAV. "
            "Give both in the same unit."
        )
    growth = net_growth(nav.values, before, paid, tax * taxed_share)
    growth[:1] = nav.values[:1]
    return Series(nav.dates, growth.cumprod())


def fund_growth(adjusted: Floats, substitute: Floats) -> Floats:
    """ADJ[t] / ADJ[t-1] once ADJ has a value at t-1, and the substitute's growth until then."""
    before = lagged(adjusted)
    return np.where(np.isfinite(before), adjusted / before, substitute)


def hedge_anchors(month_end: Bools, first: int) -> tuple[Ints, Ints]:
    """Return, for each day, r (the last month-end before it) and r-1. At the outset the first day serves as both."""
    ends = np.flatnonzero(month_end)
    r = np.maximum(np.append(first, ends)[np.searchsorted(ends, np.arange(len(month_end)))], first)
    return r, np.maximum(r - 1, first)


def share_of_month_left(rolled: Days, days: Days, month_ends: Days) -> Floats:
    """(D - d) / D, with D the calendar days from r to the next month-end, and d those from r to t."""
    following = month_ends[np.minimum(latest(month_ends, rolled) + 1, len(month_ends) - 1)]
    share: Floats = (following - days) / (following - rolled)
    return share


def hedge_return(spot_before: Floats, forward_sold: Floats, spot: Floats, forward: Floats, left: Floats) -> Floats:
    """S[r-1] * (1/F[r] - 1/S[t] - (D - d)/D * (1/F[t] - 1/S[t]))."""
    return spot_before * (1 / forward_sold - 1 / spot - left * (1 / forward - 1 / spot))


def hedged(unhedged: Floats, spot: Floats, forward: Floats, days: Days, month_ends: Days, first: int) -> Floats:
    """PC[t] = PC[r] * UPC[t]/UPC[r] * S[r]/S[t] + PC[r-1] * `hedge_return`."""
    if first >= len(days):
        return unhedged
    r, before = hedge_anchors(np.isin(days, month_ends), first)
    hedge = hedge_return(spot[before], forward[r], spot, forward, share_of_month_left(days[r], days, month_ends))
    return _roll_hedge(unhedged / unhedged[r] * spot[r] / spot, hedge, r, before, first)


@compiled
def _roll_hedge(growth: Floats, hedge: Floats, r: Ints, before: Ints, first: int) -> Floats:
    level = np.full(len(growth), np.nan)
    level[first] = BASE_LEVEL
    for t in range(first + 1, len(growth)):
        level[t] = level[r[t]] * growth[t] + level[before[t]] * hedge[t]
    return level
