"""Pandera schemas. Types and keys come from a table's definition, and checks of meaning from the rulebook."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import ROUNDING
from index_pipeline.common.arrays import Days, as_days
from index_pipeline.kinds.base import TOLERANCE
from index_pipeline.marketdata.tables import DTYPES, Table
from index_pipeline.records import tables
from index_pipeline.series.rows import UsedSeries
from index_pipeline.series.tables import LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES


def _check(name: str, test: Callable[[pd.DataFrame], object]) -> pa.Check:
    return pa.Check(test, name=name, error=name, ignore_na=False)


def schema(table: Table, checks: Sequence[pa.Check] = ()) -> pa.DataFrameSchema:
    finite = pa.Check(lambda values: ~np.isinf(values), name="finite values", error="finite values", ignore_na=False)
    columns = {
        name: pa.Column(
            DTYPES[column.kind],
            [finite] if column.kind == "number" else [],
            nullable=column.optional and column.kind in ("date", "number"),
            description=column.description,
        )
        for name, column in table.columns.items()
    }
    return pa.DataFrameSchema(columns, list(checks), unique=list(table.key), strict=True, name=table.name)


def violations(checked: pa.DataFrameSchema, frame: pd.DataFrame) -> list[str]:
    """Each failed check, with the first row that fails it."""
    try:
        # Pandera's environment variables could otherwise turn the checks off.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            checked.validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        found = []
        for check, cases in errors.failure_cases.groupby("check", sort=False):
            rows = cases["index"].dropna()
            where = f", first at {_identify(checked, frame.loc[rows.iloc[0]])}" if len(rows) else ""
            found.append(f"{checked.name} fails '{check}'{where}")
        return found
    return []


def _identify(checked: pa.DataFrameSchema, row: pd.Series) -> str:
    return " ".join(str(row[name]).removesuffix(" 00:00:00") for name in checked.unique or ())


def _no_missing_day(column: str, days: Mapping[str, Days], *, to_the_end: bool) -> Callable[[pd.DataFrame], pd.Series]:
    """Each series has every one of its days, in order, from its first."""

    def complete(rows: pd.DataFrame) -> pd.Series:
        dates, passed = as_days(rows["date"]), np.ones(len(rows), dtype=bool)
        for name, at in rows.groupby(column).indices.items():
            if (calendar := days.get(str(name))) is not None:
                wanted = calendar[np.searchsorted(calendar, dates[at[0]]) :]
                passed[at] = np.resize(wanted, len(at)) == dates[at]
                passed[at[-1]] &= len(wanted) == len(at) or not to_the_end
        return pd.Series(passed, rows.index)

    return complete


def series_schema(table: Table, series: Mapping[str, UsedSeries]) -> pa.DataFrameSchema:
    if table not in (LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES):
        return schema(table)
    # After a replacement, a series has the days and the prices of two markets.
    trading_days = {name: used.trading_days for name, used in series.items() if used.trading_days is not None}

    def follows_its_contract(rows: pd.DataFrame) -> pd.Series:
        before = rows.groupby("series")[["level", "price"]].shift()
        gap = (rows["level"] / before["level"] - rows["exit_price"] / before["price"]).abs()
        return gap.isna() | (gap <= TOLERANCE) | ~rows["series"].isin(trading_days)

    return schema(
        table,
        [
            _check("the level follows the held contract", follows_its_contract),
            _check("no missing trading day", _no_missing_day("series", trading_days, to_the_end=False)),
        ],
    )


def _parts_sum_to_change(rows: pd.DataFrame, candidate: Candidate) -> pd.Series:
    change = rows.groupby("index")["unrounded"].diff()
    parts = rows["profit"] + rows["interest"] - rows["cost"] - rows["fee"]
    added = pd.Series(0.0, rows.index)
    for period in candidate.periods if candidate.rulebook.publication.chain_on_rounded else ():
        days, top = period.aligned.universe.days, period.histories[candidate.rulebook.id]
        rounding = pd.Series(top.facts[ROUNDING], days.astype("datetime64[s]")).iloc[period.since :]
        own = (rows["index"] == candidate.rulebook.id) & rows["date"].isin(rounding.index)
        added = added.mask(own, rows["date"].map(rounding.fillna(0.0)))
    return change.isna() | ((change - parts - added).abs() <= TOLERANCE * rows["unrounded"].abs())


def _invariants(candidate: Candidate, nodes: Collection[str]) -> list[pa.Check]:
    """One check for each invariant that the nodes' kinds name."""
    failures: dict[str, dict[str, Days]] = {}
    for period in candidate.periods:
        days = period.aligned.universe.days
        histories = period.hypothetical or period.histories
        for name, history in ((name, history) for name, history in histories.items() if name in nodes):
            first = max(history.first, period.since)
            for invariant in period.rulebook.nodes[name].invariants(history):
                failed = failures.setdefault(invariant.name, {})
                if len(wrong := days[first:][~invariant.holds[first:]]):
                    failed[name] = wrong

    def passes(rows: pd.DataFrame, failed: Mapping[str, Days]) -> pd.Series:
        passed = pd.Series(True, rows.index)
        for name, wrong in failed.items():
            passed &= (rows["index"] != name) | ~np.isin(as_days(rows["date"]), wrong)
        return passed

    return [_check(name, partial(passes, failed=failed)) for name, failed in failures.items()]


def node_schema(table: Table, candidate: Candidate, nodes: Collection[str] | None = None) -> pa.DataFrameSchema:
    """For the rows of some nodes, or of all."""
    if table is not tables.NODE_DAYS:
        return schema(table)
    nodes = candidate.levels.keys() if nodes is None else nodes
    every_day = {name: candidate.aligned.universe.days[~np.isnan(candidate.levels[name])] for name in nodes}
    of_every_node = [
        _check("no missing calculation day", _no_missing_day("index", every_day, to_the_end=True)),
        _check(
            "profit, interest, costs and fees sum to the change", partial(_parts_sum_to_change, candidate=candidate)
        ),
        _check("no negative cost", lambda rows: rows["cost"] >= 0),
    ]
    return schema(table, [*of_every_node, *_invariants(candidate, nodes)])
