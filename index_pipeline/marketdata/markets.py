"""Futures markets: the 43 built-in ones, and the type that a rulebook's own markets share."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

MONTH_CODES = "FGHJKMNQUVXZ"
ASSET_CLASSES = {"CO": "Commodities", "EQ": "Equities", "FI": "Bonds", "FX": "Currencies"}


@dataclass(frozen=True)
class Market:
    id: str
    name: str
    asset_class: str
    currency: str
    calendar: str
    months: str
    tick_size: float
    cost_ticks: float
    quote_unit: str = ""
    carry_id: str = ""
    point_value: float | None = None
    expiry: str | None = None
    # Roughly the range of prices since 1995, to tell cents from dollars.
    usual_low: float | None = None
    usual_high: float | None = None
    symbols: str = ""

    @property
    def in_32nds(self) -> bool:
        """Whether the market is quoted in 32nds of a point, so that 110'165 means 110 + 16.5/32."""
        return self.asset_class == "FI" and self.tick_size in (1 / 32, 1 / 64, 1 / 128, 1 / 256)

    @property
    def vendor_scales(self) -> tuple[float, ...]:
        """The factors that convert other units in which vendors quote this market to ours, such as 0.01 for cents."""
        is_in_cents = self.asset_class == "FX" or self.id in ("HG", "HO", "XB", "SI")
        return (0.01, 0.0001, 0.000001) if self.id == "JY" else (0.01,) * is_in_cents

    @property
    def held_months(self) -> list[int]:
        """The delivery months in which the market's contracts are held, as numbers from 0 for January."""
        return sorted(MONTH_CODES.index(code) for code in self.months)


@cache
def builtin_markets() -> dict[str, Market]:
    numbers = ("tick_size", "cost_ticks", "point_value", "usual_low", "usual_high")
    with Path(__file__).with_name("markets.csv").open(encoding="utf-8") as file:
        rows: list[dict[str, Any]] = list(csv.DictReader(file))
    return {row["id"]: Market(**row | {key: float(row[key]) for key in numbers}) for row in rows}


@cache
def market_symbols() -> dict[str, str]:
    """Map each exchange's or vendor's symbol for a built-in market to our ticker. Our tickers map to themselves."""
    return {
        symbol: market.id for market in builtin_markets().values() for symbol in (market.id, *market.symbols.split())
    }
