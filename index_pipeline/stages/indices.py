"""A family's second step: its published indices are calculated from the stored sub-indices, reviewed and committed.

One rulebook's failure or hold does not keep the others out of the commit.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from index_pipeline.calculation.candidate import calculate
from index_pipeline.common.arrays import LONG_AGO
from index_pipeline.common.errors import DataError
from index_pipeline.common.recent import Recent
from index_pipeline.ledger.commit import Entry, Reviewed
from index_pipeline.ledger.database import among
from index_pipeline.ledger.holds import folder_name, still_held
from index_pipeline.ledger.reader import Store, frame_of
from index_pipeline.ledger.sync import LEVELS, StoredDigests
from index_pipeline.marketdata.schemas import schema, violations
from index_pipeline.records.tables import NODE_DAYS, RECORD_TABLES
from index_pipeline.review.checks import PANDERA, UNCHANGED, Check
from index_pipeline.review.context import Review
from index_pipeline.review.holds import NOT_HELD, Whereabouts
from index_pipeline.review.outcomes import Outcome
from index_pipeline.review.places import Places
from index_pipeline.review.publishing import Prepared, prepare
from index_pipeline.review.sharing import Owners
from index_pipeline.rulebooks.families import Family
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.stages.edits import is_beyond_repair, open_breaks, shares_edited_levels
from index_pipeline.stages.family import FamilyStep
from index_pipeline.stages.graph import series_tables_read
from index_pipeline.stages.notes import NOT_AS_WRITTEN, StageError, StageNote, read_note, write_note
from index_pipeline.stages.run import Made, Run, StepResult
from index_pipeline.stages.series import require_series, stored_series
from index_pipeline.stages.sub_indices import require_sub_indices, stored_sub_indices

# New rows wait in memory for their commit. The first run of a thousand variants makes several commits of about so many.
_ROWS_IN_A_COMMIT = 6_000_000


def stage_name(family: Family) -> str:
    return f"{family.id}_index"


def _stored_rows(run: Run, family: Family) -> StoredDigests:
    with run.store() as store:
        return StoredDigests(store, [rulebook.id for rulebook in family.rulebooks])


def _row_digests(family: Family, records: StoredDigests, written: Collection[str] = ()) -> dict[str, str]:
    """Return a digest of each rulebook's levels and records.

    For the rulebooks in `written`, it covers the rows that are about to be committed.
    """
    tables = (LEVELS, *RECORD_TABLES)
    names = (rulebook.id for rulebook in family.rulebooks)
    return {name: digest([records.digest(t, name, once_written=name in written) for t in tables]) for name in names}


def _with_publications(run: Run, rows: Mapping[str, str]) -> dict[str, str]:
    """Return digests of all that the store has of each rulebook: its rows, and its latest publication."""
    own = among("rulebook", rows)
    query = f"""SELECT rulebook, hash(run, last_day, o.text, r.text) FROM publications
        JOIN (SELECT rulebook, max(run) AS run FROM publications WHERE {own} GROUP BY rulebook) USING (rulebook, run)
        JOIN documents o ON o.digest = outline JOIN documents r ON r.digest = rules"""
    with run.store() as store:
        published = dict(store.connection.execute(query).fetchall())
    return {name: digest(found, published.get(name)) for name, found in rows.items()}


def _stored_digests(run: Run, family: Family) -> dict[str, str]:
    return _with_publications(run, _row_digests(family, _stored_rows(run, family)))


def _up_to_a_fault(step: FamilyStep, review: Review, rulebook: Rulebook) -> Prepared:
    """Calculate and review a rulebook. If a decision or a dated change is at fault, the days before it still go out."""
    sub_indices = stored_sub_indices(step, rulebook)
    calculated = partial(calculate, rulebook, stored_series(step.run), sub_indices=sub_indices)
    span, fault = step.span(rulebook), step.inputs.faults.get(rulebook.id)
    while True:
        span = span.ending_before(fault) if fault else span
        try:
            prepared = prepare(review, rulebook.id, calculated, span, step.inputs.wrong_for(rulebook))
        except DataError as error:
            if error.stops_on is None:
                raise (fault or error) from None
            fault = error
        else:
            return prepared.stopped_by(fault) if fault else prepared


def _prepared(step: FamilyStep, review: Review, rulebook: Rulebook) -> Prepared:
    try:
        if ended := step.has_ended(rulebook):
            return Prepared(ended, holds=[])
        step.require_all_changes(rulebook)
        if (below := require_sub_indices(step, rulebook)) and below.state in ("failed", "skipped"):
            return Prepared(Outcome("failed" if below.state == "failed" else "skipped", below.message))
        return _up_to_a_fault(step, review, rulebook)
    except Exception as error:  # noqa: BLE001
        return Prepared(step.outcome_of(rulebook, error))


def _review_in_turn(
    step: FamilyStep, store: Store, records: StoredDigests, wanted: Collection[str]
) -> Iterator[tuple[str, Prepared]]:
    """Review the wanted rulebooks in the family's order, because each may share the rows of those before it."""
    run, folder = step.run, step.inputs.folder
    places = run.kept.get("places", partial(Places, run.home, folder, run.request.options))
    review = Review(
        store,
        records,
        Owners(store),
        partial(open_breaks, run),
        partial(is_beyond_repair, run),
        step.correction_of,
        run.sign_off,
        run.is_dry_run,
        run.settings.reconcile.tolerance,
        Whereabouts(run.home.root, folder_name(run.home, folder), places),
        Recent(10),
    )
    for rulebook in step.family.rulebooks:
        reviewed = None
        if rulebook.id in wanted:
            prepared = _prepared(step, review, rulebook)
            reviewed = prepared.reviewed
            yield rulebook.id, prepared
        review.owners.add(rulebook, reviewed and (reviewed.description, reviewed.last_day))


def _is_news(step: FamilyStep, reviewed: Reviewed) -> bool:
    last = step.publications.get(reviewed.rules.id)
    if last is None or reviewed.differences or last.rules != reviewed.rules.model_dump_json():
        return True
    if step.run.sign_off.has_any and shares_edited_levels(step.run, last):
        return True
    return bool(last.description != json.loads(json.dumps(reviewed.description)))


def _commit(step: FamilyStep, prepared: Mapping[str, Prepared]) -> None:
    run, correction = step.run, step.run.request.correction
    passed = [item.reviewed for item in prepared.values() if item.reviewed]
    news = [reviewed for reviewed in passed if _is_news(step, reviewed)]
    accepted = [found for item in prepared.values() for found in item.edits]
    reason = correction.reason if correction else next(filter(None, (reviewed.reason for reviewed in news)), None)
    with run.store() as store:
        holds = {name: item.holds for name, item in prepared.items() if item.holds is not None}
        holds = {name: own for name, own in holds.items() if json.dumps(own) != json.dumps(store.holds.get(name, []))}
    proposals = [proposal for item in prepared.values() for proposal in item.proposals]
    entry = Entry(run.request.origin, str(step.inputs.folder or ""), reason, publications=news, holds=holds)
    run.commit(replace(entry, proposals=proposals, accepted_edits=accepted))
    run.published += [reviewed.rules.id for reviewed in passed]
    run.record({name: item.outcome for name, item in prepared.items()})
    if passed:
        run.listener.committed([reviewed.rules.id for reviewed in passed])
    if start := run.request.start:
        lasts = (step.publications.get(reviewed.rules.id) for reviewed in passed)
        if any(last is None or last.last_day.year < start.year - 1 for last in lasts):
            run.remarks.append(f"A level depends on all earlier ones, so the days before {start} are filled too.")


def _review_and_commit(step: FamilyStep, wanted: Collection[str]) -> tuple[dict[str, Prepared], dict[str, str]]:
    """Review and commit the wanted rulebooks.

    Return each one's result, without its rows, and a digest of what the store then has of each.
    """
    run, done = step.run, dict[str, Prepared]()
    while True:
        waiting, rows, records = dict[str, Prepared](), 0, _stored_rows(run, step.family)
        with run.store() as store:
            for name, prepared in _review_in_turn(step, store, records, set(wanted) - done.keys()):
                waiting[name] = prepared
                run.listener.progress(name, len(run.rulebooks), len(run.outcomes) + len(waiting))
                rows += sum(len(found.rows) for found in prepared.reviewed.differences) if prepared.reviewed else 0
                if rows > _ROWS_IN_A_COMMIT:
                    break
            digests = _row_digests(step.family, records, {name for name in waiting if waiting[name].reviewed})
        _commit(step, waiting)
        done |= {name: replace(prepared, reviewed=None) for name, prepared in waiting.items()}
        if len(done) == len(wanted):
            return done, _with_publications(run, digests) if records.only_adds else _stored_digests(run, step.family)


def _as_one_set(family: Family, checks: Sequence[Check]) -> list[Check]:
    """Merge the checks of a family's rulebooks into one set, which Dagster shows on the first rulebook's assets."""
    problems = defaultdict[str, list[str]](list)
    for check in checks:
        problems[check.name] += check.problems
    indices = family.indices_of(family.rulebooks[0])
    return [
        Check(asset, name, found)
        for name, found in problems.items()
        for asset in (indices if name == PANDERA else [family.id])
    ]


def _made_from(step: FamilyStep, rulebooks: Sequence[Rulebook]) -> str:
    # The hash of a rulebook leaves out its due time and its ISIN, which the ledger records too.
    asked = [(step.asked_of(book), book.publication) for book in rulebooks]
    faults = [str(step.inputs.faults.get(book.id)) for book in rulebooks]
    return digest(step.made_from, asked, faults, step.run.settings.reconcile.tolerance)


def publish_indices(run: Run, family: Family, rulebooks: Sequence[Rulebook]) -> StepResult:
    """Calculate, review and commit some of a family's rulebooks, unless nothing has changed since they all passed."""
    if not rulebooks:
        return StepResult()
    step, stage = FamilyStep(run, family), stage_name(family)
    for table in series_tables_read(rulebooks):
        require_series(run, table)
    for rulebook in rulebooks:
        require_sub_indices(step, rulebook)

    note, made_from = read_note(run.writes_to, stage), _made_from(step, rulebooks)
    is_unchanged = note is not None and note.made_from == made_from and not run.sign_off.has_any
    rests = note is not None and is_unchanged and note.rows == _stored_digests(run, family)
    if note and rests:
        outcomes = {
            name: Outcome(state, text, tuple(rest)) for name, (state, text, *rest) in note.details["outcomes"].items()
        }
        checks = [Check(*fields) for fields in note.details["checks"]]
        run.record(outcomes)
        run.published += [name for name, outcome in outcomes.items() if outcome.state == "published"]
    else:
        prepared, rows = _review_and_commit(step, [rulebook.id for rulebook in rulebooks])
        outcomes = {name: item.outcome for name, item in prepared.items()}
        checks = _as_one_set(family, [check for item in prepared.values() for check in item.checks])
        lasting = {name: (*item.outcome[:2], *item.lasting_remarks) for name, item in prepared.items()}
        has_passed = all(outcome.state in ("published", "calculated") for outcome in outcomes.values())
        note = StageNote(made_from if has_passed else "", rows, {"outcomes": lasting, "checks": checks})
        write_note(run.writes_to, stage, note)

    made: dict[str, Made] = {}
    published = set(run.published)
    with run.store() as store:
        for rulebook in rulebooks:
            outcome, last = outcomes[rulebook.id], store.publications.get(rulebook.id)
            if rulebook.id in published or not outcome.is_failure:
                found = Made(
                    note.rows[rulebook.id], last.description["source"] if last else "", "" if last else outcome.message
                )
                made |= dict.fromkeys(family.indices_of(rulebook), found)
    return StepResult(made, checks, [outcome.message for outcome in outcomes.values() if outcome.is_failure], rests)


def _published_levels_unchanged(run: Run, family: Family) -> Check:
    """Check that the stored inputs, series and sub-indices still give a family's published levels."""
    # A run of its own, which asks for no day beyond the published ones.
    run = Run(run.home, run.settings, run.catalogue, replace(run.request, to=None, at_most=LONG_AGO, correction=None))
    try:
        step = FamilyStep(run, family)
        with run.store() as store:
            published = [rulebook.id for rulebook in family.rulebooks if rulebook.id in step.publications]
            reviews = _review_in_turn(step, store, _stored_rows(run, family), published)
            outcomes = [prepared.outcome for _, prepared in reviews]
    except StageError as error:
        return Check(family.id, UNCHANGED, [str(error)])
    finally:
        run.end()
    return Check(family.id, UNCHANGED, [outcome.message for outcome in outcomes if outcome.is_failure])


def check_stored_indices(run: Run, family: Family, names: Collection[str]) -> list[Check]:
    """Run the named checks on what the store has of a family."""
    note = read_note(run.writes_to, stage_name(family))
    checks = [Check(*fields) for fields in note.details["checks"]] if note else []
    checks = [check for check in checks if check.name not in (PANDERA, UNCHANGED, NOT_HELD)]
    with run.store() as store:
        held = [book.id for book in family.rulebooks if book.id in store.holds]
        checks.append(Check(family.id, NOT_HELD, [still_held(name, store.holds[name]) for name in held]))
    if UNCHANGED in names:
        checks.append(_published_levels_unchanged(run, family))
    if PANDERA in names:
        problems = []
        with run.store() as store:
            for rulebook in family.rulebooks:
                query = f"FROM node_days WHERE {among('index', rulebook.published)}"
                problems += violations(schema(NODE_DAYS), NODE_DAYS.frame(frame_of(store.connection, query)))
        now = _stored_digests(run, family)
        changed = (name for name in now if note and note.rows.get(name, now[name]) != now[name])
        checks.append(
            Check(family.id, PANDERA, [*problems, *(str(StageError(name, NOT_AS_WRITTEN)) for name in changed)])
        )
    return _as_one_set(family, checks)
