"""Checking the chain against the rows, and the rows against a recalculation."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache, partial

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.common.errors import IndexPipelineError, StoreError, is_interruption
from index_pipeline.common.recent import Recent
from index_pipeline.ledger import hash_chain, views
from index_pipeline.ledger.causes import changed_software
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.ledger.replay import NOISE, Mismatch, first_mismatch, level_mismatch, replay
from index_pipeline.ledger.shares import SharedRows
from index_pipeline.ledger.stored_records import stored_before
from index_pipeline.ledger.sync import LEVELS, Target, as_the_owners, rulebook_target, shareable
from index_pipeline.records.rows import rows_of, rows_to_store
from index_pipeline.records.tables import NODE_DAYS, RECORD_TABLES

# Each costs a recalculation, and the first few say enough.
_MOST_EARLIER_RUNS = 5
# The parts of a run from which a publication is recalculated.
_REPLAYED_PARTS = (*hash_chain.INPUTS, hash_chain.LINK, "publications")


@dataclass(frozen=True)
class Verification:
    problems: list[str]
    # The rulebooks whose levels and records equal their recalculation.
    confirmed: list[str]
    remarks: list[str]


class _Replays:
    """Recalculates publications for `verify`. What many rulebooks share is read, calculated and compared only once."""

    def __init__(self, store: Store) -> None:
        self._connection, self._caches, self._compared = store.connection, Recent(2), Recent(100)
        self.as_of = lru_cache(8)(partial(Store, store.connection))
        self._inputs = lru_cache(2)(lambda run: Store(store.connection, run).market_data())

    def of(self, publication: Publication) -> Candidate:
        return replay(publication, self._inputs(publication.run), caches=self._caches)

    def shared_problems(self, publication: Publication, candidate: Candidate) -> list[str]:
        """Return a message for each set of levels shared from another rulebook that differs from the recalculation.

        The other rulebook's records are verified separately.
        """
        found = []
        for shared in (shared for shared in publication.shared_rows if shared.first >= candidate.first_new_day):
            factors = candidate.links[-1]["factors"] if candidate.links else {}
            nodes = tuple(
                (other, candidate.histories[name].identity, factors.get(name)) for name, other in shared.nodes.items()
            )
            key = shared.scope(), shared.run, nodes
            if mismatch := self._compared.get(key, partial(self._mismatch, shared, candidate)):
                found.append(
                    f"{candidate.rulebook.id} shares {mismatch.key}: {mismatch.difference}.{_more(mismatch.rows)}"
                )
        return found

    def _mismatch(self, shared: SharedRows, candidate: Candidate) -> Mismatch | None:
        rows = as_the_owners(rows_of(candidate, NODE_DAYS, list(shared.nodes), shared.first), shared.nodes)
        target = Target(LEVELS.name, shareable(LEVELS), shared.scope(shared.nodes))
        return first_mismatch(Store(self._connection, shared.run), target, rows[rows["date"] <= str(shared.last)])


def describe_break(found: hash_chain.Break) -> str:
    if found.part == hash_chain.LINK:
        return f"The chain is broken at run {found.run}: its entry was edited, or the one before it was removed."
    return f"Run {found.run} does not match the chain in its {found.part}: rows were edited, added or deleted."


def describe_accepted(found: hash_chain.Break) -> str:
    if found.part == hash_chain.LOST_HEAD:
        return f"The store was restored from a backup, and has lost the head {found.found} that a close names."
    if found.part == hash_chain.VIEW:
        return f"Somebody had edited {found.found}, which has been made again."
    return f"Run {found.run} was edited in its {found.part}."


def _lost_heads(store: Store, heads: Mapping[str, str], now: hash_chain.Breaks) -> list[str]:
    lost = {found.found for found in now.open if found.part == hash_chain.LOST_HEAD}
    if lost and store.run is not None:
        # A restore that was recorded later does not bear on an earlier time.
        return _lost_heads(Store(store.connection), heads, hash_chain.breaks(store.connection, heads=lost))
    return [
        f"{file} names a head that the chain does not have: the ledger was restored, cut off or rewritten since."
        for file, head in heads.items()
        if head in lost
    ]


def _was_edited_since(run: int, accepted: Mapping[hash_chain.Break, int]) -> bool:
    """Return whether a later run has accepted an edit of rows from which a run's publications would be recalculated."""
    return any(accepted_in > run and found.part in _REPLAYED_PARTS for found, accepted_in in accepted.items())


def _lost_before_links(store: Store, name: str) -> list[str]:
    """Return a message if the store has lost the publication before one of a rulebook's links.

    Without that publication, no later day can be explained either.
    """
    try:
        for link in store.publications[name].description["links"]:
            store.before_link(name, link)
    except StoreError as error:
        return [str(error)]
    return []


def is_beyond_repair_before_link(store: Store, name: str, breaks: hash_chain.Breaks) -> bool:
    """Return whether an edit has damaged rows before a rulebook's link so that only a full recalculation repairs them.

    The rulebook's own levels are repaired from their records, so the records must be sound. Levels shared from another
    rulebook stay as they were at the link.
    """
    if _lost_before_links(store, name):
        return True
    if not any(found.is_of_levels for found in (*breaks.open, *breaks.accepted)):
        return False
    if any(found.part in _REPLAYED_PARTS for found in breaks.open):
        return False
    replays = _Replays(store)
    for link in store.publications[name].description["links"]:
        with suppress(IndexPipelineError):
            publication = store.before_link(name, link)
            if not changed_software(publication) and not _was_edited_since(link["run"], breaks.accepted):
                candidate = replays.of(publication)
                if replays.shared_problems(publication, candidate) or any(
                    _record_problems(store, publication, candidate)
                ):
                    return True
    return False


def verify(store: Store, heads: Mapping[str, str]) -> Verification:
    """Check the store against its hash chain, and its levels and records against a recalculation.

    `heads` has the hash that each close has sent out, by the path of its file.
    """
    breaks = hash_chain.breaks(store.connection, store.run, heads.values())
    broken = [found for found in breaks.open if found.part != hash_chain.LOST_HEAD]
    problems = [*map(describe_break, broken), *_lost_heads(store, heads, breaks)]
    remarks = [f"{describe_accepted(found)} Run {run} has recorded that." for found, run in breaks.accepted.items()]
    confirmed = []
    try:
        if store.run is None:
            problems += [f"Somebody has edited {name}." for name in views.edited(store.connection, store.outlines)]
        replays = _Replays(store)
        for name, publication in sorted(store.publications.items(), key=lambda item: item[1].run):
            differences, is_excused = _recalculate(store, name, breaks, replays)
            if is_excused:
                remarks.append(f"{name} cannot be recalculated from the edited rows. Only the chain vouches for it.")
            if differences and not broken:
                differences += [f"  Since its run, {text}." for text in changed_software(publication)]
            problems += differences
            confirmed += [] if differences or is_excused else [name]
    except StoreError as error:
        problems.append(str(error))
    return Verification(problems, confirmed, remarks)


def _recalculate(store: Store, name: str, breaks: hash_chain.Breaks, replays: _Replays) -> tuple[list[str], bool]:
    """Return how a rulebook's rows differ from their recalculation, and whether a recorded edit excuses any that do."""
    if lost := _lost_before_links(store, name):
        return lost, False
    levels, latest = hash_chain.levels_part(name), store.publications[name]
    edited = [found.run for found in breaks.open if found.part == levels]
    repaired_in = max((run for found, run in breaks.accepted.items() if found.part == levels), default=0)
    # The days before a link rest on the inputs of the run before it. An edited row that has since been replaced
    # shows only as of its own run.
    before_links = [link["run"] for link in latest.description["links"]]
    is_excused = False
    for run in (store.run, *before_links, *edited[:_MOST_EARLIER_RUNS]):
        then = replays.as_of(run)
        is_before_link = run in before_links and not edited
        try:
            publication = then.publications.get(name)
            # A link may be there because other software gave other levels. Then only the chain can vouch for them.
            if publication is None or (is_before_link and changed_software(publication)):
                continue
            candidate = replays.of(publication)
        except Exception as error:
            # Edited rows have passed no check, so they can cause any error.
            if is_interruption(error) or not (isinstance(error, IndexPipelineError) or breaks.open or breaks.accepted):
                raise
            found = [f"{name} cannot be recalculated: {error}"]
        else:
            # As of a run before their repair, levels still show the edit. They were repaired from the records.
            is_repaired = is_before_link and publication.run < repaired_in
            tolerance = 0 if edited else NOISE
            found = [] if is_repaired else list(_level_problems(then, candidate, tolerance, run == store.run))
            found = found or replays.shared_problems(publication, candidate)
            found = found or list(_record_problems(replays.as_of(None), publication, candidate))
        if found and (edited or not _was_edited_since(min(run or latest.run, latest.run), breaks.accepted)):
            return found, False
        is_excused |= bool(found)
    return [], is_excused


def _level_problems(store: Store, candidate: Candidate, tolerance: float, is_asked_for: bool) -> Iterator[str]:
    """Yield the first difference of each published index, and that of the other nodes together."""
    published = candidate.rulebook.published
    others = [name for name in candidate.description["nodes"] if name not in published]
    when = "" if is_asked_for else f" as of run {store.run}"
    for nodes in [*([name] for name in published), others]:
        if found := level_mismatch(store, candidate, nodes, candidate.first_new_day, None, tolerance):
            yield f"{found.key}{when}: {found.difference}.{_more(found.rows)}"


def _record_problems(now: Store, publication: Publication, candidate: Candidate) -> Iterator[str]:
    """Compare the stored records that are still those of a publication with its replay."""
    name, latest = candidate.rulebook.id, now.publications[candidate.rulebook.id]
    through = None
    if publication.run != latest.run:
        rewritten = max(stored_before(now, publication), date.min + timedelta(1))
        through = min(publication.last_day, rewritten - timedelta(1))
    for table in RECORD_TABLES:
        rows = rows_to_store(candidate, table)
        rows = rows[rows["date"] <= pd.Timestamp(through)] if through else rows
        if found := first_mismatch(now, rulebook_target(table, name, candidate.first_new_day, through), rows):
            yield f"{table.name} of {name}, {found.key}: {found.difference}.{_more(found.rows)}"


def _more(rows: int) -> str:
    return f" {rows - 1:,} more rows differ." if rows > 1 else ""
