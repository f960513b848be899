"""Kill runs at seeded random moments, and check that nothing is lost.

    python -m scripts.kill_runs --kills 50

The runs take turns: a first run, one that adds days, and a restatement. Each family is committed on its own, so after
a kill its levels must be exactly as before the run or as after it. A rerun must give what a clean run gives, in the
exports too, and verify.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd

from tests.helpers import COMMAND, all_levels, cli, ok
from tests.small import edit_price, small_home

FAMILIES = ("FWUEQUIL", "MINI")


def levels(home: Path) -> list[str]:
    """Return each family's levels as text."""
    if "There are no levels" in cli(home, "levels").err:
        return ["" for _ in FAMILIES]
    rows = all_levels(home)
    return [rows[rows["index"].str.startswith(name)].to_csv(index=False, header=False) for name in FAMILIES]


def exported(home: Path) -> list[float]:
    return pd.read_parquet(home / "exports" / "levels.parquet")["level"].tolist()


def start(home: Path, arguments: list[str]) -> subprocess.Popen[bytes]:
    """Returns once the imports are done and the run holds the lock."""
    process = subprocess.Popen(
        [*COMMAND, *arguments, "--home", home], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    marker = home / "work" / "lock.holder"
    while process.poll() is None and not (marker.exists() and f"process {process.pid}," in marker.read_text()):
        time.sleep(0.005)
    return process


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    moments, found = random.Random(options.seed), Counter()
    with tempfile.TemporaryDirectory() as folder:
        root, cases = Path(folder), []
        clean = small_home(root / "clean")
        for number, arguments in enumerate((["run", "--to", "2022-03-15"], ["run"], ["run", "--restate", "test"])):
            if "--restate" in arguments:
                edit_price(clean, "2021-12-14", "GX", "2021-12", 1.03)
            origin = shutil.copytree(clean, root / f"origin-{number}")
            process = start(clean, arguments)
            began = time.monotonic()
            process.communicate()
            cases.append((origin, arguments, time.monotonic() - began, levels(origin), levels(clean), exported(clean)))
        while (kills := found.total()) < options.kills:
            origin, arguments, seconds, before, after, exports = cases[kills % len(cases)]
            home = shutil.copytree(origin, root / "home")
            process = start(home, arguments)
            time.sleep(moment := moments.uniform(0, seconds))
            process.kill()
            process.communicate()
            left = levels(home)
            if process.returncode < 0:
                if any(now not in either for now, *either in zip(left, before, after, strict=True)):
                    sys.exit(f"Killed {arguments} after {moment:.2f} s: a family is neither as before nor as after.")
                ok(home, *arguments)
                if levels(home) != after or exported(home) != exports:
                    sys.exit(f"Killed {arguments} after {moment:.2f} s: the rerun differs from a clean run.")
                ok(home, "verify")
                found["before" if left == before else "after" if left == after else "between"] += 1
            shutil.rmtree(home)
    print(
        f"{found.total()} runs killed, {found['before']} before any commit of levels, {found['between']} between "
        f"two families and {found['after']} after both. Nothing lost."
    )


if __name__ == "__main__":
    main()
