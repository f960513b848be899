"""Identities: hashes that are equal exactly when two pieces of work are defined in the same way.

A node's id is no part of its identity, so equal nodes under different ids are calculated only once.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence

from index_pipeline.marketdata.decisions import Decision
from index_pipeline.rulebooks.rulebook import Rulebook, RulebookSettings, per_rulebook

_NOT_INPUTS = {"id", "name", "description", "nodes", "publication", "readings", "settings"}


def digest(*parts: object) -> str:
    """Return a short hash of the parts' `repr`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@per_rulebook
def inputs_identity(rulebook: Rulebook) -> str:
    """Return a hash of a rulebook's inputs: its days, markets and components, and the data that its nodes read.

    Rulebooks with the same hash can share the market data once these are aligned to their days.
    """
    settings = [getattr(rulebook.settings, name) for name in RulebookSettings.model_fields]
    nodes = rulebook.nodes
    read_by_nodes = set[str]()
    for name, node in nodes.items():
        read_by_nodes.update([node.inputs_digest] if rulebook.holds_instruments(name) else map(repr, node.needs))
    currencies = {rulebook.currency_of(name) for name in nodes}
    return digest(rulebook.model_dump_json(exclude=_NOT_INPUTS), settings, sorted(read_by_nodes), sorted(currencies))


@per_rulebook
def _identities_without_decisions(rulebook: Rulebook) -> dict[str, str]:
    return _identities(rulebook, ())


def _identities(rulebook: Rulebook, decisions: Sequence[Decision]) -> dict[str, str]:
    inputs = inputs_identity(rulebook)
    identities: dict[str, str] = {}
    seen = Counter[str]()
    for name in rulebook.order:
        # A suspension of rebalancing also applies to every node below the one that it names.
        node_decisions = [
            str(d) for d in decisions if name in (rulebook.below(d.id) if d.action == "suspend_rebalancing" else {d.id})
        ]
        node = rulebook.nodes[name]
        children = [identities[child] for child in rulebook.children(name)]
        own_inputs = not rulebook.holds_instruments(name) or node.inputs_digest
        identity = digest(inputs, node.terms_digest, own_inputs, children, node_decisions)
        # Equal nodes within a rulebook are numbered, so that each matches at most one node of another rulebook.
        identities[name] = f"{identity}{seen[identity] or ''}"
        seen[identity] += 1
    return identities


def node_identities(rulebook: Rulebook, decisions: Sequence[Decision] = ()) -> dict[str, str]:
    """Return, for each node, a hash of the rules and suspensions that determine its levels.

    A change to the rules of a node higher in the tree leaves the hash alone, unless it changes the rulebook's inputs.
    """
    suspensions = [d for d in decisions if d.action in ("suspend", "suspend_rebalancing") and d.id in rulebook.nodes]
    return _identities(rulebook, suspensions) if suspensions else _identities_without_decisions(rulebook)
