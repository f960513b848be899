"""One thing noticed in the data."""

from typing import Literal, NamedTuple

Kind = Literal["wrong units", "inverted FX", "doubtful units", "spikes", "frozen values", "gaps", "closed days"]


class Finding(NamedTuple):
    kind: Kind
    table: Literal["futures_prices", "observations"]
    id: str
    text: str
    # For ordering findings of one kind; larger is worse.
    size: float = 0.0

    @property
    def blocks(self) -> bool:
        return self.kind in ("wrong units", "inverted FX")
