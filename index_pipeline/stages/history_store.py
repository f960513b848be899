"""The histories of a family's strategies and sub-indices as rows of its stage's file, and back again without loss."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Array, Days, latest
from index_pipeline.engine.history import BY_DAY, BY_REBALANCING, History, Lookback, Rebalancings
from index_pipeline.ledger.database import Connection
from index_pipeline.ledger.reader import frame_of
from index_pipeline.marketdata.frames import stacked
from index_pipeline.marketdata.tables import Table
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.stages import files

# A list has a number for each of the node's facts, instruments or members, in the order that its outline gives.
TABLES = {
    "days": """"index" VARCHAR, level DOUBLE, profit DOUBLE, interest DOUBLE, cost DOUBLE, fee DOUBLE,
        rebalanced BOOLEAN, exposure DOUBLE, volatility DOUBLE, "limit" VARCHAR, facts DOUBLE[]""",
    # Only the days on which they change.
    "units": "units DOUBLE[]",
    "rebalancings": """weight DOUBLE[], units DOUBLE[], signal DOUBLE[], rank DOUBLE[], volatility DOUBLE[],
        "limit" VARCHAR[], considered BOOLEAN[]""",
}
_AMOUNTS = ("profit", "interest", "cost", "fee")
# What Pandera checks of the table `days`.
SUB_INDEX_DAYS = Table(
    "sub_index_days",
    "Every strategy and sub-index on every day, before any review.",
    NODE_DAYS.key,
    {name: NODE_DAYS.columns[name] for name in ("date", "index", "unrounded", *_AMOUNTS)},
)


def days_frame(days: Days, histories: Mapping[str, History]) -> pd.DataFrame:
    """Return the rows of SUB_INDEX_DAYS for some nodes."""
    parts = {}
    for name, history in histories.items():
        columns = {"date": days, "unrounded": history.level} | {amount: getattr(history, amount) for amount in _AMOUNTS}
        if history.started:
            parts[name] = {column: values[history.first :] for column, values in columns.items()}
    return stacked(SUB_INDEX_DAYS, "index", parts)


def stored_days_frame(connection: Connection, parts: str) -> pd.DataFrame:
    """Return the stored rows of SUB_INDEX_DAYS that satisfy an SQL condition."""
    query = f"""SELECT date, "index", level AS unrounded, {", ".join(_AMOUNTS)} FROM days
        WHERE {parts} AND NOT isnan(coalesce(level, 0)) ORDER BY part, date"""
    return SUB_INDEX_DAYS.frame(frame_of(connection, query))


def outline(history: History) -> dict[str, Any]:
    """Return the properties of a history that its rows do not hold, such as its currency, for the stage's note."""
    decided, lookback = history.rebalancings, history.lookback
    return {
        "currency": history.currency,
        "first": history.first,
        "length": len(history.level),
        "columns": history.columns.tolist(),
        "facts": list(history.facts),
        "members": decided and decided.members,
        "matrices": [name for name in BY_REBALANCING if getattr(decided, name, None) is not None],
        "lookback": lookback and lookback._asdict() | {"in_use": lookback.in_use.tolist()},
    }


def _given(owner: object, names: Iterable[str]) -> dict[str, Array]:
    return {name: values for name in names if (values := getattr(owner, name)) is not None}


def write_histories(connection: Connection, days: Days, histories: Mapping[str, tuple[str, History]]) -> None:
    """Add node histories to the stage's file. `histories` maps the name of each part to a node's id and its history."""
    rows: dict[str, dict[str, files.Arrays]] = {table: {} for table in TABLES}
    for part, (name, history) in histories.items():
        daily = {"date": days, "index": np.broadcast_to(np.array(name, object), len(days)), **_given(history, BY_DAY)}
        if history.facts:
            daily["facts"] = np.column_stack(list(history.facts.values()))
        units = daily.pop("units")
        changes = np.append(True, (units[1:] != units[:-1]).any(axis=1))
        rows["days"][part] = daily
        rows["units"][part] = {"date": days[changes], "units": units[changes]}
        if (decided := history.rebalancings) is not None:
            rows["rebalancings"][part] = {"date": days[decided.days], **_given(decided, BY_REBALANCING)}
    for table, parts in rows.items():
        files.insert(connection, table, parts)


def _rebalancings(outlined: Mapping[str, Any], days: Days, rows: files.Arrays | None) -> Rebalancings | None:
    if outlined["members"] is None:
        return None
    members = tuple(outlined["members"])
    if rows is None:
        types = {"limit": object, "considered": bool}
        rows = {"date": days[:0]} | {
            name: np.empty((0, len(members)), types.get(name, float)) for name in BY_REBALANCING
        }
    matrices: dict[str, Any] = {name: rows[name] for name in outlined["matrices"]}
    return Rebalancings(latest(days, rows["date"]), members, **matrices)


def read_histories(connection: Connection, outlines: Mapping[str, Mapping[str, Any]]) -> dict[str, History]:
    """Read node histories back from the stage's file, one for each entry of `outlines`."""
    daily, units, decided = (files.read_parts(connection, table, outlines) for table in TABLES)
    found = {}
    for part, outlined in outlines.items():
        days, lookback = daily[part]["date"], outlined["lookback"]
        arrays: dict[str, Any] = {name: daily[part][name] for name in BY_DAY if name in daily[part]}
        found[part] = History(
            currency=outlined["currency"],
            first=outlined["first"],
            columns=np.array(outlined["columns"], np.int64),
            units=units[part]["units"][latest(units[part]["date"], days)],
            rebalancings=_rebalancings(outlined, days, decided.get(part)),
            facts={name: daily[part]["facts"][:, column].copy() for column, name in enumerate(outlined["facts"])},
            lookback=lookback and Lookback(**lookback | {"in_use": np.array(lookback["in_use"], np.int64)}),
            identity=object(),
            **arrays,
        )
    return found
