"""How a rulebook's nodes are shared out among its named indices, which are the assets."""

from index_pipeline.futures.rule import RollRule
from index_pipeline.kinds.requirements import CarryYield, LocalRollIndex
from index_pipeline.marketdata.tables import Table
from index_pipeline.rulebooks.components import IndexComponent
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import CARRY, LOCAL_ROLL_INDICES, SERIES_TABLES, TRADED_ROLL_INDICES


def owned_nodes(rulebook: Rulebook, name: str) -> list[str]:
    """A named index and the unnamed nodes below it, children first."""
    owned = {name}
    for node in reversed(rulebook.order):
        if node in owned:
            owned |= set(rulebook.children(node)) - set(rulebook.named)
    return [node for node in rulebook.order if node in owned]


def named_children(rulebook: Rulebook, name: str) -> list[str]:
    below = {child for node in owned_nodes(rulebook, name) for child in rulebook.children(node)}
    return [node for node in rulebook.named if node in below]


def instruments_held(rulebook: Rulebook, nodes: list[str]) -> list[str]:
    return sorted({member for node in nodes for member in rulebook.nodes[node].members} - set(rulebook.nodes))


def series_read(rulebook: Rulebook, nodes: list[str]) -> list[Table]:
    """The series tables that these nodes read."""
    held = instruments_held(rulebook, nodes)
    components = [rulebook.components.get(name) for name in held]
    stand_ins = {type(part.stand_in) for part in components if isinstance(part, IndexComponent)}
    read = {
        LOCAL_ROLL_INDICES.name: str in stand_ins or rulebook.required(LocalRollIndex, nodes),
        TRADED_ROLL_INDICES.name: RollRule in stand_ins or any(name in rulebook.futures for name in held),
        CARRY.name: rulebook.required(CarryYield, nodes),
    }
    return [table for table in SERIES_TABLES if read.get(table.name)]
