"""Where a run's market data come from: a folder, the inbox, or the demo market."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from index_pipeline.common.arrays import Day, as_day
from index_pipeline.common.errors import DataError
from index_pipeline.common.models import DateOrder, DecimalMark
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ingest.reading.files import data_files_in, files_in
from index_pipeline.ingest.reading.folder import merge, read_folder, read_parts
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.demo import demo_market
from index_pipeline.marketdata.tables import DECISIONS


def choose_folder(home: Home, given: Path | None, remembered: str | None = None) -> Path | None:
    """Return the folder that a run reads, or None for the demo market.

    The `given` folder comes first, then the inbox if it or incoming/ has files, then `remembered`, which is the folder
    of the last run.
    """
    if given is not None:
        return given.expanduser().absolute()
    if data_files_in(home.incoming) or data_files_in(home.inbox):
        return home.inbox
    return Path(remembered) if remembered else None


def refuse_mixing(home: Home, stored_kind: str | None, *, simulated: bool) -> None:
    if stored_kind == "simulated" and not simulated:
        raise DataError(
            f"{home.root} holds levels from the simulated demo market, and a home never mixes them with real data. "
            f"Give another --home, or delete {home.store} to start afresh."
        )
    if stored_kind == "user" and simulated:
        raise DataError(
            f"{home.root} holds levels from your data, and its inbox is empty. A home never mixes them with the "
            "simulated demo market. Give --data, fill the inbox, or give another --home for the demo."
        )


def decision_rows(path: Path) -> list[Rows]:
    """Read the file of decisions that `confirm` and `decide` write, ignoring the user's options for reading files."""
    return read_parts(path, ReadOptions(decimal="point"), []) if path.exists() else []


def source_rows(home: Home, folder: Path | None, options: ReadOptions) -> list[Rows]:
    return [*(read_parts(folder, options, []) if folder else ()), *decision_rows(home.decisions)]


def read_source(home: Home, folder: Path | None, options: ReadOptions, through: Day | None = None) -> MarketData:
    """Return a run's market data, with the home's decisions: those in `folder`, or else the demo market.

    The demo market ends yesterday, or today if `through` is today or later.
    """
    decided = decision_rows(home.decisions)
    if folder is not None:
        return read_folder(folder, options, decided)
    today = date.today()
    wants_today = through is not None and through >= as_day(today)
    data = demo_market(as_day(today if wants_today else today - timedelta(1)))
    return MarketData(data.tables | {"decisions": merge(DECISIONS, decided)}, simulated=True) if decided else data


def read_options(
    settings: Settings, date_order: DateOrder | None = None, decimal: DecimalMark | None = None
) -> ReadOptions:
    """Return the options for reading files. The `date_order` and `decimal` given here win over settings.toml."""
    saved = settings.reading
    return ReadOptions(date_order or saved.date_order, decimal or saved.decimal, saved.encoding)


def file_states(places: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Return the path, size and modification time (in nanoseconds) of each file in `places`, or in a folder there."""
    found = []
    for path in (file for place in places for file in (files_in(place).values() if place.is_dir() else [place])):
        with suppress(OSError):
            status = path.stat()
            found.append((str(path), status.st_size, status.st_mtime_ns))
    return found
