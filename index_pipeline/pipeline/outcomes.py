"""How the last run ended for each rulebook. Kept beside the store, which a failed run must not touch."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from index_pipeline.files import write_text
from index_pipeline.home import Home


class Outcome(NamedTuple):
    # "calculated" is for a run that wanted only series or sub-indices.
    state: Literal["published", "calculated", "skipped", "failed", "refused"]
    # Why it failed or was skipped, or what its next day waits for.
    message: str = ""
    remarks: tuple[str, ...] = ()
    at: str = ""

    @property
    def is_failure(self) -> bool:
        return self.state in ("failed", "refused")


def load_outcomes(home: Home) -> dict[str, Outcome]:
    try:
        saved = json.loads((home.work / "outcomes.json").read_text(encoding="utf-8"))
        return {name: Outcome(*fields) for name, fields in saved.items()}
    except (OSError, ValueError, TypeError):
        return {}


def save_outcomes(home: Home, outcomes: Mapping[str, Outcome]) -> None:
    now = datetime.now(UTC).isoformat(timespec="seconds")
    merged = load_outcomes(home) | {name: outcome._replace(at=now) for name, outcome in outcomes.items()}
    write_text(home.work / "outcomes.json", json.dumps(merged, indent=1))
