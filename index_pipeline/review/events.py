"""Doubts that no large move shows: about a roll, a dividend, a small split, a late carry input."""

from collections.abc import Iterator, Sequence

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import LONG_AGO, ONE_DAY, as_days, first_true, lagged, latest, month_name, take
from index_pipeline.common.errors import listed
from index_pipeline.marketdata.splits import splits_of
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.moves import deviation
from index_pipeline.review.watched import Rolled, carry_input, given, signal_days
from index_pipeline.rulebooks.needs import carry_markets
from index_pipeline.signals.carry import carry_inputs

_REPEATED_WITHIN = 5 * ONE_DAY
# Against the median yield of the last eight dividends.
_TOO_SMALL, _TOO_LARGE, _EARLIER = 1 / 30, 5.0, 8
# A series is daily if it has this many values in the four weeks before a day.
_DAILY_VALUES = 16


def unpriced_rolls(aligned: AlignedInputs, rolls: Sequence[Rolled]) -> Iterator[Doubt]:
    for found in rolls:
        leg = found.leg
        old = lagged(leg.contract, fill=0)
        trades = (old != leg.contract) | (np.abs(np.diff(leg.share, prepend=leg.share[:1])) > 1e-12)
        for row in np.flatnonzero((found.day >= 0) & trades & (leg.age > 0)):
            name, day = found.ids[row], found.days[row]
            prices = aligned.data.prices[name]
            sides = {
                month: price
                for month, price in ((old[row], leg.exit_price[row]), (leg.contract[row], leg.price[row]))
                if month
            }
            values = tuple(
                Value(name, month_name(month), "", day, float(price))
                for month, price in sides.items()
                if month not in prices.months[prices.dates == day]
            )
            if values and name == found.ids[row - 1]:
                between = " from {} into {}".format(*map(month_name, sides)) if len(sides) > 1 else ""
                reason = (
                    f"{name} rolls{between} on {day}, and this contract has no price of that day. Its older price, "
                    f"{values[0].value:.10g}, would be used."
                )
                yield Doubt(int(found.day[row]), values[0].name, reason, values, is_missing=True)


def skipped_contracts(aligned: AlignedInputs, rolls: Sequence[Rolled]) -> Iterator[Doubt]:
    """Yield a doubt for each roll that passes over a contract month, because the data lack that contract."""
    for found in rolls:
        leg, market = found.leg, found.market
        old = lagged(leg.contract, fill=0)
        delivered = set(np.unique(aligned.data.prices[market.id].months).tolist())
        for row in np.flatnonzero((found.day >= 0) & (old > 0) & (leg.contract > old + 1) & (found.ids == market.id)):
            between = range(old[row] + 1, leg.contract[row])
            if skipped := [month for month in between if month % 12 in found.months and month not in delivered]:
                value = Value(market.id, month_name(leg.contract[row]), "", found.days[row], float(leg.price[row]))
                missing = f"{market.id} {listed(map(month_name, skipped))}"
                reason = f"The roll out of {month_name(old[row])} skips {missing}, of which the data have no price."
                cure = f"Add the prices of {missing}, and run again."
                yield Doubt(int(found.day[row]), value.name, reason, (value,), cure=cure)


def unclear_splits(aligned: AlignedInputs) -> Iterator[Doubt]:
    """Yield a doubt for each split that is too small for the values to show whether they are adjusted for it."""
    for instrument, quote in aligned.quotes.items():
        if quote.futures or "price" not in quote.feeds:
            continue
        feed = quote.feeds["price"]
        name, _, field = feed.name.rpartition(" ")
        splits = splits_of(aligned.data, name, field)
        for day, units in zip(splits.unclear.dates, splits.unclear.values.tolist(), strict=True):
            read = first_true((feed.dated >= day)[: len(aligned.universe.days)])
            if read < len(aligned.universe.days) and feed.used[read]:
                steps = day in splits.stepping.dates
                reason = (
                    f"A split of {units:g} is too small to tell from a daily move. The values are taken "
                    f"{'to step by it' if steps else 'to be adjusted for it already'}."
                )
                cure = "If they are adjusted for it, remove the split's row." if steps else ""
                value = Value(name, "", "split", day, units)
                yield Doubt(read, value.name, reason, (value,), False, instrument, None if steps else units, cure=cure)


def odd_dividends(aligned: AlignedInputs) -> Iterator[Doubt]:
    days = aligned.universe.days
    for name, quote in aligned.quotes.items():
        if quote.fund is None or not len(paid := quote.fund.dividends):
            continue
        nav, feed = quote.fund.navs, quote.feeds["price"]
        moves = np.diff(np.log(quote.fund.total_return.values), prepend=np.nan)
        rows, usual = np.searchsorted(nav.dates, paid.dates), deviation(moves)
        yields = paid.values / take(nav.values, rows - 1)
        for k, row in enumerate(rows):
            if not 0 < row < len(nav):
                continue
            read = np.flatnonzero(feed.dated[: len(days)] >= nav.dates[row])
            if not len(read) or not feed.used[read[0]] or not paid.values[k]:
                continue
            earlier = yields[:k][yields[:k] > 0][-_EARLIER:]
            typical = float(np.median(earlier)) if len(earlier) else np.nan
            # A special dividend is large too, but the NAV falls by it.
            unmatched = moves[row] > max(yields[k] / 2, 4 * usual[row])
            reason = f"{paid.values[k]:.10g} is {yields[k]:.3%} of the NAV, and earlier ones were about {typical:.3%}."
            if k and paid.values[k] == paid.values[k - 1] and paid.dates[k] - paid.dates[k - 1] <= _REPEATED_WITHIN:
                reason = f"{paid.values[k]:.10g} repeats the dividend of {paid.dates[k - 1]}."
            elif not (yields[k] < _TOO_SMALL * typical or (yields[k] > _TOO_LARGE * typical and unmatched)):
                continue
            value = Value(name, "", "dividend", paid.dates[k], float(paid.values[k]))
            yield Doubt(int(read[0]), value.name, reason, (value,), instrument=name)


def late_carry_inputs(aligned: AlignedInputs) -> Iterator[Doubt]:
    """Yield a doubt for each daily carry input that is late for a rebalancing.

    An input is late if it has no value from the eve of the signal day up to the Rebalancing Day.
    """
    data, (days, seen) = aligned.data, signal_days(aligned)
    for market in (market for name, market in carry_markets(aligned.rulebook).items() if name in data.prices):
        open_days = data.calendars.joint([market.calendar, *aligned.rulebook.calendars]).days
        due = take(open_days, latest(open_days, seen, strictly=True), LONG_AGO)
        for name, field in carry_inputs(market):
            series = carry_input(data, name, field)
            last = latest(series.dates, aligned.universe.days[days])
            dates = take(series.dates, last, LONG_AGO)
            is_daily = last >= latest(series.dates, as_days(dates - 28)) + _DAILY_VALUES
            # With an older one the market sits out, and the level's source says so.
            serves = dates >= seen - aligned.rulebook.settings.max_carry_age
            for k in np.flatnonzero(is_daily & serves & (dates < due)):
                dated = dates[k]
                values = tuple(value._replace(date=due[k]) for value in given(data, name, field, dated))
                reason = f"It is a daily series, and has no value of {due[k]}. The carry would be that of {dated}."
                yield Doubt(int(days[k]), values[0].name, reason, values, is_missing=True)
