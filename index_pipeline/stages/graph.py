"""Which series tables a rulebook's nodes read. This follows from the rules alone, so the graph can be drawn from it."""

from collections.abc import Iterable

from index_pipeline.engine.requirements import CarryYield, LocalRollIndex
from index_pipeline.marketdata.tables import Table
from index_pipeline.rulebooks.identity import inputs_identity
from index_pipeline.rulebooks.named import instruments_held, sub_index_nodes
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, SERIES_TABLES, TRADED_ROLL_INDICES


def tables_read_by(rulebook: Rulebook, nodes: list[str]) -> list[Table]:
    """Return the series tables that some nodes of one version of a rulebook read."""
    held = instruments_held(rulebook, nodes)
    components = [rulebook.components[name] for name in held if name in rulebook.components]
    has_rule = {component.stand_in_rule is not None for component in components if component.stand_in_market}
    read = {
        LOCAL_ROLL_INDICES.name: False in has_rule or rulebook.required(LocalRollIndex, nodes),
        TRADED_ROLL_INDICES.name: True in has_rule or any(name in rulebook.futures for name in held),
        CARRY.name: rulebook.required(CarryYield, nodes),
    }
    return [table for table in SERIES_TABLES if read.get(table.name)]


def series_tables_read(rulebooks: Iterable[Rulebook], *, by_sub_indices: bool = False) -> list[Table]:
    """Return the series tables that a step for these rulebooks needs.

    Both steps need every roll index, because an index's days end where its first price is missing. Only the review
    reads the CMFIs.
    """
    names = set[str]()
    versions = (version for rulebook in rulebooks for version in rulebook.versions)
    for version in {(inputs_identity(one), len(sub_index_nodes(one))): one for one in versions}.values():
        read = {table.name for table in tables_read_by(version, version.order)}
        if by_sub_indices and not version.required(CarryYield, sub_index_nodes(version)):
            read.discard(CARRY.name)
        if CARRY.name in read and not by_sub_indices:
            read.add(CMFI.name)
        names |= read
    return [table for table in SERIES_TABLES if table.name in names]
