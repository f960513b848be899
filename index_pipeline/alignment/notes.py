"""Notes that tell the reader of a level how it was made."""

from typing import Literal, NamedTuple


class Note(NamedTuple):
    kind: Literal["simulated", "missing_market", "stand_in", "fallback", "late_start", "change", "warning"]
    text: str


SIMULATED = Note("simulated", "Calculated from the simulated demo market, not from real prices.")
DISCLAIMER = "An independent implementation of the handbooks, not the official indices."
