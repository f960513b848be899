"""This checkout against an earlier commit. They take turns, because a machine's speed drifts."""

import shutil
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.homes import ROOT, command, daily_run, deliver, last_days, python, show
from index_pipeline.marketdata.data import MarketData

_DAILY_RUNS = 7
_CALCULATE = """
import sys, timeit
from index_pipeline import calculate, load_market_data
data = load_market_data(sys.argv[1])
print(sorted(timeit.repeat(lambda: calculate(data), "import gc; gc.enable()", repeat=6, number=1))[2])
"""


def releases(data: MarketData, source: Path, earlier: Path, scratch: Path) -> None:
    days, homes = last_days(data, 2 * _DAILY_RUNS + 1), {ROOT: scratch / "now", earlier: scratch / "earlier"}

    def compare(measure: str, rounds: int, seconds: Callable[[Path, int], float]) -> None:
        now, then = map(median, zip(*([seconds(code, k) for code in homes] for k in range(rounds)), strict=True))
        show(measure, f"{now:.2f} s", f"{then:.2f} s", f"{now / then:.0%}")

    def run(code: Path, day: int) -> float:
        if day == 0:
            shutil.rmtree(homes[code], ignore_errors=True)
        deliver(homes[code], data, days[day])
        return daily_run(homes[code], code=code).seconds

    def run_on_late_navs(code: Path, day: int) -> float:
        deliver(homes[code], data, days[day], navs_through=days[day - 1])
        daily_run(homes[code], code=code)
        return run(code, day)

    def calculate(code: Path, _: int) -> float:
        return float(python(code, "-c", _CALCULATE, source).output.split()[-1])

    def timed(*arguments: object) -> Callable[[Path, int], float]:
        return lambda code, _: command(homes[code], *arguments, code=code).seconds

    # This one also compiles, as happens once for each installation.
    compare("`calculate(data)`, all 126 ids, warm", 5, calculate)
    compare("The first `run`", 3, lambda code, _: run(code, 0))
    compare("The next day's `run`", _DAILY_RUNS, lambda code, k: run(code, k + 1))
    compare("A `run` in which only NAVs are new", 5, lambda code, k: run_on_late_navs(code, _DAILY_RUNS + k + 1))
    compare("A `run` with nothing new", 5, timed("run"))
    compare("`levels`", 3, timed("levels"))
    compare("`explain`", 3, timed("explain", "VPREX5", days[_DAILY_RUNS]))
