"""The operators and functions that a formula can use. docs/reference/portfolios.md lists them for users.

A value is a matrix with a row for each day, and one column or a column for each member. True is 1 and false is 0. NaN
is a value that is not known, and what follows from it is not known either.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from index_pipeline.common.arrays import Floats
from index_pipeline.common.rounding import round_half_away
from index_pipeline.formulas import windows

MAX_WINDOW = 2600


class Constant(NamedTuple):
    """An argument of a formula's function that must be a plain number, such as a window, and its allowed range."""

    name: str
    least: float
    most: float
    is_whole: bool = True


class Function(NamedTuple):
    # What it works on: each cell, the members of one day, or the days of a window. The evaluation has the others.
    over: Literal["cells", "members", "window", "other"]
    operands: tuple[str, ...]
    constants: tuple[Constant, ...] = ()
    apply: Callable[..., Any] | None = None
    takes_more_operands: bool = False

    def usage(self, name: str) -> str:
        more = ["..."] if self.takes_more_operands else []
        return f"{name}({', '.join([*self.operands, *more, *(constant.name for constant in self.constants)])})"


def _comparison(compare: Callable[[Floats, Floats], Any]) -> Callable[[Floats, Floats], Floats]:
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))


def _not(value: Floats) -> Floats:
    return np.where(np.isnan(value), np.nan, value == 0)


def _and(left: Floats, right: Floats) -> Floats:
    """Return the logical `and` of two conditions. It is false if either is false, even if the other is unknown."""
    return np.where((left == 0) | (right == 0), 0.0, np.where(np.isnan(left) | np.isnan(right), np.nan, 1.0))


def _or(left: Floats, right: Floats) -> Floats:
    return _not(_and(_not(left), _not(right)))


def _if(condition: Floats, if_true: Floats, if_false: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def ranks(values: Floats, ids: Sequence[str]) -> Floats:
    """Rank the members on each day, with 1 for the highest value. Ties go by id, from A to Z."""
    alphabetical = np.argsort(ids)
    order = alphabetical[np.argsort(-values[:, alphabetical], axis=1, kind="stable")]
    return np.where(np.isnan(values), np.nan, np.argsort(order, axis=1) + 1.0)


def _total(values: Floats) -> Floats:
    total: Floats = np.cumsum(values, axis=1)[:, -1:]
    return total


def _of_two(apply: Callable[..., Any]) -> Function:
    return Function("cells", ("x", "y"), apply=apply)


def _of_one(apply: Callable[..., Any]) -> Function:
    return Function("cells", ("x",), apply=apply)


def _of_a_window(apply: Callable[..., Any], least: int = 1) -> Function:
    return Function("window", ("x",), (Constant("days", least, MAX_WINDOW),), apply)


# By the name of their class in Python's `ast`.
OPERATORS = {
    "Add": _of_two(np.add),
    "Sub": _of_two(np.subtract),
    "Mult": _of_two(np.multiply),
    "Div": _of_two(np.divide),
    # numpy gives 1 for NaN ** 0 and for 1 ** NaN.
    "Pow": _of_two(_comparison(np.power)),
    "USub": _of_one(np.negative),
    "UAdd": _of_one(np.positive),
    "Lt": _of_two(_comparison(np.less)),
    "LtE": _of_two(_comparison(np.less_equal)),
    "Gt": _of_two(_comparison(np.greater)),
    "GtE": _of_two(_comparison(np.greater_equal)),
    "Eq": _of_two(_comparison(np.equal)),
    "NotEq": _of_two(_comparison(np.not_equal)),
    "Not": _of_one(_not),
    "And": _of_two(_and),
    "Or": _of_two(_or),
    "IfExp": Function("cells", ("condition", "x", "y"), apply=_if),
}

_DAYS = Constant("days", 2, MAX_WINDOW)

FUNCTIONS = {
    "abs": _of_one(np.abs),
    "sign": _of_one(np.sign),
    "sqrt": _of_one(np.sqrt),
    "log": _of_one(np.log),
    "exp": _of_one(np.exp),
    "has": _of_one(lambda values: np.isfinite(values) * 1.0),
    "round": Function("cells", ("x",), (Constant("decimals", 0, 12),), round_half_away),
    "min": Function("cells", ("x", "y"), (), lambda *values: reduce(np.minimum, values), takes_more_operands=True),
    "max": Function("cells", ("x", "y"), (), lambda *values: reduce(np.maximum, values), takes_more_operands=True),
    "rank": Function("other", ("x",)),
    "count": Function("members", ("condition",), apply=lambda values: _total(_not(_not(values)))),
    "total": Function("members", ("x",), apply=_total),
    "average": Function("members", ("x",), apply=lambda values: _total(values) / values.shape[1]),
    "median": Function("members", ("x",), apply=lambda values: np.median(values, axis=1, keepdims=True)),
    "sum": _of_a_window(windows.sums),
    "mean": _of_a_window(windows.means),
    "deviation": _of_a_window(windows.deviations, 2),
    "highest": _of_a_window(windows.highest),
    "lowest": _of_a_window(windows.lowest),
    "covariance": Function("window", ("x", "y"), (_DAYS,), windows.covariances),
    "lag": Function("other", ("x",), (Constant("days", 0, MAX_WINDOW),)),
    "ewma": Function("other", ("x",), (Constant("decay", 0, 0.9999, is_whole=False), Constant("days", 1, MAX_WINDOW))),
    "portfolio_volatility": Function("other", ("weights",), (_DAYS,)),
}

# Functions that are short for another formula.
SHORTHANDS = {
    "returns": (Function("other", ("x",), (Constant("days", 1, MAX_WINDOW),)), "x / lag(x, days) - 1"),
    "volatility": (Function("other", ("x",), (_DAYS,)), "deviation(returns(x, 1), days) * sqrt(252)"),
    "correlation": (
        Function("other", ("x", "y"), (_DAYS,)),
        "covariance(x, y, days) / (deviation(x, days) * deviation(y, days))",
    ),
}

# The signals of the handbooks. Each is an input with a value for each member, and takes one number.
CARRY, STANDARDISED_CARRY, BUSINESS_VOLATILITY = "carry", "standardised_carry", "business_day_volatility"
_MONTHS = Constant("months", 1, 120)
SIGNALS = {
    "momentum": Function("other", (), (_MONTHS,)),
    "risk_adjusted_momentum": Function("other", (), (_MONTHS,)),
    STANDARDISED_CARRY: Function("other", (), (_DAYS,)),
    BUSINESS_VOLATILITY: Function("other", (), (_DAYS,)),
}
