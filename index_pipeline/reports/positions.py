"""Look-through holdings after a day, and that day's trades."""

import math
from collections.abc import Iterator
from datetime import date
from typing import Any

import pandas as pd

from index_pipeline.calculation.description import source_on
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.reports.holdings import Holdings, Legs, day_of
from index_pipeline.reports.records import Records

POSITION_COLUMNS = (
    "date",
    "index",
    "instrument",
    "asset_class",
    "contract",
    "price_date",
    "price",
    "currency",
    "fx",
    "units",
    "weight",
    "trade",
    "trade_units",
    "source",
)
HEDGE_COLUMNS = ("notional", "contracts", "trade_contracts")


def positions(records: Records, index: str, day: date, notional: float | None = None) -> pd.DataFrame:
    """Return an index's look-through positions after `day`, with that day's trades.

    Each contract or component that is held or traded has a row, so a roll has one for each leg. `notional` is the value
    of the hedged position at this day's level, in the index's currency.
    """
    if notional is not None and not (math.isfinite(notional) and notional > 0):
        raise IndexPipelineError(f"The notional must be a number above zero, not {notional}.")
    holdings = Holdings.around(records, index, day)
    columns = POSITION_COLUMNS if notional is None else (*POSITION_COLUMNS[:-1], *HEDGE_COLUMNS, "source")
    return pd.DataFrame(list(_rows(holdings, day, notional or math.nan)), columns=list(columns))


def _sides(legs: Legs | None, mark: dict[Any, Any] | None, units: float) -> Legs:
    """Return the contracts of one market that are held after a day, each with its `number` at a point value of 1."""
    if mark is None or not units:
        return {}
    legs = legs or {mark["contract"]: mark | {"share": 1.0}}
    return {
        contract: leg | {"number": units * mark["value"] / mark["price"] * leg["share"]}
        for contract, leg in legs.items()
        if leg["share"]
    }


def _legs(after: Legs, before: Legs, prices: Legs) -> Iterator[dict[Any, Any]]:
    nothing = {"number": 0.0, "share": 0.0}
    for contract in sorted(after.keys() | before):
        new, old = after.get(contract, nothing), before.get(contract, nothing)
        if after and before and abs(new["share"] - old["share"]) > 1e-12:
            trade = "roll in" if new["share"] > old["share"] else "roll out"
        elif math.isclose(new["number"], old["number"], rel_tol=1e-12):
            trade, old = "", new
        else:
            trade = "buy" if new["number"] > old["number"] else "sell"
        priced = prices.get(contract) or after.get(contract) or old
        yield priced | {"number": new["number"], "number_before": old["number"], "trade": trade}


def _rows(holdings: Holdings, day: date, notional: float) -> Iterator[dict[str, Any]]:
    level = holdings.node_days["unrounded"].iloc[-1]
    after, before = holdings.units.iloc[-1], holdings.units.shift(fill_value=0.0).iloc[-1]
    marks, earlier = holdings.marks_on(-1), holdings.marks_on(-2)
    legs, earlier_legs = holdings.legs_on(-1), holdings.legs_on(-2)
    rates = holdings.fx.iloc[-1]
    for name in after.index[(after != 0) | (before != 0)]:
        # What a correction of the rules has taken out has no price after the link.
        mark, fx = marks.get(name) or earlier[name], rates[name]
        instrument = holdings.description["instruments"][name]
        point_value = holdings.point_value(name, mark["price_date"], day) or math.nan
        # Units of a roll index stand for units * R / P contracts with a point value of 1.
        contracts_per_unit = notional / level * mark["value"] / (mark["price"] * point_value)
        row = {
            "date": day,
            "index": holdings.index,
            "instrument": name,
            "asset_class": instrument["asset_class"],
            "currency": instrument["currency"],
            "fx": fx,
            "source": source_on(holdings.description, day),
        }
        held_before = before[name]
        old = earlier.get(name)
        if name in legs or name in earlier_legs:
            sides = _sides(legs.get(name), mark, after[name]), _sides(earlier_legs.get(name), old, held_before)
            for leg in _legs(*sides, legs.get(name, {})):
                value, traded = leg["number"] * leg["price"], leg["number"] - leg["number_before"]
                yield row | {
                    "contract": holdings.contract_name(name, leg),
                    "price_date": day_of(leg["price_date"]),
                    "price": leg["price"],
                    "units": value / mark["value"],
                    "weight": value * fx / level,
                    "trade": leg["trade"],
                    "trade_units": traded * leg["price"] / mark["value"],
                    "notional": value * fx / level * notional,
                    "contracts": leg["number"] * notional / level / point_value,
                    "trade_contracts": traded * notional / level / point_value,
                }
            continue
        if held_before and old and holdings.contract_name(name, old) != holdings.contract_name(name, mark):
            old_point_value = holdings.point_value(name, old["price_date"], day) or math.nan
            rolled = not pd.isna(mark["roll_date"])
            yield row | {
                "contract": holdings.contract_name(name, old),
                "price_date": day_of(mark["roll_date"] if rolled else old["price_date"]),
                "price": mark["exit_price"] if rolled else old["price"],
                "units": 0.0,
                "weight": 0.0,
                "trade": "roll out",
                "trade_units": -held_before,
                "notional": 0.0,
                "contracts": 0.0 * contracts_per_unit,
                "trade_contracts": -held_before * notional / level * old["value"] / (old["price"] * old_point_value),
            }
            held_before, trade = 0.0, "roll in"
        else:
            # Units that are worked out from a ratio differ in their last digit.
            held_before = after[name] if math.isclose(after[name], held_before, rel_tol=1e-13) else held_before
            trade = "" if after[name] == held_before else "buy" if after[name] > held_before else "sell"
        weight = after[name] * mark["value"] * fx / level
        yield row | {
            "contract": holdings.contract_name(name, mark),
            "price_date": day_of(mark["price_date"]),
            "price": mark["price"],
            "units": after[name],
            "weight": weight,
            "trade": trade,
            "trade_units": after[name] - held_before,
            "notional": weight * notional,
            "contracts": after[name] * contracts_per_unit,
            "trade_contracts": (after[name] - held_before) * contracts_per_unit,
        }
