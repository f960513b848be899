"""Reading many small files of one table as if they were one. The cost of parsing is mostly per file, not per row."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.common.encodings import decode
from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.files import File, delimited, from_arrow, is_text
from index_pipeline.ingest.reading.options import MEGABYTE, ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows, is_own_header, read_own_table
from index_pipeline.ingest.reading.sheet import Sheet

# The files in these folders of the inbox get rewritten, so their rows are never batched with those of other files.
IMPORTED, DOWNLOADED = "imported", "downloaded"
_FEWEST_FILES = 16
_LARGEST_FILE = MEGABYTE
_TITLE_LINES = 10


class _Piece(NamedTuple):
    """A small file without its header, ready to be joined to others."""

    file: File
    # Its rows, as text or as an Arrow table, their number, and the line of the first in the file.
    rows: Any
    length: int
    first_line: int


def _split_header(file: File, options: ReadOptions, is_header: Callable[[str], bool]) -> tuple[Any, _Piece] | None:
    """Split a small, plain file into its header and its rows. Return None if it must be read by itself."""
    if len(file.content) > _LARGEST_FILE or file.name.partition("/")[0] in (IMPORTED, DOWNLOADED):
        return None
    try:
        if file.content.startswith(b"PAR1"):
            table = pq.ParquetFile(pa.BufferReader(file.content)).read(use_threads=False)
            return tuple(table.schema), _Piece(file, table, table.num_rows, 1)
        text, is_sure = decode(file.name, file.content, options.encoding) if is_text(file) else ("", False)
    except (DataError, pa.ArrowException, OSError):
        return None
    lines = text.replace("\r\n", "\n").split("\n", _TITLE_LINES)
    header = next((number for number, line in enumerate(lines[:_TITLE_LINES]) if is_header(line)), None)
    rows = "\n".join(lines[(header or 0) + 1 :]).rstrip("\n") + "\n"
    if header is None or not is_sure or "\r" in rows or rows.count('"') % 2:
        return None
    return lines[header], _Piece(file, rows, rows.count("\n"), header + 2)


def _as_one_sheet(header: Any, pieces: list[_Piece], options: ReadOptions) -> Sheet:
    """Join files that share a header into one sheet, which remembers the file and line of each row."""
    name = f"{pieces[0].file.name} and {len(pieces) - 1:,} files like it"
    # Read alone, an ambiguous file would follow the options. So the other files in its batch must not overrule them.
    options = replace(options, insisted=frozenset({"date_order", "decimal"}))
    if isinstance(header, str):
        sheet = delimited(name, "".join([header, "\n", *(piece.rows for piece in pieces)]), options)
        line = 2
    else:
        sheet = from_arrow(name, pa.concat_tables([piece.rows for piece in pieces]), options)
        line = 1
    origins = []
    for piece in pieces:
        origins.append((line, piece.file.name, piece.first_line))
        line += piece.length
    return replace(sheet, origins=tuple(origins))


def _read_batch(header: Any, pieces: list[_Piece], options: ReadOptions, remarks: list[str]) -> Iterator[Rows | File]:
    """Yield the rows of a batch, or its files if they must be read one by one.

    A batch with a fault is halved until the faulty file is read alone, and so gets a message of its own.
    """
    if len(pieces) >= _FEWEST_FILES:
        batch_remarks: list[str] = []
        try:
            rows = read_own_table(_as_one_sheet(header, pieces, options), batch_remarks)
        except DataError:
            for half in (pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]):
                yield from _read_batch(header, half, options, remarks)
            return
        if rows is not None:
            remarks += batch_remarks
            yield rows
            return
    yield from (piece.file for piece in pieces)


def in_batches(files: Iterable[File], options: ReadOptions, remarks: list[str]) -> Iterator[Rows | File]:
    """Yield the rows of each large group of files that share a header, and every other file unread."""
    groups: dict[Any, list[_Piece]] = defaultdict(list)
    is_header = cache(is_own_header)
    waiting = []
    for file in files:
        found = _split_header(file, options, is_header)
        waiting.append((found and found[0], file))
        if found:
            groups[found[0]].append(found[1])
    for header, file in waiting:
        if header is None or (len(groups[header]) < _FEWEST_FILES and groups[header]):
            yield file
        else:
            yield from _read_batch(header, groups[header], options, remarks)
            groups[header] = []
