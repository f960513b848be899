"""What a new history would change of the published one, and why."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.calculation.needs import observed_ids
from index_pipeline.description import IndexDescription
from index_pipeline.ledger.database import Connection, among, literal, quoted
from index_pipeline.ledger.reader import Publication, frame_of, valid_at
from index_pipeline.marketdata.tables import INPUT_TABLES, OFFICIAL_LEVELS, Table
from index_pipeline.rounding import round_half_away
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.version import code_version

_MOST_CAUSES = 8


@dataclass(frozen=True)
class Change:
    """Published levels of one index that a new history does not repeat."""

    index: str
    # Columns date, old_level, new_level and corrected; the rows that are not corrected are only rescaled.
    rows: pd.DataFrame
    # Where the unrounded history first differs, which scaling to a later base date can hide.
    origin: date | None

    @property
    def corrected(self) -> pd.DataFrame:
        return self.rows[self.rows["corrected"]]


def reaches_base_date(index: str, old: IndexDescription, new: IndexDescription) -> bool:
    """Whether the series was scaled on its first day until now, and can at last be scaled on its base date."""
    base = new["base_date"]
    if base is None or base != old["base_date"] or index not in new["published"]:
        return False
    return old["published"][index]["anchor"] < base <= new["published"][index]["anchor"]


def changes(connection: Connection, old: IndexDescription, new: IndexDescription) -> list[Change]:
    found = []
    for index, scale in old["published"].items():
        rows = frame_of(
            connection,
            f"""SELECT date, o.level AS old_level, n.level AS new_level, o.unrounded AS was, n.unrounded
            FROM (FROM record.level_versions WHERE "index" = {literal(index)} AND {valid_at(None)}) o
            LEFT JOIN (FROM stage.node_days WHERE "index" = {literal(index)} AND {among("index", new["nodes"])}) n
            USING (date) WHERE o.level IS NOT NULL ORDER BY date""",
        )
        differs = rows["new_level"] != rows["old_level"]
        rows["corrected"] = differs
        if reaches_base_date(index, old, new):
            on_old_scale = round_half_away(rows["unrounded"].to_numpy() * scale["factor"], old["decimals"])
            rebased = new["decimals"] != old["decimals"] or new["base_level"] != old["base_level"]
            rows["corrected"] = (on_old_scale != rows["old_level"]) | rows["new_level"].isna() | (differs & rebased)
        moved = rows["date"][~np.isclose(rows["unrounded"], rows["was"], rtol=1e-12, atol=0)]
        if (kept := differs | rows["corrected"]).any():
            origin = moved.iloc[0].date() if len(moved) else None
            found.append(Change(index, rows.loc[kept, ["date", "old_level", "new_level", "corrected"]], origin))
    return found


def is_outside_window(description: IndexDescription, day: date, today: date) -> bool:
    return description["correction_days"] is not None and (today - day).days > description["correction_days"]


def summarise(change: Change, description: IndexDescription, today: date) -> str:
    rows, decimals = change.corrected, description["decimals"]
    first = rows.iloc[0]
    day = first["date"].date()
    new = "nothing" if pd.isna(first["new_level"]) else f"{first['new_level']:.{decimals}f}"
    text = (
        f"{change.index}: {len(rows):,} published levels, the first on {day}, "
        f"from {first['old_level']:.{decimals}f} to {new}."
    )
    size = rows["new_level"] - rows["old_level"]
    if size.notna().any():
        largest = rows.iloc[int(size.abs().argmax())]
        step = largest["new_level"] - largest["old_level"]
        share = step / largest["old_level"]
        text += f" The largest change is {step:+.{decimals}f} ({share:+.3%}) on {largest['date'].date()}."
    if change.origin and change.origin != day:
        text += f" The unrounded history first differs on {change.origin}."
    if is_outside_window(description, day, today):
        text += f" This is older than the correction window of {description['correction_days']} calendar days."
    return text


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    else:
        yield key, value


def _changed_rules(old: str, rulebook: Rulebook) -> list[str]:
    was, now = (dict(_flattened(json.loads(rules))) for rules in (old, rulebook.model_dump_json()))
    keys = [key for key in was | now if was.get(key) != now.get(key)]
    # A changed setting shows again in every node that refers to it.
    keys.sort(key=lambda key: not key.startswith("settings."))
    return [f"rulebook {key}: {was.get(key)} -> {now.get(key)}" for key in keys]


def _changed_rows(
    connection: Connection, table: Table, rulebook: Rulebook, last: Publication, near: date
) -> tuple[list[str], int]:
    """The rows nearest to the day `near`, and how many there are in all."""
    values = [name for name in table.columns if name not in table.key]
    owner = next((name for name in ("market", "id") if name in table.columns), None)
    where = among(owner, observed_ids(rulebook) | set(rulebook.nodes)) if owner else "true"
    dated = "date" in table.columns
    if dated and table.name != "holidays":
        where += f" AND date <= DATE {literal(last.last_day)}"
    day = "date" if dated else "(contract || '-01')::DATE"
    shown = "concat_ws(' ', " + (quoted(values) or "'listed'") + ")"
    side = f"SELECT {quoted(table.key)}, {shown} AS shown FROM"
    rows = connection.execute(
        f"""SELECT concat_ws(' ', {quoted(table.key)}), o.shown, n.shown, count(*) OVER ()
        FROM ({side} record.{table.name}_versions WHERE {where} AND {valid_at(last.run)}) o
        FULL JOIN ({side} stage.{table.name} WHERE {where}) n USING ({quoted(table.key)})
        WHERE o.shown IS DISTINCT FROM n.shown
        ORDER BY abs({day} - DATE {literal(near)}), 1 LIMIT {_MOST_CAUSES}"""
    ).fetchall()
    lines = [
        f"{table.name} {' '.join(key.split())}: {old or 'no row'} -> {new or 'no row'}" for key, old, new, _ in rows
    ]
    return lines, rows[0][3] if rows else 0


def causes(connection: Connection, rulebook: Rulebook, last: Publication, near: date) -> list[str]:
    """What differs from the run that last published this rulebook."""
    rules = _changed_rules(last.rules, rulebook)
    groups = [(rules[:_MOST_CAUSES], len(rules))]
    groups += [
        _changed_rows(connection, table, rulebook, last, near)
        for table in INPUT_TABLES.values()
        if table is not OFFICIAL_LEVELS
    ]
    lines = []
    for shown, count in groups:
        lines += shown + ([f"and {count - len(shown):,} more like these"] if count > len(shown) else [])
    if last.code_version != code_version():
        lines.append(f"the code or its built-in data: {last.code_version} -> {code_version()}")
    return lines or ["no input, setting or code differs; a library or the processor may have changed"]
