"""Selection, weights and limits, worked by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from index_pipeline import IndexPipelineError
from index_pipeline.portfolio.limits import Bounds, Limits, NoSolutionError, limited, scaled_to_their_total
from index_pipeline.portfolio.solvers import Optimiser, equal_risk
from tests.portfolio.making import DAYS, rebalancings, result_of, walks

DAILY = 'rebalance = { every = "day", lag = 0 }\n'
FLAT = {name: [100, 100] for name in "ABCD"}


@pytest.mark.parametrize(
    ("given", "limits", "expected", "binding"),
    [
        ([2, -3, 0.5, 0], "", [2, -3, 0.5, 0], ",,,"),
        ([6, 3, 1, 0], "sum = 1", [0.6, 0.3, 0.1, 0], ",,,"),
        ([6, -3, 1, 0], "gross = 2", [1.2, -0.6, 0.2, 0], ",,,"),
        # What the first loses lifts the second over the cap too.
        ([6, 3, 0.5, 0.5], "sum = 1, each = 0.4", [0.4, 0.4, 0.1, 0.1], "each,each,,"),
        ([6, 4, 0, 0], "sum = 1, each = 0.3", [0.3, 0.3, 0, 0], "each,each,,"),
        ([0.6, -0.5, 0.1, 0], "each = 0.4", [0.4, -0.4, 0.1, 0], "each,each,,"),
        ([6, 3, 1, 0], "sum = 1, each = { A = 0.2 }", [0.2, 0.6, 0.2, 0], "each,,,"),
        ([6, 3.6, 0.4, 0], "sum = 1, least = 0.2", [0.5, 0.3, 0.2, 0], ",,least,"),
        (
            [4, 2, 3, 1],
            'sum = 1, groups.g = { members = ["A", "B"], most = 0.3 }',
            [0.2, 0.1, 0.525, 0.175],
            "group g,group g,,",
        ),
        (
            [4, 2, 3, 1],
            'sum = 1, each = 0.4, groups.g = { members = ["A", "B"], most = 0.3 }',
            [0.2, 0.1, 0.4, 0.3],
            "group g,group g,each,",
        ),
        # A group's floor lifts its members, within the cap of a group inside it.
        (
            [1, 1, 6, 2],
            'sum = 1, groups.g = { members = ["A", "B"], least = 0.4 }, groups.h = { members = ["A"], most = 0.15 }',
            [0.15, 0.25, 0.45, 0.15],
            "group h,group g,,",
        ),
        # B is cut for the second group, which leaves A more room in the first.
        (
            [3, 4, 3, 0],
            'sum = 1, groups = { g = { members = ["A", "B"], most = 0.6 }, h = { members = ["B", "C"], most = 0.35 } }',
            [0.4, 0.2, 0.15, 0],
            "group g,group g,group h,",
        ),
        (
            [-0.6, -0.3, 0.1, 1],
            'groups.g = { members = ["A", "B", "C"], least = -0.5 }',
            [-0.4, -0.2, 0.1, 1],
            "group g,group g,group g,",
        ),
        ([0.5, -1.5, 0, 0], "sum = -1, each = 0.6", [0, -0.6, 0, 0], ",each,,"),
        # Each side keeps its own total.
        ([0.8, 0.2, -0.3, -0.7], "gross = 2, each = 0.6", [0.6, 0.4, -0.4, -0.6], "each,,,each"),
        ([1, 0.5, -0.5, 0], "sum = 1, least = -0.2", [0.8, 0.4, -0.2, 0], ",,least,"),
        ([1, 1, -0.5, 0], "max_sum = 0.75", [0.5, 0.5, -0.25, 0], "max_sum,max_sum,max_sum,"),
        ([1, 1, -2, 0], "max_sum = 0.75, max_gross = 1", [0.25, 0.25, -0.5, 0], "max_gross,max_gross,max_gross,"),
    ],
)
def test_limits(given, limits, expected, binding):
    weights = ", ".join(f"{name} = {weight}" for name, weight in zip("ABCD", given, strict=True))
    result = result_of(f"{DAILY}weights = {{ {weights} }}\nlimits = {{ {limits} }}", FLAT)
    assert rebalancings(result).iloc[0].tolist() == pytest.approx(expected)
    assert ",".join(rebalancings(result, "bound").iloc[0]) == binding


@given(seed=st.integers(0, 10**6), scale=st.sampled_from([{}, {"sum": 1.0}, {"gross": 1.5}]))
def test_limited_weights_keep_every_limit_and_their_sides(seed, scale):
    random, names = np.random.RandomState(seed), list("ABCDEF")
    groups = {"x": {"members": names[:2], "most": 0.3}, "y": {"members": names[:4], "most": random.uniform(0.2, 1)}}
    limits = Limits(each=random.uniform(0.1, 0.6), groups=groups, max_gross=1.4, **scale)
    wanted = scaled_to_their_total(limits, random.uniform([-0.3, 0, 0, -0.3, 0.4, 0.3], 1)[None])[0]
    found, _ = limited(limits, Bounds.of(limits, names), wanted, None)
    assert (found * wanted >= 0).all()
    assert np.abs(found).max() <= limits.each + 1e-12
    assert found[:2].sum() <= 0.3 + 1e-12
    assert found[:4].sum() <= groups["y"]["most"] + 1e-12
    assert np.abs(found).sum() <= 1.4 + 1e-9


@pytest.mark.parametrize(
    ("limits", "factor"), [("volatility = 0.1", 1), ("max_volatility = 0.1", 1), ("max_volatility = 0.9", None)]
)
def test_a_volatility_to_scale_to(limits, factor):
    # The returns are 1% and -1%, whose sample deviation is sqrt(2)%.
    result = result_of(f"{DAILY}weights = {{ A = 1 }}\nlimits = {{ {limits}, window = 2 }}", {"A": [100, 101, 99.99]})
    assert rebalancings(result)["A"].to_dict() == {DAYS[2]: pytest.approx(0.1 / math.sqrt(504e-4) if factor else 1)}


def test_members_join_when_they_have_their_inputs_and_the_selection_is_shown():
    keys = """
        members = ["A", "B", "C"]
        series.trend = "returns(price, 1)"
        series.breadth = "count(has(trend))"
        select = "has(trend) and rank(trend) <= 2"
        weights = "1"
        limits = { sum = "100%" }
        exposure = "50% if trend < 0 else 1"
    """
    result = result_of(DAILY + keys, {"A": [10, 11, 11.11], "B": [10, 9, 4.5], "C": [np.nan, 10, 12]})
    assert rebalancings(result).to_numpy().tolist() == [[0.5, 0.25, 0], [0.5, 0, 0.5]]
    (why,) = result.explain("P", DAYS[2]).attrs["why"]
    assert why["series"] == {"trend": pytest.approx({"A": 0.01, "B": -0.5, "C": 0.2})}
    assert (why["facts"], [row["bound"] for row in why["weights"]]) == ({"breadth": 3}, ["", "not selected", ""])


def test_a_weight_that_is_lost_after_the_start_stops_the_index():
    with pytest.raises(IndexPipelineError, match=r"P: for the rebalancing on 2024-01-04.*`weights` has no value for B"):
        result_of(
            f'{DAILY}members = ["A", "B"]\nweights = "1% / deviation(price, 2)"', {"A": [1, 2, 3, 4], "B": [1, 2, 3, 3]}
        )


def test_formulas_read_rates_other_nodes_and_closes_across_a_split():
    keys = 'members = ["A"]\nweights = "US.yield_10y + returns(X.close, 1) + returns(Q.price, 1)"'
    other = 'nodes.Q = { kind = "hold", member = "B" }'
    observed = [(day, "US", "yield_10y", 4.0) for day in DAYS[:2]]
    observed += [(DAYS[0], "X", "close", 100.0), (DAYS[1], "X", "close", 51.0), (DAYS[1], "X", "split", 2.0)]
    result = result_of(DAILY + keys, {"A": [1, 1], "B": [10, 11]}, more=other, observed=observed)
    assert rebalancings(result)["A"].tolist() == pytest.approx([0.04 + 0.02 + 0.1])


def test_formulas_read_the_own_past():
    keys = 'members = ["A"]\nweights = "weight + 10% if has(level) else 50%"\nrebalance = { every = "day" }'
    # The day after the doubling sees 50% of the day before it. The next sees the 60% that were bought then.
    assert rebalancings(result_of(keys, {"A": [100, 200, 200]}))["A"].tolist() == pytest.approx([0.5, 0.6, 0.7])


def test_a_number_or_a_switch_serves_as_a_formula():
    keys = f'{DAILY}members = ["A"]\nweights = 0.5\nselect = true\nseries.x = "2 if $on else 1"\nexposure = "$size"'
    result = result_of(keys, FLAT, more="settings = { size = 3, on = true }")
    assert (rebalancings(result)["A"].iloc[0], result.explain("P", DAYS[0]).attrs["why"][0]["facts"]) == (1.5, {"x": 2})


def test_a_condition_that_always_holds_changes_nothing_at_the_edge_of_the_data():
    keys = 'members = ["A"]\nweights = "mean(has(price), 4)"\nrebalance = { every = "day"%s }'
    plain, asking = (rebalancings(result_of(keys % more, {"A": [1] * 6})) for more in ("", ', only_if = "1"'))
    assert asking["A"].tolist() == plain["A"].tolist() == [0.25, 0.5, 0.75, 1, 1]


TWO = np.diag([0.04, 0.01])


def optimiser(covariance=TWO, **limits):
    limits, count = Limits(**limits), len(covariance)
    return Optimiser(limits, Bounds.of(limits, list("ABC")[:count]), np.ones(count, dtype=bool), covariance)


def test_the_solvers_by_hand():
    assert equal_risk(TWO) == pytest.approx([1 / 3, 2 / 3])
    assert optimiser(sum=1.0).least_variance() == pytest.approx([0.2, 0.8])
    assert optimiser(sum=1.0, each=0.7).least_variance() == pytest.approx([0.3, 0.7])
    # Weights in proportion to return over variance are 2 and 1.5, at a volatility of sqrt(0.1825).
    best = optimiser(max_volatility=0.1).highest_return(np.array([0.08, 0.015]))
    assert best == pytest.approx(np.array([2, 1.5]) * 0.1 / math.sqrt(0.1825), abs=1e-9)
    assert optimiser(max_volatility=0.5, max_sum=1.0).highest_return(np.array([0.08, 0.015])).tolist() == [1, 0]
    assert optimiser(max_volatility=0.5).highest_return(np.array([-0.08, -0.015])).tolist() == [0, 0]
    neutral = optimiser(max_volatility=0.1, sum=0.0, least=-1.0).highest_return(np.array([0.08, 0.015]))
    assert neutral == pytest.approx(np.array([1, -1]) * 0.1 / math.sqrt(0.05), abs=1e-9)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"each": 0.4, "max_volatility": 0.5}, "the limits `each` and `sum` clash"),
        ({"each": 0.9, "max_volatility": 0.05}, "the limits `max_volatility` and `sum` clash"),
        ({"least": 0.6, "groups": {"g": {"members": ["A"], "most": 0.9}}}, "the limits `least` and `sum` clash"),
        ({"each": 0.6, "groups": {"g": {"members": ["A"], "most": 0.3}}}, "`each` and `group g` and `sum` clash"),
    ],
)
def test_only_the_limits_that_clash_are_named(limits, message):
    with pytest.raises(NoSolutionError, match=message):
        optimiser(sum=1.0, **limits).least_variance()


def test_a_problem_with_many_solutions_is_refused_so_that_no_machine_picks_another():
    with pytest.raises(NoSolutionError, match="follow from the others"):
        optimiser(np.full((2, 2), 0.04), sum=1.0)


CLASHING = f"""
    members = ["A", "B", "C"]
    rebalance = {{ dates = [{DAYS[25]}, {DAYS[30]}], lag = 0 }}
    select = "price > 0 if X.close < 2 else rank(price) == 1"
    weights = {{ solver = "least_variance", window = 20 }}
    limits = {{ sum = "100%", each = "50%" }}
"""
GAUGE = [(day, "X", "close", 1.0 + (day > DAYS[27])) for day in DAYS[:35]]


def test_no_solution_stops_the_index_unless_there_is_a_fallback():
    prices = walks("ABC", 35)
    with pytest.raises(IndexPipelineError, match=f"on {DAYS[30]}.*`each` and `sum` clash for the 1 selected"):
        result_of(CLASHING, prices, observed=GAUGE)
    held = result_of(CLASHING + 'fallback = "hold"', prices, observed=GAUGE)
    assert rebalancings(held).index.tolist() == [DAYS[25]]
    other = result_of(CLASHING + 'fallback = "70%"', prices, observed=GAUGE)
    assert sorted(rebalancings(other).iloc[1]) == [0, 0, 0.7]
    assert sorted(rebalancings(other, "bound").iloc[1]) == ["fallback", "not selected", "not selected"]
    for result in (held, other):
        assert any(f"The fallback served on 1 rebalancing, the last on {DAYS[30]}" in note for note in result.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("weights = { A = 60, B = 40 }", "weights.A: it should be less than or equal to 10"),
        ('weights = "1"', "members: it is missing"),
        ('weights = "1"\nmembers = ["A", "A"]', "A is listed twice"),
        ('weights = "1"\nmembers = ["A", "NOBODY"]', "unknown member NOBODY"),
        ('weights = { A = 1, B = 1 }\nmembers = ["A"]', "weights: B is no member"),
        ('weights = { solver = "best", window = 5 }\nmembers = ["A"]', "weights.solver: it should be 'equal_risk'"),
        ('weights = { solver = "highest_return", window = 5 }\nmembers = ["A"]', "weights.returns: give this formula"),
        ("weights = { A = 1 }\nlimits = { sum = 1, gross = 1 }", "limits.gross: the weights cannot be scaled to `sum`"),
        ("weights = { A = 1 }\nlimits = { volatility = 0.1 }", "limits.window: it is missing"),
        ("weights = { A = 1 }\nlimits = { each = { B = 0.1 } }", "limits.each: B is no member"),
        ('weights = { A = 1 }\nselect = "carry > 0"', "need a futures market, and no member is one"),
        ('weights = { A = 1 }\nselect = "B.price > 0"', "unknown node B. Name a node that holds it"),
        ('weights = { A = 1 }\nselect = "P.price > 0"', "its own level is `level`"),
        ('weights = { A = 1 }\nseries.x = "1 +"', "series.x: at its end"),
        ('weights = { A = 1 }\nseries.rounding = "1"', "series.rounding: `rounding` is built in"),
        ('weights = { A = 1 }\nexposure = "ewma(target, 0.9, 1)"', "`target` has no past"),
        ('weights = { A = 1 }\nexposure = "1 if level > 90 else 0"', r"exposure: `level` has no value before.*has\(x"),
        ("weights = { A = 1, B = -1 }\nlimits = { sum = 1 }", "sum to zero or to the other sign"),
        ("weights = { A = 1, B = 1 }\nlimits = { sum = 1, least = 0.6 }", "`least` and `sum` clash"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(IndexPipelineError, match=message):
        result_of(DAILY + keys, FLAT)
