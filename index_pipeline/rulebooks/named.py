"""Grouping a rulebook's nodes under its named indices, and into the steps for sub-indices and published indices.

A named index is a node that is published or has a `stage`. Every other node is calculated with a named index above it.
"""

from index_pipeline.rulebooks.rulebook import Rulebook, per_rulebook


def owned_nodes(rulebook: Rulebook, name: str) -> list[str]:
    """Return a strategy, sub-index or published index with the unnamed nodes that belong to it, children first."""
    owned = {name}
    for node in reversed(rulebook.order):
        if node in owned:
            owned |= set(rulebook.children(node)) - set(rulebook.named)
    return [node for node in rulebook.order if node in owned]


def named_children(rulebook: Rulebook, name: str) -> list[str]:
    """Return the strategies, sub-indices and published indices that `name` reads, directly or through unnamed nodes."""
    below = {child for node in owned_nodes(rulebook, name) for child in rulebook.children(node)}
    return [node for node in rulebook.named if node in below]


def instruments_held(rulebook: Rulebook, nodes: list[str]) -> list[str]:
    return sorted({member for node in nodes for member in rulebook.nodes[node].members} - set(rulebook.nodes))


@per_rulebook
def sub_index_nodes(rulebook: Rulebook) -> list[str]:
    """Return the strategies and sub-indices of one version of a rulebook, and all nodes below them, children first.

    The other nodes are the published indices, and the unnamed nodes between them and the sub-indices.
    """
    found = set(rulebook.named) - set(rulebook.published)
    for node in reversed(rulebook.order):
        if node in found:
            found.update(rulebook.children(node))
    return [node for node in rulebook.order if node in found]


@per_rulebook
def named_indices(rulebook: Rulebook) -> dict[str, Rulebook]:
    """Map each strategy, sub-index and published index of a rulebook to the last version of the rules that has it.

    Children come first. A rulebook has several versions if it has dated changes.
    """
    found = {name: version for version in rulebook.versions for name in version.named}
    return dict(sorted(found.items(), key=lambda item: (item[0] == rulebook.id, item[1].heights[item[0]])))
