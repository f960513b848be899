"""A rulebook's nodes, each calculated by its kind, children first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import LONG_AGO, Bools, Days, Floats, Ints, first_true, lagged, take
from index_pipeline.common.errors import RuinedError
from index_pipeline.common.recent import Recent
from index_pipeline.engine.chain import Members
from index_pipeline.engine.history import History
from index_pipeline.futures.curve import price_days
from index_pipeline.futures.roll import RollIndex
from index_pipeline.kinds.requirements import CashRate, Observed, Transition
from index_pipeline.rulebooks.identity import node_identities
from index_pipeline.rulebooks.needs import old_members_serve


@dataclass(frozen=True)
class _NodeInputs:
    """The `Inputs` of kinds/requirements.py."""

    aligned: AlignedInputs
    built: Mapping[str, History]

    @property
    def lag(self) -> int:
        return self.aligned.rulebook.settings.lag

    def history(self, node: str) -> History:
        return self.built[node]

    def daily(self, series: Observed | CashRate) -> Floats:
        return self.aligned.node_values[series][: len(self.aligned.universe.days)]

    def old_members_serve(self, transition: Transition) -> bool:
        return old_members_serve(self.aligned.rulebook, transition, self.aligned.data)

    def local_roll_index(self, market: str, days: Days) -> tuple[RollIndex, Ints] | None:
        if market not in self.aligned.data.prices:
            return None
        rulebook = self.aligned.rulebook
        local = self.aligned.series_cache.local(rulebook, market)
        rows = partial(price_days, local.days, days, same_day=rulebook.is_same_day(market))
        return local, self.aligned.derived.get(("price days", market, days.tobytes()), rows)

    def roll_ratio(self, instrument: str) -> Floats:
        futures, length = self.aligned.quotes[instrument].futures, len(self.aligned.universe.days)
        if futures is None:
            return np.ones(length)
        so_far = take(np.cumprod(futures.roll.price / futures.roll.exit_price), futures.rows[:length])
        return np.nan_to_num(so_far / lagged(so_far), nan=1.0)

    def was_open(self, calendars: Sequence[str], weekdays: int) -> Bools:
        earlier = np.busday_offset(self.aligned.universe.days, -weekdays)
        is_open: Bools = self.aligned.data.calendars.joint(calendars).is_open(earlier)
        return is_open

    def carry(self, market: str, days: Days) -> Floats:
        rulebook = self.aligned.rulebook
        series = self.aligned.series_cache.carry(rulebook, market)
        if rulebook.futures[market].asset_class == "CO" and (found := self.local_roll_index(market, days)):
            local, rows = found
            return series.on(take(local.days, rows, LONG_AGO))
        return series.before(days, rulebook.settings.max_carry_age)


def build_node(aligned: AlignedInputs, name: str, built: dict[str, History]) -> History:
    """`built` must hold the node's children."""
    rulebook = aligned.rulebook
    node = rulebook.nodes[name]
    members = Members.of(aligned.universe_of(name), rulebook.currency_of(name), node.members, built)
    history = node.calculate(members, _NodeInputs(aligned, built))
    ruined = history.first + first_true(
        ~(history.level[history.first :] > 0) | np.isinf(history.level[history.first :])
    )
    if ruined < len(history.level):
        raise RuinedError(
            f"{name} would stand at {history.level[ruined]:g} on {aligned.universe.days[ruined]}. Look for a wrong "
            "price or unit around that day with `index-pipeline check-data`."
        )
    return replace(history, identity=object())


def build_nodes(aligned: AlignedInputs) -> dict[str, History]:
    """A node that equals one of an earlier rulebook takes that one's history."""
    rulebook, days, built = aligned.rulebook, aligned.universe.days, dict[str, History]()
    # After a dated change, a node also depends on the earlier rules.
    known = Recent(1) if aligned.is_after_a_change else aligned.series_cache.histories
    for name, identity in node_identities(rulebook, aligned.data.decisions).items():
        history = known.get((identity, days[0], len(days)), partial(build_node, aligned, name, built))
        decided, members = history.rebalancings, tuple(rulebook.nodes[name].members)
        if decided is not None and members[0] in built and decided.members != members:
            history = replace(history, rebalancings=replace(decided, members=members))
        built[name] = history
    return built
