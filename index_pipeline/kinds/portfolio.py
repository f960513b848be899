"""The general portfolio: any members, schedule, weights, limits and money. Its parts are in the folder portfolio/."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints
from index_pipeline.engine.history import History, Rebalancings, on_days
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import AdvisedWeights, CashRate, Inputs, NodeLevel, Requirement
from index_pipeline.engine.universe import Universe
from index_pipeline.formulas.expressions import LEVEL, WEIGHT, Reach
from index_pipeline.kinds.base import THIS_NODE, FixedScale, Invariant, Kind
from index_pipeline.portfolio.calculation import Calculated, Calculation
from index_pipeline.portfolio.decisions import FALLBACK, OwnWeights
from index_pipeline.portfolio.keys import by_member
from index_pipeline.portfolio.schedule import postponed
from index_pipeline.portfolio.sources import OF_CARRY, requirements_of
from index_pipeline.portfolio.terms import Advised, PortfolioTerms, Solver

_HELD_ON, _STARTS_LATE = "rebalancings skipped for lack of a solution", "starts later than planned"
# The solver's weights are rounded, and so may their sum be.
_SLACK = 1e-7


def _fell_back(decided: Rebalancings) -> Bools:
    found: Bools = np.any(np.asarray(decided.limit) == FALLBACK, axis=1)
    return found


class GeneralPortfolio(PortfolioTerms, Kind):
    """The keys and the calculation of the kind `portfolio`, as a base class on which other kinds can build."""

    holds = "either"
    converts_children = True
    node_keys = (
        *("members", "weights", "rebalance", "series", "select", "limits", "fallback", "exposure"),
        *("cash", "excess_over", "holding_fee", "trading_fee"),
    )

    @property
    def members_key(self) -> str:
        return "members" if "members" in self.model_fields_set else "weights"

    @property
    def may_start_without_some(self) -> bool:
        return True

    @property
    def pays_on_the_day(self) -> bool:
        return self.cost_netting

    @property
    def sizes_on_the_day(self) -> bool:
        return self.rebalance.lag == 0 or self.rebalance.sized_on == "trade_day"

    @property
    def follows(self) -> dict[str, str]:
        read = {f"{source}": source.of for source in self.reads if NodeLevel(source.of) in self.needs}
        benchmark = {"excess_over": self.benchmark} if self.benchmark else {}
        return read | benchmark | ({"rebalance.on": self.rebalance.on} if self.rebalance.on else {})

    @property
    def fixed_weights(self) -> dict[str, float]:
        return {name: self.weights.get(name, 0.0) for name in self.members} if isinstance(self.weights, dict) else {}

    @property
    def fixed_scale(self) -> FixedScale | None:
        return FixedScale(self.start, self.running_fee.start_level) if self.running_fee.points else None

    @property
    def terms(self) -> dict[str, Any]:
        warm_up = max(reach.farthest for source, reach in self.reads.items() if source.name not in (LEVEL, WEIGHT))
        shown = {
            "every": self.rebalance.every,
            "solver": self.weights.solver if isinstance(self.weights, Solver) else None,
            "warm-up": warm_up and f"{warm_up} days",
            "fee": self.running_fee.rate or (self.running_fee.points and f"{self.running_fee.points:g} points"),
            "holding fee": "by member" if isinstance(self.holding_fee, dict) else self.holding_fee,
            "excess over": self.excess_over,
        }
        return {key: value for key, value in shown.items() if value}

    @property
    def accrues(self) -> bool:
        return bool(self.cash or self.excess_over or self.fee or self.holding_fee)

    @cached_property
    def terms_digest(self) -> str:
        """A hash of the portfolio's rules, including its members' ids, which appear in its facts and settle ties."""
        return hashlib.sha256(self.model_dump_json(exclude={"description"}).encode()).hexdigest()

    def requirements(self) -> list[Requirement]:
        found = [*requirements_of(self.reads, self.members)]
        found += [AdvisedWeights(way.table) for way in self.ways_to_weigh.values() if isinstance(way, Advised)]
        found += [CashRate(self.cash.rate)] if self.cash else []
        found += [NodeLevel(self.benchmark)] if self.benchmark else []
        return list(dict.fromkeys(found))

    def carry_days(self, universe: Universe, lag: int) -> tuple[Ints, int]:
        schedule, tradable = self.rebalance, np.flatnonzero(universe.may_trade)
        reaches = [reach for source, reach in self.reads.items() if source.name in OF_CARRY]
        nearest = min((reach.nearest for reach in reaches), default=0)
        by_calendar = schedule.has_planned_days and not (schedule.on or schedule.when)
        if by_calendar and set(reaches) == {Reach(nearest, nearest)}:
            tradable = postponed(schedule.calendar_days(universe), tradable)
        return tradable, nearest + (lag if schedule.lag is None else schedule.lag)

    def own_weights(self, members: Members) -> OwnWeights | None:
        return None

    def calculate(self, members: Members, inputs: Inputs) -> History:
        found = Calculation(self, members, inputs, own_weights=self.own_weights(members)).result()
        assert found.history.rebalancings is not None
        length, days = len(members.universe.days), found.history.rebalancings.days
        facts = {name: on_days(length, days, values) for name, values in self._figures(found)}
        if self.fallback is not None:
            facts[_HELD_ON] = on_days(length, found.held_on, np.ones(len(found.held_on)))
        if self.start:
            facts[_STARTS_LATE] = on_days(length, days[:1], np.where(days[:1] > found.planned_start, 1.0, np.nan))
        return replace(found.history, facts=facts)

    def _figures(self, found: Calculated) -> Iterator[tuple[str, Floats]]:
        """Yield what `explain` shows of each rebalancing. A figure for each member is named as "trend of SPX"."""
        phasing_in = {"target": found.targets} if self.rebalance.over > 1 else {}
        for name, values in (found.series | phasing_in).items():
            if values.shape[1] == 1:
                yield name, values[:, 0]
            else:
                yield from ((f"{name} of {member}", own) for member, own in zip(self.members, values.T, strict=True))

    def invariants(self, history: History) -> list[Invariant]:
        assert history.rebalancings is not None
        decided, limits = history.rebalancings, self.limits
        # An exposure, a phase-in and rounding all come after the limits.
        if self.exposure or self.rebalance.over > 1 or self.decimals:
            return []
        sizes, holds = np.abs(decided.weight), np.ones(len(history.level), dtype=bool)
        is_within = (sizes <= by_member(limits.each, self.members, np.inf) + _SLACK).all(axis=1)
        is_within &= decided.weight.sum(axis=1) <= (limits.max_sum or np.inf) + _SLACK
        is_within &= sizes.sum(axis=1) <= (limits.max_gross or limits.gross or np.inf) + _SLACK
        holds[decided.days] = is_within | _fell_back(decided)
        return [Invariant("weights within their limits", holds)]

    def warnings(self, history: History, days: Days) -> list[str]:
        assert history.rebalancings is not None
        decided, found = history.rebalancings, []
        held_on = np.flatnonzero(np.isfinite(history.facts.get(_HELD_ON, [])))
        if len(unsolved := np.append(held_on, decided.days[_fell_back(decided)])):
            count = "1 rebalancing" if len(unsolved) == 1 else f"{len(unsolved):,} rebalancings"
            found.append(f"The fallback served on {count}, the last on {days[unsolved.max()]}, in {THIS_NODE}.")
        # After a dated change, the facts are those of the new rules, which may have another first day.
        if history.started and self.start and np.isfinite(history.facts[_STARTS_LATE][history.first]):
            late = f"starts on {days[history.first]}, and not with its first rebalancing from {self.start}"
            found.append(f"{THIS_NODE} {late}: its inputs begin too late for the warm-up.")
        return found


class Portfolio(GeneralPortfolio):
    kind: Literal["portfolio"]
