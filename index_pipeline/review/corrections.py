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
from index_pipeline.ledger.reader import Publication, Store, between, frame_of
from index_pipeline.ledger.restatements import ChangedLevels, reaches_base_date
from index_pipeline.ledger.sync import LEVELS, Difference, difference, rulebook_target
from index_pipeline.marketdata.schemas import schema, violations
from index_pipeline.records.rows import rows_of, rows_to_store
from index_pipeline.records.scales import on_scale, on_scale_of
from index_pipeline.records.schemas import days_schema
from index_pipeline.records.tables import NODE_DAYS, RECORD_TABLES
from index_pipeline.review.approval import Verdict, edits_of, refusal, refusal_to_withdraw, run_with, verdict_on
from index_pipeline.review.checks import rows_to_check
from index_pipeline.review.context import Review
from index_pipeline.review.new_links import new_link, recalculated_digest
from index_pipeline.review.sign_off.corrections import Correction


class NewRows(NamedTuple):
    """The rows in which a candidate differs from the store, and what Pandera finds wrong with them."""

    differences: Sequence[Difference]
    violations: Sequence[str]
    # The rows before a link, if the base date has given them another scale, or if they may have been edited.
    before_link: pd.DataFrame | None = None


class Comparison(NamedTuple):
    # With the links and the shared rows with which it is to be published.
    candidate: Candidate
    rows: NewRows
    verdict: Verdict = Verdict()
    refusal: str = ""
    # What the ledger is to record as changed.
    changes: Sequence[ChangedLevels] = ()
    left_as_published: Sequence[LeftAsPublished] = ()


def _rows_before_link(store: Store, candidate: Candidate) -> tuple[pd.DataFrame, list[Difference]]:
    """Return the stored daily records up to the last link, put on the candidate's scale.

    Also return how the stored records and levels differ from these rows.
    """
    name, through = candidate.rulebook.id, candidate.first_new_day - timedelta(1)
    days, levels = (rulebook_target(table, name, through=through) for table in (NODE_DAYS, LEVELS))
    rows = on_scale_of(
        candidate.description, NODE_DAYS.frame(frame_of(store.connection, f"{days.rows()} ORDER BY date"))
    )
    return rows, list(filter(None, (difference(store.connection, target, rows) for target in (days, levels))))


def _new_rows(review: Review, candidate: Candidate) -> NewRows:
    """Return the rows in which a candidate's levels and records differ from the store, and their schema violations.

    Rows shared with another rulebook are left to that rulebook's review.
    """
    name, since = candidate.rulebook.id, candidate.first_new_day
    differences: list[Difference | None] = []
    problems = []
    for table in RECORD_TABLES:
        frame = rows_to_store(candidate, table)
        differences.append(review.digests.difference(table, name, since, frame))
        if len(rows := rows_to_check(frame, differences[-1])):
            is_days = table is NODE_DAYS
            checked = days_schema(table, candidate, set(rows["index"].cat.categories)) if is_days else schema(table)
            problems += violations(checked, rows)
        if table is NODE_DAYS:
            differences.append(review.digests.difference(LEVELS, name, since, frame))
    before_link = None
    if candidate.links:
        is_rescaled = candidate.description["published"] != review.store.publications[name].description["published"]
        if is_rescaled or edits_of(name, review.breaks()):
            before_link, earlier = _rows_before_link(review.store, candidate)
            differences += earlier
    return NewRows([found for found in differences if found], problems, before_link)


def _leaving_published_rows(store: Store, last: Publication, rows: NewRows) -> NewRows:
    """Drop the levels that are already published from the rows to write.

    The review has found that they would be published just the same.
    """
    gone_out = f"{among('index', last.description['published'])} AND {between(None, last.last_day)}"
    differences = []
    for found in rows.differences:
        if found.target.table is LEVELS and found.since <= last.last_day:
            frame = found.rows
            frame = frame[~frame["index"].isin(last.description["published"]) | (frame["date"] > str(last.last_day))]
            scope = f"{found.target.scope} AND {between(found.since, None)} AND NOT ({gone_out})"
            differences.append(difference(store.connection, found.target._replace(scope=scope), frame))
        else:
            differences.append(found)
    return rows._replace(differences=[found for found in differences if found])


def _why_no_link(last: Publication | None, candidate: Candidate, verdict: Verdict) -> str:
    if last is None or verdict.edits:
        return "its stored levels have been edited"
    if last.description["published"].keys() != candidate.description["published"].keys():
        return "it publishes other indices than before"
    if any(node.fixed_scale for node in candidate.rulebook.nodes.values()):
        return "it has a fee in points, which a link would scale"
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


def _with_new_link(
    review: Review, correction: Correction, recalculated: Candidate, last: Publication, compared: Comparison
) -> Comparison:
    published = review.store.level_frame(last.description["nodes"], last.last_day)
    link = new_link(recalculated, correction.kind, correction.reason, last.description, last.run, published)
    candidate = review.owners.sharing(linked(recalculated, [*last.description["links"], link]))
    rows = _new_rows(review, candidate)
    changes = verdict_on(review.store, candidate, None, review.breaks, rows.before_link).changes
    left = _left_as_published(last, published, link, compared)
    return Comparison(candidate, rows, compared.verdict, changes=changes, left_as_published=left)


def _change_before_link(recalculated: Candidate, links: Sequence[Link]) -> str:
    """Return a message if the recalculated levels up to the last link have changed since that link was made, or ""."""
    if not links or recalculated_digest(recalculated, links[-1]["day"], links[-1]["published"]) == links[-1]["digest"]:
        return ""
    name, day, kind = recalculated.rulebook.id, links[-1]["day"], links[-1]["kind"]
    return f"{name}: the recalculated levels up to {day}, the day of its {kind}, have changed again."


def compare_with_published(review: Review, recalculated: Candidate) -> Comparison:
    """Compare a candidate with the ledger, and apply the run's correction if published levels would change.

    The candidate has no links yet. It gets those of its last publication, and perhaps a new one.
    """
    store, name = review.store, recalculated.rulebook.id
    last, correction = store.publications.get(name), review.correction_of(name)
    restates = correction is not None and correction.kind == "restate"
    links = last.description["links"] if last else []
    changed_before_link = _change_before_link(recalculated, links)
    ends_links = restates and links and (changed_before_link or review.is_beyond_repair(name))
    # A restatement that reaches back before a link rewrites the history, and so ends all links.
    candidate = review.owners.sharing(linked(recalculated, [] if ends_links else links))
    rows = _new_rows(review, candidate)
    if rows.violations:
        return Comparison(candidate, rows)
    verdict = verdict_on(store, candidate, rows.differences, review.breaks, rows.before_link, restates=restates)
    if changed_before_link and not restates:
        verdict = verdict._replace(to_approve=[changed_before_link, *verdict.to_approve])
    compared = Comparison(candidate, rows, verdict)

    if not verdict.to_approve and not verdict.changes and last and not changed_before_link:
        return compared._replace(rows=_leaving_published_rows(store, last, rows))
    if not verdict.to_approve:
        return compared._replace(changes=verdict.changes)
    if correction is None:
        return compared._replace(
            refusal=refusal(
                store, candidate, verdict, review.where, may_link=not _why_no_link(last, candidate, verdict)
            )
        )
    if restates and name not in correction.indices and any(change.withdraws for change in verdict.changes):
        return compared._replace(refusal=refusal_to_withdraw(name, verdict, review.where))
    if restates:
        return compared._replace(changes=verdict.changes)
    if why := _why_no_link(last, candidate, verdict):
        cure = f"Undo the change, or {run_with(name, 'restate', review.where)}."
        return compared._replace(refusal=f"{name} cannot --{correction.kind}: {why}. {cure}")
    assert last is not None
    return _with_new_link(review, correction, recalculated, last, compared)
