"""What `confirm`, `decide`, `approve` and `reject` do. Each holds the home's lock, and returns lines for the user."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from index_pipeline.common.accounts import Account, current_account
from index_pipeline.common.clock import utc_now
from index_pipeline.common.errors import IndexPipelineError, listed
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.source import read_source
from index_pipeline.ledger.commit import Entry, Origin, commit
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.holds import folder_name
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.opening import open_store, upgrade
from index_pipeline.ledger.proposals import COMMAND_LINE, DECISION, Proposal, by_number, next_number, texts_of
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.review.decided import checked_recording, last_folder
from index_pipeline.review.sign_off.decisions import Maker, decisions_in_force, proposal_of
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue

MakeDecisions = Callable[[MarketData, Catalogue], list[Decision]]


@contextmanager
def _locked(home: Home, settings: Settings) -> Iterator[None]:
    upgrade(home, settings.store.holder_wait_seconds)
    with writer_lock(home, settings.store.run_wait_seconds), storage_faults(home.root):
        yield


def _commit(home: Home, settings: Settings, proposals: Sequence[Proposal], folder: Path | None = None) -> None:
    """Add proposals to the ledger. The entry names the home's usual data folder, or `folder` in a new home."""
    with open_store(home, may_be_empty=True) as store:
        source = str(folder or "") if store.last_source is None else store.last_source
    if proposals:
        entry = Entry(Origin(started_by=COMMAND_LINE), source, proposals=proposals)
        commit(home, entry, settings.store.holder_wait_seconds)


def propose_decisions(
    home: Home, settings: Settings, given: Path | None, options: ReadOptions, make: MakeDecisions
) -> list[str]:
    """Check and record the decisions that `make` returns. With `four_eyes`, they enter no file until approved."""
    with _locked(home, settings):
        folder, catalogue = last_folder(home, given), load_catalogue(home.rulebooks)
        data = read_source(home, folder, options)
        recording = checked_recording(home, folder, data, catalogue, make(data, catalogue))
        with open_store(home, may_be_empty=True) as store:
            number, earlier = next_number(store.connection), store.open_proposals
            in_force = {decision.to_json() for decision in decisions_in_force(store).values()}
        maker = Maker(str(current_account()), utc_now(), COMMAND_LINE)
        wanted = [proposal_of(number, DECISION, decision, maker) for decision in recording.decisions]
        keys, contents = {one.subject for one in wanted}, {one.content for one in wanted}
        earlier = [one for one in earlier if one.kind == DECISION and one.subject in keys]
        repeated = [one for one in earlier if one.content in contents and (settings.four_eyes or one.state == "ready")]
        overtaken = [one._replace(state="lapsed") for one in earlier if one.state == "waiting" and one not in repeated]
        known = in_force | {one.content for one in repeated}
        new = [one._replace(folder=folder_name(home, folder)) for one in wanted if one.content not in known]
        if not settings.four_eyes:
            new = [one._replace(state="ready") for one in new]
        waiting = sorted({one.number for one in (*repeated, *new) if one.state == "waiting"})
        if not waiting:
            recording.write()
        _commit(home, settings, [*overtaken, *new], folder)
    lines = [str(decision) for decision in recording.decisions]
    if not waiting:
        return [*lines, f"Recorded in {recording.path}. It takes effect with the next run or close."]
    command = f"index-pipeline approve {' '.join(map(str, waiting))}"
    return [*lines, f"It waits for approval, and has no effect until another account has run `{command}`."]


def _chosen(home: Home, numbers: Collection[int] | None) -> list[list[Proposal]]:
    """Return the waiting proposals with these numbers, or all for None."""
    with open_store(home, may_be_empty=True) as store:
        groups = {group[0].number: group for group in by_number(store.open_proposals)}
    if not groups:
        raise IndexPipelineError(f"Nothing waits for approval in {home.root}.")
    for number in numbers or ():
        if number not in groups:
            raise IndexPipelineError(f"Number {number} does not wait for approval. These do: {listed(groups)}.")
    return [group for number, group in groups.items() if numbers is None or number in numbers]


def _has_no_known_maker(proposal: Proposal, account: Account) -> bool:
    """Return whether anybody, this account's user too, may have made a proposal without leaving a name."""
    is_shared_file = proposal.is_in_a_file and proposal.made_by == account.acting != account.login
    return not proposal.made_by or is_shared_file


def _enter_in_the_file(home: Home, options: ReadOptions, group: Sequence[Proposal]) -> None:
    """Check approved decisions of the command line again, and write them where runs read them."""
    folder = home.root / group[0].folder if group[0].folder else None
    decisions = [Decision.from_json(proposal.content) for proposal in group]
    data = read_source(home, folder, options)
    checked_recording(home, folder, data, load_catalogue(home.rulebooks), decisions).write()


def approve(home: Home, settings: Settings, options: ReadOptions, numbers: Collection[int] | None) -> Iterator[str]:
    """Approve some waiting proposals in the name of the current account. None stands for all that others have made."""
    account = current_account()
    with _locked(home, settings):
        groups, own = _chosen(home, numbers), []
        for group in groups:
            first = group[0]
            if _has_no_known_maker(first, account):
                signed = [proposal._replace(made_by=str(account)) for proposal in group]
                ending = "Nobody is known to have made it, so it now stands in your name. Another account must approve."
            elif account.may_be(Account.parse(first.made_by)):
                own.append(first)
                continue
            else:
                if (first.kind, first.made_in) == (DECISION, COMMAND_LINE):
                    _enter_in_the_file(home, options, group)
                signed = [one._replace(state="ready", checked_by=str(account), checked_at=utc_now()) for one in group]
                ending = f"Approved by {account}. It takes effect with the next run or close."
            _commit(home, settings, signed)
            yield "\n  ".join([f"Number {first.number}, made by {first.maker}:", *texts_of(group), ending])
    if own:
        made = listed(f"number {proposal.number} was made by {proposal.made_by}" for proposal in own)
        raise IndexPipelineError(f"You are {account}, and {made}. Another account must approve that.")


def reject(home: Home, settings: Settings, number: int, reason: str) -> list[str]:
    """End a waiting proposal without effect. Any account may, its maker's too."""
    if not reason.strip():
        raise IndexPipelineError("A rejection needs its --reason.")
    with _locked(home, settings):
        (group,) = _chosen(home, [number])
        if group[0].is_in_a_file:
            raise IndexPipelineError(
                f"Number {number} is a change in {group[0].made_in}, which the next run would find again. "
                "Undo it there, and it lapses with that run."
            )
        account, now = str(current_account()), utc_now()
        ended = [one._replace(state="rejected", checked_by=account, checked_at=now, remark=reason) for one in group]
        _commit(home, settings, ended)
    return [*texts_of(group), f"Rejected by {account}."]
