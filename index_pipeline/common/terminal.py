"""Text for a terminal or a log: users' text made safe to print, and progress in a few lines."""

import re
from collections.abc import Callable

# A progress callback. It takes the name of the work, the total number of steps, and the step just reached.
Advance = Callable[[str, int, int], None]

# All control characters except the line feed, and the marks that change the direction of writing.
_CONTROL_CHARACTERS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Replace with a space each character that a terminal would take as a command."""
    return _CONTROL_CHARACTERS.sub(" ", text)


def logged_progress(tell: Callable[[str], None], most_lines: int = 30) -> Advance:
    """Return a progress callback that reports through `tell`, in about `most_lines` lines at most."""
    shown = set[int]()

    def advance(name: str, total: int, step: int) -> None:
        if (line := step * most_lines // total) not in shown:
            shown.add(line)
            tell(f"[{step}/{total}] {name}")

    return advance
