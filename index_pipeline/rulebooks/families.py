"""Families of rulebooks. A family is calculated and committed together, and its equal nodes only once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from index_pipeline.marketdata.decisions import Decision
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.identity import inputs_identity, node_identities
from index_pipeline.rulebooks.named import named_indices, sub_index_nodes
from index_pipeline.rulebooks.rulebook import Rulebook

# A rulebook looks for equal nodes in so many earlier ones.
OWNERS_TRIED = 20


def sharing_key(rulebook: Rulebook) -> tuple[str, int] | None:
    """Return a key that is equal for rulebooks that can share nodes: a hash of their inputs, and their decimals.

    A rulebook with dated changes shares no nodes, and gets None.
    """
    return None if rulebook.changes else (inputs_identity(rulebook), rulebook.publication.decimals)


def equal_nodes(rulebook: Rulebook, owner: Rulebook, decisions: Sequence[Decision] = ()) -> dict[str, str]:
    """Map each node of `rulebook` that is defined exactly like a node of the rulebook `owner` to that node's id.

    A published node is scaled to its own base level, so it is never shared, nor is any node above it.
    """
    theirs = {identity: name for name, identity in node_identities(owner, decisions).items()}
    found: dict[str, str] = {}
    for name, identity in node_identities(rulebook, decisions).items():
        is_inner = identity in theirs and name not in rulebook.published and theirs[identity] not in owner.published
        if is_inner and all(child in found for child in rulebook.children(name)):
            found[name] = theirs[identity]
    return found


@dataclass(frozen=True, eq=False)
class Family:
    """A rulebook, those that extend it, and any others that read exactly the same inputs."""

    rulebooks: Sequence[Rulebook]

    @property
    def id(self) -> str:
        return self.rulebooks[0].id

    @cached_property
    def same_as(self) -> dict[str, str]:
        """A map from each sub-index that duplicates another in the family to that other, whose Dagster asset it shares.

        If A extends MINI and changes only its target, then A.BOOK equals MINI.BOOK:

            same_as == {"A.BOOK": "MINI.BOOK"}

        So the graph has the assets MINI.BOOK, MINI and A, and both indices read the one book.
        """
        owners, found = defaultdict[object, list[Rulebook]](list), dict[str, str]()
        for rulebook in filter(sharing_key, self.rulebooks):
            earlier = owners[sharing_key(rulebook)]
            equal = max((equal_nodes(rulebook, owner) for owner in earlier[:OWNERS_TRIED]), key=len, default={})
            found |= {name: equal[name] for name in rulebook.named if name in equal}
            if not equal:
                earlier.append(rulebook)
        return found

    @cached_property
    def unlike_readers(self) -> list[Rulebook]:
        """One rulebook for each distinct set of inputs that the family's rulebooks read."""
        return list({inputs_identity(rulebook): rulebook for rulebook in self.rulebooks}.values())

    def sub_index_assets(self, rulebook: Rulebook) -> dict[str, str]:
        """Map the Dagster asset of each of a rulebook's strategies and sub-indices to that node's id in the rulebook.

        The two names differ where the node shares the asset of an equal node in another rulebook.
        """
        named = named_indices(rulebook).items()
        return {self.same_as.get(name, name): name for name, version in named if name in sub_index_nodes(version)}

    def sub_indices_of(self, rulebook: Rulebook) -> list[str]:
        """Return the rulebook's strategies and sub-indices that have their own Dagster asset, and not a shared one."""
        return [asset for asset, name in self.sub_index_assets(rulebook).items() if asset == name]

    def indices_of(self, rulebook: Rulebook) -> list[str]:
        """Return the ids of the indices that a rulebook publishes, as opposed to its sub-indices. Each is an asset."""
        return [name for name, version in named_indices(rulebook).items() if name not in sub_index_nodes(version)]

    @cached_property
    def checked_sub_indices(self) -> list[str]:
        """The assets on which the checks of all the family's sub-indices are reported. Empty if it has none."""
        return next(filter(None, map(self.sub_indices_of, self.rulebooks)), [])


@lru_cache(1)
def families(catalogue: Catalogue) -> list[Family]:
    """Group the catalogue's rulebooks into families. Within a family, they keep the order in which they were loaded."""
    members = defaultdict[str, list[Rulebook]](list)
    by_inputs, by_ancestor = dict[str, str](), dict[str, str]()
    for name, rulebook in catalogue.rulebooks.items():
        inputs, ancestor = inputs_identity(rulebook), catalogue.ancestor_of.get(name, name)
        family = by_inputs.setdefault(inputs, by_ancestor.get(ancestor, name))
        by_ancestor.setdefault(ancestor, family)
        members[family].append(rulebook)
    return [Family(rulebooks) for rulebooks in members.values()]
