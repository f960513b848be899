"""The position that a rulebook's own roll rule holds after each trading day."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Day, Days, Floats, Ints, as_days, first_of, latest, month_name, month_of, take
from index_pipeline.common.errors import DataError
from index_pipeline.futures.curve import FuturesCurve
from index_pipeline.futures.roll import Held, RollIndex, roll_index
from index_pipeline.futures.rule import RollRule

_FAR = 10**6


class _Rolls(NamedTuple):
    """A schedule of rolls, in which roll k goes from contract k to contract k + 1.

    Days are given as positions among the days that the roll rule counts.
    """

    contracts: Ints
    first_day: Ints
    length: Ints


def _position_of(counted: Days, dates: Days) -> Ints:
    """Return the position of the first day of `counted` on or after each date.

    A date past the calendar's end gets a position so far ahead that its roll never begins.
    """
    return np.where(dates > counted[-1], _FAR, np.searchsorted(counted, dates))


def _by_expiry(curve: FuturesCurve, rule: RollRule, counted: Days) -> _Rolls:
    held, dates = curve.is_held, getattr(curve, rule.counted_from or "last_trade")
    months, dates = curve.months[held], dates[held]
    # The rule of a contract beyond the calendar's end gives no first notice day, and none is needed.
    if (undated := np.isnat(dates) & (first_of(months) <= curve.days[-1:].max(initial=counted[0]) + 366)).any():
        raise DataError(
            f"futures_contracts: {curve.market.id} {month_name(months[undated][0])} has no first_notice, from which "
            'its roll is counted. Add it, or use counted_from = "anchor".'
        )
    ends = _position_of(counted, np.where(np.isnat(dates), counted[-1] + 1, dates))
    if rule.daily:
        # The first contract's period begins on a day that the data do not give.
        begins = np.append(ends[:1] - 1, ends[:-1])
        return _Rolls(months, begins, np.maximum(ends - begins, 1))
    return _Rolls(months, ends + (rule.day or 0), np.full(len(months), rule.days))


def _by_month(curve: FuturesCurve, rule: RollRule, counted: Days) -> _Rolls:
    """Return the schedule of a roll rule that counts its days within each calendar month.

    Without a `lead` table, each contract is rolled out of in the month before its delivery.
    """
    held, day = curve.market.held_months, rule.day or 1
    ahead = rule.lead_table or [min((own - month - 1) % 12 + 1 for own in held) for month in range(12)]
    first, last = month_of(curve.days[[0, -1]]) if len(curve.days) else (0, 0)
    months = np.arange(first - 1, last + rule.behind + rule.contracts + 2)
    begins, ends = (_position_of(counted, first_of(months + later)) for later in (0, 1))
    # A month that has too few days rolls on its last, or its first.
    first_day = np.minimum(begins + day - 1, ends - 1) if day > 0 else np.maximum(ends + day, begins)
    return _Rolls(months + np.array(ahead)[months % 12], first_day, np.full(len(months), rule.days))


def _multipliers(rule: RollRule, rolls: _Rolls, counted: Days) -> Floats:
    """Return each contract's multiplier: the one in force when the roll into it begins, or else the first."""
    periods = sorted(rule.multipliers, key=lambda period: period.since)
    bought = counted[np.clip(np.append(0, rolls.first_day), 0, len(counted) - 1)]
    rows = latest(as_days([period.since for period in periods]), bought)
    return np.array([period.value for period in periods] or [1.0])[np.maximum(rows, 0)]


def _along_the_curve(curve: FuturesCurve, rule: RollRule, counted: Days, decided: Mapping[int, Day]) -> list[Held]:
    rolls = (_by_month if rule.counted_from == "month_start" else _by_expiry)(curve, rule, counted)
    if not len(rolls.contracts):
        return [Held(np.zeros(len(curve.days), np.int64), np.ones(len(curve.days)))]
    today, begins = latest(counted, curve.days), rolls.first_day[1:]
    overlaps = (begins < (rolls.first_day + rolls.length)[:-1]) & np.isin(begins, today[1:]) & (rule.days > 1)
    if overlaps.any():
        raise DataError(
            f"A roll of {curve.market.id} would begin on {counted[begins[overlaps][0]]}, before the one before it has "
            "ended. Give the roll rule fewer `days`."
        )
    for month, day in decided.items():
        for k in np.flatnonzero(rolls.contracts[rule.behind :] == month)[-1:]:
            rolls.first_day[k], rolls.length[k] = np.searchsorted(counted, day), 1
    last_day = np.maximum.accumulate(rolls.first_day + rolls.length - 1)
    front = np.searchsorted(last_day, today, "right")
    known = np.minimum(front, len(last_day) - 1)
    done = np.clip((today - rolls.first_day[known] + 1) / rolls.length[known], 0, 1) * (front == known)
    shares = [1 - done, *[np.ones(len(today))] * (rule.contracts - 1), done]
    months, multipliers = np.append(rolls.contracts, 0), _multipliers(rule, rolls, counted)
    legs = []
    for number, share in enumerate(shares):
        at = np.minimum(front + rule.behind + number, len(months) - 1)
        # Nothing is held until a daily roll's first whole period.
        held = months[at] * ((front > 0) | (not rule.daily))
        legs.append(Held(held, share * multipliers[np.minimum(front + number, len(months) - 1)]))
    # A roll on one day never leaves anything in the last leg.
    return legs if rule.daily or rule.days > 1 else legs[:-1]


def _segment(curve: FuturesCurve, nearest: int, farthest: int) -> list[Held]:
    wanted = month_of(curve.days)[:, None] + np.arange(nearest, farthest + 1)
    months = np.sort(np.where(np.isin(wanted % 12, curve.market.held_months), wanted, _FAR), axis=1)
    if (empty := months[:, 0] == _FAR).any():
        raise DataError(
            f"On {curve.days[empty][0]} no month of {curve.market.id} that is held delivers {nearest} to {farthest} "
            "months later. Widen `months_ahead`."
        )
    return [Held(month, (month < _FAR) * 1.0) for month in months.T]


def _by_value(curve: FuturesCurve, leg: Held, counted: Days) -> Held:
    """Return a leg with its share of the position's value converted into a number of contracts.

    The conversion uses the price of the last day that the roll rule counts, because no other day trades.
    """
    today = np.arange(len(curve.days))
    price = take(curve.settle, curve.latest_settlement(curve.contracts(leg.month), today))
    sized = np.maximum.accumulate(
        np.where(np.isin(curve.days, counted) | (np.diff(leg.month, prepend=0) != 0), today, 0)
    )
    # A contract that has no such price is a fault, which the roll index reports.
    return Held(leg.month, leg.share / np.where(price > 0, price, 1.0)[sized])


def ruled_roll_index(curve: FuturesCurve, rule: RollRule, open_days: Days, decided: Mapping[int, Day]) -> RollIndex:
    """Return the roll index that follows a rulebook's own roll rule.

    `open_days` are the days on which the rule's calendars are open. `decided` has the roll days that a committee has
    set, by contract.
    """
    counted = np.union1d(open_days, as_days(rule.unscheduled_closures))
    legs = _segment(curve, *rule.months_ahead) if rule.months_ahead else _along_the_curve(curve, rule, counted, decided)
    if rule.shares_of == "value":
        legs = [_by_value(curve, leg, counted) for leg in legs]
    # A table of lead contracts may name one contract for both sides of a roll.
    for first, second in combinations(legs, 2):
        same = first.month == second.month
        first.share[same] += second.share[same]
        second.share[same] = 0
    total = sum(leg.share for leg in legs)
    return roll_index(curve, [Held(leg.month * (leg.share > 0), leg.share / total) for leg in legs], by_own_rule=True)
