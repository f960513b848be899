"""The note that each stage leaves in stages/: what it was made from, and a digest of the rows that it wrote.

A step calculates nothing if its own note still matches the inputs and the stored rows. It refuses to read an earlier
stage whose note does not match.
"""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import storage_faults
from index_pipeline.rulebooks.identity import digest
from index_pipeline.version import code_version, library_versions


class StageError(IndexPipelineError):
    """The stored rows of a stage cannot be used. The message says what to materialise."""

    def __init__(self, stage: str, why: str, assets: str = "") -> None:
        super().__init__(
            f"{stage} {why}. Materialise {assets or stage} and what lies below it, or run `index-pipeline run`, "
            "which does that."
        )


NOT_MADE = "has not been materialised"
OUT_OF_DATE = "was made from other inputs, rules or code than the present ones"
NOT_AS_WRITTEN = "has stored rows that are not those that its step wrote"


class StageNote(NamedTuple):
    # A digest of the stage's inputs and code.
    made_from: str
    # Digests of the rows that it wrote, in parts of the stage's own choice.
    rows: Mapping[str, str]
    # What else the stage needs to keep.
    details: Mapping[str, Any]


@cache
def software() -> str:
    """Return a digest of our code and of the libraries that a level passes through."""
    return digest(code_version(), library_versions())


def read_note(home: Home, stage: str) -> StageNote | None:
    """Return a stage's note. One that is damaged counts as absent, so the stage is made again."""
    try:
        seal, *fields = json.loads((home.stages / f"{stage}.json").read_text(encoding="utf-8"))
    except (OSError, ValueError, TypeError):
        return None
    return StageNote(*fields) if seal == digest(fields) else None


def write_note(home: Home, stage: str, note: StageNote) -> StageNote:
    """Write a stage's note, and return it as `read_note` would read it back. The stage's rows must be written first."""
    fields = json.loads(json.dumps(note))
    with storage_faults(home.root):
        write_text(home.stages / f"{stage}.json", json.dumps([digest(fields), *fields]))
    return StageNote(*fields)
