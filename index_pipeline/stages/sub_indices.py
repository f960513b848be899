"""A family's first step: its strategies and sub-indices, from the stored inputs and series.

They go into the stage's own file, each history once however many rulebooks have it. Nothing here is published. A
rulebook that fails is stored as a message, and the step itself fails only if every rulebook that it needs fails.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.calculation.candidate import Candidate, SubIndices
from index_pipeline.calculation.periods import align_periods
from index_pipeline.calculation.sources import sources
from index_pipeline.calculation.tree import RuinedNodeError, build_nodes, history_keys
from index_pipeline.common.arrays import ONE_DAY, as_day
from index_pipeline.common.errors import DataError, RuinedError, listed
from index_pipeline.engine.history import History
from index_pipeline.ledger.commit import Entry
from index_pipeline.ledger.database import Connection, among
from index_pipeline.ledger.sync import Target, difference
from index_pipeline.marketdata.schemas import schema, violations
from index_pipeline.records.rows import node_frame
from index_pipeline.records.schemas import accounting_checks, days_schema
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.review.checks import PANDERA, Check, shortened
from index_pipeline.review.outcomes import Outcome
from index_pipeline.review.publishing import wrong_units
from index_pipeline.rulebooks.families import Family
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.named import owned_nodes, sub_index_nodes
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.stages import files, history_store
from index_pipeline.stages.family import FamilyStep
from index_pipeline.stages.graph import series_tables_read
from index_pipeline.stages.notes import (
    NOT_AS_WRITTEN,
    NOT_MADE,
    OUT_OF_DATE,
    StageError,
    StageNote,
    read_note,
    write_note,
)
from index_pipeline.stages.run import Made, Run, StepResult
from index_pipeline.stages.series import require_series, stored_series

UNPUBLISHED = "unpublished_days"


class Calculated(NamedTuple):
    """What the stage's note says of one rulebook."""

    # See `FamilyStep.asked_of`.
    asked: str
    # The outcome's state and message, if it has no histories.
    state: str = ""
    message: str = ""
    # What Pandera found, by the named index that it was found in.
    violations: Mapping[str, Sequence[str]] = {}
    last_day: str = ""
    # Why the histories end early, if a level falls to zero on the next day. The review may trace that to an input.
    ruin: str = ""
    source: str = ""
    # The part of the file that has each of its assets, unless an earlier rulebook has that asset too.
    parts: Mapping[str, str] = {}


def stage_name(family: Family) -> str:
    return f"{family.id}_sub_indices"


def _unusable(family: Family, why: str) -> StageError:
    return StageError(
        stage_name(family), why, f"the sub-indices of {family.id} ({listed(family.checked_sub_indices, 3)})"
    )


def _rulebooks_in(note: StageNote) -> dict[str, Calculated]:
    return {name: Calculated(*fields) for name, fields in note.details["rulebooks"].items()}


def _is_as_written(run: Run, family: Family, note: StageNote) -> bool:
    return note.rows == files.file_digests(run.writes_to, stage_name(family), history_store.TABLES)


def _calculate(step: FamilyStep, rulebook: Rulebook) -> tuple[list[tuple[AlignedInputs, dict[str, History]]], str]:
    """Calculate a rulebook's sub-indices, and return the inputs and histories of each period between dated changes.

    If a level falls to zero, the histories end the day before, and the second result says why. They also end before a
    dated change that lacks inputs, which the index's own step reports.
    """
    span, ruin = step.span(rulebook), ""
    while True:
        try:
            periods = align_periods(rulebook, stored_series(step.run), span)
            return [(aligned, build_nodes(aligned, sub_index_nodes(aligned.rulebook), {})) for aligned in periods], ruin
        except RuinedNodeError as error:
            span, ruin = span.ending_by(error.day - ONE_DAY), str(error)
        except DataError as error:
            span = span.ending_before(error)


def _violations(rulebook: Rulebook, aligned: AlignedInputs, histories: dict[str, History]) -> dict[str, list[str]]:
    """Return what Pandera finds wrong with some histories, by the named index that each belongs to."""
    rows = history_store.days_frame(aligned.universe.days, histories)
    candidate = Candidate(rulebook, aligned, histories)
    checked = days_schema(history_store.SUB_INDEX_DAYS, candidate, candidate.levels.keys())
    # One call for the whole tree is quicker. Only a failure has to be traced to its index.
    if not violations(checked, rows):
        return {}
    found = {
        name: violations(checked, rows[rows["index"].isin(owned_nodes(aligned.rulebook, name))].reset_index(drop=True))
        for name in aligned.rulebook.named
    }
    return {name: problems for name, problems in found.items() if problems}


class _Writer:
    """Calculates one rulebook after another, and adds to the file the histories that it does not have yet."""

    def __init__(self, step: FamilyStep, connection: Connection) -> None:
        self._step = step
        self._connection = connection
        self._assets = set[str]()
        # By part. A part is a history's key, and its number of days.
        self.outlines: dict[str, dict[str, Any]] = {}

    def add(self, rulebook: Rulebook) -> Calculated:
        step, asked = self._step, self._step.asked_of(rulebook)
        try:
            if ended := step.has_ended(rulebook):
                return Calculated(asked, ended.state, ended.message)
            step.require_all_changes(rulebook)
            return self._add(rulebook, asked)
        except Exception as error:  # noqa: BLE001
            outcome = step.outcome_of(rulebook, error)
            return Calculated(asked, outcome.state, outcome.message)

    def _add(self, rulebook: Rulebook, asked: str) -> Calculated:
        periods, ruin = _calculate(self._step, rulebook)
        every = self._step.family.sub_index_assets(rulebook)
        assets, parts = {asset: name for asset, name in every.items() if asset not in self._assets}, dict[str, str]()
        for aligned, histories in periods:
            days, keys = aligned.universe.days, history_keys(aligned)
            own = {name: f"{keys[name]} {len(days)}" for name in histories}
            new = {name: history for name, history in histories.items() if own[name] not in self.outlines}
            if new and (failed := _violations(rulebook, aligned, new)):
                message = shortened([problem for problems in failed.values() for problem in problems])
                return Calculated(asked, "failed", message, failed)
            history_store.write_histories(self._connection, days, {own[n]: (n, history) for n, history in new.items()})
            self.outlines |= {own[name]: history_store.outline(history) for name, history in new.items()}
            parts |= {asset: own[name] for asset, name in assets.items() if name in own}
        self._assets.update(parts)
        first = min((history.first for history in histories.values()), default=0)
        source = sources(aligned, histories, first)[0] if assets else ""
        return Calculated(asked, last_day=str(days[-1]), ruin=ruin, source=source, parts=parts)


def _is_still_right(step: FamilyStep, rulebook: Rulebook, stored: Calculated | None) -> bool:
    if stored is None or stored.asked != step.asked_of(rulebook):
        return False
    if stored.state == "calculated":
        return step.has_ended(rulebook) is not None
    return not stored.state and bool(as_day(stored.last_day) >= step.span(rulebook).at_least)


def _store_unpublished(step: FamilyStep, rulebooks: Sequence[Rulebook], wanted: Collection[str]) -> None:
    """Copy sub-indices that are wanted without their index into the store, where a notebook can read them."""
    differences = []
    for rulebook in (book for book in rulebooks if set(step.family.sub_indices_of(book)).intersection(wanted)):
        aligned = align_periods(rulebook, stored_series(step.run), step.span(rulebook))[-1]
        histories = stored_sub_indices(step, rulebook)(aligned)
        nodes = {node for name in histories if name in wanted for node in owned_nodes(aligned.rulebook, name)}
        rows = node_frame(NODE_DAYS, aligned, {name: history for name, history in histories.items() if name in nodes})
        with step.run.store() as store:
            differences.append(
                difference(store.connection, Target(UNPUBLISHED, NODE_DAYS, among("index", nodes)), rows)
            )
    step.run.commit(Entry(step.run.request.origin, stages=list(filter(None, differences))))


def _checks(family: Family, problems: Mapping[str, Sequence[str]]) -> list[Check]:
    """Return a check for each of the family's checked sub-indices.

    Problems in a variant's own sub-index, which has no check, are added to the last one.
    """
    checked = family.checked_sub_indices
    found = {name: list(problems.get(name, ())) for name in checked}
    found[checked[-1]] += [problem for name, own in problems.items() if name not in found for problem in own]
    return [Check(name, PANDERA, own) for name, own in found.items()]


def _rulebooks_needed(
    run: Run, family: Family, wanted: Collection[str], going_on: Sequence[Rulebook]
) -> list[Rulebook]:
    """Return the rulebooks to calculate: those that the run will publish, and any with another wanted sub-index."""
    names = {rulebook.id for rulebook in going_on}
    further = set(wanted).difference(*map(family.sub_index_assets, going_on))
    own = run.among_its_own(family.rulebooks)
    return [book for book in own if book.id in names or not further.isdisjoint(family.sub_index_assets(book))]


def _write(step: FamilyStep, rulebooks: Collection[str]) -> StageNote:
    home, stage = step.run.writes_to, stage_name(step.family)
    with files.writing(home, stage, history_store.TABLES) as connection:
        writer = _Writer(step, connection)
        calculated = {
            rulebook.id: writer.add(rulebook) for rulebook in step.family.rulebooks if rulebook.id in rulebooks
        }
        rows = files.digests_of(connection, history_store.TABLES)
    return write_note(
        home, stage, StageNote(step.made_from, rows, {"rulebooks": calculated, "outlines": writer.outlines})
    )


def _failure(step: FamilyStep, rulebook: Rulebook, calculated: Calculated, *, is_reviewed_next: bool) -> Outcome | None:
    if calculated.state == "failed":
        return Outcome("failed", calculated.message)
    # The review may hold a day for these, and publish the days before it.
    if not calculated.state and not is_reviewed_next:
        if wrong := step.inputs.wrong_for(rulebook):
            return wrong_units(wrong)
        if calculated.ruin:
            return Outcome("failed", calculated.ruin)
    return None


def make_sub_indices(run: Run, family: Family, wanted: Collection[str], going_on: Sequence[Rulebook]) -> StepResult:
    """Calculate, check and store the `wanted` sub-indices, unless those in the stage's file are still right.

    All sub-indices of the rulebooks in `going_on`, which the same run will publish, are included.
    """
    if not (needed := _rulebooks_needed(run, family, wanted, going_on)):
        return StepResult()
    step, stage = FamilyStep(run, family), stage_name(family)
    for table in series_tables_read(needed, by_sub_indices=True):
        require_series(run, table)

    last = read_note(run.writes_to, stage)
    stored = _rulebooks_in(last) if last and last.made_from == step.made_from else {}
    still_right = {book.id for book in family.rulebooks if _is_still_right(step, book, stored.get(book.id))}
    rests = bool(last and all(book.id in still_right for book in needed) and _is_as_written(run, family, last))
    # The file is written whole, so what an earlier run calculated from the same inputs is calculated again.
    note = last if last and rests else _write(step, still_right | {rulebook.id for rulebook in needed})
    run.kept.get(("note", stage), lambda: note)

    stored, reviewed = _rulebooks_in(note), {rulebook.id for rulebook in going_on}
    outcomes = {book.id: _failure(step, book, stored[book.id], is_reviewed_next=book.id in reviewed) for book in needed}
    failed = {name: outcome for name, outcome in outcomes.items() if outcome}
    checks = _checks(family, {name: found for book in needed for name, found in stored[book.id].violations.items()})
    if len(failed) == len(needed):
        run.record({name: outcome for name, outcome in failed.items() if name in reviewed})
        return StepResult(checks=checks, failures=[outcome.message for outcome in failed.values()])
    alone = (book for book in needed if book.id not in reviewed and book.id not in failed and not stored[book.id].state)
    _store_unpublished(step, list(alone), wanted)
    made = {
        asset: Made(digest(step.made_from, part), f"{found.source}, not published")
        for found in stored.values()
        for asset, part in found.parts.items()
    }
    for rulebook in needed:
        for asset in family.sub_index_assets(rulebook).keys() - made.keys():
            made[asset] = Made(step.made_from, why_empty=stored[rulebook.id].message)
    return StepResult(made, checks, rested=rests)


def _checked_note(step: FamilyStep) -> StageNote:
    run, family = step.run, step.family

    def read() -> StageNote:
        if (note := read_note(run.writes_to, stage_name(family))) is None:
            raise _unusable(family, NOT_MADE)
        if note.made_from != step.made_from:
            raise _unusable(family, OUT_OF_DATE)
        if not _is_as_written(run, family, note):
            raise _unusable(family, NOT_AS_WRITTEN)
        return note

    return run.kept.get(("note", stage_name(family)), read)


def require_sub_indices(step: FamilyStep, rulebook: Rulebook) -> Calculated | None:
    """Return the stage's note on a rulebook's sub-indices, or None if it has no sub-indices.

    Raises StageError if the stored sub-indices are missing, edited or out of date.
    """
    if not any(map(sub_index_nodes, rulebook.versions)):
        return None
    # A variant that the stage was not asked for may still find all its histories there.
    found = Calculated(*_checked_note(step).details["rulebooks"].get(rulebook.id, [""]))
    # A failure says nothing about other rules, or a shorter history.
    if (found.state or found.ruin) and found.asked != step.asked_of(rulebook):
        raise _unusable(step.family, OUT_OF_DATE)
    return found


def stored_sub_indices(step: FamilyStep, rulebook: Rulebook) -> SubIndices:
    """Return a function that gives a period's stored sub-indices, cut to the period's days. It calculates none."""
    run, stage = step.run, stage_name(step.family)

    def longest_parts() -> dict[str, str]:
        outlines = _checked_note(step).details["outlines"]
        return {part.rpartition(" ")[0]: part for part in sorted(outlines, key=lambda part: outlines[part]["length"])}

    def histories(aligned: AlignedInputs) -> dict[str, History]:
        stored, nodes = require_sub_indices(step, rulebook), sub_index_nodes(aligned.rulebook)
        if stored is None or not nodes:
            return {}
        keys, days = history_keys(aligned), aligned.universe.days
        if stored.ruin and days[-1] > as_day(stored.last_day):
            raise RuinedError(stored.ruin)
        longest, every = run.kept.get(("parts", stage), longest_parts), _checked_note(step).details["outlines"]
        if any(keys[name] not in longest for name in nodes):
            raise _unusable(step.family, OUT_OF_DATE)
        outlines = {longest[keys[name]]: every[longest[keys[name]]] for name in nodes}
        if any(outlined["length"] < len(days) for outlined in outlines.values()):
            last_day = days[min(outlined["length"] for outlined in outlines.values()) - 1]
            why = f"ends on {last_day}, and this run needs it through {days[-1]}"
            raise _unusable(step.family, why)

        @cache
        def read_back() -> dict[str, History]:
            with files.reading(run.writes_to, stage) as connection:
                return history_store.read_histories(connection, outlines)

        def history(key: str) -> History:
            # The cache still has what this process has just written.
            part = longest[key]
            return aligned.series_cache.histories.get((key, outlines[part]["length"]), lambda: read_back()[part])

        return {name: history(keys[name]).first_days(len(days)) for name in nodes}

    return histories


def asset_parts(run: Run, family: Family) -> dict[str, str]:
    """Return the part of the stage's file that has each asset's rows."""
    note = read_note(run.writes_to, stage_name(family))
    return {name: part for found in _rulebooks_in(note).values() for name, part in found.parts.items()} if note else {}


def check_stored_sub_indices(run: Run, family: Family) -> list[Check]:
    """Check every stored day of a family's sub-indices, and that the file is as it was written."""
    stage, problems = stage_name(family), dict[str, list[str]]()
    if (note := read_note(run.writes_to, stage)) is None:
        return _checks(family, {name: [str(StageError(name, NOT_MADE))] for name in family.checked_sub_indices})
    for found in _rulebooks_in(note).values():
        problems |= {name: list(own) for name, own in found.violations.items()}
    if files.file_digests(run.writes_to, stage, history_store.TABLES):
        checked = schema(history_store.SUB_INDEX_DAYS, accounting_checks())
        with files.reading(run.writes_to, stage) as connection:
            for name, part in asset_parts(run, family).items():
                rows = history_store.stored_days_frame(connection, among("part", [part]))
                problems.setdefault(name, []).extend(violations(checked, rows))
    if not _is_as_written(run, family, note):
        for name in family.checked_sub_indices:
            problems.setdefault(name, []).append(str(_unusable(family, NOT_AS_WRITTEN)))
    return _checks(family, problems)
