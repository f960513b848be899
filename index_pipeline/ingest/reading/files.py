"""Opening folders, archives and files as sheets, within the limits on size."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.common.encodings import decode
from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading import options as limits
from index_pipeline.ingest.reading.options import SPLIT_IT, ReadOptions, limit_shape, limit_size
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.reading.unfinished import has_temporary_name, still_being_written
from index_pipeline.ingest.reading.workbooks import (
    OLD_EXCEL,
    XML_SPREADSHEET,
    Worksheets,
    binary_workbook,
    xml_workbook,
)

_SEPARATORS = (";", "\t", "|", ",")
_EXCEL_ROWS = 2**20
_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"
_PACKED = (b"PK\x03\x04", b"PK\x05\x06", _GZIP, _ZSTD)
BEING_WRITTEN = "is still being written"
NOT_READ = "and was not read. Run again once it has arrived."


class File(NamedTuple):
    # The name that messages use: the file's path within the folder that was given.
    name: str
    content: bytes
    path: Path | None = None


def _is_system_file(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini", "_success")


def _is_document(name: str) -> bool:
    name = name.rpartition("/")[2].lower()
    return name.endswith((".md", ".pdf", ".docx", ".rst")) or name.rsplit(".", 1)[0] in ("readme", "license", "licence")


def is_text(file: File) -> bool:
    return not _is_document(file.name) and not file.content.startswith((_PARQUET, OLD_EXCEL, *_PACKED))


def files_in(folder: Path) -> dict[str, Path]:
    """Return every file below a folder, by its relative path.

    What operating systems and editors leave behind is skipped.
    """
    found: dict[tuple[str, ...], Path] = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not _is_system_file(name)]
        parts = Path(parent).relative_to(folder).parts
        found |= {(*parts, name): Path(parent, name) for name in names if not _is_system_file(name)}
        if len(found) > limits.MAX_FILES:
            raise DataError(f"{folder} holds more than {limits.MAX_FILES:,} files. Is it the right folder?")
    return {"/".join(parts): found[parts] for parts in sorted(found)}


def data_files_in(folder: Path) -> dict[str, Path]:
    """Return the files below a folder as `files_in` does, but without documents such as a README or a PDF."""
    return {name: path for name, path in files_in(folder).items() if not _is_document(name)}


def read_files(path: Path, remarks: list[str]) -> Iterator[File]:
    """Read a file, or every file below a folder. A file that has not fully arrived is skipped, with a remark."""
    if not path.exists():
        raise DataError(f"{path} does not exist. Check the path.")
    files = files_in(path) if path.is_dir() else {path.name: path}
    temporary = set(filter(has_temporary_name, files))
    busy = still_being_written([file for name, file in files.items() if name not in temporary])
    for name, file in files.items():
        if name in temporary or file in busy:
            remarks.append(f"{name} {BEING_WRITTEN if file in busy else 'has a temporary name'}, {NOT_READ}")
            continue
        try:
            if not file.is_file():
                raise DataError(f"{name} is a broken link or not an ordinary file. Remove it.")
            limit_size(name, file.stat().st_size, limits.MAX_FILE_BYTES, "is")
            content = file.read_bytes()
        except OSError as error:
            raise DataError(f"{file} cannot be read: {error.strerror}. Check its permissions.") from error
        yield File(name, content, file)


def sheets_of(file: File, options: ReadOptions, remarks: list[str], *, zipped: bool = False) -> Iterator[Sheet]:
    """Yield the sheets of a text file, a Parquet file, a workbook or an archive.

    The format is told from the content, because extensions are often wrong. `zipped` marks a member of an archive.
    """
    name, content = file.name, file.content
    if _is_document(name):
        remarks.append(f"{name} is a document, and was not read.")
    elif content.startswith(_PARQUET):
        yield _parquet(name, content, options)
    elif content.startswith(OLD_EXCEL):
        yield from _worksheets(name, binary_workbook(name, content), options)
    elif content.startswith(_PACKED):
        try:
            yield from _archive(name, content, options, remarks, zipped)
        except (zipfile.BadZipFile, OSError, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(
                f"{name} cannot be unpacked ({error}). It may be cut off or have a password: save it again."
            ) from error
    else:
        text, is_sure = decode(name, content, options.encoding)
        if XML_SPREADSHEET in text[:2_000]:
            yield from _worksheets(name, xml_workbook(name, text), options)
        else:
            yield replace(delimited(name, text, options), is_decoded=is_sure)


def _archive(name: str, content: bytes, options: ReadOptions, remarks: list[str], zipped: bool) -> Iterator[Sheet]:
    """Yield the sheets in a gzip, zstd or zip file. A zip file may itself be a workbook, as .xlsx and .ods are."""
    nested = DataError(f"{name} is an archive inside an archive. Unpack the outer one first.")
    if content.startswith((_GZIP, _ZSTD)):
        if zipped:
            raise nested
        packed = io.BytesIO(content)
        stream = (
            gzip.GzipFile(fileobj=packed) if content.startswith(_GZIP) else pa.CompressedInputStream(packed, "zstd")
        )
        unpacked = stream.read(limits.MAX_FILE_BYTES + 1)
        limit_size(name, len(unpacked), limits.MAX_FILE_BYTES, "unpacks to")
        yield from sheets_of(File(name, unpacked), options, remarks, zipped=True)
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    # zipfile never reads past a member's declared size, so the directory can be trusted.
    limit_size(name, sum(member.file_size for member in members), limits.MAX_UNZIPPED_BYTES, "unpacks to")
    if len(members) > limits.MAX_FILES:
        raise DataError(f"{name} holds more than the limit of {limits.MAX_FILES:,} files. {SPLIT_IT}")
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        _limit_worksheets(name, archive)
        yield from _worksheets(name, binary_workbook(name, content), options)
        return
    if zipped:
        raise nested
    for member in sorted(members, key=lambda member: member.filename):
        if not member.is_dir() and not any(map(_is_system_file, member.filename.split("/"))):
            inner = f"{name}/{member.filename}"
            limit_size(inner, member.file_size, limits.MAX_FILE_BYTES, "unpacks to")
            yield from sheets_of(File(inner, archive.read(member)), options, remarks, zipped=True)


def _limit_worksheets(name: str, archive: zipfile.ZipFile) -> None:
    """Refuse an .xlsx workbook with too many cells, before it is opened.

    The reader fills in every cell up to the last, so one stray value far out could use up the memory.
    """
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            xml = archive.read(member)
            filled = rb'<c r="%s"[^>]*(?<!/)>'
            letters = max(set(re.findall(filled % rb"([A-Z]+)\d+", xml)), key=lambda c: (len(c), c), default=b"A")
            columns = sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))
            if columns * _EXCEL_ROWS > limits.MAX_CELLS:
                limit_shape(name, max(map(int, re.findall(filled % rb"[A-Z]+(\d+)", xml)), default=1), columns)


def _parquet(name: str, content: bytes, options: ReadOptions) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        limit_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        return from_arrow(name, file.read(), options)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} is not a whole Parquet file ({error}). Write it again.") from error


def from_arrow(name: str, table: pa.Table, options: ReadOptions) -> Sheet:
    columns = {}
    for position, column in enumerate(table.columns):
        if pa.types.is_nested(column.type):
            raise DataError(f"{name}: the column '{table.column_names[position]}' is nested. Flatten it.")
        if pa.types.is_float32(column.type):
            column = column.cast(pa.string()).cast(pa.float64())  # 61.18 stays 61.18
        columns[position] = column.to_pandas(date_as_object=False, strings_to_categorical=True)
    cells = pd.DataFrame(columns, copy=False).set_axis(pd.RangeIndex(1, table.num_rows + 1))
    return Sheet(name, cells, options, header=tuple(table.column_names))


def _worksheets(name: str, workbook: Worksheets, options: ReadOptions) -> Iterator[Sheet]:
    for title, rows in workbook.items():
        width = max(map(len, rows), default=0)
        padded = [[*row, *[""] * (width - len(row))] for row in rows]
        cells = pd.DataFrame(padded, index=pd.RangeIndex(1, len(rows) + 1), dtype=object).fillna("")
        yield Sheet(name, cells[(cells != "").any(axis=1)], options, worksheet=title or "1")


def _separator(text: str) -> str:
    """Return the separator that is found on the most lines. A comma loses ties, because it may be a decimal comma."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:200] if line.strip()]
    found = Counter(mark for line in lines for mark in _SEPARATORS if mark in line.strip(" "))
    return max(_SEPARATORS, key=lambda mark: found[mark]) if found else ","


def delimited(name: str, text: str, options: ReadOptions) -> Sheet:
    """Parse CSV or similar text into a sheet, detecting the separator. Empty lines are dropped."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*<(!doctype|html|\?xml|head|body)", text[:200], re.IGNORECASE):
        raise DataError(f"{name} is a web page, not data. Download or export it again.")
    if re.match(r'\s*(\[\s*)?\{\s*"', text[:200]):
        raise DataError(f"{name} is JSON, not a table. Ask its source for CSV.")
    declared = re.match(r'"?sep=(.)"?\n', text)
    separator = declared[1] if declared else _separator(text)
    if not text.strip():
        return Sheet(name, pd.DataFrame(), options, separator=separator)
    if separator not in text and re.search(r"\n[0-9]\S+ +[-0-9]", text[:2_000]):
        # The columns are separated by spaces.
        text = re.sub(r"(?m)(?<=\S) +(?=\S)", "\t", text)
        separator = "\t"
    raw = text.encode()
    codes = np.frombuffer(raw, np.uint8)
    ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    marks = np.searchsorted(np.flatnonzero(codes == ord(separator)), ends)
    width = int(np.diff(marks, prepend=0).max()) + 1
    limit_shape(name, len(ends), width)
    try:
        cells = pd.read_csv(
            # A full first line makes pandas accept ragged rows, and numbers the real lines from 1.
            io.BytesIO((separator * (width - 1) + "x\n").encode() + raw),
            sep=separator,
            header=None,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        reason = str(error).strip().removeprefix("Error tokenizing data. C error: ")
        raise DataError(f"{name} is not well-formed CSV ({reason}). Look for a stray quotation mark.") from error
    filled = np.zeros(len(cells), dtype=bool)
    for position in cells:
        column = cells[position].cat
        filled |= np.asarray(column.categories.str.strip() != "")[column.codes]
    counts = np.diff(marks, prepend=0)[-3:]
    is_open = text.rpartition("\n")[2].strip() and '"' not in text[-1_000:]
    ends_short = is_open and len(counts) == 3 and counts[2] < counts[1] == counts[0]
    return Sheet(name, cells[filled], options, separator=separator, ends_short=bool(ends_short))
