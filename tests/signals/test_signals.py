import math
import statistics
from types import SimpleNamespace

import numpy as np
import pytest

from index_pipeline.common.arrays import log_returns
from index_pipeline.futures.cmfi import Cmfi
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.signals.carry import bond_carry, commodity_carry, observed_carry, standardised_carry
from index_pipeline.signals.momentum import momentum, moving_average, risk_adjusted_momentum
from index_pipeline.signals.volatility import business_day_volatility, ewma_volatility
from tests.helpers import days, market_data

LEVELS = np.array([100.0, 110, 99, 121])
INDEX = SimpleNamespace(
    days=days("2021-02-26", "2021-03-01", "2021-04-15", "2021-05-31"), level=LEVELS, returns=log_returns(LEVELS)
)
RISK = statistics.stdev([math.log(1.1), math.log(0.9), math.log(121 / 99)]) * math.sqrt(252)
LAST = np.array([3])


def carry(market, rows, on, max_age=62):
    series = observed_carry(builtin_markets()[market], market_data(observations=rows), "slope_over_duration")
    return series.before(days(on), max_age)[0]


def test_momentum_looks_back_in_calendar_months():
    # 31 May less three months is Sunday 28 February, so b is Friday the 26th.
    assert momentum(INDEX, LAST, 3)[0] == pytest.approx(0.21)
    assert risk_adjusted_momentum(INDEX, LAST, 3)[0] == pytest.approx(0.21 / RISK)
    assert np.isnan(momentum(INDEX, np.array([3, -1]), 6)).all()


def test_standardised_carry_needs_the_whole_window():
    assert standardised_carry(np.array([0.02]), INDEX, LAST, 3)[0] == pytest.approx(0.02 / RISK)
    assert np.isnan(standardised_carry(np.array([0.02]), INDEX, LAST, 4)[0])


def test_a_falling_curve_has_positive_carry():
    cmfi = Cmfi(days("2021-03-01"), np.array([66.0]), None, np.array([60.0]), None)
    assert commodity_carry(cmfi).carry[0] == pytest.approx(0.1)


def test_equity_carry_uses_inputs_strictly_before_the_day_and_no_older_than_the_limit():
    rows = [
        ("2021-01-01", "ES", "dividend_yield", 2.0),
        ("2021-02-01", "USD", "rate_1y", 0.5),
        ("2021-03-04", "USD", "rate_1y", 9),
    ]
    assert carry("ES", rows, "2021-03-04") == pytest.approx(0.015)
    assert np.isnan(carry("ES", rows, "2021-03-05"))
    assert carry("ES", rows, "2021-03-05", max_age=63) == pytest.approx(-0.07)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("slope_over_duration", 0.03 / 7.7217349 + 0.01 / 5),
        ("both_over_duration", 0.04 / 7.7217349),
        ("roll_down_times_duration", 0.03 + 0.002 * 7.7217349),
    ],
)
def test_bond_carry(formula, expected):
    assert bond_carry(*np.array([[0.02], [0.04], [0.05]]), formula)[0] == pytest.approx(expected)


def test_duration_is_ten_at_a_yield_of_zero():
    assert bond_carry(*np.array([[-0.01], [0.0], [0.0]]), "slope_over_duration")[0] == pytest.approx(0.001)


def test_fx_carry_in_dollars_from_points_of_the_same_date():
    rows = [
        ("2021-03-01", "USDJPY", "spot", 100),
        ("2021-03-01", "USDJPY", "points_3m", -50),
        ("2021-03-02", "USDJPY", "spot", 120),
    ]
    assert carry("JY", rows, "2021-03-03") == pytest.approx(99.5 / 100 - 1)


def test_vol90_steps_over_days_that_are_no_business_days():
    levels = np.array([[100.0, 110, 500, 99, 121], [5, 5, 5, 5, 5]])
    found = business_day_volatility(levels, np.array([True, True, False, True, True]), np.array([3, 4]), 3)
    assert found[0, 1] == pytest.approx(RISK / math.sqrt(252))
    assert np.isnan(found[0, 0])
    assert np.isnan(found[1]).all()


def test_ewma_weighs_the_latest_return_most():
    found = ewma_volatility(np.array([0.5, 0.02, 0.01]), 2, 0.98, 252.0)
    assert found[2] == pytest.approx(math.sqrt(252 * (0.0001 + 0.98 * 0.0004) / 1.98))
    assert np.isnan(found[0])


def test_moving_average_starts_at_zero():
    assert moving_average(np.array([[9.0], [9], [10], [20]]), 1, 3)[1:, 0].tolist() == [0, 5, 12.5]
