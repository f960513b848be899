"""The other ways to read the handbooks, each on a case worked by hand."""

import numpy as np
import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, calculate
from index_pipeline.alignment.rebalancing_days import month_starts
from index_pipeline.engine.chain import chain
from index_pipeline.engine.members import Members
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.signals.volatility import moments
from tests.futures.test_roll_rules import DATA, DAYS, price
from tests.helpers import SHARED, cut, market_data, needs, universe, weekdays, with_rules


@pytest.mark.parametrize(
    ("reading", "wanted"),
    [
        # Monday 1 July 2024 is Canada Day, and 2 September Labor Day. 1 August is an ordinary Thursday.
        ("first_business_day", ["2024-07-02", "2024-08-01", "2024-09-03"]),
        ("roll_back", ["2024-06-28", "2024-08-01", "2024-08-30"]),
        ("lagged_open", ["2024-06-28", "2024-08-01", "2024-08-30"]),
    ],
)
def test_the_rebalancing_day(reading, wanted):
    days = month_starts(load_catalogue().variant("VPREX5", {"rebalancing_day": reading}), Calendars()).astype(str)
    assert [day for day in days if "2024-06-20" < day < "2024-09-10"] == wanted


def test_only_the_lagged_reading_minds_the_weekday_before():
    """Monday 31 May 2021 was a holiday in New York and London."""
    for reading, wanted in (("roll_back", "2021-06-01"), ("lagged_open", "2021-05-28")):
        assert wanted in month_starts(
            load_catalogue().variant("VPREX5", {"rebalancing_day": reading}), Calendars()
        ).astype(str)


OIL = 'id = "OIL"\ncurrency = "USD"\n{}\n[nodes.OIL]\n{}'
BOOK = 'kind = "book"\nweights = { CL = "100%" }\n'


@pytest.mark.parametrize(("reading", "priced_on"), [("latest", "2024-01-12"), ("last_business_day", "2024-01-11")])
def test_the_price_on_an_exchange_holiday(reading, priced_on, tmp_path):
    """Monday 15 January. On the Friday before, the index had Thursday's price."""
    text = OIL.format(f'holiday_price = "{reading}"', 'kind = "hold"\nmember = "CL"')
    level = with_rules(tmp_path, text, DATA).levels["OIL"]
    assert level["2024-01-15"] == pytest.approx(100 * price(priced_on, "2024-02") / 20)
    assert level["2024-01-16"] == pytest.approx(100 * price("2024-01-12", "2024-02") / 20)


@pytest.mark.parametrize(("reading", "priced_on"), [("same_day", "2003-03-12"), ("previous_day", "2003-03-11")])
def test_hong_kong(reading, priced_on, demo):
    result = calculate(cut(demo, "2003-03-31"), "VPREX5", settings={"hong_kong": reading})
    dates = result.explain("VWRLDEQT", "2003-03-12").set_index("instrument")["price_date"].astype(str)
    assert (dates["HC"], dates["TP"], dates["ES"]) == (priced_on, "2003-03-12", "2003-03-11")


def test_a_choice_names_its_values(demo):
    with pytest.raises(
        IndexPipelineError, match=r"settings\.hong_kong: it should be same_day or previous_day, not 'x'"
    ):
        calculate(demo, "VPREX5", settings={"hong_kong": "x"})


def test_without_netting_a_parent_bears_its_childrens_costs_and_pays_for_each():
    """One child doubles a long and the other a short, on flat prices at a cost of 1%."""
    flat = universe({"A": [10.0] * 4}, cost=0.01)
    books = {
        name: chain(Members.of(flat, "EUR", ["A"]), np.array([0, 1]), np.array([[side], [2.0 * side]]), lag=0)
        for name, side in (("LONG", 1), ("SHORT", -1))
    }
    members, days = Members.of(flat, "EUR", list(books), books), np.array([0, 2])
    weights = np.array([[0.5, 0.5], [0.75, 0.75]])
    assert list(chain(members, days, weights, lag=0).level) == [100] * 4
    # Each child pays 1. Then a quarter more is bought of each, whose 20 units of A cost 2 to trade.
    assert list(chain(members, days, weights, lag=0, netted=False).level) == pytest.approx([100, 99, 98, 98])


@pytest.mark.parametrize(("reading", "since"), [("calendar_months", "2024-01-29"), ("trading_days", "2024-01-30")])
def test_the_lookback(reading, since, tmp_path):
    """From 29 February. The March contract is held until 15 February."""
    book = 'kind = "book"\nmarkets = ["CL"]\nsignal = "momentum"\nmonths = 1\nvolatility_window = 5\n'
    book += f'lookback = "{reading}"'
    result = with_rules(tmp_path, OIL.format('same_day_calendars = ["CME"]', book), DATA)
    assert DAYS.index("2024-02-29") - DAYS.index("2024-01-30") == 21
    march = price("2024-02-15", "2024-03") / price(since, "2024-03")
    april = price("2024-02-29", "2024-04") / price("2024-02-15", "2024-04")
    assert result.weights("OIL", "2024-03-01")["signal"][0] == pytest.approx(march * april - 1)


@pytest.mark.parametrize(("reading", "kept"), [("units", 0.75), ("contracts", 1)])
def test_what_stays_fixed_through_a_roll(reading, kept, tmp_path):
    """On 15 February it rolls into a contract that costs 4/3 as much."""
    text = OIL.format('same_day_calendars = ["CME"]', f'{BOOK}fixed_for_month = "{reading}"')
    result = with_rules(tmp_path, text, DATA)
    before, after = (
        result.positions("OIL", day, notional=result.levels["OIL"][day])["contracts"].sum()
        for day in ("2024-02-14", "2024-02-16")
    )
    assert after / before == pytest.approx(kept)


@pytest.mark.parametrize(
    ("mean_lag", "extra", "mean", "variance"), [(0, 0, 0.3, 0.02), (1, 0, 0.15, 0.065), (0, 1, 0.3, 0.06)]
)
def test_the_windows_of_the_mean_and_the_covariance(mean_lag, extra, mean, variance):
    """Returns of 10%, 20% and 40%, and a window of two."""
    found = moments(np.array([[100], [110], [132], [184.8]]), 3, 2, mean_lag, extra)
    assert (found[0].item(), found[1].item()) == pytest.approx((mean, variance))


def test_the_optimiser_takes_those_windows(demo):
    data, usual = cut(demo, "2003-06-30"), {}
    for settings in ({}, {"mean_window_end": "day_before"}, {"covariance_returns": "window_plus_one"}):
        found = calculate(data, "CBKIMVOE", settings=settings).weights("CBKIMVOE.PORTFOLIO", "2003-06-02")
        usual = usual if settings else found
        assert found["signal"].equals(usual["signal"]) == ("mean_window_end" not in settings)
        assert (found["volatility"] > usual["volatility"]).all() or "covariance_returns" not in settings


@pytest.mark.parametrize(("offset", "rests_on"), [(1, "2024-08-27"), (0, "2024-08-26")])
def test_fwu_with_its_exchanges_named(offset, rests_on):
    """Monday 26 August 2024 is a holiday in London, and both sub-indices have a level."""
    days = weekdays("2024-08-22", "2024-08-28")
    rows = [
        (d, name, "close", 100 + k * step)
        for name, step in (("FWU_EQUITY", 2), ("FWU_BOND", 0))
        for k, d in enumerate(days)
    ]
    result = calculate(market_data(observations=rows), "FWUEQUIL", settings={"exchanges": ["LONDON"], "offset": offset})
    assert list(result.published["status"]) == ["official", "official", "indicative", "official", "official"]
    halves = [np.allclose(result.positions("FWUEQUIL", day)["weight"], 0.5) for day in days]
    assert halves == [day != rests_on for day in days]


@needs("published-indices")
@needs("real-market")
@pytest.mark.parametrize(("reading", "most"), [("front", 0.0127), ("segment", 0.0085)])
def test_momentum_against_its_sponsors_returns(reading, most, real):
    official = pd.read_csv(SHARED / "published-indices" / "CSEAMTM5-monthly.csv", index_col="month")["return_percent"]
    level = calculate(real, "CSEAMTM5", settings={"long_leg_stand_in": reading}).levels["CSEAMTM5"].dropna()
    ours = level.groupby(level.index.strftime("%Y-%m")).last().pct_change()
    differences = (ours - official / 100).dropna()
    assert len(differences) == 100
    assert differences.std() * 12**0.5 < most
