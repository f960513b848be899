"""How the last run ended for each rulebook. `status` and the morning page show it, and it decides nothing."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.review.exhibits import Exhibit, save_exhibits


class Outcome(NamedTuple):
    # "calculated" has nothing to publish, as after a discontinuation. "held" and "failed" may have published the days
    # before the trouble.
    state: Literal["published", "calculated", "skipped", "failed", "refused", "held"]
    # Why it failed or was skipped, or what its next day waits for.
    message: str = ""
    remarks: tuple[str, ...] = ()
    at: str = ""
    # The first day that this run has held, if any.
    held_on: str = ""
    exhibits: Sequence[Exhibit] = ()

    @property
    def is_failure(self) -> bool:
        return self.state in ("failed", "refused", "held")


def load_outcomes(home: Home) -> dict[str, Outcome]:
    try:
        saved = json.loads((home.work / "outcomes.json").read_text(encoding="utf-8"))
        return {name: Outcome(*fields[:4]) for name, fields in saved.items()}
    except (OSError, ValueError, TypeError):
        return {}


def save_outcomes(home: Home, outcomes: Mapping[str, Outcome]) -> None:
    """Add some rulebooks' outcomes to the saved ones."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    saved = load_outcomes(home) | {name: new._replace(at=now) for name, new in outcomes.items()}
    write_text(home.work / "outcomes.json", json.dumps({name: one[:4] for name, one in saved.items()}, indent=1))
    stopped = {name: outcome for name, outcome in outcomes.items() if outcome.state in ("held", "refused")}
    save_exhibits(home, {f"{name} {outcome.state}": outcome.exhibits for name, outcome in stopped.items()})


def load_problems(home: Home) -> list[str]:
    """Return what went wrong in the last run as a whole, and not for one rulebook."""
    try:
        return list(map(str, json.loads((home.work / "problems.json").read_text(encoding="utf-8"))))
    except (OSError, ValueError, TypeError):
        return []


def save_problems(home: Home, problems: Sequence[str]) -> None:
    # A full disk is one such problem, and its own message says enough.
    with suppress(OSError):
        write_text(home.work / "problems.json", json.dumps(problems))
