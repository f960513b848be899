"""The calculated tables: series that rulebooks share, and the records behind every level."""

from collections.abc import Collection

from index_pipeline.errors import IndexPipelineError, listed, suggest
from index_pipeline.marketdata.tables import Column, Table

_DATE = Column("date", "Calculation Day")
_RULEBOOK = Column("name", "Id of the rulebook")
_INDEX = Column("name", "Id of the index")
_INSTRUMENT = Column("name", "Futures market or component")
_SERIES = {
    "series": Column("name", "The market, and what tells apart its variants"),
    "market": Column("name", "Ticker of the futures market"),
}
_SOURCE = {"source": Column("name", "market data, or simulated")}


def _number(description: str) -> Column:
    return Column("number", description, optional=True)


def _roll_indices(name: str, description: str) -> Table:
    columns = {
        "date": Column("date", "Trading day of the exchange"),
        **_SERIES,
        "level": Column("number", "Level of the roll index, 100 on its first day"),
        "contract": Column("name", "The contract held after the close; of several, the nearest"),
        "price": Column("number", "Its latest settlement; of several, the average"),
        "price_date": Column("date", "The date of that settlement"),
        "exit_price": Column("number", "Settlement of the contract held into the day"),
        "age": Column("number", "Trading days for which a price has been carried forward"),
        "cost_rate": Column("number", "Tick cost of a trade, as a fraction of its value"),
        **_SOURCE,
    }
    return Table(name, description, ("series", "date"), columns)


LOCAL_ROLL_INDICES = _roll_indices(
    "local_roll_indices", "Local Exchange Futures Roll Indices (LEFRIs), from which signals are taken."
)
TRADED_ROLL_INDICES = _roll_indices(
    "traded_roll_indices", "Roll indices that roll on Business Days, in which positions are held."
)
CMFI = Table(
    "cmfi",
    "Constant Maturity Futures Indices of 1 and 13 months, for each commodity.",
    ("series", "date"),
    {
        "date": Column("date", "Trading day of the exchange"),
        **_SERIES,
        "cmfi_1m": Column("number", "Price at a maturity of 1 month"),
        "flat_1m": Column("flag", "That date lies beyond the curve, so the end contract's price is used"),
        "cmfi_13m": Column("number", "Price at a maturity of 13 months"),
        "flat_13m": Column("flag", "That date lies beyond the curve, so the end contract's price is used"),
        **_SOURCE,
    },
)
CARRY = Table(
    "carry",
    "Carry Yields of commodities, equities, bonds and currencies.",
    ("series", "date"),
    {
        "date": Column("date", "Date of the newest input"),
        **_SERIES,
        "carry": Column("number", "The Carry Yield, as a fraction"),
        "oldest": Column("date", "Date of the oldest input"),
        **_SOURCE,
    },
)

NODE_DAYS = Table(
    "node_days",
    "Every index on every day.",
    ("index", "date"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "index": _INDEX,
        "unrounded": Column("number", "Level, chained from the index's own first day"),
        "level": _number("Published level: cut at the start date, scaled and rounded"),
        "status": Column("name", "official, adjusted, indicative or suspended"),
        "back_tested": Column("flag", "The day is before the live date"),
        "note": Column("text", "Committee decisions that touch the day", optional=True),
        "profit": Column("number", "Profit on the units held, in index points"),
        "interest": Column("number", "Interest on the uninvested share"),
        "cost": Column("number", "Trading costs"),
        "fee": Column("number", "Running fees"),
        "exposure": Column("number", "An overlay's exposure, or the gross weight of the last rebalancing"),
        "leverage": Column("number", "Look-through gross positions over the level"),
        "volatility": _number("The estimate behind an overlay's exposure; otherwise vol90, annualised"),
        "bound": Column("text", "The cap that held the exposure back", optional=True),
        "rebalanced": Column("flag", "The index reset its own units"),
    },
)
REBALANCINGS = Table(
    "rebalancings",
    "Signals and weights of each rebalancing.",
    ("index", "date", "member"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "index": _INDEX,
        "member": Column("name", "Market, component or child index"),
        "signal": _number("Momentum, carry, moving-average ratio or mean return"),
        "rank": _number("1 for the highest signal"),
        "volatility": _number("The member's volatility, annualised"),
        "weight": Column("number", "Weight, negative for a short"),
        "units": Column("number", "Units of the member"),
        "bound": Column("text", "What limited the weight, or why the member sat out", optional=True),
    },
)
FACTS = Table(
    "facts",
    "Further figures behind a day's decision.",
    ("index", "date", "name"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "index": _INDEX,
        "name": Column("text", "What the figure is"),
        "value": Column("number", "The figure"),
    },
)
POSITIONS = Table(
    "positions",
    "Look-through units held after each day. Those of unnamed books and baskets follow from rebalancings.",
    ("index", "date", "instrument"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "index": _INDEX,
        "instrument": _INSTRUMENT,
        "units": Column("number", "Units of the roll index or component"),
    },
)
MARKS = Table(
    "marks",
    "Each instrument's value on each day, and the price behind it.",
    ("date", "instrument"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "instrument": _INSTRUMENT,
        "value": Column("number", "R: level of the roll index or component"),
        "contract": Column("name", "The futures contract held after the close", optional=True),
        "price": _number("Settlement, NAV or close"),
        "price_date": Column("date", "The date of that price", optional=True),
        "cost_rate": Column("number", "Cost of a trade, as a fraction of its value"),
        "roll_date": Column("date", "Date of a roll since the previous Calculation Day", optional=True),
        "exit_price": _number("Price of the old contract at that roll"),
        "entry_price": _number("Price of the new contract at that roll"),
    },
)
LEGS = Table(
    "legs",
    "The contracts of each roll index that holds several at a time.",
    ("date", "instrument", "contract"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "instrument": _INSTRUMENT,
        "contract": Column("name", "A contract that is held into the day or after it"),
        "share": Column("number", "Its share of the number of contracts held after the close"),
        "price": Column("number", "Its latest settlement"),
        "price_date": Column("date", "The date of that settlement"),
        "contribution": Column("number", "Its part of the roll index's return since the previous Calculation Day"),
    },
)
FIXINGS = Table(
    "fixings",
    "The FX fixings in use on each day.",
    ("date", "currency"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "currency": Column("name", "The currency"),
        "per_euro": Column("number", "Units of it for one euro"),
        "fixing_date": Column("date", "The date of the fixing"),
    },
)
CARRIED = Table(
    "carried",
    "Inputs that were carried forward from an earlier day.",
    ("date", "used_by", "input"),
    {
        "date": _DATE,
        "rulebook": _RULEBOOK,
        "used_by": Column("name", "Instrument, currency or index that uses the input"),
        "input": Column("text", "The input"),
        "dated": Column("date", "The date of the value used"),
    },
)

SERIES_TABLES = (LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES, CMFI, CARRY)
NODE_TABLES = (NODE_DAYS, REBALANCINGS, FACTS, POSITIONS)
RULEBOOK_TABLES = (MARKS, LEGS, FIXINGS, CARRIED)
RECORD_TABLES = (*NODE_TABLES, *RULEBOOK_TABLES)


def series_table(name: str) -> Table:
    known = {table.name: table for table in SERIES_TABLES}
    if name.strip().lower() not in known:
        raise IndexPipelineError(f"There is no table {name}.{suggest(name, known)} Use {', '.join(known)}.")
    return known[name.strip().lower()]


def find_market(table: str, market: str, present: Collection[str]) -> str:
    """The ticker as a series table spells it."""
    ticker = market.strip().upper()
    if ticker not in present:
        others = f"It has {listed(sorted(present), 50)}." if present else "No index that was calculated reads it."
        raise IndexPipelineError(f"{table} has no rows of {market}.{suggest(ticker, present)} {others}")
    return ticker
