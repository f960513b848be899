"""The tiny home's rulebooks.

T is a basket of a book and a portfolio. V and W extend it: V shares the book, and W both. W may be renamed X,
and has a base date ahead. S has nothing to do with them, and weights its funds by their volatility.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import tomli_w

from tests.ledger.model.inputs import FIRST_TODAY, NEWCOMER, shift

VOLATILITY_WINDOW = 10
_FUND = {"kind": "etf", "currency": "EUR"}
_TERMS = {"calendars": ["TARGET"], "observations": "same_day"}
_PORTFOLIO = {
    "kind": "portfolio",
    "rebalance": {"every": "month", "when": "abs(weight - target) > 0.2%", "over": 2},
    "series": {"trend": "returns(price, 1)"},
    "fee": "1%",
}


def funds_of(index):
    """Return the funds that an index holds before any dated change."""
    return ("FUNDD", "FUNDE") if index == "S" else ("FUNDA", "FUNDB", "FUNDC")


def _weights(first, second, percent):
    return {"weights": {first: f"{percent}%", second: f"{100 - percent}%"}}


class DatedChange(NamedTuple):
    """S gains the newcomer. Any other index gets this percentage of FUNDB in its portfolio."""

    effective: str
    until: str | None
    percent: int


@dataclass
class Rulebook:
    id: str
    file: str
    # The one weight that an operator edits.
    percent: int = 50
    decimals: int | None = None
    base_date: str | None = None
    change: DatedChange | None = None
    is_deleted: bool = False

    def _without_change(self):
        if self.id == "S":
            window = VOLATILITY_WINDOW if self.percent == 50 else VOLATILITY_WINDOW + 2
            nodes = {"S": {"kind": "book", "markets": list(funds_of("S")), "volatility_window": window}}
        elif self.id == "T":
            nodes = {
                "T.A": {"kind": "book", "weights": {"FUNDA": "100%"}},
                "T.B": _PORTFOLIO | _weights("FUNDB", "FUNDC", self.percent),
                "T": {"kind": "basket"} | _weights("T.A", "T.B", 50),
            }
        elif self.id == "V":
            return {"extends": "T", "nodes": {"T.B": _weights("FUNDB", "FUNDC", self.percent)}}
        else:
            return {"extends": "T", "nodes": {"T": _weights("T.A", "T.B", self.percent)}}
        return _TERMS | {"components": dict.fromkeys(funds_of(self.id), _FUND), "nodes": nodes}

    def _change(self):
        change = {"effective": date.fromisoformat(self.change.effective), "reason": "a dated change"}
        if self.change.until:
            change["until"] = date.fromisoformat(self.change.until)
        if self.id == "S":
            members = [*funds_of("S"), NEWCOMER]
            return change | {"components": {NEWCOMER: _FUND}, "nodes": {"S": {"markets": members}}}
        return change | {"nodes": {"T.B": _weights("FUNDB", "FUNDC", self.change.percent)}}

    def as_toml(self):
        document = {"id": self.id} | self._without_change()
        publication = {"decimals": self.decimals, "base_date": self.base_date and date.fromisoformat(self.base_date)}
        document["publication"] = {key: value for key, value in publication.items() if value is not None}
        if self.change:
            document["changes"] = [self._change()]
        return tomli_w.dumps(document)


def _first_rulebooks():
    return {
        "S": Rulebook("S", "s.toml"),
        "T": Rulebook("T", "t.toml"),
        "V": Rulebook("V", "v.toml", percent=80),
        "W": Rulebook("W", "w.toml", percent=70, base_date=shift(FIRST_TODAY, 8)),
    }


@dataclass
class Rules:
    """The folder of rulebooks, and those that have been deleted from it."""

    books: dict = field(default_factory=_first_rulebooks)

    @property
    def usable(self):
        """The ids of the rulebooks that are there, with the one that they extend."""
        there = [name for name, book in self.books.items() if not book.is_deleted]
        return [name for name in there if name == "S" or "T" in there]

    def newcomer_joins(self, index):
        """Return the day on which the newcomer joins an index, if it does."""
        change = self.books["S"].change
        return change.effective if index == "S" and change else None

    def funds_read_by(self, index):
        return (*funds_of(index), NEWCOMER) if self.newcomer_joins(index) else funds_of(index)

    def write(self, home):
        folder = home / "rulebooks"
        for path in folder.iterdir():
            path.unlink()
        for book in self.books.values():
            if not book.is_deleted:
                (folder / book.file).write_text(book.as_toml())
