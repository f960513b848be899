"""Doubts that no large move shows: a roll without a price, an odd dividend, a late carry input."""

from collections.abc import Iterator, Sequence

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.alignment.quotes import navs, total_return
from index_pipeline.common.arrays import LONG_AGO, ONE_DAY, as_days, lagged, latest, month_name, take
from index_pipeline.marketdata.corporate_actions import dividends
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.moves import deviation
from index_pipeline.review.watched import Rolled, carry_input, given, signal_days
from index_pipeline.rulebooks.components import Etf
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


def odd_dividends(aligned: AlignedInputs) -> Iterator[Doubt]:
    data, days = aligned.data, aligned.universe.days
    for name, quote in aligned.quotes.items():
        spec = aligned.rulebook.components.get(name)
        if not isinstance(spec, Etf) or not len(paid := dividends(data, name, spec.currency)):
            continue
        nav, feed = navs(data, name, spec), quote.feeds["price"]
        moves = np.diff(np.log(total_return(aligned.rulebook, data, name, spec).values), prepend=np.nan)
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
    """A daily series that has nothing from the eve of the signal day up to the Rebalancing Day."""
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
