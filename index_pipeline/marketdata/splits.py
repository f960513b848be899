"""Splits of funds and indices. A split in the data is applied only if the values jump by its ratio, and only once.

Many vendors adjust earlier values and list the split all the same. Applying it again would move the level by its ratio.
"""

from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import NEVER, Bools, Days, Floats, as_days, log_returns
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import EMPTY, Series, summed

# A move within so many deviations is ordinary.
_ORDINARY = 4.0
_MOVES_TO_JUDGE_BY = 60
_FEWEST_MOVES = 10
# The deviation that is assumed with fewer moves, and the least that is ever assumed.
_UNKNOWN_DEVIATION = 0.01
_LEAST_DEVIATION = 0.0005
# A vendor may date a split by its record day, so many values away from the step.
_MOST_VALUES_OFF = 5
_SAME_EVENT = np.timedelta64(14, "D")


class Splits(NamedTuple):
    """The splits given for one series, grouped by whether its values jump at them or are already adjusted.

    Each split's value is the number of new units for one old unit.
    """

    # Each is dated by its step. One that the values do not span yet is taken on trust.
    stepping: Series = EMPTY
    # The values run on, because their source has adjusted the earlier ones.
    adjusted_for: Series = EMPTY
    # Listed twice, or on another day than its step.
    repeated: Days = EMPTY.dates
    # So small beside the daily moves that the other reading is possible too.
    unclear: Series = EMPTY


def usual_move(moves: Floats) -> float:
    """Estimate a series' usual daily move, as the root mean square of its last 60 moves.

    Each move counts for at most five times their median size.
    """
    sizes = np.abs(moves[np.isfinite(moves)][-_MOVES_TO_JUDGE_BY:])
    if len(sizes) < _FEWEST_MOVES:
        return _UNKNOWN_DEVIATION
    capped = np.minimum(sizes, 5 * max(float(np.median(sizes)), _LEAST_DEVIATION))
    return max(float(np.sqrt(np.mean(capped**2))), _LEAST_DEVIATION)


def _step_nearby(moves: Floats, row: int, ratio: float, ordinary: float) -> int | None:
    """Find the jump of a split that is dated a few days off, and return its row, or None if there is no such jump.

    The jump is a log return near `row` that is larger than `ordinary`, and is no longer so once the log of the split's
    ratio (`ratio`) is added.
    """
    for near in sorted(range(max(row - _MOST_VALUES_OFF, 1), row + _MOST_VALUES_OFF + 1), key=lambda k: abs(k - row)):
        if (
            near < len(moves)
            and abs(moves[near]) > ordinary
            and abs(moves[near] + ratio) < min(ordinary, abs(ratio) / 3)
        ):
            return near
    return None


def _series(splits: list[tuple[np.datetime64, float]]) -> Series:
    ratios: dict[np.datetime64, float] = {}
    for day, ratio in sorted(splits):
        ratios[day] = ratios.get(day, 1.0) * ratio
    return Series(as_days(list(ratios)), np.array(list(ratios.values()), dtype=float))


def sorted_splits(values: Series, listed: Series, paid: Series = EMPTY, decided: Days = EMPTY.dates) -> Splits:
    """Classify the `listed` splits by whether the `values` jump at them or are already adjusted for them.

    A split that is too small to tell from a daily move counts as a jump if the committee has `decided` it. Dividends
    (`paid`) are added back first, because the fall on an ex-date could hide a small split's jump, or pass for one.
    """
    if not len(listed):
        return Splits()
    with np.errstate(divide="ignore", invalid="ignore"):
        payments = np.bincount(np.searchsorted(values.dates, paid.dates), paid.values, len(values) + 1)[:-1]
        moves = log_returns(values.values) + np.log1p(payments / values.values)
    stepping: list[tuple[np.datetime64, float]] = []
    adjusted_for: list[tuple[np.datetime64, float]] = []
    unclear, repeated, without_step = [], [], []

    def is_known(day: np.datetime64, units: float) -> bool:
        return any(
            abs(day - other) <= _SAME_EVENT and abs(units / u - 1) < 0.01 for other, u in stepping + adjusted_for
        )

    for day, units in zip(listed.dates, listed.values.tolist(), strict=True):
        row, ratio = int(np.searchsorted(values.dates, day)), np.log(units)
        if not 0 < row < len(values):
            stepping += [] if is_known(day, units) else [(day, units)]
            continue
        ordinary = _ORDINARY * usual_move(moves[:row])
        as_given, undone = abs(moves[row]), abs(moves[row] + ratio)
        is_unclear = max(as_given, undone) < ordinary
        if is_unclear and day not in decided:
            unclear.append((day, units))
        if undone <= as_given or (is_unclear and day in decided):
            stepping.append((day, units))
            moves[row] += ratio
        else:
            without_step.append((day, units, row, ordinary))
    for day, units, row, ordinary in without_step:
        if is_known(day, units):
            repeated.append(day)
        elif day not in decided and (near := _step_nearby(moves, row, np.log(units), ordinary)):
            repeated.append(day)
            stepping.append((values.dates[near], units))
            moves[near] += np.log(units)
        else:
            adjusted_for.append((day, units))
    unclear = [split for split in unclear if split[0] not in repeated]
    return Splits(_series(stepping), _series(adjusted_for), as_days(repeated), _series(unclear))


def held_by_adjusted_navs(data: MarketData, name: str, dates: Days) -> Bools:
    """Return, for each ex-date, whether the fund's next NAV on or after it is already adjusted for dividends."""
    navs = np.append(data.series(name, "nav").dates, NEVER)
    return np.isin(navs[np.searchsorted(navs, dates)], data.adjusted.get((name, "nav"), as_days([])))


def splits_of(data: MarketData, name: str, field: str) -> Splits:
    """Return the splits of a fund's "nav", or of an index's "close"."""
    if not len(listed := data.series(name, "split")):
        return Splits()
    decided = as_days([d.date for d in data.decisions if (d.action, d.id) == ("split", name)])
    if field != "nav":
        return sorted_splits(data.series(name, field), listed, decided=decided)
    own_currency = {"", *data.currencies.get(name, ())}
    paid = summed([series for (currency, _), series in data.dividends(name).items() if currency in own_currency])
    paid = paid.where(~held_by_adjusted_navs(data, name, paid.dates))
    return sorted_splits(data.fund_values(name), listed, paid, decided)


def split_factor(data: MarketData, name: str, field: str, days: Days) -> Floats:
    """Return, for each day, the number of units into which splits have turned one original unit of a fund or index."""
    if not len(splits := splits_of(data, name, field).stepping):
        return np.ones(len(days))
    return np.nan_to_num(Series(splits.dates, splits.values.cumprod()).on(days), nan=1.0)


def per_original_unit(data: MarketData, name: str, field: str, series: Series) -> Series:
    """Restate values or dividends per original unit, as if there had been no split.

    Values from before the first split are unchanged.
    """
    return Series(series.dates, series.values * split_factor(data, name, field, series.dates))
