"""Last trade and first notice days by each exchange's rule."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from index_pipeline.common.arrays import NO_DAY, Days, Ints, as_day, as_days, first_of, month_of
from index_pipeline.marketdata.calendars import Calendar, Calendars
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market

Dates = tuple[Days, Days | None]


def _day(months: Ints, day: int) -> Days:
    return first_of(months) + (day - 1)


def _weekday(months: Ints, nth: int, name: str) -> Days:
    return as_days(np.busday_offset(first_of(months), nth - 1, roll="forward", weekmask=name))


def _from_month_end(months: Ints, back: int, calendar: Calendar) -> Days:
    """Return the day that is `back` open days before each month's last open day."""
    return calendar.shift(_day(months + 1, 0), -back, "backward")


def _nymex(calendar: Calendar) -> Calendar:
    """Return the calendar on which crude oil and natural gas expiries are counted.

    It leaves out the day after Thanksgiving until 2012, and three days at year ends.
    """
    novembers = month_of([f"{year}-11" for year in range(1995, 2013)])
    year_ends = as_days(["2004-12-31", "2007-12-24", "2010-12-31"])
    return calendar.without(np.concatenate([_weekday(novembers, 4, "Thu") + 1, year_ends]))


def _wti(months: Ints, calendar: Calendar) -> Dates:
    calendar = _nymex(calendar)
    last = calendar.shift(_day(months - 1, 25), -3, "backward")
    return last, calendar.shift(last, 2, "forward")


def _brent(months: Ints, calendar: Calendar) -> Dates:
    mid_month = calendar.shift(first_of(months) - 15, -1, "backward")
    # Trading never ends on the last business day of a year.
    month_end = np.where(
        months % 12 == 1, _from_month_end(months - 2, 1, calendar), _from_month_end(months - 2, 0, calendar)
    )
    last = np.where(months >= month_of("2016-03"), month_end, mid_month)
    return last, last


def _gasoil(months: Ints, calendar: Calendar) -> Dates:
    last = calendar.shift(_day(months, 14), -2, "forward")
    return last, last


def _refined(months: Ints, calendar: Calendar) -> Dates:
    last = _from_month_end(months - 1, 0, calendar.without(as_days(["2004-12-31"])))  # NYMEX was shut
    return last, calendar.shift(last, 2, "forward")


def _gas(months: Ints, calendar: Calendar) -> Dates:
    calendar = _nymex(calendar)
    last = _from_month_end(months - 1, 2, calendar)
    return last, calendar.shift(last, 1, "forward")


def _delivery(last_back: int, notice_back: int) -> Callable[[Ints, Calendar], Dates]:
    """Return an expiry rule for futures that trade into their delivery month, such as metals and Treasuries.

    The last trade day is `last_back` open days before the delivery month's last open day. The first notice day is
    `notice_back` open days before the last open day of the month before.
    """
    return lambda months, calendar: (
        _from_month_end(months, last_back, calendar),
        _from_month_end(months - 1, notice_back, calendar),
    )


def _canada_bond(months: Ints, calendar: Calendar) -> Dates:
    """Return the last trade and first notice days of Canadian government bond futures.

    From the June 2024 contract, first notice is a day later, because settlement now takes one day. See the Montreal
    Exchange's notices A24-006 and A24-011.
    """
    earlier, later = (_from_month_end(months - 1, back, calendar) for back in (1, 0))
    return _from_month_end(months, 7, calendar), np.where(months >= month_of("2024-06"), later, earlier)


def _before_weekday(nth: int, name: Literal["Wed", "Fri"], back: int) -> Callable[[Ints, Calendar], Dates]:
    roll: Literal["forward", "backward"] = "backward" if name == "Fri" else "forward"
    return lambda months, calendar: (calendar.shift(_weekday(months, nth, name), -back, roll), None)


def _jgb(months: Ints, calendar: Calendar) -> Dates:
    delivery = _day(months, 20)
    early, late = (calendar.shift(delivery, -back, "forward") for back in (7, 5))
    return np.where(months >= month_of("2015-12"), late, early), None


RULES: dict[str, Callable[[Ints, Calendar], Dates]] = {
    "wti": _wti,
    "brent": _brent,
    "gasoil": _gasoil,
    "refined": _refined,
    "gas": _gas,
    "metal": _delivery(2, 0),
    "treasury": _delivery(7, 0),
    "gilt": _delivery(2, 1),
    "canada_bond": _canada_bond,
    "eurex_bond": lambda months, calendar: (calendar.shift(_day(months, 10), -2, "forward"), None),
    "jgb": _jgb,
    "third_friday": _before_weekday(3, "Fri", 0),
    "tsx": _before_weekday(3, "Fri", 1),
    "topix": _before_weekday(2, "Fri", 1),
    "hong_kong": lambda months, calendar: (_from_month_end(months, 1, calendar), None),
    "currency": _before_weekday(3, "Wed", 2),
    "canadian_dollar": _before_weekday(3, "Wed", 1),
}

# ICE settles on English bank holidays, but does not count them towards an expiry.
_COUNTED_ON = {"brent": "LONDON", "gasoil": "LONDON"}

# Last trade days that no rule gives.
_EXCEPTIONS = {"PL": {"2005-04": "2005-04-26"}}


def contract_dates(market: Market, months: Ints, calendars: Calendars) -> tuple[Days, Days]:
    """Return the last trade and first notice days of each delivery month, by the exchange's rule.

    A date is NaT if the market has no rule for it.
    """
    none = np.full(len(months), NO_DAY)
    if market.expiry is None or not len(months):
        return none, none.copy()
    calendar = calendars[_COUNTED_ON.get(market.expiry, market.calendar)]
    calendar.require(first_of(months).max(), f"The expiry rule of {market.id}")
    last, notice = RULES[market.expiry](months, calendar)
    for month, day in _EXCEPTIONS.get(market.id, {}).items():
        last = np.where(months == month_of(month), as_day(day), last)
    return last, none if notice is None else notice


def contract_table(market: Market, data: MarketData, priced: Ints) -> tuple[Ints, Days, Days, Days]:
    """Return the delivery months of a market's contracts, and their last trade, first notice and roll dates.

    The contracts are the `priced` months and those in the table futures_contracts. Where that table gives no last trade
    or first notice day, the exchange's rule does.
    """
    given = data.contracts.get(market.id)
    months = priced if given is None else np.union1d(priced, given.months)
    last, notice, roll = (np.full(len(months), NO_DAY) for _ in range(3))
    if given is not None:
        at = np.searchsorted(months, given.months)
        last[at], notice[at], roll[at] = given.last_trade, given.first_notice, given.roll_date
    gaps = np.isnat(last)
    if market.expiry and (calendar := _COUNTED_ON.get(market.expiry, market.calendar)) in data.calendars:
        # A contract that has its last trade day needs no calendar, and may lie beyond the end of it.
        gaps |= np.isnat(notice) & (first_of(months + 1) <= data.calendars[calendar].last)
    for dates, by_rule in zip((last, notice), contract_dates(market, months[gaps], data.calendars), strict=True):
        dates[gaps] = np.where(np.isnat(dates[gaps]), by_rule, dates[gaps])
    return months, last, notice, roll
