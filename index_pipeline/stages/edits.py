"""Edits of the ledger: finding them once in a run, and recording them when the run restates."""

from collections.abc import Sequence
from dataclasses import replace

from index_pipeline.common.errors import StoreError
from index_pipeline.home.sent import heads_sent
from index_pipeline.ledger import hash_chain, views
from index_pipeline.ledger.commit import Entry
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.ledger.verify import describe_accepted, is_beyond_repair_before_link
from index_pipeline.review.sign_off.corrections import THE_LEDGER, Effect, why_not_applied
from index_pipeline.rulebooks.identity import digest
from index_pipeline.stages.run import Run


def _breaks(run: Run) -> hash_chain.Breaks:
    def look() -> hash_chain.Breaks:
        with run.store() as store:
            return hash_chain.breaks(store.connection, heads=heads_sent(run.home).values())

    return run.kept.get("breaks", look)


def open_breaks(run: Run) -> Sequence[hash_chain.Break]:
    """Return where the ledger does not match its hash chain, or the hashes that closes have sent out.

    The chain is checked only once in a run.
    """
    return _breaks(run).open


def shares_edited_levels(run: Run, publication: Publication) -> bool:
    """Return whether a publication shares another rulebook's levels that were edited, and not repaired before it.

    A publication reads shared levels as they stood after its own run. So only a new publication sees them as they have
    been restated.
    """
    breaks = _breaks(run)
    edits = [*breaks.open, *(found for found, accepted_in in breaks.accepted.items() if accepted_in > publication.run)]
    owners = {hash_chain.levels_part(share["rulebook"]) for share in publication.description["shared"]}
    return any(found.part in owners for found in edits)


def is_beyond_repair(run: Run, name: str) -> bool:
    with run.store() as store:
        return is_beyond_repair_before_link(store, name, _breaks(run))


def _refuse_doubled_runs(store: Store) -> None:
    """Raise if an edit has left a run or a publication in the ledger twice.

    The view `levels` would show its levels twice.
    """
    for table, key in (("runs", "run"), ("publications", "run, rulebook")):
        query = f"SELECT run FROM {table} GROUP BY {key} HAVING count(*) > 1 ORDER BY 1"
        if doubled := store.connection.execute(query).fetchall():
            raise StoreError(
                f"An edit has left run {doubled[0][0]} twice in the table {table}, and a restatement cannot tell which "
                "row is true. Undo the edit, or restore the store from a backup."
            )


def _is_false_rulebook(run: Run, store: Store, name: str) -> bool:
    """Return whether a rulebook id in the stored levels only comes from an edit.

    That is so if no such rulebook is known, and all levels under the id belong to other rulebooks' nodes.
    """
    if name in store.publications or name in run.catalogue.rulebooks:
        return False
    query = """SELECT DISTINCT "index" FROM level_versions WHERE coalesce(rulebook, '') = ? AND removed_in IS NULL"""
    return all(index in store.rulebook_of for (index,) in store.connection.execute(query, [name]).fetchall())


def accept_edits(run: Run, source: str) -> None:
    """If the run restates, record the ledger's edits and any restore from a backup, and put the views right.

    Edited levels are left to each index's own restatement, which replaces them.
    """
    correction = run.request.correction or run.sign_off.approved(THE_LEDGER)
    if correction is None or correction.kind != "restate":
        return
    with run.store() as store:
        _refuse_doubled_runs(store)
        edited = {found.rulebook for found in open_breaks(run) if found.is_of_levels}
        false = sorted(name for name in edited if _is_false_rulebook(run, store, name))
        accepted = [found for found in open_breaks(run) if not found.is_of_levels or found.rulebook in false]
        accepted += [
            hash_chain.Break(0, hash_chain.VIEW, name) for name in views.edited(store.connection, store.outlines)
        ]
    proposals = run.sign_off.lapsed(THE_LEDGER)
    if accepted:
        effect = Effect(digest(accepted), None, None, " ".join(map(describe_accepted, accepted)))
        proposals = run.sign_off.proposals(THE_LEDGER, correction, effect)
        if proposals[-1].state != "applied":
            run.remarks.append(f"{effect.text} {why_not_applied(proposals[-1])}")
            accepted, false = [], []
    entry = Entry(run.request.origin, source, correction.reason, accepted_edits=accepted, false_rulebooks=false)
    run.commit(replace(entry, proposals=proposals))
    run.remarks += [f"{describe_accepted(found)} That is now recorded." for found in accepted]
