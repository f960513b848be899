"""Preparing a fund's dividends: grouped by type, converted to the fund's currency, and adjusted for its splits."""

import re
from collections import defaultdict

import numpy as np

from index_pipeline.common.arrays import log_returns
from index_pipeline.common.errors import DataError
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Series, summed
from index_pipeline.marketdata.splits import held_by_adjusted_navs, per_original_unit, splits_of, usual_move

RETURN_OF_CAPITAL = "return of capital"
CAPITAL_GAINS = "capital gains"
_SPELLINGS = {
    RETURN_OF_CAPITAL: r"\broc\b|(return|repayment) of (capital|principal)|capital (return|repayment)|non ?taxable"
    r"|non ?dividend|kapitalr(\u00fc|ue)ck",
    CAPITAL_GAINS: r"gain|\b([ls]t ?)?cg\b",
}
# One reading of the dividends is taken only if the NAVs make it about 150 times as likely as the other.
_DECISIVE = 5.0


def payment_type(text: str) -> str:
    """Return the standard name of a payment's type. Both "ROC" and "Return of Capital" give "return of capital"."""
    words = " ".join(re.findall(r"[^\W_]+", text.lower()))
    return next((name for name, pattern in _SPELLINGS.items() if re.search(pattern, words)), words)


def _misfit(navs: Series, dividends: Series, deviation: float) -> float:
    """Return the negative log likelihood of a fund's NAV moves on its ex-dates, if these dividends were paid."""
    rows = np.searchsorted(navs.dates, dividends.dates)
    spanned = (rows > 0) & (rows < len(navs))
    paid = np.bincount(rows[spanned], dividends.values[spanned], len(navs))
    rows = np.unique(rows[spanned])
    if (paid[rows] >= navs.values[rows - 1]).any():
        return np.inf
    moves = np.log(navs.values[rows] / (navs.values[rows - 1] - paid[rows]))
    # Student's t with ten degrees of freedom, so that one wild day does not decide.
    return float(5.5 * np.log1p((moves / deviation) ** 2 / 10).sum())


def which_was_paid(navs: Series, one: Series, other: Series) -> Series | None:
    """Return whichever of two versions of a fund's dividends better explains the NAV's falls on the ex-dates.

    Return None if the NAVs do not clearly favour either version.
    """
    moves = log_returns(navs.values)
    ex_rows = np.searchsorted(navs.dates, one.dates)
    moves[ex_rows[ex_rows < len(moves)]] = np.nan
    deviation = max(usual_move(moves), float(np.sqrt(np.nansum(moves**2) / max(np.isfinite(moves).sum(), 1))))
    lead = _misfit(navs, other, deviation) - _misfit(navs, one, deviation)
    return one if lead > _DECISIVE else other if lead < -_DECISIVE else None


def _in_currency(data: MarketData, name: str, series: Series, paid_in: str, currency: str) -> Series:
    """Convert dividends at the spot rate of their ex-dates."""
    if paid_in in ("", currency):
        return series
    rate = fx.rate(data, paid_in, currency).on(series.dates)
    if np.isnan(rate).any():
        raise DataError(
            f"observations: the dividend of {name} on {series.dates[np.isnan(rate)][0]} is in {paid_in}, and "
            f"the fund is in {currency}. Add the {currency}{paid_in} spot rate of that day, or give the "
            f"dividend in {currency}."
        )
    return Series(series.dates, series.values * rate)


def _in_units_of_the_navs(data: MarketData, name: str, paid: dict[str, Series]) -> dict[str, Series]:
    """Divide the dividends from before a split by its ratio, if only the NAVs have been adjusted for the split.

    Some vendors adjust both NAVs and dividends, and some only the NAVs. The NAVs' falls on the ex-dates tell which.
    """
    splits, navs = splits_of(data, name, "nav").adjusted_for, data.fund_values(name)
    total = summed(list(paid.values()))
    if not len(splits) or not len(
        total := total.where((total.dates > navs.dates[0]) & (total.dates < splits.dates[-1]))
    ):
        return paid

    def divided(series: Series) -> Series:
        later_ratios = np.append(splits.values[::-1].cumprod()[::-1], 1.0)
        return Series(series.dates, series.values / later_ratios[np.searchsorted(splits.dates, series.dates, "right")])

    navs, as_given, as_divided = (
        per_original_unit(data, name, "nav", series)
        for series in (navs.where(navs.dates <= splits.dates[-1]), total, divided(total))
    )
    found = which_was_paid(navs, as_given, as_divided)
    if found is None:
        raise DataError(
            f"observations: the NAVs of {name} are adjusted for its split of {splits.values[-1]:g} on "
            f"{splits.dates[-1]}, and they do not show whether its earlier dividends are. If those are adjusted too, "
            f"as Yahoo's are, remove the split's row. If they are as paid, divide them by {splits.values[-1]:g}, and "
            "remove the split's row."
        )
    return paid if found is as_given else {kind: divided(series) for kind, series in paid.items()}


def dividends_by_type(data: MarketData, name: str, currency: str) -> dict[str, Series]:
    """Return the dividends that are to be reinvested, summed for each type of payment and ex-date."""
    parts = defaultdict[str, list[Series]](list)
    for (paid_in, kind), series in data.dividends(name).items():
        series = series.where(~held_by_adjusted_navs(data, name, series.dates))
        parts[payment_type(kind)].append(_in_currency(data, name, series, paid_in, currency))
    return _in_units_of_the_navs(data, name, {kind: summed(own) for kind, own in parts.items()})
