"""How the last run ended for each rulebook. Kept beside the store, which a failed run must not touch."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, TypedDict

from index_pipeline.files import write_text
from index_pipeline.home import Home


class Hold(TypedDict):
    """A doubt that holds a day, with the values that `confirm` would release and the folder that they came from."""

    date: str
    index: str
    input: str
    reason: str
    values: list[dict[str, Any]]
    folder: str


class Outcome(NamedTuple):
    # "calculated" is for a run that wanted only series or sub-indices. "held" may have published earlier days.
    state: Literal["published", "calculated", "skipped", "failed", "refused", "held"]
    # Why it failed or was skipped, or what its next day waits for.
    message: str = ""
    remarks: tuple[str, ...] = ()
    at: str = ""
    holds: tuple[Hold, ...] = ()

    @property
    def is_failure(self) -> bool:
        return self.state in ("failed", "refused", "held")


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
