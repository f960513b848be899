"""Why an index stands where it does on one day."""

import math
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import pandas as pd

from index_pipeline.calculation.description import ROUNDING, NodeDescription, find_index, source_on
from index_pipeline.reports.holdings import Holdings, Legs, day_of
from index_pipeline.reports.records import Records

Explanation = dict[str, Any]

MARKET_COLUMNS = (
    "instrument",
    "contract",
    "previous_price_date",
    "previous_price",
    "price_date",
    "price",
    "roll",
    "previous_value",
    "value",
    "currency",
    "fx",
    "units",
    "profit",
    "trade_cost",
)
WEIGHT_COLUMNS = ("member", "signal", "rank", "volatility", "weight", "units", "bound")
_RESTATEMENT_KEYS = ("time", "kind", "old_level", "new_level", "detail", "reason")


def _by_leg(held: Holdings, row: dict[str, Any], before: Legs, after: Legs) -> Iterator[dict[str, Any]]:
    """Split a market's row of an explanation into a row for each contract, with its part of the roll index."""
    average = sum(leg["share"] * leg["price"] for leg in before.values()) or 1.0
    for contract, leg in after.items():
        old = before.get(contract, {"share": 0.0, "price": math.nan, "price_date": None})
        previous = row["previous_value"] * old["share"] * old["price"] / average if old["share"] else 0.0
        gain = row["previous_value"] * leg["contribution"]
        rolled = not math.isclose(old["share"], leg["share"], abs_tol=1e-12)
        name = held.contract_name(row["instrument"], leg)
        yield row | {
            "contract": name,
            "previous_price_date": day_of(old["price_date"]),
            "previous_price": old["price"],
            "price_date": day_of(leg["price_date"]),
            "price": leg["price"],
            "roll": f"{name} from {old['share']:.2%} to {leg['share']:.2%} of its contracts" * rolled,
            "previous_value": previous,
            "value": previous + gain,
            "profit": row["units"] * gain * row["fx"],
            "trade_cost": row["trade_cost"] * leg["share"],
        }


def _share_rolled(before: Legs, after: Legs) -> float:
    return float(sum(max(0.0, leg["share"] - before.get(name, {}).get("share", 0.0)) for name, leg in after.items()))


def _markets(held: Holdings) -> list[dict[str, Any]]:
    if len(held.days) < 2:
        return []
    marks, earlier = held.marks_on(-1), held.marks_on(-2)
    legs, earlier_legs = held.legs_on(-1), held.legs_on(-2)
    before, after, profit = held.units.iloc[-2], held.units.iloc[-1], held.profit.iloc[-1]
    rows: list[dict[str, Any]] = []
    for name in before.index[(before != 0) | (after != 0)]:
        mark, old, fx = marks[name], earlier.get(name, marks[name]), held.fx[name].iloc[-1]
        contract, roll = held.contract_name(name, old), ""
        price_date, price = day_of(mark["price_date"]), mark["price"]
        if not pd.isna(mark["roll_date"]):
            later = f", then {price:.10g} on {price_date}" if mark["price_date"] > mark["roll_date"] else ""
            roll = f"into {held.contract_name(name, mark)} at {mark['entry_price']:.10g}{later}"
            price_date, price = day_of(mark["roll_date"]), mark["exit_price"]
        elif contract != held.contract_name(name, mark) and name not in legs:
            roll = f"into {held.contract_name(name, mark)} by a committee's replacement; the later price is that one's"
        rolled = _share_rolled(earlier_legs.get(name, {}), legs[name]) if name in legs else bool(roll)
        traded = abs(after[name] - before[name])
        traded += 2 * abs(before[name]) * rolled * bool(held.description["settings"].get("roll_cost"))
        cost = traded * mark["value"] * fx * mark["cost_rate"] if held.node["pays_on_the_day"] else math.nan
        values = (
            name,
            contract,
            day_of(old["price_date"]),
            old["price"],
            price_date,
            price,
            roll,
            old["value"],
            mark["value"],
            held.description["instruments"][name]["currency"],
            fx,
            before[name],
            profit[name],
            cost,
        )
        row = dict(zip(MARKET_COLUMNS, values, strict=True))
        # On the day of a dated change, the two days may have different rules.
        rows += _by_leg(held, row, earlier_legs[name], legs[name]) if name in legs.keys() & earlier_legs else [row]
    return rows


def _terms(node: NodeDescription, day: date) -> dict[str, float | None]:
    """Return a node's target and cap as they were on a day."""
    target, cap = next(
        (terms for ended, *terms in node["earlier_terms"] if str(day) < ended), (node["target"], node["cap"])
    )
    return {"target": target, "cap": cap}


def _by_member(facts: dict[str, float], members: list[str]) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """Return a node's own facts, and its named series by member. Those are stored as facts such as "trend of SPX"."""
    own, series = {}, dict[str, dict[str, float]]()
    for name, value in facts.items():
        of_what, _, member = name.partition(" of ")
        if member in members and " " not in of_what:
            series.setdefault(of_what, {})[member] = value
        else:
            own[name] = value
    return own, series


def _decisions(records: Records, held: Holdings, day: date) -> list[dict[str, Any]]:
    """Return the exposure, its reasons and the day's weights, for the index and each node below it."""
    rulebook, nodes = held.description["id"], held.subtree
    days, facts, weights = (
        records.rows(table, rulebook, nodes, day, day) for table in ("node_days", "facts", "rebalancings")
    )
    states = {row["index"]: row for row in days.to_dict("records")}
    figures, tables = facts.to_dict("records"), weights.to_dict("records")
    decisions = []
    for name in (name for name in nodes if name in states):
        node, state = held.description["nodes"][name], states[name]
        order = {member: position for position, member in enumerate(node["members"])}
        own = sorted((row for row in tables if row["index"] == name), key=lambda row: order[row["member"]])
        if name == held.index or node["sets_exposure"] or own:
            noted = sorted((row["name"], row["value"]) for row in figures if row["index"] == name)
            of_node, of_members = _by_member(dict(noted), node["members"])
            of_node.pop(ROUNDING, None)
            decisions.append(
                {
                    "index": name,
                    "kind": node["kind"],
                    "signal": node["signal"],
                    "rebalanced": state["rebalanced"],
                    **_terms(node, day),
                    **{key: state[key] for key in ("exposure", "leverage", "volatility", "bound")},
                    "facts": of_node,
                    "weights": [{key: row[key] for key in WEIGHT_COLUMNS} for row in own],
                    **({"series": of_members} if of_members else {}),
                }
            )
    return decisions


def last_rebalancing(records: Records, held: Holdings) -> pd.DataFrame:
    """Return the weights of an index's last rebalancing.

    If it has none, use the first node below it that has weights.
    """
    end = held.days[-1].date()
    for name in held.subtree:
        # Most nodes have rebalanced of late, and their whole history is slow to read.
        for start in (end - timedelta(200), None):
            rows = records.rows("rebalancings", held.description["id"], [name], start, end)
            if len(rows):
                latest: pd.DataFrame = rows[rows["date"] == rows["date"].max()]
                return latest[["date", "index", *WEIGHT_COLUMNS]].reset_index(drop=True)
    return pd.DataFrame(columns=["date", "index", *WEIGHT_COLUMNS])


def explain(records: Records, index: str, day: date) -> Explanation:
    """Return how an index's level of one day came about: the parts of its change, and the reasons for its positions.

    The parts add up, all unrounded: previous_level + sum(profit) + interest - cost - fee + rounding + link = level.
    """
    held = Holdings.around(records, index, day)
    description, today = held.description, held.node_days.iloc[-1]
    previous = held.node_days["unrounded"].iloc[-2] if len(held.days) > 1 else math.nan
    yesterday = str(held.days[-2:][0].date())
    links = [link for link in description["links"] if yesterday <= link["day"] < str(day)]
    # The day after a link was earned on the corrected prices and positions, not on those that went out the day before.
    markets = _markets(Holdings.around(records.recalculated, index, day) if links else held)
    facts = records.rows("facts", description["id"], [held.index], day, day).set_index("name")["value"]
    profit = math.fsum(row["profit"] for row in markets)
    rounding = float(facts.get(ROUNDING, 0.0))
    explained = previous + profit + today["interest"] - today["cost"] - today["fee"] + rounding
    step = today["unrounded"] - explained if links else 0.0
    instruments = {row["instrument"] for row in markets} | set(held.units.columns[held.units.iloc[-1] != 0])
    currencies = {description["instruments"][name]["currency"] for name in instruments} | {held.node["currency"]}
    users = instruments | set(held.subtree) | (currencies if len(currencies) > 1 else set())
    carried = records.rows("carried", description["id"], None, day, day)
    carried = carried[carried["used_by"].isin(users)].drop_duplicates("input")
    readings = dict.fromkeys(name for node in held.subtree for name in description["nodes"][node]["readings"])
    members = {member for node in held.subtree for member in description["nodes"][node]["members"]}
    of_instruments = {instrument["stand_in"] for instrument in description["instruments"].values()}
    stand_ins = [text for kind, text in description["notes"] if kind == "stand_in" and text not in of_instruments]
    stand_ins += [description["instruments"][name]["stand_in"] for name in sorted(instruments)]
    rebalanced = held.days[held.node_days["rebalanced"]]
    if rebalanced.empty:
        earlier = records.rows("node_days", description["id"], [held.index], None, day, ("date", "rebalanced"))
        rebalanced = pd.DatetimeIndex(earlier["date"][earlier["rebalanced"]])
    return {
        "index": held.index,
        "description": held.node["description"],
        "date": day,
        "currency": held.node["currency"],
        "source": source_on(description, day),
        "status": today["status"],
        "back_tested": bool(today["back_tested"]),
        "published_level": today["level"],
        "decimals": description["decimals"],
        "previous_date": held.days[-2].date() if len(held.days) > 1 else None,
        "previous_level": previous,
        "level": today["unrounded"],
        "change": today["unrounded"] - previous,
        "profit": profit,
        "rounding": rounding,
        "link": step if abs(step) > 1e-12 * previous else 0.0,
        "links": [{"day": link["day"], "kind": link["kind"], "reason": link["reason"]} for link in links],
        "changes": [text for effective, text in description["changes"] if effective <= str(day)],
        **{name: today[name] for name in ("interest", "cost", "fee")},
        "markets": markets,
        "last_rebalanced": rebalanced[-1].date() if len(rebalanced) else None,
        "why": _decisions(records, held, day),
        "stale": [{"input": row["input"], "dated": day_of(row["dated"])} for row in carried.to_dict("records")],
        "confirmed": [text for dated, text in description["confirmed"] if yesterday <= dated <= str(day)],
        "stand_ins": [text for text in stand_ins if text],
        "missing_markets": [
            text for kind, text in description["notes"] if kind == "missing_market" and text in members
        ],
        "committee": today["note"],
        "restatements": [
            {key: getattr(row, key) for key in _RESTATEMENT_KEYS} for row in records.restatements([held.index], day)
        ],
        "readings": {
            name: {"value": description["settings"][name], "why": description["readings"][name]} for name in readings
        },
        "rulebook_hash": description["hash"],
    }


def without_suspended_levels(records: Records, found: Explanation) -> Explanation:
    """Return an explanation without the level of a suspended day, and without the figures that would give it away."""
    description, index = find_index(records.descriptions, found["index"])
    days = records.rows("node_days", description["id"], [index], found["previous_date"] or found["date"], found["date"])
    if not (days["status"] == "suspended").any():
        return found
    # Both levels follow from each other and the parts of the change, and the units are sized on the level.
    withheld = dict.fromkeys(("change", "profit", "rounding", "link", "interest", "cost", "fee"), math.nan)
    for name, status in zip(("level", "previous_level"), days["status"][::-1], strict=False):
        if status == "suspended":
            withheld[name] = math.nan
    markets = [row | dict.fromkeys(("units", "profit", "trade_cost"), math.nan) for row in found["markets"]]
    why = [node | {"weights": [row | {"units": math.nan} for row in node["weights"]]} for node in found["why"]]
    return found | withheld | {"markets": markets, "why": why, "withheld": True}


def parts(explanation: Explanation) -> pd.DataFrame:
    """The day's change as rows whose `amount` sums to it: one for each market, then interest, costs and fees."""
    rows = [{"part": "profit", **row, "amount": row["profit"]} for row in explanation["markets"]]
    signs = {"interest": 1, "cost": -1, "fee": -1}
    signs |= {
        name: 1 for name, applies in (("rounding", explanation["rounding"]), ("link", explanation["links"])) if applies
    }
    rows += [{"part": name, "amount": sign * explanation[name] + 0.0} for name, sign in signs.items()]
    frame = pd.DataFrame(rows, columns=["part", *(name for name in MARKET_COLUMNS if name != "profit"), "amount"])
    frame.attrs = {key: value for key, value in explanation.items() if key != "markets"}
    return frame
