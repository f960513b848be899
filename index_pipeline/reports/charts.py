"""The factsheet's charts, as figures for plotly.js."""

from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.reports.statistics import drawdown

Figure = dict[str, Any]

NAVY, TEAL, RED, GREY = "#1b3a63", "#1f9488", "#b8433a", "#8792a2"
PALETTE = (NAVY, TEAL, "#d9902f", RED, "#7460ab", "#6c9bd2", GREY)
VOLATILITY_DAYS = 63


def _line(name: str, values: pd.Series, colour: str, digits: int = 4, **more: Any) -> dict[str, Any]:
    rounded = [None if value != value else value for value in values.round(digits).tolist()]
    return {"name": name, "y": rounded, "mode": "lines", "line": {"color": colour, "width": 1.3}} | more


def figure(traces: list[dict[str, Any]], tick_format: str, **layout: Any) -> Figure:
    axis = {"gridcolor": "#e9ecf1", "zerolinecolor": "#c5ccd6", "automargin": True}
    base = {
        "margin": {"l": 44, "r": 8, "t": 6, "b": 24},
        "font": {"family": "Helvetica Neue, Arial, sans-serif", "size": 11, "color": "#4a5568"},
        "xaxis": axis | {"type": "date", "showgrid": False},
        "yaxis": axis | {"tickformat": tick_format, "hoverformat": ".2%" if "%" in tick_format else ",.2f"},
        "showlegend": len(traces) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "x unified",
    }
    return {"data": traces, "layout": base | layout}


def label(name: str) -> str:
    """Escape a label, in which plotly.js would read a few HTML tags."""
    return name.replace("&", "&amp;").replace("<", "&lt;")


def figures(days: pd.DataFrame, classes: pd.DataFrame, target: float | None, live: str | None) -> dict[str, Figure]:
    """Return a factsheet's charts. `days` are the published rows by date, and the page gives each trace those dates."""
    level = days["scaled"]
    realised = np.log(level).diff().rolling(VOLATILITY_DAYS).std() * np.sqrt(252)
    volatility = [_line("Realised", realised, NAVY)]
    if target:
        volatility.append(_line("Target", pd.Series(target, index=days.index), RED))
    first, last = (str(day.date()) for day in days.index[[0, -1]])
    back_test = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": first, "x1": min(live or last, last)}
    shading = (
        [back_test | {"fillcolor": "#f1f3f7", "line": {"width": 0}, "layer": "below"}] if live and live > first else []
    )
    contributions = [
        _line(label(str(name)), classes[name].cumsum(), PALETTE[k % len(PALETTE)]) for k, name in enumerate(classes)
    ]
    below_peak = pd.Series(drawdown(level.to_numpy()))
    return {
        "level": figure([_line("Level", level, NAVY, 5)], ",.0f", shapes=shading),
        "drawdown": figure(
            [_line("Drawdown", below_peak, RED, fill="tozeroy", fillcolor="rgba(184,67,58,.15)")], ".0%"
        ),
        "volatility": figure(volatility, ".1%"),
        "exposure": figure(
            [_line("Exposure", days["exposure"], NAVY), _line("Look-through leverage", days["leverage"], TEAL)], ".0%"
        ),
        "classes": figure(contributions, ".0%", showlegend=True),
    }
