"""Array types and date arithmetic. A day is a numpy datetime64[D]; a month counts from January 1970."""

from datetime import date
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Days: TypeAlias = NDArray[np.datetime64]
Day: TypeAlias = np.datetime64
Array: TypeAlias = NDArray[Any]

NO_DAY = np.datetime64("NaT", "D")
LONG_AGO = np.datetime64("1900-01-01")
NEVER = np.datetime64("2200-01-01")
ONE_DAY = np.timedelta64(1, "D")
_MONTH_STARTS = np.arange("1800-01", "2300-01", dtype="datetime64[M]").astype("datetime64[D]").view(np.int64)


def as_day(value: Any) -> Day:
    day: Day = np.datetime64(value, "D")
    return day


def as_date(day: Day) -> date:
    return date.fromisoformat(str(day))


def as_days(values: Any) -> Days:
    return np.asarray(values, dtype="datetime64[D]")


def month_of(days: Any) -> Any:
    """Return the month of one day or of many, counted from January 1970."""
    return np.asarray(days, dtype="datetime64[M]").astype(np.int64)


def first_of(months: Any) -> Days:
    """Return the first day of each month."""
    return np.asarray(months, dtype=np.int64).astype("datetime64[M]").astype("datetime64[D]")


def month_name(month: int) -> str:
    """Return a month as contracts are named, such as 2020-05."""
    return f"{1970 + month // 12}-{month % 12 + 1:02d}"


def add_months(days: Days, months: int) -> Days:
    """Shift each day by whole months. If the new month is too short, take its last day."""
    # Looking months up is several times quicker than numpy's conversions.
    numbers = as_days(days).view(np.int64)
    month = _MONTH_STARTS.searchsorted(numbers, "right") - 1
    begins, ends = _MONTH_STARTS.take(month + months, mode="clip"), _MONTH_STARTS.take(month + months + 1, mode="clip")
    shifted = np.minimum(begins + (numbers - _MONTH_STARTS[month]), ends - 1)
    return np.where(np.isnat(days), NO_DAY, as_days(shifted))


def days_between(days: Days) -> Floats:
    """Return the number of calendar days from the previous row to each row. The first row gets 0."""
    return np.diff(days, prepend=days[:1]).astype(np.float64)


def latest(dates: Days, days: Days, *, strictly: bool = False) -> Ints:
    """Return, for each day, the position of the latest date on or before it, or -1 if there is none.

    With `strictly`, the date must be before the day. `dates` must be sorted.
    """
    side: Any = "left" if strictly else "right"
    found: Ints = dates.view(np.int64).searchsorted(days.view(np.int64), side) - 1
    return found


def among_dates(days: Days, dates: Days) -> Bools:
    """Return whether each day is one of `dates`. This is quicker than np.isin, but `dates` must be sorted."""
    found: Bools = take(dates, latest(dates, days), NO_DAY) == days
    return found


def take(values: Array, positions: Ints, fill: Any = np.nan) -> Array:
    """Return `values[positions]`, with `fill` at negative positions, where numpy would read from the far end."""
    if not len(values):
        return np.full(positions.shape + values.shape[1:], fill, dtype=values.dtype)
    taken: Array = values.take(np.maximum(positions, 0), axis=0)
    taken[positions < 0] = fill
    return taken


def lagged(values: Array, lag: int = 1, fill: Any = np.nan) -> Array:
    """Return each row's value of `lag` rows earlier. The first `lag` rows get `fill`."""
    result = np.empty(values.shape, values.dtype)
    result[:lag], result[lag:] = fill, values[: max(len(values) - lag, 0)]
    return result


def first_true(mask: Bools | np.bool_) -> int:
    """Return the position of the first true value, or the length if there is none."""
    return int(mask.argmax()) if mask.any() else mask.size


def log_returns(levels: Floats) -> Floats:
    """Return the log return from t-1 to t in row t. The first row is NaN."""
    returns = np.full(levels.shape, np.nan)
    np.divide(levels[1:], levels[:-1], out=returns[1:])
    np.log(returns, out=returns)
    return returns
