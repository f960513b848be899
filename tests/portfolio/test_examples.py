"""The example strategies: against an independent program, and on seeded prices that are changed after some day."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_pipeline import calculate, load_market_data
from index_pipeline.marketdata.calendars import Calendars
from tests.helpers import ROOT, SHARED, changed, day, market_data, needs, table
from tests.portfolio.making import walks

EXAMPLES = ROOT / "examples" / "strategies"
IDS = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
MEMBERS = ("EQ_US", "EQ_EM", "REIT", "TSY", "IG", "HY", "EMB", "CMDTY")


@needs("strategies")
def test_every_day_is_that_of_the_independent_program():
    result = calculate(load_market_data(SHARED / "strategies" / "inputs"), rulebooks=EXAMPLES)
    expected = pd.read_parquet(SHARED / "strategies" / "expected.parquet").groupby("index")
    assert sorted(expected.groups) == IDS
    for name, rows in expected:
        ours = result.levels[name].dropna()
        assert ours.index.tolist() == pd.to_datetime(rows["date"]).tolist()
        error = np.abs(ours.to_numpy() / rows["level"].to_numpy() - 1).max()
        print(f"{name}: {len(ours)} levels, largest relative error {error:.2g}")
        assert error < (1e-4 if name in ("EFFICIENT", "MINVAR") else 1e-9)


@pytest.mark.parametrize("name", IDS)
def test_each_fits_on_one_screen(name):
    assert len((EXAMPLES / f"{name}.toml").read_text().splitlines()) <= 40


def seeded_market(seed):
    days = Calendars(table("holidays", []))["NYSE"].days
    days = [str(one) for one in days[(days >= day("2008-12-01")) & (days <= day("2010-05-14"))]]
    series = walks([*MEMBERS, "VIX", "CASH"], len(days), seed)
    observed = [
        (one, name, "rate" if name == "CASH" else "close", value / {"VIX": 6, "CASH": 50}.get(name, 1))
        for name, values in series.items()
        for one, value in zip(days, values, strict=True)
    ]
    advice = [(one, "ADVISED", MEMBERS[k % 8], 0.1 * (k % 7)) for k, one in enumerate(days[-95::9])]
    return market_data(observations=observed, weights=advice)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), last=st.dates(pd.Timestamp("2010-04-01").date(), pd.Timestamp("2010-05-10").date()))
def test_no_later_input_changes_an_earlier_level(seed, last):
    data, random, last = seeded_market(seed), np.random.RandomState(seed), pd.Timestamp(last)
    whole = calculate(data, rulebooks=EXAMPLES).levels
    assert sorted(whole) == IDS

    def shaken(rows, column):
        return rows.assign(
            **{column: rows[column] * np.where(rows["date"] > last, random.uniform(0.9, 1.1, len(rows)), 1)}
        )

    observed, advice = data.tables["observations"], data.tables["weights"]
    other = changed(data, observations=shaken(observed, "value"), weights=shaken(advice, "weight"))
    shorter = changed(data, observations=observed[observed["date"] <= last], weights=advice[advice["date"] <= last])
    after = calculate(other, rulebooks=EXAMPLES).levels
    assert after[:last].equals(whole[:last])
    assert (after.iloc[-1] != whole.iloc[-1]).sum() >= 8
    assert calculate(shorter, rulebooks=EXAMPLES).levels.equals(whole[:last])


def test_a_result_that_is_dropped_frees_its_arrays_at_once():
    data = seeded_market(1)
    # The first call compiles, which leaves garbage of its own.
    calculate(data, "TREND", rulebooks=EXAMPLES)
    gc.disable()
    try:
        universe = weakref.ref(calculate(data, "TREND", rulebooks=EXAMPLES)._candidates[0].aligned.universe)
        assert universe() is None
    finally:
        gc.enable()
