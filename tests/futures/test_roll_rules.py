"""A rulebook's own rolls, on a crude oil curve whose prices make the sums easy."""

import numpy as np
import pandas as pd
import pytest

from index_pipeline import IndexPipelineError
from tests.helpers import changed, cli, cut, market_data, ok, save, weekdays, with_rules

DAYS = [day for day in weekdays("2024-01-02", "2024-03-28") if day not in ("2024-01-15", "2024-02-19")]
MONTHS = [f"2024-{month:02d}" for month in range(2, 13)]
# By the exchange's rule, February expires on 01-22, March on 02-20 and April on 03-20.


def price(day, contract):
    """Month m starts at 10 m and gains m cents a day."""
    month = int(contract[5:])
    return round(10 * month + 0.01 * month * DAYS.index(day), 2)


DATA = market_data(futures_prices=[(day, "CL", month, price(day, month)) for day in DAYS for month in MONTHS])


def rules(roll, more=""):
    return f"""
        id = "OIL"
        currency = "USD"
        calendars = ["NYSE"]
        same_day_calendars = ["CME"]
        rolls.ROLLED = {{ market = "CL", {roll} }}
        nodes.OIL = {{ kind = "hold", member = "ROLLED" }}
        {more}
    """


def shares(result, day):
    held = result.positions("OIL", day, notional=1e6).query("contracts != 0")
    return dict(zip(held["contract"].str[-2:], (held["contracts"] / held["contracts"].sum()).round(9), strict=True))


FIVE_DAYS = 'counted_from = "month_start", day = 5, days = 5'
CASES = {
    'counted_from = "last_trade", day = -5': {"01-11": {"02": 1}, "01-12": {"03": 1}},
    'counted_from = "last_trade", day = 0': {"01-19": {"02": 1}, "01-22": {"03": 1}},
    # First notice is two days after the last trade.
    'counted_from = "first_notice", day = -4, days = 2': {"01-18": {"02": 0.5, "03": 0.5}, "01-19": {"03": 1}},
    'counted_from = "anchor", day = -2, months = "HMUZ"': {"02-14": {"03": 1}, "02-15": {"06": 1}},
    FIVE_DAYS: {
        "01-05": {"02": 1},
        "01-08": {"02": 0.8, "03": 0.2},
        "01-12": {"03": 1},
        "02-08": {"03": 0.6, "04": 0.4},
    },
    f'{FIVE_DAYS}, lead = "HKKNNUUXXFFH"': {"01-09": {"03": 0.6, "05": 0.4}, "02-08": {"05": 1}},
    f"{FIVE_DAYS}, behind = 3": {"01-09": {"05": 0.6, "06": 0.4}},
    'counted_from = "month_start", day = -1, behind = 1': {"01-30": {"03": 1}, "01-31": {"04": 1}},
    # 0.6 * 2 against 0.4 * 7 contracts in January, and no effect in February.
    f"{FIVE_DAYS}, multipliers = [{{ since = 2023-01-01, value = 2 }}, {{ since = 2024-01-01, value = 7 }}]": {
        "01-09": {"02": 0.3, "03": 0.7},
        "02-08": {"03": 0.6, "04": 0.4},
    },
    # Half the value at 20 m is 3/5 of the contracts, because the other costs 30 m.
    'counted_from = "month_start", day = 5, days = 2, shares_of = "value"': {"01-08": {"02": 0.6, "03": 0.4}},
    # The period from 01-22 to 02-16 has 20 days.
    "daily = true": {"01-19": {"03": 1}, "01-22": {"03": 0.95, "04": 0.05}, "02-15": {"03": 0.05, "04": 0.95}},
    "daily = true, behind = 3, contracts = 3": {"01-26": {"06": 0.25, "07": 1 / 3, "08": 1 / 3, "09": 1 / 12}},
    "daily = true, unscheduled_closures = [2024-02-19]": {"01-30": {"03": 2 / 3, "04": 1 / 3}},
    "months_ahead = [4, 6]": {"01-31": dict.fromkeys(("05", "06", "07"), 1 / 3)},
    'months_ahead = [4, 6], months = "GJMQVZ"': {"01-31": {"06": 1}, "02-01": {"06": 0.5, "08": 0.5}},
}


@pytest.mark.parametrize("roll", CASES)
def test_what_is_held_and_what_it_earns(roll, tmp_path):
    result = with_rules(tmp_path, rules(roll), DATA)
    level = result.levels["OIL"]
    for day, wanted in CASES[roll].items():
        day, following = f"2024-{day}", DAYS[DAYS.index(f"2024-{day}") + 1]
        assert shares(result, day) == pytest.approx(wanted)
        before, after = (sum(n * price(d, f"2024-{m}") for m, n in wanted.items()) for d in (day, following))
        assert level[following] / level[day] == pytest.approx(after / before, rel=1e-13)
        legs = result.explain("OIL", following).query("part == 'profit'").set_index("contract")["amount"]
        for month, n in wanted.items():
            assert legs[f"CL 2024-{month}"] == pytest.approx(level[day] * n * 0.01 * int(month) / before)
        assert legs.sum() == pytest.approx(level[following] - level[day])
    early = with_rules(tmp_path, rules(roll), cut(DATA, "2024-02-08")).levels["OIL"]
    assert early.equals(level[early.index])


def test_each_leg_of_a_roll_is_traded_and_pays_its_share(tmp_path):
    result = with_rules(tmp_path, rules(FIVE_DAYS, "settings.roll_cost = true"), DATA)
    legs = result.positions("OIL", "2024-01-09", notional=1e6)
    assert list(legs["trade"]) == ["roll out", "roll in"]
    before = result.positions("OIL", "2024-01-08", notional=1e6)["contracts"]
    growth = result.levels["OIL"]["2024-01-09"] / result.levels["OIL"]["2024-01-08"]
    assert list(legs["contracts"] - legs["trade_contracts"]) == pytest.approx(list(before / growth))
    parts = result.explain("OIL", "2024-01-09")
    value = legs["weight"].sum() * result.levels["OIL"]["2024-01-09"]
    # A fifth is sold and a fifth bought, at a tick of 0.01 on an average price of 0.6 * 20.1 + 0.4 * 30.15.
    assert parts.attrs["cost"] == pytest.approx(value * 0.4 * 0.01 / 24.12) == parts["trade_cost"].sum()


def test_legs_sum_across_a_day_that_only_the_index_skips(tmp_path):
    """Shrove Tuesday, 02-13, is a roll day in New York and a holiday in Munich."""
    text = rules(f'{FIVE_DAYS}, calendars = ["NYSE"]').replace('calendars = ["NYSE"]\n', "\n", 1)
    result = with_rules(tmp_path, text.replace('same_day_calendars = ["CME"]', ""), DATA)
    level = result.levels["OIL"]
    assert "2024-02-13" not in level.index
    for day in level["2024-02-08":"2024-02-16"].index:
        assert result.explain("OIL", day)["amount"].sum() == pytest.approx(level.diff()[day], abs=1e-12)


def test_a_committee_postpones_or_sets_a_roll(tmp_path):
    closed = changed(DATA, decisions=[("2024-01-09", "close", "CL", "", "", None, None, "", "limit")])
    result = with_rules(tmp_path, rules(FIVE_DAYS), closed)
    assert shares(result, "2024-01-09") == {"02": 0.8, "03": 0.2}
    assert shares(result, "2024-01-10") == {"02": 0.4, "03": 0.6}
    early = changed(DATA, decisions=[("2024-01-04", "roll", "CL", "2024-02", "", None, None, "", "squeeze")])
    result = with_rules(tmp_path, rules(FIVE_DAYS), early)
    assert shares(result, "2024-01-04") == {"03": 1}
    assert result.explain("OIL", "2024-01-04").attrs["status"] == "adjusted"


def with_price(day, contract, factor):
    prices = DATA.tables["futures_prices"]
    chosen = (prices["date"] == day) & (prices["contract"] == contract)
    return changed(
        DATA, futures_prices=prices.assign(settle=prices["settle"].mask(chosen, prices["settle"] * factor)).dropna()
    )


@pytest.mark.parametrize(("factor", "reason"), [(1.3, "It goes from"), (np.nan, "has no price of that day")])
def test_a_wrong_or_missing_price_of_the_second_leg_is_doubted(factor, reason, tmp_path):
    holds = with_rules(tmp_path, rules("daily = true"), with_price("2024-03-05", "2024-05", factor)).holds
    assert (holds["date"][0], holds["input"][0]) == (pd.Timestamp("2024-03-05"), "CL 2024-05")
    assert reason in holds["reason"][0]


@pytest.mark.parametrize(
    ("roll", "message"),
    [
        ("day = 5", "give one of"),
        ('counted_from = "last_trade", day = 5', "Count back"),
        ('counted_from = "last_trade", day = -2, days = 5', "would end after"),
        ('counted_from = "last_trade", day = -30, days = 25', "before the one before it has ended"),
        (f'{FIVE_DAYS}, lead = "GJJ"', "twelve month codes"),
        (f'{FIVE_DAYS}, lead = "ZJJMMQQZZZZG"', "an earlier contract"),
        (f'{FIVE_DAYS}, lead = "HH+H+HHHHHHHHH"', "rolls into 2025-03 on 2024-01-08, but that contract has no price"),
        ('counted_from = "month_start", day = -1', "CL 2024-02 would be held on 2024-01-23, after its last trade day"),
    ],
)
def test_a_rule_that_cannot_work_says_why(roll, message, tmp_path):
    with pytest.raises(IndexPipelineError, match=message):
        with_rules(tmp_path, rules(roll), DATA)


def test_a_rule_that_no_node_holds_is_a_mistake(tmp_path):
    with pytest.raises(IndexPipelineError, match=r"rolls\.ROLLED: no node holds it"):
        with_rules(tmp_path, rules(FIVE_DAYS).replace('member = "ROLLED"', 'member = "CL"'), DATA)


def test_it_is_a_stage_and_its_legs_are_in_the_store(tmp_path):
    save(DATA, tmp_path / "inbox")
    (tmp_path / "rulebooks").mkdir()
    (tmp_path / "rulebooks" / "oil.toml").write_text(rules(FIVE_DAYS))
    ok(tmp_path, "run", "--to", "2024-02-07")
    ok(tmp_path, "run")
    assert "CL rule" in ok(tmp_path, "series", "traded_roll_indices", "CL").out
    assert "CL 2024-04 from 20.00% to 40.00% of its contracts" in ok(tmp_path, "explain", "OIL", "2024-02-08").out
    assert list(ok(tmp_path, "positions", "OIL", "2024-02-08", "--format", "csv").frame()["trade"]) == [
        "roll out",
        "roll in",
    ]
    assert cli(tmp_path, "verify").code == 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_other_data_that_go_on_long_after_the_last_contract_change_nothing(tmp_path):
    later = changed(DATA, observations=[("2025-06-02", "VIX", "close", 20.0)])
    text = rules('counted_from = "last_trade", day = -5')
    assert with_rules(tmp_path, text, later).levels["OIL"].equals(with_rules(tmp_path, text, DATA).levels["OIL"])


def test_a_fault_before_the_first_day_stops_nothing(tmp_path):
    prices = DATA.tables["futures_prices"]
    early = [("2023-06-01", "CL", "2023-07", 70.0), ("2023-06-01", "CL", "2023-08", 70.0)]
    with_early = changed(DATA, futures_prices=[*early, *prices.itertuples(index=False)])
    text = rules(FIVE_DAYS)
    with pytest.raises(IndexPipelineError):
        with_rules(tmp_path, text, with_early)
    text = f"first_day = {prices['date'].min().date()}\n{text}"
    assert with_rules(tmp_path, text, with_early).published.equals(with_rules(tmp_path, text, DATA).published)
