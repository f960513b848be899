"""Finding committee decisions that could have no effect. Each is an error, because levels would seem to follow it."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

import numpy as np

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.common.arrays import Day, month_name, month_of
from index_pipeline.common.errors import DataError, listed, suggest
from index_pipeline.components.base import Component
from index_pipeline.engine.requirements import LocalRollIndex
from index_pipeline.futures.roll import RollIndex
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.marketdata.expiry import contract_table
from index_pipeline.marketdata.splits import splits_of
from index_pipeline.rulebooks.needs import carry_markets, observed_fields, priced_markets
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache


def faulty_decisions(
    data: MarketData, rulebooks: Sequence[Rulebook], unloaded: Collection[str] = ()
) -> dict[Decision, str]:
    """Return a message for each decision that could have no effect.

    Decisions about the ids in `unloaded`, whose rulebooks are broken, gone or ended, are not judged.
    """
    if not data.decisions:
        return {}
    judge, problems = _Judge(data, rulebooks), {}
    for decision in data.decisions:
        # A calendar or a roll that is at fault is reported by the index that needs it.
        with suppress(DataError):
            if decision.id not in unloaded and (fault := judge.fault(decision)):
                problems[decision] = f"decisions: {decision.action} on {decision.date} names {decision.id}, {fault}"
    return problems


class _Judge:
    def __init__(self, data: MarketData, rulebooks: Sequence[Rulebook]) -> None:
        rulebooks = [version for rulebook in rulebooks for version in rulebook.versions]
        self._data, self._rulebooks = data, rulebooks
        self._series = SeriesCache(data, Span().horizon(data))
        self._fields = set().union(*map(observed_fields, rulebooks))
        self._markets = {name: [book for book in rulebooks if name in priced_markets(book)] for name in data.prices}
        self._markets = {name: books for name, books in self._markets.items() if books}
        # Each replacement, and the id that it serves for.
        self._serves_for: dict[str, str] = {}
        for decision in (decision for decision in data.decisions if decision.action == "replace"):
            self._serves_for[decision.replacement] = self._serves_for.get(decision.id, decision.id)
            self._fields |= {(decision.replacement, field) for name, field in self._fields if name == decision.id}
        for name, original in self._serves_for.items():
            if original in self._markets and name in data.prices:
                self._markets.setdefault(name, self._markets[original])

    def fault(self, decision: Decision) -> str:
        """Say why a decision could have no effect, or return "" if it is sound.

        The text is a clause that follows the decision's id, such as "which has no contracts. Give a field."
        """
        valued = {
            name for name, field in self._fields if field in ("close", "nav") and len(self._data.series(name, field))
        }
        indices = {name for rulebook in self._rulebooks for name in rulebook.nodes}
        inputs = {name for name, _ in self._fields} | set(self._markets)
        known, check = {
            "price": (inputs, self._price),
            "close": (valued | set(self._markets), self._closure),
            "suspend": (indices, self._suspension),
            "replace": (valued | set(self._markets), self._replacement),
            "split": (valued, self._split),
            "roll": (set(self._markets), self._roll),
            "suspend_rebalancing": (indices, self._suspension),
            "discontinue": ({rulebook.id for rulebook in self._rulebooks}, lambda _: ""),
            # One whose value has changed since is no mistake: the new value is judged again.
            "confirm": (inputs | indices | set(self._data.advice), lambda _: ""),
        }[decision.action]
        if decision.id not in known:
            return f"which it cannot apply to.{suggest(decision.id, known)} Correct the id."
        return check(decision)

    def _price(self, decision: Decision) -> str:
        name, day = decision.id, decision.date
        if decision.contract:
            return self._settlement(decision) if name in self._markets else "which has no contracts. Give a field."
        if (name, decision.field) not in self._fields:
            fields = sorted(field for other, field in self._fields if other == name and field != "split")
            cure = f"Give the field {' or '.join(fields)}." if fields else "Give a contract."
            return f"of which no rulebook reads the {decision.field}. {cure}"
        base, quote, source = fx.parts(name)
        observations, inverse = self._data.tables["observations"], fx.named(quote, base, source)
        if len(self._data.series(inverse, decision.field)) and not (observations["id"] == name).any():
            return f"which the data give as {inverse}. Decide on that pair."
        reasons = [
            component.why_not_read(holder, self._data, (name, decision.field, day))
            for holder, component in self._components_reading(name)
        ]
        return reasons[0] if reasons and all(reasons) else ""

    def _components_reading(self, name: str) -> list[tuple[str, Component]]:
        """Return the name and definition of each component that reads the observations of the id `name`."""
        every = (item for rulebook in self._rulebooks for item in rulebook.components.items())
        return [(holder, component) for holder, component in every if name in component.observed(holder)]

    def _rolls(self, rulebook: Rulebook, market: str) -> list[RollIndex]:
        rules = [rulebook.rolls.get(name) for name, held in rulebook.futures.items() if held.id == market]
        stand_ins = (component.stand_in_rule for component in rulebook.components.values())
        rules += [rule for rule in stand_ins if rule and rule.market == market]
        is_local = not rules or LocalRollIndex(market) in rulebook.required(LocalRollIndex) or rulebook.components
        local = [self._series.local(rulebook, market)] if is_local else []
        return local + [self._series.traded(rulebook, market, rule) for rule in rules]

    def _settlement(self, decision: Decision) -> str:
        name, day, held = decision.id, decision.date, set[int]()
        for rulebook in self._markets[name]:
            market = rulebook.known_markets[name]
            if not self._data.calendars.of_market(market, self._data.prices[name].days).is_open(day):
                return f"whose calendar {market.calendar} is closed then. Correct the date."
            # A commodity's carry reads its whole curve.
            whole_curve = market.asset_class == "CO" and name in carry_markets(rulebook)
            if whole_curve or name in self._serves_for or self._series.successors(rulebook, name):
                return ""
            for roll in self._rolls(rulebook, name):
                if roll.fault_day <= day:
                    return ""
                row = int(np.searchsorted(roll.days, day))
                for leg in roll.legs:
                    held |= {
                        *leg.contract[max(row - 1, 0) : row + 1].tolist(),
                        *leg.contract[leg.price_date == day].tolist(),
                    } - {0}
        if int(month_of(decision.contract)) in held:
            return ""
        months = listed(map(month_name, sorted(held)))
        return f"which is held in {months} then, not {decision.contract}. Correct the contract."

    def _roll(self, decision: Decision) -> str:
        name, month = decision.id, int(month_of(decision.contract))
        if any(
            (d.action, d.id, d.contract) == ("roll", name, decision.contract) and d.date != decision.date
            for d in self._data.decisions
        ):
            return f"whose {decision.contract} has another such decision. Keep one."
        markets = [market for book in self._markets[name] if (market := book.known_markets.get(name))]
        if all(month % 12 not in market.held_months for market in markets):
            return f"which never holds {decision.contract}. Name the outgoing contract."
        if not self._data.calendars.of_market(markets[0], self._data.prices[name].days).is_open(decision.date):
            return f"whose calendar {markets[0].calendar} is closed then. Correct the date."
        months, last_trade, _, _ = contract_table(markets[0], self._data, np.array([month]))
        last = last_trade[months == month][0]
        # A rule of a rulebook's own may sell a contract long before it expires.
        is_early = decision.date < last - 7 * 52 // len(markets[0].months)
        if decision.date > last or (is_early and not self._is_sold(name, month, decision.date)):
            return (
                f"whose {decision.contract} is not held then: its last trade day is {last}. Name the outgoing contract."
            )
        return ""

    def _is_sold(self, market: str, month: int, day: Day) -> bool:
        """Whether some roll index holds the contract into the day, and not after it."""
        for roll in (roll for rulebook in self._markets[market] for roll in self._rolls(rulebook, market)):
            row = int(np.searchsorted(roll.days, day))
            before, after = ({c for leg in roll.legs for c in leg.contract[k : k + 1]} for k in (row - 1, row))
            if month in before - after:
                return True
        return False

    def _closure(self, decision: Decision) -> str:
        calendars = [book.known_markets[decision.id].calendar for book in self._markets.get(decision.id, ())]
        return self._unless_open(
            decision, ([name] for name in calendars or ["WEEKDAYS"]), "which is closed then anyway"
        )

    def _suspension(self, decision: Decision) -> str:
        calendars = (book.calendars for book in self._rulebooks if decision.id in book.nodes)
        return self._unless_open(decision, calendars, "which has no Calculation Day then")

    def _unless_open(self, decision: Decision, calendars: Iterable[Sequence[str]], fault: str) -> str:
        if any(self._data.calendars.joint(names).is_open(decision.days).any() for names in calendars):
            return ""
        priced = decision.id in self._data.prices and np.isin(decision.days, self._data.prices[decision.id].dates).any()
        return "" if priced else f"{fault}. Correct the date."

    def _currencies(self, name: str) -> set[str]:
        """Return an id's currencies: those in the data, or else those that the rulebooks state.

        A proxy has the currency of its fund.
        """
        stated = {component.currency for _, component in self._components_reading(name)}
        return self._data.currencies.get(name) or stated

    def _replacement(self, decision: Decision) -> str:
        """Say why a `replace` decision cannot work, such as missing data or another currency, or return "".

        The replacement of a futures market is checked by the series cache, for each rulebook.
        """
        if lacking := self._data.failed_replacements.get(decision):
            return lacking
        old, new = (self._currencies(name) for name in (self._serves_for[decision.replacement], decision.replacement))
        if old and new and not old & new:
            return f"which is in {min(old)}, and {decision.replacement} is in {min(new)}. Choose one in {min(old)}."
        return ""

    def _split(self, decision: Decision) -> str:
        read = (splits_of(self._data, decision.id, field) for field in ("nav", "close"))
        if all(decision.date in splits.stepping.dates for splits in read):
            return ""
        return "whose values show no such step on that day. Correct the date or the ratio, or remove the decision."
