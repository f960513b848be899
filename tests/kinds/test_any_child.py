"""Overlays on children other than their handbook's."""

import numpy as np
import pytest

from index_pipeline import calculate

BOOK = """
id = "TOP"
[nodes."TOP.BOOK"]
kind = "book"
weights = { GX = "60%", RX = "40%" }
"""
BANDED = """
[nodes.TOP]
kind = "banded_control"
child = "TOP.BOOK"
target = "5%"
cap = 1
window = 20
annualisation = 240
rebalance_threshold = 0
fee = 0
"""
DRAWDOWN = """
[components.XEON]
kind = "cash_etf"
currency = "EUR"
rate = "EONIA"
[nodes."TOP.CASH"]
kind = "book"
weights = { XEON = 1 }
[nodes.TOP]
kind = "drawdown_overlay"
child = "TOP.BOOK"
cash = "TOP.CASH"
drawdown = "8%"
peak_window = 60
risk_aversion = 5
multiplier = "printed"
min_share = "10%"
drawdown_window = "lookback"
"""


def calculated(demo, folder, overlay):
    (folder / "top.toml").write_text(BOOK + overlay)
    result = calculate(demo, "TOP", rulebooks=folder)
    for when in ("2008-10-01", "2008-10-02"):
        assert result.explain("TOP", when)["amount"].sum() == pytest.approx(result.levels["TOP"].diff()[when], abs=1e-9)
    return result


def test_a_banded_control_holds_a_book(demo, tmp_path):
    result = calculated(demo, tmp_path, BANDED)
    returns = np.log(result.levels["TOP.BOOK"][:"2008-10-21"]).diff().iloc[-20:]
    exposure = 0.05 / np.sqrt(12 * (returns**2).sum())
    assert result.explain("TOP", "2008-10-22").attrs["why"][0]["exposure"] == pytest.approx(exposure)


def test_a_drawdown_overlay_takes_its_multiplier_from_the_holdings_of_a_book(demo, tmp_path):
    result = calculated(demo, tmp_path, DRAWDOWN)
    days = result.levels["TOP.BOOK"][:"2008-09-30"].dropna().index[-61:]
    values = np.array([result.explain("TOP.BOOK", day)["value"].dropna() for day in days])
    returns = values[1:] / values[:-1] - 1
    weights = result.positions("TOP.BOOK", "2008-10-01")["weight"].to_numpy()
    covariance = np.cov(returns.T)
    multiplier = (
        weights @ (returns.mean(axis=0) - 2.5 * np.diag(covariance)) / (weights @ covariance @ weights) / 0.9936
    )
    assert result.explain("TOP", "2008-10-01").attrs["why"][0]["facts"]["multiplier"] == pytest.approx(multiplier)
