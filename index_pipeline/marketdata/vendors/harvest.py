"""What a layout hands over: columns under a vendor's symbol, which become rows of our tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.arrays import Days, Floats, Ints, first_of
from index_pipeline.errors import DataError, listed, suggest
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.markets import Market, market_symbols
from index_pipeline.marketdata.reading.contracts import YELLOW_KEY, contract_names
from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.numbers import read_numbers
from index_pipeline.marketdata.reading.own_tables import Rows, checked_rows
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.tables import FIELDS, FUTURES_PRICES, OBSERVATIONS, PERCENT_FIELDS
from index_pipeline.marketdata.vendors.identity import require_same_product
from index_pipeline.marketdata.vendors.symbols import bare, known_series

ANY = ""


@dataclass(frozen=True)
class Hints:
    """What a file does not say. Each maps a symbol, or ANY, to its value."""

    markets: Mapping[str, str] = field(default_factory=dict)
    ids: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    field: str | None = None
    shift_days: int = 0

    def __post_init__(self) -> None:
        if self.field not in (None, *FIELDS):
            raise DataError(
                f"--field {self.field} is unknown.{suggest(str(self.field), FIELDS)} Use one of {', '.join(FIELDS)}."
            )


@dataclass(frozen=True)
class Vocabulary:
    """The markets that the rulebooks know, and the field of each observed id that they read."""

    markets: Mapping[str, Market]
    fields: Mapping[str, str]


class Column(NamedTuple):
    """Dated values, without the empty cells."""

    dates: Days
    values: Floats
    lines: Ints

    def where(self, keep: np.ndarray) -> "Column":
        return Column(self.dates[keep], self.values[keep], self.lines[keep])


class Generic(NamedTuple):
    """Prices of the n-th contract. They get their delivery months once all contract dates are known."""

    sheet: Sheet
    market: Market
    nth: Ints
    column: Column


def dated_values(
    sheet: Sheet, dates: pd.Series | Days, values: pd.Series, *, percent: bool = False, market: Market | None = None
) -> Column:
    """With a `market` that is quoted in 32nds, 110-165 is read as such."""
    days = read_dates(sheet, dates) if isinstance(dates, pd.Series) else dates
    column = Column(
        days, read_numbers(sheet, values, percent, bool(market and market.in_32nds)), values.index.to_numpy(np.int64)
    )
    column = column.where(~np.isnan(column.values))
    if np.isnat(column.dates).any():
        raise sheet.error(
            column.lines[np.isnat(column.dates)][0], "a value has no date. Fill it in, or remove the row."
        )
    return column


def joined(columns: list[Column]) -> Column:
    return Column(*(np.concatenate(parts) for parts in zip(*columns, strict=True)))


def name_words(sheet: Sheet) -> list[str]:
    """The words of the file's name, in capitals."""
    return re.findall(r"[^\W_]+", PurePosixPath(sheet.file).name.upper().split(".")[0])


def rescaled(values: Floats, scale: float) -> Floats:
    """Without the noise of binary arithmetic: 452.3 cents are 4.523 dollars."""
    if scale == 1:
        return values
    distinct, rows = np.unique(values, return_inverse=True)
    return np.array([float(f"{value * scale:.15g}") for value in distinct.tolist()])[rows]


class Harvest:
    def __init__(self, hints: Hints, vocabulary: Vocabulary) -> None:
        self.hints, self.vocabulary = hints, vocabulary
        self.rows: list[Rows] = []
        self.generics: list[Generic] = []
        self.remarks: list[str] = []
        self.too_early: set[str] = set()
        self.passed_over: dict[str, list[str]] = {}
        for name in hints.markets.values():
            if self._known_market(name) is None:
                raise DataError(
                    f"--market {name} is unknown.{suggest(name, vocabulary.markets)} Define it in a rulebook."
                )

    def _known_market(self, symbol: str) -> Market | None:
        markets = self.vocabulary.markets
        return markets.get(symbol) or markets.get(market_symbols().get(symbol, ""))

    def market(self, *symbols: str, alone: bool = False) -> Market | None:
        """The market that these words name. `alone` says that the file holds only one, so --market decides."""
        hinted = self.hints.markets
        if alone and ANY in hinted:
            return self._known_market(hinted[ANY])
        found = {market for s in symbols if (market := self._known_market(hinted.get(s.upper(), s.upper())))}
        return found.pop() if len(found) == 1 else None

    def require_market(self, sheet: Sheet, *symbols: str) -> Market:
        # A whole name comes before its words: GAS_US is no US bond.
        market = self.market("_".join(symbols), alone=True) or self.market(*symbols)
        if market is None:
            raise DataError(
                f"{sheet.name} does not say which of our markets it holds. Give --market, as in --market CL."
            )
        if not {ANY, *symbols} & set(self.hints.markets):
            require_same_product(sheet, list(symbols), market)
        return market

    def pass_over(self, sheet: Sheet, symbol: str) -> None:
        self.passed_over.setdefault(sheet.file, []).append(symbol)

    def scale(self, name: str) -> float | None:
        return self.hints.scales.get(name, self.hints.scales.get(ANY))

    def leave_out(self, sheet: Sheet, column: Column, unwanted: np.ndarray, what: str) -> Column:
        if unwanted.any():
            self.remarks.append(
                f"{sheet.name}: {unwanted.sum():,} {what} left out, the first on line {column.lines[unwanted].min()}."
            )
        return column.where(~unwanted)

    def futures(self, sheet: Sheet, market: Market, months: Ints, column: Column) -> None:
        calendars = Calendars()
        wanted = column.values != 0
        self.leave_out(sheet, column, ~wanted, f"zeros, which stand for a missing {market.id} price,")
        if market.calendar in calendars:
            early = column.dates < calendars[market.calendar].first
            self.leave_out(sheet, column, early & wanted, f"{market.id} prices from before the calendars begin")
            wanted &= ~early
            self.too_early |= {sheet.file} if early.any() else set()
        column, months = column.where(wanted), months[wanted]
        if not len(months):
            return
        if (expired := column.dates >= first_of(months + 2)).any():
            raise sheet.error(
                column.lines[expired][0],
                f"this {market.id} price is dated after its contract expired. Check the contract's name.",
            )
        scale = self.scale(market.id)
        hinted = scale is not None
        scale = scale or _vendor_scale(market, column.values)
        if scale != 1 and not hinted:
            self.remarks.append(
                f"{sheet.name}: {market.id} is multiplied by {scale:g} to give {market.quote_unit}; see --scale."
            )
        columns = {"date": column.dates, "market": market.id, "contract": contract_names(months)}
        frame = FUTURES_PRICES.frame(columns | {"settle": rescaled(column.values, scale)})
        self.rows.append(Rows(FUTURES_PRICES, frame, sheet, column.lines))

    def observed(self, sheet: Sheet, name: str, field: str, column: Column, *, adjusted: bool = False) -> None:
        if len(column.dates):
            values = rescaled(column.values, 1.0 if field == "split" else self.scale(name) or 1.0)
            columns = {"date": column.dates, "id": name, "field": field, "value": values, "adjusted": "yes" * adjusted}
            frame = OBSERVATIONS.frame(columns)
            self.rows.append(checked_rows(OBSERVATIONS, frame, sheet, column.lines, self.remarks))

    def series(self, symbol: str, *, alone: bool = False) -> tuple[str, str] | None:
        """Our id and field for a symbol, if it is one that we use or that --id names."""
        name = self.hints.ids.get(bare(symbol)) or (self.hints.ids.get(ANY) if alone else None)
        fields = self.vocabulary.fields
        found = known_series(name or symbol) or (name or bare(symbol), fields.get(name or bare(symbol), ""))
        if not found[1] and name is None:
            return None
        chosen = self.hints.field if self.hints.field and (alone or name) else found[1]
        if not chosen and len(found[0]) <= 3:
            raise DataError(f"--id {found[0]} has several fields. Give --field, as in --field yield_10y.")
        return found[0], chosen or "close"

    def ticker(
        self, sheet: Sheet, symbol: str, dates: pd.Series | Days, values: pd.Series, *, alone: bool = False
    ) -> None:
        """A column under any symbol: an observed series, a generic such as CL1 Comdty or CLc1, or none of ours."""
        generic = re.fullmatch(r"([A-Z]+) ?([0-9]{1,2})", bare(symbol)) if YELLOW_KEY.search(symbol) else None
        generic = generic or re.fullmatch(r"([A-Z]+)c([0-9]{1,2})", symbol.strip())
        if series := self.series(symbol, alone=alone):
            self.observed(sheet, *series, dated_values(sheet, dates, values, percent=series[1] in PERCENT_FIELDS))
        elif generic and (market := self.market(generic[1], alone=alone)):
            column = dated_values(sheet, dates, values, market=market)
            self.generics.append(Generic(sheet, market, np.full(len(column.dates), int(generic[2])), column))
        elif alone:
            raise DataError(
                f"{sheet.name} holds {symbol}, which no rulebook uses. Say what it is with --id and --field."
            )
        else:
            self.pass_over(sheet, " ".join(symbol.split()))

    def passed_over_remarks(self) -> list[str]:
        return [
            f"{file}: {len(set(names))} not ours, so left out: {listed(dict.fromkeys(names), 6)}."
            for file, names in self.passed_over.items()
        ]


def _vendor_scale(market: Market, values: Floats) -> float:
    """Vendors quote some markets in cents, and the yen in hundredths of a cent."""
    typical = float(np.median(values))
    if market.usual_low and market.usual_high and typical > market.usual_high * 3:
        for scale in (0.01, 0.0001):
            if market.usual_low / 2 <= typical * scale <= market.usual_high * 2:
                return scale
    return 1.0
