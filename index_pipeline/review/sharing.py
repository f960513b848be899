"""Which of a rulebook's rows the store need not keep, because an earlier rulebook has equal nodes.

A share is claimed only for rows that are known to be equal: by their definition if the owner publishes in the same
commit, and otherwise by comparing them. Whatever is left is stored under the rulebook's own ids.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import IndexDescription, Link, Share
from index_pipeline.common.recent import Recent
from index_pipeline.ledger.database import among
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import LEVELS, as_the_owners, difference, rulebook_target, shareable
from index_pipeline.records import tables
from index_pipeline.records.rows import rows_of
from index_pipeline.rulebooks.families import OWNERS_TRIED, equal_nodes, sharing_key
from index_pipeline.rulebooks.rulebook import Rulebook

# If the owner is further behind, a rulebook keeps all its rows, and is then the owner for those that follow.
_LONGEST_OWN_END = timedelta(60)


class _Owner(NamedTuple):
    rulebook: Rulebook
    last_day: date
    links: Sequence[Link]
    # Whether this commit stores its rows. If not, they are those that the store has.
    publishes: bool


def _scaling(links: Sequence[Link], nodes: Sequence[str]) -> tuple[object, ...]:
    return (links[-1]["day"], *(links[-1]["factors"].get(name, 1.0) for name in nodes)) if links else ()


class Owners:
    """The rulebooks of a family that keep all their rows themselves. Each is added once its outcome is known."""

    def __init__(self, store: Store) -> None:
        self._store, self._compared = store, Recent(100)
        self._owners = defaultdict[object, list[_Owner]](list)

    def add(self, rulebook: Rulebook, published: tuple[IndexDescription, date] | None) -> None:
        """Let later rulebooks share this one's rows. `published` is what this commit publishes of it, if anything."""
        last = self._store.publications.get(rulebook.id)
        if (key := sharing_key(rulebook)) and (state := published or (last and (last.description, last.last_day))):
            description, last_day = state
            if all(share["run"] for share in description["shared"]):
                self._owners[key].append(_Owner(rulebook, last_day, description["links"], published is not None))

    def sharing(self, candidate: Candidate) -> Candidate:
        """Return the candidate with a note of the rows that it shares with an earlier rulebook, and need not store.

        What it shared before its last link stays as it is.
        """
        shares = [*self._before_link(candidate), max(self._offers(candidate), key=_size, default=None)]
        return replace(candidate, shared=tuple(filter(None, shares))) if any(shares) else candidate

    def _before_link(self, candidate: Candidate) -> Iterator[Share]:
        if last := self._store.publications.get(candidate.rulebook.id):
            for share, rows in zip(last.description["shared"], last.shared_rows, strict=True):
                if rows.first < candidate.first_new_day:
                    through = min(rows.last, candidate.first_new_day - timedelta(1))
                    yield share | {"last": str(through), "run": rows.run, "live": str(rows.live) if rows.live else None}

    def _offers(self, candidate: Candidate) -> Iterator[Share]:
        first, last = candidate.first_new_day, candidate.last_day
        # What a node reads besides its members is listed as carried under that node's own id.
        own = [tables.CARRIED] if candidate.aligned.node_feeds else []
        names = [table.name for table in tables.RULEBOOK_TABLES if table not in own]
        for owner in self._owners.get(sharing_key(candidate.rules), [])[:OWNERS_TRIED]:
            nodes = equal_nodes(candidate.rules, owner.rulebook, candidate.aligned.data.decisions)
            scaling = _scaling(candidate.links, list(nodes))
            if not nodes or (owner.publishes and scaling != _scaling(owner.links, list(nodes.values()))):
                continue
            through = min(owner.last_day, last)
            if not owner.publishes:
                key = owner.rulebook.id, tuple(nodes.values()), through, scaling
                through = self._compared.get(key, partial(self._equal_through, candidate, owner, nodes, names, through))
            if through == last or through >= max(first, last - _LONGEST_OWN_END):
                ending = "" if through == last else str(through)
                yield Share(
                    rulebook=owner.rulebook.id, nodes=nodes, tables=names, first=str(first), last=ending, run=None
                )

    def _equal_through(
        self, candidate: Candidate, owner: _Owner, nodes: Mapping[str, str], names: list[str], last: date
    ) -> date:
        """Return the last day up to which another rulebook's stored rows equal the candidate's, for the given nodes."""
        first = candidate.first_new_day
        for table in (LEVELS, *tables.NODE_TABLES, *(table for table in tables.RULEBOOK_TABLES if table.name in names)):
            rows = as_the_owners(
                rows_of(candidate, tables.NODE_DAYS if table is LEVELS else table, list(nodes), first), nodes
            )
            target = rulebook_target(shareable(table), owner.rulebook.id, first)
            if "index" in rows:
                target = target._replace(scope=f"{target.scope} AND {among('index', nodes.values())}")
            if found := difference(self._store.connection, target, rows):
                last = min(last, max(found.since, date.min + timedelta(1)) - timedelta(1))
        return last


def _size(share: Share) -> tuple[int, str]:
    return len(share["nodes"]), share["last"] or str(date.max)
