"""Checking committee decisions made on the command line, and keeping them in a file that runs read as an input."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import calculate
from index_pipeline.common.arrays import Day, as_day
from index_pipeline.common.errors import DataError, IndexPipelineError, listed
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.folder import key_numbers, merge
from index_pipeline.ingest.source import choose_folder, decision_rows
from index_pipeline.ledger.holds import HeldDay
from index_pipeline.ledger.opening import open_store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision, decisions_of, table_of
from index_pipeline.marketdata.tables import DECISIONS
from index_pipeline.review.decisions import faulty_decisions
from index_pipeline.review.doubts import doubts
from index_pipeline.review.holds import as_holds
from index_pipeline.review.strays import unloaded_in
from index_pipeline.review.watched import given
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.series.cache import SeriesCache

# The folder of the inbox that has the recorded decisions.
DECIDED = "decided"


def current_holds(home: Home) -> list[HeldDay]:
    """Return the holds that are still open, for all rulebooks."""
    with open_store(home, may_be_empty=True) as store:
        return [hold for holds in store.holds.values() for hold in holds]


def last_folder(home: Home, folder: Path | None) -> Path | None:
    """Return the data folder that a decision is about: the given one, else the held run's, else the last run's."""
    if folder is None and (holds := current_holds(home)):
        return home.root / holds[0]["folder"] if holds[0]["folder"] else None
    if folder is not None or not home.store.exists():
        return choose_folder(home, folder)
    with open_store(home, may_be_empty=True) as store:
        return choose_folder(home, None, store.last_source)


def _doubted_values(holds: Sequence[HeldDay], day: Day, name: str) -> list[dict[str, Any]]:
    """Return the doubted values that a day and an id refer to.

    The day may be the value's date or the held day. The id may be the input's or the index's.
    """
    return [
        value
        for hold in holds
        if any(
            str(day) in (hold["date"], doubted["date"]) and name in (hold["index"], doubted["id"])
            for doubted in hold["values"]
        )
        for value in hold["values"]
        if name in (hold["index"], value["id"])
    ]


def _all_doubts(data: MarketData, catalogue: Catalogue) -> list[HeldDay]:
    """Calculate every rulebook that the data allow, and return all its doubts, whether or not they hold a day."""
    cache = SeriesCache(data, Span().horizon(data))
    found: list[HeldDay] = []
    for rulebook in catalogue.rulebooks.values():
        try:
            candidate = calculate(rulebook, cache, Span())
        except IndexPipelineError:
            continue
        found += as_holds(candidate, doubts(candidate))
    return found


def confirmations(
    home: Home, data: MarketData, catalogue: Catalogue, day: Day, name: str, reason: str
) -> list[Decision]:
    """Return the decisions that confirm the doubted values of `name` on `day`.

    If the last run held the day, exactly the values that it showed are confirmed. A value that has changed since is
    therefore judged again.
    """
    held = current_holds(home)
    values = _doubted_values(held, day, name) or _doubted_values(_all_doubts(data, catalogue), day, name)
    if not values and not np.is_busday(day):
        # Confirming a weekend value says that the market does trade at weekends, and that its dates are not shifted.
        fields = [field for owner, field in data.observed if owner == name]
        values = [value._asdict() for field in fields for value in given(data, name, field, day)]
    if not values:
        others = dict.fromkeys(f"{value['date']} {value['id']}" for hold in held for value in hold["values"])
        hint = f"The last run doubted: {listed(others)}." if held else "`index-pipeline check-data` lists the doubts."
        raise IndexPipelineError(f"Nothing about {name} on {day} is in doubt, or it is confirmed already. {hint}")
    decisions = (
        Decision(
            as_day(v["date"]), "confirm", v["id"], v["contract"], v["field"], v["value"], as_day(v["date"]), "", reason
        )
        for v in values
    )
    return list(dict.fromkeys(decisions))


def _last_of_each_key(*frames: pd.DataFrame) -> pd.DataFrame:
    """Join frames of decisions, and keep the last row for each key."""
    both = DECISIONS.concat(list(frames))
    return both[~pd.Index(key_numbers(both, DECISIONS.key)).duplicated(keep="last")]


def _as_csv(rows: pd.DataFrame) -> str:
    """Format decisions as CSV. Each reason gets a leading space, so that no spreadsheet takes it for a formula.

    The space is dropped on reading.
    """
    return rows.assign(reason=" " + rows["reason"].astype(str)).to_csv(index=False, lineterminator="\n")


class Recording(NamedTuple):
    """Decisions that have passed their checks, and the new content of the file that is to hold them."""

    # As a run will read them.
    decisions: list[Decision]
    path: Path
    text: str

    def write(self) -> None:
        write_text(self.path, self.text)


def checked_recording(
    home: Home, folder: Path | None, data: MarketData, catalogue: Catalogue, decisions: Sequence[Decision]
) -> Recording:
    """Check new decisions against the market data, and return the file that would record them. Nothing is recorded yet.

    A decision with the same key as an earlier recorded one replaces it.
    """
    for decision in decisions:
        if mistake := decision.mistake() or (not decision.reason.strip() and "a decision needs its --reason."):
            raise IndexPipelineError(f"This cannot be recorded: {mistake}")
    # Write a draft and read it back as a run would, so that the recorded file can never stop a run.
    write_text(draft := home.work / "new decision.csv", _as_csv(table_of(decisions)))
    new = merge(DECISIONS, decision_rows(draft))
    path = home.inbox / DECIDED / "decisions.csv" if folder == home.inbox else home.decisions
    recorded = merge(DECISIONS, decision_rows(path))
    # Adding the recorded rows twice and dropping all duplicates leaves the decisions in the user's own table.
    users = DECISIONS.concat([recorded, recorded, data.tables["decisions"]]).drop_duplicates(keep=False)
    if {decision.key for decision in decisions_of(new)} & {decision.key for decision in decisions_of(users)}:
        raise DataError(
            "Your own decisions table already has a decision on that. Change it there. "
            "If it waits for approval, `index-pipeline status` has its number."
        )
    rulebooks = list(catalogue.rulebooks.values())
    unloaded = unloaded_in(home, catalogue, data)
    with_new = MarketData(
        data.tables | {"decisions": _last_of_each_key(data.tables["decisions"], new)}, simulated=data.simulated
    )
    earlier_problems = faulty_decisions(data, rulebooks, unloaded).values()
    found = faulty_decisions(with_new, rulebooks, unloaded).values()
    if problems := [text for text in found if text not in earlier_problems]:
        raise DataError("\n".join([*problems, "Nothing was recorded."]))
    return Recording(decisions_of(new), path, _as_csv(_last_of_each_key(recorded, new)))
