"""A stage's own DuckDB file in stages/, for rows that only the next step reads.

The file is written whole and then renamed. Each table has the columns `part` and `date`: a part is one series or one
node's history, and its rows become arrays again when they are read. A matrix is a column of lists.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from index_pipeline.common.arrays import Array
from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import Connection, among, attach, attach_draft, connect, quoted, storage_faults

Arrays = Mapping[str, Array]


def _path(home: Home, stage: str) -> Path:
    return home.stages / f"{stage}.duckdb"


@contextmanager
def writing(home: Home, stage: str, tables: Mapping[str, str]) -> Iterator[Connection]:
    """Open a new stage file for writing, which replaces the old file when the block ends.

    `tables` gives each table's columns in SQL, besides `part` and `date`.
    """
    draft = home.stages / "draft"
    with storage_faults(home.root):
        home.stages.mkdir(parents=True, exist_ok=True)
        for leftover in home.stages.glob("draft*"):
            leftover.unlink()
        with connect() as connection:
            attach_draft(connection, draft)
            for name, columns in tables.items():
                connection.execute(f"CREATE TABLE {name} (part VARCHAR, date DATE, {columns})")
            yield connection
            connection.execute("CHECKPOINT")
        draft.replace(_path(home, stage))


@contextmanager
def reading(home: Home, stage: str) -> Iterator[Connection]:
    with connect() as connection:
        attach(connection, _path(home, stage), read_only=True)
        yield connection


def table_digest(connection: Connection, columns: Iterable[str], rows: str) -> str:
    """Return a digest of some rows that does not depend on their order. `rows` is a query that begins with FROM."""
    return str(connection.execute(f"SELECT count(*), sum(hash({quoted(columns)})) {rows}").fetchall()[0])


def digests_of(connection: Connection, tables: Iterable[str]) -> dict[str, str]:
    return {name: table_digest(connection, connection.table(name).columns, f"FROM {name}") for name in tables}


def file_digests(home: Home, stage: str, tables: Iterable[str]) -> dict[str, str]:
    """Return a digest of each table in a stage's file, or nothing if the file is gone or damaged."""
    try:
        with reading(home, stage) as connection:
            return digests_of(connection, tables)
    except duckdb.Error:
        return {}


def _as_arrow(values: Array) -> pa.Array:
    if values.strides == (0,) and len(values):
        return pa.repeat(values[0], len(values))
    if values.ndim == 1:
        return pa.array(values, pa.string() if values.dtype.kind in "OU" else None)
    rows, width = values.shape
    return pa.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32) * width, _as_arrow(values.ravel()))


def insert(connection: Connection, table: str, parts: Mapping[str, Arrays]) -> None:
    """Add each part's arrays as rows. A column that a part lacks stays empty."""
    pieces = [
        pa.table({"part": pa.repeat(part, len(arrays["date"])), **{n: _as_arrow(a) for n, a in arrays.items()}})
        for part, arrays in parts.items()
    ]
    if pieces:
        connection.register("incoming", pa.concat_tables(pieces, promote_options="default"))
        connection.execute(f"INSERT INTO {table} BY NAME FROM incoming")
        connection.unregister("incoming")


def _as_numpy(column: pa.Array) -> Array:
    if pa.types.is_list(column.type):
        values = _as_numpy(column.flatten())
        return values.reshape(len(column), -1) if len(values) else values.reshape(len(column), 0)
    # A copy, because numba would compile everything again for read-only arrays.
    return np.array(column.to_numpy(zero_copy_only=False))


def arrays_by_part(connection: Connection, query: str, part: str = "part") -> dict[str, dict[str, Array]]:
    """Return a query's rows as arrays by date, for each value of the column `part`.

    A column that is empty in all of a part's rows is left out, unless it holds dates.
    """
    rows = connection.sql(f'FROM ({query}) ORDER BY "{part}", date').to_arrow_table().combine_chunks()
    if not len(rows):
        return {}
    columns = {name: rows[name].chunk(0) for name in rows.column_names}
    names = columns.pop(part).dictionary_encode()
    starts = [0, *(np.flatnonzero(np.diff(names.indices.to_numpy())) + 1).tolist(), len(rows)]
    found = {}
    for first, end in pairwise(starts):
        own = {name: column[first:end] for name, column in columns.items()}
        filled = (name for name, one in own.items() if one.null_count < len(one) or pa.types.is_date(one.type))
        found[names[first].as_py()] = {name: _as_numpy(own[name]) for name in filled}
    return found


def read_parts(connection: Connection, table: str, parts: Iterable[str]) -> dict[str, dict[str, Array]]:
    return arrays_by_part(connection, f"FROM {table} WHERE {among('part', parts)}")
