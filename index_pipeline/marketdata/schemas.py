"""Pandera schemas from a table's definition, and the checks that several stages share."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from index_pipeline.common.arrays import Bools, Days, as_days
from index_pipeline.marketdata.tables import DTYPES, FIELDS, MAX_WEIGHT, OBSERVATIONS, POSITIVE_FIELDS, WEIGHTS, Table


def row_check(name: str, passes: Callable[[pd.DataFrame], Bools | pd.Series]) -> pa.Check:
    """Return a check from a function that says which rows of a frame pass it."""
    return pa.Check(lambda rows: pd.Series(passes(rows), rows.index), name=name, error=name, ignore_na=False)


def schema(table: Table, checks: Sequence[pa.Check] = ()) -> pa.DataFrameSchema:
    """Return a schema with the table's types, its unique key, finite numbers, and any further checks."""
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
    """Return a sentence for each check that fails, with the first row that fails it."""
    if frame.empty:
        return []
    try:
        # Pandera's environment variables could otherwise turn the checks off.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            checked.validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        found = []
        for check, cases in errors.failure_cases.groupby("check", sort=False):
            rows = cases["index"].dropna()
            where = f", first at {_key_of(checked, frame.loc[rows.iloc[0]])}" if len(rows) else ""
            found.append(f"{checked.name} fails '{check}'{where}")
        return found
    return []


def _key_of(checked: pa.DataFrameSchema, row: pd.Series) -> str:
    return " ".join(str(row[name]).removesuffix(" 00:00:00") for name in checked.unique or ()).strip()


def has_every_day(rows: pd.DataFrame, column: str, days: Mapping[str, Days], *, to_the_end: bool) -> Bools:
    """Check that each series has a row for every expected day from its first row on, and return which rows pass.

    `column` holds each row's series, and `days` the expected days of each series. With `to_the_end`, a series' last row
    fails unless it is on the last expected day.
    """
    dates, passed = as_days(rows["date"]), np.ones(len(rows), dtype=bool)
    for name, at in rows.groupby(column).indices.items():
        if (calendar := days.get(str(name))) is not None:
            wanted = calendar[np.searchsorted(calendar, dates[at[0]]) :]
            passed[at] = np.resize(wanted, len(at)) == dates[at]
            passed[at[-1]] &= len(wanted) == len(at) or not to_the_end
    return passed


def input_schema(table: Table) -> pa.DataFrameSchema:
    """Return the schema of an input table. The reader refuses the same faults earlier, with their file and line."""
    checks = []
    if "contract" in table.key and not table.columns["contract"].optional:
        checks.append(
            row_check("a contract is a month", lambda rows: rows["contract"].str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])"))
        )
    if table is OBSERVATIONS:
        checks.append(row_check("a known field", lambda rows: rows["field"].isin(FIELDS)))
        checks.append(
            row_check("prices above zero", lambda rows: ~rows["field"].isin(POSITIVE_FIELDS) | (rows["value"] > 0))
        )
    if table is WEIGHTS:
        checks.append(row_check("weights are fractions", lambda rows: rows["weight"].abs() <= MAX_WEIGHT))
    return schema(table, checks)
