"""The Momentum formulas on cases worked by hand: two legs, the transition and the leverage reset among them."""

import math
from datetime import date

import numpy as np
import pytest

from index_pipeline.kinds.banded_control import BandedControl, banded_control
from index_pipeline.kinds.momentum_ranking import MomentumRanking, momentum_ranking, positioning, select
from tests.helpers import universe

UP = [100, 101, 103, 104, 107, 108]
DOWN = [100, 99, 97, 96, 93, 92]


def position(long, short=None, **more):
    """The allocation caps bind, so that the weights are +50% and -20%."""
    limits = {"volatility_floor": 0.001, "min_allocation": -0.2, "max_allocation": 0.5, "holding_fee": 0.0}
    return {"long": long, "short": short or long, "group": "G"} | limits | more


def ranking(*positions, **more):
    fixed = {"kind": "momentum_ranking", "shorts": 1, "fast": 2, "slow": 4, "covariance_window": 2, "warm_up": 4}
    fixed |= {"annualisation": 240, "target": 0.9, "reset_leverage": 4, "start": date(2021, 1, 1), "base_level": 1000}
    return MomentumRanking(**fixed | {"group_caps": {"G": 9}, "positions": list(positions)} | more)


def base(spec, values, month_end=(5,), use_old=False, **more):
    world = universe(values, month_end=month_end, **more)
    return world, momentum_ranking(spec, world, "EUR", 2, use_old)


def test_equal_ratios_are_long_only_if_positive():
    signs, _ = positioning(np.array([[0.3, 0.1, 0.1], [-0.1, -0.1, -0.3], [0.3, -0.2, 0.1]]), 1)
    assert signs.tolist() == [[1, 1, 1], [-1, -1, -1], [1, -1, 1]]


def test_target_weights_floor_and_class_cap():
    levels = np.exp(np.array([[0, 0], [0.01, -0.001], [0.04, -0.001]]))
    wide = {"min_allocation": -9, "max_allocation": 9, "volatility_floor": 0.04}
    spec = ranking(position("A", **wide), position("B", **wide), target=0.05)
    chosen = select(spec, levels, 0, np.array([2]))
    # Returns 1%, 3% and -0.1%, 0%: variances 240 * 0.0002 and 240 * 0.0000005, perfectly correlated.
    a, b = math.sqrt(0.048), math.sqrt(0.00012)
    factor = 1 - b / 0.04
    assert chosen.weight[0] == pytest.approx([0.05 / a / factor, -0.05 / 0.04 / factor])
    assert chosen.limit[0].tolist() == ["", "volatility floor"]
    capped = select(ranking(*spec.positions, target=0.05, group_caps={"G": 0.1}), levels, 0, np.array([2])).weight[0]
    assert capped == pytest.approx(0.1 * chosen.weight[0] / np.abs(chosen.weight[0]).sum())


def test_profit_holding_fee_and_a_change_of_side_that_pays_for_both_legs_a_day_later():
    values = {
        "A": [*UP, 110, 200, 210, 220, 220, 220],
        "LONG": [*DOWN, 90, 300, 400, 500, 500, 500],
        "SHORT": [50, 50, 50, 50, 50, 40, 44, 44, 44, 45, 45, 45],
    }
    spec = ranking(position("A"), position("LONG", "SHORT", holding_fee=0.0365))
    _, index = base(spec, values, month_end=(5, 9), cost=0.001)
    a, short = 500 / 108, -200 / 40
    assert index.units[5].tolist() == pytest.approx([a, 0, short])
    assert index.level[6] == pytest.approx(1000 + a * 2 + short * 4 - 5 * 40 * 0.0001)
    # On day 9 the sides swap, sized on day 7.
    new_a, long = -0.2 * index.level[7] / 200, 0.5 * index.level[7] / 300
    assert index.units[9].tolist() == pytest.approx([new_a, long, 0])
    assert index.cost[9] == 0
    assert index.cost[10] == pytest.approx(0.001 * ((a - new_a) * 220 + long * 500 + 5 * 45))


def test_the_transition_keeps_the_value_of_each_position():
    values = {
        "NEW": [10, 10.1, 10.3, 10.4, 10.7, 11, 20, 22],
        "B": [*DOWN, 92, 92],
        "OLD": [*UP, 135, 1],
    }
    spec = ranking(position("NEW", old_long="OLD", old_short="OLD"), position("B"), transition=date(2021, 3, 10))
    _, index = base(spec, values, use_old=True, cost=0.001)
    # 500 points in OLD grow to 625, move to NEW at 20, and earn its 10%.
    assert index.level[5:] == pytest.approx([1000, 1125, 1187.5])
    assert not index.cost.any()
    assert base(spec, values, use_old=False)[1].level[6] == pytest.approx(1000 + 500 * 9 / 11)


def test_leverage_of_400_percent_resets_two_trading_days_later():
    values = {"A": [*UP, *[108] * 6], "B": [*DOWN, *[92 * 5] * 6]}
    _, index = base(ranking(position("A"), position("B")), values, closed=[7])
    # The short loses 800: gross 1500 on a level of 200. Day 7 is no Trading Day.
    assert index.level[6] == pytest.approx(200)
    assert index.facts["leverage before rebalancing"][6] == pytest.approx(7.5)
    assert np.flatnonzero(index.rebalanced).tolist() == [5, 9]
    assert index.units[9].tolist() == pytest.approx([100 / 108, -40 / 460])


def test_no_reset_is_triggered_on_the_eve_of_a_scheduled_rebalancing():
    values = {"A": [*UP, *[108] * 4], "B": [*DOWN, 92, 92, 460, 460]}
    _, index = base(ranking(position("A"), position("B")), values, month_end=(5, 9))
    assert np.flatnonzero(index.rebalanced).tolist() == [5, 9]


def test_banded_control_fee_band_and_lagged_cost():
    values = {"A": [*UP, 129.6, *[129.6] * 4], "B": [*DOWN, *[92] * 5]}
    world, child = base(ranking(position("A"), position("B")), values, cost=0.001)
    spec = BandedControl(
        kind="banded_control",
        child="C",
        target=0.05,
        cap=1,
        window=20,
        annualisation=240,
        rebalance_threshold=0.05,
        fee=0.0365,
    )
    index = banded_control(spec, world, child, 2)
    assert index.exposure[5:8].tolist() == [1, 1, 1]
    assert index.level[6] == pytest.approx(1000 * 0.9999 + 100)
    exposure = 0.05 / math.sqrt(12 * (19 * 0.05**2 / 240 + math.log(1.1) ** 2))
    z = exposure * 1099.9 / 1100
    assert index.exposure[8] == pytest.approx(exposure)
    assert index.cost[8:].tolist() == pytest.approx([0, (1 - z) * 0.001 * (600 + 200), 0])
    # The estimate moves a little on day 9, and stays inside the band.
    assert index.volatility[9] != index.volatility[8]
    assert index.exposure[9] == index.exposure[8]
