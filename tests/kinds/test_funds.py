from datetime import date

import numpy as np
import pytest

from index_pipeline import calculate
from index_pipeline.common.errors import DataError
from index_pipeline.engine import etf
from index_pipeline.engine.members import Members
from index_pipeline.kinds.drawdown_overlay import multiplier
from index_pipeline.kinds.mean_variance import MeanVariance, mean_variance, optimal_weights
from index_pipeline.marketdata.feeds import Sampler
from index_pipeline.marketdata.series import Series
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.signals.volatility import moments
from tests.helpers import days, market_data, universe

GMA = load_catalogue().rulebooks["CBKIMVOE"]


def optimiser(groups):
    return MeanVariance(
        kind="mean_variance", groups=groups, risk_aversion=80, window=3, stress_window=2, stress_index="VIX",
        stress_level=25, rebalance_months=[3], start=date(2021, 1, 1),
    )  # fmt: skip


def test_a_dividend_between_navs_belongs_to_the_next_and_is_taxed():
    nav = Series(days("2021-03-01", "2021-03-04"), np.array([100.0, 98]))
    paid = Series(days("2021-02-01", "2021-03-03"), np.array([7.0, 2]))
    assert etf.adjusted_nav("F", nav, paid, paid, np.full(2, 0.2)).values == pytest.approx(
        [100, 98 * (1 + 0.8 * 2 / 98)]
    )


def test_tax_applies_from_the_first_day_of_its_period():
    on = days("2008-12-31", "2009-01-01", "2030-01-01")
    assert GMA.components["SX5EEX"].tax_rates(GMA.withholding_tax, on).tolist() == [0.2, 0.25, 0.26375]


def test_navs_start_at_inception_and_only_the_portfolios_are_rounded():
    rows = [(when, name, "nav", 12.3455) for name in ("CSPX", "XEON") for when in ("2007-01-02", "2011-01-03")]
    data = market_data(observations=rows)
    assert GMA.components["CSPX"].navs("CSPX", data).values.tolist() == [12.346]
    assert GMA.components["XEON"].navs("XEON", data).values.tolist() == [12.3455]


def test_the_proxy_serves_until_the_fund_has_a_previous_value():
    growth = etf.fund_growth(np.array([np.nan, np.nan, 50, 55]), np.array([np.nan, 1.01, 1.02, 9]))
    assert etf.compounded(growth, 0) == pytest.approx([100, 101, 103.02, 113.322])


def test_monthly_forward_hedge():
    dates = days("2021-03-29", "2021-03-30", "2021-03-31", "2021-04-10")
    spot, forward = np.array([1.0, 1.25, 1.2, 1.5]), np.array([1.01, 1.26, 1.21, 1.52])
    level = etf.hedged(np.array([100.0, 100, 110, 121]), spot, forward, dates, days("2021-03-31", "2021-04-30"), 0)
    first = 100 / 1.25 + 100 * (1 / 1.01 - 1 / 1.25 - 1 / 2 * (1 / 1.26 - 1 / 1.25))
    second = 110 / 1.2 + 100 * (1 / 1.01 - 1 / 1.2)
    third = second * 1.1 * 1.2 / 1.5 + first * 1.25 * (1 / 1.21 - 1 / 1.5 - 20 / 30 * (1 / 1.52 - 1 / 1.5))
    assert level == pytest.approx([100, first, second, third])


def test_excess_return_accrues_yesterdays_rate():
    found = etf.excess_return(np.array([200.0, 210]), np.array([0.036, 0.9]), days("2021-03-05", "2021-03-08"))
    assert found == pytest.approx([100, 100 * (1.05 - 0.0003)])


def test_one_overnight_rate_fills_in_for_the_other_outside_its_dates():
    rows = [("2021-03-01", "EONIA", "rate", 1.0), ("2021-03-02", "EONIA", "rate", 2.0)]
    rows += [("2021-03-02", "ESTR", "rate", 5.0), ("2021-03-03", "ESTR", "rate", 6.0)]
    data = market_data(observations=rows)
    sampler = Sampler(data, data.calendars["MUNICH"], days("2021-03-01", "2021-03-02", "2021-03-03"), strictly=False)
    assert sampler.rate(GMA.components["XEON"].rate).value == pytest.approx([0.01, 0.02, 0.06085])
    funding = load_catalogue().rulebooks["MFSTIPVC"].components["MRESGO"].rate
    assert sampler.rate(funding).value == pytest.approx([0.00915, 0.05, 0.06])


def test_moments_are_of_simple_returns_up_to_the_day():
    mean, covariance = moments(np.array([[1.0], [100], [110], [99], [5]]), 3, 2)
    assert (mean[0], covariance[0, 0]) == (pytest.approx(0, abs=1e-15), pytest.approx(0.02))


@pytest.mark.parametrize(("cap", "group_cap", "best"), [(1, 1, 0.625), (0.55, 1, 0.55), (1, 0.52, 0.52)])
def test_optimal_weights(cap, group_cap, best):
    spec = optimiser({"a": {"cap": group_cap, "members": {"A": cap}}, "b": {"cap": 1, "members": {"B": 1}}})
    # Unconstrained, 0.002 = 80 * 0.0001 * (2w - 1).
    found = optimal_weights(spec, np.array([0.003, 0.001]), np.eye(2) * 0.0001)
    assert found == pytest.approx([best, 1 - best], abs=1e-12)


def test_stress_adds_a_rebalance_on_a_shorter_window():
    walks = np.exp(np.random.RandomState(1).normal(0, 0.01, (2, 30)).cumsum(axis=1))
    world = universe({"A": walks[0], "B": walks[1]}, month_end=[10, 25, 28])
    stress = np.where(np.arange(30) == 27, 25.0, 24.9)
    spec = optimiser({"all": {"cap": 1, "members": {"A": 1, "B": 1}}})
    index = mean_variance(spec, Members.of(world, "EUR", ["A", "B"]), stress, 1)
    assert index.rebalancings.days.tolist() == [10, 28]
    assert index.facts["lookback window"][[10, 28]].tolist() == [3, 2]


def test_a_failed_optimisation_names_its_date():
    world = universe({"A": np.arange(1.0, 13)}, month_end=[10])
    spec = optimiser({"a": {"cap": 1, "members": {"A": 0.9}}})
    with pytest.raises(DataError, match="optimisation on 2021-03-12"):
        mean_variance(spec, Members.of(world, "EUR", ["A"]), np.full(12, 10.0), 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("printed", (20 - 2.5 * 2) / 0.9936),
        ("half_variance", (20 - 1 + 0.5) / 0.9936),
        ("half_variance_over_5", 19.5 / 0.9936 / 5),
        ("half_variance_linear", 19.5 / 1.32),
    ],
)
def test_multipliers(name, expected):
    spec = GMA.nodes["CBKIMVOE"].model_copy(update={"multiplier": name})
    assert multiplier(spec, np.full(2, 0.5), np.full(2, 0.001), np.eye(2) * 0.0001) == pytest.approx(expected)


def test_the_share_follows_the_cushion(demo):
    result = calculate(demo, "CBKIMVOE", settings={"min_share": 0, "multiplier": "half_variance_over_5"})
    levels, shares = result.levels["CBKIMVOE"].dropna(), []
    for when in ("2005-02-28", "2006-05-31", "2008-10-31"):
        node = result.explain("CBKIMVOE", when).attrs["why"][0]
        seen = levels[:when].iloc[:-4]
        cushion = max(0, 1 - 0.92 * seen.iloc[-120:].max() / seen.iloc[-1])
        assert node["exposure"] == pytest.approx(min(1, max(0, node["facts"]["multiplier"] * cushion)))
        shares.append(node["exposure"])
    assert any(0 < share < 1 for share in shares)
