"""The tables of roll indices, CMFIs and carry."""

from collections.abc import Collection

from index_pipeline.common.errors import IndexPipelineError, listed, suggest
from index_pipeline.marketdata.tables import Column, Table

_SERIES = {
    "series": Column("name", "The market, and what tells apart its variants"),
    "market": Column("name", "Ticker of the futures market"),
}
_SOURCE = {"source": Column("name", "market data, or simulated")}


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

SERIES_TABLES = (LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES, CMFI, CARRY)


def series_table(name: str) -> Table:
    known = {table.name: table for table in SERIES_TABLES}
    if name.strip().lower() not in known:
        raise IndexPipelineError(f"There is no table {name}.{suggest(name, known)} Use {', '.join(known)}.")
    return known[name.strip().lower()]


def find_market(table: str, market: str, present: Collection[str]) -> str:
    """Return a market's ticker as a series table spells it. Raise an error if the table has no rows of it."""
    ticker = market.strip().upper()
    if ticker not in present:
        others = f"It has {listed(sorted(present), 50)}." if present else "No index that was calculated reads it."
        raise IndexPipelineError(f"{table} has no rows of {market}.{suggest(ticker, present)} {others}")
    return ticker
