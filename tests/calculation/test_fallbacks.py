"""What serves for an input that is missing, and how it is named."""

import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, calculate
from tests.helpers import changed, cut, market_data, table, weekdays, with_rules

DAYS = weekdays("2024-03-04", "2024-03-08")
FUND = """
    id = "X"
    observations = "same_day"
    components.F = { kind = "etf", currency = "EUR" }
    nodes.X = { kind = "hold", member = "F" }
"""


def rows(name, field, values):
    return [(day, name, field, value) for day, value in zip(DAYS, values, strict=False) if value]


def test_a_fund_has_its_nav_else_its_indicative_nav_else_its_price_else_the_last(tmp_path):
    given = (
        rows("F", "nav", [50, 0, 0, 0, 54]) + rows("F", "indicative_nav", [49, 51]) + rows("F", "close", [48, 48, 52])
    )
    result = with_rules(tmp_path, FUND, market_data(observations=given))
    assert list(result.levels["X"]) == pytest.approx([100, 102, 104, 104, 108])
    assert list(result.published["status"]) == ["official"] * 3 + ["indicative", "official"]
    price = "with stand-ins; fallback: the market price of F"
    assert list(result.published["source"]) == [
        "market data", "with stand-ins; fallback: the indicative NAV of F", price, price, "market data"
    ]  # fmt: skip
    assert "the indicative NAV of F on 1 of its days, the last 2024-03-05" in " ".join(result.notes)


def test_a_price_in_another_unit_is_doubted_and_an_adjusted_one_never_serves(tmp_path):
    navs = rows("F", "nav", [50, 51, 0, 52])
    holds = with_rules(tmp_path, FUND, market_data(observations=navs + rows("F", "close", [0, 0, 5150]))).holds
    assert holds["input"][0] == "F close"
    adjusted = market_data(observations=[*navs, (DAYS[2], "F", "close", 40, "", "", "yes")])
    assert with_rules(tmp_path, FUND, adjusted).levels["X"][DAYS[2]] == pytest.approx(102)


DOLLARS = FUND.replace('"EUR"', '"USD"') + 'fixings = "WM"'
COMMON = rows("F", "nav", [50] * 5) + rows("EURUSD", "spot", [1.25] * 5)


def test_a_rulebooks_own_fixings_serve_from_their_first_day(tmp_path):
    data = market_data(observations=COMMON + rows("USDEUR.WM", "spot", [0, 0.81, 0, 0.82]))
    result = with_rules(tmp_path, DOLLARS, data)
    assert list(result.levels["X"]) == pytest.approx([100, 101.25, 101.25, 102.5])
    assert result.published["status"][2] == "indicative"
    label = "with stand-ins; fallback: the common rate for EURUSD.WM spot"
    assert list(result.published["source"]) == [label, *["market data"] * 3]
    assert "X: 2024-03-08 waits for EURUSD.WM spot" in " ".join(result.notes)
    assert set(with_rules(tmp_path, DOLLARS, market_data(observations=COMMON)).published["source"]) == {label}


def test_a_hedge_borrows_only_the_premium_of_the_common_forward(tmp_path):
    """Without a premium and a move of the fund, a hedged fund stands still whatever its own spot does."""
    given = COMMON + rows("EURUSD", "forward_1m", [1.25] * 5) + rows("EURUSD.WM", "spot", [1.2, 1.21, 1.22, 1.19, 1.2])
    result = with_rules(tmp_path, DOLLARS.replace('"USD"', '"USD", hedged = true'), market_data(observations=given))
    assert list(result.levels["X"]) == pytest.approx([100] * 5)


@pytest.fixture(scope="module")
def early(demo):
    return cut(demo, "2001-06-29")


def renamed(data, names):
    observations = data.tables["observations"]
    observations = observations.assign(id=observations["id"].astype(str).replace(names))
    return changed(data, observations=observations[observations["id"] != ""])


def test_the_old_momentum_components_may_come_under_their_tickers(early):
    tickers = renamed(early, {"CS_ES": "CSRFESUE", "CS_GC": "CSMFGCER"})
    assert calculate(tickers, "CSEAMTM5").levels.equals(calculate(early, "CSEAMTM5").levels)


def test_some_old_components_stop_the_index_and_none_is_labelled(early):
    with pytest.raises(IndexPipelineError, match=r"Add the closes of CS_Z \(or CSRFZGE\), CS_CL \(or CSMFCLER\), or"):
        calculate(renamed(early, {"CS_Z": "", "CS_CL": ""}))
    none = renamed(early, {f"CS_{name}": "" for name in "ES VG Z TP TY RX G JB CL GC".split()})
    assert "the new components for the old ones before 2024-06-17" in " ".join(calculate(none, "CSEAMTM5").notes)


def test_a_closure_moves_no_date_of_global_multi_asset(demo):
    closure = table("decisions", [("2003-05-30", "close", "ISF", "", "", None, None, "", "no NAV")])
    data = cut(demo, "2003-06-30")
    usual, closed = (
        calculate(d, "CBKIMVOE").weights("CBKIMVOE.PORTFOLIO", "2003-06-05")
        for d in (data, changed(data, decisions=closure))
    )
    assert set(closed["date"]) == {pd.Timestamp("2003-05-30")}
    assert closed["weight"].equals(usual["weight"])
