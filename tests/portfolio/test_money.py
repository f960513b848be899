"""Cash, fees and members of every sort, worked by hand. A rate of 3.6% is 0.01% a day."""

import numpy as np
import pytest

from index_pipeline import IndexPipelineError, calculate
from tests.portfolio.making import DAYS, levels_of, rates, rebalancings, result_of, rulebook

DAILY = 'rebalance = { every = "day", lag = 0 }\n'
CASH = 'cash = { rate = { id = "RATE", calendar = "WEEKDAYS" }%s }\n'
RISING = {"A": [100, 110]}


@pytest.mark.parametrize(
    ("weight", "keys", "gain"),
    [
        (0.4, CASH % "", 4 + 60 * 1e-4),
        (-2, CASH % "", -20 + 300 * 1e-4),
        (2, CASH % "", 20 - 100 * 1e-4),
        (2, CASH % ', spread = "-1.8%", borrowing_spread = "3.6%"', 20 - 100 * 2e-4),
        (0.4, CASH % ', spread = "-1.8%", borrowing_spread = "3.6%"', 4 + 60 * 0.5e-4),
        (2, CASH % ', unfunded = ["A"]', 20 + 100 * 1e-4),
        (0.4, CASH % "" + 'excess_over = "cash"', 4 - 40 * 1e-4),
        (1, 'fee = "3.65%"', 10 - 0.01),
        (1, 'fee = { rate = "3.6%", basis = 360 }', 10 - 0.01),
        (1, "fee = { points = 7.3 }", 10 - 0.02),
        (-2, 'holding_fee = { A = "3.6%" }', -20 - 200 * 1e-4),
        # It sells 2.5 of the 55 that it holds.
        (0.5, 'trading_fee = "1%"', 5 - 0.025),
    ],
)
def test_one_day(weight, keys, gain):
    result = result_of(f"{DAILY}weights = {{ A = {weight} }}\n{keys}", RISING, observed=rates(3.6, 2))
    assert result.levels["P"].tolist() == pytest.approx([100, 100 + gain], abs=1e-12)
    assert result.explain("P", DAYS[1])["amount"].sum() == pytest.approx(gain)


def test_an_excess_return_over_a_node_is_indicative_when_that_node_is_stale():
    other = 'nodes.Q = { kind = "hold", member = "B" }'
    prices = {"A": [100, 110, 110, 110], "B": [50, 52, np.nan, 52]}
    result = result_of(f'{DAILY}weights = {{ A = 1 }}\nexcess_over = "Q"', prices, more=other)
    assert result.levels["P"].tolist() == pytest.approx([100, 106, 106, 106])
    assert result.published["status"].tolist() == ["official", "official", "indicative", "official"]


def test_a_node_beside_a_component_nets_its_trades_and_passes_on_its_fee():
    more = """
        components.A = { kind = "index", currency = "EUR", funded = true, cost = "1%" }
        nodes.Q = { kind = "portfolio", weights = { A = 1 }, rebalance = { dates = [2024-01-01] }, fee = "3.65%" }
    """
    result = result_of(f"{DAILY}weights = {{ Q = 0.5, A = -0.5 }}", RISING, more=more)
    # Q stands at 109.99 and still holds one unit. Only the net position is traded.
    net_units = 0.5 * 99.995 / 109.99 - 0.5 * 99.995 / 110
    assert result.levels["P"].tolist() == pytest.approx([100, 99.995 - net_units * 110 * 0.01], abs=1e-12)
    assert result.positions("P", DAYS[1])["units"].tolist() == pytest.approx([net_units])


def test_futures_take_no_cash_and_only_they_have_carry(demo, tmp_path):
    keys = """
        members = ["CL", "ISF", "Q"]
        rebalance = { every = "month" }
        series.roll_yield = "carry"
        weights = "30% * sign(roll_yield) if has(roll_yield) else 20%"
        cash = { rate = "EONIA" }
        start = 2008-01-01
    """
    more = """
        calendars = ["MUNICH"]
        observations = "previous_day"
        components.ISF = { kind = "etf", currency = "GBP" }
        nodes.Q = { kind = "book", markets = ["RX", "GX"] }
    """
    (tmp_path / "p.toml").write_text(rulebook(keys, [], more))
    result = calculate(demo, "P", rulebooks=tmp_path)
    weights = rebalancings(result)
    assert (set(weights["CL"].abs()), set(weights["ISF"]), set(weights["Q"])) == ({0.3}, {0.2}, {0.2})
    day = result.levels["P"].index[result.levels["P"].index > "2008-02-01"][0]
    explained, rate = result.explain("P", day).attrs, demo.series("EONIA", "rate").on(np.array(["2008-01-31"], "M8[D]"))
    assert explained["interest"] == pytest.approx(0.6 * explained["previous_level"] * rate[0] / 100 * 3 / 360, rel=1e-3)


POINTS = f"{DAILY}weights = {{ A = 1 }}\n"


def test_points_are_published_points_also_after_a_dated_change():
    more = """
        publication = { base_level = 1000, decimals = 6 }
        changes = [{ effective = 2024-01-03, reason = "why", nodes.P = { weights = { B = 1 }, fee = { points = 73 } } }]
    """
    prices = {"A": [100, 200, 200, 200, 200], "B": [100, 50, 50, 50, 50]}
    result = result_of(POINTS + "fee = { points = 36.5, start_level = 1000 }", prices, more=more)
    assert result.published["level"].tolist() == pytest.approx([1000, 1999.9, 1999.8, 1999.6, 1999.4])


@pytest.mark.parametrize(
    ("publication", "message"),
    [
        ("base_level = 1000", "Give start_level = 1000"),
        ("base_date = 2024-01-02", "publication.base_date: P has a fee in points"),
        ("start = 2024-01-02", "Give the date as the node's own `start`"),
        ("chain_on_rounded = true", "must chain on its unrounded level"),
    ],
)
def test_a_fee_in_points_refuses_any_other_scale(publication, message):
    with pytest.raises(IndexPipelineError, match=message):
        levels_of(POINTS + "fee = { points = 5 }", RISING, more=f"publication = {{ {publication} }}")


@pytest.mark.parametrize("weight", [0.6, -0.6])
def test_without_netting_a_node_is_held_at_its_level_beside_a_member_that_comes_late(weight):
    more = """
        components.A = { kind = "index", currency = "EUR", funded = true, cost = "1%" }
        nodes.Q = { kind = "portfolio", weights = { A = 0.5 }, rebalance = { every = "day", lag = 0 } }
        publication.also = ["Q"]
    """
    keys = f"{DAILY}weights = {{ Q = {weight}, B = 0 }}\ncost_netting = false"
    result = result_of(keys, {"A": [100, 150, 90, 120], "B": [np.nan, np.nan, 1, 1]}, more=more)
    child, level = result.levels["Q"].tolist(), 100
    units = weight
    for t, price in enumerate([150, 90, 120], 1):
        before_the_trade = level + units * (child[t] - child[t - 1])
        wanted = weight * before_the_trade / child[t]
        cost = abs(wanted - units) * result.positions("Q", DAYS[t])["units"].iloc[0] * price * 0.01
        level, units = before_the_trade - cost, wanted
        assert result.levels["P"].iloc[t] == pytest.approx(level, abs=1e-10)
        assert result.explain("P", DAYS[t]).attrs["cost"] >= 0


@pytest.mark.parametrize("beside", ["", ", Q = 0"])
def test_futures_pay_for_their_rolls_without_netting_too(demo, tmp_path, beside):
    def last_level(netting):
        keys = f'weights = {{ CL = -0.3{beside} }}\nrebalance = {{ every = "quarter" }}\ncost_netting = {netting}'
        more = "settings.roll_cost = true\n" + ('nodes.Q = { kind = "hold", member = "RX" }' if beside else "")
        (tmp_path / "p.toml").write_text(rulebook(keys, [], more))
        return calculate(demo, "P", rulebooks=tmp_path).levels["P"].iloc[-1]

    assert last_level("false") == pytest.approx(last_level("true"), rel=1e-12)


DOLLARS = [(day, "EURUSD", "spot", spot) for day, spot in zip(DAYS, [1.0, 1.1, 1.0, 1.2, 1.1], strict=False)]
IN_DOLLARS = """
    components.A = { kind = "index", currency = "USD", funded = false }
    nodes.Q = { kind = "hold", member = "A", currency = "USD" }
"""


@pytest.mark.parametrize("member", ["A", "Q"])
def test_a_member_whose_profit_alone_is_converted_has_no_currency_risk_in_formulas_and_limits(member):
    keys = f"""{DAILY}weights = {{ {member} = 1 }}
        limits = {{ volatility = 0.1, window = 2 }}
        exposure = "price / Q.price"
    """
    result = result_of(keys, {"A": [100, 101, 99.99]}, more=IN_DOLLARS, observed=DOLLARS)
    assert rebalancings(result)[member].tolist() == pytest.approx([0.1 / np.sqrt(504e-4)])


def test_a_node_in_another_currency_has_no_excess_return_over_itself():
    keys = f'{DAILY}weights = {{ Q = 1 }}\nexcess_over = "Q"'
    assert levels_of(keys, {"A": [100, 110, 90, 95]}, more=IN_DOLLARS, observed=DOLLARS) == pytest.approx([100] * 4)
