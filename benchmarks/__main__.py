"""Prints the rows of the tables in docs/reference/performance.md."""

import argparse
import os
import platform
import statistics
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import shared_job
from benchmarks.growth import growth
from benchmarks.homes import checked_out, show
from benchmarks.portfolios import portfolios
from benchmarks.releases import releases
from benchmarks.variants import variants
from index_pipeline import MarketData, load_market_data
from index_pipeline.marketdata.demo import demo_market
from index_pipeline.research.evaluate import evaluate
from index_pipeline.research.variants import Study, grid
from index_pipeline.rulebooks.catalogue import load_catalogue

PARTS = ("peers", "portfolios", "sweep", "releases", "variants", "growth")


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The median of warm runs."""
    job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peers() -> None:
    prices = shared_job.random_walks()
    levels, ours = shared_job.ours(prices), seconds(lambda: shared_job.ours(prices), 25)
    show("The shared job", f"{ours * 1000:.1f} ms")
    for name, job in (("vectorbt", shared_job.with_vectorbt), ("bt", shared_job.with_bt)):
        theirs = job(prices)
        difference = np.abs(theirs.to_numpy() / theirs.iloc[0] * 100 / levels.to_numpy() - 1).max()
        if not difference < 1e-8:
            sys.exit(f"The levels of {name} differ from ours by {difference:.1e}.")
        taken = seconds(lambda job=job: job(prices), 3 if name == "bt" else 9)
        show(
            f"  in {name}",
            f"{taken:.3f} s: we are {taken / ours:.0f} times as fast; levels agree to {difference:.0e}",
        )


def scaling() -> None:
    narrow, wide = (partial(shared_job.ours, shared_job.random_walks(markets)) for markets in (43, 430))
    slower, larger = seconds(wide, 3) / seconds(narrow), peak_bytes(wide) / peak_bytes(narrow)
    show("Ten times the markets", f"{slower:.1f} times the time, {larger:.1f} times the memory")


def sweep(data: MarketData) -> None:
    catalogue = load_catalogue()
    tried = grid(
        catalogue.rulebooks["VPREX5"], {"target": [f"{3 + k / 10:g}%" for k in range(50)], "cap": [1, 1.5, 2, 3]}
    )
    taken = seconds(lambda: evaluate(Study(data, catalogue, "VPREX5", "VPREX5"), tried), 1)
    show("A sweep of 200 targets and caps of VPREX5", f"{len(tried) / taken:.0f} variants a second")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(PARTS)}. By default all.")
    parser.add_argument("--data", type=Path, help="A data folder. By default the simulated demo market to 2023.")
    parser.add_argument("--against", default="46e1c72", metavar="COMMIT", help="By default the last release.")
    parser.add_argument("--variants", type=int, default=1000)
    parser.add_argument("--daily-runs", type=int, default=250)
    options = parser.parse_args()
    parts = options.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"There is no part {', '.join(unknown)}.")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; "
        f"{options.data or 'simulated data'}\n"
    )
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        source = options.data.absolute() if options.data else scratch / "data"
        if options.data is None:
            source.mkdir()
            demo = demo_market(np.datetime64("2023-08-30"))
            for table in ("futures_prices", "observations"):
                demo.tables[table].to_parquet(source / f"{table}.parquet")
        data = load_market_data(source)
        if "peers" in parts:
            peers()
            scaling()
        if "portfolios" in parts:
            portfolios(scratch, seconds)
        if "sweep" in parts:
            sweep(data)
        if "releases" in parts:
            releases(data, source, checked_out(options.against, scratch / "code"), scratch)
        if "variants" in parts:
            variants(data, source, checked_out(options.against, scratch / "code"), options.variants, scratch)
        if "growth" in parts:
            growth(data, options.daily_runs, scratch)


main()
