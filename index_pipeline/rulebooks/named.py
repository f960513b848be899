"""How a rulebook's nodes are shared out among its named indices, and between the two steps that calculate them."""

from index_pipeline.rulebooks.rulebook import Rulebook, per_rulebook


def owned_nodes(rulebook: Rulebook, name: str) -> list[str]:
    """Return a named index and the unnamed nodes below it, children first."""
    owned = {name}
    for node in reversed(rulebook.order):
        if node in owned:
            owned |= set(rulebook.children(node)) - set(rulebook.named)
    return [node for node in rulebook.order if node in owned]


def named_children(rulebook: Rulebook, name: str) -> list[str]:
    """Return the named indices that a named index reads, directly or through its unnamed nodes."""
    below = {child for node in owned_nodes(rulebook, name) for child in rulebook.children(node)}
    return [node for node in rulebook.named if node in below]


def instruments_held(rulebook: Rulebook, nodes: list[str]) -> list[str]:
    return sorted({member for node in nodes for member in rulebook.nodes[node].members} - set(rulebook.nodes))


@per_rulebook
def sub_index_nodes(rulebook: Rulebook) -> list[str]:
    """Return the strategies and sub-indices of one version of a rulebook with all that they read, children first.

    The other nodes are the published indices, and the unnamed nodes between them and the sub-indices.
    """
    found = set(rulebook.named) - set(rulebook.published)
    for node in reversed(rulebook.order):
        if node in found:
            found.update(rulebook.children(node))
    return [node for node in rulebook.order if node in found]


@per_rulebook
def named_indices(rulebook: Rulebook) -> dict[str, Rulebook]:
    """Return every index that any version of a rulebook names, children first, with the last version that does."""
    found = {name: version for version in rulebook.versions for name in version.named}
    return dict(sorted(found.items(), key=lambda item: (item[0] == rulebook.id, item[1].heights[item[0]])))
