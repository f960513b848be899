"""Kill runs at seeded random moments, and check that nothing is lost.

    python -m scripts.kill_runs --kills 50

The runs take turns: a first run, one that adds days, and a restatement. After each kill the store must be
exactly as before the run or as after it, and a rerun must give what a clean run gives, and verify.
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

from tests.helpers import COMMAND, all_levels, ok
from tests.small import edit_price, small_home


def levels(home: Path) -> str:
    return all_levels(home).to_csv() if (home / "store.duckdb").exists() else ""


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
            cases.append((origin, arguments, time.monotonic() - began, levels(origin), levels(clean)))
        while (kills := found.total()) < options.kills:
            origin, arguments, seconds, before, after = cases[kills % len(cases)]
            home = shutil.copytree(origin, root / "home")
            process = start(home, arguments)
            time.sleep(moment := moments.uniform(0, seconds))
            process.kill()
            process.communicate()
            left = levels(home)
            if process.returncode < 0:
                if left not in (before, after):
                    sys.exit(f"Killed {arguments} after {moment:.2f} s: the store is neither the old nor the new one.")
                ok(home, *arguments)
                if levels(home) != after:
                    sys.exit(f"Killed {arguments} after {moment:.2f} s: the rerun differs from a clean run.")
                ok(home, "verify")
                found["before" if left == before else "after"] += 1
            shutil.rmtree(home)
    print(
        f"{found.total()} runs killed, {found['before']} before their commit and {found['after']} after "
        "it. Nothing lost."
    )


if __name__ == "__main__":
    main()
