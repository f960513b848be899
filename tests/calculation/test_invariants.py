import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_pipeline import IndexPipelineError, calculate
from index_pipeline.marketdata.demo import demo_market
from index_pipeline.rulebooks.catalogue import load_catalogue
from tests.helpers import changed, cut, day

READINGS = [
    (rulebook.id, name, reading.candidates)
    for rulebook in load_catalogue().rulebooks.values()
    for name, reading in rulebook.readings.items()
    if reading.candidates and (rulebook.id != "MFSTIPVC" or name == "funding_spread")
]


def without(data, table, condition):
    return changed(data, **{table: data.tables[table].query(f"not ({condition})")})


def test_each_handbook_starts_on_its_date_and_base(demo_result):
    first = demo_result.published.groupby("index").first()
    assert first["date"].dt.strftime("%Y-%m-%d").to_dict() == {
        "VPREX5": "1999-01-04", "MFSTIPVC": "2008-04-01", "FWUEQUIL": "2008-01-02",
        "CSEAMTMB": "2000-03-31", "CSEAMTM5": "2000-03-31", "CBKIMVOE": "2002-02-28",
    }  # fmt: skip
    assert first["level"].tolist() == [100, 1000, 1000, 100, 100, 100]
    assert set(first["source"]) == {"simulated"}
    assert demo_result.levels.shape[1] == 126


def test_the_live_date_is_the_base_once_the_data_reach_it():
    result = calculate(demo_market(day("2025-08-04")))
    levels = result.published.set_index(["index", "date"])["level"]
    assert levels["VPREX5", "2025-08-01"] == levels["MFSTIPVC", "2024-03-25"] == 100
    assert levels["FWUEQUIL"].round(5).equals(levels["FWUEQUIL"])
    assert not levels["FWUEQUIL"].round(4).equals(levels["FWUEQUIL"])
    assert result.explain("CSEAMTMB", "2024-06-13")["instrument"].str.startswith("CS_").sum() >= 8
    assert not result.explain("CSEAMTMB", "2024-06-17")["instrument"].str.startswith("CS_").any()


@settings(max_examples=6)
@given(st.dates(pd.Timestamp("2008-01-10").date(), pd.Timestamp("2009-06-20").date()))
def test_cutting_off_the_future_leaves_the_past_exactly(demo, demo_result, last):
    short = calculate(cut(demo, str(last)), end=last).levels
    pd.testing.assert_frame_equal(short, demo_result.levels[: str(last)], check_exact=True)


@pytest.mark.parametrize(("index", "name", "candidates"), READINGS)
def test_every_candidate_of_a_reading_gives_other_levels(demo, index, name, candidates):
    if name == "estr_spread":
        rates = demo.tables["observations"]
        renamed = rates["id"].astype(str).mask((rates["id"] == "EONIA") & (rates["date"] > "2005"), "ESTR")
        demo = changed(demo, observations=rates.assign(id=renamed))
    if name == "long_leg_stand_in":
        demo = without(demo, "observations", "id in ['CSIXCLE2', 'CSIXGCE2']")
    end = "1999-12-30" if index == "VPREX5" else None
    # A minimum share of 43% hides the multiplier on most days.
    common = {"min_share": 0} if name in ("multiplier", "drawdown_window") else {}
    lasts = [
        calculate(demo, index, end=end, settings=common | {name: value}).levels[index].iloc[-1] for value in candidates
    ]
    assert len(set(lasts)) == len(candidates)


def test_roll_costs_lower_the_level(demo, demo_result):
    costly = calculate(demo, "VPREX5", settings={"roll_cost": True}).levels["VWRLDEQT.BASKET"].dropna()
    assert (costly.iloc[60:] < demo_result.levels["VWRLDEQT.BASKET"].dropna().iloc[60:]).all()


def test_base_date_is_a_setting(demo):
    published = calculate(demo, "FWUEQUIL", settings={"base_date": pd.Timestamp("2009-01-29").date()}).published
    assert published.set_index("date")["level"]["2009-01-29"] == 100


def test_holidays_and_missing_prices_are_indicative(demo):
    gap = without(demo, "futures_prices", "market == 'ES' and '2005-07-11' < date < '2005-07-13'")
    status = calculate(gap, "VPREX5").published.set_index("date")["status"]
    assert status["2005-07-01":"2005-07-05"].tolist() == ["indicative", "indicative", "official"]
    assert status["2005-07-12":"2005-07-14"].tolist() == ["official", "indicative", "official"]
    assert pd.Timestamp("2005-08-15") not in status.index


@pytest.mark.parametrize(
    ("index", "table", "which"),
    [
        ("VPREX5", "futures_prices", "market == 'TY'"),
        ("VPREX5", "observations", "id == 'EURJPY'"),
        ("MFSTIPVC", "observations", "id == 'EONIA'"),
        ("FWUEQUIL", "observations", "id == 'FWU_BOND'"),
        ("CBKIMVOE", "observations", "id == 'VIX'"),
        ("CBKIMVOE", "observations", "id == 'ISF'"),
        ("CSEAMTM5", "observations", "id == 'CS_RX'"),
    ],
)
def test_a_stale_input_stops_the_index_unless_the_limit_is_raised(demo, index, table, which):
    stale = without(demo, table, f"{which} and date >= '2008-07-07' and date <= '2008-07-25'")
    with pytest.raises(IndexPipelineError, match=f"{which.split()[-1][1:-1]}.* after 2008-07-0.*max_stale_days"):
        calculate(stale, index)
    assert len(calculate(stale, index, settings={"max_stale_days": 20}).levels)


def test_an_input_that_is_out_of_use_may_end(demo):
    ended = without(demo, "observations", "id == 'TUKXG' and date > '2003'")
    assert calculate(ended, "CBKIMVOE").levels.index[-1] == pd.Timestamp("2009-06-30")


def test_the_default_end_waits_for_late_data_and_says_so(demo):
    late = without(demo, "futures_prices", "market == 'RX' and date >= '2009-06-24'")
    result = calculate(late, "VPREX5")
    assert result.levels.index[-1] == pd.Timestamp("2009-06-24")
    assert any("2009-06-25 waits for RX futures (last 2009-06-23)" in note for note in result.notes)
    assert calculate(late, "VPREX5", end="2009-06-25").published["status"].iloc[-1] == "indicative"
    with pytest.raises(IndexPipelineError, match="market data end on 2009-06-30"):
        calculate(demo, "VPREX5", end="2009-07-03")


def test_a_market_without_data_or_without_carry_is_named(demo):
    fewer = without(without(demo, "futures_prices", "market == 'PT'"), "observations", "id == 'HI'")
    notes = "\n".join(calculate(fewer, "VPREX5").notes)
    assert "Missing markets: PT" in notes
    assert "HI sat out months with no carry signal" in notes


def test_old_carry_inputs_expire(demo):
    old = without(demo, "observations", "id == 'ES' and date > '2005-01-15'")
    for age, signal in ((62, False), (2000, True)):
        weights = calculate(old, "VPREX5", settings={"max_carry_age": age}).weights("GMATSCAR.EQ", "2006-01-10")
        assert weights.set_index("member")["signal"].notna()["ES"] == signal


def test_it_calculates_what_it_can(demo):
    only_fwu = changed(
        demo, futures_prices=[], observations=demo.tables["observations"].query("id.str.startswith('FWU')")
    )
    result = calculate(only_fwu)
    assert list(result.levels) == ["FWUEQUIL"]
    assert sum(" lacks " in note for note in result.notes) == 4
    with pytest.raises(IndexPipelineError, match=r"CBKIMVOE lacks .*nav"):
        calculate(only_fwu, "CBKIMVOE")


def test_a_component_without_data_is_stood_in_for(demo):
    result = calculate(without(demo, "observations", "id == 'CSIXCLE2'"), "CSEAMTM5")
    assert "CSEAMTM5: Stand-ins: the roll index of CL for CSIXCLE2" in result.notes


def test_a_pair_may_be_given_either_way_round(demo, demo_result):
    rows = demo.tables["observations"].astype({"id": str})
    chosen = rows["id"] == "EURCHF"
    rows.loc[chosen, "value"], rows.loc[chosen, "id"] = 1 / rows.loc[chosen, "value"], "CHFEUR"
    levels = calculate(changed(demo, observations=rows), "VPREX5").levels["VPREX5"].dropna()
    assert np.allclose(levels, demo_result.levels["VPREX5"].dropna(), rtol=1e-12, atol=0)


@pytest.mark.parametrize("end", ["1995-01-02", "1995-02-01", "1999-03-08", "2000-03-31", "2001-07-30", "2002-02-28"])
def test_a_history_may_end_before_or_on_a_first_day(demo, demo_result, end):
    result = calculate(demo, end=end)
    expected = demo_result.levels[:end].dropna(axis=1, how="all")
    assert list(result.levels) == list(expected)
    assert np.array_equal(result.levels, expected, equal_nan=True)
    assert len(result.published) == (demo_result.published["date"] <= end).sum()
    assert len(result.statistics()) == len(expected.columns)


@pytest.mark.parametrize(("contract", "last"), [("2009-09", "2009-06-26"), ("2009-12", "2009-06-30")])
def test_a_day_has_arrived_when_the_held_contract_has(demo, contract, last):
    result = calculate(
        without(demo, "futures_prices", f"market == 'RX' and contract == '{contract}' and date >= '2009-06-26'"),
        "VPREX5",
    )
    assert result.levels.index[-1] == pd.Timestamp(last)
    assert any("waits for RX 2009-09 futures (last 2009-06-25)" in note for note in result.notes) == (
        contract == "2009-09"
    )


def test_a_held_contract_that_ends_while_its_market_goes_on_stops_the_index(demo):
    ended = without(demo, "futures_prices", "market == 'RX' and contract == '2009-09' and date >= '2009-06-10'")
    with pytest.raises(IndexPipelineError, match="RX 2009-09 has no price after 2009-06-09"):
        calculate(ended, "VPREX5")
