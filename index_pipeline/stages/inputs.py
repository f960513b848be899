"""The first stage: the data folder is read, checked, and added to the ledger."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from index_pipeline.alignment.aligned_inputs import require_inputs
from index_pipeline.calculation.description import MARKET_DATA, SIMULATED
from index_pipeline.common.arrays import LONG_AGO, as_day
from index_pipeline.common.errors import DataError, IndexPipelineError, MissingInputsError, listed
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.files import BEING_WRITTEN, NOT_READ, data_files_in
from index_pipeline.ingest.source import choose_folder, file_states, read_source, refuse_mixing
from index_pipeline.ledger.commit import Entry
from index_pipeline.ledger.database import quoted, storage_faults
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import Difference, difference, input_target
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.marketdata.quality import Finding, blocking_findings, inspect
from index_pipeline.marketdata.schemas import input_schema, violations
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.review.checks import (
    INCOMING,
    MOST_PROBLEMS,
    PANDERA,
    PLAUSIBLE,
    TARGETS,
    UNITS,
    Check,
    rows_to_check,
    shortened,
)
from index_pipeline.review.ended import lost_rulebooks
from index_pipeline.review.outcomes import Outcome
from index_pipeline.review.sign_off.decisions import FileOwners, awaited_decisions, sign_off_decisions
from index_pipeline.review.strays import unused_inputs
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache
from index_pipeline.stages.decision_faults import decision_faults, faults_by_rulebook
from index_pipeline.stages.edits import accept_edits
from index_pipeline.stages.notes import NOT_AS_WRITTEN, NOT_MADE, StageError, StageNote, read_note, write_note
from index_pipeline.stages.request import Request
from index_pipeline.stages.run import Made, Run, StepResult

STAGE = "inputs"
# The tables that are searched for wrong units and odd values.
INSPECTED = ("futures_prices", "observations")
# These tables have a digest for each market or series, so that a later stage can tell whether its own have changed.
_PARTS = {"futures_prices": ["market"], "observations": ["field", "id"]}


class Inputs(NamedTuple):
    """The inputs that the ledger holds now."""

    data: MarketData
    # The folder that they were read from; None for the demo market.
    folder: Path | None
    # By the table's name and the part, as "holidays", "futures_prices CL" or "observations nav ISF".
    digests: Mapping[str, str]
    # Wrong units and the like. They stop only the rulebooks that read them.
    wrong: Sequence[Finding]
    # By rulebook: its faulty or unapproved decisions, which stop it from their first date.
    faults: Mapping[str, DataError]

    @property
    def label(self) -> str:
        return SIMULATED if self.data.simulated else MARKET_DATA

    def version(self, table: str) -> str:
        return digest([item for item in self.digests.items() if item[0].partition(" ")[0] == table])

    def wrong_for(self, rulebook: Rulebook) -> list[Finding]:
        return [finding for finding in self.wrong if finding.id in observed_ids(rulebook)]


class Reading(NamedTuple):
    """A data folder as it was read, with the state of its files then."""

    folder: Path | None
    state: object
    data: MarketData
    # See `_files_digest`.
    files: str


def _files_digest(home: Home, folder: Path | None) -> str:
    """Return a digest of the names, sizes and times of change of the files that the inputs come from."""
    return digest(file_states([home.decisions, *filter(None, [folder])]))


def read_data(home: Home, request: Request, store: Store, earlier: Reading | None = None) -> Reading:
    """Read the folder that a run is to use. An `earlier` reading serves again if no file has changed since."""
    folder = choose_folder(home, request.folder, store.last_source if request.unattended else None)
    refuse_mixing(home, store.data_kind if store.last_days else None, simulated=folder is None)
    days = [request.to, request.closing, *map(as_day, store.last_days.values())]
    through = max((day for day in days if day is not None), default=None)
    files = _files_digest(home, folder)
    state = folder, through, request.options, files
    if earlier and earlier.state == state and not any(remark.endswith(NOT_READ) for remark in earlier.data.remarks):
        return earlier
    return Reading(folder, state, read_source(home, folder, request.options, through), files)


def lacking_inputs(rulebook: Rulebook, cache: SeriesCache) -> str:
    """Say which missing inputs keep a rulebook from being calculated at all, or return "" if the data support it."""
    try:
        require_inputs(rulebook.versions[0], cache)
    except DataError as error:
        # Any other fault is reported by the step that calculates it.
        return str(error) if isinstance(error, MissingInputsError) else ""
    return ""


def with_wrong_units(message: str, wrong: Sequence[Finding]) -> str:
    return " ".join([message, *(finding.text for finding in wrong[:MOST_PROBLEMS])])


def _take_in_incoming(run: Run) -> list[str]:
    """Import the vendors' files in incoming/, if the run reads the inbox. Return why any was refused."""
    home = run.home
    if not (waiting := data_files_in(home.incoming)):
        return []
    if run.is_dry_run or choose_folder(home, run.request.folder) != home.inbox:
        run.listener.tell(f"This run does not take in {listed(waiting, 3)} from {home.incoming}.")
        return []
    from index_pipeline.ingest.incoming import take_in

    with storage_faults(home.root):
        return take_in(home, run.catalogue, run.request.options, run.listener.tell)


def _refuse_the_demo_in_place_of_downloads(run: Run, store: Store) -> None:
    """Raise if a new home's close would fall back on the demo market because its downloads have brought no data.

    Otherwise simulated levels would be published and delivered.
    """
    expects_downloads = run.request.closing is not None and run.settings.schedule.download
    if expects_downloads and store.last_source is None and choose_folder(run.home, run.request.folder) is None:
        raise DataError("The downloads have brought no data yet. `index-pipeline download` says why.")


def _refuse_unfit(request: Request, data: MarketData) -> None:
    if request.correction and any(BEING_WRITTEN in text and text.endswith(NOT_READ) for text in data.remarks):
        raise IndexPipelineError(
            "Nothing is corrected while a file is being written: its rows would count as withdrawn. "
            "Run again when the file is complete."
        )
    if request.start and as_day(request.start) > data.newest + 7:
        raise IndexPipelineError(
            f"--from {request.start} is after the market data end, on {data.newest}. Give an earlier day."
        )


def _stored_digests(store: Store) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, table in INPUT_TABLES.items():
        part = ", ".join([f"'{name}'", *_PARTS.get(name, [])])
        query = f"""SELECT concat_ws(' ', {part}), sum(hash({quoted(table.columns)}))::VARCHAR
            {input_target(table).rows()} GROUP BY ALL ORDER BY ALL"""
        found |= dict(store.connection.execute(query).fetchall())
    return found


def _checks_of_meaning(findings: Sequence[Finding], faults: Mapping[Decision, str]) -> list[Check]:
    checks = []
    for name in INSPECTED:
        own = [finding for finding in findings if finding.table == name]
        checks.append(Check(name, UNITS, [finding.text for finding in own if finding.blocks]))
        checks.append(Check(name, PLAUSIBLE, [finding.text for finding in own if not finding.blocks]))
    return [*checks, Check("decisions", TARGETS, list(faults.values()))]


def _of_the_runs_rulebooks(run: Run, findings: Sequence[Finding]) -> list[Finding]:
    used = set().union(*map(observed_ids, run.rulebooks))
    return [finding for finding in findings if finding.id in used]


def _faults_by_rulebook(
    run: Run, store: Store, data: MarketData, faults: Mapping[Decision, str]
) -> dict[str, DataError]:
    awaited = awaited_decisions(store.open_proposals)
    if not faults and not awaited:
        return {}
    cache, rulebooks = SeriesCache(data, LONG_AGO), run.catalogue.rulebooks
    supported = {name for name, book in rulebooks.items() if name in store.last_days or not lacking_inputs(book, cache)}
    return faults_by_rulebook(store, run.catalogue, data, faults, awaited, supported)


def _skip_unsupported(run: Run, inputs: Inputs, published: Mapping[str, object]) -> None:
    """Record as skipped each rulebook that lacks inputs, unless it has been published or was asked for by name."""
    cache, skipped = SeriesCache(inputs.data, LONG_AGO), {}
    for rulebook in () if run.request.indices else run.rulebooks:
        if rulebook.id not in published and (lacks := lacking_inputs(rulebook, cache)):
            skipped[rulebook.id] = Outcome("skipped", with_wrong_units(lacks, inputs.wrong_for(rulebook)))
    run.record(skipped)


def take_in_inputs(run: Run, earlier: Reading | None = None) -> StepResult:
    """Read the data folder, check it, and add the rows that differ to the ledger. If a check blocks, none is added."""
    with storage_faults(run.home.root):
        run.writes_to.inbox.mkdir(exist_ok=True)
        run.writes_to.rulebooks.mkdir(exist_ok=True)
    run.refused_files = _take_in_incoming(run)
    with run.store() as store:
        _refuse_the_demo_in_place_of_downloads(run, store)
        folder, _, data, files = read_data(run.home, run.request, store, earlier)
        run.listener.tell(f"Read {folder}" if folder else "Simulated the demo market")
        for remark in (remark for remark in data.remarks if remark.endswith(NOT_READ)):
            run.listener.tell(remark)
        _refuse_unfit(run.request, data)
        owners = FileOwners(run.home, folder, run.request.options, is_unattended=run.request.unattended)
        data, proposals = sign_off_decisions(store, data, owners, four_eyes=run.settings.four_eyes)
        run.data, run.has_read_files = data, True
        published = store.last_days
        differences: list[Difference] = []
        checks = [Check("futures_prices", INCOMING, run.refused_files)]
        for name, table in INPUT_TABLES.items():
            found = difference(store.connection, input_target(table), data.tables[name])
            rows = rows_to_check(data.tables[name], found)
            checks.append(Check(name, PANDERA, violations(input_schema(table), rows) if len(rows) else []))
            differences += filter(None, [found])
        every_finding = inspect(data, run.catalogue.markets)
        findings = _of_the_runs_rulebooks(run, every_finding)
        faults = decision_faults(store, run.catalogue, data)
        checks += _checks_of_meaning(findings, faults)
    run.remarks += [remark for remark in data.remarks if not remark.endswith(NOT_READ)]
    run.remarks += unused_inputs(data, run.catalogue)
    if findings:
        count = "1 finding in the data looks" if len(findings) == 1 else f"{len(findings)} findings in the data look"
        run.remarks.append(f"{count} odd but possible: see `index-pipeline check-data`.")
    if blocking := [problem for check in checks if check.name == PANDERA for problem in check.problems]:
        return StepResult(checks=checks, failures=[shortened(blocking)])

    run.commit(Entry(run.request.origin, str(folder or ""), inputs=differences, proposals=proposals))
    accept_edits(run, str(folder or ""))
    with run.store() as store:
        wrong = [found for found in every_finding if found.blocks]
        inputs = Inputs(data, folder, _stored_digests(store), wrong, _faults_by_rulebook(run, store, data, faults))
        if waiting := dict.fromkeys(one.number for one in store.open_proposals if one.state == "waiting"):
            run.remarks.append(f"Waiting for approval: number {listed(waiting)}. `index-pipeline status` says more.")
        if not run.request.indices:
            run.lost = lost_rulebooks(store, run.catalogue, lambda: data)
    write_note(run.writes_to, STAGE, StageNote("", inputs.digests, {"folder": str(folder or ""), "files": files}))
    run.kept.get(STAGE, lambda: inputs)
    _skip_unsupported(run, inputs, published)
    made = {name: Made(inputs.version(name), inputs.label) for name in INPUT_TABLES}
    return StepResult(made, checks, rested=not differences)


def _changed_tables(note: StageNote, store: Store) -> list[str]:
    """Return the input tables whose stored rows are not those that the note was written for."""
    differing = note.rows.items() ^ _stored_digests(store).items()
    return sorted({part.partition(" ")[0] for part, _ in differing})


def _mind_newer_files(run: Run, folder: Path | None, note: StageNote) -> None:
    """Warn if the data files have changed since they were taken in. A re-executed run is refused instead.

    Whoever materialises a stage has chosen the stored inputs. Whoever re-executes has often just corrected a file.
    """
    is_emptied = folder is not None and not data_files_in(folder)
    if is_emptied or note.details.get("files") == _files_digest(run.home, folder):
        return
    text = f"The files in {folder or run.home.decisions.parent} have changed since they were taken in."
    if run.request.is_resumed:
        raise IndexPipelineError(f"{text} Re-execute all steps, or run `index-pipeline run`, so that they count.")
    run.remarks.append(f"{text} This run uses the stored inputs. Materialise raw_inputs to take in the files.")


def _read_back(run: Run) -> Inputs:
    if (note := read_note(run.writes_to, STAGE)) is None:
        raise StageError("raw_inputs", NOT_MADE)
    with run.store() as store:
        for table in _changed_tables(note, store):
            raise StageError(table, NOT_AS_WRITTEN)
        folder = Path(note.details["folder"]) if note.details["folder"] else None
        _mind_newer_files(run, folder, note)
        run.data = MarketData(store.input_tables(), simulated=folder is None)
        faults = _faults_by_rulebook(run, store, run.data, decision_faults(store, run.catalogue, run.data))
    return Inputs(run.data, folder, note.rows, blocking_findings(run.data, run.catalogue.markets), faults)


def stored_inputs(run: Run) -> Inputs:
    """Return the inputs that were taken in last.

    Raises StageError if there are none, or the stored rows have changed.
    """
    return run.kept.get(STAGE, partial(_read_back, run))


def check_stored_inputs(run: Run) -> list[Check]:
    """Check every input row that the ledger holds now. The data folder is not read."""
    note = read_note(run.writes_to, STAGE)
    with run.store() as store:
        tables, changed = store.input_tables(), _changed_tables(note, store) if note else []
        checks = []
        for name, table in INPUT_TABLES.items():
            problems = [str(StageError(name, NOT_AS_WRITTEN))] if name in changed else []
            checks.append(
                Check(name, PANDERA, [*violations(input_schema(table), table.frame(tables[name])), *problems])
            )
        waiting = [f"{name} is still in {run.home.incoming}." for name in data_files_in(run.home.incoming)]
        incoming = Check("futures_prices", INCOMING, waiting)
        # Rows of the wrong types cannot be judged any further.
        if any(check.problems for check in checks):
            return [*checks, incoming]
        data = MarketData(tables)
        findings = _of_the_runs_rulebooks(run, inspect(data, run.catalogue.markets))
        return [*checks, incoming, *_checks_of_meaning(findings, decision_faults(store, run.catalogue, data))]
