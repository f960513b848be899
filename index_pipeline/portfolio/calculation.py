"""A portfolio's history: its decisions on the days of its schedule, traded in the chain."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Bools, Floats, Ints, as_day, days_between, first_true, lagged
from index_pipeline.common.errors import DataError, listed
from index_pipeline.engine.chain import Chain, Money, with_reasons
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import AdvisedWeights, CashRate, Inputs
from index_pipeline.formulas.evaluation import Evaluation
from index_pipeline.formulas.expressions import LEVEL, TARGET, WEIGHT, Source
from index_pipeline.portfolio.decisions import Decider, Decisions, OwnWeights, joined
from index_pipeline.portfolio.keys import by_member
from index_pipeline.portfolio.schedule import phased_in, postponed
from index_pipeline.portfolio.sources import MarketSources
from index_pipeline.portfolio.terms import CASH, HOLD, Advised, PortfolioTerms, Solver

_CONDITIONS = ("rebalance.when", "rebalance.only_if")


class Calculated(NamedTuple):
    history: History
    # For each day that trades: the named series and the exposure, and the weights at the end of its phase-in.
    series: dict[str, Floats]
    targets: Floats
    # The days on which a decision had no solution, and the portfolio held on.
    held_on: Ints
    # The day on which it would have started with a longer history of inputs. -1 if that is before they begin.
    planned_start: int


class _Decided(NamedTuple):
    """The decisions that are traded, with the first day of each, and its values of the series."""

    days: Ints
    decisions: Decisions
    series: dict[str, Floats]


class Calculation:
    """Calculates one portfolio. `only_on` replaces the days of its schedule, and `own_weights` its weights."""

    def __init__(
        self,
        terms: PortfolioTerms,
        members: Members,
        inputs: Inputs,
        *,
        only_on: Ints | None = None,
        own_weights: OwnWeights | None = None,
    ) -> None:
        self._terms, self._members, self._inputs = terms, members, inputs
        universe, schedule = members.universe, terms.rebalance
        self._days, self._formulas = universe.days, terms.formulas.by_key
        self._lag = inputs.lag if schedule.lag is None else schedule.lag
        self._market = MarketSources(members, inputs, terms.lookback)
        # Decisions are made one by one if they depend on earlier ones.
        self._day_by_day = Source(LEVEL) in terms.reads or Source(WEIGHT) in terms.reads
        self._day_by_day |= any(key in self._formulas for key in _CONDITIONS)
        self._evaluation = Evaluation(self._read, len(self._days), members.names, day_by_day=self._day_by_day)
        self._decider = Decider(terms, self._evaluation, inputs, self._days, own_weights)
        self._solves = own_weights is not None or isinstance(terms.weights, Solver)
        self._target = np.empty((0, 0))
        self._held_on: list[int] = []

        money, has_rates = self._money()
        self._tradable = np.flatnonzero(universe.may_trade) if only_on is None else only_on
        self._planned = postponed(self._planned_days(), self._tradable) if only_on is None else only_on
        self._start = as_day(terms.start or LONG_AGO)
        self._earliest = max(first_true(has_rates), int(np.searchsorted(self._days, self._start)))
        self._has_only_a_trigger = not (schedule.has_planned_days or self._follows_advice)
        trades_on_other_days = self._day_by_day or schedule.over > 1
        rolls = [inputs.roll_ratio(name) for name in members.names] if terms.fixed_in_rolls == "contracts" else None
        self._chain = Chain(
            members,
            self._tradable if trades_on_other_days else self._planned,
            self._lag if schedule.sized_on == "selection_day" else 0,
            money,
            netted=terms.cost_netting,
            drift=np.column_stack(rolls) if rolls else None,
            day_by_day=self._day_by_day,
        )

    @property
    def _follows_advice(self) -> bool:
        return isinstance(self._terms.weights, Advised) and not self._terms.rebalance.has_planned_days

    def _planned_start(self) -> int:
        business = self._members.universe.planned
        if self._terms.start is None or business[np.searchsorted(business[:-1], self._start)] < self._days[0]:
            return -1
        chances = self._tradable if self._has_only_a_trigger else self._planned
        return int(np.append(chances[self._days[chances] >= self._start], -1)[0])

    def _planned_days(self) -> Ints:
        terms, schedule, universe = self._terms, self._terms.rebalance, self._members.universe
        rows = [schedule.calendar_days(universe), np.array(universe.changed_on, dtype=np.int64)]
        if schedule.on:
            rows.append(np.flatnonzero(self._inputs.history(schedule.on).rebalanced))
        if isinstance(terms.weights, Advised) and self._follows_advice:
            dates = self._inputs.advice(AdvisedWeights(terms.weights.table)).dates
            rows.append(np.searchsorted(self._days, dates) + self._lag)
        return np.concatenate(rows)

    def _money(self) -> tuple[Money | None, Bools]:
        """Return what the portfolio earns and pays, and the days from which all its rates are known."""
        terms, days, names = self._terms, self._days, self._members.names
        is_known = np.ones(len(days), dtype=bool)
        if not (terms.cash or terms.excess_over or terms.fee or terms.holding_fee or terms.trading_fee):
            return None, is_known
        lending = borrowing = given_up = np.zeros(len(days))
        if cash := terms.cash:
            rate = self._inputs.daily(CashRate(cash.rate))
            is_known &= np.isfinite(rate)
            lending = cash.returns(rate, days, cash.spread)
            borrowing = lending if cash.borrowing_spread is None else cash.returns(rate, days, cash.borrowing_spread)
            given_up = cash.returns(rate, days, 0.0) if terms.excess_over == CASH else given_up
        if terms.excess_over and terms.excess_over != CASH:
            benchmark = self._market.prices_of(terms.excess_over, np.arange(len(days)))
            is_known &= np.isfinite(benchmark)
            given_up = benchmark / lagged(benchmark) - 1
        fee = terms.running_fee
        funded = [self._inputs.is_funded(name) and not (cash and name in cash.unfunded) for name in names]
        money = Money(
            lending=lending,
            borrowing=borrowing,
            given_up=given_up,
            fee=fee.rate * days_between(days) / fee.basis,
            points=fee.points_due(days, self._inputs.rescaling),
            years=days_between(days) / (cash.basis if cash else 360),
            funded=np.array(funded, dtype=float),
            holding_fee=by_member(terms.holding_fee, names, 0.0),
            trading_fee=by_member(terms.trading_fee, names, 0.0),
        )
        return money, is_known

    def _read(self, source: Source, rows: Ints) -> Floats:
        if source.of or source.name not in (LEVEL, WEIGHT, TARGET):
            return self._market.read(source, rows)
        if source.name == TARGET:
            return self._target
        return self._chain.levels(rows)[:, None] if source.name == LEVEL else self._chain.weights(rows)

    def result(self) -> Calculated:
        days, decisions, series = self._decide_day_by_day() if self._day_by_day else self._decide_at_once()
        decision = self._trade(days, decisions)
        history = with_reasons(self._chain.history(), limit=decisions.limit[decision])
        series = {name: values[decision] for name, values in series.items()}
        held_on = np.array(self._held_on, dtype=np.int64)
        return Calculated(history, series, decisions.weights[decision], held_on, self._planned_start())

    def _trade(self, days: Ints, decisions: Decisions) -> Ints:
        """Give the chain the trades of some decisions. Return the decision that each day of trading follows."""
        # A dated change takes effect at once.
        over = np.where(np.isin(days, self._members.universe.changed_on), 1, self._terms.rebalance.over)
        trading, decision, days_left = phased_in(days, over, self._tradable)
        self._chain.trade(trading, decisions.weights[decision], 1 / days_left)
        return decision

    def _decisions(self, days: Ints, targets: Decisions | None = None) -> Decisions:
        """Return the final weights for trades on these days. A member without a price to size on has no weight."""
        rows = days - self._lag
        targets = targets or self._decider.targets(rows)
        self._target = targets.weights
        found = self._decider.exposed(targets, rows)
        self._target = found.weights
        unpriced = (found.weights != 0) & np.isnan(self._chain.sizing_prices(days))
        if not unpriced.any():
            return found
        return replace(found, weights=np.where(unpriced, np.nan, found.weights)).noting_unknown("price")

    def _series(self, days: Ints) -> dict[str, Floats]:
        return {
            name: self._evaluation.values(one, days - self._lag) for name, one in self._terms.formulas.series.items()
        }

    def _traded(self, days: Ints, found: Decisions, *, has_started: bool) -> Bools:
        """Return which decisions are traded. Raise a DataError at the first that stops the portfolio."""
        unsolved, is_known = found.problem != "", found.unknown_in == ""
        may_start = is_known & ~unsolved & (found.weights.any(axis=1) | (self._terms.start is not None))
        started = np.maximum.accumulate(may_start) | has_started
        holds_on = self._terms.fallback == HOLD
        stops = (started & ~is_known) | (unsolved & (not holds_on))
        if (row := first_true(stops)) < len(days):
            raise self._stop(int(days[row]), found[row])
        self._held_on += days[unsolved & started].tolist()
        traded: Bools = started & ~unsolved
        return traded

    def _stop(self, day: int, found: Decisions) -> DataError:
        dated = f"the rebalancing on {self._days[day]}, selected on {self._days[day - self._lag]}"
        if found.problem:
            text = f"{dated}, has no solution: {found.problem}. Name a `fallback`, or change the limits."
        else:
            names = listed(np.array(self._members.names)[~np.isfinite(found.weights)])
            text = (
                f"for {dated}, `{found.unknown_in}` has no value for {names}. An input may be too short, or a formula "
                "may divide by zero. Add the input, or leave such members out with has() in `select`."
            )
        return DataError(f"{self._inputs.node}: {text}", stops_on=self._days[day].item())

    def _decide_at_once(self) -> _Decided:
        days = self._planned[self._planned >= self._earliest]
        found = self._decisions(days)
        traded = self._traded(days, found, has_started=False)
        return _Decided(days[traded], found[traded], {name: one[traded] for name, one in self._series(days).items()})

    def _decide_day_by_day(self) -> _Decided:
        # The first part has no day, and gives the others their shape.
        nothing = self._planned[:0]
        parts = [_Decided(nothing, self._decisions(nothing), {}), *self._each_decision()]
        series = {name: np.concatenate([part.series[name] for part in parts[1:]]) for name in parts[-1].series}
        return _Decided(
            np.concatenate([part.days for part in parts]), joined([part.decisions for part in parts]), series
        )

    def _each_decision(self) -> Iterator[_Decided]:
        schedule, changed_on = self._terms.rebalance, self._members.universe.changed_on
        days = self._tradable if schedule.when else self._planned
        days = days[days >= self._earliest]
        forced = set(postponed(np.array(changed_on, dtype=np.int64), self._tradable).tolist())
        planned, targets = set(self._planned.tolist()), self._targets_ahead(days)
        has_started, free_from = False, 0
        for k, day in enumerate(days.tolist()):
            # With a trigger alone, the first day that it can start on counts as planned.
            is_planned = day in planned or (self._has_only_a_trigger and not has_started)
            is_due = is_planned and (not has_started or day in forced or not schedule.only_if)
            keys = ["rebalance.only_if"] * (is_planned and not is_due)
            keys += ["rebalance.when"] * bool(schedule.when and has_started and k >= free_from and not is_due)
            if not (is_due or keys):
                continue
            today = days[k : k + 1]
            self._chain.calculate_before_trade(day)
            needs_target = is_due or any(Source(TARGET) in self._formulas[key].reads for key in keys)
            found = self._decisions(today, targets and targets[k : k + 1]) if needs_target else None
            # A condition on a target that is at fault cannot be judged, so the fault itself is dealt with.
            is_at_fault = found is not None and bool(found.problem[0] or found.unknown_in[0])
            if not (is_due or is_at_fault or any(self._holds(key, day) for key in keys)):
                continue
            found = found or self._decisions(today, targets and targets[k : k + 1])
            if self._traded(today, found, has_started=has_started)[0]:
                yield _Decided(today, found, self._series(today))
                self._trade(today, found)
                has_started, free_from = True, k + (1 if day in forced else schedule.over)

    def _targets_ahead(self, days: Ints) -> Decisions | None:
        """Return the targets of all these days, unless they depend on the portfolio's past or are slow to find."""
        formulas = (formula for key, formula in self._formulas.items() if key not in ("exposure", *_CONDITIONS))
        if self._solves or any(formula.reads_own_past for formula in formulas):
            return None
        return self._decider.targets(days - self._lag)

    def _holds(self, key: str, day: int) -> bool:
        """Return whether a condition holds for any member."""
        values = self._evaluation.values(self._formulas[key], np.array([day - self._lag]))
        if (np.abs(values) > 0).any():
            return True
        if np.isnan(values).any():
            raise DataError(
                f"{self._inputs.node}: `{key}` has no value on {self._days[day - self._lag]}. Give the portfolio "
                "a later `start`, or guard the condition with has().",
                stops_on=self._days[day].item(),
            )
        return False
