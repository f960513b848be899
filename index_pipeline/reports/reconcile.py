"""Our levels against the administrator's."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.calculation.description import find_index
from index_pipeline.common.arrays import as_days
from index_pipeline.common.errors import DataError
from index_pipeline.common.output import as_table
from index_pipeline.common.rounding import decimals_of, largest_rounding
from index_pipeline.marketdata.series import Returns, Series
from index_pipeline.reports import causes
from index_pipeline.reports.causes import Cause
from index_pipeline.reports.comparison import Comparison, PeriodComparison
from index_pipeline.reports.records import Records

_WORST_DAYS = 8
_PRICE_CAUSES = 3
# Other readings, stand-ins and wrong prices all leave the ranks of the returns more alike than this.
_SAME_INDEX, _ENOUGH_RETURNS = 0.7, 12


class WorstDay(NamedTuple):
    date: date
    our_return: float
    their_return: float
    difference: float
    cause: str


@dataclass(frozen=True)
class Reconciliation:
    index: str
    source: str
    passed: bool
    tolerance: float
    first_day: date
    last_day: date
    days_compared: int
    decimals: int
    first_difference: date | None
    tracking_error: float
    largest_gap: float
    causes: list[Cause]
    worst_days: list[WorstDay]
    remarks: list[str]
    # Why the file seems to hold another index altogether, if it does.
    another_index: str
    # What was compared. For months and years, a day stands for the period that it ends.
    periods: str = "days"

    @property
    def _official(self) -> str:
        return "the official levels" if self.periods == "days" else "the official returns"

    @property
    def verdict(self) -> str:
        if self.another_index:
            return f"The file does not hold {self.index}: {self.another_index}. Check the file and its column."
        if not self.passed:
            return f"{self.index} differs from {self._official}, first on {self.first_difference}."
        within = "rounding" if self.first_difference is None else f"the tolerance of {self.tolerance * 1e4:g} bp"
        return f"{self.index} agrees with {self._official}, within {within}."

    def as_dict(self) -> dict[str, Any]:
        lists = {name: [item._asdict() for item in getattr(self, name)] for name in ("causes", "worst_days")}
        return vars(self) | lists

    def as_text(self) -> str:
        lines = [
            self.verdict,
            f"Compared {self.days_compared:,} {self.periods} from {self.first_day} to {self.last_day}; the file has "
            f"{self.decimals} decimals; ours: {self.source}.",
            f"Tracking error {self.tracking_error:.4%} a year, rounding included. "
            f"Largest gap beyond rounding {self.largest_gap * 1e4:.2f} bp.",
            *self.remarks,
        ]
        if self.causes:
            lines += ["", "Likely cause", *(f"  {cause.text}" for cause in self.causes)]
        if self.worst_days:
            rows = [
                (
                    day.date,
                    f"{day.our_return:+.4%}",
                    f"{day.their_return:+.4%}",
                    f"{day.difference * 1e4:+.2f}",
                    day.cause,
                )
                for day in self.worst_days
            ]
            lines += ["", as_table((f"worst {self.periods}", "ours", "theirs", "difference, bp", "likely cause"), rows)]
        return "\n".join(lines)


def reconcile(records: Records, index: str, theirs: Series | Returns, tolerance: float) -> Reconciliation:
    """Compare an index with the administrator's levels or returns, and look for the cause of any difference.

    It passes if no stretch of days differs by more than rounding plus `tolerance`, and the calendars agree.
    """
    description, index = find_index(records.descriptions, index)
    rows = records.rows("node_days", description["id"], [index])
    ours = Series(as_days(rows["date"]), rows["unrounded"].to_numpy())
    factor = description["published"][index]["factor"] if index in description["published"] else 1.0
    own_rounding = largest_rounding(description["decimals"]) / factor
    if isinstance(theirs, Returns):
        return _by_period(
            index, description["source"], PeriodComparison.of(ours, theirs, own_rounding), theirs, tolerance
        )
    found = Comparison.of(ours, theirs, own_rounding)
    first, last = max(ours.dates[0], theirs.dates[0]), min(ours.dates[-1], theirs.dates[-1])
    expected = ours.dates[(rows["status"] != "suspended").to_numpy()]
    only_ours, only_theirs = (
        np.setdiff1d(dates[(dates >= first) & (dates <= last)], found.days) for dates in (expected, theirs.dates)
    )
    remarks = []
    if outside := int(((theirs.dates < first) | (theirs.dates > last)).sum()):
        remarks.append(f"{outside:,} of the file's days lie outside our history, and were not compared.")
    if len(only_ours) > 2 * len(found.days):
        remarks.append("The file is not daily, so its days alone are compared.")
        only_ours = only_ours[:0]
    gap = found.largest_gap
    another = _another_index(records, index, ours, theirs, found) if gap > tolerance else ""
    likely, labels = _diagnose(records, index, ours, found) if gap > 0 and not another else ([], [""] * len(found.days))
    is_explained = another or any(cause.kind == causes.SHIFT for cause in likely)
    if not is_explained and (calendar := causes.calendar_days(only_ours, only_theirs)):
        likely.append(calendar)
    firsts = [day for day in (found.first_difference, *only_ours[:1], *only_theirs[:1]) if day is not None]
    worst = [step for step in np.argsort(-found.excess, kind="stable")[:_WORST_DAYS] if found.excess[step] > 0]
    worst = [] if another else worst
    return Reconciliation(
        index=index,
        source=description["source"],
        passed=gap <= tolerance and not len(only_ours) and not len(only_theirs),
        tolerance=tolerance,
        first_day=found.days[0].item(),
        last_day=found.days[-1].item(),
        days_compared=len(found.days),
        decimals=decimals_of(found.theirs),
        first_difference=min(firsts).item() if firsts else None,
        tracking_error=found.tracking_error,
        largest_gap=gap,
        causes=likely,
        worst_days=[
            WorstDay(
                found.days[step + 1].item(),
                float(np.expm1(found.our_returns[step])),
                float(np.expm1(found.our_returns[step] + found.difference[step])),
                float(found.difference[step]),
                labels[step],
            )
            for step in worst
        ],
        remarks=remarks,
        another_index=another,
    )


def _by_period(index: str, source: str, found: PeriodComparison, theirs: Returns, tolerance: float) -> Reconciliation:
    differs, outside = found.excess > 0, len(theirs.values) - len(found.days)
    likeness = (
        float(np.corrcoef(found.ours, found.theirs)[0, 1]) if np.ptp(found.theirs) and np.ptp(found.ours) else 1.0
    )
    is_other = found.largest_gap > tolerance and len(found.days) >= _ENOUGH_RETURNS and likeness < _SAME_INDEX
    likely = causes.of_periods(index, found) if differs.any() and not is_other else []
    worst = [k for k in np.argsort(-found.excess, kind="stable")[:_WORST_DAYS] if differs[k] and not is_other]
    remarks = [f"The returns have a correlation of {likeness:.2f}."] * bool(differs.any())
    remarks += [
        f"{outside:,} of the file's {theirs.periods} are not whole in our history, and were not compared."
    ] * bool(outside)
    return Reconciliation(
        index=index,
        source=source,
        passed=found.largest_gap <= tolerance,
        tolerance=tolerance,
        first_day=found.days[0].item(),
        last_day=found.days[-1].item(),
        days_compared=len(found.days),
        decimals=decimals_of(theirs.values * 100),
        first_difference=found.days[differs][0].item() if differs.any() else None,
        tracking_error=found.tracking_error,
        largest_gap=found.largest_gap,
        causes=likely,
        worst_days=[
            WorstDay(
                found.days[k].item(),
                float(found.ours[k]),
                float(found.theirs[k]),
                float(found.difference[k]),
                likely[0].kind,
            )
            for k in worst
        ],
        remarks=remarks,
        another_index=f"its returns have a correlation of only {likeness:.2f} with ours" * is_other,
        periods=theirs.periods,
    )


def _likeness(found: Comparison) -> float:
    """Return the rank correlation of our returns and the file's, on days whose return exceeds the rounding.

    It is 1 if there are too few such days.
    """
    clear = np.abs(found.our_returns) > 2 * (found.slack[1:] + found.slack[:-1])
    if clear.sum() < _ENOUGH_RETURNS:
        return 1.0
    ours, theirs = (pd.Series(r[clear]).rank() for r in (found.our_returns, found.our_returns + found.difference))
    return float(ours.corr(theirs)) if theirs.nunique() > 1 else 0.0


def _another_index(records: Records, index: str, ours: Series, theirs: Series, found: Comparison) -> str:
    likeness = _likeness(found)
    if likeness > 0.99 or causes.date_shift(ours, found):
        return ""
    closer = []
    for description in records.descriptions:
        for name in (name for name in description["published"] if name != index):
            rows = records.rows("node_days", description["id"], [name])
            with suppress(DataError):
                other = Comparison.of(Series(as_days(rows["date"]), rows["unrounded"].to_numpy()), theirs)
                if len(other.days) > _ENOUGH_RETURNS and other.tracking_error < 0.2 * found.tracking_error:
                    closer.append((other.tracking_error, name))
    if closer:
        return f"its returns are those of {min(closer)[1]}"
    return f"its returns have a correlation of only {likeness:.2f} with ours" * (likeness < _SAME_INDEX)


def _diagnose(records: Records, index: str, ours: Series, found: Comparison) -> tuple[list[Cause], list[str]]:
    """Return the likely causes of a difference in levels, and for each day a label of the cause that fits it."""
    if shift := causes.date_shift(ours, found):
        return [shift], [shift.kind] * len(found.difference)
    factor, rest = causes.exposure_factor(found)
    jumps = (np.abs(rest) > 2 * (found.slack[1:] + found.slack[:-1])) & (np.abs(rest) > 12 * np.median(np.abs(rest)))
    drag = causes.steady_drag(found, rest, jumps)
    likely = [cause for cause in (factor, drag) if cause]
    labels = [likely[0].kind if likely else "unexplained"] * len(rest)
    prices: list[int] = []
    for step in np.flatnonzero(jumps & (np.abs(rest) >= 0.2 * np.abs(rest).max())).tolist():
        undone = causes.undone_after(found, rest, step)
        if labels[step] != causes.PRICE and (undone or step == len(rest) - 1):
            prices.append(step)
            if not likely:
                labels[step:] = ["after-effect on the volatility or the weights"] * (len(rest) - step)
            labels[step] = labels[step + undone] = causes.PRICE
    for step in sorted(prices, key=lambda step: -abs(rest[step]))[:_PRICE_CAUSES]:
        likely.append(causes.one_price(records, index, found.days[step + 1].item(), float(rest[step])))
    if not likely:
        text = (
            f"No simple pattern. Run `explain {index} {found.first_difference}` for the first day, "
            "and `fit` to try other readings of the handbook."
        )
        likely.append(Cause("unexplained", text))
    return likely, labels
