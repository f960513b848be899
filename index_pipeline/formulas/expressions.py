"""A formula as a tree, and what follows from the tree alone: the inputs that it reads, and how far back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# The inputs that a portfolio has from itself. They are known only once the days before have been calculated.
LEVEL, WEIGHT = "level", "weight"
# The weights that the rebalancing has decided so far.
TARGET = "target"
PRICE = "price"


class Reach(NamedTuple):
    """How many days before the selection day an input is read: at the least, and at the most."""

    nearest: int
    farthest: int


@dataclass(frozen=True)
class Source:
    """An input of formulas. It has a value for each member, unless it is `of` one id, as in `VIX.close`."""

    name: str
    of: str = ""
    # For a signal of futures markets: its number of months or days.
    window: int = 0

    def __str__(self) -> str:
        return f"{self.of}.{self.name}" if self.of else self.name


@dataclass(frozen=True, eq=False)
class Expression:
    """A number, an input, or a function of other expressions."""

    number: float | None = None
    source: Source | None = None
    function: str = ""
    operands: tuple["Expression", ...] = ()
    # The numbers that a function takes after its operands, such as a window.
    constants: tuple[float, ...] = ()
    # The days of its operands that the function reads.
    reach: Reach = Reach(0, 0)  # noqa: RUF009

    @cached_property
    def reads(self) -> Mapping[Source, Reach]:
        """Each input that the expression reads, with how many days before the selection day it is read."""
        if self.source:
            return {self.source: Reach(0, 0)}
        found = joined(*(operand.reads for operand in self.operands))
        return {
            source: Reach(nearest + self.reach.nearest, farthest + self.reach.farthest)
            for source, (nearest, farthest) in found.items()
        }

    @cached_property
    def size(self) -> int:
        """The number of parts in the expression, with each named series counted wherever it is used."""
        return 1 + sum(operand.size for operand in self.operands)

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @cached_property
    def reads_own_past(self) -> bool:
        return Source(LEVEL) in self.reads or Source(WEIGHT) in self.reads

    @cached_property
    def needs_a_level(self) -> bool:
        """Whether the expression is sure to have no value until the portfolio has a level."""
        needs = [operand.needs_a_level for operand in self.operands]
        if self.function == "IfExp":
            return needs[0] or all(needs[1:])
        if self.function in ("And", "Or"):
            return all(needs)
        return self.source == Source(LEVEL) or (self.function != "has" and any(needs))

    @cached_property
    def is_of_the_market(self) -> bool:
        """Whether the expression depends on market data alone, and not on the portfolio's level or weights."""
        return not self.reads_own_past and Source(TARGET) not in self.reads


def joined(*readings: Mapping[Source, Reach]) -> dict[Source, Reach]:
    """Merge the inputs of several expressions, giving each input the widest range of days on which any reads it."""
    found: dict[Source, Reach] = {}
    for source, reach in (item for reads in readings for item in reads.items()):
        other = found.get(source, reach)
        found[source] = Reach(min(reach.nearest, other.nearest), max(reach.farthest, other.farthest))
    return found
