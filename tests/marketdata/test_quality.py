import numpy as np
import pytest

from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.quality import inspect
from tests.helpers import changed, cut


@pytest.fixture(scope="module")
def clean(demo):
    return cut(demo, "1996-12-31")


def found(data, table, condition, change):
    frame = data.tables[table].copy()
    value, chosen = "settle" if table == "futures_prices" else "value", frame.eval(condition)
    assert chosen.any()
    frame.loc[chosen, value] = change(frame.loc[chosen, value])
    findings = inspect(changed(data, **{table: frame.dropna()}), builtin_markets())
    return {(finding.kind, finding.id, finding.blocks) for finding in findings}


def test_clean_data_give_no_finding(clean):
    assert inspect(clean, builtin_markets()) == []


ONE_DAY, WEEKS = "'1996-03-11' < date < '1996-03-13'", "'1996-03-20' < date < '1996-04-10'"


@pytest.mark.parametrize(
    ("table", "condition", "change", "expected"),
    [
        ("futures_prices", "market == 'HG'", lambda v: v * 100, ("wrong units", "HG", True)),
        ("futures_prices", "market == 'HG' and date > '1996-12-30'", lambda v: v * 100, ("wrong units", "HG", True)),
        ("futures_prices", "market == 'TY'", lambda v: v / 100, ("wrong units", "TY", True)),
        ("futures_prices", f"market == 'EC' and {ONE_DAY}", lambda v: v * 0.91, ("spikes", "EC", False)),
        ("futures_prices", f"market == 'CL' and {ONE_DAY}", lambda v: -2 * v, ("spikes", "CL", False)),
        ("futures_prices", f"market == 'RX' and {WEEKS}", lambda v: v.iloc[0], ("frozen values", "RX", False)),
        ("futures_prices", f"market == 'RX' and {WEEKS}", lambda v: v * float("nan"), ("gaps", "RX", False)),
        ("observations", "id == 'US'", lambda v: v / 100, ("wrong units", "US", True)),
        ("observations", "id == 'EONIA'", lambda v: v * 100, ("wrong units", "EONIA", True)),
        ("observations", "id == 'EONIA' and date > '1996-06'", lambda v: v / 100, ("wrong units", "EONIA", True)),
        ("observations", "id == 'ES'", lambda v: v / 100, ("wrong units", "ES", True)),
        ("observations", "id == 'EURUSD'", lambda v: 1 / v, ("inverted FX", "EURUSD", True)),
        ("observations", "id == 'EURJPY'", lambda v: 1 / v, ("inverted FX", "EURJPY", True)),
        ("observations", "id == 'EURGBP' and field == 'forward_1m'", lambda v: v * 20, ("wrong units", "EURGBP", True)),
        ("observations", f"id == 'MRESGO' and {WEEKS}", lambda v: v * float("nan"), ("gaps", "MRESGO", False)),
    ],
)
def test_a_planted_fault_is_found(clean, table, condition, change, expected):
    findings = found(clean, table, condition, change)
    assert expected in findings
    assert expected[2] or not any(blocks for _, _, blocks in findings)


def test_prices_on_closed_days(clean):
    (finding,) = inspect(changed(clean, holidays=[("EURONEXT", "1996-03-12")]), builtin_markets())
    assert finding.text.startswith("CF has prices on 1 days when EURONEXT is closed")


@pytest.mark.parametrize(
    ("table", "which", "name"), [("observations", "id", "MRESGO"), ("futures_prices", "market", "RX")]
)
@pytest.mark.parametrize(("since", "days"), [("1990", -1), ("1996-11-15", -1), ("1996-11-15", 1)])
def test_dates_that_are_a_day_off(clean, table, which, name, since, days):
    frame = clean.tables[table].copy()
    frame.loc[(frame[which] == name) & (frame["date"] > since), "date"] += np.timedelta64(days, "D")
    finding = inspect(changed(clean, **{table: frame}), builtin_markets())[0]
    assert (finding.kind, finding.id, f"--shift-days {-days}" in finding.text) == ("shifted dates", name, True)
