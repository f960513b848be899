"""Telling Dagster what the store holds after a run.

A MaterializeResult would mark every year of the run's range, with one data version for all. So each year that has
rows gets an event of its own, with the tags from which Dagster works out what is stale.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import takewhile
from typing import NamedTuple

import dagster as dg

from index_pipeline.assets.metadata import StoredAsset
from index_pipeline.assets.specs import asset_key, name_of
from index_pipeline.home import Home
from index_pipeline.ledger.reader import open_store
from index_pipeline.pipeline.alerts import Troubles, alert
from index_pipeline.pipeline.request import Check, Receipt, Request
from index_pipeline.pipeline.stages import shortened
from index_pipeline.resources.calculation import Context
from index_pipeline.resources.instance import mark_reported
from index_pipeline.settings import Settings

Event = dg.AssetMaterialization | dg.AssetCheckEvaluation

_DATA_VERSION, _CODE_VERSION = "dagster/data_version", "dagster/code_version"
_INPUT_VERSION, _INPUT_POINTER = "dagster/input_data_version", "dagster/input_event_pointer"
_MOST_PROBLEMS = 30


class _Logged(NamedTuple):
    storage_id: int | None = None
    tags: dict[str, str] = {}  # noqa: RUF012


class _EventLog:
    """The latest materialisations that Dagster has, each looked up once."""

    def __init__(self, instance: dg.DagsterInstance, specs: Sequence[dg.AssetSpec]) -> None:
        self._instance = instance
        self._yearly = {spec.key for spec in specs if spec.partitions_def is not None}
        self._known: dict[tuple[dg.AssetKey, str | None], _Logged] = {}

    def latest(self, key: dg.AssetKey, year: str | None = None) -> _Logged:
        year = year if key in self._yearly else None
        if (key, year) not in self._known:
            wanted = dg.AssetRecordsFilter(key, asset_partitions=[year] if year else None)
            records = self._instance.fetch_materializations(wanted, limit=1).records
            event = records[0].asset_materialization if records else None
            self._known[key, year] = _Logged(records[0].storage_id, dict(event.tags or {})) if event else _Logged()
        return self._known[key, year]

    def note(self, key: dg.AssetKey, year: str | None, tags: dict[str, str]) -> None:
        self._known[key, year] = _Logged(None, tags)
        self._known.pop((key, None), None)

    def versions(self, spec: dg.AssetSpec, year: str | None, data_version: str) -> dict[str, str]:
        tags = {_DATA_VERSION: data_version, _CODE_VERSION: spec.code_version or ""}
        for dep in spec.deps:
            version = self.latest(dep.asset_key, year).tags.get(_DATA_VERSION, "INITIAL")
            tags[f"{_INPUT_VERSION}/{dep.asset_key.to_user_string()}"] = version
        return tags

    def pointers(self, spec: dg.AssetSpec) -> dict[str, str]:
        return {
            f"{_INPUT_POINTER}/{dep.asset_key.to_user_string()}": str(self.latest(dep.asset_key).storage_id or "NULL")
            for dep in spec.deps
        }

    def is_behind(self, spec: dg.AssetSpec, year: str | None, data_version: str) -> bool:
        return not self.versions(spec, year, data_version).items() <= self.latest(spec.key, year).tags.items()


def materialisations(
    instance: dg.DagsterInstance, home: Home, specs: Sequence[dg.AssetSpec], request: Request, receipt: Receipt
) -> Iterator[dg.AssetMaterialization]:
    """For each wanted asset that is stored: the years asked for (or its newest), and any that Dagster lacks."""
    stored = [spec for spec in specs if name_of(spec) in receipt.stored and request.wants(name_of(spec))]
    if not stored:
        return
    log = _EventLog(instance, specs)
    with open_store(home, may_be_empty=True) as store:
        for spec in stored:
            asset = StoredAsset(store, name_of(spec), *receipt.stored[name_of(spec)])
            parts = asset.parts(spec.partitions_def.get_partition_keys() if spec.partitions_def else None)
            # A year's version covers the years before it, so those that are behind are the last ones.
            due = set(takewhile(lambda year: log.is_behind(spec, year, parts[year].version), reversed(parts)))  # noqa: B023
            due |= set(map(str, request.years) if request.years and spec.partitions_def else list(parts)[-1:])
            pointers = log.pointers(spec)
            for year in (year for year in parts if year in due):
                tags = log.versions(spec, year, parts[year].version)
                metadata = asset.metadata(parts[year])
                yield dg.AssetMaterialization(spec.key, partition=year, metadata=metadata, tags=tags | pointers)
                log.note(spec.key, year, tags)


def evaluation(check: Check, *, step_fails: bool = False) -> dg.AssetCheckEvaluation:
    """Unlike an AssetCheckResult, any step can yield it, with or without a range of years.

    It blocks only in a step that fails anyway. Dagster would fail any other with a message of its own.
    """
    return dg.AssetCheckEvaluation(
        asset_key(check.asset),
        check.name,
        passed=not check.problems,
        severity=dg.AssetCheckSeverity.ERROR if check.blocking else dg.AssetCheckSeverity.WARN,
        description=shortened(check.problems, _MOST_PROBLEMS) or None,
        metadata={"problems": len(check.problems)},
        blocking=check.blocking and step_fails,
    )


def report(context: Context, home: Home, settings: Settings, day: date, troubles: Troubles) -> None:
    """A run that has troubles to tell tells them itself, and the sensor then leaves its failure alone."""
    terminal = context.resources.terminal
    alert(home, settings.schedule, str(day), troubles, terminal.tell if terminal else context.log.warning)
    if any(troubles.values()):
        mark_reported(context.instance, context.run.run_id)
