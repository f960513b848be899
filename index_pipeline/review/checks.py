"""The names of the checks that a run reports, and what each one found."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd

from index_pipeline.ledger.sync import Difference
from index_pipeline.marketdata.frames import from_day

PANDERA = "pandera"
UNITS = "units"
PLAUSIBLE = "plausible_values"
TARGETS = "known_targets"
INCOMING = "incoming_files_taken_in"
UNCHANGED = "published_levels_unchanged"
OFFICIAL = "matches_official_levels"

# So many of one check's problems go into a message.
MOST_PROBLEMS = 5
_LEAD_IN = timedelta(31)


class Check(NamedTuple):
    asset: str
    name: str
    # Empty if it passed.
    problems: Sequence[str]


def shortened(problems: Sequence[str], most: int = MOST_PROBLEMS) -> str:
    """Return the first problems, one on a line, and how many more there are."""
    rest = [f"And {len(problems) - most} more."] if len(problems) > most else []
    return "\n".join([*problems[:most], *rest])


def rows_to_check(frame: pd.DataFrame, difference: Difference | None) -> pd.DataFrame:
    """Return the rows that need checking: those from a month before the first row that differs from the store.

    Earlier rows passed their checks when they were written.
    """
    if difference is None:
        return frame.iloc[:0]
    if "date" not in frame or frame.empty:
        return frame
    since = min(difference.since, frame["date"].max().date())
    return from_day(frame, max(since, date.min + _LEAD_IN) - _LEAD_IN)
