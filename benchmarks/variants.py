"""What variants of VPREX5, each with a target of its own, add to a home."""

from pathlib import Path
from statistics import median

from benchmarks.homes import ROOT, command, last_days, megabytes, python, show
from index_pipeline.marketdata.data import MarketData

_LOAD_DEFINITIONS = """
import os, sys, time
os.environ["INDEX_PIPELINE_HOME"] = sys.argv[1]
from index_pipeline.assets.definitions import defs
defs.get_repository_def().load_all_definitions()
print(time.process_time())
"""


def write_variants(folder: Path, count: int) -> Path:
    folder.mkdir(parents=True)
    for k in range(count):
        text = f'id = "PENSION_{k}"\nextends = "VPREX5"\n[settings]\ntarget = "{3.001 + 4 * k / count:.3f}%"\n'
        (folder / f"pension_{k}.toml").write_text(text, encoding="utf-8")
    return folder


def variants(data: MarketData, source: Path, earlier: Path, count: int, scratch: Path) -> None:
    """Measure a home with variants, in turn with the `earlier` code's and with a home that has none."""
    plain, many, before = scratch / "plain", scratch / "many", scratch / "many earlier"
    codes = {plain: ROOT, many: ROOT, before: earlier}
    for home in (many, before):
        write_variants(home / "rulebooks", count)
    first, *daily = (
        {home: command(home, "run", "--data", source, "--to", day, code=code) for home, code in codes.items()}
        for day in last_days(data, 3)
    )
    seconds = {home: median(runs[home].seconds for runs in daily) for home in codes}
    gigabytes = {home: max(runs[home].gigabytes for runs in daily) for home in codes}
    compared = (many, before)
    show(
        f"The first `run` with {count:,} variants",
        *(f"{first[home].seconds:.0f} s, {first[home].gigabytes:.1f} GB" for home in compared),
    )
    show("The next day's `run` with them", *(f"{seconds[home]:.0f} s, {gigabytes[home]:.1f} GB" for home in compared))
    loading = (python(codes[home], "-c", _LOAD_DEFINITIONS, home).output.split()[-1] for home in compared)
    show("Loading Dagster's definitions, in CPU time", *(f"{float(taken):.0f} s" for taken in loading))
    added = (seconds[many] - seconds[plain]) / count
    show("What each adds to a run", f"{added * 1000:.0f} ms, {added / seconds[plain]:.1%} of a run without them")
    show("What each adds to the home, reports aside", f"{(megabytes(many) - megabytes(plain)) / count:.2f} MB")
