"""Names for pieces of work that are equal exactly when all that defines the work is. Nodes' ids are no part of them."""

import hashlib
from collections import Counter
from collections.abc import Sequence

from index_pipeline.marketdata.decisions import Decision
from index_pipeline.rulebooks.rulebook import Rulebook, RulebookSettings, per_rulebook

_NOT_INPUTS = {"id", "name", "description", "nodes", "publication", "readings", "settings"}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@per_rulebook
def inputs_identity(rulebook: Rulebook) -> str:
    """Of all that decides how the market data are aligned: days, markets, components, and what the nodes read."""
    settings, nodes = [getattr(rulebook.settings, name) for name in RulebookSettings.model_fields], rulebook.nodes
    reading = {node.inputs_digest for node in nodes.values() if node.members[0] not in nodes}
    reading |= {repr(need) for node in nodes.values() if node.members[0] in nodes for need in node.needs}
    currencies = {rulebook.currency_of(name) for name in nodes}
    return digest(rulebook.model_dump_json(exclude=_NOT_INPUTS), settings, sorted(reading), sorted(currencies))


@per_rulebook
def _own_identities(rulebook: Rulebook) -> dict[str, str]:
    return _identities(rulebook, ())


def _identities(rulebook: Rulebook, decisions: Sequence[Decision]) -> dict[str, str]:
    inputs, found, seen = inputs_identity(rulebook), dict[str, str](), Counter[str]()
    for name in rulebook.order:
        # A suspension of the rebalancing holds for all that is below the node it names.
        decided = [
            str(d) for d in decisions if name in (rulebook.below(d.id) if d.action == "suspend_rebalancing" else {d.id})
        ]
        node, children = rulebook.nodes[name], [found[child] for child in rulebook.children(name)]
        own = digest(inputs, node.terms_digest, node.members[0] in found or node.inputs_digest, children, decided)
        # Equal nodes of one rulebook are numbered, so that those of two rulebooks pair off.
        found[name] = f"{own}{seen[own] or ''}"
        seen[own] += 1
    return found


def node_identities(rulebook: Rulebook, decisions: Sequence[Decision] = ()) -> dict[str, str]:
    """Of all that decides each node's history. A change above a node leaves its identity as it was."""
    own = [d for d in decisions if d.action in ("suspend", "suspend_rebalancing") and d.id in rulebook.nodes]
    return _identities(rulebook, own) if own else _own_identities(rulebook)
