"""Portfolios against bt, the solvers against SciPy, and the rulebooks against their JSON Schema."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from index_pipeline.portfolio.limits import Bounds, Limits
from index_pipeline.portfolio.solvers import Optimiser, equal_risk
from tests.helpers import ROOT, ok
from tests.portfolio.making import DAYS, peer, result_of, rulebook, walks

pytestmark = [pytest.mark.system, pytest.mark.filterwarnings("ignore:::bt.algos")]

NAMES = list("ABCDEFGH")
PRICES = walks(NAMES, 520, seed=5)
MEMBERS = f"members = {json.dumps(NAMES)}\nstart = 2024-07-01\n"


def in_bt(*algos):
    """bt's own algos do the selecting, the weighing and the trading."""
    bt, prices = peer("bt"), pd.DataFrame(PRICES, pd.DatetimeIndex(DAYS[:520]))
    strategy = bt.Strategy("s", [bt.algos.RunAfterDate("2024-06-28"), *algos])
    test = bt.Backtest(strategy, prices, integer_positions=False, progress_bar=False)
    test.run()
    return test.strategy.prices["2024-07-01":].to_numpy()


# On weekdays, 12 weeks are 60 returns.
WEEKS = pd.DateOffset(weeks=12)
CASES = {
    "long and short, each quarter": (
        'rebalance = { every = "quarter" }\nweights = { A = 1.3, B = -0.6, C = 0.1 }',
        lambda a: [a.RunQuarterly(), a.WeighSpecified(A=1.3, B=-0.6, C=0.1), a.Rebalance()],
        1e-12,
    ),
    "the best three by inverse volatility, capped": (
        """rebalance = { every = "month", lag = 0 }
        select = "rank(returns(price, 60)) <= 3"
        weights = "1 / volatility(price, 60)"
        limits = { sum = 1, each = 0.4 }""",
        lambda a: [
            *(a.RunMonthly(), a.SelectAll(), a.SelectMomentum(3, WEEKS)),
            *(a.WeighInvVol(WEEKS), a.LimitWeights(0.4), a.Rebalance()),
        ],
        1e-12,
    ),
    "equal risk": (
        'rebalance = { every = "month", lag = 0 }\nweights = { solver = "equal_risk", window = 60 }',
        lambda a: [
            *(a.RunMonthly(), a.SelectAll()),
            *(a.WeighERC(WEEKS, covar_method="standard", maximum_iterations=10**4, tolerance=1e-22), a.Rebalance()),
        ],
        1e-9,
    ),
    "weekly, phased in": (
        'rebalance = { every = "week", over = 3 }\nweights = { A = 0.5, B = 0.5 }',
        lambda a: [a.RunWeekly(), a.WeighSpecified(A=0.5, B=0.5), a.run_always(a.RebalanceOverTime(3))],
        1e-12,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_levels_are_those_of_bt(case):
    keys, algos, tolerance = CASES[case]
    ours = result_of(MEMBERS + keys, PRICES).levels["P"].dropna().to_numpy()
    assert ours == pytest.approx(in_bt(*algos(peer("bt").algos)), rel=tolerance)


@pytest.mark.parametrize("seed", range(12))
def test_the_solvers_agree_with_scipy(seed):
    optimize, random = peer("scipy.optimize"), np.random.RandomState(seed)
    returns = pd.DataFrame(walks(NAMES, 120, seed)).pct_change().dropna()
    covariance, expected = returns.cov().to_numpy() * 252, random.normal(0.05, 0.1, 8)
    least, most = random.choice([0.0, -0.1, 0.02]), random.uniform(0.15, 0.4)
    group = {"g": {"members": NAMES[:3], "most": most, "least": 0.1}}
    constraints = [optimize.LinearConstraint([1] * 8, 1, 1), optimize.LinearConstraint([1] * 3 + [0] * 5, 0.1, most)]

    def variance(weights):
        return weights @ covariance @ weights

    def theirs(objective, *more):
        options = {"method": "SLSQP", "bounds": [(least, 0.35)] * 8, "options": {"ftol": 1e-14, "maxiter": 1000}}
        return optimize.minimize(objective, np.full(8, 1 / 8), constraints=[*constraints, *more], **options).x

    def ours(**more):
        limits = Limits(sum=1.0, each=0.35, least=float(least), groups=group, **more)
        return Optimiser(limits, Bounds.of(limits, NAMES), np.ones(8, dtype=bool), covariance)

    calmest = ours().least_variance()
    assert calmest == pytest.approx(theirs(lambda weights: 100 * variance(weights)), abs=1e-5)
    ceiling = float(np.sqrt(variance(calmest)) * random.uniform(1.05, 1.6))
    under_it = optimize.NonlinearConstraint(lambda weights: variance(weights) / ceiling**2, 0, 1)
    best = ours(max_volatility=ceiling).highest_return(expected)
    assert best == pytest.approx(theirs(lambda weights: -expected @ weights, under_it), abs=1e-5)
    root = np.exp(optimize.root(lambda logs: np.exp(logs) * (covariance @ np.exp(logs)) - 1, np.ones(8), tol=1e-13).x)
    assert equal_risk(covariance) == pytest.approx(root / root.sum(), abs=1e-10)


@pytest.fixture(scope="module")
def problems(tmp_path_factory):
    schema = json.loads(ok(tmp_path_factory.mktemp("home"), "rulebooks", "--schema").out)
    validator = peer("jsonschema").Draft202012Validator
    validator.check_schema(schema)
    # Editors give a TOML date to the schema as text.
    return lambda text: list(validator(schema).iter_errors(json.loads(json.dumps(tomllib.loads(text), default=str))))


def test_the_schema_accepts_every_rulebook_that_we_ship(problems):
    paths = [*(ROOT / "examples").rglob("*.toml"), *(ROOT / "index_pipeline" / "rulebooks").glob("*.toml")]
    assert len(paths) > 25
    assert {path.name: found[0].message for path in paths if (found := problems(path.read_text()))} == {}
    change = 'changes = [{ effective = 2024-01-02, reason = "why", nodes.P = { fee = "1%" } }]'
    assert not problems(f'id = "VPREX5"\n{change}')


@pytest.mark.parametrize(
    "keys",
    [
        'rebalance = { every = "day" }',
        "weights = { A = 60 }",
        "weights = { A = 1 }\nlimit = { sum = 1 }",
        'weights = { A = 1 }\nrebalance = { every = "fortnight" }',
        'weights = { solver = "equal_risk" }',
        'weights = { A = 1 }\nkind = "porfolio"',
    ],
)
def test_the_schema_finds_mistakes(problems, keys):
    assert not problems(rulebook('weights = { A = "60%" }\nrebalance = { every = "day" }', "A"))
    assert problems(rulebook(keys, "A"))
