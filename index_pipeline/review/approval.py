"""Whether a candidate may be published, given what the ledger holds."""

import shlex
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.common.arrays import as_days
from index_pipeline.common.errors import DataError, RulebookError
from index_pipeline.home.paths import Home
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
from index_pipeline.review.holds import Whereabouts

_NO_CAUSE = "no input, setting, code or library differs; the processor may have changed"
_CORRECTIONS = {
    "restate": "replace the published levels",
    "carry-on": "leave them, and go on from the last with the recalculated returns",
    "correct-forward": "leave them, and make the next level the recalculated one",
}


class Verdict(NamedTuple):
    changes: Sequence[ChangedLevels] = ()
    # Entries of the chain that this rulebook's stored levels no longer match.
    edits: Sequence[hash_chain.Break] = ()
    # What only a restatement may do, one sentence each.
    to_approve: Sequence[str] = ()


def edits_of(rulebook: str, breaks: Sequence[hash_chain.Break]) -> list[hash_chain.Break]:
    return [found for found in breaks if found.part == hash_chain.levels_part(rulebook)]


def verdict_on(
    store: Store,
    candidate: Candidate,
    differences: Sequence[Difference] | None,
    breaks: Callable[[], Sequence[hash_chain.Break]],
    before_link: pd.DataFrame | None,
    *,
    restates: bool = False,
) -> Verdict:
    """Return what a candidate would change of its published levels, and which of that needs a correction.

    The days before a link are not compared, unless they are given as `before_link`. `differences` are the rows in
    which it differs from the store, if they are known. `breaks` is slow, so it is called only if the comparison does
    not vouch for all stored levels, or if the run `restates`.
    """
    rulebook, description = candidate.rulebook, candidate.description
    for node in description["nodes"]:
        if (name := store.rulebook_of.get(node, rulebook.id)) != rulebook.id:
            raise RulebookError(f"The store has levels of {node} from {name}. Give that node another id.")
    last = store.publications.get(rulebook.id)
    if last is None:
        if not store.has_levels(rulebook.id):
            return Verdict()
        edits = edits_of(rulebook.id, breaks())
        lost = f"The store has levels of {rulebook.id}, but no record of their publication."
        return Verdict((), edits, [lost, *map(describe_break, edits)])
    levels = [item for item in differences or () if item.target.table is LEVELS]
    replaces = not all(item.only_adds_after(last.last_day) for item in levels)
    edits = edits_of(rulebook.id, breaks()) if replaces or restates or candidate.links else []
    if (
        not edits
        and before_link is None
        and differences is not None
        and not replaces
        and reads_alike(last.description, description, last.last_day)
    ):
        return Verdict()
    rows = store.level_frame(last.description["published"]), rows_of(candidate, NODE_DAYS, rulebook.published)
    old, new = (from_day(frame, candidate.first_new_day) for frame in rows)
    if before_link is not None:
        old, new = rows[0], NODE_DAYS.concat([before_link, new])
    found = changes(Levels(last.description, last.last_day, old), Levels(description, candidate.last_day, new))
    to_approve = [summarise(change, description, date.today()) for change in found if len(change.corrected)]
    if base := new_base_date(last.description, description, candidate.last_day):
        to_approve.append(f"{rulebook.id}: the base date {base} is new. On that day, every level will be rescaled.")
    return Verdict(found, edits, to_approve + [describe_break(item) for item in edits])


def refusal(store: Store, candidate: Candidate, verdict: Verdict, where: Whereabouts, *, may_link: bool) -> str:
    """Return the message that refuses a candidate: what would change, why, and what the user can do."""
    name = candidate.rulebook.id
    lines = [f"{name} published nothing, because this run would change published levels.", *verdict.to_approve]
    if last := store.publications.get(name):
        found = causes(store, candidate, last, [*first_corrected_days(verdict.changes), last.last_day][0])
        if found or not verdict.edits:
            lines += ["Changed since its last run:", *(f"  {cause}" for cause in found or [_NO_CAUSE])]
    if verdict.edits:
        lines.append("The store has been edited: `index-pipeline verify` says where. Restore it from a backup,")
        lines.append(f"or put the recalculated levels in place: {run_with(name, 'restate', where)}.")
    else:
        lines.append("Undo that, or choose a correction. With --dry-run it shows the outcome first.")
        lines += [
            f"  To {effect}: {run_with(name, kind, where)}"
            for kind, effect in _CORRECTIONS.items()
            if may_link or kind == "restate"
        ]
    return "\n  ".join(lines)


def refusal_to_withdraw(name: str, verdict: Verdict, where: Whereabouts) -> str:
    lines = [f"{name} published nothing, because this run would withdraw published levels.", *verdict.to_approve]
    return "\n  ".join([*lines, f"Undo that, or name the index: {run_with(name, 'restate', where)}."])


def run_with(index: str, correction: str, where: Whereabouts) -> str:
    """Return the command that applies a correction to one index, for use in a message.

    It has --data only if the data folder is not the default.
    """
    folder = where.home / where.folder
    data = "" if folder in (where.home, Home(where.home).inbox) else f" --data {shlex.quote(str(folder))}"
    return f'`index-pipeline run --index {index} --{correction} "the reason"{data}`'


def against_official_levels(candidate: Candidate, tolerance: float) -> list[Check]:
    """Compare a candidate's returns with the administrator's.

    No check is returned if the inputs have no official levels for it.
    """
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
