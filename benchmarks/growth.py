"""Whether a run gets slower, or its history grows faster, over many daily runs through Dagster."""

from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.homes import command, daily_run, deliver, last_days, megabytes, show
from index_pipeline.marketdata.data import MarketData


def growth(data: MarketData, runs: int, home: Path) -> None:
    seconds, history, store = [], [], []
    for day in last_days(data, runs + 1):
        deliver(home, data, day)
        seconds.append(daily_run(home).seconds)
        history.append(megabytes(home / "dagster"))
        store.append(megabytes(home / "store.duckdb"))
    part, added = max(1, runs // 10), np.diff(history)
    ends = f"the first and the last {part} of {runs} daily runs"
    show(f"A run, in {ends}", f"{median(seconds[1 : part + 1]):.1f} s, {median(seconds[-part:]):.1f} s")
    show("What it adds to `dagster/`", f"{median(added[:part]):.2f} MB, {median(added[-part:]):.2f} MB")
    show("The store, before and after", f"{store[0]:.0f} MB, {store[-1]:.0f} MB (largest {max(store):.0f} MB)")
    command(home, "prune", "--keep-days", 0)
    show("`dagster/`, before and after `prune`", f"{history[-1]:.0f} MB, {megabytes(home / 'dagster'):.0f} MB")
