"""Deleting old runs from Dagster's history. The ledger has its own record of them."""

import sqlite3
from collections.abc import Collection
from contextlib import closing
from datetime import datetime
from pathlib import Path

import dagster as dg

_FINISHED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]


def _still_shown(instance: dg.DagsterInstance, key: dg.AssetKey) -> set[str]:
    """Return the ids of the runs that last materialised an asset or any of its partitions.

    Without these runs, the UI would show the asset or the partition as missing.
    """
    latest = instance.get_latest_storage_id_by_partition(key, dg.DagsterEventType.ASSET_MATERIALIZATION)
    wanted = dg.AssetRecordsFilter(key, storage_ids=list(latest.values()) or None)
    return {record.run_id for record in instance.fetch_materializations(wanted, limit=len(latest) or 1).records}


def prune(instance: dg.DagsterInstance, before: datetime, may_lapse: Collection[dg.AssetKey]) -> int:
    """Delete the finished runs created before `before` from a home's own SQLite instance, and return their number.

    A run that last materialised an asset or a partition is kept, unless that asset is in `may_lapse`.
    """
    needed = set[str]().union(
        *(_still_shown(instance, key) for key in instance.get_asset_keys() if key not in may_lapse)
    )
    old = set(instance.get_run_ids(dg.RunsFilter(statuses=_FINISHED, created_before=before))) - needed
    history = Path(instance.root_directory) / "history"
    # Dagster leaves behind a deleted run's file, its results of checks, and the space that they took.
    with closing(sqlite3.connect(history / "runs" / "index.db", isolation_level=None, timeout=60)) as index:
        for run_id in old:
            index.execute("DELETE FROM asset_check_executions WHERE run_id = ?", [run_id])
            instance.delete_run(run_id)
            for path in (history / "runs").glob(f"{run_id}.db*"):
                path.unlink()
        index.execute("VACUUM")
    return len(old)
