"""Users' text, made safe to show."""

import re

# Control characters but the line feed, and the marks that turn the direction of writing.
_OBEYED = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Without the characters that a terminal would obey."""
    return _OBEYED.sub(" ", text)
