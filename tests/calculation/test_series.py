import duckdb
import numpy as np
import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, calculate, load_market_data
from tests.helpers import changed, cli, ok, table
from tests.small import RULEBOOK, small_market

OWN_MARKET = """
[markets.{}]
asset_class = "FI"
currency = "EUR"
calendar = "EUREX"
months = "{}"
tick_size = {}
cost_ticks = 1
expiry = "eurex_bond"
"""


def test_the_store_the_command_and_python_give_the_same_rows(published):
    result = calculate(load_market_data(published / "inbox"), end="2022-03-15", rulebooks=published / "rulebooks")
    rows = result.series("traded_roll_indices", "gx")
    printed = ok(published, "series", "traded_roll_indices", "gx", "--format", "csv").frame()
    assert list(printed) == list(rows)
    np.testing.assert_allclose(printed["level"], rows["level"], rtol=1e-15)
    with duckdb.connect(published / "store.duckdb", read_only=True) as store:
        stored = store.sql("FROM traded_roll_indices WHERE market = 'GX' ORDER BY date").df()
    assert stored["level"].equals(rows["level"])
    two_days = ok(
        published, "series", "traded_roll_indices", "--from", "2022-03-01", "--to", "2022-03-02", "--format", "csv"
    )
    assert two_days.frame()["market"].tolist() == ["GX", "RX", "GX", "RX"]
    assert "It has GX, RX" in cli(published, "series", "traded_roll_indices", "CL").err
    assert "Did you mean carry?" in cli(published, "series", "cary").err


def test_commodity_carry_is_near_over_far(demo_result):
    cmfi, carry = (demo_result.series(name, "CL") for name in ("cmfi", "carry"))
    assert carry["carry"].equals(cmfi["cmfi_1m"] / cmfi["cmfi_13m"] - 1)
    assert set(carry["source"]) == {"simulated"}
    with pytest.raises(IndexPipelineError, match="cmfi has no rows of ES"):
        demo_result.series("cmfi", "ES")


@pytest.mark.parametrize("file", ["a.toml", "z.toml"])
def test_a_rulebook_that_redefines_a_market_changes_no_other(tmp_path, file):
    data = small_market()
    prices = data.tables["futures_prices"]
    prices = pd.concat([prices, prices.query("market == 'RX'").assign(market="OAT")])
    decision = ("2022-01-10", "replace", "RX", "", "", None, None, "OAT", "delisted")
    data = changed(data, futures_prices=prices.reset_index(drop=True), decisions=table("decisions", [decision]))
    (tmp_path / "mini.toml").write_text(RULEBOOK)
    alone = calculate(data, rulebooks=tmp_path).levels["MINI"]
    (tmp_path / file).write_text(RULEBOOK.replace("MINI", "OTHER") + OWN_MARKET.format("OAT", "HMUZ", 1.0))
    both = calculate(data, rulebooks=tmp_path).levels
    assert both["MINI"].equals(alone)
    assert both["OTHER"].dropna().iloc[-1] < alone.dropna().iloc[-1]
