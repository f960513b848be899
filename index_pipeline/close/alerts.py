"""One alert when something goes wrong, and one when it is right again."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from filelock import FileLock

from index_pipeline.close.webhook import Answer, post
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Schedule
from index_pipeline.stages.run import Run

RUNS = "Runs"
INCOMING = "The incoming files"
_LOCK_SECONDS = 120


class Trouble(NamedTuple):
    # It is told again only if this changes.
    state: str
    text: str


# By subject: an index, an index's close, or RUNS. None says that all is well with it, and no entry says nothing.
Troubles = Mapping[str, Trouble | None]


def close_of(index: str) -> str:
    return f"The close of {index}"


def delivery_to(target: str) -> str:
    return f"The delivery to {target}"


def troubles_of(run: Run) -> dict[str, Trouble | None]:
    """Return a run's troubles by subject, for the alerts. A subject that the run has found in order maps to None."""
    found: dict[str, Trouble | None] = {}
    if run.refused_files:
        names = ", ".join(text.partition(" was not taken in")[0] for text in run.refused_files)
        found[INCOMING] = Trouble(f"refused: {names}", "\n".join(run.refused_files))
    elif run.has_read_files and run.reaches_the_newest_day:
        found[INCOMING] = None
    if run.error:
        return found | {RUNS: Trouble("failed", run.error)}
    if run.has_read_files or run.outcomes:
        found[RUNS] = None
    found |= {name: Trouble("without its rulebook", text) for name, text in run.lost.items()}
    for name, outcome in run.outcomes.items():
        if outcome.is_failure:
            state = f"held on {outcome.held_on}" if outcome.held_on else outcome.state
            found[name] = Trouble(state, outcome.message)
        elif outcome.state == "published" and run.reaches_the_newest_day:
            # A run that ends before a held day says nothing about it.
            found[name] = None
    return found


def _post_unless_paused(home: Home, post_it: Callable[[], Answer], warn: Callable[[str], None]) -> bool:
    """Post an alert, unless the service has asked for a pause that is not over. Return whether it has arrived."""
    file = home.work / "alerts paused until"
    with suppress(OSError, ValueError):
        if (left := float(file.read_text(encoding="utf-8")) - time.time()) > 0:
            warn(f"An alert waits, because the webhook has asked for a pause of another {left:.0f} seconds.")
            return False
    answer = post_it()
    if answer.pause:
        write_text(file, str(time.time() + answer.pause))
    return answer.has_arrived


def alert(home: Home, schedule: Schedule, day: str, troubles: Troubles, warn: Callable[[str], None]) -> bool:
    """Call the webhook with the troubles that are new, and those that are over. This never raises.

    Return False if an alert did not arrive. It then counts as unsent, so a later run or sensor tick tries again.
    """
    if not schedule.webhook and not schedule.webhook_env:
        return True
    file, told = home.work / "alerts.json", dict[str, str]()
    try:
        with FileLock(home.work / "alerts.lock", timeout=_LOCK_SECONDS):
            with suppress(OSError, ValueError, TypeError):
                told = dict(json.loads(file.read_text(encoding="utf-8")))
            new = {subject: found for subject, found in troubles.items() if found and told.get(subject) != found.state}
            over = [subject for subject, found in troubles.items() if found is None and subject in told]
            lines = [
                *dict.fromkeys(found.text for found in new.values()),
                *(f"{s}: recovered, was {told[s]}." for s in over),
            ]
            if not lines:
                return True
            heading = f"index-pipeline, {day}: {'attention needed' if new else 'recovered'}."
            if not _post_unless_paused(home, partial(post, schedule, day, heading, lines, warn), warn):
                return False
            told |= {subject: found.state for subject, found in new.items()}
            write_text(file, json.dumps({subject: state for subject, state in told.items() if subject not in over}))
            return True
    except OSError as error:
        # A full disk must not silence its own alert.
        warn(f"Alerts cannot be recorded in {home.work}: {error}")
        texts = list(dict.fromkeys(found.text for found in troubles.values() if found))
        return not texts or post(schedule, day, f"index-pipeline, {day}: attention needed.", texts, warn).has_arrived
