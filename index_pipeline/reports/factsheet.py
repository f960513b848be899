"""Factsheets: one HTML page for each index, which needs no network, and an overview."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from index_pipeline.calculation.description import IndexDescription, note_lines
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.files import write_text
from index_pipeline.common.output import number
from index_pipeline.ledger.reader import Store
from index_pipeline.reports import attribution, charts
from index_pipeline.reports.headlines import Headline, headline, headlines
from index_pipeline.reports.holdings import Holdings
from index_pipeline.reports.pages import OVERVIEW, factsheet_name, plotly, render
from index_pipeline.reports.positions import positions
from index_pipeline.reports.published import records_of
from index_pipeline.reports.records import Records

_SCRIPT = "plotly.min.js"
# With more indices than this, their factsheets share one script, and a run writes only so many.
FEW = 12


def _shown(found: Headline) -> dict[str, Any]:
    description, node = found.description, found.description["nodes"][found.id]
    return found._asdict() | {
        "name": description["name"] if found.id == description["id"] else node["description"] or found.id,
        "currency": node["currency"],
        "source": description["source"],
        "date": found.last,
        "level": number(found.level, f",.{found.decimals}f") or "suspended",
    }


def _monthly_returns(level: pd.Series) -> list[tuple[int, list[float], float]]:
    days = pd.DatetimeIndex(level.index)
    months, years = level.groupby([days.year, days.month]).last(), level.groupby(days.year).last()
    monthly, yearly = (ends / ends.shift(fill_value=level.iloc[0]) - 1 for ends in (months, years))
    table = monthly.unstack().reindex(columns=range(1, 13))
    return [(year, table.loc[year].tolist(), yearly[year]) for year in reversed(table.index)]


def _by_period(shares: pd.DataFrame) -> list[tuple[str, list[float]]]:
    """Return each column's summed contribution: this year, and on average a year over one, five and all years."""
    days = pd.DatetimeIndex(shares.index)
    span = (days[-1] - days[0]).days / 365.25
    periods = [shares[days.year == days[-1].year].sum()]
    for years in (1, 5):
        recent = shares[days > days[-1] - pd.DateOffset(years=years)].sum() / years
        periods.append(recent if span >= years else recent * float("nan"))
    periods.append(shares.sum() / span if span >= 1 else shares.sum() * float("nan"))
    return [(str(name), [period[name] for period in periods]) for name in shares.columns if shares[name].any()]


def _tree(description: IndexDescription, name: str, shown: set[str], depth: int = 0) -> list[dict[str, Any]]:
    """Return the rows of a factsheet's tree of nodes, down to the children of the lowest named indices.

    The members of those children are only listed by name.
    """
    nodes, node = description["nodes"], description["nodes"][name]
    members = [member for member in node["members"] if member not in node["former"]]
    children = [member for member in members if member in nodes]
    opens = name not in shown and (node["named"] or depth == 0 or any(nodes[child]["named"] for child in children))
    shown.add(name)
    prefix = name.removesuffix(".BASKET") + "."
    holds = "" if children and opens else ", ".join(member.removeprefix(prefix) for member in members)
    below = [row for child in children if opens for row in _tree(description, child, shown, depth + 1)]
    return [{"id": name, "depth": depth, "node": node, "holds": holds}, *below]


def write_factsheet(
    records: Records, index: str, folder: Path, path: Path | None = None, *, links_script: bool = False
) -> Path:
    """Write an index's factsheet, and return its path.

    With `links_script`, the page links to the chart library in place of embedding it.
    """
    held = Holdings(records, index)
    description, index = held.description, held.index
    if (found := headline(description, index, held.node_days.reset_index())) is None:
        raise IndexPipelineError(
            f"{index} has not started yet, so it has no factsheet. Run it on a longer history of data."
        )
    factor = description["published"][index]["factor"] if index in description["published"] else 1.0
    days = held.node_days.loc[pd.Timestamp(found.first) :]
    # The charts stand still on a suspended day.
    days = days.assign(scaled=days["unrounded"].where(days["level"].notna()).ffill() * factor)

    def published(shares: pd.DataFrame) -> pd.DataFrame:
        return shares.loc[days.index].mul(days.index > days.index[0], axis=0)

    classes, charges = published(attribution.by_asset_class(held)), published(attribution.charges(held))
    current = positions(records, index, found.last)
    current = current[current["units"] != 0].sort_values(["asset_class", "weight"], ascending=[True, False])
    decisions = days["note"][days["note"] != ""].astype(str).drop_duplicates()
    page = render(
        "factsheet.html",
        head=_shown(found),
        description=description,
        node=held.node,
        summary=description["description"] if index == description["id"] else "",
        exposure=days["exposure"].iloc[-1],
        leverage=days["leverage"].iloc[-1],
        dates=pd.DatetimeIndex(days.index).strftime("%Y-%m-%d").tolist(),
        figures=charts.figures(days, classes, held.node["target"], description["live"]),
        volatility_days=charts.VOLATILITY_DAYS,
        monthly=_monthly_returns(days["scaled"]),
        strategies=_by_period(published(attribution.by_strategy(held))),
        classes=_by_period(classes),
        charges=_by_period(charges),
        total=_by_period(pd.DataFrame({"Index": classes.sum(axis=1) + charges.sum(axis=1)})),
        positions=current.to_dict("records"),
        tree=_tree(description, index, set()),
        notes=note_lines(description),
        decisions=decisions.tolist()[-10:],
        indicative=int((days["status"] == "indicative").sum()),
        days=len(days),
        script=_SCRIPT if links_script else "",
    )
    path = path or folder / factsheet_name(index)
    write_text(path, page)
    return path


def write_all(store: Store, folder: Path, changed: Collection[str] | None = None) -> None:
    """Write the overview, and every factsheet.

    After a run, `changed` names the rulebooks that it published, and only the first few indices get a factsheet. The
    other factsheets of changed rulebooks are deleted, because they would show an old level.
    """
    rows, every = [], list(headlines(store, store.descriptions))
    if links_script := len(every) > FEW:
        write_text(folder / _SCRIPT, plotly())
    for position, found in enumerate(every):
        path, has_changed = folder / factsheet_name(found.id), changed is None or found.description["id"] in changed
        if changed is None or (position < FEW and (has_changed or not path.exists())):
            write_factsheet(records_of(store, found.id), found.id, folder, links_script=links_script)
        elif has_changed:
            path.unlink(missing_ok=True)
        notes = note_lines(found.description, brief=True)
        rows.append(_shown(found) | {"notes": notes, "file": path.name if path.exists() else ""})
    write_text(folder / OVERVIEW, render(OVERVIEW, rows=rows))
