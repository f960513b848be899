"""A run: read the inputs, calculate, check and review, and only then commit, once."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

from index_pipeline.calculation.description import MARKET_DATA, SIMULATED
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import IndexPipelineError, listed
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ingest.reading.files import BEING_WRITTEN, NOT_READ, data_files_in
from index_pipeline.ingest.source import choose_folder, read_source, refuse_mixing
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.commit import Entry, Reviewed, commit
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.exports import export_levels
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.reader import Store, open_store, rehearsal, upgrade
from index_pipeline.ledger.sync import StoredRecords, input_target
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.review.holds import Whereabouts
from index_pipeline.review.outcomes import Outcome, load_outcomes, save_outcomes
from index_pipeline.review.places import Places
from index_pipeline.review.sharing import Owners, same_assets
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.tables import SERIES_TABLES
from index_pipeline.stages.indices import Prepared, prepare, span_of
from index_pipeline.stages.request import Listener, Receipt, Request, Stored
from index_pipeline.stages.run import Run
from index_pipeline.stages.staging import Staged, stage_inputs, stage_series

_SILENT = Listener()


def chosen_rulebooks(catalogue: Catalogue, request: Request) -> list[Rulebook]:
    """Those that have a wanted index. If only series are wanted, every rulebook says which."""
    named = {catalogue.holding(index).id for index in request.indices}
    allowed = [rulebook for name, rulebook in catalogue.rulebooks.items() if name in named or not named]
    wanted = [
        rulebook
        for rulebook in allowed
        if any(request.wants(name) for version in rulebook.versions for name in version.named)
    ]
    return wanted or (allowed if any(request.wants(table.name) for table in SERIES_TABLES) else [])


def update(
    home: Home, settings: Settings, catalogue: Catalogue, request: Request, listener: Listener = _SILENT
) -> Receipt:
    """Raises only if the run cannot begin. Once it has, every failure is in the receipt."""
    rulebooks, waits = chosen_rulebooks(catalogue, request), settings.store
    if not request.check_only:
        upgrade(home, waits.holder_wait_seconds)
    with (
        rehearsal(home, waits.holder_wait_seconds)
        if request.check_only
        else writer_lock(home, waits.run_wait_seconds, listener.tell) as copy
    ):
        receipt, refused = Receipt({}), list[str]()
        try:
            refused = _take_in(home, catalogue, request, listener)
            with (
                storage_faults(home.root),
                open_store(copy or home, waits.holder_wait_seconds, may_be_empty=True) as store,
            ):
                receipt, entry = _plan(home, store, settings, catalogue, rulebooks, request, listener)
            if entry is not None:
                commit(home, entry, waits.holder_wait_seconds)
            listener.committed(receipt.published)
        except IndexPipelineError as error:
            receipt = _failed(receipt, rulebooks, str(error))
        receipt = replace(receipt, refused_files=refused)
        return receipt if request.check_only else _after_commit(home, request, receipt)


def _take_in(home: Home, catalogue: Catalogue, request: Request, listener: Listener) -> list[str]:
    """Only a run that will read the inbox takes in the incoming files."""
    if not (waiting := data_files_in(home.incoming)):
        return []
    reads_inbox = choose_folder(home, request.folder) == home.inbox and any(map(request.wants, INPUT_TABLES))
    if request.check_only or not reads_inbox:
        listener.tell(f"This run does not take in {listed(waiting, 3)} from {home.incoming}.")
        return []
    from index_pipeline.ingest.incoming import take_in

    with storage_faults(home.root):
        home.inbox.mkdir(exist_ok=True)
        return take_in(home, catalogue, request.options, listener.tell)


def _failed(receipt: Receipt, rulebooks: Sequence[Rulebook], error: str) -> Receipt:
    """Nothing was stored, so no rulebook that would have been published is."""
    kept = {name: outcome for name, outcome in receipt.outcomes.items() if outcome.state in ("skipped", "refused")}
    outcomes = {rulebook.id: kept.get(rulebook.id, Outcome("failed", error)) for rulebook in rulebooks}
    return replace(receipt, outcomes=outcomes, stored={}, error=error)


def _after_commit(home: Home, request: Request, receipt: Receipt) -> Receipt:
    try:
        with storage_faults(home.root):
            home.inbox.mkdir(exist_ok=True)
            home.rulebooks.mkdir(exist_ok=True)
            outcomes = {name: outcome for name, outcome in receipt.outcomes.items() if request.wants(name)}
            save_outcomes(home, outcomes, request.at_most if request.to is None else min(request.to, request.at_most))
            if any(outcome.state in ("published", "held") for outcome in receipt.outcomes.values()):
                with open_store(home, may_be_empty=True) as store:
                    if store.publications:
                        export_levels(home, store)
    except IndexPipelineError as error:
        return replace(receipt, error=receipt.error or str(error))
    return receipt


def _read(home: Home, store: Store, request: Request, listener: Listener) -> tuple[str, MarketData]:
    """The data folder ('' for the demo market) and its data. The stored inputs serve if no raw input is wanted."""
    if store.last_source is not None and not request.check_only and not any(map(request.wants, INPUT_TABLES)):
        return store.last_source, store.market_data()
    folder = choose_folder(home, request.folder, store.last_source if request.unattended else None)
    listener.tell(f"Reading {folder}" if folder else "Simulating the demo market")
    refuse_mixing(home, store.data_kind, simulated=folder is None)
    days = [request.to, request.closing, *(as_day(last.last_day) for last in store.publications.values())]
    data = read_source(home, folder, request.options, max((day for day in days if day is not None), default=None))
    unread = [remark for remark in data.remarks if remark.endswith(NOT_READ)]
    for remark in unread:
        listener.tell(remark)
    if request.correction and any(BEING_WRITTEN in remark for remark in unread):
        raise IndexPipelineError(
            "Nothing is corrected while a file is being written: its rows would count as withdrawn."
        )
    if request.start and as_day(request.start) > data.newest + 7:
        raise IndexPipelineError(f"--from {request.start} is after the market data end, on {data.newest}.")
    return str(folder or ""), data


def _plan(
    home: Home,
    store: Store,
    settings: Settings,
    catalogue: Catalogue,
    rulebooks: Sequence[Rulebook],
    request: Request,
    listener: Listener,
) -> tuple[Receipt, Entry | None]:
    """What to commit, if anything, and the receipt that is true once it is. This only reads."""
    source, data = _read(home, store, request, listener)
    steps = len(rulebooks) + 2
    listener.progress("inputs", steps, 1)
    concerned = rulebooks or list(catalogue.rulebooks.values())
    inputs = stage_inputs(store, data, catalogue, concerned, whole=request.recheck)
    receipt = Receipt({}, inputs.checks, remarks=inputs.remarks, data=data)
    if inputs.blocked:
        return _failed(receipt, rulebooks, inputs.blocked), None

    # A series is never cut short of a level that rests on it, whichever rulebooks this run has.
    ends = [span_of(store, rulebook, request).horizon(data) for rulebook in concerned]
    ends += [min(as_day(last.last_day), data.newest) for last in store.publications.values()]
    series_cache, prepared = SeriesCache(data, max(ends)), dict[str, Prepared]()
    breaks = cache(lambda: hash_chain.breaks(store.connection)[0])
    folder = Path(source) if source else None
    where = Whereabouts(home.root, folder, Places(home, folder, request.options))
    run = Run(
        store,
        request,
        series_cache,
        inputs.wrong_inputs,
        where,
        breaks,
        settings.reconcile.tolerance,
        catalogue.broken,
        load_outcomes(home),
        StoredRecords(store),
        Owners(store),
        same_assets(catalogue),
    )
    wanted = {rulebook.id for rulebook in rulebooks}
    for name, rulebook in catalogue.rulebooks.items():
        reviewed = None
        if name in wanted:
            listener.progress(name, steps, len(prepared) + 2)
            prepared[name] = prepare(run, rulebook)
            reviewed = prepared[name].reviewed
        run.owners.add(rulebook, reviewed and (reviewed.description, reviewed.last_day))
    listener.progress("series" if request.check_only else "the store", steps, steps)
    passed = [own for item in prepared.values() for own in item.inputs]
    series = {table.name: stage_series(store, table, passed, whole=request.recheck) for table in SERIES_TABLES}
    checks = [check for staged in (inputs, *series.values()) for check in staged.checks]
    receipt = replace(
        receipt,
        outcomes={name: item.outcome for name, item in prepared.items()},
        checks=[*checks, *(check for item in prepared.values() for check in item.checks)],
    )
    if blocked := "\n".join(staged.blocked for staged in series.values() if staged.blocked):
        return _failed(receipt, rulebooks, blocked), None
    if request.start and any(_has_gap_before(store, own.rulebook, request.start) for own in passed):
        filled = f"A level depends on all earlier ones, so the days before {request.start} are filled too."
        receipt = replace(receipt, remarks=[*receipt.remarks, filled])
    if request.check_only:
        return receipt, None

    restates = request.correction is not None and request.correction.kind == "restate"
    # Inputs that were edited in the store are accepted with the levels, which then rest on the ones read now.
    edited_inputs = [found for found in breaks() if found.part in hash_chain.INPUTS] if restates and passed else []
    entry = Entry(
        request.origin,
        source,
        request.correction.reason if request.correction else None,
        inputs.differences,
        [
            item.reviewed
            for item in prepared.values()
            if item.reviewed and (edited_inputs or _is_news(store, item.reviewed))
        ],
        [found for staged in series.values() for found in staged.differences]
        + [found for item in prepared.values() for found in item.unpublished],
        [*edited_inputs, *(found for item in prepared.values() for found in item.edits)],
    )
    stored = _stored(data, prepared, series)
    if receipt.failures and not entry.publications:
        # A run that fails, and has no new level, leaves the store as it was.
        changed = {found.target.name for found in (*entry.inputs, *entry.stages)}
        return replace(receipt, stored={name: at for name, at in stored.items() if at.table not in changed}), None
    remarks = [f"The {found.part} of run {found.run} had been edited. That is now recorded." for found in edited_inputs]
    return replace(receipt, stored=stored, remarks=[*receipt.remarks, *remarks]), entry


def _has_gap_before(store: Store, rulebook: Rulebook, start: date) -> bool:
    last = store.publications.get(rulebook.id)
    return last is None or last.last_day.year < start.year - 1


def _is_news(store: Store, reviewed: Reviewed) -> bool:
    last = store.publications.get(reviewed.rules.id)
    if last is None or reviewed.differences or last.rules != reviewed.rules.model_dump_json():
        return True
    return bool(last.description != json.loads(json.dumps(reviewed.description)))


def _stored(data: MarketData, prepared: Mapping[str, Prepared], series: Mapping[str, Staged]) -> dict[str, Stored]:
    """Each asset that has passed its checks."""
    tables = {name: input_target(table).name for name, table in INPUT_TABLES.items()}
    tables |= {name: name for name, staged in series.items() if staged.checks}
    found = {name: Stored(table, SIMULATED if data.simulated else MARKET_DATA) for name, table in tables.items()}
    return found | {name: where for item in prepared.values() for name, where in item.stored.items()}
