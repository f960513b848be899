"""The ledger's record of who made each decision and correction, and who approved it."""

import datetime as dt
import json
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import Literal, NamedTuple

from index_pipeline.ledger.database import Connection, insert, quoted, scalar

DECISION, WITHDRAWAL = "decision", "withdrawal"
COMMAND_LINE = "the command line"
_MOST_SHOWN = 25


class Proposal(NamedTuple):
    """A decision, the withdrawal of one, or a correction of one rulebook. Times are in UTC."""

    # What `approve` takes. All that one command or one file proposes has one number.
    number: int
    # A decision's key, or the id of the rulebook that is corrected.
    subject: str
    # DECISION, WITHDRAWAL, or the kind of correction.
    kind: str
    # JSON that says exactly what is proposed. An approval holds for nothing else.
    content: str
    # The first day that it concerns.
    date: dt.date | None
    text: str
    reason: str
    # An account. Empty if none is known, as for a run from the Dagster UI.
    made_by: str
    made_at: dt.datetime
    # COMMAND_LINE, a file, or Dagster.
    made_in: str
    # One that is "ready" takes effect with the next run. One that has "lapsed" was undone or overtaken before that.
    state: Literal["waiting", "ready", "applied", "rejected", "lapsed"]
    # For a decision from the command line: its data folder, as the holds name it.
    folder: str = ""
    # Who approved or rejected it, and when. The remark says why it was rejected, or who stands in for its maker.
    checked_by: str = ""
    checked_at: dt.datetime | None = None
    remark: str = ""

    @property
    def is_correction(self) -> bool:
        return self.kind not in (DECISION, WITHDRAWAL)

    @property
    def is_in_a_file(self) -> bool:
        """Whether the proposal was made by editing or adding a file, and not by a command."""
        return not self.is_correction and self.made_in != COMMAND_LINE

    @property
    def until(self) -> dt.date | None:
        """The last day that a correction concerns, or None if the proposal names none."""
        with suppress(ValueError, KeyError, TypeError):
            return dt.date.fromisoformat(json.loads(self.content)["until"])
        return None

    @property
    def maker(self) -> str:
        """Who made the proposal and where, in words for a message."""
        return f"{self.made_by or 'an unknown person'} in {self.made_in}"


def by_number(proposals: Sequence[Proposal], state: str | None = None) -> list[list[Proposal]]:
    """Group proposals, or those in one state, by their number. They must be in the order of their numbers."""
    chosen = (proposal for proposal in proposals if state in (None, proposal.state))
    return [list(group) for _, group in groupby(chosen, lambda proposal: proposal.number)]


def texts_of(group: Sequence[Proposal]) -> list[str]:
    """Return what the first few proposals of one number say, and how many more there are."""
    rest = [f"And {len(group) - _MOST_SHOWN:,} more: `index-pipeline audit` has all."] if group[_MOST_SHOWN:] else []
    return [*(proposal.text for proposal in group[:_MOST_SHOWN]), *rest]


def read_proposals(connection: Connection, where: str) -> list[Proposal]:
    """Return the proposals that match an SQL condition, as they stand now."""
    query = f"""SELECT {quoted(Proposal._fields)} FROM proposal_versions
        WHERE removed_in IS NULL AND ({where}) ORDER BY number, date, subject"""
    return [Proposal._make(row) for row in connection.execute(query).fetchall()]


def open_proposals(connection: Connection) -> list[Proposal]:
    """Return the proposals that wait or are ready. One that an edit of the store has made unreadable is neither."""
    is_readable = "json_valid(content) AND number IS NOT NULL AND made_at IS NOT NULL AND made_by IS NOT NULL"
    return read_proposals(connection, f"state IN ('waiting', 'ready') AND {is_readable}")


def next_number(connection: Connection) -> int:
    return int(scalar(connection, "SELECT coalesce(max(number), 0) + 1 FROM proposal_versions"))


def write_proposals(connection: Connection, run: int, proposals: Sequence[Proposal]) -> None:
    """Add new proposals, and new versions of earlier ones."""
    insert(connection, "proposal_versions", [(*proposal, run, None) for proposal in proposals])
    connection.execute(
        f"""UPDATE proposal_versions SET removed_in = {run:d} WHERE removed_in IS NULL AND added_in < {run:d}
        AND (number, subject) IN (SELECT (number, subject) FROM proposal_versions WHERE added_in = {run:d})"""
    )
