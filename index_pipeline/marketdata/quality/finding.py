"""A finding of the data-quality checks, such as a wrong unit, a spike or a gap in one series."""

from typing import Literal, NamedTuple

from index_pipeline.common.arrays import Day

Kind = Literal[
    "wrong units", "inverted FX", "shifted dates", "doubtful units", "spikes", "frozen values", "gaps", "closed days"
]
PriceTable = Literal["futures_prices", "observations"]


class Finding(NamedTuple):
    kind: Kind
    table: PriceTable
    id: str
    text: str
    # For ordering findings of one kind; larger is worse.
    size: float = 0.0
    # The date of the first wrong value, if the ones before it are sound.
    since: Day | None = None

    @property
    def blocks(self) -> bool:
        return self.kind in ("wrong units", "inverted FX", "shifted dates")
