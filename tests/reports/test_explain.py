import numpy as np
import pytest

from index_pipeline import IndexPipelineError
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.reports import attribution
from index_pipeline.reports.explain import explain
from index_pipeline.reports.explain_text import as_text
from index_pipeline.reports.holdings import Holdings

TOPS = ["VPREX5", "MFSTIPVC", "FWUEQUIL", "CSEAMTMB", "CSEAMTM5", "CBKIMVOE"]
DAYS = {
    "month start": "2008-10-01",
    "month end": "2008-10-31",
    "after a month end": "2008-11-03",
    "roll": "2008-09-17",
    "holiday in Japan": "2008-09-23",
    "ordinary": "2008-10-22",
}


def assert_sums(result, index, when):
    parts, levels = result.explain(index, when), result.levels[index].dropna()
    assert parts["amount"].sum() == pytest.approx(levels.diff()[when], abs=1e-9), index
    return parts


@pytest.mark.parametrize("kind", DAYS)
@pytest.mark.parametrize("index", TOPS)
def test_the_parts_sum_to_the_change(demo_result, index, kind):
    parts = assert_sums(demo_result, index, DAYS[kind])
    if parts["trade_cost"].notna().any():
        assert parts["trade_cost"].sum() == pytest.approx(parts.attrs["cost"], abs=1e-12)
    text = as_text(explain(demo_result._records, index, parts.attrs["date"]))
    assert "simulated" in text
    assert "nan" not in text.split()


@pytest.mark.parametrize(
    "index",
    [
        "GMATSMOM.CO.3M",
        "GMAXSMOM.EQ",
        "GMAXSCAR.BASKET",
        "GLBLMCRO.BASKET",
        "FSA.TSMOM",
        "FSA.BASKET",
        "FST.BASKET",
        "CBKIMVOE.CASH",
    ],
)
def test_inner_nodes_too(demo_result, index):
    for when in ("2008-10-01", "2008-10-02"):
        assert_sums(demo_result, index, when)


def test_a_roll_shows_both_contracts_and_prices_that_give_the_profit(demo_result):
    row = demo_result.explain("VWRLDEQT", "2008-09-17").set_index("instrument").loc["ES"]
    assert (row["contract"], row["roll"][:12]) == ("2008-09", "into 2008-12")
    assert row["amount"] == pytest.approx(
        row["units"] * row["previous_value"] * (row["price"] / row["previous_price"] - 1) * row["fx"]
    )


def test_a_rebalancing_shows_signals_ranks_and_binding_limits(demo_result):
    ranked = demo_result.weights("GMAXSMOM.FX.6M", "2008-10-15").sort_values("rank")
    assert ranked["signal"].is_monotonic_decreasing
    assert np.sign(ranked["weight"]).tolist() == [1] * 4 + [0] + [-1] * 4
    assert "cap" in set(demo_result.weights("CBKIMVOE.PORTFOLIO", "2008-10-31")["bound"])


def test_stale_prices_are_named(demo_result):
    stale = demo_result.explain("CSEAMTM5", DAYS["holiday in Japan"]).attrs["stale"]
    assert {(row["input"], str(row["dated"])) for row in stale} == {
        ("CS_TP close", "2008-09-22"),
        ("CS_JB close", "2008-09-22"),
    }


def test_a_first_day_and_days_without_a_level(demo_result):
    assert demo_result.explain("FWUEQUIL", "2008-01-02")["amount"].sum() == 0
    with pytest.raises(IndexPipelineError, match="The nearest are 2008-10-02 and 2008-10-06"):
        demo_result.explain("VPREX5", "2008-10-03")
    with pytest.raises(IndexPipelineError, match="run from 2008-01-02"):
        demo_result.explain("FWUEQUIL", "2001-01-02")


def test_a_hedgers_contracts_earn_the_index_profit(demo_result):
    held = demo_result.positions("VPREX5", "2008-10-07", notional=1e8).set_index("instrument")
    parts = demo_result.explain("VPREX5", "2008-10-08").dropna(subset="instrument").set_index("instrument")
    point_values = held.index.map(lambda name: builtin_markets()[name].point_value)
    earned = (held["contracts"] * point_values * (parts["price"] - parts["previous_price"]) * parts["fx"]).sum()
    assert earned / 1e8 == pytest.approx(parts["amount"].sum() / parts.attrs["previous_level"], rel=1e-9)


def test_a_roll_is_two_trades(demo_result):
    before, after = (
        demo_result.positions("VWRLDEQT", when).query("instrument == 'ES'") for when in ("2008-09-16", "2008-09-17")
    )
    assert after[["contract", "trade"]].to_numpy().tolist() == [["2008-09", "roll out"], ["2008-12", "roll in"]]
    assert after["trade_units"].tolist() == [-before["units"].iloc[0], after["units"].iloc[1]]


@pytest.mark.parametrize("index", TOPS)
def test_attribution_sums_to_the_return_either_way(demo_result, index):
    held = Holdings(demo_result._records, index)
    returns = held.node_days["unrounded"].pct_change().fillna(0)
    for split in (attribution.by_strategy, attribution.by_asset_class):
        np.testing.assert_allclose(split(held).sum(axis=1) + attribution.charges(held).sum(axis=1), returns, atol=1e-12)
