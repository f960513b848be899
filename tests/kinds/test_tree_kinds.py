import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from index_pipeline.engine.chain import chain
from index_pipeline.engine.members import Members
from index_pipeline.kinds.basket import Basket
from index_pipeline.kinds.book import Book
from index_pipeline.kinds.fee import Fee, running_fee
from index_pipeline.kinds.reset import Reset
from index_pipeline.kinds.risk_control import RiskControl, risk_control
from tests.helpers import universe

NAN = np.nan


def held(world, weights, on, currency="EUR"):
    members = Members.of(world, currency, list(weights))
    return chain(members, np.array(on), np.tile(list(weights.values()), (len(on), 1)).astype(float), 1)


def parent(world, currency="EUR", **children):
    return Members.of(world, currency, list(children), children)


def calculated(node, members, carry=None):
    """With a lag of one day, and each market's carry on the Rebalancing Days."""
    inputs = SimpleNamespace(
        lag=1,
        local_roll_index=lambda *_: (None, None),
        carry=lambda name, _: np.array(carry[name]),
    )
    return node.calculate(members, inputs)


def control(**given):
    return RiskControl(**{"kind": "risk_control", "child": "C", "target": 0.05, "cap": 2, "windows": [2]} | given)


def test_book_sizes_on_yesterday_converts_only_the_profit_and_pays_for_its_trade():
    world = universe({"A": [50, 55, 66, 60]}, cost=0.001, currencies=["USD"], per_euro={"USD": [2, 2.5, 4, 5]})
    index = held(world, {"A": 1}, [1, 3])
    # 100 / (50 / 2) = 4 units. Day 2: 4 * 11 / 4. Day 3: -4 * 6 / 5, and new units of 111 / (66 / 4).
    units = 111 / 16.5
    assert index.level[1:] == pytest.approx([100, 111, 111 - 4.8 - (units - 4) * 60 / 5 * 0.001])
    assert index.units[:, 0] == pytest.approx([0, 4, 4, units])


@pytest.mark.parametrize("side", [1, -1])
@given(seed=st.integers(0, 10**6))
def test_costs_lower_the_level_for_long_and_short_alike(side, seed):
    values = {"A": 100 * np.exp(np.cumsum(np.random.RandomState(seed).normal(0, 0.01, 12)))}
    free, costly = (held(universe(values, cost=cost), {"A": side}, [1, 5, 9]) for cost in (0, 0.002))
    assert np.array_equal(costly.level[1:5], free.level[1:5])
    assert (costly.level[5:] < free.level[5:]).all()


def test_opposite_trades_of_children_cancel():
    world = universe({"A": [100, 100, 100, 100, 100]}, rebalance=[2], cost=0.01)
    members, on = Members.of(world, "EUR", ["A"]), np.array([1, 3])
    long, short = (chain(members, on, np.array([[side], [side * 0.5]]), 1) for side in (1.0, -1.0))
    both = calculated(Basket(kind="basket", weights={"L": 0.5, "S": 0.5}), parent(world, L=long, S=short))
    assert long.level[3] == short.level[3] == pytest.approx(99.5)
    assert both.level[2:].tolist() == [100, 100, 100]


def test_basket_converts_a_child_in_another_currency():
    world = universe({"A": [10, 10, 10, 11]}, rebalance=[2], currencies=["USD"], per_euro={"USD": [1, 2, 2, 4]})
    child = held(world, {"A": 1}, [1], "USD")
    index = calculated(Basket(kind="basket", weights={"C": 1}), parent(world, C=child))
    # 100 EUR buy two units of a child at 100 USD. They gain 20 USD, which are 5 EUR by then.
    assert index.level[3] == pytest.approx(105)


@pytest.mark.parametrize(
    ("sides", "carry", "expected"),
    [
        ("time_series", {"A": 0.1, "B": -1e-12, "C": 9e-13, "D": NAN}, [1, -1, 0, 0]),
        # Equal signals rank from A to Z, and the middle one of five is not held.
        ("cross_section", {"Z": 0.2, "CL": 0.2, "X": NAN, "A": -0.1, "B": 0.5, "ES": 0.2}, [-1, 1, 0, -1, 1, 0]),
    ],
)
def test_sides(sides, carry, expected):
    world = universe(dict.fromkeys(carry, (1, 2, 1, 2)), rebalance=[3])
    spec = Book(kind="book", markets=list(carry), signal="carry", sides=sides, volatility_window=2)
    index = calculated(spec, Members.of(world, "EUR", spec.markets), {name: [own] for name, own in carry.items()})
    assert np.sign(index.rebalancings.weight).tolist() == [expected]
    if sides == "cross_section":
        assert np.array_equal(index.rebalancings.rank, [[4, 2, NAN, 5, 1, 3]], equal_nan=True)


def test_signal_book_weighs_by_inverse_volatility_and_is_flat_without_a_signal():
    swings = np.array([0, 1, 0, 1, 0, 1, 0])
    world = universe({"A": np.exp(0.01 * swings), "B": np.exp(0.02 * swings)}, rebalance=[1, 3, 5])
    spec = Book(kind="book", markets=["A", "B"], signal="carry", volatility_window=2, decimals=4)
    index = calculated(spec, Members.of(world, "EUR", spec.markets), {"A": [1, 1, NAN], "B": [1, -1, NAN]})
    assert index.first == 3
    assert index.rebalancings.weight.tolist() == [[0.6667, -0.3333], [0, 0]]
    assert index.level[6] == index.level[5]


def test_fixed_weights_are_scaled_over_the_markets_that_exist():
    world = universe({"A": [1, 1], "B": [1, 1], "C": [NAN, 1]}, rebalance=[1])
    spec = Book(kind="book", weights={"A": 0.3, "B": 0.1, "C": 0.6})
    assert calculated(spec, Members.of(world, "EUR", spec.members)).rebalancings.weight[0] == pytest.approx(
        [0.75, 0.25, 0]
    )


@pytest.fixture
def swinging():
    """A child that is 100 on day 1 and then moves by log returns of 1%, -2%, 1%, 3%, -1%."""
    world = universe({"A": 100 * np.exp(np.cumsum([0, 0, 0.01, -0.02, 0.01, 0.03, -0.01]))}, closed=[5])
    return world, held(world, {"A": 1}, [1])


def test_risk_control_by_hand(swinging):
    world, child = swinging
    index = risk_control(control(), parent(world, C=child), 1)
    exposure = 0.05 / math.sqrt(252 * (0.02**2 + 0.98 * 0.01**2) / 1.98)
    z = exposure * 100 / child.level[3]
    assert index.first == 4
    assert index.exposure[4] == pytest.approx(exposure)
    assert index.level[5] == pytest.approx(100 + z * (child.level[5] - child.level[4]))
    assert index.units[5] == index.units[4]
    assert index.exposure[6] == pytest.approx(0.05 / math.sqrt(252 * (0.03**2 + 0.98 * 0.01**2) / 1.98))


def test_caps(swinging):
    world, child = swinging
    capped = risk_control(control(cap=0.1), parent(world, C=child), 1)
    assert (capped.exposure[4], capped.limit[4]) == (0.1, "cap")
    geared = replace(child, units=child.units * 20)
    through = risk_control(control(look_through_cap=True), parent(world, C=geared), 1)
    assert (through.exposure[4], through.limit[4]) == (pytest.approx(2 / 20), "look-through cap")


def test_without_netting_it_sizes_on_its_level_before_the_days_costs():
    world = universe({"A": [100] * 7}, cost=0.01)
    child = chain(Members.of(world, "EUR", ["A"]), np.array([1, 5]), np.array([[1.0], [0.5]]), 1)
    index = risk_control(control(cost_netting=False, sizing_lag=0), parent(world, C=child), 1)
    # At its cap of 2, it buys for 200 a child that has just paid 0.5 for selling half of its unit.
    assert index.units[5, 0] == pytest.approx(200 / 99.5 * 0.5)


def test_zero_volatility_gives_the_cap():
    world = universe({"A": [1] * 6})
    assert risk_control(control(), parent(world, C=held(world, {"A": 1}, [1])), 1).exposure[4] == 2


def test_a_threshold_holds_the_units(swinging):
    world, child = swinging
    index = risk_control(control(rebalance_threshold=0.5), parent(world, C=child), 1)
    assert index.rebalanced.tolist() == [False] * 4 + [True, False, False]


def test_the_uninvested_share_earns_the_cash_rate(swinging):
    world, child = swinging
    plain = risk_control(control(), parent(world, C=child), 1)
    total = risk_control(control(), parent(world, C=child), 1, np.full(7, 0.036))
    invested = plain.units[4, 0] * world.value[4, 0]
    # Day 5 is a Monday.
    assert total.level[5] - plain.level[5] == pytest.approx((100 - invested) * 0.036 * 3 / 360)


def test_running_fee_and_its_way_into_a_parent():
    world = universe({"A": [100, 100, 110, 110, 110, 110]}, rebalance=[4])
    net = running_fee(Fee(kind="fee", child="C", fee=0.0365), held(world, {"A": 1}, [1]), world.days)
    assert net.level[1:4] == pytest.approx([100, 109.99, 109.99 * 0.9999])
    above = calculated(Basket(kind="basket", weights={"N": 1}), parent(world, N=net))
    assert above.level[5] == pytest.approx(100 - 100 * 0.9999 * 0.0003)


def test_daily_reset_with_a_fee_and_a_stale_day():
    world = universe({"E": [100, 110, 121, 121, 121, 121], "B": [50, 50, 50, 55, 55, 55]})
    fresh = np.ones((6, 2), dtype=bool)
    fresh[2, 1] = False
    spec = Reset(kind="reset", weights={"E": 0.5, "B": 0.5}, fee=0.036)
    index = calculated(spec, Members.of(replace(world, fresh=fresh), "EUR", spec.members))
    # The portfolio: 105, then 110.25. Day 2 does not reset, so day 3 earns 10% on 52.5.
    first = 100 * 0.9999 + 5
    second = first * 0.9999 + 5.25
    third = second * 0.9999 + 5.25
    assert index.level == pytest.approx([100, first, second, third, third * 0.9999, third * 0.9999 * 0.9997])
