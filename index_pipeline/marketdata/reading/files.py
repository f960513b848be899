"""Folders, archives and files, opened into sheets within the stated limits."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from index_pipeline.errors import DataError
from index_pipeline.marketdata.reading import options as limits
from index_pipeline.marketdata.reading.options import ReadOptions
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.reading.unfinished import has_temporary_name, still_being_written

_SEPARATORS = (";", "\t", "|", ",")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXCEL_ROWS = 2**20
_SPLIT_IT = "Split it into smaller files."
BEING_WRITTEN, NOT_READ = "is still being written", "and was not read. Run again once it has arrived."


def _is_system_file(path: PurePosixPath) -> bool:
    hidden = any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.parts)
    return hidden or path.name.lower() in ("thumbs.db", "desktop.ini", "_success")


def _is_document(path: PurePosixPath) -> bool:
    prose = path.suffix.lower() in (".md", ".pdf", ".docx", ".rst")
    return prose or path.stem.lower() in ("readme", "license", "licence")


def files_in(folder: Path) -> list[Path]:
    """Every file below a folder, except what operating systems and editors leave behind."""
    found: list[Path] = []
    for path in folder.rglob("*"):
        if not path.is_dir() and not _is_system_file(PurePosixPath(path.relative_to(folder).as_posix())):
            found.append(path)
        if len(found) > limits.MAX_FILES:
            raise DataError(f"{folder} holds more than {limits.MAX_FILES:,} files. Is it the right folder?")
    return sorted(found)


def holds_data(folder: Path) -> bool:
    return any(not _is_document(PurePosixPath(path.name)) for path in files_in(folder))


def open_path(path: Path, options: ReadOptions, remarks: list[str]) -> Iterator[Sheet]:
    """The sheets of a file, or of every file below a folder."""
    if not path.exists():
        raise DataError(f"{path} does not exist. Check the path.")
    files = files_in(path) if path.is_dir() else [path]
    names = {file: file.relative_to(path).as_posix() if path.is_dir() else file.name for file in files}
    temporary = {file for file in files if has_temporary_name(Path(names[file]))}
    busy = still_being_written([file for file in files if file not in temporary])
    for file, name in names.items():
        if file in temporary or file in busy:
            remarks.append(f"{name} {BEING_WRITTEN if file in busy else 'has a temporary name'}, {NOT_READ}")
            continue
        try:
            if not file.is_file():
                raise DataError(f"{name} is a broken link or not an ordinary file. Remove it.")
            _limit_size(name, file.stat().st_size, limits.MAX_FILE_BYTES, "is")
            content = file.read_bytes()
        except OSError as error:
            raise DataError(f"{file} cannot be read: {error.strerror}. Check its permissions.") from error
        yield from open_bytes(name, content, options, remarks)


def open_bytes(
    name: str, content: bytes, options: ReadOptions, remarks: list[str], *, zipped: bool = False
) -> Iterator[Sheet]:
    """The format comes from the content, because extensions lie."""
    if _is_document(PurePosixPath(name)):
        remarks.append(f"{name} is a document, and was not read.")
    elif content.startswith(b"PAR1"):
        yield _parquet(name, content, options)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _workbook(name, content, options)
    elif content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
        try:
            yield from _archive(name, content, options, remarks, zipped)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(
                f"{name} cannot be unpacked ({error}). It may be cut off or have a password: save it again."
            ) from error
    else:
        yield _delimited(name, decode(name, content), options)


def _limit_size(name: str, size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise DataError(f"{name} {verb} more than the limit of {limit // limits.MEGABYTE:,} MB. {_SPLIT_IT}")


def _limit_shape(name: str, rows: int, columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise DataError(f"{name} has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,}. {_SPLIT_IT}")
    if rows * columns > limits.MAX_CELLS:
        raise DataError(f"{name} has more than the limit of {limits.MAX_CELLS:,} cells. {_SPLIT_IT}")


def _archive(name: str, content: bytes, options: ReadOptions, remarks: list[str], zipped: bool) -> Iterator[Sheet]:
    nested = DataError(f"{name} is an archive inside an archive. Unpack the outer one first.")
    if content.startswith(b"\x1f\x8b"):
        if zipped:
            raise nested
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_FILE_BYTES + 1)
        _limit_size(name, len(unpacked), limits.MAX_FILE_BYTES, "unpacks to")
        yield from open_bytes(name, unpacked, options, remarks, zipped=True)
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    # zipfile never reads past a member's declared size, so the directory can be trusted.
    _limit_size(name, sum(member.file_size for member in members), limits.MAX_UNZIPPED_BYTES, "unpacks to")
    if len(members) > limits.MAX_FILES:
        raise DataError(f"{name} holds more than the limit of {limits.MAX_FILES:,} files. {_SPLIT_IT}")
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        _limit_worksheets(name, archive)
        yield from _workbook(name, content, options)
        return
    if zipped:
        raise nested
    for member in sorted(members, key=lambda member: member.filename):
        if not member.is_dir() and not _is_system_file(PurePosixPath(member.filename)):
            inner = f"{name}/{member.filename}"
            _limit_size(inner, member.file_size, limits.MAX_FILE_BYTES, "unpacks to")
            yield from open_bytes(inner, archive.read(member), options, remarks, zipped=True)


def _limit_worksheets(name: str, archive: zipfile.ZipFile) -> None:
    """The reader fills in every cell up to the last, so one stray value far out could use up the memory."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            xml = archive.read(member)
            filled = rb'<c r="%s"[^>]*(?<!/)>'
            letters = max(set(re.findall(filled % rb"([A-Z]+)\d+", xml)), key=lambda c: (len(c), c), default=b"A")
            columns = sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))
            if columns * _EXCEL_ROWS > limits.MAX_CELLS:
                _limit_shape(name, max(map(int, re.findall(filled % rb"[A-Z]+(\d+)", xml)), default=1), columns)


def _parquet(name: str, content: bytes, options: ReadOptions) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        _limit_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        columns = {}
        for position, column in enumerate(table.columns):
            if pa.types.is_nested(column.type):
                raise DataError(f"{name}: the column '{table.column_names[position]}' is nested. Flatten it.")
            if pa.types.is_float32(column.type):
                column = column.cast(pa.string()).cast(pa.float64())  # 61.18 stays 61.18
            columns[position] = column.to_pandas(date_as_object=False, strings_to_categorical=True)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} is not a whole Parquet file ({error}). Write it again.") from error
    cells = pd.DataFrame(columns, copy=False).set_axis(pd.RangeIndex(1, table.num_rows + 1))
    return Sheet(name, cells, options, header=tuple(table.column_names))


def _workbook(name: str, content: bytes, options: ReadOptions) -> Iterator[Sheet]:
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(title)
            _limit_shape(f"{name}, sheet '{title}',", sheet.total_height, sheet.total_width)
            rows = sheet.to_python(skip_empty_area=False)
            cells = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1), dtype=object)
            yield Sheet(
                name, cells[(cells != "").any(axis=1)], options, worksheet=title, siblings=len(workbook.sheet_names) > 1
            )
    except CalamineError as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). Save it again, without a password."
        ) from error


def decode(name: str, content: bytes) -> str:
    encoding = next((codec for mark, codec in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    start = content[:400]
    if encoding == "utf-8" and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise DataError(f"{name} breaks off at byte {error.start:,}. Save it again.") from error
        text = _code_page(name, content)
    if "\x00" in text.rstrip("\x00"):
        raise DataError(f"{name} is not CSV, Parquet or Excel. Move it out of the data folder.")
    return text.lstrip("\ufeff").rstrip("\x00\x1a")


def _code_page(name: str, content: bytes) -> str:
    """Dates, numbers and ids are ASCII in every code page, so the choice touches only free text.

    Accents that stand alone are taken as Western European: a few of them are too little for any detector.
    """
    if not re.search(rb"[\x80-\xff]{4}", content[:200_000]):
        return content.decode("cp1252", errors="replace")
    from charset_normalizer import from_bytes

    best = from_bytes(content[:200_000], cp_isolation=["cp1251", "cp932", "gbk", "cp949", "cp1252"]).best()
    encoding, high = best.encoding if best else "cp1252", [byte for byte in content[:200_000] if byte > 0x7F]
    # Short Cyrillic words are valid Korean or Chinese too.
    if encoding in ("cp932", "gbk", "cp949") and all(byte >= 0xC0 for byte in high):
        raise DataError(f"{name} is in an encoding that could be Cyrillic or East Asian. Save it as UTF-8.")
    return content.decode(encoding, errors="replace")


def _separator(text: str) -> str:
    """The mark found on most lines. A comma wins only outright, because it may be a decimal comma."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:200] if line.strip()]
    found = Counter(mark for line in lines for mark in _SEPARATORS if mark in line.strip(" "))
    return max(_SEPARATORS, key=lambda mark: found[mark]) if found else ","


def _delimited(name: str, text: str, options: ReadOptions) -> Sheet:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*<(!doctype|html|\?xml|head|body)", text[:200], re.IGNORECASE):
        raise DataError(f"{name} is a web page, not data. Download or export it again.")
    declared = re.match(r'"?sep=(.)"?\n', text)
    separator = declared[1] if declared else _separator(text)
    if not text.strip():
        return Sheet(name, pd.DataFrame(), options, separator=separator)
    raw = text.encode()
    codes = np.frombuffer(raw, np.uint8)
    ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    marks = np.searchsorted(np.flatnonzero(codes == ord(separator)), ends)
    width = int(np.diff(marks, prepend=0).max()) + 1
    _limit_shape(name, len(ends), width)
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
    return Sheet(name, cells[filled], options, separator=separator)
