"""Working out a formula's values on some days. Nothing is worked out for a day that no decision needs."""

from collections.abc import Callable, Sequence

import numpy as np

from index_pipeline.common.arrays import Floats, Ints, take
from index_pipeline.formulas.expressions import PRICE, Expression, Source
from index_pipeline.formulas.functions import FUNCTIONS, OPERATORS, ranks
from index_pipeline.signals.volatility import TRADING_DAYS, covariance_of_returns, recursive_mean, volatility_of

_EVERY_FUNCTION = FUNCTIONS | OPERATORS


class Evaluation:
    """Works out the values of one portfolio's formulas, by day and member.

    `read` returns an input's values on some rows of the days, with NaN on a negative row. With `day_by_day`, each part
    of a formula that depends on market data alone is worked out for all days at once, which is much quicker.
    """

    def __init__(
        self, read: Callable[[Source, Ints], Floats], length: int, ids: Sequence[str], *, day_by_day: bool
    ) -> None:
        self._read, self._length, self._ids, self._day_by_day = read, length, ids, day_by_day
        self._known: dict[tuple[Expression, bytes], Floats] = {}
        self._on_every_day: dict[Expression, Floats] = {}

    def by_member(self, expression: Expression, rows: Ints) -> Floats:
        """Return an expression's values, with a row for each of `rows` and a column for each member."""
        values = self.values(expression, rows)
        return values if values.shape[1] == len(self._ids) else np.repeat(values, len(self._ids), axis=1)

    def values(self, expression: Expression, rows: Ints) -> Floats:
        """Return an expression's values on `rows`. There is one column if they do not depend on the member."""
        with np.errstate(all="ignore"):
            return self._values(expression, rows)

    def _values(self, expression: Expression, rows: Ints) -> Floats:
        if expression.number is not None:
            return np.full((len(rows), 1), expression.number)
        if not expression.is_of_the_market:
            return self._worked_out(expression, rows)
        # Before the first day, has() and all that rests on it still have a value.
        if self._day_by_day and expression.reads and not (rows < 0).any():
            if expression not in self._on_every_day:
                self._on_every_day[expression] = self._worked_out(expression, np.arange(self._length))
            return self._on_every_day[expression][rows]
        if (key := (expression, rows.tobytes())) not in self._known:
            self._known[key] = self._worked_out(expression, rows)
        return self._known[key]

    def _worked_out(self, expression: Expression, rows: Ints) -> Floats:
        if expression.source:
            return self._read(expression.source, rows)
        name, operands, constants = expression.function, expression.operands, expression.constants
        if not len(rows):
            return np.empty((0, 1))
        if name == "lag":
            return self._values(operands[0], rows - int(constants[0]))
        if name == "rank":
            return ranks(self.by_member(operands[0], rows), self._ids)
        if name == "ewma":
            return self._ewma(operands[0], rows, constants[0], int(constants[1]))
        if name == "portfolio_volatility":
            return self._portfolio_volatility(operands[0], rows, int(constants[0]))
        function = _EVERY_FUNCTION[name]
        assert function.apply is not None
        found: Floats
        if function.over == "window":
            first = int(rows.min()) - int(constants[0]) + 1
            span = np.arange(first, rows.max() + 1)
            series = np.broadcast_arrays(*(self._values(operand, span) for operand in operands))
            found = function.apply(*map(np.ascontiguousarray, series), rows - first, *constants)
        elif function.over == "members":
            found = function.apply(self.by_member(operands[0], rows))
        else:
            found = function.apply(*(self._values(operand, rows) for operand in operands), *constants)
        return found

    def _ewma(self, operand: Expression, rows: Ints, decay: float, days: int) -> Floats:
        series = self._values(operand, np.arange(max(int(rows.max()), 0) + 1))
        means = [recursive_mean(np.array(column), days, decay) for column in series.T]
        return take(np.column_stack(means), rows)

    def _portfolio_volatility(self, operand: Expression, rows: Ints, days: int) -> Floats:
        found = np.zeros((len(rows), 1))
        for k, weights in enumerate(self.by_member(operand, rows)):
            held = np.flatnonzero(weights)
            found[k] = volatility_of(weights[held], self.covariance(int(rows[k]), days, held))
        return found

    def covariance(self, row: int, days: int, columns: Ints) -> Floats:
        """Return the annualised covariance of the members in `columns`, over `days` simple returns ending on `row`."""
        prices = self._read(Source(PRICE), np.arange(row - days, row + 1))
        return covariance_of_returns(np.ascontiguousarray(prices[:, columns])) * TRADING_DAYS
