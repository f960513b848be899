"""Calculating a portfolio's history: decide the weights on each day of its schedule, and trade to them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Bools, Floats, Ints, as_day, first_true
from index_pipeline.common.errors import DataError, listed
from index_pipeline.engine.chain import Chain, with_reasons
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import Inputs
from index_pipeline.formulas.evaluation import Evaluation
from index_pipeline.formulas.expressions import LEVEL, TARGET, WEIGHT, Source
from index_pipeline.portfolio.accruals import money_of
from index_pipeline.portfolio.decisions import Decider, Decisions, OwnWeights, joined
from index_pipeline.portfolio.schedule import phased_in
from index_pipeline.portfolio.sources import MarketSources, Sources
from index_pipeline.portfolio.terms import CONDITIONS, HOLD, ONLY_IF, WHEN, PortfolioTerms, Solver
from index_pipeline.portfolio.timetable import Timetable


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
    """The decisions that a portfolio trades, with the day on which each begins and the named series behind it."""

    days: Ints
    decisions: Decisions
    series: dict[str, Floats]


class Calculation:
    """The calculation of one portfolio's history.

    If given, `only_on` replaces the days of the portfolio's schedule, and `own_weights` replaces its weights.
    """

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
        self._timetable = timetable = Timetable.of(terms, universe, inputs, only_on)
        self._lag = timetable.lag
        self._conditions = {key: self._formulas[key] for key in CONDITIONS if key in self._formulas}
        # Decisions are made one by one if they depend on earlier ones.
        self._day_by_day = Source(LEVEL) in terms.reads or Source(WEIGHT) in terms.reads or bool(self._conditions)
        self._solves = own_weights is not None or isinstance(terms.weights, Solver)
        self._held_on: list[int] = []

        money, self._has_rates_from = money_of(terms, members, inputs)
        rolls = [inputs.roll_ratio(name) for name in members.names] if terms.fixed_in_rolls == "contracts" else None
        self._chain = Chain(
            members,
            timetable.tradable if self._day_by_day or schedule.over > 1 else timetable.planned,
            self._lag if schedule.sized_on == "selection_day" else 0,
            money,
            netted=terms.cost_netting,
            drift=np.column_stack(rolls) if rolls else None,
            day_by_day=self._day_by_day,
        )
        self._sources = Sources(MarketSources(members, inputs, terms.lookback), self._chain)
        self._evaluation = Evaluation(self._sources.read, len(self._days), members.names, day_by_day=self._day_by_day)
        self._decider = Decider(terms, self._evaluation, inputs, self._days, own_weights)

    def _planned_start(self) -> int:
        start, business = self._terms.start, self._members.universe.planned
        if start is None or business[np.searchsorted(business[:-1], as_day(start))] < self._days[0]:
            return -1
        return int(np.append(self._timetable.may_start_on, -1)[0])

    def result(self) -> Calculated:
        days, decisions, series = self._decide_day_by_day() if self._day_by_day else self._decide_at_once()
        decision = self._trade(days, decisions)
        history = with_reasons(self._chain.history(), limit=decisions.limit[decision])
        series = {name: values[decision] for name, values in series.items()}
        held_on = np.array(self._held_on, dtype=np.int64)
        return Calculated(history, series, decisions.weights[decision], held_on, self._planned_start())

    def _trade(self, days: Ints, decisions: Decisions) -> Ints:
        """Plan the trades that carry out the decisions, and return which decision each trading day follows."""
        over = np.where((days[:, None] == self._timetable.forced).any(axis=1), 1, self._terms.rebalance.over)
        trading, decision, days_left = phased_in(days, over, self._timetable.tradable)
        self._chain.trade(trading, decisions.weights[decision], 1 / days_left)
        return decision

    def _decisions(self, days: Ints, targets: Decisions | None = None) -> Decisions:
        """Return the final weights for trades on these days.

        A weight is unknown (NaN) if its member is to be held but has no price on which to size the trade.
        """
        rows = days - self._lag
        targets = targets or self._decider.targets(rows)
        self._sources.target = targets.weights
        found = self._decider.exposed(targets, rows)
        self._sources.target = found.weights
        unpriced = (found.weights != 0) & np.isnan(self._chain.sizing_prices(days))
        if not unpriced.any():
            return found
        return replace(found, weights=np.where(unpriced, np.nan, found.weights)).noting_unknown("price")

    def _series(self, days: Ints) -> dict[str, Floats]:
        return {
            name: self._evaluation.values(one, days - self._lag) for name, one in self._terms.formulas.series.items()
        }

    def _traded(self, days: Ints, found: Decisions, *, has_started: bool) -> Bools:
        """Return whether each decision is traded. Raise a DataError at the first decision that stops the portfolio."""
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
        selected = f"on {self._days[day - self._lag]}" if day >= self._lag else "before the inputs begin"
        dated = f"the rebalancing on {self._days[day]}, selected {selected}"
        if found.problem:
            cure = "Name a `fallback`, or change" if self._terms.fallback is None else "Change the `fallback` or"
            text = f"{dated}, has no solution: {found.problem}. {cure} the limits."
        else:
            names = listed(np.array(self._members.names)[~np.isfinite(found.weights)])
            text = (
                f"for {dated}, `{found.unknown_in}` has no value for {names}. An input may be too short, or a formula "
                "may divide by zero. Add the input, or leave such members out with has() in `select`."
            )
        return DataError(f"{self._inputs.node}: {text}", stops_on=self._days[day].item())

    def _decide_at_once(self) -> _Decided:
        days = self._timetable.planned[self._timetable.planned >= self._has_rates_from]
        found = self._decisions(days)
        traded = self._traded(days, found, has_started=False)
        return _Decided(days[traded], found[traded], {name: one[traded] for name, one in self._series(days).items()})

    def _decide_day_by_day(self) -> _Decided:
        # The first part has no day, and gives the others their shape.
        nothing = self._timetable.planned[:0]
        parts = [_Decided(nothing, self._decisions(nothing), {}), *self._each_decision()]
        series = {name: np.concatenate([part.series[name] for part in parts[1:]]) for name in parts[-1].series}
        return _Decided(
            np.concatenate([part.days for part in parts]), joined([part.decisions for part in parts]), series
        )

    def _each_decision(self) -> Iterator[_Decided]:
        timetable = self._timetable
        days = timetable.from_start if WHEN in self._conditions else timetable.planned
        days = days[days >= self._has_rates_from]
        may_start, is_planned, is_forced = (
            np.isin(days, some) for some in (timetable.may_start_on, timetable.planned, timetable.forced)
        )
        targets = self._targets_ahead(days)
        has_started, triggers_from = False, 0
        for k, day in enumerate(days.tolist()):
            if has_started:
                is_due = is_forced[k] or (is_planned[k] and ONLY_IF not in self._conditions)
                asked = {ONLY_IF: is_planned[k], WHEN: day >= triggers_from}
                keys = [key for key in self._conditions if asked[key]]
            else:
                is_due, keys = may_start[k], []
            if not (is_due or keys):
                continue
            today, target = days[k : k + 1], targets and targets[k : k + 1]
            self._chain.calculate_before_trade(day)
            found = self._decisions(today, target) if is_due else self._decision_if(keys, today, target)
            if found is None or not (has_started or self._can_judge_conditions(day)):
                continue
            if self._traded(today, found, has_started=has_started)[0]:
                yield _Decided(today, found, self._series(today))
                self._trade(today, found)
                has_started, triggers_from = True, self._after_phase_in(day)

    def _decision_if(self, keys: list[str], today: Ints, target: Decisions | None) -> Decisions | None:
        """Return the day's decision if any of the rebalancing conditions named in `keys` holds, and else None."""
        found = None
        if any(Source(TARGET) in self._conditions[key].reads for key in keys):
            found = self._decisions(today, target)
            # A condition on a target that is at fault cannot be judged, so the fault itself is dealt with.
            if found.problem[0] or found.unknown_in[0]:
                return found
        if not any(self._holds(key, int(today[0])) for key in keys):
            return None
        return found or self._decisions(today, target)

    def _can_judge_conditions(self, day: int) -> bool:
        """Return whether the rebalancing conditions have enough history to have a value for a trade on `day`.

        Conditions that read the portfolio's level are not tested, because there is no level before the start.
        """
        conditions = (one for one in self._conditions.values() if Source(LEVEL) not in one.reads)
        return not any(np.isnan(self._evaluation.values(one, np.array([day - self._lag]))).any() for one in conditions)

    def _after_phase_in(self, day: int) -> int:
        """Return the first day on which the trigger is checked again, after a rebalancing that begins on `day`."""
        tradable, trigger = self._timetable.tradable, self._conditions.get(WHEN)
        over = 1 if day in self._timetable.forced else self._terms.rebalance.over
        last_trade = int(tradable[min(int(np.searchsorted(tradable, day)) + over, len(tradable)) - 1])
        # A selection day before the last trade would show the very drift that has just been traded away.
        return last_trade + (max(self._lag, 1) if trigger and Source(WEIGHT) in trigger.reads else 1)

    def _targets_ahead(self, days: Ints) -> Decisions | None:
        """Return the target weights of all these days at once, or None if they must be found day by day.

        That is so if they depend on the portfolio's own past, or come from a solver or a package's code, which is slow.
        """
        formulas = (formula for key, formula in self._formulas.items() if key not in ("exposure", *CONDITIONS))
        if self._solves or any(formula.reads_own_past for formula in formulas):
            return None
        return self._decider.targets(days - self._lag)

    def _holds(self, key: str, day: int) -> bool:
        """Return whether the rebalancing condition under `key` holds for any member, for a trade on `day`."""
        values = self._evaluation.values(self._formulas[key], np.array([day - self._lag]))
        if (np.abs(values) > 0).any():
            return True
        if np.isnan(values).any():
            raise DataError(
                f"{self._inputs.node}: `{key}` has no value on {self._days[day - self._lag]}. Guard the "
                "condition with has(), as in has(x) and x > 0.",
                stops_on=self._days[day].item(),
            )
        return False
