"""A portfolio with all that was there before it: the ledger, the review, changes, variants, sweeps and reports."""

import os
import re
import subprocess

import duckdb
import pytest

from index_pipeline import IndexPipelineError, calculate
from index_pipeline.kinds.book import Book
from tests.funds import last_days
from tests.helpers import COMMAND, ROOT, all_levels, cli, market_data, ok
from tests.portfolio.making import DAYS, closes, rebalancings, result_of, rulebook, walks

PRICES = walks(["A", "B", "C", "GAUGE"], 90)
MOMENTUM = """
    members = ["A", "B", "Q"]
    rebalance = { every = "week", day = "wednesday", sized_on = "selection_day" }
    series.trend = "returns(price, $days)"
    series.fear = "GAUGE.close / mean(GAUGE.close, 5)"
    select = "rank(trend) <= 2"
    weights = "fear / volatility(price, 10)"
    limits = { sum = "100%", each = "50%" }
    exposure = "1 if returns(Q.price, 1) > -50% else 0"
"""
MORE = 'settings = { days = 10 }\nnodes.Q = { kind = "hold", member = "C" }\n'


def deliver(home, days, **times):
    """Write so many days of prices. `times` has a day's number and a factor for some of the ids."""
    rows = closes(**{name: own[:days] for name, own in PRICES.items()})
    wrong = {(DAYS[number], name): factor for name, (number, factor) in times.items()}
    lines = [f"{day},{name},close,{value * wrong.get((day, name), 1):.4f}" for day, name, _, value in rows]
    (home / "inbox").mkdir(exist_ok=True)
    (home / "inbox" / "prices.csv").write_text("\n".join(["date,id,field,value", *lines]))


def write_rules(home, keys, more=""):
    (home / "rulebooks").mkdir(exist_ok=True)
    (home / "rulebooks" / "p.toml").write_text(rulebook(keys, "ABC", more))


@pytest.fixture
def home(tmp_path):
    """Published through Tuesday 2024-04-16."""
    deliver(tmp_path, 77)
    write_rules(tmp_path, MOMENTUM, MORE)
    ok(tmp_path, "run")
    return tmp_path


def test_it_is_explained_foretold_and_verified(home):
    foretold = ok(home, "positions", "P", "--next", "--format", "csv").frame()
    deliver(home, 78)
    ok(home, "run")
    done = ok(home, "positions", "P", DAYS[77], "--format", "csv").frame()
    assert (foretold["trade_units"].abs().sum() > 0, set(foretold["status"])) == (True, {"pro-forma"})
    assert foretold["units"].tolist() == pytest.approx(done["units"].tolist())
    text = ok(home, "explain", "P", DAYS[77]).out
    header, *rows = text.partition("P rebalanced\n")[2].splitlines()[:5]
    assert header.split() == ["member", "trend", "weight", "units", "limit"]
    assert (sum("not selected" in row for row in rows), sum("each" in row for row in rows)) == (1, 2)
    assert "; fear " in text
    assert "warm-up 10 days" in ok(home, "rulebooks", "P").out
    ok(home, "verify")


def test_a_jump_in_an_input_of_a_formula_holds_the_day(home):
    deliver(home, 78, GAUGE=(77, 1.6))
    assert f"GAUGE close on {DAYS[77]}" in cli(home, "run").err
    assert last_days(home) == {"P": DAYS[76]}
    ok(home, "confirm", DAYS[77], "GAUGE", "--reason", "a real scare")
    ok(home, "run")


def test_a_dated_change_leaves_the_past_and_can_drop_a_node(home):
    before = all_levels(home, "P")
    keys = (
        '{ members = ["A", "B"], weights = { A = "150%", B = "-50%" }, select = "1", exposure = "1", limits.each = 2 }'
    )
    write_rules(home, MOMENTUM, f'{MORE}changes = [{{ effective = {DAYS[78]}, reason = "why", nodes.P = {keys} }}]')
    deliver(home, 82)
    ok(home, "run")
    assert all_levels(home, "P", "--to", DAYS[76]).equals(before)
    held = ok(home, "positions", "P", DAYS[78], "--format", "csv").frame().query("units != 0")
    assert (held["instrument"].tolist(), (held["units"] > 0).tolist()) == (["A", "B"], [True, False])
    ok(home, "verify")


def test_a_variant_and_a_sweep_change_a_setting_in_a_formula(home):
    (home / "rulebooks" / "v.toml").write_text('id = "V"\nextends = "P"\nsettings = { days = 3 }')
    ok(home, "run")
    last = all_levels(home).groupby("index")["level"].last()
    assert last["V.Q"] == last["Q"]
    assert last["V"] != last["P"]
    assert "V.Q" in ok(home, "explain", "V", DAYS[72]).out
    swept = ok(home, "sweep", "P", "--set", "days=3,10", "--format", "csv").frame()
    assert swept.iloc[:, 1:].nunique().max() == 2


def test_a_list_of_members_may_name_nodes_in_a_change_and_in_a_variant(tmp_path):
    change = f'changes = [{{ effective = {DAYS[9]}, reason = "why", lists.all = ["Q"] }}]\n'
    more = f'{change}lists.all = ["A", "Q"]\nnodes.Q = {{ kind = "hold", member = "C" }}'
    write_rules(tmp_path, 'members = "all"\nweights = "50%"\nrebalance = { every = "week" }', more)
    (tmp_path / "rulebooks" / "v.toml").write_text(f'id = "V"\nextends = "P"\n{change}')
    data = market_data(observations=closes(**PRICES))
    own, inherited = (calculate(data, name, rulebooks=tmp_path / "rulebooks").levels[name] for name in "PV")
    assert inherited.tolist() == own.tolist()


def test_the_tree_shows_a_node_that_is_only_read(tmp_path):
    for held, is_apart in (("A", True), ("Q", False)):
        write_rules(
            tmp_path, f'weights = {{ {held} = 1 }}\nrebalance.on = "Q"', 'nodes.Q = { kind = "hold", member = "C" }'
        )
        tree = ok(tmp_path, "rulebooks", "P").out
        assert ("read, and not held" in tree, "Q  (hold): C" in tree) == (is_apart, True)


def test_a_change_can_take_a_key_back():
    keys = 'weights = { A = 1 }\nrebalance = { every = "day" }\nlimits.sum = 0.5\nexposure = "3"'
    new = '{ limits = { sum = "<default>", gross = 0.7 }, exposure = "<default>" }'
    more = f'changes = [{{ effective = {DAYS[2]}, reason = "why", nodes.P = {new} }}]'
    assert rebalancings(result_of(keys, {"A": [1] * 4}, more=more))["A"].tolist() == [1.5, 1.5, 0.7, 0.7]


def test_the_days_before_a_clash_go_out_and_a_fallback_gets_it_going(tmp_path):
    keys = f"""
        members = ["A", "B", "C"]
        rebalance = {{ every = "week" }}
        select = "GAUGE.close != {PRICES["GAUGE"][79]:.4f} or rank(price) == 1"
        weights = {{ solver = "least_variance", window = 20 }}
        limits = {{ sum = "100%", each = "60%" }}
    """
    write_rules(tmp_path, keys)
    deliver(tmp_path, 77)
    ok(tmp_path, "run")
    deliver(tmp_path, 84)
    ran = cli(tmp_path, "run")
    assert (ran.code, "`each` and `sum` clash" in ran.err, last_days(tmp_path)) == (1, True, {"P": DAYS[79]})
    write_rules(tmp_path, keys + 'fallback = "hold"')
    assert "The fallback served" in ok(tmp_path, "run").out
    assert last_days(tmp_path) == {"P": DAYS[83]}


def test_a_fee_in_points_is_restated_and_never_linked(tmp_path):
    write_rules(tmp_path, 'weights = { A = 1 }\nrebalance = { every = "day" }\nfee = { points = 5 }')
    deliver(tmp_path, 77)
    ok(tmp_path, "run")
    deliver(tmp_path, 78, A=(70, 1.01))
    refusal = cli(tmp_path, "run").err
    assert ("--restate" in refusal, "--carry-on" in refusal) == (True, False)
    assert "it has a fee in points" in cli(tmp_path, "run", "--carry-on", "why").err
    ok(tmp_path, "run", "--restate", "why")


ADVISED = 'members = ["A", "B", "C"]\nweights = { table = "ADVICE" }\n'
EARLIER = ["2024-03-01,ADVICE,A,60%", "2024-03-01,ADVICE,B,40%", "2024-04-01,ADVICE,C,1"]


def advise(home, *rows):
    (home / "inbox" / "weights.csv").write_text("\n".join(["date,index,member,weight", *EARLIER, *rows]))


@pytest.fixture
def advised(tmp_path):
    deliver(tmp_path, 77)
    advise(tmp_path)
    write_rules(tmp_path, ADVISED)
    ok(tmp_path, "run")
    deliver(tmp_path, 80)
    return tmp_path


def test_advice_is_traded_after_its_lag_or_on_the_schedule():
    rows = [("2024-01-03", "ADVICE", "A", 0.6), ("2024-01-03", "ADVICE", "B", -0.4), ("2024-01-06", "ADVICE", "C", 1)]
    prices = {name: PRICES[name][:12] for name in "ABC"}
    for keys, days in (
        ("", ["2024-01-04", "2024-01-09"]),
        ('rebalance = { every = "week", day = 5 }', ["2024-01-05", "2024-01-12"]),
    ):
        weights = rebalancings(result_of(ADVISED + keys, prices, weights=rows))
        assert (weights.index.tolist(), weights.to_numpy().tolist()) == (days, [[0.6, -0.4, 0], [0, 0, 1]])
    with pytest.raises(IndexPipelineError, match="P lacks ADVICE weights"):
        result_of(ADVISED, prices)


@pytest.mark.parametrize("dated", [76, 78])
def test_half_written_advice_is_held_until_it_is_whole_or_confirmed(advised, dated):
    advise(advised, f"{DAYS[dated]},ADVICE,A,0.5")
    ran = cli(advised, "run")
    assert "(weights.csv, line 5): They sum to 50.0%, and all earlier ones to 100.0%" in ran.err
    assert last_days(advised) == {"P": DAYS[max(76, dated - 1)]}
    ok(advised, "confirm", DAYS[dated], "ADVICE", "--reason", "half in cash")
    advise(advised, f"{DAYS[dated]},ADVICE,B,0.5")
    assert "P is held" in cli(advised, "run").err
    advise(advised, f"{DAYS[dated]},ADVICE,A,0.5")
    ok(advised, "run")
    ok(advised, "verify")


def test_advice_with_a_slip_in_its_year_is_pointed_out(advised):
    advise(advised, "2042-04-18,ADVICE,A,1")
    assert "over a month ahead: ADVICE weights of 2042-04-18" in ok(advised, "run").out
    ok(advised, "verify")


def test_advice_is_in_the_ledger_like_any_input(advised):
    ok(advised, "run")
    advise(advised, "2024-04-08,ADVICE,A,1")
    assert "weights ADVICE 2024-04-08 A: no row -> 1" in cli(advised, "run").err
    ok(advised, "run", "--restate", "late advice")
    ok(advised, "verify")


@pytest.mark.parametrize(
    ("row", "message", "last"),
    [
        ("ADVICE,D,1", "has a weight for D on 2024-04-18, and that is no member of P", 77),
        ("ADVICE,A,", "line 5: the weight is empty", 76),
        ("ADVICE,A,60", "line 5: the weight is 60 times the index", 76),
    ],
)
def test_faulty_advice_is_refused(advised, row, message, last):
    advise(advised, f"{DAYS[78]},{row}")
    assert message in cli(advised, "run").err
    assert last_days(advised) == {"P": DAYS[last]}


def test_advice_that_is_imported_again_replaces_its_whole_date(advised):
    file = advised / "new.csv"
    for member, options in (("A", []), ("B", ["--replace"])):
        file.write_text(f"Date;Index;Member;Weight\n18.04.2024;advice;{member};100,0 %")
        ok(advised, "import", file, *options)
    ok(advised, "run")
    held = ok(advised, "positions", "P", DAYS[79], "--format", "csv").frame().query("units != 0")
    assert held["instrument"].tolist() == ["B"]


def test_a_subclass_cannot_replace_a_built_in_kind():
    with pytest.raises(IndexPipelineError, match="would replace the kind book"):

        class Mine(Book):
            pass


PAGE = (ROOT / "docs" / "reference" / "portfolios.md").read_text()
PACKAGE = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_page_s_rulebook_runs_on_the_demo_market(demo, tmp_path):
    (tmp_path / "mix.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    result = calculate(demo, "MIX", rulebooks=tmp_path)
    why = result.explain("MIX", "2009-04-01").attrs["why"][0]
    assert list(why["series"]) == ["target", "trend"]
    assert 0 < sum(why["series"]["target"].values()) <= 1 + 1e-12


@pytest.mark.system
def test_a_package_adds_a_kind_and_the_ledger_records_its_version(tmp_path):
    site, shared_keys = (
        tmp_path / "site",
        'members = ["A", "B", "C"]\nrebalance = { every = "week" }\nlimits.each = 0.8\n',
    )
    (about := site / "bargains-1.5.dist-info").mkdir(parents=True)
    (site / "bargains.py").write_text(PACKAGE)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: bargains\nVersion: 1.5\n")
    (about / "entry_points.txt").write_text("[index_pipeline.kinds]\ncheapest = bargains:Cheapest\n")
    deliver(tmp_path, 77)
    write_rules(tmp_path, shared_keys + 'kind = "cheapest"')
    as_formula = rulebook(shared_keys + 'weights = "rank(-price / highest(price, 20)) == 1"', "ABC", index="F")
    (tmp_path / "rulebooks" / "f.toml").write_text(as_formula)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}
    subprocess.run([*COMMAND, "run", "--home", tmp_path], env=environment, check=True, capture_output=True)
    levels = all_levels(tmp_path).pivot(index="date", columns="index", values="level")
    assert levels["P"].equals(levels["F"])
    with duckdb.connect(tmp_path / "store.duckdb", read_only=True) as store:
        assert '"bargains": "1.5"' in store.sql("SELECT max(libraries) FROM runs").fetchall()[0][0]
    assert "P" in (tmp_path / "reports" / "P.html").read_text()
    assert "unknown kind" in cli(tmp_path, "run").err
