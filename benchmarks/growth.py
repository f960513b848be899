"""How the store grows over many daily runs. The pipeline is called without Dagster, to save hours."""

from pathlib import Path

import duckdb

from index_pipeline.arrays import Day
from index_pipeline.home import Home
from index_pipeline.marketdata.data import MarketData
from index_pipeline.pipeline.request import Request
from index_pipeline.pipeline.update import update
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.settings import Settings


def _run(home: Home, data: MarketData, day: Day) -> tuple[int, int]:
    """On the inputs through `day`. Returns the store's bytes and rows."""
    home.inbox.mkdir(parents=True, exist_ok=True)
    for name, rows in data.tables.items():
        if len(rows):
            arrived = rows.query(f"date <= '{day}'") if name in ("futures_prices", "observations") else rows
            arrived.to_parquet(home.inbox / f"{name}.parquet", index=False)
    if failures := update(home, Settings(), load_catalogue(), Request()).failures:
        raise RuntimeError(failures)
    with duckdb.connect(home.store, read_only=True) as store:
        ((rows,),) = store.execute("SELECT sum(estimated_size) FROM duckdb_tables()").fetchall()
    return home.store.stat().st_size, rows


def growth(data: MarketData, runs: int, folder: Path) -> str:
    home, days = Home(folder), data.calendars["MUNICH"].days
    sizes = [_run(home, data, day) for day in days[days <= data.newest][-runs - 1 :]]
    (first, first_rows), (last, last_rows) = sizes[0], sizes[-1]
    return (
        f"{first / 1e6:.0f} MB to {last / 1e6:.0f} MB (largest {max(sizes)[0] / 1e6:.0f} MB), "
        f"with {last_rows / first_rows - 1:.1%} more rows"
    )
