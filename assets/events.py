"""Telling Dagster what the store holds after a run.

A MaterializeResult would mark every year of the run's range, with one data version for all. So each year that has
rows gets an event of its own, with the tags from which Dagster works out what is stale.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache, partial
from itertools import takewhile

import dagster as dg

from index_pipeline.assets.metadata import Parts, StoredAssets
from index_pipeline.assets.specs import asset_key, name_of
from index_pipeline.close.alerts import Troubles, alert
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ledger.reader import open_store
from index_pipeline.resources.calculation import Context, log
from index_pipeline.resources.instance import mark_reported
from index_pipeline.stages.request import Check, Receipt, Request
from index_pipeline.stages.staging import shortened

Event = dg.AssetMaterialization | dg.AssetCheckEvaluation
Tags = dict[str, str]

_DATA_VERSION, _CODE_VERSION = "dagster/data_version", "dagster/code_version"
_INPUT_VERSION, _INPUT_POINTER = "dagster/input_data_version", "dagster/input_event_pointer"
# Of a run's problems. One wrong price can hold a thousand variants, and `status` has them all.
MOST_TOLD = 20


class _EventLog:
    """The tags of the latest materialisations that Dagster has, or is about to get. Each is looked up once."""

    def __init__(self, instance: dg.DagsterInstance, specs: Sequence[dg.AssetSpec]) -> None:
        self._instance = instance
        self._yearly = {spec.key for spec in specs if spec.partitions_def is not None}
        self._tags: dict[tuple[dg.AssetKey, str | None], Tags] = {}
        self._logged = set[dg.AssetKey]()
        for record in instance.get_asset_records():
            if (last := record.asset_entry.last_materialization_record) and (event := last.asset_materialization):
                self._tags[event.asset_key, event.partition] = dict(event.tags or {})
                self._logged.add(event.asset_key)

    def _latest(self, key: dg.AssetKey, year: str | None) -> Tags:
        year = year if key in self._yearly else None
        if (key, year) not in self._tags:
            record = _last_record(self._instance, key, year) if key in self._logged else None
            event = record and record.asset_materialization
            self._tags[key, year] = dict(event.tags or {}) if event else {}
        return self._tags[key, year]

    def versions(self, spec: dg.AssetSpec, year: str | None, data_version: str) -> Tags:
        tags = {_DATA_VERSION: data_version, _CODE_VERSION: spec.code_version or ""}
        for dep in spec.deps:
            version = self._latest(dep.asset_key, year).get(_DATA_VERSION, "INITIAL")
            tags[f"{_INPUT_VERSION}/{dep.asset_key.to_user_string()}"] = version
        return tags

    def is_behind(self, spec: dg.AssetSpec, year: str | None, data_version: str) -> bool:
        return not self.versions(spec, year, data_version).items() <= self._latest(spec.key, year).items()

    def note(self, spec: dg.AssetSpec, year: str | None, data_version: str) -> Tags:
        tags = self._tags[spec.key, year] = self.versions(spec, year, data_version)
        return tags


def _last_record(instance: dg.DagsterInstance, key: dg.AssetKey, year: str | None = None) -> dg.EventLogRecord | None:
    wanted = dg.AssetRecordsFilter(key, asset_partitions=[year] if year else None)
    return next(iter(instance.fetch_materializations(wanted, limit=1).records), None)


def _due(events: _EventLog, spec: dg.AssetSpec, parts: Parts, request: Request) -> Parts:
    """The years asked for (or its newest), and any that Dagster lacks."""
    due = set(map(str, request.years) if request.years and spec.partitions_def else list(parts)[-1:])
    # A year's version covers the years before it, so those that are behind are the last ones.
    due |= set(takewhile(lambda year: events.is_behind(spec, year, parts[year].version), reversed(parts)))
    return {year: part for year, part in parts.items() if year in due}


def materialisations(
    instance: dg.DagsterInstance, home: Home, specs: Sequence[dg.AssetSpec], request: Request, receipt: Receipt
) -> Iterator[dg.AssetMaterialization]:
    """Of each wanted asset that is stored."""
    stored = {name: spec for spec in specs if (name := name_of(spec)) in receipt.stored and request.wants(name)}
    if not stored:
        return
    events, due, tags = _EventLog(instance, specs), dict[str, Parts](), dict[tuple[str, str | None], Tags]()
    years = next((set(spec.partitions_def.get_partition_keys()) for spec in specs if spec.partitions_def), None)

    # An asset's events all come before those of the assets that read it.
    @cache
    def pointer(key: dg.AssetKey) -> tuple[str, str]:
        record = _last_record(instance, key)
        return f"{_INPUT_POINTER}/{key.to_user_string()}", str(record.storage_id) if record else "NULL"

    with open_store(home, may_be_empty=True) as store:
        assets = StoredAssets(store, {name: receipt.stored[name] for name in stored})
        for name, spec in stored.items():
            due[name] = _due(events, spec, assets.parts(name, years if spec.partitions_def else None), request)
            tags |= {(name, year): events.note(spec, year, part.version) for year, part in due[name].items()}
        for name, year, metadata in assets.metadata(due):
            pointers = dict(pointer(dep.asset_key) for dep in stored[name].deps)
            yield dg.AssetMaterialization(
                stored[name].key, partition=year, metadata=metadata, tags=tags[name, year] | pointers
            )


def evaluation(check: Check, prefix: str, *, step_fails: bool = False) -> dg.AssetCheckEvaluation:
    """Unlike an AssetCheckResult, any step can yield it, with or without a range of years.

    It blocks only in a step that fails anyway. Dagster would fail any other with a message of its own.
    """
    return dg.AssetCheckEvaluation(
        asset_key(check.asset, prefix),
        check.name,
        passed=not check.problems,
        severity=dg.AssetCheckSeverity.ERROR if check.blocking else dg.AssetCheckSeverity.WARN,
        description=printable(shortened(check.problems, MOST_TOLD)) or None,
        metadata={"problems": len(check.problems)},
        blocking=check.blocking and step_fails,
    )


def report(context: Context, home: Home, settings: Settings, day: date, troubles: Troubles) -> None:
    """A run that has troubles to tell tells them itself, and the sensor then leaves its failure alone."""
    terminal = context.resources.terminal
    tell = terminal.tell if terminal else partial(log, context, warning=True)
    alert(home, settings.schedule, str(day), troubles, tell)
    if any(troubles.values()):
        mark_reported(context.instance, context.run.run_id)
