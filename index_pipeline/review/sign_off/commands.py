"""What `confirm`, `decide`, `approve` and `reject` do. Each holds the home's lock, and returns lines for the user."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from index_pipeline.common.accounts import Account, current_account
from index_pipeline.common.clock import time_text, utc_now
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
from index_pipeline.review.decisions import faulty_decisions
from index_pipeline.review.sign_off.decisions import Maker, agreed_decisions, proposal_of
from index_pipeline.review.strays import unloaded_in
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
            agreed = {decision.to_json() for decision in agreed_decisions(store).values()}
        maker = Maker(str(current_account()), utc_now(), COMMAND_LINE)
        wanted = [proposal_of(number, DECISION, decision, maker) for decision in recording.decisions]
        keys, contents = {one.subject for one in wanted}, {one.content for one in wanted}
        earlier = [one for one in earlier if one.kind == DECISION and one.subject in keys]
        if settings.four_eyes:
            earlier = [one for one in earlier if one.state == "waiting"]
        still_wanted = contents - agreed if settings.four_eyes else contents & agreed
        repeated = [one for one in earlier if one.content in still_wanted]
        overtaken = [one._replace(state="lapsed") for one in earlier if one not in repeated]
        known = agreed | {one.content for one in repeated}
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


def _chosen(home: Home, numbers: Collection[int] | None, *, with_approved: bool = False) -> list[list[Proposal]]:
    """Return the waiting proposals with these numbers, grouped by number.

    None stands for all numbers. `with_approved` adds the corrections that are approved and not yet applied.
    """
    with open_store(home, may_be_empty=True) as store:
        proposals = store.open_proposals
    waiting = [one for one in proposals if one.state == "waiting" or (with_approved and one.is_correction)]
    groups = {group[0].number: group for group in by_number(waiting)}
    for number in (number for number in numbers or () if number not in groups):
        if any(proposal.number == number for proposal in proposals):
            raise IndexPipelineError(f"Number {number} is approved already, and takes effect with the next run.")
        if groups:
            raise IndexPipelineError(f"Number {number} does not wait for approval. These do: {listed(groups)}.")
    if not groups:
        raise IndexPipelineError(f"Nothing waits for approval in {home.root}.")
    return [group for number, group in groups.items() if numbers is None or number in numbers]


def _has_no_known_maker(proposal: Proposal, account: Account) -> bool:
    """Return whether a proposal's maker is unknown, so that the approver could have made it.

    A file that belongs to an account which the approver only acts as does not show its maker.
    """
    is_shared_file = proposal.is_in_a_file and proposal.made_by == account.acting != account.login
    return not proposal.made_by or is_shared_file


def _enter_in_the_file(home: Home, options: ReadOptions, group: Sequence[Proposal]) -> None:
    """Check approved decisions of the command line again, and write them where runs read them."""
    folder = home.root / group[0].folder if group[0].folder else None
    decisions = [Decision.from_json(proposal.content) for proposal in group]
    data = read_source(home, folder, options)
    checked_recording(home, folder, data, load_catalogue(home.rulebooks), decisions).write()


def _refuse_faulty(home: Home, options: ReadOptions, group: Sequence[Proposal]) -> None:
    """Raise if a decision that was proposed in a file could have no effect, or if the file has changed since.

    An approval is final, so either would stop the indices until two accounts had undone it.
    """
    data, catalogue = read_source(home, last_folder(home, None), options), load_catalogue(home.rulebooks)
    in_files = {decision.key: decision.to_json() for decision in data.decisions}
    if any(in_files.get(one.subject) != (one.content if one.kind == DECISION else None) for one in group):
        raise IndexPipelineError(
            f"Number {group[0].number} was not approved, because the files have changed since it was found. "
            "Run again, so that what they say now gets a number."
        )
    faults = faulty_decisions(data, list(catalogue.rulebooks.values()), unloaded_in(home, catalogue, data))
    contents = {proposal.content for proposal in group if proposal.kind == DECISION}
    if problems := [text for decision, text in faults.items() if decision.to_json() in contents]:
        raise IndexPipelineError("\n".join([*problems, f"Number {group[0].number} was not approved."]))


def _signed(home: Home, options: ReadOptions, group: Sequence[Proposal], account: Account) -> list[Proposal]:
    """Check a group of proposals, and return them as approved by `account`.

    Decisions from the command line are also written to the decisions file.
    """
    if group[0].is_in_a_file:
        _refuse_faulty(home, options, group)
    elif group[0].kind == DECISION:
        _enter_in_the_file(home, options, group)
    return [proposal._replace(state="ready", checked_by=str(account), checked_at=utc_now()) for proposal in group]


def approve(home: Home, settings: Settings, options: ReadOptions, numbers: Collection[int] | None) -> Iterator[str]:
    """Approve some waiting proposals in the name of the current account. None stands for all that others have made."""
    account = current_account()
    with _locked(home, settings):
        groups, own = _chosen(home, numbers), []
        for group in groups:
            first = group[0]
            if settings.four_eyes and _has_no_known_maker(first, account):
                now = time_text(utc_now(), settings.schedule.timezone)
                remark = f"Its maker is not known. {account} vouched for it at {now}, and stands in for the maker."
                signed = [proposal._replace(made_by=str(account), remark=remark) for proposal in group]
                ending = "Nobody is known to have made it, so it now stands in your name. Another account must approve."
            elif settings.four_eyes and account.may_be(Account.parse(first.made_by)):
                own.append(first)
                continue
            else:
                signed = _signed(home, options, group, account)
                ending = f"Approved by {account}. It takes effect with the next run or close."
            _commit(home, settings, signed)
            yield "\n  ".join([f"Number {first.number}, made by {first.maker}:", *(one.text for one in group), ending])
    if own:
        made = listed(f"number {proposal.number} was made by {proposal.made_by}" for proposal in own)
        text = f"You are {account}, and {made}. Another account must approve that."
        if numbers or len(own) == len(groups):
            raise IndexPipelineError(text)
        yield text


def reject(home: Home, settings: Settings, number: int, reason: str) -> list[str]:
    """Reject a waiting proposal, or an approved correction that is not yet applied.

    Any account may, even the maker's.
    """
    if not reason.strip():
        raise IndexPipelineError("A rejection needs its --reason.")
    with _locked(home, settings):
        (group,) = _chosen(home, [number], with_approved=True)
        if group[0].is_in_a_file:
            raise IndexPipelineError(
                f"Number {number} is a change in {group[0].made_in}, which the next run would find again. "
                "Undo it there, and it lapses with that run."
            )
        account, now = str(current_account()), utc_now()
        ended = [one._replace(state="rejected", checked_by=account, checked_at=now, remark=reason) for one in group]
        _commit(home, settings, ended)
    return [*texts_of(group), f"Rejected by {account}."]
