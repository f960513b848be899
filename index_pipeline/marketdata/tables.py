"""The input tables: their columns, types and keys, in one place for the reader, the checks and the store."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import pandas as pd

Kind = Literal["date", "name", "text", "number", "flag"]

DTYPES: dict[Kind, str] = {
    "date": "datetime64[s]",
    "name": "category",
    "text": "category",
    "number": "float64",
    "flag": "bool",
}


@dataclass(frozen=True)
class Column:
    kind: Kind
    description: str
    optional: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    key: tuple[str, ...]
    columns: Mapping[str, Column]
    # Where rows make sense only together: the columns that those share. A newer file replaces them all.
    together: tuple[str, ...] = ()

    @cached_property
    def _empty(self) -> pd.DataFrame:
        return self.frame({name: [] for name in self.columns})

    def frame(self, values: Mapping[str, Any] | pd.DataFrame | None = None) -> pd.DataFrame:
        """A frame with this table's columns and types. Absent text is '', other absent values are null."""
        if values is None:
            return self._empty.copy(deep=False)
        given = pd.DataFrame(values, copy=False)
        if [*given.columns] == [*self.columns] and [*given.dtypes] == [DTYPES[c.kind] for c in self.columns.values()]:
            return given
        typed = {}
        for name, column in self.columns.items():
            if name in given:
                series = given[name]
            else:
                blank = "" if column.kind in ("name", "text") else None
                series = pd.Series(blank, index=given.index, dtype=object)
            dtype = DTYPES[column.kind]
            typed[name] = series if series.dtype == dtype else series.astype(dtype)  # type: ignore[call-overload]
        return pd.DataFrame(typed, copy=False)

    def concat(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        """Stack frames of this table. pandas alone would turn unlike categories into strings."""
        frames = [frame for frame in frames if len(frame)]
        if len(frames) < 2:
            return frames[0].reset_index(drop=True) if frames else self.frame()
        stacked: dict[str, Any] = {}
        for name in frames[0].columns:
            parts = [frame[name] for frame in frames]
            if isinstance(parts[0].dtype, pd.CategoricalDtype):
                stacked[name] = pd.api.types.union_categoricals(parts, sort_categories=True)
            else:
                stacked[name] = pd.concat(parts, ignore_index=True)
        return pd.DataFrame(stacked, copy=False)


MARKET = Column("name", "Ticker of the futures market")
CONTRACT = Column("name", "Delivery month, as 2020-05")

FUTURES_PRICES = Table(
    "futures_prices",
    "Daily settlement prices of single futures contracts.",
    ("market", "contract", "date"),
    {
        "date": Column("date", "Day of the settlement"),
        "market": MARKET,
        "contract": CONTRACT,
        "settle": Column("number", "Settlement price in the market's quote unit; may be negative"),
    },
)
FUTURES_CONTRACTS = Table(
    "futures_contracts",
    "Contract dates that take precedence over the exchange's rule.",
    ("market", "contract"),
    {
        "market": MARKET,
        "contract": CONTRACT,
        "last_trade": Column("date", "Last trading day", optional=True),
        "first_notice": Column("date", "First notice day", optional=True),
        "roll_date": Column("date", "Roll day, in place of the roll rule", optional=True),
    },
)
OBSERVATIONS = Table(
    "observations",
    "FX fixings and forwards, rates, yields, dividends, NAVs and index levels.",
    ("id", "field", "date", "type"),
    {
        "date": Column("date", "Day of the observation"),
        "id": Column("name", "Currency pair, currency, country, fund or index"),
        "field": Column("name", "What was observed, such as spot, nav or close"),
        "value": Column("number", "The value; rates and yields in percent"),
        "type": Column("name", "Of a dividend, such as special or return of capital", optional=True),
        "currency": Column("name", "Of a NAV, close or dividend, if its file says so", optional=True),
        "adjusted": Column("name", "yes, for a NAV or close that is adjusted for dividends", optional=True),
    },
)
HOLIDAYS = Table(
    "holidays",
    "Closed weekdays: single closures, or whole years that replace the built-in ones.",
    ("calendar", "date"),
    {
        "calendar": Column("name", "Name of the calendar"),
        "date": Column("date", "A closed day"),
        "replaces": Column("name", "yes if the year's rows are all its holidays, no for a further one", optional=True),
    },
)
DECISIONS = Table(
    "decisions",
    "What an index committee decided on a disrupted day, and why.",
    ("action", "id", "contract", "field", "date"),
    {
        "date": Column("date", "Day on which the decision applies, or from which"),
        "action": Column("name", "What was decided, such as price, close or suspend"),
        "id": Column("name", "Market, observation id or index"),
        "contract": Column("name", "price, confirm, roll: the futures contract", optional=True),
        "field": Column("name", "price, confirm: the observation's field", optional=True),
        "value": Column(
            "number",
            "price: the value to use. confirm: the one that is right. split: new units for one old",
            optional=True,
        ),
        "until": Column("date", "close and suspensions: the last day, if more than one", optional=True),
        "replacement": Column("name", "replace: the new market or id", optional=True),
        "reason": Column("text", "The committee's reason"),
    },
)
WEIGHTS = Table(
    "weights",
    "The weights that an adviser sets. A member without a row on a date is not held from then on.",
    ("index", "date", "member"),
    {
        "date": Column("date", "Day from which the weights are known"),
        "index": Column("name", "Id under which a portfolio reads them"),
        "member": Column("name", "Market, component or node"),
        "weight": Column("number", "The weight as a fraction, or with a percent sign; negative for a short"),
    },
    together=("index", "date"),
)
OFFICIAL_LEVELS = Table(
    "official_levels",
    "Levels published by the administrator, to reconcile against. No calculation uses them.",
    ("index", "date"),
    {
        "date": Column("date", "Day of the level"),
        "index": Column("name", "Id of the index"),
        "level": Column("number", "The published level, on any base"),
    },
)

INPUT_TABLES = {
    table.name: table
    for table in (FUTURES_PRICES, FUTURES_CONTRACTS, OBSERVATIONS, HOLIDAYS, DECISIONS, OFFICIAL_LEVELS, WEIGHTS)
}

# A larger weight is taken for a percentage without its sign: 60 for 60%.
MAX_WEIGHT = 10
# As fields of a confirmation: the sum of the sizes of one date's weights, and one of them, followed by its member.
GROSS_WEIGHT, WEIGHT_OF = "gross weight", "weight of "

FX_FIELDS = ("spot", "forward_1m", "forward_3m", "points_1m", "points_3m")
PERCENT_FIELDS = ("rate", "rate_1y", "yield_3m", "yield_5y", "yield_10y", "dividend_yield")
# Of funds and indices. For a fund, each serves where those before it are missing.
VALUE_FIELDS = ("nav", "indicative_nav", "close")
FIELDS = (*FX_FIELDS, *PERCENT_FIELDS, *VALUE_FIELDS, "dividend", "split")
POSITIVE_FIELDS = ("spot", "forward_1m", "forward_3m", *VALUE_FIELDS, "split")


def dividend_field(currency: str, kind: str) -> str:
    """Return the field under which MarketData keeps dividends of one currency and type, as "dividend USD special"."""
    return f"dividend {currency} {kind}".strip()


def is_dividend(field: str) -> bool:
    return field.partition(" ")[0] == "dividend"


def currency_and_type(field: str) -> tuple[str, str]:
    """Split a dividend's field, such as "dividend USD special", into its currency and its type."""
    currency, _, kind = field.removeprefix("dividend")[1:].partition(" ")
    return currency, kind
