"""Running a release's command line on a home, as a whole process."""

import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from index_pipeline.common.arrays import Day
from index_pipeline.marketdata.data import MarketData

ROOT = Path(__file__).parents[1]


class Taken(NamedTuple):
    seconds: float
    gigabytes: float
    output: str
    failed: bool


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
        packed.extractall(folder, filter="data")
    return folder


@contextmanager
def sampled_memory(pid: int) -> Iterator[list[int]]:
    """The bytes of a process and its children together. The system only keeps the peak of the largest."""
    samples, ended = [], threading.Event()

    def sample() -> None:
        while not ended.wait(0.25):
            with suppress(psutil.Error):
                parent = psutil.Process(pid)
                samples.append(sum(process.memory_info().rss for process in (parent, *parent.children())))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield samples
    finally:
        ended.set()


def python(code: Path, *arguments: object, may_fail: bool = False) -> Taken:
    """With the package in `code`, and the dependencies of this environment."""
    line = [sys.executable, "-P", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(line, stdout=log, stderr=log, env=os.environ | {"PYTHONPATH": str(code)})
        with sampled_memory(process.pid) as samples:
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
        peak = max([usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), *samples])
        log.seek(0)
        taken = Taken(seconds, peak / 1e9, log.read(), bool(status))
    if taken.failed and not may_fail:
        sys.exit(f"Failed: {' '.join(line)}\n{taken.output}")
    return taken


def command(home: Path, *arguments: object, code: Path = ROOT, may_fail: bool = False) -> Taken:
    return python(code, "-m", "index_pipeline", "--home", home, *arguments, may_fail=may_fail)


def daily_run(home: Path, *options: object, code: Path = ROOT) -> Taken:
    """A day that is held is confirmed and run again, and only that last run counts."""
    while (taken := command(home, "run", *options, code=code, may_fail=True)).failed:
        if not (held := re.search(r"(\S+) is held on ([0-9-]+)", taken.output)):
            sys.exit(taken.output)
        command(home, "confirm", held[2], held[1], "--reason", "a benchmark", code=code)
    return taken


def deliver(home: Path, data: MarketData, day: Day, navs_through: Day | None = None) -> None:
    """Put the inputs through `day` into the inbox. The funds' NAVs may end earlier."""
    (home / "inbox").mkdir(parents=True, exist_ok=True)
    for name, rows in data.tables.items():
        if len(rows):
            arrived = rows.query(f"date <= '{day}'") if name in ("futures_prices", "observations") else rows
            if name == "observations" and navs_through is not None:
                arrived = arrived.query(f"field != 'nav' or date <= '{navs_through}'")
            arrived.to_parquet(home / "inbox" / f"{name}.parquet", index=False)


def megabytes(path: Path) -> float:
    """Reports aside."""
    files = [path] if path.is_file() else [file for file in path.rglob("*") if "reports" not in file.parts]
    return sum(file.stat().st_size for file in files if file.is_file()) / 1e6


def last_days(data: MarketData, count: int) -> list[Day]:
    """They end a week before the data do, so that every index can reach them."""
    days = data.calendars["MUNICH"].days
    return list(days[days <= data.newest - 7][-count:])


def show(measure: str, *results: str) -> None:
    print(f"| {' | '.join((measure, *results))} |", flush=True)
