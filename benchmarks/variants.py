"""What variants of VPREX5, each with a target of its own, add to a home."""

from pathlib import Path
from statistics import median

from benchmarks.homes import command, last_days, megabytes, show
from index_pipeline.marketdata.data import MarketData


def write_variants(folder: Path, count: int) -> Path:
    folder.mkdir(parents=True)
    for k in range(count):
        text = f'id = "PENSION_{k}"\nextends = "VPREX5"\n[settings]\ntarget = "{3.001 + 4 * k / count:.3f}%"\n'
        (folder / f"pension_{k}.toml").write_text(text, encoding="utf-8")
    return folder


def variants(data: MarketData, source: Path, count: int, scratch: Path) -> None:
    plain, many = scratch / "plain", scratch / "many"
    write_variants(many / "rulebooks", count)
    first, *daily = (
        [command(home, "run", "--data", source, "--to", day) for home in (plain, many)] for day in last_days(data, 3)
    )
    without, seconds = (median(runs[k].seconds for runs in daily) for k in (0, 1))
    show(f"The first `run` with {count:,} variants", f"{first[1].seconds:.0f} s, {first[1].gigabytes:.1f} GB")
    show("The next day's `run` with them", f"{seconds:.0f} s, {max(runs[1].gigabytes for runs in daily):.1f} GB")
    added = (seconds - without) / count
    show("What each adds to that run", f"{added * 1000:.0f} ms, {added / without:.1%} of a run without them")
    show("What each adds to the home, reports aside", f"{(megabytes(many) - megabytes(plain)) / count:.2f} MB")
