"""How the last run ended for each rulebook. It is kept beside the store."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, TypedDict

from index_pipeline.common.arrays import Day, as_day
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home


class HeldDay(TypedDict):
    """A doubt that holds a day, with the values that `confirm` would release and the folder that they came from."""

    date: str
    index: str
    input: str
    reason: str
    values: list[dict[str, Any]]
    folder: str


class Outcome(NamedTuple):
    # "calculated" has nothing to publish, as after a discontinuation. "held" may have published earlier days.
    state: Literal["published", "calculated", "skipped", "failed", "refused", "held"]
    # Why it failed or was skipped, or what its next day waits for.
    message: str = ""
    remarks: tuple[str, ...] = ()
    at: str = ""
    holds: tuple[HeldDay, ...] = ()

    @property
    def is_failure(self) -> bool:
        return self.state in ("failed", "refused", "held")


def load_outcomes(home: Home) -> dict[str, Outcome]:
    try:
        saved = json.loads((home.work / "outcomes.json").read_text(encoding="utf-8"))
        return {name: Outcome(*fields) for name, fields in saved.items()}
    except (OSError, ValueError, TypeError):
        return {}


def _standing(last: Outcome | None, new: Outcome, through: Day) -> Outcome:
    """Return the outcome to keep. A run that fails, or ends before a held day, has not answered the hold."""
    if last is None or not last.holds or new.holds:
        return new
    if new.is_failure:
        return new._replace(holds=last.holds)
    return last if through < as_day(last.holds[0]["date"]) else new


def save_outcomes(home: Home, outcomes: Mapping[str, Outcome], through: Day) -> None:
    """Add some rulebooks' outcomes to the saved ones. `through` is the last day that the run was allowed to reach."""
    now, saved = datetime.now(UTC).isoformat(timespec="seconds"), load_outcomes(home)
    saved |= {name: _standing(saved.get(name), new._replace(at=now), through) for name, new in outcomes.items()}
    write_text(home.work / "outcomes.json", json.dumps(saved, indent=1))
