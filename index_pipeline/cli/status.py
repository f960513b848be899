"""The command `status`, and the morning page, which other commands write when they end."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from index_pipeline.calculation.description import briefly, status_with
from index_pipeline.cli.options import HomeOption, say, tell
from index_pipeline.common.clock import time_text
from index_pipeline.common.errors import IndexPipelineError, RulebookError, listed
from index_pipeline.common.output import as_table
from index_pipeline.home.paths import Home

if TYPE_CHECKING:
    from index_pipeline.home.settings import Settings
    from index_pipeline.ledger.reader import Store

_MOST_RECEIPTS = 10


def refresh_morning_page(home: Home) -> bool:
    """Write the morning page, and return whether that has worked.

    A failure is printed, and does not fail the command.
    """
    from index_pipeline.morning.page import write_morning_page

    try:
        write_morning_page(home)
    except IndexPipelineError as error:
        tell(str(error))
        return False
    return True


@contextmanager
def ending_with_the_morning_page(home: Home, *, says_where: bool = False) -> Iterator[None]:
    """Write the morning page when a command ends, even with an error. A failure's message then says where it is."""
    try:
        yield
    except IndexPipelineError as error:
        if home.work.is_dir() and refresh_morning_page(home):
            raise IndexPipelineError(
                f"{error}\nThe morning page shows how each index stands: {home.morning_page}"
            ) from None
        raise
    if refresh_morning_page(home) and says_where:
        say(f"Next, open the morning page in a browser. It leads to the factsheets: {home.morning_page}")


def waiting_lines(store: "Store", timezone: str) -> list[str]:
    """Describe the decisions and corrections that wait for approval."""
    from index_pipeline.ledger.proposals import by_number, texts_of

    lines = []
    for group in by_number(store.open_proposals, "waiting"):
        lines.append(f"Number {group[0].number}, made by {group[0].maker}, {time_text(group[0].made_at, timezone)}:")
        lines += [f"  {text}" for text in texts_of(group)]
    return lines


def _sign_off_lines(store: "Store", timezone: str) -> Iterator[str]:
    if lines := waiting_lines(store, timezone):
        yield "\nWaiting for `index-pipeline approve NUMBER` by another account:"
        yield from lines
    if ready := dict.fromkeys(proposal.number for proposal in store.open_proposals if proposal.state == "ready"):
        yield f"\nTaking effect with the next run or close: number {listed(ready)}."


def _delivery_lines(home: Home, store: "Store", settings: "Settings") -> Iterator[str]:
    from index_pipeline.close.outdated import days_to_revise
    from index_pipeline.delivery.outstanding import Outstanding

    outstanding, zone = Outstanding(home, store, settings), settings.schedule.timezone
    if settings.delivery and (days := days_to_revise(home, store)):
        yield f"\nA correction has changed the closes of {listed(days)}. The next close revises and delivers them."
    for name, owed in outstanding.by_target.items():
        lacking = listed((parcel.name for parcel in owed.parcels), 3)
        if lacking or not owed.withheld:
            yield f"\nThe target {name} lacks {lacking or 'no file'}."
        yield from (f"\nFiles for {name} are withheld: {why}" for why in owed.withheld)
        if owed.last_attempt and owed.problem:
            yield f"Its delivery has failed since {time_text(owed.last_attempt.time, zone)}: {owed.problem}"
        if receipts := outstanding.deliveries.latest(name, _MOST_RECEIPTS):
            rows = [(one.target, one.file, one.digest, time_text(one.time, zone)) for one in reversed(receipts)]
            yield as_table(("target", "file", "SHA-256", "arrived"), rows)


def status(home: HomeOption = None) -> None:
    """Show each index's last day, what holds it back, what waits for approval, and what has been delivered."""
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ledger.holds import still_held
    from index_pipeline.ledger.levels import level_rows
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.review.ended import lost_rulebooks
    from index_pipeline.review.outcomes import load_outcomes
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at = Home.at(home)
    catalogue, outcomes = load_catalogue(at.rulebooks), load_outcomes(at)
    with open_store(at, may_be_empty=bool(outcomes) or at.store.exists()) as store:
        rows = []
        for publication in store.publications.values():
            last, published = publication.last_day, list(publication.description["published"])
            when = publication.published_at.astimezone().isoformat(timespec="seconds")
            for day, name, level, state, _, source, *_ in level_rows(store, published, unrounded=False, start=last):
                rows.append((name, day, level, status_with(state, source), briefly(source), when))
        decisions, holds = store.decisions(), store.holds
        lost = lost_rulebooks(store, catalogue, cache(store.market_data))
        try:
            settings = load_settings(at)
            further = [*_sign_off_lines(store, settings.schedule.timezone), *_delivery_lines(at, store, settings)]
        except RulebookError as error:
            further = [f"\nNothing is known of approvals and deliveries: {error}"]
    say(as_table(("index", "last day", "level", "status", "source", "published at"), rows) + "\n")
    for name, outcome in outcomes.items():
        if outcome.message and name in catalogue.rulebooks:
            leads = {"published": f"{name}: ", "calculated": f"{name}: ", "skipped": "Not calculated: ", "held": ""}
            say(leads.get(outcome.state, f"{name} failed at {outcome.at}: ") + outcome.message)
    for name in (name for name in holds if name in catalogue.rulebooks):
        if name not in outcomes or outcomes[name].state != "held":
            say(still_held(name, holds[name]))
    for text in lost.values():
        say(text)
    if decisions:
        say("\nCommittee decisions, the latest first:")
        say(as_table(("date", "until", "action", "id", "detail", "reason"), decisions))
    for line in further:
        say(line)
