"""The hash chain: each run's entry holds digests of the rows that it added and removed, and of the entry before.

The digests are of the values' bytes, not of any text that DuckDB prints, and leave out columns that are empty. So
they stay the same under another DuckDB, and after a migration that adds a column. Never change how they are made.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.ledger.database import Connection, scalar

INPUTS = ("futures_prices", "futures_contracts", "observations", "holidays", "decisions", "official_levels", "weights")
# The `part` of a Break in which the entry itself is damaged, or does not follow from the entry before.
LINK = "link"
# The `part` of a Break in which a close names a head that the chain does not have, as after a restore.
LOST_HEAD = "lost head"
# The `part` of a Break that names a view which had been edited. Accepting it makes the view again.
VIEW = "view"
_PARTICULARS, _LEVELS_OF = "particulars", "levels of "


class Break(NamedTuple):
    """A part of a run's rows that no longer matches the chain. `found` is the digest of the rows as they are now."""

    run: int
    part: str
    found: str

    @property
    def is_of_levels(self) -> bool:
        return self.part.startswith(_LEVELS_OF)

    @property
    def rulebook(self) -> str:
        """The id of the rulebook whose levels no longer match. It has a meaning only if `is_of_levels` is true."""
        return self.part.removeprefix(_LEVELS_OF)


class Breaks(NamedTuple):
    open: list[Break]
    # Each with the run that accepted it.
    accepted: dict[Break, int]


def levels_part(rulebook: str) -> str:
    """Return the name under which a run's entry holds the digest of a rulebook's levels."""
    return _LEVELS_OF + rulebook


def _versions_query(table: str, part: str) -> str:
    """Return a query that lists each row of a table under the run that added it, and under any that removed it."""
    return f"""SELECT added_in AS run, {part} AS part, * EXCLUDE (removed_in) FROM {table}
        UNION ALL SELECT removed_in, {part}, * EXCLUDE (removed_in) FROM {table} WHERE removed_in IS NOT NULL"""


# Each query starts with the columns run and part.
_ROW_QUERIES = (
    f"SELECT run, '{_PARTICULARS}' AS part, * EXCLUDE (run) FROM runs",
    "SELECT run, 'restatements' AS part, * EXCLUDE (run) FROM restatements",
    """SELECT run, 'publications' AS part, p.* EXCLUDE (run), o.content AS outline_digest, r.content AS rules_digest
    FROM publications p
    LEFT JOIN (SELECT digest, sha256(text) AS content FROM documents) o ON o.digest = outline
    LEFT JOIN (SELECT digest, sha256(text) AS content FROM documents) r ON r.digest = rules""",
    _versions_query("level_versions", f"concat('{_LEVELS_OF}', rulebook)"),
    _versions_query("hold_versions", "'holds'"),
    _versions_query("proposal_versions", "'proposals'"),
    # Rows that were sealed before this table had the column must keep their digest.
    _versions_query("(SELECT * REPLACE (nullif(replaces, '') AS replaces) FROM holidays_versions)", "'holidays'"),
    *(_versions_query(f"{name}_versions", f"'{name}'") for name in INPUTS if name != "holidays"),
)


def _encoder(column: pa.Array) -> Callable[[int, int], bytes]:
    """Return a function that gives the bytes of a range of the column's rows, or no bytes if they are all null."""
    filled = column.is_valid().to_numpy(zero_copy_only=False)
    text = b""
    starts = np.zeros(len(column) + 1, np.int64)
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        strings = pa.concat_arrays([column.cast(pa.large_string()).fill_null("")])
        starts = np.frombuffer(strings.buffers()[1], np.int64, len(column) + 1)
        text = strings.buffers()[2].to_pybytes()
        numbers = np.diff(starts).astype("<i8")
    elif pa.types.is_floating(column.type):
        numbers = column.fill_null(0.0).to_numpy().astype("<f8")
    else:
        whole = column.cast(pa.int32()) if pa.types.is_date32(column.type) else column
        numbers = whole.cast(pa.int64()).fill_null(0).to_numpy().astype("<i8")

    def encode(first: int, end: int) -> bytes:
        if not filled[first:end].any():
            return b""
        return bytes(filled[first:end].tobytes() + numbers[first:end].tobytes() + text[starts[first] : starts[end]])

    return encode


def _digests(rows: pa.Table) -> Iterator[tuple[int, str, str]]:
    """Yield the run, the part and the digest of each group of rows. The rows must be sorted by run and part."""
    columns = {name: rows[name].combine_chunks() for name in rows.column_names}
    runs = columns.pop("run").fill_null(0).to_numpy()
    parts = columns.pop("part").dictionary_encode()
    encoders = {name: _encoder(column) for name, column in columns.items()}
    group_starts = np.flatnonzero((np.diff(runs) != 0) | (np.diff(parts.indices.to_numpy()) != 0)) + 1
    for first, end in pairwise([0, *group_starts.tolist(), len(rows)]):
        digest = hashlib.sha256(f"{end - first} rows".encode())
        for name, encode in encoders.items():
            if content := encode(first, end):
                digest.update(f"\n{name}\n".encode() + content)
        yield int(runs[first]), parts[first].as_py(), digest.hexdigest()


def _digests_by_run(connection: Connection, where: str) -> dict[int, dict[str, str]]:
    """Return the digests of the stored rows that match the SQL condition `where`, by run and part."""
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for query in _ROW_QUERIES:
        rows = connection.sql(f"FROM ({query}) WHERE {where} ORDER BY ALL NULLS LAST").to_arrow_table()
        for run, part, digest in _digests(rows) if len(rows) else ():
            found[run][part] = digest
    return found


def _hash(previous: str, parts: str) -> str:
    return hashlib.sha256(f"{previous}{parts}".encode()).hexdigest()


def next_run(connection: Connection) -> int:
    """Return the number for the next run, which is above every run number in the ledger's tables.

    So a row that an edit has given a future number is not sealed with a later run.
    """
    versioned = ("level", "hold", "proposal", *INPUTS)
    numbers = [f"SELECT max(run) FROM {table}" for table in ("runs", "chain", "publications", "restatements")]
    numbers += [f"SELECT greatest(max(added_in), max(removed_in)) FROM {name}_versions" for name in versioned]
    return int(scalar(connection, f"SELECT coalesce(max(run), 0) + 1 FROM ({' UNION ALL '.join(numbers)}) t(run)"))


def seal(connection: Connection, first: int) -> None:
    """Add the chain's entries for the runs from `first` on. All their rows must have been written already."""
    previous = scalar(connection, "SELECT hash FROM chain ORDER BY run DESC, hash DESC LIMIT 1") or ""
    last = scalar(connection, "SELECT coalesce(max(run), 0) FROM runs")
    for run, parts in sorted(_digests_by_run(connection, f"run BETWEEN {first:d} AND {last:d}").items()):
        text = json.dumps(parts, sort_keys=True)
        previous = _hash(previous, text)
        connection.execute("INSERT INTO chain VALUES (?, ?, ?)", [run, text, previous])


def _parse_json_or(text: str | None, otherwise: str) -> object:
    try:
        return json.loads(text or otherwise)
    except ValueError:
        return json.loads(otherwise)


def _differences(connection: Connection, where: str) -> Iterator[Break]:
    actual = _digests_by_run(connection, where)
    previous = ""
    for run, text, stored_hash in connection.execute(f"FROM chain WHERE {where} ORDER BY run, hash").fetchall():
        sealed = _parse_json_or(text, "{}")
        present = actual.pop(run, {})
        if stored_hash != _hash(previous, text) or not isinstance(sealed, dict):
            # The entry vouches for nothing, so an acceptance must hold all the run's rows as they are.
            yield Break(run or 0, LINK, _hash(previous, json.dumps([text, stored_hash, present], sort_keys=True)))
        else:
            changed = (part for part in sealed | present if sealed.get(part) != present.get(part))
            yield from (Break(run, part, present.get(part, "")) for part in changed)
        previous = stored_hash or ""
    yield from (Break(run, part, digest) for run, parts in actual.items() for part, digest in parts.items())


def breaks(connection: Connection, through: int | None = None, heads: Iterable[str] = ()) -> Breaks:
    """Return where the stored rows, up to run `through`, do not match the hash chain.

    Each of `heads`, the hashes that closes have sent out, is a break too if the chain lacks it. A break counts as
    accepted only if a later run says so, and that run's own entry is intact.
    """
    where = "true" if through is None else f"coalesce(run, 0) <= {through:d}"
    known = {stored for (stored,) in connection.execute("SELECT hash FROM chain").fetchall()}
    found = [*_differences(connection, where), *(Break(0, LOST_HEAD, head) for head in sorted(set(heads) - known))]
    doubtful = {item.run for item in found if item.part in (LINK, _PARTICULARS)}
    query = f"SELECT run, accepted_edits FROM runs WHERE {where} AND run IS NOT NULL AND accepted_edits IS NOT NULL"
    accepted: dict[Break, int] = {}
    for run, text in connection.execute(query).fetchall():
        if run not in doubtful and isinstance(edits := _parse_json_or(text, "[]"), list):
            accepted |= {item: run for item in found if item.run < run and list(item) in edits}
            accepted |= {Break(0, VIEW, str(item[2])): run for item in edits if item[:2] == [0, VIEW]}
    return Breaks([item for item in found if item not in accepted], accepted)
