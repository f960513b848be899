"""What a terminal or a log is shown: users' text made safe, and progress in a few lines."""

import re
from collections.abc import Callable

# Takes what is being done, the number of steps, and the step that is reached.
Advance = Callable[[str, int, int], None]

# Control characters but the line feed, and the marks that turn the direction of writing.
_OBEYED = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Without the characters that a terminal would obey."""
    return _OBEYED.sub(" ", text)


def logged_progress(tell: Callable[[str], None], most_lines: int = 30) -> Advance:
    shown = set[int]()

    def advance(name: str, total: int, step: int) -> None:
        if (line := step * most_lines // total) not in shown:
            shown.add(line)
            tell(f"[{step}/{total}] {name}")

    return advance
