"""One rulebook's way through a run: calculated, checked and reviewed. Nothing here writes."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from index_pipeline.arrays import LONG_AGO, as_day
from index_pipeline.calculation.aligned_inputs import Span
from index_pipeline.calculation.candidate import Candidate, calculate
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.calculation.tables import NODE_DAYS
from index_pipeline.errors import IndexPipelineError, MissingInputsError, NotStartedError
from index_pipeline.ledger import chain
from index_pipeline.ledger.commit import Reviewed
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import Difference
from index_pipeline.pipeline.approval import UNCHANGED, Verdict, against_official_levels, refusal, review
from index_pipeline.pipeline.outcomes import Outcome
from index_pipeline.pipeline.request import Check, Request, Stored
from index_pipeline.pipeline.stages import UNPUBLISHED, stage_records, stage_unpublished
from index_pipeline.rulebooks.rulebook import Rulebook


@dataclass(frozen=True)
class Prepared:
    """The outcome is what it will be once the run is committed."""

    outcome: Outcome
    checks: Sequence[Check] = ()
    # None unless it has passed.
    candidate: Candidate | None = None
    reviewed: Reviewed | None = None
    edits: Sequence[chain.Break] = ()
    unpublished: Sequence[Difference] = ()
    # Where its named indices will be.
    stored: Mapping[str, Stored] = field(default_factory=dict)


def span_of(store: Store, rulebook: Rulebook, request: Request) -> Span:
    """Never short of the last published day, so that a change carries through and histories never mix."""
    last = store.publications.get(rulebook.id)
    return Span(request.to, request.at_most, LONG_AGO if last is None else as_day(last.last_day))


def prepare(
    store: Store,
    rulebook: Rulebook,
    series_cache: SeriesCache,
    request: Request,
    breaks: Callable[[], Sequence[chain.Break]],
    tolerance: float,
) -> Prepared:
    """Never raises, because one rulebook's failure must not hold back the others."""
    is_new = rulebook.id not in store.publications
    try:
        candidate = calculate(rulebook, series_cache, span_of(store, rulebook, request))
        if is_new and not any(history.started for history in candidate.histories.values()):
            return Prepared(Outcome("skipped", _not_started(candidate)))
        if request.wants(rulebook.id):
            return _for_publication(store, candidate, request, breaks, tolerance)
        return _without_publication(store, candidate, [name for name in rulebook.named if request.wants(name)])
    except MissingInputsError as error:
        may_skip = is_new and (isinstance(error, NotStartedError) or not request.indices)
        return Prepared(Outcome("skipped" if may_skip else "failed", str(error)))
    except IndexPipelineError as error:
        return Prepared(Outcome("failed", str(error)))
    except Exception:  # noqa: BLE001
        return Prepared(
            Outcome("failed", f"Unexpected failure of {rulebook.id}. This is a bug.\n{traceback.format_exc()}")
        )


def _not_started(candidate: Candidate) -> str:
    return (
        f"{candidate.rulebook.id} has not started by {candidate.last_day}: it needs a longer history, or a later end."
    )


def _without_publication(store: Store, candidate: Candidate, named: Sequence[str]) -> Prepared:
    if not named:
        return Prepared(Outcome("calculated"), candidate=candidate)
    staged = stage_unpublished(store, candidate, named)
    if staged.blocked:
        return Prepared(Outcome("failed", staged.blocked), staged.checks)
    stored = dict.fromkeys(named, Stored(UNPUBLISHED, f"{candidate.description['source']}, not published"))
    return Prepared(Outcome("calculated"), staged.checks, candidate, unpublished=staged.differences, stored=stored)


def _for_publication(
    store: Store, candidate: Candidate, request: Request, breaks: Callable[[], Sequence[chain.Break]], tolerance: float
) -> Prepared:
    name = candidate.rulebook.id
    staged = stage_records(store, candidate, whole=request.check_only)
    if staged.blocked:
        return Prepared(Outcome("failed", staged.blocked), staged.checks)
    verdict = review(store, candidate, staged.differences, breaks)
    if verdict.to_approve and not request.restate:
        text = refusal(store, candidate, verdict)
        return Prepared(Outcome("refused", text), [*staged.checks, Check(name, UNCHANGED, [text])])
    official = against_official_levels(candidate, tolerance)
    remarks = [*_remarks(candidate, verdict), *(problem for check in official for problem in check.problems)]
    return Prepared(
        Outcome("published", candidate.waits_for, tuple(remarks)),
        [*staged.checks, Check(name, UNCHANGED, []), *official],
        candidate,
        Reviewed(candidate, verdict.changes, staged.differences),
        verdict.edits,
        stored=dict.fromkeys(candidate.rulebook.named, Stored(NODE_DAYS.name, candidate.description["source"])),
    )


def _remarks(candidate: Candidate, verdict: Verdict) -> list[str]:
    base_date = candidate.description["base_date"]
    remarks = [f"Restated {text}" for text in verdict.to_approve]
    remarks += [
        f"{change.index} has reached its base date, {base_date}: its history is rescaled, once."
        for change in verdict.changes
        if not change.rows["corrected"].all()
    ]
    return remarks + [_not_started(candidate)] * (candidate.rulebook.id not in candidate.description["published"])
