"""The folder of a weekday's close. What has gone out is never overwritten.

The files at its top hold the first close of each index, and only gain rows while indices are late. Any other change
is written beside them, as revision-2 and so on.
"""

import csv
import io
import json
import shutil
from collections import defaultdict
from collections.abc import Container, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from index_pipeline.common.files import sync, write_text
from index_pipeline.home.paths import Home

MANIFEST, LEVELS, COMPOSITION, PRO_FORMA = "close.json", "levels.csv", "composition.csv", "pro_forma.csv"

# These say which run wrote a level. They can change while the level and its labels do not.
_ORIGIN_COLUMNS = ("run_id", "rulebook_hash", "code_version")

Row = dict[str, str]


class Sheets(NamedTuple):
    """The texts of levels.csv and composition.csv."""

    levels: str
    composition: str


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def closed_days(home: Home) -> list[date]:
    days = []
    for path in home.closes.glob("????-??-??"):
        with suppress(ValueError):
            days.append(date.fromisoformat(path.name))
    return sorted(days)


def editions(folder: Path) -> list[Path]:
    """The folder itself, and then each revision."""
    numbered = {int(number): path for path in folder.glob("revision-*") if (number := path.name[9:]).isdecimal()}
    return [folder, *(numbered[number] for number in sorted(numbered))]


def is_complete(folder: Path) -> bool:
    return bool(read_manifest(folder).get("complete"))


def heads(home: Home) -> dict[str, str]:
    """The ledger's head in each close.json that has one."""
    folders = (edition for day in closed_days(home) for edition in editions(home.closes / str(day)))
    found = {str(folder / MANIFEST): read_manifest(folder).get("ledger_head") for folder in folders}
    return {file: str(head) for file, head in found.items() if head}


def _text(path: Path) -> str:
    return path.read_bytes().decode("utf-8-sig", "replace") if path.exists() else ""


def _read(folder: Path) -> Sheets:
    return Sheets(_text(folder / LEVELS), _text(folder / COMPOSITION))


def _rows(text: str) -> list[Row]:
    return list(csv.DictReader(io.StringIO(text, newline="")))


def _by_index(sheets: Sheets) -> dict[str, list[Row]]:
    """Each index's level, and then its composition. An index without a level has not gone out."""
    found: dict[str, list[Row]] = defaultdict(list)
    for row in _rows(sheets.levels):
        found[row.get("index", "")].append({name: row[name] for name in row if name not in _ORIGIN_COLUMNS})
    for row in _rows(sheets.composition):
        if row.get("index") in found:
            found[row["index"]].append(row)
    return found


def _differs(sent: list[Row], now: list[Row]) -> bool:
    """A column that a later release has added is no difference."""
    return len(sent) != len(now) or any(not old.items() <= new.items() for old, new in zip(sent, now, strict=True))


def _extended(old: str, new: str, sent: Container[str]) -> str:
    """The rows that have gone out, and then those of the other indices."""
    rows = [row for row in _rows(old) if row.get("index") in sent] + [
        row for row in _rows(new) if row["index"] not in sent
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
    # Written last: a reader who finds it complete finds the other two files whole.
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1))


def send(folder: Path, sheets: Sheets, manifest: Mapping[str, Any], owners: Mapping[str, str]) -> Path:
    """Write what is new, and give the folder with the latest edition. `owners` has each index's rulebook."""
    now, first, earlier = _by_index(sheets), _read(folder), read_manifest(folder)
    if not earlier.get("complete"):
        sent = _by_index(first)
        extended = Sheets(*(_extended(old, new, sent) for old, new in zip(first, sheets, strict=True)))
        # The summary of an index stays that of the rows beside it.
        kept = {name: text for name, text in earlier.get("indices", {}).items() if name in map(owners.get, sent)}
        summary = {"indices": manifest["indices"] | kept, "revision": 1}
        _write(folder, extended if now.keys() - sent.keys() else None, {**manifest, **summary})
    every = editions(folder)
    latest = {index: rows for edition in every for index, rows in _by_index(_read(edition)).items()}
    if not any(_differs(latest.get(index, []), rows) for index, rows in now.items()):
        return every[-1] if len(every) > 1 and is_complete(every[-1]) else folder
    number = int(every[-1].name[9:]) + 1 if len(every) > 1 else 2
    draft, revision = folder / ".revision", folder / f"revision-{number}"
    shutil.rmtree(draft, ignore_errors=True)
    _write(draft, sheets, {**manifest, "revision": number})
    draft.replace(revision)
    sync(folder)
    return revision


def indices_with_pro_forma(folder: Path) -> set[str]:
    return {row.get("index", "") for row in _rows(_text(folder / PRO_FORMA))}


def add_pro_forma(folder: Path, text: str) -> None:
    write_text(folder / PRO_FORMA, _extended(_text(folder / PRO_FORMA), text, indices_with_pro_forma(folder)))
