"""What the UI shows of an asset."""

import base64
import math
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from index_pipeline.arrays import as_days
from index_pipeline.calculation.tables import NODE_DAYS, SERIES_TABLES
from index_pipeline.ledger.database import literal
from index_pipeline.ledger.reader import Store, frame_of
from index_pipeline.ledger.sync import Target
from index_pipeline.ledger.years import Year, all_years, by_year, last_rows
from index_pipeline.marketdata.tables import INPUT_TABLES, Table
from index_pipeline.output import jsonable
from index_pipeline.reports.statistics import statistics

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


class StoredAsset:
    """An asset's rows in the store's table `table`. Each year gets figures of its own."""

    def __init__(self, store: Store, name: str, table: str, source: str) -> None:
        self._store, self._source, self._is_index = store, source, name not in _TABLES
        # An index has no level before its start date, although it is calculated earlier.
        with_level = f"\"index\" = {literal(name)} AND (level IS NOT NULL OR status = 'suspended')"
        self._target = Target(table, NODE_DAYS, with_level) if self._is_index else Target(table, _TABLES[name])

    def parts(self, years: Collection[str] | None) -> dict[str | None, Year]:
        """Those of `years` that have rows, or the whole under the key None."""
        if years is None:
            return {None: all_years(self._store, self._target)._replace(last_date=None)}
        return {str(year): part for year, part in by_year(self._store, self._target).items() if str(year) in years}

    def metadata(self, part: Year) -> dict[str, Any]:
        table = self._target.table
        columns = _INDEX_PREVIEW if self._is_index else list(table.columns)
        rows = last_rows(self._store, self._target, columns, part.last_date, _PREVIEW_ROWS)
        records = [dg.TableRecord(dict(zip(columns, map(jsonable, row), strict=True))) for row in rows]
        found = {"dagster/row_count": part.rows, "source": self._source}
        if rows:
            found["last rows"] = dg.MetadataValue.table(records, _schema(table, columns))
        if part.last_date is None:
            return found
        return (
            found | {"last date": str(part.last_date)} | (self._figures(part.last_date.year) if self._is_index else {})
        )

    @cached_property
    def _days(self) -> pd.DataFrame:
        query = f"SELECT date, level, unrounded, status, exposure {self._target.rows()} ORDER BY date"
        return frame_of(self._store.connection, query)

    def _figures(self, year: int) -> dict[str, Any]:
        years = self._days["date"].dt.year
        last = self._days[years == year].iloc[-1]
        shown = self._days[self._days["level"].notna() & (years <= year)]
        # The year's return starts from the last level of the year before.
        rows = shown.iloc[-int((shown["date"].dt.year == year).sum()) - 1 :]
        numbers, levels = (
            {"last level": last["level"], "exposure": round(last["exposure"], 4)},
            rows["unrounded"].to_numpy(),
        )
        found: dict[str, Any] = {"status": str(last["status"])}
        if len(rows) > 1:
            figures = statistics(as_days(rows["date"]), levels)
            numbers |= {
                "return, %": round((levels[-1] / levels[0] - 1) * 100, 2),
                "volatility, %": round(figures.volatility * 100, 2),
                "maximum drawdown, %": round(figures.max_drawdown * 100, 2),
            }
            found["chart"] = dg.MetadataValue.md(f"![level]({_sparkline(levels)})\n\n{year}, {self._source}")
        return {name: float(value) for name, value in numbers.items() if math.isfinite(value)} | found
