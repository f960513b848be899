"""The folders of the closes that have gone out, and what their close.json says."""

import json
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from index_pipeline.home.paths import Home

MANIFEST = "close.json"


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the content of a folder's close.json, or an empty dict if that is missing or unreadable."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def closed_days(home: Home) -> list[date]:
    """Return the days that have a close folder, in order."""
    days = []
    for path in home.closes.glob("????-??-??"):
        with suppress(ValueError):
            days.append(date.fromisoformat(path.name))
    return sorted(days)


def editions(folder: Path) -> list[Path]:
    """Return a close's folder, followed by the folders of its revisions in order."""
    numbered = {int(number): path for path in folder.glob("revision-*") if (number := path.name[9:]).isdecimal()}
    return [folder, *(numbered[number] for number in sorted(numbered))]


def is_complete(folder: Path) -> bool:
    """Return whether the folder's close.json marks the close as complete."""
    return bool(read_manifest(folder).get("complete"))


def heads_sent(home: Home) -> dict[str, str]:
    """Return the head of the ledger's hash chain as each close.json recorded it, by the file's path."""
    folders = (edition for day in closed_days(home) for edition in editions(home.closes / str(day)))
    found = {str(folder / MANIFEST): read_manifest(folder).get("ledger_head") for folder in folders}
    return {file: str(head) for file, head in found.items() if head}
