"""Each kind of doubt, through `result.holds`."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from index_pipeline import calculate
from index_pipeline.ledger.restatements import is_outside_window
from index_pipeline.review.moves import deviation
from tests.helpers import changed, cut, market_data, needs, weekdays

DAYS = weekdays("2021-01-04", "2021-06-30")
DAY, AT = "2021-06-16", DAYS.index("2021-06-16")
HEAD = 'id = "T"\ncalendars = ["WEEKDAYS"]\nobservations = "same_day"\n'
FUNDS = f"""{HEAD}[components]
A = {{ kind = "etf", currency = "EUR", proxy = "P" }}
B = {{ kind = "etf", currency = "EUR" }}
[nodes.T]
kind = "reset"
weights = {{ A = "50%", B = "50%" }}
"""


def wiggle(name, field, jump=0.0, step=0.001):
    """Every move is `step`, up or down, so that is its deviation. On DAY the move is `jump` deviations instead."""
    moves = np.resize([step, -step], len(DAYS))
    moves[AT] = jump * step or moves[AT]
    return [(day, name, field, round(1000 * value, 3)) for day, value in zip(DAYS, np.exp(moves.cumsum()), strict=True)]


def held(folder, *rows, rules=FUNDS, **tables):
    (folder / "t.toml").write_text(rules)
    holds = calculate(
        market_data(observations=[r for part in rows for r in part], **tables), "T", rulebooks=folder
    ).holds
    assert list(holds) == ["date", "index", "input", "reason"]
    return [f"{row.date.date()} {row.input}: {row.reason}" for row in holds.itertuples()]


def test_the_deviation_by_hand():
    moves = np.array([0.03, -0.04] * 5 + [1.0, 0.0])
    found = deviation(moves)
    assert np.isnan(found[9])
    assert found[10] == pytest.approx(0.00125**0.5)
    # The jump counts as five deviations.
    assert found[11] == pytest.approx(((10 + 25) * 0.00125 / 11) ** 0.5)


@pytest.mark.parametrize(
    ("a", "b", "proxy", "doubted"),
    [(7.9, 0, None, 0), (8.1, 0, None, 1), (11, -5, None, 0), (11, 0, 11, 0), (12.1, 5, 12.1, 1), (-13, 13, None, 2)],
)
def test_company_excuses_a_large_move_but_not_an_extreme_one(tmp_path, a, b, proxy, doubted):
    closes = [] if proxy is None else wiggle("P", "close", proxy)
    found = held(tmp_path, wiggle("A", "nav", a), wiggle("B", "nav", b), closes)
    assert [text[:10] for text in found] == [DAY] * doubted


def test_a_fund_that_leaves_its_proxy(tmp_path):
    (found,) = held(tmp_path, wiggle("A", "nav", 6), wiggle("B", "nav", 6), wiggle("P", "close"))
    assert found.startswith(f"{DAY} A nav")
    assert "while its proxy P moves by -0.10%" in found


@pytest.mark.parametrize(
    ("paid", "fall", "reason"),
    [
        ([(DAY, 0.5)], 0, None),
        ([(DAY, 50)], 50, None),
        ([(DAY, 0.005)], 0, "earlier ones were about 0.050%"),
        ([(DAY, 8)], 0, "earlier ones were about 0.050%"),
        ([("2021-06-15", 0.5), (DAY, 0.5)], 0, "repeats the dividend of 2021-06-15"),
    ],
)
def test_dividends_are_compared_with_earlier_ones(tmp_path, paid, fall, reason):
    rows = [(day, "B", "dividend", amount) for day, amount in [("2021-03-17", 0.5), *paid]]
    found = held(tmp_path, wiggle("A", "nav"), wiggle("B", "nav", -fall), rows)
    assert [(text[:21], reason in text) for text in found] == [(f"{DAY} B dividend", True)] * bool(reason)


def test_a_repeated_day_and_a_weekend_date(tmp_path):
    a, b = wiggle("A", "nav"), wiggle("B", "nav")
    again = [[(DAY, *rows[AT - 1][1:]) if row[0] == DAY else row for row in rows] for rows in (a, b)]
    assert held(tmp_path, *again)[0].endswith("2 of 2 inputs repeat their last value exactly.")
    (found,) = held(tmp_path, a, [("2021-06-13", *row[1:]) if row[0] == "2021-06-14" else row for row in b])
    assert found.startswith("2021-06-14 B nav: It is dated on a weekend")


def test_an_index_that_jumps_although_no_input_does(tmp_path):
    found = held(tmp_path, wiggle("A", "nav", 6, 0.01), wiggle("B", "nav", -6, -0.0099))
    assert [text[:24] for text in found] == [f"{DAY} T: It moves b"]


def test_a_confirmation_is_about_one_value(tmp_path):
    a, b = wiggle("A", "nav", 20), wiggle("B", "nav")
    for value, count in ((a[AT][3], 0), (a[AT][3] + 0.001, 1)):
        decisions = [(DAY, "confirm", "A", "", "nav", value, None, "", "checked")]
        assert len(held(tmp_path, a, b, decisions=decisions)) == count


def test_neither_a_committee_price_nor_the_way_back_from_it_is_doubted(tmp_path):
    decisions = [(DAY, "price", "A", "", "nav", 970, None, "", "fair value")]
    assert held(tmp_path, wiggle("A", "nav"), wiggle("B", "nav"), decisions=decisions) == []


def scaled(data, table, query, factor):
    frame = data.tables[table].copy()
    rows = frame.astype(dict.fromkeys(frame.columns[:3], str)).query(query).index
    assert len(rows)
    frame.loc[rows, frame.columns[3]] *= factor
    return changed(data, **{table: frame.dropna()})


@pytest.mark.parametrize(
    ("table", "query", "factor", "day", "name"),
    [
        ("observations", "id == 'EURUSD' and field == 'spot' and date == '2009-06-16'", 1.2, "06-17", "EURUSD spot"),
        ("observations", "id == 'US' and field == 'yield_10y' and date > '2009-05-20'", 3, "06-02", "US yield_10y"),
        (
            "observations",
            "id == 'US' and field == 'yield_10y' and date > '2009-05-20'",
            np.nan,
            "06-02",
            "US yield_10y",
        ),
        ("futures_prices", "market == 'CL' and contract > '2010-03' and date > '2009-05-20'", 10, "06-02", "CL 20"),
        (
            "futures_prices",
            "market == 'RX' and contract == '2009-09' and date > '2009-06-03'",
            1.1,
            "06-05",
            "RX 2009-09",
        ),
    ],
    ids=["fixing", "carry input", "late carry input", "far contracts", "incoming contract"],
)
def test_inputs_that_are_not_held_are_judged_too(demo, table, query, factor, day, name):
    first = calculate(scaled(demo, table, query, factor), "VPREX5").holds.iloc[0]
    assert (first["date"], first["input"][: len(name)]) == (pd.Timestamp(f"2009-{day}"), name)


def test_a_carry_input_is_judged_when_a_postponed_rebalancing_reads_it(demo):
    data = scaled(demo, "observations", "id == 'US' and field == 'yield_10y' and date > '2009-06-05'", 3)
    assert calculate(data, "VPREX5").holds.empty
    suspension = ("2009-06-01", "suspend_rebalancing", "VPREX5", "", "", None, "2009-06-12", "", "why")
    assert "US yield_10y" in set(calculate(changed(data, decisions=[suspension]), "VPREX5").holds["input"])


def test_nothing_dated_later_counts(demo):
    data = scaled(demo, "futures_prices", "market == 'ES' and (date == '2008-08-05' or date == '2009-02-03')", 1.6)
    whole, early = calculate(data, "MFSTIPVC").holds, calculate(cut(data, "2008-08-06"), "MFSTIPVC").holds
    assert len(early)
    assert early.equals(whole[whole["date"] <= "2008-08-06"])


@needs("real-market")
def test_a_real_market_is_held_on_less_than_one_day_a_year(real):
    result = calculate(real)
    years = result.published.groupby("index")["date"].agg(lambda dates: (dates.max() - dates.min()).days / 365.25)
    assert (result.holds.groupby("index")["date"].nunique() / years).max() < 1
    assert "US 2023-09" in set(result.holds[result.holds["date"] == "2023-08-29"]["input"])


def test_a_correction_is_in_time_while_it_is_less_than_ten_days_old():
    late = [is_outside_window({"correction_days": 10}, date(2024, 3, 1), date(2024, 3, day)) for day in (10, 11)]
    assert late == [False, True]
