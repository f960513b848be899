"""The state of one file during its conversion, and reading its columns as dated values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Days, Floats, Ints
from index_pipeline.ingest.reading.instruments import Instrument, Track
from index_pipeline.ingest.reading.mapping import FileMapping, Keyed, key_of
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.marketdata.markets import Market


@dataclass(frozen=True)
class Vocabulary:
    """The markets that the rulebooks know, and the field of each observed id that they read."""

    markets: Mapping[str, Market]
    fields: Mapping[str, str]
    # Of each component.
    currencies: Mapping[str, str]


class Values(NamedTuple):
    """Dated values, without the empty cells."""

    dates: Days
    values: Floats
    lines: Ints
    moments: Floats

    def where(self, keep: np.ndarray) -> "Values":
        return Values(*(part[keep] for part in self))


def values_of(track: Track, *, percent: bool = False, market: Market | None = None) -> tuple[Values, np.ndarray]:
    """Read a column's dated values, and return them with a mask of the rows that are not empty.

    If `market` is quoted in 32nds, a price such as 110-165 is read that way.
    """
    sheet = track.block.grid.body
    cells = track.cells
    stamps = track.stamps
    numbers = read_numbers(sheet, cells, percent, bool(market and market.in_32nds))
    filled = ~np.isnan(numbers)
    found = Values(stamps.days, numbers, cells.index.to_numpy(np.int64), stamps.moments).where(filled)
    if np.isnat(found.dates).any():
        raise sheet.error(found.lines[np.isnat(found.dates)][0], "a value has no date. Fill it in, or remove the row.")
    return found, filled


def joined(parts: list[Values]) -> Values:
    return Values(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@dataclass
class Intake:
    """The state of one file's conversion: what the user said about it, and what has been used or left out so far."""

    file: str
    mapping: FileMapping
    vocabulary: Vocabulary
    remarks: list[str]
    # The options that have had an effect, each with its key.
    used: set[tuple[str, str]]
    # The symbols that are not ours.
    left_out: list[str] = field(default_factory=list)
    # Those of them that are none of ours, and that the user has not asked to skip.
    other_instruments: list[Instrument] = field(default_factory=list)
    # Whether it has prices from before the calendars begin.
    is_too_early: bool = False

    def told(self, option: Keyed, *keys: str) -> str:
        """Return what the user gave an option for the first matching symbol or column in `keys`, or "" if nothing.

        The option is recorded as used.
        """
        given = self.mapping.keyed(option) if getattr(self.mapping, option) else {}
        for key in map(key_of, keys):
            if key in given:
                self.used.add((option, key))
                return given[key]
        return ""

    def skips(self, *names: str) -> bool:
        """Return whether the user gave any of these names to --skip, and if so record the option as used."""
        keys = set(map(key_of, names)) & set(map(key_of, self.mapping.skip))
        self.used |= {("skip", key) for key in keys}
        return bool(keys)

    def leave_out(self, sheet: Sheet, values: Values, unwanted: np.ndarray, what: str) -> Values:
        """Drop the `unwanted` values, with a remark that counts them. `what` describes them, as in "weekend rows"."""
        if unwanted.any():
            first = values.lines[unwanted].min()
            self.remarks.append(f"{sheet.name}: {unwanted.sum():,} {what} left out, the first on line {first}.")
        return values.where(~unwanted)
