"""Whether a run gets slower, or its history grows faster, over many daily runs through Dagster."""

from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.homes import command, daily_run, deliver, last_days, megabytes, show
from index_pipeline.marketdata.data import MarketData

_COMPARED = 7


def growth(data: MarketData, runs: int, scratch: Path) -> None:
    """The last runs take turns with those of a new home, because a machine's speed drifts."""
    old, new, days = scratch / "old", scratch / "new", last_days(data, runs + 1)
    seconds, history, store = {old: [], new: []}, [], []
    for day in days:
        for home in (old, new) if day in days[-_COMPARED - 1 :] else (old,):
            deliver(home, data, day)
            seconds[home].append(daily_run(home).seconds)
        history.append(megabytes(old / "dagster"))
        store.append(megabytes(old / "store.duckdb"))
    added, (after, without) = np.diff(history), (median(own[-_COMPARED:]) for own in seconds.values())
    show(f"A run in a new home, and after {runs} daily runs", f"{without:.1f} s, {after:.1f} s")
    show(
        "What a run adds to `dagster/`, at first and at last",
        f"{median(added[:_COMPARED]):.2f} MB, {median(added[-_COMPARED:]):.2f} MB",
    )
    show("The store, before and after", f"{store[0]:.0f} MB, {store[-1]:.0f} MB (largest {max(store):.0f} MB)")
    command(old, "prune", "--keep-days", 0)
    show("`dagster/`, before and after `prune`", f"{history[-1]:.0f} MB, {megabytes(old / 'dagster'):.0f} MB")
