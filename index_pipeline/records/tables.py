"""The tables that record how every level came about."""

from index_pipeline.marketdata.tables import Column, Table

_DATE = Column("date", "Calculation Day")
_RULEBOOK = Column("name", "Id of the rulebook")
_INDEX = Column("name", "Id of the index")
_INSTRUMENT = Column("name", "Futures market or component")


def _number(description: str) -> Column:
    return Column("number", description, optional=True)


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

# These have rows for each node.
NODE_TABLES = (NODE_DAYS, REBALANCINGS, FACTS, POSITIONS)
# These record the inputs, which all nodes of a rulebook share.
RULEBOOK_TABLES = (MARKS, LEGS, FIXINGS, CARRIED)
RECORD_TABLES = (*NODE_TABLES, *RULEBOOK_TABLES)
