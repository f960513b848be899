"""Writing reports/index.html. It is made from what the home holds, so it can be written at any time."""

import shlex
from collections import Counter
from datetime import UTC, datetime
from functools import partial
from typing import Any, get_args

from index_pipeline.close.days import day_to_close
from index_pipeline.common.clock import in_zone, time_text
from index_pipeline.common.errors import IndexPipelineError, StoreError
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days
from index_pipeline.home.settings import load_settings
from index_pipeline.ledger.opening import open_store
from index_pipeline.morning import cards
from index_pipeline.morning.standing import Standings, State
from index_pipeline.reports.pages import OVERVIEW, factsheet_name, render
from index_pipeline.review.exhibits import load_exhibits
from index_pipeline.review.outcomes import load_outcomes, load_problems
from index_pipeline.rulebooks.catalogue import load_catalogue


def _contents(home: Home) -> dict[str, Any]:
    settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
    zone, states = settings.schedule.timezone, get_args(State)
    outcomes = {name: outcome for name, outcome in load_outcomes(home).items() if name in catalogue.rulebooks}
    with open_store(home, settings.store.holder_wait_seconds, may_be_empty=True) as store:
        problems, published = load_problems(home), store.last_days
        # A run that fails as a whole also fails the built-in indices that this home has never calculated.
        outcomes = {name: own for name, own in outcomes.items() if name in published or own.message not in problems}
        standings = Standings(home, settings, catalogue, store, outcomes)
        rows = sorted(standings, key=lambda standing: states.index(standing.state))
        holds = {name: own for name, own in store.holds.items() if name in catalogue.rulebooks}
        exhibits = load_exhibits(home) if any(row.state in ("held", "refused") for row in rows) else {}
        shown = [
            *(cards.Card("failed", "A rulebook has a mistake", str(error)) for error in catalogue.broken.values()),
            *cards.failed_cards(outcomes, problems),
            *cards.approval_cards(store.open_proposals, zone),
            *cards.held_cards(holds, exhibits),
            *cards.refused_cards(outcomes, exhibits),
            *cards.delivery_cards(standings.outstanding.by_target, zone),
        ]
        is_unknown = bool(published) and not outcomes
        is_simulated = store.data_kind == "simulated"
    pages = {path.name for path in home.reports.glob("*.html")}
    is_today = standings.day == day_to_close(None, zone)
    return {
        "day": standings.day,
        "is_today": is_today,
        # Nobody waits for the levels of a home that has never had a close.
        "can_be_late": is_today and bool(closed_days(home)),
        "is_unknown": is_unknown,
        "is_simulated": is_simulated,
        "written": time_text(datetime.now(UTC), zone),
        "local": partial(in_zone, zone=zone),
        "cards": shown,
        "rows": rows,
        "counts": Counter(row.state for row in rows),
        "has_targets": bool(settings.delivery),
        "factsheets": {row.index_id: name for row in rows if (name := factsheet_name(row.index_id)) in pages},
        "overview": OVERVIEW if OVERVIEW in pages else "",
        "skipped": [outcome.message for outcome in outcomes.values() if outcome.state == "skipped"],
    }


def write_morning_page(home: Home) -> None:
    """Write the page. If the settings or the store cannot be read, it says that in place of its old content."""
    try:
        try:
            contents = _contents(home)
        except IndexPipelineError as error:
            card = cards.Card("failed", "Nothing is known of the indices", str(error))
            contents = {"day": None, "written": time_text(datetime.now(UTC), "UTC"), "cards": [card]}
        write_text(home.morning_page, render("morning.html", home=shlex.quote(str(home.root)), **contents))
    except OSError as error:
        raise StoreError(
            f"The morning page {home.morning_page} was not written: {error.strerror}. "
            "Check the folder's permissions and the space on its disk."
        ) from None
