"""What becomes of a candidate that differs from what is published: a refusal, a restatement or a link."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.links import linked
from index_pipeline.ledger.database import among
from index_pipeline.ledger.reader import Publication
from index_pipeline.ledger.restatements import ChangedLevels, reaches_base_date
from index_pipeline.ledger.sync import LEVELS, difference, rulebook_target
from index_pipeline.records.rows import on_scale, rows_of
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.review.approval import Verdict, refusal, review
from index_pipeline.review.new_links import new_link, recalculated_digest
from index_pipeline.stages.run import Run
from index_pipeline.stages.staging import Staged, stage_records


class Weighed(NamedTuple):
    """The candidate has the links with which it is to be published."""

    candidate: Candidate
    staged: Staged
    verdict: Verdict = Verdict()
    refusal: str = ""
    # What is recorded as changed, and for a new link what is left as it was. See `Reviewed`.
    changes: Sequence[ChangedLevels] = ()
    left: Sequence[tuple[str, float | None, float | None, str]] = ()


def _why_no_link(last: Publication | None, candidate: Candidate, verdict: Verdict) -> str:
    if last is None or verdict.edits:
        return "its stored levels have been edited"
    old, new = last.description, candidate.description
    if old["published"].keys() != new["published"].keys():
        return "it publishes other indices than before"
    return "it ends before its last published day" if candidate.last_day < last.last_day else ""


def _staged(run: Run, candidate: Candidate) -> tuple[Staged, pd.DataFrame | None]:
    """Also the published rows before a link, if the base date has given them another scale."""
    store, new = run.store, candidate.description
    staged = stage_records(run.stored, candidate, run.assets_of(candidate.rulebook), whole=run.request.recheck)
    if not candidate.links or new["published"] == store.publications[new["id"]].description["published"]:
        return staged, None
    through, names = candidate.first_new_day - timedelta(1), list(new["published"])
    rows = on_scale(
        NODE_DAYS.frame(store.rows(NODE_DAYS.name, new["id"], names, None, through)), new["published"], new["decimals"]
    )
    targets = (rulebook_target(table, new["id"], through=through) for table in (NODE_DAYS, LEVELS))
    found = (
        difference(store.connection, t._replace(scope=f"{t.scope} AND {among('index', names)}"), rows) for t in targets
    )
    return staged._replace(differences=[*staged.differences, *filter(None, found)]), rows


def weigh(run: Run, own: Candidate) -> Weighed:
    """`own` has no links yet."""
    store, breaks, name, correction = run.store, run.breaks, own.rulebook.id, run.request.correction
    last = store.publications.get(name)
    links = last.description["links"] if last else []
    again = bool(links) and recalculated_digest(own, links[-1]["day"], links[-1]["published"]) != links[-1]["digest"]
    restates = correction is not None and correction.kind == "restate"
    # A restatement that reaches back before a link rewrites the history, and so ends all links.
    candidate = run.owners.sharing(linked(own, [] if again and restates else links))
    staged, rescaled = _staged(run, candidate)
    if staged.blocked:
        return Weighed(candidate, staged)
    verdict = review(store, candidate, staged.differences, breaks, rescaled)
    if again and not restates:
        day, kind = links[-1]["day"], links[-1]["kind"]
        text = f"{name}: the recalculated levels up to {day}, the day of its {kind}, have changed again."
        verdict = verdict._replace(to_approve=[text, *verdict.to_approve])
    if restates or not verdict.to_approve:
        return Weighed(candidate, staged, verdict, "", verdict.changes)
    if correction is None:
        return Weighed(candidate, staged, verdict, refusal(store, candidate, verdict))
    if why := _why_no_link(last, candidate, verdict):
        return Weighed(
            candidate, staged, verdict, f"{name} cannot --{correction.kind}: {why}. Undo the change, or use --restate."
        )
    assert last is not None
    published = store.level_frame(last.description["nodes"], last.last_day)
    link = new_link(own, correction.kind, correction.reason, last.description, last.run, published)
    rows = rows_of(candidate, NODE_DAYS, list(link["published"]))
    if any(reaches_base_date(index, last.description, candidate.description) for index in link["published"]):
        rows = on_scale(rows, link["published"], last.description["decimals"])
    was, now = (f[f["date"] == pd.Timestamp(last.last_day)].set_index("index")["level"] for f in (published, rows))
    left = [
        (index, *(None if pd.isna(f.get(index)) else float(f[index]) for f in (was, now)), " ".join(verdict.to_approve))
        for index in link["published"]
    ]
    candidate = run.owners.sharing(linked(own, [*links, link]))
    staged, rescaled = _staged(run, candidate)
    return Weighed(candidate, staged, verdict, "", review(store, candidate, None, breaks, rescaled).changes, left)  # type: ignore[arg-type]
