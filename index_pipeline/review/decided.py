"""Recording committee decisions from the command line, in a file that runs read like any other."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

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
from index_pipeline.ledger.reader import open_store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision, decisions_of
from index_pipeline.marketdata.tables import DECISIONS
from index_pipeline.review.decisions import faulty_decisions
from index_pipeline.review.doubts import doubts
from index_pipeline.review.holds import as_holds
from index_pipeline.review.outcomes import HeldDay, load_outcomes
from index_pipeline.review.strays import unloaded_in
from index_pipeline.review.watched import given
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.series.cache import SeriesCache


def current_holds(home: Home) -> list[HeldDay]:
    return [hold for outcome in load_outcomes(home).values() for hold in outcome.holds]


def last_folder(home: Home, folder: Path | None) -> Path | None:
    """The data that a decision is about: those given, or those of the run that was held, or those of the last run."""
    if folder is None and (holds := current_holds(home)):
        return Path(holds[0]["folder"]) if holds[0]["folder"] else None
    if folder is not None or not home.store.exists():
        return choose_folder(home, folder)
    with open_store(home, may_be_empty=True) as store:
        return choose_folder(home, None, store.last_source)


def _named(holds: Sequence[HeldDay], day: Day, name: str) -> list[dict[str, Any]]:
    """The day may be the value's or the held one, and the id the input's or the index's."""
    return [
        value
        for hold in holds
        if any(str(day) in (hold["date"], own["date"]) and name in (hold["index"], own["id"]) for own in hold["values"])
        for value in hold["values"]
        if name in (hold["index"], value["id"])
    ]


def _all_doubts(data: MarketData, catalogue: Catalogue) -> list[HeldDay]:
    cache = SeriesCache(data, Span().horizon(data))
    found: list[HeldDay] = []
    for rulebook in catalogue.rulebooks.values():
        try:
            candidate = calculate(rulebook, cache, Span())
        except IndexPipelineError:
            continue
        found += as_holds(candidate, doubts(candidate), None)
    return found


def confirmations(
    home: Home, data: MarketData, catalogue: Catalogue, day: Day, name: str, reason: str
) -> list[Decision]:
    """Of the values that the last run showed, if it did. One that has changed since is then judged again."""
    held = current_holds(home)
    values = _named(held, day, name) or _named(_all_doubts(data, catalogue), day, name)
    if not values and not np.is_busday(day):
        # A market that does trade at weekends, against the finding that its dates are shifted.
        fields = [field for owner, field in data.observed if owner == name]
        values = [value._asdict() for field in fields for value in given(data, name, field, day)]
    if not values:
        others = dict.fromkeys(f"{value['date']} {value['id']}" for hold in held for value in hold["values"])
        known = f"The last run doubted: {listed(others)}." if held else "`index-pipeline check-data` lists the doubts."
        raise IndexPipelineError(f"Nothing about {name} on {day} is in doubt, or it is confirmed already. {known}")
    found = (
        Decision(
            as_day(v["date"]), "confirm", v["id"], v["contract"], v["field"], v["value"], as_day(v["date"]), "", reason
        )
        for v in values
    )
    return list(dict.fromkeys(found))


def _latest(*frames: pd.DataFrame) -> pd.DataFrame:
    """One row for each key: the last."""
    both = DECISIONS.concat(list(frames))
    return both[~pd.Index(key_numbers(both, DECISIONS.key)).duplicated(keep="last")]


def _as_csv(rows: pd.DataFrame) -> str:
    """A space keeps a spreadsheet from taking a reason for a formula, and is dropped on reading."""
    return rows.assign(reason=" " + rows["reason"].astype(str)).to_csv(index=False, lineterminator="\n")


def record(
    home: Home, folder: Path | None, data: MarketData, catalogue: Catalogue, decisions: Sequence[Decision]
) -> Path:
    """Checks them against `data`, which were read from `folder`. One with the key of an earlier one replaces it."""
    for decision in decisions:
        if mistake := decision.mistake() or (not decision.reason.strip() and "a decision needs its --reason."):
            raise IndexPipelineError(f"This cannot be recorded: {mistake}")
    rows = pd.DataFrame([vars(decision) for decision in decisions])
    new = DECISIONS.frame(rows.assign(until=rows["until"].mask(rows["until"] == rows["date"])))
    # Read back as a run will, so that the file can never stop one.
    write_text(draft := home.work / "new decision.csv", _as_csv(new))
    new = merge(DECISIONS, decision_rows(draft))
    path = home.inbox / "decided" / "decisions.csv" if folder == home.inbox else home.decisions
    own = merge(DECISIONS, decision_rows(path))
    keys, taken = (
        {(d.action, d.id, d.contract, d.field, d.date) for d in decisions_of(frame)}
        for frame in (new, DECISIONS.concat([own, own, data.tables["decisions"]]).drop_duplicates(keep=False))
    )
    if keys & taken:
        raise DataError("Your own decisions table already has a decision on that. Change it there.")
    rulebooks, unloaded = list(catalogue.rulebooks.values()), unloaded_in(home, catalogue)
    decided = MarketData(data.tables | {"decisions": _latest(data.tables["decisions"], new)}, simulated=data.simulated)
    before = faulty_decisions(data, rulebooks, unloaded)
    if problems := [text for text in faulty_decisions(decided, rulebooks, unloaded) if text not in before]:
        raise DataError("\n".join([*problems, "Nothing was recorded."]))
    write_text(path, _as_csv(_latest(own, new)))
    return path
