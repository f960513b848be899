"""Committee decisions. docs/how-to/corrections.md says what each action does."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import NEVER, ONE_DAY, Day, Days, as_day, as_days
from index_pipeline.common.errors import suggest
from index_pipeline.marketdata.series import EMPTY, Series
from index_pipeline.marketdata.tables import DECISIONS, FUTURES_CONTRACTS, FUTURES_PRICES, OBSERVATIONS, is_dividend

ACTIONS = ("price", "close", "suspend", "replace", "split", "confirm", "roll", "suspend_rebalancing", "discontinue")


@dataclass(frozen=True)
class Decision:
    date: Day
    action: str
    id: str
    contract: str
    field: str
    value: float
    until: Day
    replacement: str
    reason: str

    @property
    def days(self) -> Days:
        return as_days(np.arange(self.date, self.until + ONE_DAY))

    @property
    def key(self) -> str:
        """The decision's subject: its action, id, contract, field and date.

        A later decision with the same key replaces this decision.
        """
        return " ".join(filter(None, (self.action, self.id, self.contract, self.field, str(self.date))))

    def to_json(self) -> str:
        return json.dumps({name: str(cell) for name, cell in vars(self).items()})

    @classmethod
    def from_json(cls, text: str) -> "Decision":
        cells = json.loads(text)
        typed = {"date": as_day(cells["date"]), "until": as_day(cells["until"]), "value": float(cells["value"])}
        return cls(**cells | typed)

    def __str__(self) -> str:
        when = f"on {self.date}" if self.until == self.date else f"from {self.date} to {self.until}"
        what = {
            "price": f"{self.id} {self.contract or self.field} set to {self.value:.10g} {when}",
            "close": f"{self.id} treated as closed {when}",
            "suspend": f"publication of {self.id} suspended {when}",
            "replace": f"{self.id} replaced by {self.replacement} from {self.date}",
            "split": f"{self.id} split, {self.value:.10g} for one, {when}",
            "roll": f"{self.id} rolled out of {self.contract} {when}",
            "suspend_rebalancing": f"rebalancing of {self.id} suspended {when}",
            "discontinue": f"{self.id} discontinued after {self.date}",
            "confirm": f"{self.id} {self.contract or self.field} confirmed at {self.value:.10g} {when}",
        }
        return f"{what[self.action]}: {self.reason}"

    def mistake(self) -> str | None:
        if self.action not in ACTIONS:
            hint = suggest(self.action, ACTIONS)
            return f"the action '{self.action}' is unknown.{hint} Use {', '.join(ACTIONS)}."
        if self.action in ("price", "confirm") and (
            not np.isfinite(self.value) or bool(self.contract) == bool(self.field)
        ):
            what = "a price" if self.action == "price" else "a confirmation"
            return f"{what} needs a value, and either a contract or a field."
        if self.contract and not re.fullmatch(r"[12][0-9]{3}-(0[1-9]|1[0-2])", self.contract):
            return f"'{self.contract}' is no contract. Write its delivery month as 2024-06."
        if self.action == "replace" and self.replacement in ("", self.id):
            return "a replacement needs the new market or id in the column 'replacement'."
        if self.action == "split" and (not 0 < self.value < np.inf or self.value == 1):
            return "a split needs the new units for one old as its value: 4 for a split, 0.1 for a consolidation."
        if self.action == "roll" and not self.contract:
            return "a roll needs the outgoing contract. Give its delivery month, as 2024-06."
        if self.until < self.date:
            return "'until' is before 'date'. Give the decision's first day as 'date', and its last as 'until'."
        if self.until != self.date and self.action not in ("close", "suspend", "suspend_rebalancing"):
            return f"'until' has no meaning for {self.action}. Leave it empty."
        return None


def decisions_of(table: pd.DataFrame) -> list[Decision]:
    """Convert each row of a decisions table to a Decision, keeping the order."""
    return [
        Decision(
            **{str(name): value for name, value in row.items()}
            | {"date": as_day(row["date"]), "until": as_day(row["date"] if pd.isna(row["until"]) else row["until"])}
        )
        for row in table.to_dict("records")
    ]


def table_of(decisions: Iterable[Decision]) -> pd.DataFrame:
    """Return decisions as a table. `until` is left empty for a decision that covers a single day."""
    rows = pd.DataFrame([vars(decision) for decision in decisions])
    return DECISIONS.frame(rows.assign(until=rows["until"].mask(rows["until"] == rows["date"])) if len(rows) else None)


def with_committee_prices(
    prices: pd.DataFrame, observations: pd.DataFrame, decisions: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the futures prices and the observations with the committee's prices and splits written over them.

    The tables that are passed in are not changed.
    """
    chosen = decisions[decisions["action"] == "price"]
    futures = chosen[chosen["contract"] != ""].rename(columns={"id": "market", "value": "settle"})
    splits = decisions[decisions["action"] == "split"].assign(field="split")
    results = []
    for table, given, rows in (
        (FUTURES_PRICES, prices, futures),
        (OBSERVATIONS, observations, pd.concat([chosen[chosen["field"] != ""], splits])),
    ):
        if len(rows):
            both = table.concat([given, table.frame(rows)])
            # A committee's dividend stands for all of that ex-date.
            key = [name for name in table.key if name != "type"]
            decided = pd.MultiIndex.from_frame(both[key]).isin(pd.MultiIndex.from_frame(both[key][len(given) :]))
            given = both[~decided | (both.index >= len(given))].drop_duplicates(list(table.key), keep="last")
        results.append(given)
    return results[0], results[1]


def with_committee_rolls(contracts: pd.DataFrame, decisions: pd.DataFrame) -> pd.DataFrame:
    rolls = decisions[decisions["action"] == "roll"].rename(columns={"id": "market", "date": "roll_date"})
    if rolls.empty:
        return contracts
    both = FUTURES_CONTRACTS.concat([contracts, FUTURES_CONTRACTS.frame(rolls)])
    # The last that is given, column by column.
    return FUTURES_CONTRACTS.frame(both.groupby(list(FUTURES_CONTRACTS.key), as_index=False).last())


def discontinued_on(decisions: Iterable[Decision], index: str) -> Day:
    """Return the last day of an index that the committee has discontinued, or NEVER if it has not."""
    return min((d.date for d in decisions if (d.action, d.id) == ("discontinue", index)), default=NEVER)


def closed_days(decisions: Iterable[Decision], ids: Iterable[str]) -> Days:
    wanted = set(ids)
    days = [decision.days for decision in decisions if decision.action == "close" and decision.id in wanted]
    return np.unique(np.concatenate(days)) if days else as_days([])


def replace_series(series: dict[tuple[str, str], Series], decision: Decision) -> str:
    """Apply a `replace` decision: from its date, a fund or an index follows the series of its replacement.

    The replacement is scaled so that both have the same value on the day before. `series` is changed in place. Return
    "" on success, and otherwise the reason for the failure, worded as the end of an error message.
    """
    eve = as_days([decision.date - ONE_DAY])
    for field in ("close", "nav"):
        if (decision.id, field) not in series:
            continue
        old, new = series[decision.id, field], series.get((decision.replacement, field), EMPTY)
        scale = float(old.on(eve)[0] / new.on(eve)[0])
        if not np.isfinite(scale) and field == "close" and (decision.id, "nav") in series:
            # A fund's market price only serves for a missing NAV, and ends with the fund.
            series[decision.id, field] = old.where(old.dates < decision.date)
            continue
        if not np.isfinite(scale):
            return (
                f"and replacing it by {decision.replacement} needs a {field} of both before {decision.date}, "
                "to keep the level unchanged. Add it to the observations."
            )
        paid = {name for owner, name in series if owner in (decision.id, decision.replacement) and is_dividend(name)}
        for name in (field, "split", *((*paid, "indicative_nav") if field == "nav" else ())):
            before = series.get((decision.id, name), EMPTY)
            after = series.get((decision.replacement, name), EMPTY)
            series[decision.id, name] = before.where(before.dates < decision.date).filled_from(
                Series(after.dates, after.values * (1 if name == "split" else scale)).where(
                    after.dates >= decision.date
                )
            )
    return ""
