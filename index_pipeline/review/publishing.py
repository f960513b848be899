"""One rulebook's way through the review: its days are held, refused, or made ready to commit. Nothing here writes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import Candidate, RuinedCandidateError
from index_pipeline.calculation.description import source_on, status_with
from index_pipeline.calculation.links import linked
from index_pipeline.common.arrays import LONG_AGO, NEVER, Day, as_day
from index_pipeline.common.errors import DataError, UnapprovedError, counted
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.commit import Reviewed
from index_pipeline.ledger.holds import HeldDay
from index_pipeline.ledger.proposals import Proposal
from index_pipeline.ledger.restatements import first_corrected_days
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.marketdata.quality import Finding
from index_pipeline.records.rows import rows_of
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.review import holds
from index_pipeline.review.approval import against_official_levels
from index_pipeline.review.checks import PANDERA, UNCHANGED, Check, shortened
from index_pipeline.review.context import Review
from index_pipeline.review.corrections import Comparison, compare_with_published
from index_pipeline.review.doubt import Doubt
from index_pipeline.review.doubts import doubts
from index_pipeline.review.evidence import old_against_new
from index_pipeline.review.late_values import doubts_about_new_days
from index_pipeline.review.new_links import recalculated_digest
from index_pipeline.review.outcomes import Outcome
from index_pipeline.review.sign_off.corrections import Effect, why_not_applied
from index_pipeline.rulebooks.identity import digest


@dataclass(frozen=True)
class Prepared:
    """The result of one rulebook's review. It keeps no histories, because there may be a thousand rulebooks."""

    # As it will be once `reviewed` is committed.
    outcome: Outcome
    checks: Sequence[Check] = ()
    reviewed: Reviewed | None = None
    # The edits of its stored levels that its restatement accepts.
    edits: Sequence[hash_chain.Break] = ()
    # Those of the outcome's remarks that are true of every later run on the same inputs too.
    lasting_remarks: Sequence[str] = ()
    # Its open holds after this review. None leaves those in the ledger as they are.
    holds: Sequence[HeldDay] | None = None
    # What the ledger is to record of its correction: that it is proposed, is applied or has lapsed.
    proposals: Sequence[Proposal] = ()

    def stopped_by(self, fault: DataError) -> "Prepared":
        """Return this result with the message of a fault that stops the later days.

        The outcome becomes a failure, unless the fault is only a wait for an approval.
        """
        text = str(fault)
        if self.reviewed:
            text += f" {self.reviewed.rules.id} is published through {self.reviewed.last_day}."
        if self.outcome.is_failure:
            return replace(self, outcome=self.outcome._replace(message=f"{self.outcome.message}\n{fault}"))
        if isinstance(fault, UnapprovedError):
            return replace(self, outcome=self.outcome._replace(message=f"{self.outcome.message} {fault}".strip()))
        return replace(self, outcome=self.outcome._replace(state="failed", message=text))


def wrong_units(findings: Sequence[Finding]) -> Outcome:
    return Outcome("failed", shortened([finding.text for finding in findings]))


def not_started(candidate: Candidate) -> str:
    return (
        f"{candidate.rulebook.id} has not started by {candidate.last_day}: it needs a longer history, or a later end."
    )


def prepare(
    review: Review, name: str, calculate: Callable[[Span], Candidate], span: Span, wrong: Sequence[Finding]
) -> Prepared:
    """Calculate a rulebook, cut off the days that are held, and compare the rest with the ledger.

    `wrong` are the wrong units among its inputs.
    """
    last = review.store.publications.get(name)
    # An index whose levels have all been withdrawn starts afresh, but its open holds do not lapse.
    goes_on = last and (last.description["published"] or name in review.store.holds)
    through = as_day(last.last_day) if last and goes_on else None
    try:
        candidate = calculate(span)
    except RuinedCandidateError as error:
        # If a doubted input ruins the index, the day is held like any other.
        candidate = error.candidate
        if through is None or not holds.holding(candidate, doubts(candidate), through):
            raise
    if last is None and not any(history.started for history in candidate.histories.values()):
        return Prepared(Outcome("skipped", not_started(candidate)))

    new_doubts = doubts(candidate) if through is None else doubts_about_new_days(review, candidate)
    held = holds.holding(candidate, new_doubts, through, review.store.holds.get(name, ()))
    # A wrong unit that begins with a held value is out of the way, like that value.
    held_from = min((value.date for doubt in held for value in doubt.values), default=NEVER) if through else NEVER
    if blocking := [finding for finding in wrong if finding.since is None or finding.since < held_from]:
        return Prepared(wrong_units(blocking))
    if not held:
        prepared = _for_publication(review, candidate)
        passed = [] if prepared.outcome.held_on else [Check(name, holds.NOT_HELD, [])]
        return replace(prepared, checks=[*prepared.checks, *passed])
    if through is None:
        return _held(review, candidate, held, Prepared(Outcome("calculated")), None)
    eve = candidate.aligned.universe.days[held[0].day - 1]
    before = _for_publication(review, calculate(Span(eve)))
    if before.outcome.is_failure:
        return before
    links = before.reviewed.description["links"] if before.reviewed else ()
    return _held(review, linked(candidate, links), held, before, eve, wrong)


def _held(
    review: Review,
    candidate: Candidate,
    held: Sequence[Doubt],
    before: Prepared,
    through: Day | None,
    wrong: Sequence[Finding] = (),
) -> Prepared:
    """Return the review's result for a held index.

    `before` is the result for the days before the hold, which end on `through`.
    """
    exhibits = holds.exhibits_of(candidate, held, review.where)
    text = "\n  ".join([holds.explained(candidate, held, exhibits, through), *(finding.text for finding in wrong)])
    found = holds.as_holds(candidate, held, review.where.folder)
    outcome = Outcome("held", text, before.outcome.remarks, held_on=found[0]["date"], exhibits=exhibits)
    checks = [*before.checks, Check(candidate.rulebook.id, holds.NOT_HELD, [text])]
    return replace(before, outcome=outcome, checks=checks, holds=[*found, *_not_reached(review, candidate)])


def _not_reached(review: Review, candidate: Candidate) -> list[HeldDay]:
    """Return the open holds on days after a candidate's last day.

    They stay open, because the review has not seen them.
    """
    ends = discontinued_on(candidate.aligned.data.decisions, candidate.rulebook.id)
    earlier = review.store.holds.get(candidate.rulebook.id, ())
    return [hold for hold in earlier if as_day(candidate.last_day) < as_day(hold["date"]) <= ends]


def _for_publication(review: Review, recalculated: Candidate) -> Prepared:
    """Compare a candidate with the ledger, and prepare its rows for the commit. The caller has cut off held days."""
    name = recalculated.rulebook.id
    compared = compare_with_published(review, recalculated)
    candidate, verdict = compared.candidate, compared.verdict
    pandera = Check(name, PANDERA, compared.rows.violations)
    if pandera.problems:
        return Prepared(Outcome("failed", shortened(pandera.problems)), [pandera])
    if compared.refusal:
        return _refused(compared, compared.refusal, _open_proposals(review, recalculated), pandera)

    last = review.store.publications.get(name)
    first_new_day = as_day(last.last_day) + 1 if last else LONG_AGO
    doubted = doubts(recalculated, min([first_new_day, *map(as_day, first_corrected_days(verdict.changes))]))
    if impossible := [doubt for doubt in doubted if doubt.is_impossible]:
        return _held(review, candidate, impossible, Prepared(Outcome("calculated"), [pandera]), None)

    correction, proposals = review.correction_of(name), review.sign_off.lapsed(name)
    if correction and verdict.to_approve:
        proposals = review.sign_off.proposals(name, correction, _effect_of(review, recalculated, compared))
        if proposals[-1].state != "applied":
            uncorrected = compare_with_published(review._replace(correction_of=lambda _: None), recalculated)
            return _refused(compared, uncorrected.refusal, proposals, pandera)

    official = against_official_levels(candidate, review.tolerance)
    lasting = [] if name in candidate.description["published"] else [not_started(candidate)]
    lasting += [problem for check in official for problem in check.problems]
    remarks = [*_what_changes(compared, is_dry_run=review.is_dry_run), *lasting]
    if doubted:
        remarks.append(holds.listing(candidate, doubted))
    if review.is_dry_run:
        remarks += _new_levels(candidate, last.last_day if last else date.min)
    reviewed = Reviewed(
        candidate.rules,
        candidate.description,
        candidate.last_day,
        compared.changes,
        compared.rows.differences,
        compared.left_as_published,
        correction.reason if correction else None,
    )
    checks = [pandera, Check(name, UNCHANGED, []), *official]
    outcome = Outcome("published", candidate.waits_for, tuple(remarks))
    return Prepared(outcome, checks, reviewed, verdict.edits, lasting, _not_reached(review, candidate), proposals)


def _refused(compared: Comparison, text: str, proposals: Sequence[Proposal], pandera: Check) -> Prepared:
    """Return the review's result for a candidate that is refused with the message `text`.

    That a correction waits for approval is only a remark, because it may be approved before the next run.
    """
    remarks = tuple(why_not_applied(proposal) for proposal in proposals[-1:] if proposal.state == "waiting")
    text = "\n  ".join(
        [text, *(why_not_applied(proposal) for proposal in proposals[-1:] if proposal.state == "lapsed")]
    )
    candidate, changes = compared.candidate, compared.verdict.changes
    exhibits = [old_against_new(candidate, change) for change in changes if len(change.corrected)]
    checks = [pandera, Check(candidate.rulebook.id, UNCHANGED, [text])]
    return Prepared(Outcome("refused", text, remarks, exhibits=exhibits), checks, proposals=proposals)


def _open_proposals(review: Review, recalculated: Candidate) -> list[Proposal]:
    """Return the open proposal to correct a refused rulebook, if there is one.

    It is marked as lapsed if the correction would now change something else.
    """
    name = recalculated.rulebook.id
    if (proposed := review.sign_off.proposed(name)) is None:
        return []
    compared = compare_with_published(review._replace(correction_of=lambda _: proposed), recalculated)
    return review.sign_off.after_a_refusal(name, _effect_of(review, recalculated, compared))


def _effect_of(review: Review, recalculated: Candidate, compared: Comparison) -> Effect:
    """Return what a correction would change, as its approver signs it.

    New days do not alter the result, so an approval stays valid after the next morning's data.
    """
    verdict = compared.verdict
    rows = [(change.index, change.corrected.to_csv(index=False)) for change in verdict.changes if len(change.corrected)]
    first_day = min(first_corrected_days(verdict.changes), default=None)
    last_day = max((change.rows["date"].max().date() for change in verdict.changes), default=None)
    # The rows before a link are not compared, but a change among them sets the size of the next jump.
    last = review.store.publications.get(recalculated.rulebook.id)
    links = last.description["links"] if last else []
    before_link = [recalculated_digest(recalculated, link["day"], link["published"]) for link in links[-1:]]
    changed = digest(recalculated.rules.hash, rows, verdict.edits, before_link)
    return Effect(changed, first_day, last_day, " ".join(verdict.to_approve))


def _what_changes(compared: Comparison, *, is_dry_run: bool) -> list[str]:
    """Say what becomes of the published levels that differ."""
    candidate, verdict = compared.candidate, compared.verdict
    verb = "Would restate" if is_dry_run else "Restated"
    if compared.left_as_published:
        verb = f"Left as published ({candidate.links[-1]['kind']}),"
    base_date = candidate.description["base_date"]
    return [f"{verb} {text}" for text in verdict.to_approve] + [
        f"{change.index} has reached its base date, {base_date}: its history is rescaled, once."
        for change in verdict.changes
        if not change.rows["corrected"].all()
    ]


def _new_levels(candidate: Candidate, after: date) -> list[str]:
    """Say which levels a dry run would publish."""
    rows = rows_of(candidate, NODE_DAYS, candidate.rulebook.published, after + timedelta(1))
    found, description = [], candidate.description
    for index, own in rows[rows["level"].notna()].groupby("index"):
        day, level, status = own.iloc[-1][["date", "level", "status"]]
        last = (
            f"{level:.{description['decimals']}f} on {day.date()}, {status_with(status, source_on(description, day))}"
        )
        found.append(f"{index} would publish {counted(len(own), 'new level')}, the last {last}.")
    return found or [f"{candidate.rulebook.id} has no new level. {candidate.waits_for}".strip()]
