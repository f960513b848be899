"""Which of the decisions in the files take effect.

Each difference between the files and the ledger is a proposal, whether a command or an editor made it. With
`four_eyes`, the ledger keeps what it had until that proposal is approved.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import NamedTuple

from index_pipeline.common.accounts import account_name, current_account
from index_pipeline.common.arrays import as_date
from index_pipeline.common.clock import utc_now
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.batches import DOWNLOADED, IMPORTED
from index_pipeline.ingest.reading.folder import read_parts
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.source import decision_rows
from index_pipeline.ledger.proposals import COMMAND_LINE, DECISION, WITHDRAWAL, Proposal, next_number
from index_pipeline.ledger.reader import Store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision, decisions_of, table_of
from index_pipeline.marketdata.tables import DECISIONS
from index_pipeline.review.decided import DECIDED


class Maker(NamedTuple):
    account: str
    at: datetime
    place: str


class SignedOff(NamedTuple):
    # With the decisions that take effect, and no others.
    data: MarketData
    # The proposals that are new, or whose state has changed.
    proposals: list[Proposal]


def _in_force(store: Store) -> dict[str, Decision]:
    """Return the ledger's decisions by their keys. A row that an edit of the store has spoilt is no decision."""
    rows = DECISIONS.frame(store.input_table("decisions"))
    decisions = decisions_of(rows.dropna(subset=rows.columns.drop(["value", "until"]).tolist()))
    return {decision.key: decision for decision in decisions if not decision.mistake()}


def _apply(proposal: Proposal, decisions: dict[str, Decision]) -> Proposal:
    """Add a proposal's decision to `decisions`, or remove the one that it withdraws. Return the proposal as applied."""
    if proposal.kind == DECISION:
        decisions[proposal.subject] = Decision.from_json(proposal.content)
    else:
        decisions.pop(proposal.subject, None)
    return proposal._replace(state="applied")


def _ready(store: Store) -> list[Proposal]:
    """Return the decisions that take effect with the next run, in the order in which they were agreed."""
    ready = (one for one in store.open_proposals if one.state == "ready" and not one.is_correction)
    return sorted(ready, key=lambda proposal: proposal.checked_at or proposal.made_at)


def agreed_decisions(store: Store) -> dict[str, Decision]:
    """Return the decisions in force, by their keys, as they will be once those that are ready have taken effect."""
    decisions = _in_force(store)
    for proposal in _ready(store):
        _apply(proposal, decisions)
    return decisions


def proposal_of(number: int, kind: str, decision: Decision, maker: Maker) -> Proposal:
    """Return a new, waiting proposal to make a decision, or to withdraw it."""
    text = str(decision) if kind == DECISION else f"Withdraw this decision: {decision}"
    return Proposal(
        number, decision.key, kind, decision.to_json(), as_date(decision.date), text, decision.reason, *maker, "waiting"
    )


class FileOwners:
    """Tells who put a decision into a file, as far as the file shows it. It reads the files when it is first asked."""

    def __init__(self, home: Home, folder: Path | None, options: ReadOptions, *, is_unattended: bool) -> None:
        self._service = current_account().acting if is_unattended else None
        self._home = home
        self._folder = folder
        self._options = options
        self._unknown = Maker("", utc_now(), "the files")

    def _files(self) -> Iterator[tuple[Decision, Path]]:
        for part in read_parts(self._folder, self._options, []) if self._folder else ():
            if part.table is DECISIONS and self._folder:
                for decision, line in zip(decisions_of(part.frame), part.lines, strict=True):
                    yield decision, self._folder / part.sheet.file_of(line)
        for part in decision_rows(self._home.decisions):
            yield from ((decision, self._home.decisions) for decision in decisions_of(part.frame))

    def _maker_of(self, path: Path) -> Maker:
        # A member of an archive belongs to the archive's owner.
        path = next((own for own in (path, *path.parents) if own.is_file()), self._folder or self._home.root)
        status = path.stat()
        owner, changed = account_name(status.st_uid), datetime.fromtimestamp(status.st_mtime, UTC).replace(tzinfo=None)
        # Our own commands rewrite these files whole, so their owner says nothing about one row.
        is_ours = path == self._home.decisions or path.parent.name in (IMPORTED, DOWNLOADED, DECIDED)
        if is_ours or owner == self._service:
            return Maker("", changed, f"the file {path}, which belongs to {owner}")
        return Maker(owner, changed, f"the file {path}")

    @cached_property
    def _makers(self) -> dict[str, Maker]:
        return {decision.key: self._maker_of(path) for decision, path in self._files()}

    def maker(self, kind: str, decision: Decision) -> Maker:
        """Return who made a decision and when, judging by its file's owner and time of change.

        The maker of a withdrawal is unknown, because no file shows who has deleted a row.
        """
        return self._makers.get(decision.key, self._unknown) if kind == DECISION else self._unknown


def _differences(in_force: dict[str, Decision], in_files: dict[str, Decision]) -> Iterator[tuple[str, Decision]]:
    for key, decision in in_files.items():
        if key not in in_force or in_force[key].to_json() != decision.to_json():
            yield DECISION, decision
    yield from ((WITHDRAWAL, decision) for key, decision in in_force.items() if key not in in_files)


def _no_longer_in_the_files(proposals: Iterable[Proposal]) -> list[Proposal]:
    """Return, marked as lapsed, open proposals whose change is no longer in the files.

    A waiting proposal from the command line is left out, because it enters a file only when it is approved.
    """
    return [
        proposal._replace(state="lapsed")
        for proposal in proposals
        if (proposal.made_in, proposal.state) != (COMMAND_LINE, "waiting")
    ]


def sign_off_decisions(store: Store, data: MarketData, owners: FileOwners, *, four_eyes: bool) -> SignedOff:
    """Compare the decisions in the files with those in the ledger, and make a proposal of each difference.

    Return the data with only the decisions that take effect, and the proposals to record.
    """
    in_force = _in_force(store)
    # What two accounts have agreed stands, whatever has happened to the files since. Undoing it is a new proposal.
    agreed = _ready(store) if four_eyes else []
    changed = [_apply(proposal, in_force) for proposal in agreed]
    known = {(one.kind, one.content): one for one in store.open_proposals if not (one.is_correction or one in agreed)}
    numbers = defaultdict[Maker, int](count(next_number(store.connection)).__next__)
    differences = list(_differences(in_force, {decision.key: decision for decision in data.decisions}))
    for kind, decision in differences:
        proposal = earlier = known.pop((kind, decision.to_json()), None)
        if proposal is None:
            maker = owners.maker(kind, decision)
            proposal = proposal_of(numbers[maker], kind, decision, maker)
        if not four_eyes:
            changed.append(proposal._replace(state="applied"))
        elif earlier is None:
            changed.append(proposal)
    if four_eyes and differences:
        tables = data.tables | {"decisions": table_of(in_force.values())}
        remarks = [remark for remark in data.remarks if remark not in data.calendars.remarks]
        data = MarketData(tables, simulated=data.simulated, remarks=remarks)
    return SignedOff(data, [*changed, *_no_longer_in_the_files(known.values())])


def awaited_decisions(proposals: Sequence[Proposal]) -> dict[Decision, str]:
    """Return each decision that waits for approval and could change a level, with a message that says so.

    Confirmations are left out, because their day is held anyway until they are approved.
    """
    waiting = (one for one in proposals if one.state == "waiting" and not one.is_correction)
    decisions = ((Decision.from_json(proposal.content), proposal) for proposal in waiting)
    return {
        decision: f"It waits for the approval of number {proposal.number} ({proposal.text})."
        for decision, proposal in decisions
        if (proposal.kind, decision.action) != (DECISION, "confirm")
    }
