import os
import signal
import tomllib
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from index_pipeline import calculate, load_market_data
from index_pipeline.calculation import tree
from index_pipeline.common.arrays import as_days
from index_pipeline.marketdata.series import Series
from index_pipeline.research import fit
from index_pipeline.research.evaluate import evaluate
from index_pipeline.research.search import search
from index_pipeline.research.variants import Evaluator, Measured, Study, grid, parse_axes
from index_pipeline.rulebooks.catalogue import load_catalogue
from tests.helpers import SHARED, cli, cut, needs, ok

CATALOGUE = load_catalogue()
PENSION = CATALOGUE.rulebooks["VPREX5"]


@pytest.fixture(scope="module")
def study(demo):
    return Study(cut(demo, "2001-12-31"), CATALOGUE, "VPREX5", "VPREX5")


def test_each_variant_equals_a_calculation_from_scratch_and_a_bad_one_is_reported(study):
    combinations = grid(PENSION, parse_axes(["target=4%,6%,9", "lag=1,2"]))
    for changes, measured in zip(combinations, evaluate(study, combinations, workers=2), strict=True):
        if changes["target"] == 9:
            assert "settings.target" in measured.error
        else:
            levels = calculate(study.data, "VPREX5", settings=changes).levels["VPREX5"]["1999-01-04":]
            assert measured.figures["level"] == pytest.approx(100 * levels.iloc[-1] / levels.iloc[0], rel=1e-14)


def test_untouched_stages_are_reused(study, monkeypatch):
    evaluator, built, build = Evaluator(study), [], tree.build_node
    evaluator.measure({"target": "4%"})
    monkeypatch.setattr(tree, "build_node", lambda *arguments: built.append(arguments[1]) or build(*arguments))
    evaluator.measure({"target": "6%"})
    assert built == ["VPREX5"]


@pytest.mark.system
def test_a_dask_cluster_equals_the_local_result_when_a_worker_is_killed(study):
    combinations = grid(PENSION, parse_axes(["target=4%,5%,6%", "lag=1,2,3,4", "roll_cost=true,false"]))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, cluster.get_client() as client:
        alive, killed = list(client.run(os.getpid).values()), []

        def kill_one(done):
            if not killed:
                os.kill(alive[0], signal.SIGKILL)
                killed.append(done)

        remote = evaluate(study, combinations, scheduler=cluster.scheduler_address, progress=kill_one)
    assert killed[0] < len(combinations)
    assert remote == evaluate(study, combinations, workers=1)


@pytest.mark.parametrize(
    ("index", "last", "truth"),
    [
        ("VPREX5", "2001-12-31", {"lag": 2, "annualisation": 260, "bond_carry": "both_over_duration"}),
        (
            "CBKIMVOE",
            "2009-06-30",
            {"multiplier": "half_variance_over_5", "min_share": "30%", "drawdown_window": "short"},
        ),
    ],
)
def test_fit_recovers_three_readings_from_rounded_levels(demo, index, last, truth):
    data, rulebook = cut(demo, last), CATALOGUE.rulebooks[index]
    official = calculate(data, index, settings=truth).published
    study = Study(
        data, CATALOGUE, index, index, official=Series(as_days(official["date"]), official["level"].to_numpy())
    )
    found = fit.rank(rulebook, *search(rulebook, fit.candidates(rulebook, {}), partial(evaluate, study, workers=1)))
    assert (found.changed, found.exact) == (truth, True)
    assert all(found.plausible[name] == [value] for name, value in truth.items())
    if index == "CBKIMVOE":
        # These data end before EONIA does.
        assert found.plausible["estr_spread"] == ["0.085%", 0]


def test_the_commands_publish_nothing_and_the_fitted_rulebook_runs(published, tmp_path):
    before = (published / "store.duckdb").read_bytes()
    assert "volatility" in ok(published, "sweep", "MINI", "--set", "target=4%,6%", "--set", "lag=1,2").out
    table = pd.read_parquet(published / "reports" / "sweep-MINI.parquet")
    assert (len(table), np.sign(table["volatility"].diff(2).dropna()).tolist()) == (4, [1, 1])
    values = ",".join(map(str, range(1, 200)))
    assert (
        "the limit is 20,000"
        in cli(published, "sweep", "MINI", "--set", f"lag={values}", "--set", f"target={values}").err
    )
    assert "no setting traget. Did you mean target?" in cli(published, "sweep", "MINI", "--set", "traget=1").err

    data = load_market_data(published / "inbox")
    official = calculate(data, "MINI", rulebooks=published / "rulebooks", settings={"lag": 2}).published
    official.to_csv(tmp_path / "official.csv", index=False)
    assert (
        "lag = 2 (changed): settled"
        in ok(published, "fit", "MINI", tmp_path / "official.csv", "--set", "lag=1,2,3").out
    )
    fitted = calculate(data, "MINI_FIT", rulebooks=published / "rulebooks").published
    assert fitted["level"].equals(official["level"])
    assert (published / "store.duckdb").read_bytes() == before


def test_a_setting_for_a_nodes_currency_gives_each_variant_its_own_inputs(demo, tmp_path):
    node = '[nodes.ONE]\nkind = "book"\ncurrency = "$money"\nweights = { ES = 1 }'
    (tmp_path / "one.toml").write_text(f'id = "ONE"\n[settings]\nmoney = "USD"\n{node}')
    evaluator = Evaluator(Study(demo, load_catalogue(tmp_path), "ONE", "ONE"))
    for money in ("USD", "EUR", "JPY"):
        alone = calculate(demo, "ONE", rulebooks=tmp_path, settings={"money": money}).levels["ONE"]
        assert evaluator.levels({"money": money})[0].values.tolist() == alone.tolist()


def test_the_search_gets_past_two_readings_that_only_help_together():
    axes = fit.candidates(PENSION, {})

    def measure(variants):
        pairs = ((changes["lag"] == 2) + changes["roll_cost"] for changes in variants)
        errors = [
            (2, 3, 0)[both] + (changes["ewma_mean"] is False) for both, changes in zip(pairs, variants, strict=True)
        ]
        return [Measured({"tracking_error": error, "largest_gap": error, "days": 9}) for error in errors]

    variants, measured = search(PENSION, axes, measure)
    assert fit.rank(PENSION, variants, measured).changed == {"lag": 2, "roll_cost": True, "ewma_mean": True}
    assert len(variants) < 200


@needs("real-market")
@pytest.mark.long
def test_fit_recovers_five_readings_on_real_prices_and_says_that_it_searched(real, tmp_path):
    truth = {
        "annualisation": 250,
        "rebalance_threshold": "5%",
        "rebalancing_day": "lagged_open",
        "cost_netting": False,
        "fixed_for_month": "contracts",
    }
    calculate(real, "VPREX5", settings=truth).published.to_csv(tmp_path / "official.csv", index=False)
    told = ok(tmp_path, "fit", "VPREX5", tmp_path / "official.csv", "--data", SHARED / "real-market").out
    assert "a search among 82,944 combinations" in told
    assert tomllib.loads((tmp_path / "rulebooks" / "VPREX5_FIT.toml").read_text())["settings"] == truth
