"""One rulebook's way through a run: calculated, checked and reviewed. Nothing here writes."""

import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from index_pipeline.alignment.aligned_inputs import AlignedInputs, Span
from index_pipeline.calculation.candidate import Candidate, RuinedCandidateError, calculate
from index_pipeline.calculation.description import source_on, status_with
from index_pipeline.calculation.links import linked
from index_pipeline.common.arrays import LONG_AGO, NEVER, Day, as_day
from index_pipeline.common.errors import (
    IndexPipelineError,
    MissingInputsError,
    NotStartedError,
    RulebookError,
    is_interruption,
)
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.commit import Reviewed
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.restatements import first_corrected_days
from index_pipeline.ledger.sync import Difference
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.marketdata.quality import Finding
from index_pipeline.records.rows import rows_of
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.review import holds
from index_pipeline.review.approval import UNCHANGED, Verdict, against_official_levels
from index_pipeline.review.corrections import weigh
from index_pipeline.review.doubt import Doubt
from index_pipeline.review.doubts import doubts
from index_pipeline.review.outcomes import Outcome
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.stages.request import Check, Request, Stored
from index_pipeline.stages.run import Run
from index_pipeline.stages.staging import MOST_PROBLEMS, UNPUBLISHED, shortened, stage_unpublished


@dataclass(frozen=True)
class Prepared:
    """The outcome is what it will be once the run is committed."""

    outcome: Outcome
    checks: Sequence[Check] = ()
    # What it has read, if it has passed. Its histories are let go, because there may be a thousand rulebooks.
    inputs: Sequence[AlignedInputs] = ()
    reviewed: Reviewed | None = None
    edits: Sequence[hash_chain.Break] = ()
    unpublished: Sequence[Difference] = ()
    # Where its named indices will be.
    stored: Mapping[str, Stored] = field(default_factory=dict)


def span_of(store: Store, rulebook: Rulebook, request: Request) -> Span:
    """Never short of the last published day, so that a change carries through and histories never mix."""
    last = store.publications.get(rulebook.id)
    return Span(request.to, request.at_most, LONG_AGO if last is None else as_day(last.last_day))


def prepare(run: Run, rulebook: Rulebook) -> Prepared:
    """Never raises, because one rulebook's failure must not hold back the others."""
    store, request, read = run.store, run.request, observed_ids(rulebook)
    is_new, wrong = rulebook.id not in store.publications, [found for found in run.wrong_inputs if found.id in read]
    try:
        if request.correction is None and (ended := _has_ended(run, rulebook)):
            return Prepared(Outcome("calculated", f"It was discontinued after {ended}."))
        candidate = _calculated(run, rulebook)
        if is_new and not any(history.started for history in candidate.histories.values()):
            return Prepared(Outcome("skipped", _not_started(candidate)))
        if request.wants(rulebook.id):
            return _up_to_a_hold(run, candidate, wrong)
        if wrong:
            return _failed(wrong)
        return _without_publication(store, candidate, [name for name in run.assets_of(rulebook) if request.wants(name)])
    except MissingInputsError as error:
        may_skip = is_new and (isinstance(error, NotStartedError) or not request.indices)
        text = " ".join([str(error), *(finding.text for finding in wrong[:MOST_PROBLEMS])])
        return Prepared(Outcome("skipped" if may_skip else "failed", text))
    except IndexPipelineError as error:
        # A wrong unit is the likelier cause.
        return _failed(wrong) if wrong else Prepared(Outcome("failed", str(error)))
    except Exception as error:
        if is_interruption(error):
            raise
        return Prepared(
            Outcome("failed", f"Unexpected failure of {rulebook.id}. This is a bug.\n{traceback.format_exc()}")
        )


def _has_ended(run: Run, rulebook: Rulebook) -> str:
    """The day of its discontinuation, once the ledger has that and its last level. Its inputs may then go."""
    last, data = run.store.publications.get(rulebook.id), run.series_cache.data
    day = discontinued_on(data.decisions, rulebook.id)
    if last is None or last.description["discontinued"] != str(day):
        return ""
    days = data.calendars.joint(rulebook.calendars).days
    return "" if ((days > as_day(last.last_day)) & (days <= day)).any() else str(day)


def _published_through(run: Run, rulebook: Rulebook) -> Day | None:
    last = run.store.publications.get(rulebook.id)
    return as_day(last.last_day) if last and last.description["published"] else None


def _calculated(run: Run, rulebook: Rulebook) -> Candidate:
    """Without histories if a doubted input ruins the index, so that the day is held like any other."""
    if run.broken_rulebooks and (last := run.store.publications.get(rulebook.id)):
        known = {str(change.effective) for change in rulebook.changes}
        if lost := [day for day, _ in last.description["changes"] if day not in known]:
            raise RulebookError(
                f"{rulebook.id} has lost its change of {lost[0]}, perhaps because {min(run.broken_rulebooks)} "
                "cannot be read. Correct that file."
            )
    span, through = span_of(run.store, rulebook, run.request), _published_through(run, rulebook)
    try:
        return calculate(rulebook, run.series_cache, span)
    except RuinedCandidateError as error:
        inputs = error.candidate
        if through is None or not run.request.wants(rulebook.id) or not holds.holding(inputs, doubts(inputs), through):
            raise
        return inputs


def _failed(wrong: Sequence[Finding]) -> Prepared:
    return Prepared(Outcome("failed", shortened([finding.text for finding in wrong], MOST_PROBLEMS)))


def _up_to_a_hold(run: Run, candidate: Candidate, wrong: Sequence[Finding]) -> Prepared:
    rulebook, days = candidate.rules, candidate.aligned.universe.days
    through = _published_through(run, rulebook)
    found = doubts(candidate, LONG_AGO if through is None else through + 1)
    held = holds.holding(candidate, found, through, run.last_outcomes.get(rulebook.id))
    # A wrong unit that begins with a held value is out of the way, like that value.
    held_from = min((value.date for doubt in held for value in doubt.values), default=NEVER) if through else NEVER
    if blocking := [finding for finding in wrong if finding.since is None or finding.since < held_from]:
        return _failed(blocking)
    if not held:
        prepared = _for_publication(run, candidate)
        passed = [] if prepared.outcome.holds else [Check(rulebook.id, holds.NOT_HELD, [])]
        return replace(prepared, checks=[*prepared.checks, *passed])
    if through is None:
        return _held(run, candidate, held, Prepared(Outcome("calculated")), None)
    eve = days[held[0].day - 1]
    before = _for_publication(run, calculate(rulebook, run.series_cache, Span(eve)))
    return (
        before
        if before.outcome.is_failure
        else _held(
            run,
            linked(candidate, before.reviewed.description["links"] if before.reviewed else ()),
            held,
            before,
            eve,
            wrong,
        )
    )


def _held(
    run: Run,
    candidate: Candidate,
    held: Sequence[Doubt],
    before: Prepared,
    through: Day | None,
    wrong: Sequence[Finding] = (),
) -> Prepared:
    text = "\n  ".join([holds.explained(candidate, held, run.where, through), *(finding.text for finding in wrong)])
    outcome = Outcome("held", text, before.outcome.remarks, holds=holds.as_holds(candidate, held, run.where.folder))
    return replace(
        before, outcome=outcome, checks=[*before.checks, Check(candidate.rulebook.id, holds.NOT_HELD, [text])]
    )


def _inputs(candidate: Candidate) -> list[AlignedInputs]:
    return [period.aligned for period in candidate.periods]


def _not_started(candidate: Candidate) -> str:
    return (
        f"{candidate.rulebook.id} has not started by {candidate.last_day}: it needs a longer history, or a later end."
    )


def _without_publication(store: Store, candidate: Candidate, named: Sequence[str]) -> Prepared:
    if not named:
        return Prepared(Outcome("calculated"), inputs=_inputs(candidate))
    staged = stage_unpublished(store, candidate, named)
    if staged.blocked:
        return Prepared(Outcome("failed", staged.blocked), staged.checks)
    stored = dict.fromkeys(named, Stored(UNPUBLISHED, f"{candidate.description['source']}, not published"))
    return Prepared(
        Outcome("calculated"), staged.checks, _inputs(candidate), unpublished=staged.differences, stored=stored
    )


def _for_publication(run: Run, candidate: Candidate) -> Prepared:
    """None of its days is held for being new and recent."""
    store, request, name = run.store, run.request, candidate.rulebook.id
    own, weighed = candidate, weigh(run, candidate)
    candidate, staged, verdict = weighed.candidate, weighed.staged, weighed.verdict
    if staged.blocked:
        return Prepared(Outcome("failed", staged.blocked), staged.checks)
    if weighed.refusal:
        return Prepared(
            Outcome("refused", weighed.refusal), [*staged.checks, Check(name, UNCHANGED, [weighed.refusal])]
        )
    last = store.publications.get(name)
    new_from = as_day(last.last_day) + 1 if last else LONG_AGO
    new_from = min([new_from, *map(as_day, first_corrected_days(verdict.changes))])
    doubted = doubts(own, new_from)
    if impossible := [doubt for doubt in doubted if doubt.is_impossible]:
        return _held(run, candidate, impossible, Prepared(Outcome("calculated"), staged.checks), None)
    official = against_official_levels(candidate, run.tolerance)
    verb = "Would restate" if request.check_only else "Restated"
    if weighed.left:
        verb = f"Left as published ({candidate.links[-1]['kind']}),"
    remarks = [
        *_remarks(candidate, verdict, verb),
        *(problem for check in official for problem in check.problems),
    ]
    remarks += [holds.listing(candidate, doubted)] if doubted else []
    remarks += _new_levels(candidate, last.last_day if last else date.min) if request.check_only else []
    return Prepared(
        Outcome("published", candidate.waits_for, tuple(remarks)),
        [*staged.checks, Check(name, UNCHANGED, []), *official],
        _inputs(candidate),
        Reviewed(
            candidate.rules,
            candidate.description,
            candidate.last_day,
            weighed.changes,
            staged.differences,
            weighed.left,
        ),
        verdict.edits,
        stored=dict.fromkeys(
            run.assets_of(candidate.rulebook), Stored(NODE_DAYS.name, candidate.description["source"])
        ),
    )


def _remarks(candidate: Candidate, verdict: Verdict, verb: str) -> list[str]:
    """`verb` says what becomes of the published levels that differ."""
    base_date = candidate.description["base_date"]
    remarks = [f"{verb} {text}" for text in verdict.to_approve]
    remarks += [
        f"{change.index} has reached its base date, {base_date}: its history is rescaled, once."
        for change in verdict.changes
        if not change.rows["corrected"].all()
    ]
    return remarks + [_not_started(candidate)] * (candidate.rulebook.id not in candidate.description["published"])


def _new_levels(candidate: Candidate, after: date) -> list[str]:
    """For a dry run."""
    rows = rows_of(candidate, NODE_DAYS, candidate.rulebook.published, after + timedelta(1))
    found, description = [], candidate.description
    for index, own in rows[rows["level"].notna()].groupby("index"):
        day, level, status = own.iloc[-1][["date", "level", "status"]]
        last = (
            f"{level:.{description['decimals']}f} on {day.date()}, {status_with(status, source_on(description, day))}"
        )
        found.append(f"{index} would publish {len(own):,} new levels, the last {last}.")
    return found or [f"{candidate.rulebook.id} has no new level. {candidate.waits_for}".strip()]
