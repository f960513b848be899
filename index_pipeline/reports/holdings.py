"""An index's look-through units and their values, put back together from the records."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.calculation.description import find_index, first_new_day, subtree
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.reports.records import Records

# Long enough to hold the last monthly rebalancing, however many holidays came since.
_LOOK_BACK = timedelta(100)
# What is read of node_days for `gross_values`, and of rebalancings for the members' units.
GROSS_COLUMNS, UNITS_COLUMNS = ("date", "index", "leverage", "unrounded"), ("date", "index", "member", "units")
# The rows of a roll index's legs, by contract.
Legs = dict[str, dict[Any, Any]]


def wide(rows: pd.DataFrame, columns: str, values: str) -> pd.DataFrame:
    """Pivot rows into a table by date, with a column for each value of `columns`.

    The rows must be in order of date. This is ten times quicker than pandas' own pivot.
    """
    day, days = pd.factorize(rows["date"])
    column, names = pd.factorize(rows[columns])
    table = np.full((len(days), len(names)), np.nan)
    table[day, column] = rows[values].to_numpy(float)
    return pd.DataFrame(table, index=days, columns=[str(name) for name in names])


def gross_values(node_days: pd.DataFrame) -> pd.DataFrame:
    """Return the gross value of each node's positions on each day, in index points.

    An overlay's units of its child are the ratio of their two gross values.
    """
    return wide(node_days.assign(gross=node_days["leverage"] * node_days["unrounded"]), "index", "gross")


class Holdings:
    """An index's look-through units, values and profits from `start` to `end`.

    Each frame has a row for each of the index's days, and a column for each instrument.
    """

    def __init__(self, records: Records, index: str, start: date | None = None, end: date | None = None) -> None:
        self.description, self.index = find_index(records.descriptions, index)
        self.node = self.description["nodes"][self.index]
        self._records, self._start, self._end = records, start, end
        self.node_days = self.rows("node_days", [self.index]).set_index("date")
        self.days = self.node_days.index

    @classmethod
    def around(cls, records: Records, index: str, day: date) -> "Holdings":
        """Return an index's holdings for the 100 calendar days up to `day`.

        Raises if the index has no level on `day`.
        """
        holdings = cls(records, index, day - _LOOK_BACK, day)
        if pd.Timestamp(day) not in holdings.days:
            every = cls(records, index).days
            if every.empty:
                raise IndexPipelineError(
                    f"{holdings.index} has not started yet, so it has no level on {day}. "
                    "Run it on a longer history of data."
                )
            if not every[0].date() <= day <= every[-1].date():
                span = f"Its levels run from {every[0].date()} to {every[-1].date()}."
                raise IndexPipelineError(f"{holdings.index} has no level on {day}. {span}")
            after = int(every.searchsorted(pd.Timestamp(day)))
            nearest = f"The nearest are {every[after - 1].date()} and {every[after].date()}."
            raise IndexPipelineError(f"{day} is no Calculation Day of {holdings.index}. {nearest}")
        return holdings

    def rows(self, table: str, indices: list[str] | None = None, columns: Sequence[str] = ()) -> pd.DataFrame:
        return self._records.rows(table, self.description["id"], indices, self._start, self._end, columns)

    @cached_property
    def _per_euro(self) -> pd.DataFrame:
        return (
            wide(self.rows("fixings", columns=("date", "currency", "per_euro")), "currency", "per_euro")
            .reindex(self.days)
            .assign(EUR=1.0)
        )

    def conversion(self, currency: str) -> pd.Series:
        """Return each day's FX rate, as units of the index's currency for one unit of `currency`."""
        if currency == self.node["currency"]:
            return pd.Series(1.0, index=self.days)
        rates = self._per_euro.reindex(columns=[self.node["currency"], currency])
        return rates[self.node["currency"]] / rates[currency]

    @cached_property
    def units(self) -> pd.DataFrame:
        """The look-through units of each instrument after each day.

        The days before a link have the units that were published then, perhaps under other rules.
        """
        units, earlier = self._units_after_link(), self._records.before_link
        if earlier and self.index in earlier.descriptions[0]["nodes"]:
            after = self.days >= pd.Timestamp(first_new_day(self.description["links"]))
            if not after.all():
                before = Holdings(earlier, self.index, self._start, self.days[~after][-1].date()).units
                units = pd.concat([before, units[after]]).fillna(0.0)
        return units[sorted(units.columns)]

    def _units_after_link(self) -> pd.DataFrame:
        nodes, rebuilt, kept = self.description["nodes"], list[str](), list[str]()
        pending = [self.index]
        while pending:
            if (name := pending.pop()) in (*kept, *rebuilt):
                continue
            (kept if nodes[name]["keeps_positions"] else rebuilt).append(name)
            pending += [m for m in nodes[name]["members"] if m in nodes and not nodes[name]["keeps_positions"]]
        start = self._start and self._start - _LOOK_BACK
        positions = self.rows("positions", kept, ("date", "index", "instrument", "units")) if kept else None
        rebalancings = None
        if rebuilt:
            rulebook = self.description["id"]
            rebalancings = self._records.rows("rebalancings", rulebook, rebuilt, start, self._end, UNITS_COLUMNS)

        @cache
        def units_of(name: str) -> pd.DataFrame:
            if name in kept:
                assert positions is not None
                return wide(positions[positions["index"] == name], "instrument", "units").reindex(self.days).fillna(0.0)
            if nodes[name]["scales_its_child"]:
                pair = [name, nodes[name]["members"][0]]
                gross = gross_values(self.rows("node_days", pair, GROSS_COLUMNS)).reindex(index=self.days, columns=pair)
                return units_of(pair[1]).mul((gross[name] / gross[pair[1]]).fillna(0.0), axis=0)
            assert rebalancings is not None
            own = wide(rebalancings[rebalancings["index"] == name], "member", "units")
            own = own.reindex(self.days, method="ffill").fillna(0.0)
            if nodes[name]["members"][0] not in nodes:
                return own
            total = pd.DataFrame(index=self.days)
            for child in own:
                total = total.add(units_of(str(child)).mul(own[child], axis=0), fill_value=0.0)
            return total

        return units_of(self.index)

    @cached_property
    def value(self) -> pd.DataFrame:
        return wide(self.rows("marks", columns=("date", "instrument", "value")), "instrument", "value").reindex(
            index=self.days, columns=self.units.columns
        )

    @cached_property
    def fx(self) -> pd.DataFrame:
        currencies = {name: self.description["instruments"][name]["currency"] for name in self.units.columns}
        rates = {currency: self.conversion(currency).to_numpy() for currency in set(currencies.values())}
        return pd.DataFrame({name: rates[currency] for name, currency in currencies.items()}, index=self.days)

    @cached_property
    def profit(self) -> pd.DataFrame:
        """Each instrument's daily profit in index points: previous units x change in value x the day's FX rate."""
        return (self.units.shift() * self.value.diff() * self.fx).fillna(0.0)

    def marks_on(self, position: int) -> dict[str, dict[Any, Any]]:
        """Return each instrument's value and price on the day at `position`, where -1 is the last day.

        The result is empty for a position before the first day.
        """
        if -position > len(self.days):
            return {}
        rows = self._records.rows("marks", self.description["id"], None, self.days[position], self.days[position])
        return {row["instrument"]: row for row in rows.to_dict("records")}

    def legs_on(self, position: int) -> dict[str, Legs]:
        """Return a day's legs by instrument and contract, for the roll indices that hold several at a time."""
        found: dict[str, Legs] = {}
        if -position <= len(self.days):
            rows = self._records.rows("legs", self.description["id"], None, self.days[position], self.days[position])
            for row in sorted(rows.to_dict("records"), key=lambda row: row["contract"]):
                found.setdefault(row["instrument"], {})[row["contract"]] = row
        return found

    def market_on(self, instrument: str, day: Any) -> tuple[str, float | None]:
        """Return the futures market behind an instrument on a price date, and its point value.

        An instrument that is no future gives ("", None).
        """
        found = [
            market for market in self.description["instruments"][instrument]["markets"] if market[0] <= str(day)[:10]
        ]
        return (found[-1][1], found[-1][2]) if found else ("", None)

    def point_value(self, instrument: str, price_date: Any, day: date) -> float | None:
        """Return the point value of the contract that an instrument holds on `day`.

        A new contract size applies from its effective day, even if that day's price is older.
        """
        priced, current = self.market_on(instrument, price_date), self.market_on(instrument, day)
        return (current if current[0] == priced[0] else priced)[1]

    def contract_name(self, instrument: str, mark: dict[Any, Any]) -> str:
        """Return a contract's name, with its market where that is not the instrument itself."""
        market = self.market_on(instrument, mark["price_date"])[0]
        return f"{market} {mark['contract']}" if market not in ("", instrument) else str(mark["contract"])

    @property
    def subtree(self) -> list[str]:
        return subtree(self.description, self.index)


def day_of(value: Any) -> date | None:
    return None if pd.isna(value) else value.date()
