"""Whether a candidate may be published, given what the ledger holds."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.common.arrays import as_days
from index_pipeline.common.errors import DataError, RulebookError
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.causes import causes
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.restatements import (
    ChangedLevels,
    Levels,
    changes,
    first_corrected_days,
    new_base_date,
    reads_alike,
    summarise,
)
from index_pipeline.ledger.sync import LEVELS, Difference
from index_pipeline.ledger.verify import describe_break
from index_pipeline.marketdata.frames import from_day
from index_pipeline.marketdata.series import Series
from index_pipeline.records.rows import rows_of
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.reports.in_memory import InMemoryRecords
from index_pipeline.reports.reconcile import reconcile
from index_pipeline.review.checks import OFFICIAL, Check

_NO_CAUSE = "no input, setting, code or library differs; the processor may have changed"


class Verdict(NamedTuple):
    changes: Sequence[ChangedLevels] = ()
    # Entries of the chain that this rulebook's stored levels no longer match.
    edits: Sequence[hash_chain.Break] = ()
    # What only a restatement may do, one sentence each.
    to_approve: Sequence[str] = ()


def verdict_on(
    store: Store,
    candidate: Candidate,
    differences: Sequence[Difference] | None,
    breaks: Callable[[], Sequence[hash_chain.Break]],
    rescaled: pd.DataFrame | None,
) -> Verdict:
    """Return what a candidate would change of its published levels, and which of that needs a correction.

    The days before a link are not compared, unless they are given as `rescaled`. `differences` are the rows in which it
    differs from the store, if they are known. `breaks` is called only if stored levels would be replaced.
    """
    rulebook, description = candidate.rulebook, candidate.description
    for node in description["nodes"]:
        if (name := store.rulebook_of.get(node, rulebook.id)) != rulebook.id:
            raise RulebookError(f"The store has levels of {node} from {name}. Give that node another id.")
    last = store.publications.get(rulebook.id)
    if last is None:
        if not store.has_levels(rulebook.id):
            return Verdict()
        edits = [found for found in breaks() if found.part == hash_chain.levels_part(rulebook.id)]
        lost = f"The store has levels of {rulebook.id}, but no record of their publication."
        return Verdict((), edits, [lost, *map(describe_break, edits)])
    levels = [item for item in differences or () if item.target.table is LEVELS]
    if (
        rescaled is None
        and differences is not None
        and all(item.only_adds_after(last.last_day) for item in levels)
        and reads_alike(last.description, description, last.last_day)
    ):
        return Verdict()
    rows = store.level_frame(last.description["published"]), rows_of(candidate, NODE_DAYS, rulebook.published)
    old, new = (from_day(frame, candidate.first_new_day) for frame in rows)
    if rescaled is not None:
        old, new = rows[0], NODE_DAYS.concat([rescaled, new])
    found = changes(Levels(last.description, last.last_day, old), Levels(description, candidate.last_day, new))
    to_approve = [summarise(change, description, date.today()) for change in found if len(change.corrected)]
    if base := new_base_date(last.description, description, candidate.last_day):
        to_approve.append(f"{rulebook.id}: the base date {base} is new. On that day, every level will be rescaled.")
    since = min((item.since for item in levels), default=None)
    edits = []
    if since is not None and (since <= last.last_day or store.has_levels(rulebook.id, since)):
        edits = [item for item in breaks() if item.part == hash_chain.levels_part(rulebook.id)]
    return Verdict(found, edits, to_approve + [describe_break(item) for item in edits])


def refusal(store: Store, candidate: Candidate, verdict: Verdict) -> str:
    """Return the message that refuses a candidate: what would change, why, and what the user can do."""
    name = candidate.rulebook.id
    lines = [f"{name} published nothing, because this run would change published levels.", *verdict.to_approve]
    if last := store.publications.get(name):
        found = causes(store, candidate, last, [*first_corrected_days(verdict.changes), last.last_day][0])
        if found or not verdict.edits:
            lines += ["Changed since its last run:", *(f"  {cause}" for cause in found or [_NO_CAUSE])]
    if verdict.edits:
        lines.append("The store has been edited: `index-pipeline verify` says where. Restore it from a backup,")
        lines.append('or put the recalculated levels in place with `index-pipeline run --restate "the reason"`.')
    else:
        lines.append("Undo that, or give `index-pipeline run` one of these. With --dry-run it shows the outcome first.")
        lines.append('  --restate "the reason"          replaces the published levels')
        lines.append(
            '  --carry-on "the reason"         leaves them, and goes on from the last with the recalculated returns'
        )
        lines.append('  --correct-forward "the reason"  leaves them, and makes the next level the recalculated one')
    return "\n  ".join(lines)


def against_official_levels(candidate: Candidate, tolerance: float) -> list[Check]:
    """Compare a candidate's returns with the administrator's. There is no check unless the inputs have those."""
    official = candidate.aligned.data.tables["official_levels"]
    given = [name for name in candidate.description["published"] if (official["index"] == name).any()]
    records, problems = InMemoryRecords([candidate]), []
    for name in given:
        rows = official[official["index"] == name].sort_values("date")
        try:
            found = reconcile(records, name, Series(as_days(rows["date"]), rows["level"].to_numpy()), tolerance)
        except DataError as error:
            problems.append(str(error))
        else:
            problems += [] if found.passed else [" ".join([found.verdict, *(cause.text for cause in found.causes)])]
    return [Check(candidate.rulebook.id, OFFICIAL, problems)] if given else []
