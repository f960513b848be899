"""This checkout against an earlier commit. They take turns, because a machine's speed drifts."""

import shutil
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.homes import ROOT, command, last_days, python, show
from benchmarks.variants import write_variants
from index_pipeline.marketdata.data import MarketData

_DAILY_RUNS = 9
_CALCULATE = """
import sys, timeit
from index_pipeline import calculate, load_market_data
data = load_market_data(sys.argv[1])
print(sorted(timeit.repeat(lambda: calculate(data), "import gc; gc.enable()", repeat=6, number=1))[2])
"""
_LOAD = """
import pathlib, sys, time
from index_pipeline.rulebooks.catalogue import load_catalogue
start = time.perf_counter()
assert len(load_catalogue(pathlib.Path(sys.argv[1])).rulebooks) > 1000
print(time.perf_counter() - start)
"""


def releases(data: MarketData, source: Path, earlier: Path, scratch: Path) -> None:
    days, homes = last_days(data, _DAILY_RUNS + 1), {ROOT: scratch / "now", earlier: scratch / "earlier"}

    def compare(measure: str, rounds: int, seconds: Callable[[Path, int], float]) -> None:
        now, then = map(median, zip(*([seconds(code, k) for code in homes] for k in range(rounds)), strict=True))
        show(measure, f"{now:.2f} s", f"{then:.2f} s", f"{now / then:.0%}")

    def run(code: Path, day: int) -> float:
        if day == 0:
            shutil.rmtree(homes[code], ignore_errors=True)
        return command(homes[code], "run", "--data", source, "--to", days[day], code=code).seconds

    def printed(script: str, folder: Path) -> Callable[[Path, int], float]:
        return lambda code, _: float(python(code, "-c", script, folder).output.split()[-1])

    def read(*arguments: object) -> Callable[[Path, int], float]:
        return lambda code, _: command(homes[code], *arguments, code=code).seconds

    # This one also compiles, as happens once for each installation.
    compare("`calculate(data)`, all 126 ids, warm", 5, printed(_CALCULATE, source))
    compare("The first `run`", 3, lambda code, _: run(code, 0))
    compare("The next day's `run`", _DAILY_RUNS, lambda code, k: run(code, k + 1))
    compare("`levels`", 3, read("levels"))
    compare("`explain`", 3, read("explain", "VPREX5", days[-1]))
    compare("Loading 1,000 rulebooks", 3, printed(_LOAD, write_variants(scratch / "rulebooks", 1000)))
