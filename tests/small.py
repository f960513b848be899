"""A market small enough for many Dagster runs: two futures under a rulebook of its own, and FWU's inputs."""

import numpy as np
import pandas as pd

from tests.helpers import market_data, save, weekdays

RULEBOOK = """
id = "MINI"
name = "Two markets"
business_calendars = ["EUREX"]

[settings]
target = "5%"

[publication]
live = 2022-03-01
base_date = 2022-03-01
correction_days = 10

[nodes."MINI.BOOK"]
kind = "book"
stage = "strategy"
weights = { GX = "40%", RX = "60%" }

[nodes.MINI]
kind = "risk_control"
child = "MINI.BOOK"
target = "$target"
cap = 2
windows = [5, 10]
"""


def walk(seed, length, start):
    return start * np.exp(np.cumsum(np.random.RandomState(seed).normal(0.0002, 0.008, length)))


def small_market(last="2022-03-31", first="2021-10-01", **more):
    dates = weekdays(first, last)
    quarters = [str(month) for month in pd.period_range(first, periods=400, freq="M") if month.month % 3 == 0]
    prices = []
    for seed, (market, start) in enumerate((("GX", 15000), ("RX", 170))):
        for date, spot in zip(dates, walk(seed, len(dates), start), strict=True):
            live = [quarter for quarter in quarters if quarter >= date[:7]][:2]
            prices += [
                (date, market, quarter, round(spot * (1 - 0.002 * quarters.index(quarter)), 2)) for quarter in live
            ]
    observations = [
        (date, name, "close", round(value, 4))
        for seed, name in enumerate(("FWU_EQUITY", "FWU_BOND"), 5)
        for date, value in zip(dates, walk(seed, len(dates), 100), strict=True)
    ]
    return market_data(futures_prices=prices, observations=observations, **more)


def small_home(home, last="2022-03-31", first="2021-10-01", **more):
    (home / "rulebooks").mkdir(parents=True, exist_ok=True)
    (home / "rulebooks" / "mini.toml").write_text(RULEBOOK)
    save(small_market(last, first, **more), home / "inbox")
    return home


def edit_price(home, date, market, contract, factor):
    """Multiply one settlement, or remove it if `factor` is None."""
    path = home / "inbox" / "futures_prices.csv"
    rows = pd.read_csv(path)
    chosen = (rows["date"] == date) & (rows["market"] == market) & (rows["contract"] == contract)
    assert chosen.sum() == 1
    rows.loc[chosen, "settle"] = (rows.loc[chosen, "settle"] * (factor or np.nan)).round(2)
    rows.dropna().to_csv(path, index=False)
