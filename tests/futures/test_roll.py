import numpy as np
import pytest

from index_pipeline.common.arrays import month_name
from index_pipeline.common.errors import DataError
from index_pipeline.futures.cmfi import constant_maturity_prices
from index_pipeline.futures.curve import futures_curve
from index_pipeline.futures.roll import local_roll_index, traded_roll_index
from index_pipeline.marketdata.markets import builtin_markets
from tests.helpers import day, market_data, weekdays

WEEK = weekdays("2021-06-01", "2021-06-09")
JUNE = dict(zip(WEEK, [100, 102, 104, 101, 103, 99], strict=False))
SEPTEMBER = dict(zip(WEEK, [90, 91, 92, 80, 88, 84, 86], strict=True))
CONTRACTS = [("RX", "2021-06", "2021-06-08"), ("RX", "2021-09", "2021-09-08")]


def curve(june=JUNE, september=SEPTEMBER, contracts=CONTRACTS, until="2021-06-09", **more):
    prices = [(d, "RX", "2021-06", p) for d, p in june.items()] + [
        (d, "RX", "2021-09", p) for d, p in september.items()
    ]
    data = market_data(futures_prices=prices, futures_contracts=contracts, **more)
    return futures_curve(builtin_markets()["RX"], data, day(until)), data


def roll_day(index):
    return str(index.days[np.flatnonzero(np.diff(index.contract))[0] + 1])


def test_local_index_rolls_two_trading_days_before_the_anchor():
    index = local_roll_index(curve()[0])
    # June is held into Friday the 4th; September from that settlement, 80.
    assert index.level == pytest.approx([100, 102, 104, 101, 101 * 88 / 80, 101 * 84 / 80, 101 * 86 / 80])
    assert roll_day(index) == "2021-06-04"
    assert index.cost_rate[[2, 3]] == pytest.approx([0.01 / 104, 0.01 / 80])


def test_traded_index_rolls_on_the_price_day_of_the_second_business_day():
    found, data = curve(holidays=[("OSE", "2021-06-07")])
    business = data.calendars.joint(["MUNICH", "EUREX", "OSE"])
    # The 7th is closed in Osaka and the 3rd is Corpus Christi, so b is the 2nd.
    assert roll_day(traded_roll_index(found, business, same_day=True)) == "2021-06-02"
    previous = traded_roll_index(found, business, same_day=False)
    assert previous.level[:2] == pytest.approx([100, 100 * 91 / 90])


def test_first_notice_and_roll_date_move_the_roll():
    notice = [("RX", "2021-06", "2021-06-08", "2021-06-04"), CONTRACTS[1]]
    assert roll_day(local_roll_index(curve(contracts=notice)[0])) == "2021-06-02"
    given = [("RX", "2021-06", "2021-06-08", None, "2021-06-07"), CONTRACTS[1]]
    assert roll_day(local_roll_index(curve(contracts=given)[0])) == "2021-06-07"


def test_contract_dates_come_from_the_rule_when_none_are_given():
    assert roll_day(local_roll_index(curve(contracts=[])[0])) == "2021-06-04"


def test_a_committee_closure_postpones_the_roll():
    closed = [("2021-06-04", "close", "RX", "", "", None, None, "", "outage")]
    index = local_roll_index(curve(decisions=closed)[0])
    assert roll_day(index) == "2021-06-07"
    assert index.level[2:5] == pytest.approx([104, 103, 103 * 84 / 88])


def test_a_missing_price_is_carried_and_a_closed_day_ignored():
    june = {date: price for date, price in JUNE.items() if date != "2021-06-02"} | {"2021-06-05": 500}
    index = local_roll_index(curve(june)[0])
    assert index.level[:4] == pytest.approx([100, 100, 104, 101])
    assert index.age[:3].tolist() == [0, 1, 0]
    assert len(index.ignored_days) == 1


def test_ten_stale_days_pass_and_eleven_stop():
    index = local_roll_index(curve(until="2021-06-30")[0])
    index.require("RX", day("2021-06-23"), 10)
    with pytest.raises(DataError, match="RX 2021-09 has no price after 2021-06-09, and on 2021-06-24"):
        index.require("RX", day("2021-06-24"), 10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"september": {"2021-06-07": 88}}, "RX rolls from 2021-06 into 2021-09 on 2021-06-04"),
        ({"june": JUNE | {"2021-06-03": -1}}, "RX 2021-06 is held on 2021-06-03 and settles at -1"),
        ({"september": {}, "contracts": CONTRACTS[:1]}, "rolls out of 2021-06 on 2021-06-04"),
    ],
)
def test_a_fault_stops_only_those_who_need_its_day(changes, message):
    index = local_roll_index(curve(**changes)[0])
    index.require("RX", day("2021-06-02"), 10)
    with pytest.raises(DataError, match=message):
        index.require("RX", day("2021-06-09"), 10)


def test_a_negative_price_after_the_roll_does_no_harm():
    index = local_roll_index(curve(JUNE | {"2021-06-07": -37.63})[0])
    assert month_name(index.contract[-1]) == "2021-09"
    assert not index.fault


def test_cmfi_interpolates_in_calendar_days_and_is_flat_beyond_the_curve():
    expiries = {"2021-03": "2021-02-19", "2021-04": "2021-03-22", "2021-05": "2021-04-21", "2021-06": "2021-05-20"}
    prices = [("2021-03-01", "CL", month, price) for month, price in zip(expiries, [999, 60, 63, 65], strict=True)]
    data = market_data(
        futures_prices=[*prices, ("2021-03-02", "CL", "2021-04", 61)],
        futures_contracts=[("CL", *row) for row in expiries.items()],
    )
    cmfi = constant_maturity_prices(futures_curve(builtin_markets()["CL"], data, day("2021-03-02")))
    # 1 April is 10 of the 30 days from 22 March to 21 April. The 2nd has one contract, and so no CMFI.
    assert cmfi.days.tolist() == [day("2021-03-01")]
    assert (cmfi.near[0], cmfi.near_flat[0]) == (pytest.approx(61), False)
    assert (cmfi.far[0], cmfi.far_flat[0]) == (65, True)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (
            {"contracts": [("RX", "2021-06", "2021-06-08", None, "2021-06-09"), CONTRACTS[1]]},
            "its roll_date is 2021-06-09",
        ),
        (
            {"decisions": [("2021-06-04", "close", "RX", "", "", None, "2021-06-08", "", "outage")]},
            "the market is closed",
        ),
    ],
)
def test_a_contract_is_never_held_after_its_last_trade_day(given, cause):
    index = local_roll_index(curve(**given)[0])
    index.require("RX", day("2021-06-08"), 10)
    with pytest.raises(DataError, match=f"RX 2021-06 would be held on 2021-06-09.*{cause}"):
        index.require("RX", day("2021-06-09"), 10)
