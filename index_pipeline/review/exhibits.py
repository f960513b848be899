"""What the morning page plots: a held value with its history, and refused levels beside the published ones.

The review has these figures only while it runs. They are kept in work/ for the page, and decide nothing.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home

# A held value is shown with so many values before it.
HISTORY = 60


class Line(NamedTuple):
    name: str
    # The "value" is what is judged. A "comparison" is what it was compared with, and a "limit" bounds what is usual.
    role: Literal["value", "comparison", "limit", "difference"]
    dates: Sequence[str]
    values: Sequence[float | None]

    @classmethod
    def of(cls, name: str, role: Any, dates: Iterable[object], values: Iterable[float]) -> "Line":
        numbers = [float(f"{value:.10g}") if math.isfinite(value) else None for value in values]
        return cls(name, role, [str(day)[:10] for day in dates], numbers)


class Exhibit(NamedTuple):
    # The doubted input, or the index whose levels would change.
    subject: str
    lines: Sequence[Line]
    # For a held value: why it is doubted, its file and line, how it would move the index, and what to do.
    reason: str = ""
    place: str = ""
    effect: str = ""
    cures: Sequence[str] = ()


# By a rulebook's id and the state of its outcome, as "MYINDEX held".
Exhibits = Mapping[str, Sequence[Exhibit]]


def load_exhibits(home: Home) -> dict[str, Sequence[Exhibit]]:
    try:
        saved = json.loads((home.work / "exhibits.json").read_text(encoding="utf-8"))
        return {
            key: [Exhibit(subject, list(map(Line._make, lines)), *texts) for subject, lines, *texts in own]
            for key, own in saved.items()
        }
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def save_exhibits(home: Home, exhibits: Exhibits) -> None:
    if exhibits:
        write_text(home.work / "exhibits.json", json.dumps(load_exhibits(home) | dict(exhibits)))
