"""What the UI shows of each year of an asset. The figures are read from the stored rows."""

import base64
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import dagster as dg
import numpy as np

from index_pipeline.assets.specs import column_schema
from index_pipeline.common.arrays import as_days
from index_pipeline.common.output import jsonable
from index_pipeline.ledger.database import Connection, among
from index_pipeline.ledger.sync import Target
from index_pipeline.ledger.years import by_year, last_rows
from index_pipeline.marketdata.tables import Table
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.reports.statistics import statistics
from index_pipeline.stages.files import Arrays, arrays_by_part
from index_pipeline.stages.run import Made

# By the year. None stands for the whole of an asset, in a run without years.
ByYear = dict[str | None, dict[str, Any]]
Figures = Iterator[tuple[str, ByYear]]

_WIDTH, _HEIGHT = 320, 80
_PREVIEW_ROWS = 5
_INDEX_PREVIEW = ("date", "level", "status", "exposure", "note")
_READ_TOGETHER = 100


def _preview(table: Table, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> dict[str, Any]:
    records = [dg.TableRecord(dict(zip(columns, map(jsonable, row), strict=True))) for row in rows]
    return {"last rows": dg.MetadataValue.table(records, column_schema(table, columns))} if records else {}


def _counted(made: Made, rows: int, last_day: object) -> dict[str, Any]:
    if not rows:
        return {"dagster/row_count": 0} | ({"why empty": made.why_empty} if made.why_empty else {})
    return {"dagster/row_count": rows, "source": made.source} | ({"last date": str(last_day)} if last_day else {})


def table_figures(connection: Connection, target: Target, made: Made, years: Sequence[str]) -> ByYear:
    """Return the number of rows, and the last of them, for each year of a table."""
    found = by_year(connection, target, [int(year) for year in years])
    previews = last_rows(connection, target, [last_day for _, last_day in found.values()], _PREVIEW_ROWS)
    figures: ByYear = {year: _counted(made, 0, None) for year in years}
    for year, (rows, last_day) in found.items():
        preview = _preview(target.table, list(target.table.columns), previews[last_day])
        figures[None if year is None else str(year)] = _counted(made, rows, last_day) | preview
    return figures


def _sparkline(levels: np.ndarray) -> str:
    """Return a small SVG chart of the levels, as a data URL.

    It is kept to a few hundred bytes, because Dagster stores it again for every partition.
    """
    sampled = np.interp(np.linspace(0, len(levels) - 1, _WIDTH // 2), np.arange(len(levels)), levels)
    heights = (_HEIGHT - 4) * (sampled.max() - sampled) / (np.ptp(sampled) or 1) + 2
    points = " ".join(f"{2 * x},{y:.0f}" for x, y in enumerate(heights.tolist()))
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}">'
        f'<polyline fill="none" stroke="#4f7fe0" stroke-width="1.5" points="{points}"/></svg>'
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def _year_of_index(days: Arrays, year: str | None, made: Made) -> dict[str, Any]:
    """Return what the UI shows for one year of an index, such as its last level, return and chart.

    `days` are the index's rows by date, from the year before or earlier.
    """
    bounds = [f"{year}-01-01", f"{int(year) + 1}-01-01"] if year else [date.min, date.max]
    first, end = np.searchsorted(days["date"], as_days(bounds)).tolist()
    if first == end:
        return _counted(made, 0, None)
    columns = [name for name in _INDEX_PREVIEW if name in days]
    last = (days[name][max(first, end - _PREVIEW_ROWS) : end].tolist() for name in columns)
    found = _counted(made, end - first, days["date"][end - 1]) | _preview(NODE_DAYS, columns, zip(*last, strict=True))
    numbers = {"last level": days["level"][end - 1]}
    if "status" in days:
        found["status"] = days["status"][end - 1]
        numbers["exposure"] = round(days["exposure"][end - 1], 4)
    # The year's return starts from the last level of the year before.
    shown = np.flatnonzero(np.isfinite(days["level"][:end]))
    shown = shown[max(0, int(np.searchsorted(shown, first)) - 1) :]
    if len(levels := days["unrounded"][shown]) > 1:
        figures = statistics(days["date"][shown], levels)
        numbers["return, %"] = round((levels[-1] / levels[0] - 1) * 100, 2)
        numbers["volatility, %"] = round(figures.volatility * 100, 2)
        numbers["maximum drawdown, %"] = round(figures.max_drawdown * 100, 2)
        found["chart"] = dg.MetadataValue.md(f"![level]({_sparkline(levels)})\n\n{year or 'All years'}, {made.source}")
    return {name: float(value) for name, value in numbers.items() if math.isfinite(value)} | found


def index_figures(
    connection: Connection, query: str, parts: Mapping[str, str], made: Mapping[str, Made], years: Sequence[str]
) -> Figures:
    """Return the last level, the return and a chart for each year of some indices.

    The `query` gives the columns part, date, level and unrounded, and may give more. `parts` has each index's part.
    """
    names, since = list(made), f"{int(years[0]) - 1}-01-01" if years else "0001-01-01"
    shown: Sequence[str | None] = years if years else [None]
    for start in range(0, len(names), _READ_TOGETHER):
        some = names[start : start + _READ_TOGETHER]
        wanted = among("part", (parts[name] for name in some if name in parts))
        rows = arrays_by_part(connection, f"FROM ({query}) WHERE {wanted} AND date >= DATE '{since}'")
        for name in some:
            days = rows.get(parts.get(name, ""), {"date": as_days([])})
            yield name, {year: _year_of_index(days, year, made[name]) for year in shown}
