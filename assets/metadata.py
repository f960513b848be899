"""What the UI shows of an asset."""

import base64
import math
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from index_pipeline.marketdata.tables import Table
from index_pipeline.reports.records import published_part, statistics_of

_TYPES = {"date": "date", "name": "string", "text": "string", "number": "double", "flag": "boolean"}
_WIDTH, _HEIGHT = 320, 80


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


def index_metadata(node_days: pd.DataFrame, source: str) -> dict[str, Any]:
    rows = published_part(node_days)
    if rows.empty:
        return {}
    figures, last = statistics_of(node_days), rows.iloc[-1]
    caption = f"{rows['date'].iloc[0].date()} to {last['date'].date()}, {source}"
    numbers = {
        "last level": last["level"],
        "exposure": round(last["exposure"], 4),
        "return, % a year": round(figures.annual_return * 100, 2),
        "volatility, %": round(figures.volatility * 100, 2),
        "maximum drawdown, %": round(figures.max_drawdown * 100, 2),
    }
    return {name: float(value) for name, value in numbers.items() if math.isfinite(value)} | {
        "status": str(last["status"]),
        "chart": dg.MetadataValue.md(f"![level]({_sparkline(rows['unrounded'].to_numpy())})\n\n{caption}"),
    }
