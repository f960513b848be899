"""Components made from funds and funded indices: net dividends, proxies, forward hedges, funding."""

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints, days_between, first_true, lagged, latest
from index_pipeline.common.compiling import compiled
from index_pipeline.common.errors import DataError
from index_pipeline.engine.history import BASE_LEVEL
from index_pipeline.marketdata.series import Series


def compounded(growth: Floats, first: int) -> Floats:
    """Return a level that is 100 on day `first`, and is multiplied by each later day's growth factor."""
    factors = growth[first:].copy()
    factors[:1] = BASE_LEVEL
    return np.concatenate([np.full(first, np.nan), np.cumprod(factors)])


def excess_return(level: Floats, rate: Floats, days: Days) -> Floats:
    """Return the excess return index of a funded index: its daily growth, less the cost of funding at `rate`.

    R[t] = R[t-1] * (level[t] / level[t-1] - rate[t-1] * days / 360), where days are the calendar days since t-1.
    """
    growth = level / lagged(level) - lagged(rate) * days_between(days) / 360
    return compounded(growth, first_true(np.isfinite(level + rate)))


def net_growth(nav: Floats, before: Floats, dividend: Floats, tax: Floats) -> Floats:
    return nav / before * (1 + (1 - tax) * dividend / (before - dividend))


def adjusted_nav(name: str, nav: Series, dividends: Series, taxed: Series, tax: Floats) -> Series:
    """Return a fund's adjusted NAV (ADJ), in which dividends are reinvested after withholding tax.

    On each NAV date p, ADJ[p] = ADJ[p-1] * NAV[p] / NAV[p-1] * (1 + (1 - tax) * div[p] / (NAV[p-1] - div[p])). The
    `tax` falls only on the part of the dividends that is `taxed`. A dividend dated on a day with no NAV belongs to the
    next NAV date.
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
    """Return a fund's daily growth factor, from its adjusted NAV or, before it has one, from a substitute.

    The substitute also serves on the day of the first NAV, which has no earlier NAV to give a return.
    """
    before = lagged(adjusted)
    return np.where(np.isfinite(before), adjusted / before, substitute)


def hedge_anchors(month_end: Bools, first: int) -> tuple[Ints, Ints]:
    """Return, for each day, the row on which its currency hedge was last reset, and the row before that.

    The hedge is reset at each month-end. Until the first reset, the day `first` serves as both rows.
    """
    ends = np.flatnonzero(month_end)
    r = np.maximum(np.append(first, ends)[np.searchsorted(ends, np.arange(len(month_end)))], first)
    return r, np.maximum(r - 1, first)


def share_of_month_left(rolled: Days, days: Days, month_ends: Days) -> Floats:
    """Return the share of a one-month hedge's life that is still to run on each day, in calendar days.

    The life runs from the day on which the hedge was `rolled` to the next month-end.
    """
    following = month_ends[np.minimum(latest(month_ends, rolled) + 1, len(month_ends) - 1)]
    share: Floats = (following - days) / (following - rolled)
    return share


def hedge_return(spot_before: Floats, forward_sold: Floats, spot: Floats, forward: Floats, left: Floats) -> Floats:
    """Return the gain on a one-month currency forward since it was sold, as a fraction of the hedged amount.

    It is S[r-1] * (1/F[r] - 1/S[t] - left * (1/F[t] - 1/S[t])). S is the spot rate, F the forward rate, r the day of
    the sale, t the day of valuation, and `left` the share of the month that is still to run.
    """
    return spot_before * (1 / forward_sold - 1 / spot - left * (1 / forward - 1 / spot))


def hedged(unhedged: Floats, spot: Floats, forward: Floats, days: Days, month_ends: Days, first: int) -> Floats:
    """Return the level of a fund whose currency risk is hedged with forwards that are renewed each month-end.

    H[t] = H[r] * U[t]/U[r] * S[r]/S[t] + H[r-1] * `hedge_return`. H is the hedged level, U the unhedged level, S the
    spot rate, and r the last month-end before day t.
    """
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
