"""The days on which a portfolio may trade, and those on which it plans to rebalance."""

from typing import NamedTuple, Self

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Ints, as_day
from index_pipeline.engine.requirements import AdvisedWeights, Inputs
from index_pipeline.engine.universe import Universe
from index_pipeline.portfolio.schedule import postponed
from index_pipeline.portfolio.terms import Advised, PortfolioTerms


class Timetable(NamedTuple):
    # The days from a selection to its trade.
    lag: int
    tradable: Ints
    # The tradable days from `start` on, and those of them that the schedule plans.
    from_start: Ints
    planned: Ints
    # The days of dated changes. They are planned too, ask no condition, and are not phased in.
    forced: Ints
    # The days on which it can have its first rebalancing. With a trigger alone, any can serve.
    may_start_on: Ints

    @classmethod
    def of(cls, terms: PortfolioTerms, universe: Universe, inputs: Inputs, only_on: Ints | None) -> Self:
        """Work out a portfolio's tradable and planned days. If `only_on` is given, those days serve as both."""
        schedule = terms.rebalance
        lag = inputs.lag if schedule.lag is None else schedule.lag
        tradable = np.flatnonzero(universe.may_trade) if only_on is None else only_on
        forced = postponed(np.array(universe.changed_on, dtype=np.int64), tradable)
        if only_on is not None:
            return cls(lag, only_on, only_on, only_on, forced, only_on)
        rows = [schedule.calendar_days(universe), forced]
        if schedule.on:
            rows.append(np.flatnonzero(inputs.history(schedule.on).rebalanced))
        if isinstance(terms.weights, Advised) and not schedule.has_planned_days:
            dates = inputs.advice(AdvisedWeights(terms.weights.table)).dates
            rows.append(np.searchsorted(universe.days, dates) + lag)
        start = np.searchsorted(universe.days, as_day(terms.start or LONG_AGO))
        from_start, planned = (days[days >= start] for days in (tradable, postponed(np.concatenate(rows), tradable)))
        has_a_plan = schedule.has_planned_days or isinstance(terms.weights, Advised)
        return cls(lag, tradable, from_start, planned, forced, planned if has_a_plan else from_start)
