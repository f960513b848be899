"""Writing the series of one table, and reading them back exactly as they were calculated.

The rows are in the store's table of that name. What else a roll index has is in the stage's own file: its legs, and
its days after the newest settlement. A series that could not be calculated has only a message, in the stage's note.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Array, as_day, as_days, month_of
from index_pipeline.common.errors import DataError
from index_pipeline.futures.cmfi import Cmfi
from index_pipeline.futures.roll import Leg, RollIndex
from index_pipeline.ledger.commit import Entry
from index_pipeline.ledger.reader import frame_of
from index_pipeline.ledger.sync import Difference
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import Table
from index_pipeline.series.cache import SeriesValues
from index_pipeline.series.rows import COLUMNS, newest_settlement
from index_pipeline.series.tables import CARRY, CMFI
from index_pipeline.signals.carry import Carry
from index_pipeline.stages import files
from index_pipeline.stages.run import Run

# In these tables a contract is its month's number, counted from January 1970.
_ROLL_TABLES = {
    "days_ahead": """level DOUBLE, contract BIGINT, price DOUBLE, price_date DATE, exit_price DOUBLE, age BIGINT,
        cost_rate DOUBLE""",
    "legs": """contract BIGINT, share DOUBLE, price DOUBLE, price_date DATE, exit_price DOUBLE, exit_date DATE,
        growth DOUBLE, age BIGINT""",
}
_DTYPES = {"date": "datetime64[D]", "number": "float64", "flag": "bool"}


def _has_file(table: Table) -> bool:
    return table not in (CMFI, CARRY)


def stored_digests(run: Run, table: Table) -> dict[str, str]:
    with run.store() as store:
        found = {table.name: files.table_digest(store.connection, table.columns, f"FROM {table.name}")}
    return found | (files.file_digests(run.writes_to, table.name, _ROLL_TABLES) if _has_file(table) else {})


def particulars(values: SeriesValues) -> dict[str, Any]:
    """Return the properties of a roll index that its rows do not hold, for the stage's note. Other series have none."""
    if not isinstance(values, RollIndex):
        return {}
    return {
        "legs": len(values.legs),
        "next_due": str(values.next_due),
        "ignored_days": values.ignored_days.astype(str).tolist(),
        "fault_day": str(values.fault_day),
        "fault": values.fault,
        "warnings": values.warnings,
    }


def write_series(
    run: Run, table: Table, series: Mapping[str, SeriesValues], data: MarketData, difference: Difference | None
) -> None:
    """Store the series of one table. `difference` has the rows in which they differ from the store, if any."""
    if _has_file(table):
        ahead: dict[str, files.Arrays] = {}
        legs: dict[str, files.Arrays] = {}
        for name, roll in series.items():
            assert isinstance(roll, RollIndex)
            later = roll.days > newest_settlement(data)
            ahead[name] = {column: getattr(roll, field)[later] for field, column in COLUMNS[table.name].items()}
            legs |= {f"{name} {number}": {"date": roll.days, **leg._asdict()} for number, leg in enumerate(roll.legs)}
        with files.writing(run.writes_to, table.name, _ROLL_TABLES) as connection:
            files.insert(connection, "days_ahead", ahead)
            files.insert(connection, "legs", legs)
    if difference:
        run.commit(Entry(run.request.origin, stages=[difference]))


def stored_rows(run: Run, table: Table) -> pd.DataFrame:
    with run.store() as store:
        return table.frame(frame_of(store.connection, f"FROM {table.name} ORDER BY series, date"))


def _no_leg() -> Leg:
    months, prices, days = np.empty(0, np.int64), np.empty(0), as_days([])
    return Leg(months, prices, prices, days, prices, days, prices, months)


class StoredSeries:
    """The series of one table, by name. Asking for one that could not be calculated raises its error."""

    def __init__(self, values: Mapping[str, SeriesValues], errors: Mapping[str, str]) -> None:
        self._values = values
        self._errors = errors

    def __call__(self, name: str) -> SeriesValues:
        if name in self._errors:
            raise DataError(self._errors[name])
        return self._values[name]


def read_series(run: Run, table: Table, series: Mapping[str, Mapping[str, Any]]) -> dict[str, SeriesValues]:
    """Read stored series back. `series` maps the name of each to what `particulars` returned for it."""
    rows = stored_rows(run, table)
    columns: dict[str, Array] = {
        field: rows[column].to_numpy().astype(_DTYPES[table.columns[column].kind])
        for field, column in COLUMNS[table.name].items()
        if column != "contract"
    }
    if _has_file(table):
        columns["contract"] = month_of(list(rows["contract"].cat.categories))[rows["contract"].cat.codes]
        columns["age"] = columns["age"].astype(np.int64)
    positions = rows.groupby("series").indices
    daily = {
        name: {field: values[positions.get(name, slice(0))] for field, values in columns.items()} for name in series
    }
    if not _has_file(table):
        return {name: (Cmfi if table is CMFI else Carry)(**own) for name, own in daily.items()}

    with files.reading(run.writes_to, table.name) as connection:
        ahead = files.read_parts(connection, "days_ahead", series)
        legs = files.arrays_by_part(connection, "FROM legs")
    found: dict[str, SeriesValues] = {}
    for name, more in series.items():
        own: dict[str, Any] = daily[name]
        if name in ahead:
            own = {field: np.append(own[field], ahead[name][column]) for field, column in COLUMNS[table.name].items()}
        parts = (legs.get(f"{name} {number}") for number in range(more["legs"]))
        found[name] = RollIndex(
            **own,
            legs=tuple(Leg._make(part[field] for field in Leg._fields) if part else _no_leg() for part in parts),
            next_due=as_day(more["next_due"]),
            ignored_days=as_days(more["ignored_days"]),
            fault_day=as_day(more["fault_day"]),
            fault=more["fault"],
            warnings=tuple(more["warnings"]),
        )
    return found
