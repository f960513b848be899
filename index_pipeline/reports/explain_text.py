"""An explanation for the terminal."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

from index_pipeline.common.output import as_table, number, setting_text
from index_pipeline.reports.explain import Explanation

_WIDTH = 118
# Further down the tree than this, a rebalancing gets one line and not a table.
_FULL_TABLES = 2


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="      ")


def _sum(found: Explanation) -> str:
    if found.get("withheld"):
        day = found["date"] if found["status"] == "suspended" else found["previous_date"]
        return (
            f"  The level of {day} is suspended, so the change and its parts are withheld. --with-suspended shows them."
        )
    if found["previous_date"] is None:
        return f"  This is its first day. It starts at {found['level']:g}, with no profit and no cost."
    rows = [(f"level on {found['previous_date']}", number(found["previous_level"], ".8f"))]
    for name, label, sign in (
        ("profit", "profit", 1),
        ("interest", "interest", 1),
        ("cost", "costs", -1),
        ("fee", "fees", -1),
        ("rounding", "rounding of the level", 1),
        ("link", "link to the recalculated level", 1),
    ):
        if found[name] or name in ("profit", "cost"):
            rows.append((label, number(sign * found[name] + 0.0, "+.8f")))
    rows.append((f"level on {found['date']}", number(found["level"], ".8f")))
    return as_table(("unrounded", found["currency"]), rows) + f"  ({found['change'] / found['previous_level']:+.4%})"


def _markets(found: Explanation) -> Iterator[str]:
    markets = sorted(found["markets"], key=lambda row: -abs(row["profit"]))
    rows = [
        (
            row["instrument"],
            row["contract"],
            row["previous_price_date"],
            number(row["previous_price"], ".8g"),
            row["price_date"],
            number(row["price"], ".8g"),
            number(row["value"] - row["previous_value"], "+.5f"),
            number(row["fx"], ".6f"),
            number(row["units"], "+.6f"),
            number(row["profit"] + 0.0, "+.6f"),
        )
        for row in markets
    ]
    if rows:
        yield "\nProfit = units held into the day x change of R (the roll index or component) x FX"
        yield as_table(
            ("market", "contract", "from", "price", "to", "price", "change of R", "FX", "units", "profit"), rows
        )
        yield from (f"  {row['instrument']} rolled {row['roll']}." for row in markets if row["roll"])


def _position(node: dict[str, Any]) -> str:
    parts = [f"exposure {node['exposure']:.2%}", f"look-through leverage {node['leverage']:.2%}"]
    if node["volatility"] == node["volatility"]:
        target = f" against a target of {node['target']:.2%}" if node["target"] else ""
        parts.append(f"volatility {node['volatility']:.2%}{target}")
    if node["bound"] or node["cap"]:
        parts.append(f"the {node['bound']} binds" if node["bound"] else "no cap binds")
    for name, value in node["facts"].items():
        is_share = any(word in name.split() for word in ("volatility", "leverage", "rate"))
        parts.append(f"{name} {value:.2%}" if is_share else f"{name} {value:.6g}")
    return _wrapped(f"{node['index']} ({node['kind'].replace('_', ' ')}): {'; '.join(parts)}.")


def _weights(node: dict[str, Any]) -> str:
    formats = {
        "member": "",
        "signal": "+.6f",
        "rank": ".0f",
        "volatility": ".2%",
        "weight": "+.4%",
        "units": "+.6f",
        "bound": "",
    }
    cells = {name: [number(row[name], spec) for row in node["weights"]] for name, spec in formats.items()}
    cells = {"limit" if name == "bound" else name: column for name, column in cells.items() if any(column)}
    series = {
        # A series may have the name of one of the columns.
        f"{name} " if name in cells else name: [
            number(values.get(member, math.nan), ".6g") for member in cells["member"]
        ]
        for name, values in node.get("series", {}).items()
    }
    cells = {"member": cells["member"]} | series | cells
    on = f" on {node['signal'].replace('_', ' ')}" if node["signal"] else ""
    return f"\n{node['index']} rebalanced{on}\n{as_table(cells, zip(*cells.values(), strict=True))}"


def _why(found: Explanation) -> Iterator[str]:
    yield "\nWhy the position is what it is"
    yield from (
        _position(node) for node in found["why"] if node["index"] == found["index"] or node["cap"] or node["facts"]
    )
    if found["last_rebalanced"] not in (None, found["date"]):
        yield f"  {found['index']} did not rebalance today. It last did on {found['last_rebalanced']}."
    rebalanced = [node for node in found["why"] if node["weights"]]
    full = len(rebalanced) if len(rebalanced) <= 5 else _FULL_TABLES
    yield from map(_weights, rebalanced[:full])
    if rebalanced[full:]:
        yield "\nRebalanced further down. Explain one of these ids, or use --format json, for its signals and ranks."
    for node in rebalanced[full:]:
        held = (
            f"{row['member'].removeprefix(node['index'])} {row['weight']:+.1%}"
            for row in node["weights"]
            if row["weight"]
        )
        yield _wrapped(f"{node['index']}: {', '.join(held) or 'flat'}")


def _notes(found: Explanation) -> Iterator[str]:
    notes = {
        "Stale, carried forward": ", ".join(f"{row['input']} of {row['dated']}" for row in found["stale"]),
        "Indicative": "this is no Business Day, so nothing trades"
        * (found["status"] == "indicative" and not found["stale"] and not found["committee"]),
        "Committee": found["committee"],
        "Link": "; ".join(
            f"{link['kind']} after {link['day']}, whose level and records stand as published. Today's profit rests on "
            f"the corrected inputs: {link['reason']}"
            for link in found["links"]
        ),
        "Rule changes": "; ".join(found["changes"]),
        "Confirmed": "; ".join(found["confirmed"]),
        "Stand-ins": ", ".join(found["stand_ins"]),
        "Missing markets": ", ".join(found["missing_markets"]),
        "Readings": ", ".join(f"{name} = {setting_text(row['value'])}" for name, row in found["readings"].items()),
    }
    yield "\nNotes"
    yield from (_wrapped(f"{heading}: {text}") for heading, text in notes.items() if text)


def _restatements(found: Explanation) -> Iterator[str]:
    for row in found["restatements"]:
        old, new = (number(row[key], f".{found['decimals']}f") or "no level" for key in ("old_level", "new_level"))
        what = "; ".join([f"from {old} to {new}"] * (old != new) + [row["detail"]] * bool(row["detail"]))
        verb = {"rescaling": "Rescaled", "correction": "Restated"}.get(
            row["kind"], f"Left as published ({row['kind']})"
        )
        yield f"{verb} on {row['time']:%Y-%m-%d at %H:%M:%S} UTC, {what}: {row['reason']}"


def as_text(found: Explanation) -> str:
    level = number(found["published_level"], f".{found['decimals']}f") or "not published"
    labels = ", ".join([found["status"], found["source"], *["back-tested"] * found["back_tested"]])
    head = f"{found['index']} on {found['date']}: {level} ({labels})\n{found['description']}".rstrip()
    return "\n".join([head, *_restatements(found), "", _sum(found), *_markets(found), *_why(found), *_notes(found)])
