"""python -m benchmarks [--data DIR] [--daily-runs N] [PART ...]"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import shared_job
from benchmarks.growth import growth
from index_pipeline import MarketData, calculate, load_market_data
from index_pipeline.marketdata.demo import demo_market
from index_pipeline.research.evaluate import evaluate
from index_pipeline.research.variants import Study, grid
from index_pipeline.rulebooks.catalogue import load_catalogue

PARTS = ("peers", "calculate", "scaling", "sweep", "commands", "growth")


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


def command(home: Path, *arguments: object) -> tuple[float, float]:
    """Seconds and peak gigabytes of a whole process."""
    line = [sys.executable, "-m", "index_pipeline", "--home", str(home), *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: {' '.join(line)}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def show(measure: str, result: str) -> None:
    print(f"| {measure} | {result} |", flush=True)


def peers() -> float:
    prices = shared_job.random_walks()
    levels, ours = shared_job.ours(prices), seconds(lambda: shared_job.ours(prices), 25)
    show("The shared job", f"{ours * 1000:.1f} ms")
    times = {}
    for name, job in (("vectorbt", shared_job.with_vectorbt), ("bt", shared_job.with_bt)):
        theirs = job(prices)
        difference = np.abs(theirs.to_numpy() / theirs.iloc[0] * 100 / levels.to_numpy() - 1).max()
        if not difference < 1e-8:
            sys.exit(f"The levels of {name} differ from ours by {difference:.1e}.")
        times[name] = seconds(lambda job=job: job(prices), 3 if name == "bt" else 9)
        show(
            f"  in {name}",
            f"{times[name]:.3f} s: we are {times[name] / ours:.0f} times as fast; levels agree to {difference:.0e}",
        )
    return times["bt"]


def scaling(data: MarketData, folder: Path) -> None:
    narrow, wide = shared_job.random_walks(), shared_job.random_walks(430)
    folder.mkdir()
    for name in load_catalogue().rulebooks:
        for copy in range(9):
            (folder / f"{name}{copy}.toml").write_text(f'id = "{name}_{copy}"\nextends = "{name}"')
    for label, small, large in (
        ("markets", lambda: shared_job.ours(narrow), lambda: shared_job.ours(wide)),
        ("rulebooks", lambda: calculate(data), lambda: calculate(data, rulebooks=folder)),
    ):
        slower, larger = seconds(large, 3) / seconds(small), peak_bytes(large) / peak_bytes(small)
        show(f"Ten times the {label}", f"{slower:.1f} times the time, {larger:.1f} times the memory")


def sweep(data: MarketData) -> None:
    catalogue = load_catalogue()
    variants = grid(
        catalogue.rulebooks["VPREX5"], {"target": [f"{3 + k / 10:g}%" for k in range(50)], "cap": [1, 1.5, 2, 3]}
    )
    taken = seconds(lambda: evaluate(Study(data, catalogue, "VPREX5", "VPREX5"), variants), 1)
    show("A sweep of 200 targets and caps of VPREX5", f"{len(variants) / taken:.0f} variants a second")


def commands(data: MarketData, source: Path, home: Path, against_bt: Callable[[float], str]) -> None:
    days = data.calendars["MUNICH"].days
    days = days[days <= data.newest][-4:]
    command(home.with_name("warm-up"), "run", "--data", source, "--to", days[0])  # compiles, once for each installation
    taken, peak = command(home, "run", "--data", source, "--to", days[0])
    show("The first run", f"{against_bt(taken)}, {peak:.2f} GB")
    daily = [command(home, "run", "--data", source, "--to", day)[0] for day in days[1:]]
    show("The next day's run", against_bt(statistics.median(daily)))
    for arguments in (["levels"], ["explain", "VPREX5", days[-1]], ["--help"]):
        show(f"`{arguments[0]}`", f"{statistics.median(command(home, *arguments)[0] for _ in range(5)):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(PARTS)}. By default all.")
    parser.add_argument("--data", type=Path, help="A data folder. By default the simulated demo market to 2023.")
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
        source = options.data or scratch / "data"
        if options.data is None:
            source.mkdir()
            demo = demo_market(np.datetime64("2023-08-30"))
            for table in ("futures_prices", "observations"):
                demo.tables[table].to_parquet(source / f"{table}.parquet")
        data = load_market_data(source)
        bt = peers() if "peers" in parts else None

        def against_bt(taken: float) -> str:
            return f"{taken:.2f} s" + (f", {taken / bt:.2f} times bt's job" if bt else "")

        if "calculate" in parts:
            show("`calculate(data)`, all 126 ids", against_bt(seconds(lambda: calculate(data))))
        if "scaling" in parts:
            scaling(data, scratch / "rulebooks")
        if "sweep" in parts:
            sweep(data)
        if "commands" in parts:
            commands(data, source, scratch / "home", against_bt)
        if "growth" in parts:
            show(
                f"The store over {options.daily_runs} daily runs", growth(data, options.daily_runs, scratch / "growth")
            )


main()
