"""What becomes of a candidate that differs from what is published: a refusal, a restatement or a link."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import Link
from index_pipeline.calculation.links import linked
from index_pipeline.ledger.commit import LeftAsPublished
from index_pipeline.ledger.database import among
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.ledger.restatements import ChangedLevels, reaches_base_date
from index_pipeline.ledger.sync import LEVELS, Difference, difference, rulebook_target
from index_pipeline.marketdata.schemas import schema, violations
from index_pipeline.records.rows import on_scale, rows_of, rows_to_store
from index_pipeline.records.schemas import days_schema
from index_pipeline.records.tables import NODE_DAYS, RECORD_TABLES
from index_pipeline.review.approval import Verdict, refusal, verdict_on
from index_pipeline.review.checks import rows_to_check
from index_pipeline.review.context import Review
from index_pipeline.review.new_links import new_link, recalculated_digest


class NewRows(NamedTuple):
    """The rows in which a candidate differs from the store, and what Pandera finds wrong with them."""

    differences: Sequence[Difference]
    violations: Sequence[str]
    # The published rows before a link, if the base date has given them another scale.
    rescaled: pd.DataFrame | None = None


class Comparison(NamedTuple):
    # With the links and the shared rows with which it is to be published.
    candidate: Candidate
    rows: NewRows
    verdict: Verdict = Verdict()
    refusal: str = ""
    # What the ledger is to record as changed.
    changes: Sequence[ChangedLevels] = ()
    left_as_published: Sequence[LeftAsPublished] = ()


def _rescaled_before_link(store: Store, candidate: Candidate) -> tuple[pd.DataFrame, list[Difference]]:
    """Return the published rows before the last link on the candidate's scale, and how they differ from the store."""
    new, through = candidate.description, candidate.first_new_day - timedelta(1)
    names = list(new["published"])
    published = NODE_DAYS.frame(store.rows(NODE_DAYS.name, new["id"], names, None, through))
    rows = on_scale(published, new["published"], new["decimals"])
    differences: list[Difference] = []
    for table in (NODE_DAYS, LEVELS):
        target = rulebook_target(table, new["id"], through=through)
        target = target._replace(scope=f"{target.scope} AND {among('index', names)}")
        differences += filter(None, [difference(store.connection, target, rows)])
    return rows, differences


def _new_rows(review: Review, candidate: Candidate) -> NewRows:
    """Compare every node's levels and records with the store. Shared rows are compared as their owner's."""
    name, since = candidate.rulebook.id, candidate.first_new_day
    differences: list[Difference | None] = []
    problems = []
    for table in RECORD_TABLES:
        frame = rows_to_store(candidate, table)
        differences.append(review.stored_records.difference(table, name, since, frame))
        if len(rows := rows_to_check(frame, differences[-1])):
            is_days = table is NODE_DAYS
            checked = days_schema(table, candidate, set(rows["index"].cat.categories)) if is_days else schema(table)
            problems += violations(checked, rows)
        if table is NODE_DAYS:
            differences.append(review.stored_records.difference(LEVELS, name, since, frame))
    rescaled = None
    if (
        candidate.links
        and candidate.description["published"] != review.store.publications[name].description["published"]
    ):
        rescaled, before_link = _rescaled_before_link(review.store, candidate)
        differences += before_link
    return NewRows([found for found in differences if found], problems, rescaled)


def _why_no_link(last: Publication | None, candidate: Candidate, verdict: Verdict) -> str:
    if last is None or verdict.edits:
        return "its stored levels have been edited"
    if last.description["published"].keys() != candidate.description["published"].keys():
        return "it publishes other indices than before"
    return "it ends before its last published day" if candidate.last_day < last.last_day else ""


def _left_as_published(
    last: Publication, published: pd.DataFrame, link: Link, compared: Comparison
) -> list[LeftAsPublished]:
    """Return each published index's level on the link's day, as it stays and as a restatement would have made it."""
    rows = rows_of(compared.candidate, NODE_DAYS, list(link["published"]))
    if any(reaches_base_date(index, last.description, compared.candidate.description) for index in link["published"]):
        rows = on_scale(rows, link["published"], last.description["decimals"])

    def level(frame: pd.DataFrame, index: str) -> float | None:
        found = frame[frame["date"] == pd.Timestamp(last.last_day)].set_index("index")["level"].get(index)
        return None if found is None or pd.isna(found) else float(found)

    detail = " ".join(compared.verdict.to_approve)
    return [LeftAsPublished(index, level(published, index), level(rows, index), detail) for index in link["published"]]


def _with_new_link(review: Review, recalculated: Candidate, last: Publication, compared: Comparison) -> Comparison:
    assert review.correction is not None
    published = review.store.level_frame(last.description["nodes"], last.last_day)
    link = new_link(recalculated, *review.correction, last.description, last.run, published)
    candidate = review.owners.sharing(linked(recalculated, [*last.description["links"], link]))
    rows = _new_rows(review, candidate)
    changes = verdict_on(review.store, candidate, None, review.breaks, rows.rescaled).changes
    left = _left_as_published(last, published, link, compared)
    return Comparison(candidate, rows, compared.verdict, changes=changes, left_as_published=left)


def compare_with_published(review: Review, recalculated: Candidate) -> Comparison:
    """Compare a candidate with the ledger, and apply the run's correction if published levels would change.

    The candidate has no links yet. It gets those of its last publication, and perhaps a new one.
    """
    store, correction, name = review.store, review.correction, recalculated.rulebook.id
    last = store.publications.get(name)
    links = last.description["links"] if last else []
    restates = correction is not None and correction.kind == "restate"
    has_changed_before_link = any(
        recalculated_digest(recalculated, link["day"], link["published"]) != link["digest"] for link in links[-1:]
    )
    # A restatement that reaches back before a link rewrites the history, and so ends all links.
    candidate = review.owners.sharing(linked(recalculated, [] if has_changed_before_link and restates else links))
    rows = _new_rows(review, candidate)
    if rows.violations:
        return Comparison(candidate, rows)
    verdict = verdict_on(store, candidate, rows.differences, review.breaks, rows.rescaled)
    if has_changed_before_link and not restates:
        day, kind = links[-1]["day"], links[-1]["kind"]
        text = f"{name}: the recalculated levels up to {day}, the day of its {kind}, have changed again."
        verdict = verdict._replace(to_approve=[text, *verdict.to_approve])
    compared = Comparison(candidate, rows, verdict)
    if restates or not verdict.to_approve:
        return compared._replace(changes=verdict.changes)
    if correction is None:
        return compared._replace(refusal=refusal(store, candidate, verdict))
    if why := _why_no_link(last, candidate, verdict):
        return compared._replace(
            refusal=f"{name} cannot --{correction.kind}: {why}. Undo the change, or use --restate."
        )
    assert last is not None
    return _with_new_link(review, recalculated, last, compared)
