"""What the UI shows of an asset."""

import base64
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import dagster as dg
import numpy as np

from index_pipeline.common.arrays import Array, as_days
from index_pipeline.common.output import jsonable
from index_pipeline.ledger.database import among, quoted
from index_pipeline.ledger.reader import Store, frame_of
from index_pipeline.ledger.sync import Target
from index_pipeline.ledger.years import Year, all_years, by_year, last_rows
from index_pipeline.marketdata.tables import INPUT_TABLES, Table
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.reports.statistics import statistics
from index_pipeline.series.tables import SERIES_TABLES
from index_pipeline.stages.request import Stored

# By the partition's key.
Parts = dict[str | None, Year]

_TYPES = {"date": "date", "name": "string", "text": "string", "number": "double", "flag": "boolean"}
_TABLES = INPUT_TABLES | {table.name: table for table in SERIES_TABLES}
_WIDTH, _HEIGHT = 320, 80
_PREVIEW_ROWS = 5
_INDEX_PREVIEW = ["date", "level", "status", "exposure", "note"]


def _schema(table: Table, names: Iterable[str]) -> dg.TableSchema:
    return dg.TableSchema([dg.TableColumn(name, _TYPES[table.columns[name].kind]) for name in names])


def table_metadata(table: Table) -> dict[str, Any]:
    columns = [
        dg.TableColumn(
            name, _TYPES[column.kind], column.description, dg.TableColumnConstraints(nullable=column.optional)
        )
        for name, column in table.columns.items()
    ]
    return {"dagster/column_schema": dg.TableSchema(columns), "dagster/table_name": table.name}


def _sparkline(levels: np.ndarray) -> str:
    """A few hundred bytes, because Dagster stores it again for every partition."""
    sampled = np.interp(np.linspace(0, len(levels) - 1, _WIDTH // 2), np.arange(len(levels)), levels)
    heights = (_HEIGHT - 4) * (sampled.max() - sampled) / (np.ptp(sampled) or 1) + 2
    points = " ".join(f"{2 * x},{y:.0f}" for x, y in enumerate(heights))
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}">'
        f'<polyline fill="none" stroke="#4f7fe0" stroke-width="1.5" points="{points}"/></svg>'
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def _preview(table: Table, columns: list[str], rows: Iterable[Iterable[Any]]) -> dict[str, Any]:
    records = [dg.TableRecord(dict(zip(columns, map(jsonable, row), strict=True))) for row in rows]
    return {"last rows": dg.MetadataValue.table(records, _schema(table, columns))} if records else {}


def _index_figures(days: Mapping[str, Array], year: int, source: str) -> dict[str, Any]:
    """`days` are an index's rows by date, from the year before or earlier."""
    first, end = np.searchsorted(days["date"], as_days([f"{year}-01-01", f"{year + 1}-01-01"]))
    # The year's return starts from the last level of the year before.
    shown = np.flatnonzero(np.isfinite(days["level"][:end]))
    shown = shown[max(0, int(np.searchsorted(shown, first)) - 1) :]
    numbers = {"last level": days["level"][end - 1], "exposure": round(days["exposure"][end - 1], 4)}
    last = (days[name][max(first, end - _PREVIEW_ROWS) : end].tolist() for name in _INDEX_PREVIEW)
    found = _preview(NODE_DAYS, _INDEX_PREVIEW, zip(*last, strict=True)) | {"status": days["status"][end - 1]}
    if len(levels := days["unrounded"][shown]) > 1:
        figures = statistics(days["date"][shown], levels)
        numbers |= {
            "return, %": round((levels[-1] / levels[0] - 1) * 100, 2),
            "volatility, %": round(figures.volatility * 100, 2),
            "maximum drawdown, %": round(figures.max_drawdown * 100, 2),
        }
        found["chart"] = dg.MetadataValue.md(f"![level]({_sparkline(levels)})\n\n{year}, {source}")
    return {name: float(value) for name, value in numbers.items() if math.isfinite(value)} | found


def _indices(table: str, names: Iterable[str]) -> Target:
    """An index has no level before its start date, although it is calculated earlier."""
    return Target(table, NODE_DAYS, f"{among('index', names)} AND (level IS NOT NULL OR status = 'suspended')")


class StoredAssets:
    """The assets' rows in the store. Each year gets figures of its own, and one query serves all the indices."""

    def __init__(self, store: Store, stored: Mapping[str, Stored]) -> None:
        self._store, self._stored = store, stored
        self._indices = [name for name in stored if name not in _TABLES]
        self._years: dict[str, dict[int, Year]] = {}
        for table in {stored[name].table for name in self._indices}:
            names = (name for name in self._indices if stored[name].table == table)
            self._years |= by_year(store, _indices(table, names), '"index"')

    def _target(self, name: str) -> Target:
        return Target(self._stored[name].table, _TABLES[name])

    def parts(self, name: str, years: Collection[str] | None) -> Parts:
        """Those of `years` that have rows, or the whole under the key None."""
        if years is None:
            return {None: all_years(self._store, self._target(name))}
        found = by_year(self._store, self._target(name))[""] if name in _TABLES else self._years.get(name, {})
        return {str(year): part for year, part in found.items() if str(year) in years}

    def _days(self, due: Mapping[str, Parts]) -> dict[str, dict[str, Array]]:
        groups, found = defaultdict(list), {}
        for name in (name for name in self._indices if due.get(name)):
            groups[self._stored[name].table, int(next(iter(due[name])) or 0) - 1].append(name)
        for (table, year), names in groups.items():
            rows = f"{_indices(table, names).rows()} AND date >= DATE '{year}-01-01'"
            frame = frame_of(
                self._store.connection, f'SELECT "index", unrounded, {quoted(_INDEX_PREVIEW)} {rows} ORDER BY date'
            )
            columns = {column: frame[column].to_numpy() for column in frame} | {"date": as_days(frame["date"])}
            for index, at in frame.groupby("index").indices.items():
                found[str(index)] = {str(column): values[at] for column, values in columns.items()}
        return found

    def metadata(self, due: Mapping[str, Parts]) -> Iterator[tuple[str, str | None, dict[str, Any]]]:
        """For each of these assets and years, in their order."""
        days = self._days(due)
        for name, parts in ((name, parts) for name, parts in due.items() if parts):
            source = self._stored[name].source
            if name in _TABLES:
                rows = last_rows(self._store, self._target(name), (p.last_date for p in parts.values()), _PREVIEW_ROWS)
            for year, part in parts.items():
                found = {"dagster/row_count": part.rows, "source": source}
                found |= {"last date": str(part.last_date)} if part.last_date else {}
                if name in _TABLES:
                    yield name, year, found | _preview(_TABLES[name], list(_TABLES[name].columns), rows[part.last_date])
                else:
                    yield name, year, found | _index_figures(days[name], int(year or 0), source)
