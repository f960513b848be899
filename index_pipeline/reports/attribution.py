"""An index's daily return, split by strategy and by asset class."""

from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter

import pandas as pd

from index_pipeline.reports.holdings import GROSS_COLUMNS, UNITS_COLUMNS, Holdings, gross_values, wide


def by_instrument(held: Holdings) -> pd.DataFrame:
    """Return each instrument's profit on each day, as a share of the index's previous level."""
    return held.profit.div(held.node_days["unrounded"].shift(), axis=0).fillna(0.0)


def by_asset_class(held: Holdings) -> pd.DataFrame:
    classes = {name: instrument["asset_class"] for name, instrument in held.description["instruments"].items()}
    return by_instrument(held).T.groupby(lambda name: classes[name]).sum().T


def charges(held: Holdings) -> pd.DataFrame:
    days = held.node_days
    amounts = pd.DataFrame({"Interest": days["interest"], "Trading costs": -days["cost"], "Fees": -days["fee"]})
    return amounts.div(days["unrounded"].shift(), axis=0).fillna(0.0)


def by_strategy(held: Holdings) -> pd.DataFrame:
    """Split the profit by the lowest named indices, or by instrument if the tree has fewer than two of those."""
    nodes = held.description["nodes"]

    @cache
    def leads_to_named(name: str) -> bool:
        return any(m in nodes and (nodes[m]["named"] or leads_to_named(m)) for m in nodes[name]["members"])

    inner = [name for name in held.subtree if leads_to_named(name)]
    leaves = list(dict.fromkeys(m for name in inner for m in nodes[name]["members"] if m not in inner))
    if len(leaves) < 2:
        return by_instrument(held)
    days = held.rows("node_days", [*inner, *leaves], (*GROSS_COLUMNS, "profit"))
    rebalancings = held.rows("rebalancings", inner, UNITS_COLUMNS)
    profit = wide(days, "index", "profit").reindex(held.days)
    gross = gross_values(days).reindex(held.days)
    shares = pd.DataFrame(0.0, index=held.days, columns=leaves)

    units: dict[str, pd.Series] = defaultdict(lambda: pd.Series(0.0, index=held.days))
    units[held.index] += 1.0
    for name in reversed([*TopologicalSorter({name: nodes[name]["members"] for name in inner}).static_order()]):
        if name in inner:
            own = wide(rebalancings[rebalancings["index"] == name], "member", "units").reindex(
                held.days, method="ffill"
            )
            for member in (member for member in nodes[name]["members"] if member in gross):
                ratio = own[member] if member in own else gross[name] / gross[member]
                units[member] += (units[name] * ratio).fillna(0.0)
        elif name in profit:
            shares[name] = (units[name].shift() * profit[name] * held.conversion(nodes[name]["currency"])).fillna(0.0)
    return shares.div(held.node_days["unrounded"].shift(), axis=0).fillna(0.0)
