"""The example rulebooks against the levels that their administrators published."""

import numpy as np
import pandas as pd
import pytest

from index_pipeline import calculate, load_market_data
from index_pipeline.marketdata.data import MarketData
from tests.helpers import ROOT, SHARED, needs

FOLDER, EXAMPLES = SHARED / "published-indices", ROOT / "examples" / "published"
IDS = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
# The Bank of England's file has one value that its own rates do not give.
STRAY = {"SONIAINDEX": ["2023-02-14"]}

pytestmark = [needs("published-indices"), needs("real-market")]


def terms(name):
    return pd.read_csv(FOLDER / "tolerances.csv", index_col="id").loc[name]


def calculated(name, real):
    tables = load_market_data(FOLDER / name / "inputs").tables if (FOLDER / name / "inputs").is_dir() else {}
    for table in ("futures_prices", "futures_contracts") if pd.notna(market := terms(name)["market"]) else ():
        tables[table] = real.tables[table][real.tables[table]["market"] == market]
    return calculate(MarketData(tables), name, rulebooks=EXAMPLES)


def errors(name, result):
    official = pd.read_csv(FOLDER / name / "official.csv", index_col="date", parse_dates=True)["level"]
    official = official.drop(pd.to_datetime(STRAY.get(name, [])))
    ours = result.levels[name].reindex(official.index)
    return (ours * official.iloc[0] / ours.iloc[0] - official).abs()


def test_every_index_has_an_example():
    assert sorted(pd.read_csv(FOLDER / "tolerances.csv")["id"]) == IDS


@pytest.mark.parametrize("name", IDS)
def test_every_official_level_is_met_and_explained(name, real):
    result = calculated(name, real)
    off = errors(name, result)
    print(f"{name}: {off.index[0].date()} to {off.index[-1].date()}, {len(off)} levels, largest error {off.max():.2g}")
    assert (off <= terms(name)["tolerance"]).all()
    # Seventy days hold a whole roll of each.
    level = result.levels[name].dropna()
    days = level.index[-70:] if "SPXFP" in name else level.index[-45 :: 1 if terms(name)["market"] == "GC" else 9]
    for day in days[1:]:
        change = level[day] - level[:day].iloc[-2]
        assert np.isclose(result.explain(name, day)["amount"].sum(), change, rtol=0, atol=1e-11 * level[day])
