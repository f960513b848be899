"""What becomes of a candidate that differs from what is published: a refusal, a restatement or a link."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.links import linked, new_link, recalculated_digest
from index_pipeline.calculation.tables import NODE_DAYS
from index_pipeline.ledger import chain
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.pipeline.approval import Verdict, refusal, review
from index_pipeline.pipeline.request import Request
from index_pipeline.pipeline.stages import Staged, stage_records


class Weighed(NamedTuple):
    """The candidate has the links with which it is to be published."""

    candidate: Candidate
    staged: Staged
    verdict: Verdict = Verdict()
    refusal: str = ""
    # See `Reviewed.left`.
    left: Sequence[tuple[str, float | None, float | None, str]] = ()


def _why_no_link(last: Publication | None, candidate: Candidate, verdict: Verdict) -> str:
    if last is None or verdict.edits:
        return "its stored levels have been edited"
    old, new = last.description, candidate.description
    if old["published"].keys() != new["published"].keys():
        return "it publishes other indices than before"
    if any(base and base > str(last.last_day) for base in (old["base_date"], new["base_date"])):
        return "it has not reached its base date, on which every level is rescaled"
    return "it ends before its last published day" if candidate.last_day < last.last_day else ""


def weigh(store: Store, own: Candidate, request: Request, breaks: Callable[[], Sequence[chain.Break]]) -> Weighed:
    """`own` has no links yet."""
    name, correction = own.rulebook.id, request.correction
    last = store.publications.get(name)
    links = last.description["links"] if last else []
    again = bool(links) and recalculated_digest(own, links[-1]["day"]) != links[-1]["digest"]
    restates = correction is not None and correction.kind == "restate"
    # A restatement that reaches back before a link rewrites the history, and so ends all links.
    candidate = linked(own, [] if again and restates else links)
    staged = stage_records(store, candidate, whole=request.recheck)
    if staged.blocked:
        return Weighed(candidate, staged)
    verdict = review(store, candidate, staged.differences, breaks)
    if again and not restates:
        day, kind = links[-1]["day"], links[-1]["kind"]
        text = f"{name}: the recalculated levels up to {day}, the day of its {kind}, have changed again."
        verdict = verdict._replace(to_approve=[text, *verdict.to_approve])
    if restates or not verdict.to_approve:
        return Weighed(candidate, staged, verdict)
    if correction is None:
        return Weighed(candidate, staged, verdict, refusal(store, candidate, verdict))
    if why := _why_no_link(last, candidate, verdict):
        return Weighed(
            candidate, staged, verdict, f"{name} cannot --{correction.kind}: {why}. Undo the change, or use --restate."
        )
    assert last is not None
    published = store.rows(NODE_DAYS.name, name, None, last.last_day, last.last_day)
    link = new_link(own, correction.kind, correction.reason, last.description, last.run, published)
    rows = candidate.rows(NODE_DAYS, list(link["published"]))
    was, now = (f[f["date"] == pd.Timestamp(last.last_day)].set_index("index")["level"] for f in (published, rows))
    left = [
        (index, *(None if pd.isna(f.get(index)) else float(f[index]) for f in (was, now)), " ".join(verdict.to_approve))
        for index in link["published"]
    ]
    candidate = linked(own, [*links, link])
    return Weighed(candidate, stage_records(store, candidate, whole=request.recheck), verdict, "", left)  # type: ignore[arg-type]
