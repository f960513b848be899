"""A rulebook's nodes, each calculated by its kind, children first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import LONG_AGO, Bools, Day, Days, Floats, Ints, as_day, first_true, lagged, take
from index_pipeline.common.errors import DataError, RuinedError
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import AdvisedWeights, CashRate, Observed, Transition
from index_pipeline.futures.curve import price_days
from index_pipeline.futures.roll import RollIndex
from index_pipeline.marketdata.advice import Advice
from index_pipeline.rulebooks.identity import digest, node_identities
from index_pipeline.rulebooks.needs import old_members_serve


@dataclass(frozen=True)
class _NodeInputs:
    """Gives one node the inputs that it reads besides its members. It implements `engine.requirements.Inputs`."""

    aligned: AlignedInputs
    built: Mapping[str, History]
    node: str

    @property
    def lag(self) -> int:
        return self.aligned.rulebook.settings.lag

    def history(self, node: str) -> History:
        return self.built[node]

    def daily(self, series: Observed | CashRate) -> Floats:
        return self.aligned.node_values[series][: len(self.aligned.universe.days)]

    def advice(self, wanted: AdvisedWeights) -> Advice:
        return self.aligned.data.advice[wanted.index]

    def is_funded(self, member: str) -> bool:
        return self.aligned.rulebook.is_funded(member)

    @property
    def rescaling(self) -> tuple[int, float]:
        return self.aligned.since, dict(self.aligned.factors).get(self.node, 1.0)

    def old_members_serve(self, transition: Transition) -> bool:
        return old_members_serve(self.aligned.rulebook, transition, self.aligned.data)

    def local_roll_index(self, market: str, days: Days) -> tuple[RollIndex, Ints] | None:
        rulebook = self.aligned.rulebook
        if market not in self.aligned.data.prices or market not in rulebook.futures:
            return None

        def look_up() -> tuple[RollIndex, Ints]:
            local = self.aligned.series_cache.local(rulebook, market)
            return local, price_days(local.days, days, same_day=rulebook.is_same_day(market))

        return self.aligned.derived.get(("local roll index", market, days.tobytes()), look_up)

    def roll_ratio(self, instrument: str) -> Floats:
        quote, length = self.aligned.quotes.get(instrument), len(self.aligned.universe.days)
        if quote is None or (futures := quote.futures) is None:
            return np.ones(length)
        so_far = take(np.cumprod(futures.roll.price / futures.roll.exit_price), futures.rows[:length])
        return np.nan_to_num(so_far / lagged(so_far), nan=1.0)

    def was_open(self, calendars: Sequence[str], weekdays: int) -> Bools:
        earlier = np.busday_offset(self.aligned.universe.days, -weekdays)
        is_open: Bools = self.aligned.data.calendars.joint(calendars).is_open(earlier)
        return is_open

    def carry(self, market: str, days: Days) -> Floats:
        return self.aligned.derived.get(("carry", market, days.tobytes()), partial(self._carry, market, days))

    def _carry(self, market: str, days: Days) -> Floats:
        rulebook = self.aligned.rulebook
        series = self.aligned.series_cache.carry(rulebook, market)
        if rulebook.futures[market].asset_class == "CO" and (found := self.local_roll_index(market, days)):
            local, rows = found
            return series.on(take(local.days, rows, LONG_AGO))
        return series.before(days, rulebook.settings.max_carry_age)


class RuinedNodeError(RuinedError):
    """A node's level falls to zero or below on `day`."""

    def __init__(self, message: str, day: Day) -> None:
        super().__init__(message)
        self.day = day


def build_node(aligned: AlignedInputs, name: str, built: dict[str, History]) -> History:
    """Calculate one node. `built` must hold its children."""
    rulebook = aligned.rulebook
    node = rulebook.nodes[name]
    members = Members.of(aligned.universe_of(name), rulebook.currency_of(name), node.members, built)
    try:
        history = node.calculate(members, _NodeInputs(aligned, built, name))
    except DataError as error:
        if (
            not aligned.since
            or error.stops_on is None
            or as_day(error.stops_on) >= aligned.universe.days[aligned.since]
        ):
            raise
        effective = aligned.universe.days[aligned.since]
        why = f"The rules that take effect on {effective} are calculated as if they had always held."
        raise DataError(f"{error} {why}", stops_on=effective.item()) from None
    ruined = history.first + first_true(
        ~(history.level[history.first :] > 0) | np.isinf(history.level[history.first :])
    )
    if ruined < len(history.level):
        day = aligned.universe.days[ruined]
        raise RuinedNodeError(
            f"{name} would stand at {history.level[ruined]:g} on {day}. Look for a wrong price or unit around that "
            "day with `index-pipeline check-data`.",
            day,
        )
    return replace(history, identity=object())


def history_keys(aligned: AlignedInputs) -> dict[str, str]:
    """Return, for each node, the key under which its history is cached.

    On the same data, nodes with the same key have the same history on the days that both cover.
    """
    period = digest(aligned.universe.days[0], aligned.earlier_periods, *aligned.factors)
    identities = node_identities(aligned.rulebook, aligned.data.decisions)
    return {name: f"{identity} {period}" for name, identity in identities.items()}


def build_nodes(aligned: AlignedInputs, nodes: Sequence[str], given: Mapping[str, History]) -> dict[str, History]:
    """Return the histories of `nodes`, which must be listed with children before their parents.

    A history in `given` is used as it is. A node that equals a node of an earlier rulebook reuses the cached history.
    """
    keys, length, built = history_keys(aligned), len(aligned.universe.days), dict[str, History]()
    for name in nodes:
        calculate = partial(build_node, aligned, name, built)
        history = given.get(name) or aligned.series_cache.histories.get((keys[name], length), calculate)
        # An equal node of another rulebook knows its children by that rulebook's ids.
        decided, members = history.rebalancings, tuple(aligned.rulebook.nodes[name].members)
        if decided is not None and decided.members != members:
            history = replace(history, rebalancings=replace(decided, members=members))
        built[name] = history
    return built
