from datetime import date

import numpy as np
import pytest

from index_pipeline.common.arrays import month_of
from index_pipeline.common.errors import DataError
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.expiry import contract_dates, contract_table
from index_pipeline.marketdata.markets import builtin_markets
from tests.helpers import day, days, market_data, weekdays


def closed(calendar, year):
    return " ".join(when[5:] for when in weekdays(f"{year}-01-01", f"{year}-12-31") if not calendar.is_open(when))


@pytest.mark.parametrize(
    ("name", "year", "holidays"),
    [
        ("MUNICH", 2017, "01-06 02-28 04-14 04-17 05-01 05-25 06-05 06-15 08-15 10-03 11-01 12-25 12-26"),
        ("MUNICH", 2024, "01-01 02-13 03-29 04-01 05-01 05-09 05-20 05-30 08-15 10-03 11-01 12-24 12-25 12-26 12-31"),
        ("CME", 2012, "01-02 01-16 02-20 04-06 05-28 07-04 09-03 11-22 12-25"),
        ("NY_BANKS", 2021, "01-01 01-18 02-15 05-31 07-05 09-06 10-11 11-11 11-25"),
        ("ICE_ENERGY", 2022, "04-15 12-26"),
        ("LONDON", 2022, "01-03 04-15 04-18 05-02 06-02 06-03 08-29 09-19 12-26 12-27"),
    ],
)
def test_every_day_of_a_year(name, year, holidays):
    assert closed(Calendars()[name], year) == holidays


@pytest.mark.parametrize(
    "name", ["CME", "ICE_ENERGY", "LONDON", "EUREX", "EURONEXT", "HKFE", "OSE", "MX", "NYSE", "XETRA", "NY_BANKS"]
)
def test_coverage_runs_from_1995_to_five_years_ahead(name):
    calendar = Calendars()[name]
    assert calendar.first == day("1995-01-01")
    assert calendar.last >= day(f"{date.today().year + 5}-12-31")
    with pytest.raises(DataError, match=f"calendar {name} covers"):
        calendar.require(day("1994-12-30"), "A price")


@pytest.mark.parametrize(
    ("market", "friday", "given", "is_open"),
    [
        ("TY", "2021-04-02", [], True),
        ("EC", "2023-04-07", [], True),
        ("ES", "2021-04-02", [], False),
        ("PT", "2024-11-11", [], True),
        ("PT", "2024-09-30", [("MX", "2024-09-30")], False),
        ("PT", "2024-10-14", [], False),
        ("CN", "2024-11-11", [], False),
        ("TY", "2022-04-15", [], False),
        ("TY", "2021-04-02", [("CME", "2021-04-02")], False),
    ],
)
def test_some_futures_settle_on_holidays_of_their_calendar(market, friday, given, is_open):
    calendars = market_data(holidays=given).calendars
    assert calendars.of_market(builtin_markets()[market], days(friday)).is_open(friday) == is_open


def test_the_rule_gives_a_first_notice_day_that_a_row_leaves_out():
    data = market_data(futures_contracts=[("TY", "2025-12", "2025-12-18")])
    _, last, notice, _ = contract_table(builtin_markets()["TY"], data, month_of(["2025-12"]))
    assert (str(last[0]), str(notice[0])) == ("2025-12-18", "2025-11-28")


@pytest.mark.parametrize(
    ("market", "month", "last", "notice"),
    [
        ("CL", "2020-05", "2020-04-21", "2020-04-23"),
        ("CO", "2016-02", "2016-01-14", "2016-01-14"),
        ("CO", "2016-03", "2016-01-29", "2016-01-29"),
        ("CO", "2022-02", "2021-12-30", "2021-12-30"),
        ("QS", "2021-03", "2021-03-11", "2021-03-11"),
        ("HO", "2021-06", "2021-05-28", "2021-06-02"),
        ("NG", "2021-06", "2021-05-26", "2021-05-27"),
        ("GC", "2021-06", "2021-06-28", "2021-05-28"),
        ("TY", "2021-06", "2021-06-21", "2021-05-28"),
        ("G", "2021-06", "2021-06-28", "2021-05-27"),
        ("CN", "2023-03", "2023-03-22", "2023-02-27"),
        ("CN", "2024-06", "2024-06-19", "2024-05-31"),
        ("CN", "2024-12", "2024-12-18", "2024-11-29"),
        ("RX", "2021-06", "2021-06-08", "NaT"),
        ("JB", "2021-06", "2021-06-14", "NaT"),
        ("ES", "2008-03", "2008-03-20", "NaT"),
        ("PT", "2021-06", "2021-06-17", "NaT"),
        ("TP", "2021-06", "2021-06-10", "NaT"),
        ("HI", "2021-06", "2021-06-29", "NaT"),
        ("EC", "2021-06", "2021-06-14", "NaT"),
        ("CD", "2021-06", "2021-06-15", "NaT"),
    ],
)
def test_expiry_rules(market, month, last, notice):
    found = contract_dates(builtin_markets()[market], month_of([month]), Calendars())
    assert [str(dates[0]) for dates in found] == [last, notice]


def test_every_market_has_a_rule_whose_dates_rise():
    assert len(builtin_markets()) == 43
    for market in builtin_markets().values():
        last, _ = contract_dates(market, np.arange(month_of("1995-03"), month_of("2040-01")), Calendars())
        assert (np.diff(last).astype(int) > 10).all(), market.id
