"""Splits, dividends and adjusted series, on a fund whose holder neither gains nor loses."""

import pytest

from index_pipeline import IndexPipelineError, calculate, load_market_data
from tests.helpers import cli, ok

DAYS = ["2024-06-10", "2024-06-11", "2024-06-12", "2024-06-13"]
HEADER = "date,id,field,value"


def rulebook(home, component='kind = "etf", currency = "EUR"'):
    (home / "rulebooks").mkdir(exist_ok=True)
    (home / "inbox").mkdir(exist_ok=True)
    top = 'id = "T"\ncalendars = ["XETRA"]\nobservations = "same_day"\n[publication]\ndecimals = 4'
    (home / "rulebooks" / "t.toml").write_text(
        f'{top}\n[components]\nFUND = {{ {component} }}\n[nodes.T]\nkind = "reset"\nweights = {{ FUND = 1 }}'
        '\n[withholding_tax]\nUS = [{ since = 2001-01-01, rate = "30%" }]'
    )


def result(home):
    return calculate(load_market_data(home / "inbox"), "T", rulebooks=home / "rulebooks")


def fund(home, values, *files, field="nav", component='kind = "etf", currency = "EUR"'):
    rulebook(home, component)
    rows = (f"{day},FUND,{field},{value}" for day, value in zip(DAYS, values, strict=True))
    for number, text in enumerate(["\n".join([HEADER, *rows]), *files]):
        (home / "inbox" / f"{number}.csv").write_text(text)
    return result(home)


def levels(found):
    return found.published["level"].tolist()


@pytest.mark.parametrize(
    "event",
    [f"{HEADER}\n2024-06-12,FUND,split,{{}}", "date,action,id,value,reason\n2024-06-12,split,FUND,{},Notice"],
)
@pytest.mark.parametrize(("ratio", "after"), [(4, 20), (0.02, 4000)])
@pytest.mark.parametrize(
    ("field", "component"),
    [("nav", 'kind = "etf"'), ("close", 'kind = "index"'), ("nav", 'kind = "cash_etf", rate = "ESTR"')],
)
def test_a_split_or_consolidation_leaves_the_level(tmp_path, event, ratio, after, field, component):
    values = [80, 80, after, after * 1.01]
    found = fund(tmp_path, values, event.format(ratio), field=field, component=f'{component}, currency = "EUR"')
    assert levels(found) == [100, 100, 100, 101]
    assert found.explain("T", "2024-06-12")["price"][0] == after


def test_a_dividend_on_the_day_of_a_split_is_for_a_new_unit(tmp_path):
    events = f"{HEADER}\n2024-06-12,FUND,split,4\n2024-06-12,FUND,dividend,0.5"
    assert levels(fund(tmp_path, [80, 80, 19.5, 19.5], events)) == [100] * 4


@pytest.mark.parametrize(("ratio", "paid", "after"), [(0.8, 20, 80), (1.25, 16, 64)])
def test_a_dividend_neither_hides_a_split_nor_passes_for_one(tmp_path, ratio, paid, after):
    events = f"{HEADER}\n2024-06-12,FUND,split,{ratio}\n2024-06-12,FUND,dividend,{paid}"
    assert levels(fund(tmp_path, [80, 80, after, after], events)) == [100] * 4


def test_a_split_that_the_values_allow_for_is_not_applied_twice(tmp_path):
    found = fund(tmp_path, [20] * 4, f"{HEADER}\n2024-06-12,FUND,split,4")
    assert levels(found) == [100] * 4
    assert any("show no step, and so are adjusted already: FUND split of 2024-06-12" in note for note in found.notes)


@pytest.mark.parametrize(
    "files",
    [
        [f"{HEADER},type\n2024-06-12,FUND,dividend,1,regular\n2024-06-12,FUND,dividend,1,Special"],
        [f"{HEADER}\n2024-06-12,FUND,dividend,0.5", f"{HEADER},type\n2024-06-12,FUND,dividend,1.5,special"],
        [f"{HEADER}\n2024-06-12,FUND,dividend,2", f"{HEADER},type,currency\n2024-06-12,FUND,dividend,2,Regular,EUR"],
        [f"{HEADER},currency\n2024-06-12,FUND,dividend,2.5,usd\n2024-06-12,EURUSD,spot,1.25,USD"],
        [f"{HEADER},currency\n2024-06-12,FUND,dividend,160,GBp\n2024-06-11,EURGBP,spot,0.8,"],
        [f"{HEADER},unit\n2024-06-12,FUND,dividend,200,cents"],
        [
            f"{HEADER},type\n2024-06-12,FUND,dividend,9,special",
            "date,action,id,field,value,reason\n2024-06-12,price,FUND,dividend,2,Notice",
        ],
    ],
)
def test_dividends_that_come_to_two_euros(tmp_path, files):
    assert levels(fund(tmp_path, [80, 80, 78, 78], *files)) == [100] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER},currency\n2024-06-12,FUND,dividend,2,USD", "Add the EURUSD spot rate"),
        (f"{HEADER},currency\n2024-06-12,FUND,dividend,2,dollars", "line 2: the currency 'dollars' is unknown"),
        (f"{HEADER},currency\n2024-06-14,FUND,nav,85,USD", "values of FUND are given in USD"),
        (
            f"{HEADER},paid\n2024-06-12,FUND,dividend,1,June\n2024-06-12,FUND,dividend,1,July",
            "line 3: this is a second",
        ),
        (f"{HEADER}\n2024-06-12,FUND,dividend,1\n2024-06-12,FUND,dividend,1.5", "If both were paid"),
    ],
)
def test_what_cannot_be_settled_is_refused(tmp_path, text, message):
    with pytest.raises(IndexPipelineError, match=message):
        fund(tmp_path, [80, 80, 78, 78], text)


def download(home, *rows, options=()):
    rulebook(home)
    (home / "FUND.csv").write_text("\n".join(["Date,Close,Dividends,Stock Splits", *rows]))
    return cli(home, "import", home / "FUND.csv", *options)


def test_an_adjusted_series_goes_on_only_from_a_day_in_common_and_takes_no_dividend_twice(tmp_path):
    download(tmp_path, "2024-06-10,80,0,0", "2024-06-11,80,0,0")
    assert "has no day in common" in download(tmp_path, "2024-06-12,78,2,0").err
    assert "multiplied by 1.02564" in download(tmp_path, "2024-06-11,78,0,0", "2024-06-12,78,2,0").out
    later = "2024-06-12,39,1,0", "2024-06-13,39.39,0,2"
    assert "overlap by several days" in download(tmp_path, *later).err
    assert download(tmp_path, "2024-06-11,39,0,0", *later).code == 0
    (tmp_path / "inbox" / "paid.csv").write_text(f"{HEADER}\n2024-06-12,FUND,dividend,2")
    found = result(tmp_path)
    assert levels(found) == [100, 100, 100, 101]
    assert any("the NAV is adjusted for it: FUND dividend of 2024-06-12" in note for note in found.notes)


def test_downloads_whose_common_days_disagree_on_the_factor_are_not_joined(tmp_path):
    download(tmp_path, "2024-06-10,80,0,0", "2024-06-11,80,0,0", "2024-06-12,80,0,0")
    ran = download(tmp_path, "2024-06-10,78,0,0", "2024-06-11,79,0,0", "2024-06-12,79,0,0", "2024-06-13,79,0,0")
    assert "do not agree on one factor" in ran.err


@pytest.mark.parametrize("header", ["Date,Close,Dividends,Stock Splits", "Date,NAV,Dividend,Split"])
def test_a_later_download_replaces_a_last_price_from_an_unfinished_session(tmp_path, header):
    rulebook(tmp_path)
    for values in ([80, 81.5], [80, 80.8, 82.4]):
        rows = (f"{day},{value},0,0" for day, value in zip(DAYS, values, strict=False))
        (tmp_path / "FUND.csv").write_text("\n".join([header, *rows]))
        told = ok(tmp_path, "import", tmp_path / "FUND.csv").out
    assert "80.8 replaces 81.5" in told
    assert levels(result(tmp_path)) == [100, 101, 103]


@pytest.mark.parametrize("listed", [["06-12", "06-13"], ["06-11"], ["06-11", "06-12"]])
def test_a_split_counts_once_and_where_the_values_step(tmp_path, listed):
    events = "\n".join([HEADER, *(f"2024-{day},FUND,split,1.25" for day in listed)])
    assert levels(fund(tmp_path, [80, 80, 64, 64], events)) == [100] * 4


@pytest.mark.parametrize(
    ("kind", "keys", "last"),
    [
        ("", "", 99.25),
        ("ROC", "", 100),
        ("Return of Capital", ", untaxed = []", 99.25),
        ("LT cap gain", ', untaxed = ["capital gains"]', 100),
        ("capital gains", ', untaxed = ["return of capital"]', 99.25),
        ("", ", reinvests = false", 97.5),
    ],
)
def test_the_rulebook_says_which_payments_are_reinvested_and_taxed(tmp_path, kind, keys, last):
    """A payment of 2 on a NAV of 80, with a tax of 30%."""
    paid = f"{HEADER},type\n2024-06-13,FUND,dividend,2,{kind}"
    found = fund(tmp_path, [80, 80, 80, 78], paid, component=f'kind = "etf", currency = "EUR", domicile = "US"{keys}')
    assert levels(found)[-1] == last


def test_capital_gains_are_not_taxed_by_a_guess(tmp_path):
    paid = f"{HEADER},type\n2024-06-13,FUND,dividend,2,capital gain"
    with pytest.raises(IndexPipelineError, match=r"does not say whether they bear withholding tax.*untaxed ="):
        fund(tmp_path, [80, 80, 80, 78], paid, component='kind = "etf", currency = "EUR", domicile = "US"')


@pytest.mark.parametrize(("keys", "last"), [("", 100.0667), (", nav_decimals = 3", 100)])
def test_navs_are_rounded_only_if_the_rulebook_says_so(tmp_path, keys, last):
    assert (
        levels(fund(tmp_path, [0.6, 0.6, 0.6, 0.6004], component=f'kind = "etf", currency = "EUR"{keys}'))[-1] == last
    )


@pytest.mark.parametrize(
    ("component", "field", "row", "note"),
    [
        (
            'kind = "index"',
            "close",
            "2024-06-12,FUND,dividend,1",
            "do not read that field: FUND dividend of 2024-06-12",
        ),
        (
            'kind = "etf", reinvests = false',
            "nav",
            "2024-06-12,FUND,dividend,1",
            "do not read that field: FUND dividend",
        ),
        ('kind = "etf"', "nav", "2024-06-10,FUND,dividend,1", "no NAV comes before it: FUND dividend of 2024-06-10"),
        ('kind = "etf"', "nav", "2024-06-12,FUND,close,81", "a better value of the same day: FUND close of 2024-06-12"),
        ('kind = "etf", inception = 2024-06-11', "nav", "", "inception is later: FUND nav of 2024-06-10"),
        ('kind = "etf"', "nav", "2024-06-07,FUND,nav,80\n2024-06-08,FUND,nav,80", "that date: FUND nav of 2024-06-08"),
    ],
)
def test_a_delivered_row_that_is_not_used_is_named_with_the_reason(tmp_path, component, field, row, note):
    found = fund(tmp_path, [80] * 4, f"{HEADER}\n{row}", field=field, component=f'{component}, currency = "EUR"')
    assert any(note in text for text in found.notes), found.notes


@pytest.mark.parametrize(("before", "ratio"), [(80, "4"), (80, "4:1"), (20, "4.0"), (2, "1/10")])
def test_a_vendors_split_column_counts_where_its_prices_step(tmp_path, before, ratio):
    rulebook(tmp_path)
    (tmp_path / "FUND.csv").write_text(
        f"Date,NAV,Split\n2024-06-10,{before},\n2024-06-11,20,{ratio}\n2024-06-12,20.2,1"
    )
    ok(tmp_path, "import", tmp_path / "FUND.csv")
    assert levels(result(tmp_path)) == [100, 100, 101]


@pytest.mark.parametrize(
    ("component", "field", "last", "warns"),
    [
        ('kind = "etf"', "nav", 137.5, False),
        ('kind = "cash_etf", rate = "ESTR"', "nav", 137.5, False),
        ('kind = "index", funded = true', "close", 137.5, False),
        ('kind = "index", funded = false', "close", 110, False),
        ('kind = "index"', "close", 110, True),
    ],
)
def test_a_funded_holding_moves_with_its_currency(tmp_path, component, field, last, warns):
    """The dollar gains 25%, and then the holding 10%."""
    spots = "\n".join(f"{day},EURUSD,spot,{spot}" for day, spot in zip(DAYS, (1.25, 1.25, 1, 1), strict=True))
    found = fund(
        tmp_path, [80, 80, 80, 88], f"{HEADER}\n{spots}", field=field, component=f'{component}, currency = "USD"'
    )
    assert levels(found)[-1] == last
    assert any("like a daily hedge" in note for note in found.notes) == warns
