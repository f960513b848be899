"""Rules that change on a date, and the committee's powers over rebalancings, rolls and an index's life."""

import numpy as np
import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, calculate
from index_pipeline.rulebooks.catalogue import load_catalogue
from tests.helpers import cli, cut, market_data, ok, weekdays
from tests.small import RULEBOOK, small_home, small_market

DAY = "2022-02-15"
TWO = """id = "T"
calendars = ["WEEKDAYS"]
observations = "same_day"
[components]
A = { kind = "index", currency = "EUR", cost = "1%" }
B = { kind = "index", currency = "EUR", cost = "1%" }
C = { kind = "index", currency = "EUR", cost = "1%" }
[nodes.T]
kind = "book"
weights = { A = "50%", B = "50%" }
"""


def change(text, effective=DAY):
    return f'\n[[changes]]\neffective = {effective}\nreason = "A new term"\n{text}\n'


def result(folder, rules, data, index="MINI"):
    (folder / "rules.toml").write_text(rules)
    return calculate(data, index, rulebooks=folder)


def assert_explained(found, index, first="2022-02-10", last="2022-03-03"):
    for day, step in found.levels[index].dropna().diff()[first:last].items():
        assert found.explain(index, day)["amount"].sum() == pytest.approx(step, abs=1e-10)


def test_a_new_member_by_hand(tmp_path):
    """Half a unit each of A and B is sold, at 1%, for x units of C: 100 x = 100 - 1 - x."""
    days = weekdays("2022-01-20", "2022-02-18")
    rows = [(day, name, "close", 100) for day in days for name in "AB" if day <= DAY]
    rows += [(day, "C", "close", 100 if day <= DAY else 110) for day in days]
    found = result(tmp_path, TWO + change('nodes.T.weights = { C = "100%" }'), market_data(observations=rows), "T")
    assert found.levels["T"]["2022-02-14":].tolist() == pytest.approx([100, 9900 / 101, *[1.1 * 9900 / 101] * 3])
    trades = found.positions("T", DAY).set_index("instrument")["trade_units"].to_dict()
    assert trades == pytest.approx({"A": -0.5, "B": -0.5, "C": 99 / 101})
    assert set(found.published["status"]) == {"official"}
    assert_explained(found, "T")


def test_after_a_higher_target_the_returns_are_those_of_the_new_rules(tmp_path):
    data = small_market()
    old, new = (result(tmp_path, RULEBOOK.replace('target = "5%"', f'target = "{x}%"'), data) for x in (5, 7))
    found = result(tmp_path, RULEBOOK + change('settings = { target = "7%" }'), data)
    assert found.levels[:"2022-02-14"].equals(old.levels[:"2022-02-14"])
    assert found.levels["MINI.BOOK"].equals(old.levels["MINI.BOOK"])
    returns = [one.levels["MINI"][DAY:].pct_change()[1:] for one in (found, new)]
    assert np.allclose(*returns, rtol=0, atol=1e-14)
    assert found.levels["MINI"][DAY] < old.levels["MINI"][DAY]
    assert found.published.set_index("date")["level"]["2022-03-02"] == 100
    assert [found.explain("MINI", day).attrs["why"][0]["target"] for day in ("2022-02-14", DAY)] == [0.05, 0.07]


NEW_TREE = """nodes."MINI.ALL" = { kind = "basket", weights = { "MINI.EQ" = "50%", "MINI.FI" = "50%" } }
nodes."MINI.EQ" = { kind = "book", weights = { GX = "100%" } }
nodes."MINI.FI" = { kind = "book", weights = { RX = "100%" } }
nodes.MINI.child = "MINI.ALL"
"""
CHANGES = {
    "tick": "markets.GX = { tick_size = 5.0, point_value = 5 }",
    "roll": 'markets.GX = { expiry = "topix" }',
    "lag": "settings = { lag = 2 }",
    "temporary weights": 'until = 2022-02-22\nnodes."MINI.BOOK".weights = { GX = "100%" }',
    "temporary tree": "until = 2022-02-22\n" + NEW_TREE,
    "tree": NEW_TREE,
    "kind": 'nodes.MINI = { kind = "fee", child = "MINI.BOOK", fee = "1%" }',
}


@pytest.mark.parametrize("text", CHANGES.values(), ids=list(CHANGES))
def test_any_change_leaves_the_past_passes_the_checks_and_is_explained(tmp_path, text):
    rules = RULEBOOK.replace("2022-03-01", "2022-01-03")
    home = small_home(tmp_path)
    (home / "rulebooks" / "mini.toml").write_text(rules)
    ok(home, "run", "--index", "MINI", "--to", "2022-02-11")
    (home / "rulebooks" / "mini.toml").write_text(rules + change(text))
    for more in (["--to", DAY], []):
        ok(home, "run", "--index", "MINI", *more)
    ok(home, "verify")
    ok(home, "report")
    texts = ok(home, "rulebooks", "MINI").out, ok(home, "explain", "MINI", DAY).out
    assert all(f"From {DAY}: A new term" in text for text in (*texts, (home / "reports" / "MINI.html").read_text()))
    found = calculate(small_market(), "MINI", rulebooks=home / "rulebooks")
    assert_explained(found, "MINI")
    early = calculate(cut(small_market(), "2022-02-17"), "MINI", rulebooks=home / "rulebooks").levels
    assert early.equals(found.levels.loc[early.index, early.columns])


@pytest.mark.parametrize("index", ["VPREX5", "CSEAMTM5", "CBKIMVOE"])
def test_a_built_in_index_is_amended_under_its_own_id(tmp_path, demo, demo_result, index):
    rulebook = load_catalogue().rulebooks[index]
    ranking = next((name for name, node in rulebook.nodes.items() if node.kind == "momentum_ranking"), None)
    text = "settings = { lag = 3 }"
    if ranking:
        first, second = (position.long for position in rulebook.nodes[ranking].positions[:2])
        text = f'until = 2009-03-20\nnodes."{ranking}".weights = {{ {first} = "30%", {second} = "-20%" }}'
    found = result(tmp_path, f'id = "{index}"' + change(text, "2009-03-10"), demo, index)
    levels, before = found.levels[index].dropna(), demo_result.levels[index].dropna()
    assert levels[:"2009-03-09"].equals(before[:"2009-03-09"])
    assert levels.iloc[-1] != before.iloc[-1]
    assert_explained(found, index, "2009-03-09", "2009-03-12")
    if ranking:
        assert sorted(found.weights(ranking, "2009-03-12")["weight"]) == [-0.2, 0.3]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (RULEBOOK + change('settings = { targt = "7%" }'), f"change of {DAY}.*Did you mean target"),
        (RULEBOOK + change('settings = { target = "5%" }'), "changes nothing"),
        (RULEBOOK + change('currency = "USD"'), "changes.1.currency"),
        (RULEBOOK + change("until = 2020-01-01"), "before `effective`"),
        (RULEBOOK + change('nodes.X = { kind = "book", markets = ["GX"] }'), "does not hold it"),
        ('id = "VPREX5"\nname = "Mine"' + change('settings = { target = "7%" }'), "only its id and"),
    ],
)
def test_a_mistake_in_a_change(tmp_path, rules, message):
    with pytest.raises(IndexPipelineError, match=message):
        result(tmp_path, rules, small_market(), "VPREX5" if "VPREX5" in rules else "MINI")


def test_an_index_does_not_run_on_while_its_amendment_cannot_be_read(tmp_path):
    file = small_home(tmp_path) / "rulebooks" / "fwu.toml"
    file.write_text('id = "FWUEQUIL"' + change('nodes.FWUEQUIL.fee = "1%"'))
    ok(tmp_path, "run", "--to", "2022-02-11")
    file.write_text(file.read_text() + "oops")
    assert f"FWUEQUIL has lost its change of {DAY}" in cli(tmp_path, "run").err


def decided(tmp_path, *decision):
    return result(tmp_path, RULEBOOK, small_market(decisions=[(*decision, *[None, "", "why"][len(decision) - 6 :])]))


def test_a_suspended_rebalancing_is_made_up_for_on_the_next_day_that_allows_it(tmp_path):
    found = decided(tmp_path, "2022-01-31", "suspend_rebalancing", "MINI", "", "", None, "2022-02-03")
    trades = [
        found.positions("MINI", day)["trade_units"].abs().sum() > 0 for day in weekdays("2022-01-28", "2022-02-04")
    ]
    assert trades == [True, False, False, False, False, True]
    assert found.weights("MINI.BOOK", "2022-02-10")["date"].iloc[0] == pd.Timestamp("2022-02-04")
    assert found.published.set_index("date")["status"]["2022-02-03":"2022-02-04"].tolist() == ["adjusted", "official"]


def test_a_moved_roll(tmp_path):
    found = decided(tmp_path, "2022-03-10", "roll", "GX", "2022-03", "", None)
    held = found.series("traded_roll_indices", "GX").set_index("date")["contract"]
    assert held["2022-03-09":"2022-03-10"].tolist() == ["2022-03", "2022-06"]
    assert "GX rolled out of 2022-03" in found.explain("MINI", "2022-03-11").attrs["committee"]
    with pytest.raises(IndexPipelineError, match="2022-06 is not held then"):
        decided(tmp_path, "2022-03-10", "roll", "GX", "2022-06", "", None)


def test_a_discontinued_index_ends_on_its_day(tmp_path):
    assert decided(tmp_path, DAY, "discontinue", "MINI", "", "", None).levels.index[-1] == pd.Timestamp(DAY)


def test_the_inputs_of_a_discontinued_index_may_go(published):
    ok(published, "decide", "discontinue", "2022-03-19", "MINI", "--reason", "no investors")
    ok(published, "run")
    (published / "inbox" / "futures_prices.csv").unlink()
    assert "MINI: It was discontinued after 2022-03-19" in ok(published, "run").out
    ok(published, "verify")


@pytest.mark.parametrize(
    ("index", "text"),
    [
        ("VPREX5", 'nodes."GMATSMOM.EQ.3M".weights = { ES = "70%", GX = "30%" }'),
        ("CBKIMVOE", 'nodes.NODE = { kind = "book", weights = { ISF = "70%", IEGA = "30%" } }'),
    ],
)
def test_temporary_weights_in_place_of_a_signal_or_an_optimiser(tmp_path, demo, index, text):
    nodes = load_catalogue().rulebooks[index].nodes
    name = next((name for name, node in nodes.items() if node.kind == "mean_variance"), "GMATSMOM.EQ.3M")
    rules = f'id = "{index}"' + change("until = 2009-03-20\n" + text.replace("NODE", f'"{name}"'), "2009-03-10")
    found = result(tmp_path, rules, demo, index)
    assert sorted(found.weights(name, "2009-03-12")["weight"]) == [0.3, 0.7]
    assert len(found.weights(name, "2009-03-25")) > 2
    assert_explained(found, index, "2009-03-20", "2009-03-24")
