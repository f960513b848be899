"""Names for pieces of work that are equal exactly when all that defines the work is."""

import hashlib

from index_pipeline.rulebooks.rulebook import Rulebook, RulebookSettings


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def inputs_identity(rulebook: Rulebook) -> str:
    """Of all that decides how the market data are aligned: days, markets, components, and what the nodes read."""
    common = rulebook.model_dump_json(exclude={"name", "description", "nodes", "publication", "readings", "settings"})
    settings = [getattr(rulebook.settings, name) for name in RulebookSettings.model_fields]
    nodes = [
        (name, node.kind, node.currency, node.members, node.fewest_members, rulebook.requirements[name])
        for name, node in rulebook.nodes.items()
    ]
    return digest(common, settings, nodes)


def node_identities(rulebook: Rulebook) -> dict[str, str]:
    """Of all that decides each node's history. A change above a node leaves its identity as it was."""
    inputs, found = inputs_identity(rulebook), dict[str, str]()
    for name in rulebook.order:
        children = [found[child] for child in rulebook.children(name)]
        found[name] = digest(inputs, name, rulebook.nodes[name].model_dump_json(), children)
    return found
