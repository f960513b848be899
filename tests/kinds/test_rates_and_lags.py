"""Total returns, compounded rates, rounded chains and the risk control's lags, worked by hand."""

import math
from itertools import pairwise

import pytest

from index_pipeline import IndexPipelineError
from tests.helpers import cli, market_data, ok, save, weekdays, with_rules

# Thursday to Friday of the next week.
DAYS = weekdays("2024-03-07", "2024-03-15")
CLOSES = [100, 102, 99, 101, 104, 100, 103]
HEAD = """
    id = "X"
    calendars = ["WEEKDAYS"]
    observations = "same_day"
    components.EQ = { kind = "index", currency = "EUR" }
    nodes."X.EQ" = { kind = "hold", member = "EQ" }
"""


def data(rates=None):
    closes = [(day, "EQ", "close", close) for day, close in zip(DAYS, CLOSES, strict=True)]
    return market_data(
        observations=closes + [(d, "R", "rate", r) for d, r in (rates or dict.fromkeys(DAYS, 3.6)).items()]
    )


def node(text):
    return f'{HEAD}\nnodes.X = {{ child = "X.EQ", {text} }}'


BILL = (1 / (1 - 91 / 360 * 0.036)) ** (1 / 91) - 1


@pytest.mark.parametrize(
    ("keys", "monday"),
    [
        ('rate = "R"', 99 / 102 + 0.0003),
        ('rate = "R", basis = 365, funding_spread = "0.05%"', 99 / 102 + 0.0003),
        ('rate = { id = "R", spread = "1.2%" }', 99 / 102 + 0.0004),
        ('rate = "R", accrual = "bill"', 99 / 102 + (1 + BILL) ** 3 - 1),
        ('rate = "R", accrual = "bill_daily"', (99 / 102 + BILL) * (1 + BILL) ** 2),
    ],
)
def test_a_total_return_over_a_weekend(keys, monday, tmp_path):
    result = with_rules(tmp_path, node(f'kind = "total_return", {keys}'), data())
    level = result.levels["X"].to_numpy()
    assert level[2] / level[1] == pytest.approx(monday, rel=1e-14)
    parts = result.explain("X", DAYS[2]).set_index("part")["amount"]
    assert parts["profit"] == pytest.approx(level[1] * -3 / 102)
    assert parts.sum() == pytest.approx(level[2] - level[1])


def test_a_weekly_rate_serves_its_week_and_the_next_is_awaited(tmp_path):
    text = node('kind = "total_return", rate = { id = "R", weekly = true }')
    result = with_rules(tmp_path, text, data({"2024-03-04": 3.6, "2024-03-11": 7.2}))
    assert list(result.published["status"]) == ["official"] * 7
    assert result.levels["X"].iloc[3] / result.levels["X"].iloc[2] == pytest.approx(101 / 99 + 0.0002)
    late = with_rules(tmp_path, text, data({"2024-03-04": 3.6}))
    assert "X: 2024-03-12 waits for R rate (last 2024-03-04)." in late.notes


DEPOSIT = """
    id = "X"
    calendars = ["WEEKDAYS"]
    observations = "same_day"
    components.CASH = { kind = "compounded_rate", currency = "EUR", rate = "R", basis = 365 }
    nodes.X = { kind = "hold", member = "CASH" }
"""


def test_a_compounded_rate_runs_one_day_past_its_last_fixing(tmp_path):
    level = with_rules(tmp_path, DEPOSIT, data({DAYS[0]: 3.65, DAYS[1]: 7.3})).levels["X"]
    assert list(level) == pytest.approx([100, 100.01, 100.01 * 1.0006], rel=1e-14)


ROUNDED = f"{DEPOSIT}\npublication = {{ decimals = 1, base_level = 1000, chain_on_rounded = true }}\n"


def test_a_rounded_chain_loses_what_each_day_rounds_away(tmp_path):
    """0.04 a day, and 0.12 over the weekend."""
    result = with_rules(tmp_path, ROUNDED, data(dict.fromkeys(DAYS[:5], 1.46)))
    assert list(result.published["level"]) == [1000, 1000, 1000.1, 1000.1, 1000.1, 1000.1]
    parts = result.explain("X", DAYS[2]).set_index("part")["amount"]
    assert (parts["profit"], parts["rounding"]) == pytest.approx((0.012, -0.002))


def test_a_rounded_chain_goes_on_through_a_link_and_a_dated_change(tmp_path):
    (tmp_path / "rulebooks").mkdir()
    change = '[[changes]]\neffective = 2024-03-14\nreason = "r"\ncomponents.CASH.rate = { id = "R", spread = "3.65%" }'
    (tmp_path / "rulebooks" / "x.toml").write_text(ROUNDED + change)
    save(data(dict.fromkeys(DAYS, 5.11)), tmp_path / "inbox")
    ok(tmp_path, "run", "--to", DAYS[2])
    save(data(dict.fromkeys(DAYS, 5.11) | {DAYS[1]: 6}), tmp_path / "inbox")
    ok(tmp_path, "run", "--carry-on", "late fixing", "--to", DAYS[-1])
    # 0.14 a day, and 0.24 after the change.
    levels = ok(tmp_path, "levels", "X", "--format", "csv").frame()["level"]
    assert list(levels) == [1000, 1000.1, 1000.5, 1000.6, 1000.7, 1000.8, 1001.0]
    assert cli(tmp_path, "verify").code == 0


CONTROL = 'kind = "risk_control", target = "10%", cap = 1, annualisation = 100'
R = [math.log(after / before) for before, after in pairwise(CLOSES)]


def test_the_volatility_lags_apart_from_the_sizing(tmp_path):
    keys = 'windows = [2], decay = 1, volatility_lag = 2, sizing_lag = 0, cash_rate = "R", funding_spread = "3.6%"'
    level = with_rules(tmp_path, node(f"{CONTROL}, {keys}"), data()).levels["X"].dropna()
    exposure = 0.1 / math.sqrt(100 * (R[0] ** 2 + R[1] ** 2) / 2)
    assert str(level.index[0].date()) == DAYS[4]
    assert level.iloc[1] == pytest.approx(100 * (1 + exposure * (100 / 104 - 1) + (1 - exposure) * 0.0002))


@pytest.mark.parametrize(
    ("keys", "variance"),
    [
        ("windows = [2], decay = 0.5", (R[2] ** 2 + R[1] ** 2 / 2) / 1.5),
        ("windows = [2], decay = 0.5, recursive = true", (R[1] ** 2 + R[0] ** 2 / 2) / 3 + R[2] ** 2 / 2),
        ("windows = [2, 2], decay = [0.5, 1]", (R[2] ** 2 + R[1] ** 2) / 2),
        # Two values with weights of 2/3 and 1/3 have a variance of 2/9 of their squared distance.
        ("windows = [2], decay = 0.5, ewma_mean = true", 2 / 9 * (R[2] - R[1]) ** 2),
    ],
)
def test_the_estimates(keys, variance, tmp_path):
    found = with_rules(tmp_path, node(f"{CONTROL}, {keys}"), data()).explain("X", DAYS[4]).attrs["why"][0]
    assert found["volatility"] == pytest.approx(math.sqrt(100 * variance))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (node(f"{CONTROL}, decay = [0.9]"), "one for each"),
        (node(f"{CONTROL}, funding_spread = 0.01"), "cash_rate"),
        (ROUNDED.replace("decimals = 1", "base_date = 2024-03-12"), "cannot be scaled later"),
    ],
)
def test_keys_that_do_not_go_together(text, message, tmp_path):
    with pytest.raises(IndexPipelineError, match=message):
        with_rules(tmp_path, text, data())
