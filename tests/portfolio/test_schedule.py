"""When a portfolio trades."""

import pytest

from index_pipeline import IndexPipelineError
from tests.portfolio.making import DAYS, levels_of, rebalancings, result_of

FLAT = {"A": [100] * 130}


def traded_on(rebalance, **options):
    keys = f"weights = {{ A = 1 }}\nrebalance = {{ lag = 0, {rebalance} }}"
    return " ".join(day[5:] for day in rebalancings(result_of(keys, FLAT, **options)).index)


@pytest.mark.parametrize(
    ("rebalance", "expected"),
    [
        ('every = "month"', "01-01 02-01 03-01 04-01 05-01 06-03"),
        ('every = "month", day = 3', "01-03 02-05 03-05 04-03 05-03 06-05"),
        ('every = "month", day = -2, months = [2, 5]', "02-28 05-30"),
        ('every = "month", day = 23, months = [2]', "02-29"),
        ('every = "month", day = "third friday", months = [3, 6]', "03-15 06-21"),
        ('every = "month", day = "last monday", months = [1, 4]', "01-29 04-29"),
        ('every = "quarter", day = -1', "03-29 06-28"),
        ('every = "year", day = 2', "01-02"),
        ('every = "week", day = "wednesday", months = [2]', "02-07 02-14 02-21 02-28"),
        ('every = "week", day = -1, months = [4]', "04-05 04-12 04-19 04-26"),
        ("dates = [2024-03-09, 2024-03-10, 2023-01-01, 2024-01-15, 2030-01-01]", "01-15 03-11"),
        ('every = "quarter", dates = [2024-02-14]', "01-01 02-14 04-01"),
    ],
)
def test_planned_days(rebalance, expected):
    assert traded_on(rebalance) == expected


def test_the_last_day_of_the_data_is_not_taken_for_the_last_of_its_month():
    assert traded_on('every = "month", day = -1', end="2024-03-27") == "01-31 02-29"


@pytest.mark.parametrize(("action", "about"), [("close", "A"), ("suspend_rebalancing", "P")])
def test_a_day_that_cannot_trade_gives_way_to_the_next(action, about):
    decision = ("2024-03-29", action, about, "", "", None, "2024-04-01", "", "a storm")
    assert traded_on('every = "quarter", day = -1', decisions=[decision]) == "04-02 06-28"


@pytest.mark.parametrize(
    ("months", "expected"), [("[1, 3]", "01-01 04-03"), ("[1, 4]", "01-01 04-03"), ("[2]", "02-01")]
)
def test_a_listed_month_keeps_its_rebalancing_when_that_moves_into_the_next(months, expected):
    decision = ("2024-03-01", "suspend_rebalancing", "P", "", "", None, "2024-04-02", "", "a storm")
    assert traded_on(f'every = "month", months = {months}', decisions=[decision]) == expected


def test_it_follows_another_node():
    other = 'nodes.Q = { kind = "portfolio", weights = { A = 1 }, rebalance = { every = "quarter", day = 2 } }'
    assert traded_on('on = "Q"', more=other) == "01-02 04-02"


def test_a_phase_in_goes_from_the_drifted_weights():
    prices = {"A": [100, 100, 200, 200, 200]}
    result = result_of("weights = { A = 0.9 }\nrebalance = { dates = [2024-01-02], over = 3 }", prices)
    # 30% grow to 60 of 130. Half of the way from there to 90% is 88.5 of 130.
    assert rebalancings(result)["A"].tolist() == pytest.approx([0.3, 88.5 / 130, 0.9])
    assert result.explain("P", DAYS[2]).attrs["why"][0]["facts"] == {"target": 0.9}


def test_a_new_decision_cuts_a_phase_in_short():
    keys = (
        'members = ["A"]\nweights = "price / 100"\nrebalance = { dates = [2024-01-01, 2024-01-02], over = 2, lag = 0 }'
    )
    assert rebalancings(result_of(keys, {"A": [80, 80, 80, 80]}))["A"].tolist() == pytest.approx([0.4, 0.6, 0.8])


@pytest.mark.parametrize(("lag", "expected"), [(0, ["01-01", "01-04"]), (1, ["01-01", "01-05"])])
def test_a_trigger_sees_the_drift_of_the_selection_day(lag, expected):
    # The weight of A is 50%, then 52.4%, 54.5% and 56.5%.
    prices = {"A": [100, 110, 120, 130, 130, 130, 130], "B": [100] * 7}
    keys = f'weights = {{ A = 0.5, B = 0.5 }}\nrebalance = {{ when = "abs(weight - target) > 5%", lag = {lag} }}'
    assert [day[5:] for day in rebalancings(result_of(keys, prices)).index] == expected


def test_a_trigger_does_not_fire_on_a_drift_from_before_the_last_trade():
    prices = {"A": [100] * 8 + [150] * 12, "B": [100] * 20}
    keys = 'weights = { A = 0.5, B = 0.5 }\nrebalance = { when = "abs(weight - target) > 2%", lag = 3, over = 2 }'
    assert rebalancings(result_of(keys, prices)).index.tolist() == [DAYS[day] for day in (0, 1, 11, 12)]


def test_it_starts_once_its_conditions_have_a_value():
    keys = 'weights = { A = 1 }\nrebalance = { every = "week", when = "returns(price, 10) < -5%" }'
    assert rebalancings(result_of(keys, FLAT)).index[0] == "2024-01-22"


def test_a_planned_day_can_depend_on_a_condition_and_a_trigger_adds_others():
    prices = {"A": [100] * 10 + [120] * 10 + [60] * 3}
    conditions = 'only_if = "price > 110", when = "returns(price, 1) < -20%"'
    keys = f'weights = {{ A = 0.5 }}\nrebalance = {{ every = "week", day = 3, lag = 0, {conditions} }}'
    assert [day[5:] for day in rebalancings(result_of(keys, prices)).index] == ["01-03", "01-17", "01-24", "01-29"]


def test_units_can_be_sized_on_the_selection_day():
    keys = 'weights = { A = 1 }\nrebalance = { dates = [2024-01-02], sized_on = "%s" }'
    assert levels_of(keys % "selection_day", {"A": [50, 100, 110]}) == pytest.approx([100, 120])
    assert levels_of(keys % "trade_day", {"A": [50, 100, 110]}) == pytest.approx([100, 110])


def test_it_starts_when_it_first_holds_something_or_else_from_its_start():
    keys = 'members = ["A"]\nweights = "price > 100"\nrebalance = { every = "day", lag = 0 }\n'
    prices = {"A": [100, 100, 110, 121]}
    assert levels_of(keys, prices) == pytest.approx([100, 110])
    assert levels_of(keys + "start = 2024-01-02", prices) == pytest.approx([100, 100, 110])


def test_a_start_that_the_warm_up_delays_is_told():
    keys = 'members = ["A"]\nweights = "mean(price, 3) / price"\nrebalance = { every = "day" }\nstart = 2024-01-0%d'
    assert any("P starts on 2024-01-04, and not" in note for note in result_of(keys % 2, FLAT).notes)
    slower = 'changes = [{ effective = 2024-03-01, reason = "why", nodes.P.weights = "mean(price, 9) / price" }]'
    for more in ("", slower):
        assert not any("starts on" in note for note in result_of(keys % 4, FLAT, more=more).notes)


@pytest.mark.parametrize(
    ("rebalance", "message"),
    [
        ("", "say when it rebalances"),
        ('every = "month", day = 0', "rebalance.day: give a Business Day from 1 to 23"),
        ('every = "month", day = "friday"', "third friday"),
        ('every = "week", day = "Sunday"', "one of monday"),
        ("day = 1, dates = [2024-01-02]", "rebalance.day"),
        ('every = "year", months = [6]', 'rebalance.months: .* Write every = "month"'),
        ('on = "NOBODY"', "rebalance.on: unknown node NOBODY"),
        ('when = "weight >"', "rebalance.when: at "),
    ],
)
def test_mistakes(rebalance, message):
    with pytest.raises(IndexPipelineError, match=message):
        result_of(f"weights = {{ A = 1 }}\nrebalance = {{ {rebalance} }}", FLAT)
