"""Check that one run a day gives exactly the levels of a single run. Each hold is confirmed.

python -m scripts.day_by_day FOLDER 2023-08-15 2023-08-30
"""

import re
import sys
import tempfile
from pathlib import Path

from tests.helpers import all_levels, cli, ok, weekdays


def main(folder: str, first: str, last: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        daily, single = Path(scratch, "daily"), Path(scratch, "single")
        for day in weekdays(first, last):
            while held := re.search(
                r"(\S+) is held on ([0-9-]+)", cli(daily, "run", "--data", folder, "--to", day).err
            ):
                print(held[0])
                ok(daily, "confirm", held[2], held[1], "--reason", "as the single run takes it")
        ok(single, "run", "--data", folder, "--to", last)
        levels = all_levels(daily)
        if not levels.equals(all_levels(single)):
            sys.exit("The levels differ.")
        ok(daily, "verify")
        print(f"All {len(levels):,} levels and statuses are identical.")


if __name__ == "__main__":
    main(*sys.argv[1:])
