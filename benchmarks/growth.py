"""How the store grows over many daily runs. The pipeline's steps are called without Dagster, to save hours."""

from pathlib import Path

import duckdb

from index_pipeline.arrays import Day
from index_pipeline.calculation.tables import SHARED_TABLES
from index_pipeline.home import Home
from index_pipeline.marketdata.data import MarketData
from index_pipeline.pipeline.indices import calculate_index
from index_pipeline.pipeline.inputs import take_in
from index_pipeline.pipeline.run import Request, open_run
from index_pipeline.pipeline.series import calculate_series
from index_pipeline.pipeline.step import Check
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.settings import Settings


def _run(home: Home, data: MarketData, day: Day) -> tuple[int, int]:
    """On the inputs through `day`. Returns the store's bytes and rows."""
    arrived = {name: data.tables[name].query(f"date <= '{day}'") for name in ("futures_prices", "observations")}
    with open_run(home, Settings(), load_catalogue(), Request(folder=home.inbox), print) as run:
        run.source_data = MarketData(
            data.tables | {name: rows.reset_index(drop=True) for name, rows in arrived.items()}
        )
        steps = [take_in(run), *(calculate_series(run, table) for table in SHARED_TABLES)]
        steps += [calculate_index(run, rulebook, name) for rulebook in run.rulebooks for name in rulebook.named]
        for event in (event for step in steps for event in step):
            if isinstance(event, Check) and event.blocking and event.problems:
                raise RuntimeError(event.problems)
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
