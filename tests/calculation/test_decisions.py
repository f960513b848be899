import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, calculate
from tests.helpers import changed


def decided(data, *row, **tables):
    return changed(data, decisions=[row], **tables)


def status(result, index, when):
    return result.published.set_index(["index", "date"])["status"][index, when]


def test_a_committee_price_equals_that_price_in_the_data(demo):
    prices = demo.tables["futures_prices"].copy()
    prices.loc[
        (prices["market"] == "ES") & (prices["date"] == "2005-07-12") & (prices["contract"] == "2005-09"), "settle"
    ] = 1500
    result = calculate(decided(demo, "2005-07-12", "price", "ES", "2005-09", "", 1500, None, "", "bad print"), "VPREX5")
    assert result.levels.equals(calculate(changed(demo, futures_prices=prices), "VPREX5").levels)
    assert status(result, "VPREX5", "2005-07-13") == "adjusted"
    assert (
        result.explain("VPREX5", "2005-07-13").attrs["committee"] == "ES 2005-09 set to 1500 on 2005-07-12: bad print"
    )


@pytest.mark.parametrize(
    ("index", "name", "closed", "node", "moved_to"),
    [
        ("VPREX5", "CL", "2005-06-01", "GMATSCAR.CO", "2005-06-02"),
        ("CSEAMTM5", "CS_ES", "2005-06-30", "CSEAMTMB", "2005-07-01"),
    ],
)
def test_a_closure_moves_the_rebalancing_and_leaves_the_past(demo, demo_result, index, name, closed, node, moved_to):
    result = calculate(decided(demo, closed, "close", name, "", "", None, None, "", "outage"), index)
    assert result.weights(node, "2005-06-10" if index == "VPREX5" else moved_to)["date"].iloc[0] == pd.Timestamp(
        moved_to
    )
    assert status(result, index, closed) == "indicative"
    before = result.levels[index][:closed].dropna().iloc[:-1]
    assert before.equals(demo_result.levels[index][before.index])


def test_a_suspended_day_has_no_level_and_the_chain_goes_on(demo, demo_result):
    result = calculate(
        decided(demo, "2008-10-09", "suspend", "FWUEQUIL", "", "", None, "2008-10-10", "", "crash"), "FWUEQUIL"
    )
    rows = result.published.set_index("date")["2008-10-08":"2008-10-13"]
    assert rows["status"].tolist() == ["official", "suspended", "suspended", "official"]
    assert rows["level"].isna().tolist() == [False, True, True, False]
    assert result.levels["FWUEQUIL"].equals(demo_result.levels["FWUEQUIL"].dropna())


def test_a_replaced_component_follows_the_new_one_from_an_unchanged_level(demo, demo_result):
    result = calculate(
        decided(demo, "2008-10-09", "replace", "FWU_BOND", "", "", None, None, "LEATTREU", "closed"), "FWUEQUIL"
    )
    closes = demo.tables["observations"].query("field == 'close'").pivot(index="date", columns="id", values="value")
    growth = (closes.loc["2008-10-09"] / closes.loc["2008-10-08"])[["FWU_EQUITY", "LEATTREU"]].mean()
    assert result.levels["FWUEQUIL"]["2008-10-09"] == pytest.approx(
        demo_result.levels["FWUEQUIL"]["2008-10-08"] * growth
    )


def test_a_replaced_futures_market_may_stop_trading(demo, demo_result):
    prices = demo.tables["futures_prices"].query("not (market == 'FA' and date >= '2005-07-12')")
    row = ("2005-07-12", "replace", "FA", "", "", None, None, "RTY", "delisted")
    result = calculate(decided(demo, *row, futures_prices=prices), "VPREX5")
    assert result.levels["VPREX5"]["2005-07-12"] == demo_result.levels["VPREX5"]["2005-07-12"]
    assert result.levels.index[-1] == pd.Timestamp("2009-06-30")
    parts = result.explain("VWRLDEQT", "2005-07-20").set_index("instrument")
    assert parts.loc["FA", "contract"] == "RTY 2005-09"
    assert parts.loc["FA", "value"] / parts.loc["FA", "previous_value"] == pytest.approx(
        parts.loc["FA", "price"] / parts.loc["FA", "previous_price"]
    )
    with pytest.raises(IndexPipelineError, match="RX cannot replace FA"):
        calculate(decided(demo, *row[:7], "RX", "delisted"), "VPREX5")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("2005-07-12", "price", "FWU_BOND", "", "nav", 99), "no rulebook reads the nav. Give the field close"),
        (("2005-07-12", "price", "FWU_BOND", "2005-09", "", 99), "has no contracts"),
        (("2005-07-12", "price", "RX", "", "close", 99), "Give a contract"),
        (("2005-07-12", "price", "ES", "2005-12", "", 1500), "held in 2005-09 then, not 2005-12"),
        (("2005-07-04", "price", "ES", "2005-09", "", 1500), "calendar CME is closed"),
        (("2005-07-12", "price", "CHFEUR", "", "spot", 0.6), "give as EURCHF"),
        (("2005-07-12", "price", "CSPX", "", "nav", 99), "only from its inception"),
        (("2005-07-12", "price", "TUKXG", "", "close", 99), "no longer serves. Decide on the nav of ISF"),
        (("2005-07-09", "close", "CL"), "closed then anyway"),
        (("2005-08-15", "suspend", "VPREX5"), "no Calculation Day"),
        (("2005-07-12", "suspend", "VPREX"), "Did you mean VPREX5"),
        (("2005-07-12", "split", "ISF", "", "", 4), "no such step"),
        (("2008-10-09", "replace", "FWU_BOND", "", "", None, None, "LUATTRUU"), "in EUR, and LUATTRUU is in USD"),
        (("2010-06-09", "replace", "IEGA", "", "", None, None, "IGLT"), "in EUR, and IGLT is in GBP"),
    ],
)
def test_a_decision_with_no_effect_is_an_error(demo, row, message):
    with pytest.raises(IndexPipelineError, match=message):
        calculate(decided(demo, *row), "FWUEQUIL")
