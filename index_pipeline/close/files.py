"""The files of a weekday's close. What has been sent is never overwritten.

The files at the top of the day's folder hold the first close of each index. They only gain rows, as late indices
arrive. Any other change is written to a subfolder: revision-2, revision-3 and so on.
"""

import csv
import io
import json
import shutil
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from index_pipeline.common.errors import DataError
from index_pipeline.common.files import sync, write_text
from index_pipeline.home.sent import MANIFEST, editions, is_complete, read_manifest

LEVELS = "levels.csv"
COMPOSITION = "composition.csv"
PRO_FORMA = "pro_forma.csv"

# These columns say which run wrote a level. A change in them alone does not make a revision.
_ORIGIN_COLUMNS = ("run_id", "rulebook_hash", "code_version")

Row = dict[str, str]


class Sheets(NamedTuple):
    """The texts of levels.csv and composition.csv."""

    levels: str
    composition: str


def _read_text(path: Path) -> str:
    return path.read_bytes().decode("utf-8-sig", "replace") if path.exists() else ""


def _read_sheets(folder: Path) -> Sheets:
    return Sheets(_read_text(folder / LEVELS), _read_text(folder / COMPOSITION))


def parse_rows(text: str) -> list[Row]:
    return list(csv.DictReader(io.StringIO(text, newline="")))


def _without_origin(row: Row) -> Row:
    return {name: cell for name, cell in row.items() if name not in _ORIGIN_COLUMNS}


def _rows_by_index(sheets: Sheets) -> dict[str, list[Row]]:
    """Return each index's level row, followed by its composition rows. An index with no level has not been sent."""
    found: dict[str, list[Row]] = defaultdict(list)
    for row in parse_rows(sheets.levels):
        found[row.get("index", "")].append(_without_origin(row))
    for row in parse_rows(sheets.composition):
        if row.get("index") in found:
            found[row["index"]].append(row)
    return found


def _differs(sent: list[Row], now: list[Row]) -> bool:
    """Return whether an index's rows differ from those that were sent. Columns that were added since are ignored."""
    return len(sent) != len(now) or any(not old.items() <= new.items() for old, new in zip(sent, now, strict=True))


def _extended(old: str, new: str, sent: Container[str]) -> str:
    """Return a CSV text with the old rows of the indices in `sent`, followed by the new rows of all other indices."""
    rows = [row for row in parse_rows(old) if row.get("index") in sent] + [
        row for row in parse_rows(new) if row["index"] not in sent
    ]
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, new.partition("\n")[0].split(","), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return buffer.getvalue()


def _write(folder: Path, sheets: Sheets | None, manifest: Mapping[str, Any]) -> None:
    if sheets is not None:
        write_text(folder / COMPOSITION, sheets.composition)
        write_text(folder / LEVELS, sheets.levels)
    # The manifest is written last, so a reader who finds it complete can rely on the other two files.
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1))


def send(folder: Path, sheets: Sheets, manifest: Mapping[str, Any], owners: Mapping[str, str]) -> Path:
    """Write what is new in a close, and return the folder of its latest edition.

    Until the close is complete, late indices are added to its first files. Any other change makes a revision. `owners`
    maps each index to its rulebook.
    """
    new_rows = _rows_by_index(sheets)
    first_sheets = _read_sheets(folder)
    earlier_manifest = read_manifest(folder)
    if not earlier_manifest.get("complete"):
        sent = _rows_by_index(first_sheets)
        extended = Sheets(*(_extended(old, new, sent) for old, new in zip(first_sheets, sheets, strict=True)))
        # An index that has been sent keeps its summary, so that close.json agrees with the rows beside it.
        kept = {
            name: text for name, text in earlier_manifest.get("indices", {}).items() if name in map(owners.get, sent)
        }
        summary = {"indices": manifest["indices"] | kept, "revision": 1}
        _write(folder, extended if new_rows.keys() - sent.keys() else None, {**manifest, **summary})
    all_editions = editions(folder)
    last_sent = {
        index: rows for edition in all_editions for index, rows in _rows_by_index(_read_sheets(edition)).items()
    }
    if not any(_differs(last_sent.get(index, []), rows) for index, rows in new_rows.items()):
        return all_editions[-1] if len(all_editions) > 1 and is_complete(all_editions[-1]) else folder
    number = int(all_editions[-1].name[9:]) + 1 if len(all_editions) > 1 else 2
    draft = folder / ".revision"
    revision = folder / f"revision-{number}"
    shutil.rmtree(draft, ignore_errors=True)
    _write(draft, sheets, {**manifest, "revision": number})
    draft.replace(revision)
    sync(folder)
    return revision


def _indices_in(path: Path) -> set[str]:
    return {row.get("index", "") for row in parse_rows(_read_text(path))}


def indices_sent(folder: Path) -> set[str]:
    return _indices_in(folder / LEVELS)


class Sent(NamedTuple):
    """One index's rows in one file of a close."""

    # The number of the edition in which they last changed, or 1 if they never have.
    revision: int
    rows: list[Row]


def _rows_of(path: Path) -> dict[str, list[Row]] | None:
    """Return a file's rows by index, or None if it is no longer as we write it."""
    by_index = defaultdict[str, list[Row]](list)
    with suppress(csv.Error, KeyError):
        for row in parse_rows(_read_text(path)):
            if None in row or None in row.values():
                return None
            by_index[row["index"]].append(row)
        return by_index
    return None


def latest_rows(folder: Path, files: Sequence[str] = (LEVELS, COMPOSITION, PRO_FORMA)) -> dict[tuple[str, str], Sent]:
    """Return the latest rows of a close, by the name of their file and by index. `files` must begin with the levels.

    Raises DataError if a file of its last edition is damaged.
    """
    found: dict[tuple[str, str], Sent] = {}
    # The rows that a revision has outdated without giving new ones, as a suspension does with a composition.
    outdated = set[tuple[str, str]]()
    # A first edition's file that is damaged or deleted has gone out too, for all we know.
    lost = set[str]()
    for edition in (all_editions := editions(folder)):
        # The levels are written after the composition, so they say whose rows are complete.
        sheets = {file: _rows_of(edition / file) for file in files}
        if edition == all_editions[-1] and (damaged := [file for file in files if sheets[file] is None]):
            raise DataError(f"{edition / damaged[0]} is no longer as the close wrote it. Delete that file.")
        if edition == folder:
            lost = {file for file in files if sheets[file] is None or (file != PRO_FORMA and not sheets[file])}
        for index in sheets[LEVELS] or ():
            own = {file: rows for file in files if (rows := (sheets[file] or {}).get(index))}
            for file, rows in own.items():
                earlier = found.get((file, index))
                if not earlier or not reads_the_same(earlier.rows, rows):
                    outdated |= {(other, index) for other in files if other not in own and earlier}
                    is_first = edition == folder or (earlier is None and file not in lost)
                    found[file, index] = Sent(1 if is_first else int(edition.name[9:]), rows)
                outdated.discard((file, index))
    return {key: sent for key, sent in found.items() if key not in outdated}


def reads_the_same(earlier: Sequence[Row], later: Sequence[Row]) -> bool:
    """Return whether two sets of rows differ at most in the run that wrote them, and in columns that were added."""
    return not _differs(list(map(_without_origin, earlier)), list(later))


def indices_with_pro_forma(folder: Path) -> set[str]:
    return _indices_in(folder / PRO_FORMA)


def add_pro_forma(folder: Path, text: str) -> None:
    """Add the rows of the CSV `text` to pro_forma.csv. An index that is already in the file keeps its old rows."""
    write_text(folder / PRO_FORMA, _extended(_read_text(folder / PRO_FORMA), text, indices_with_pro_forma(folder)))
