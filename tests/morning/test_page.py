"""The page that an operator opens first."""

import html
import re
import shlex
import shutil
from datetime import date, timedelta

import numpy as np
import pytest

from index_pipeline.close.days import day_to_close
from index_pipeline.home.paths import Home
from index_pipeline.morning.page import write_morning_page
from index_pipeline.review.exhibits import load_exhibits
from tests.accounts import by
from tests.assets.jobs import materialise
from tests.browser import HOSTILE, browser, needs_a_browser
from tests.delivery.targets import folder, targets
from tests.funds import book, navs
from tests.helpers import cli, ok, weekdays
from tests.small import edit_price

pytestmark = pytest.mark.system
FUNDS = {"HELD": "FUNDA", "WAITS": "FUNDB", "SENT": "FUNDC", "REFUSED": "FUNDD"}


@pytest.fixture(scope="module")
def _morning(tmp_path_factory):
    home = tmp_path_factory.mktemp("morning")
    for index, fund in FUNDS.items():
        book(home, index, f'weights = {{ {fund} = "100%" }}', funds=fund)
        navs(home, fund, "2024-06-12")
    (home / "rulebooks" / "twin.toml").write_text(f'id = "TWIN"\nextends = "HELD"\nname = """{HOSTILE}"""')
    ok(home, "run")
    targets(home, "four_eyes = true", client=folder(home / "client"))
    navs(home, "FUNDA", "2024-06-13", [("2024-06-13", "2024-06-13", 0.9)])
    navs(home, "FUNDC", "2024-06-13")
    navs(home, "FUNDD", "2024-06-13", [("2024-06-03", "2024-06-13", 1.01)])
    assert str(home / "reports" / "index.html") in cli(home, "close", "2024-06-13").err
    return home


@pytest.fixture
def home(_morning, tmp_path):
    """The close of 13 June 2024, with an index in each state. TWIN is a variant of HELD."""
    return shutil.copytree(_morning, tmp_path / "home")


def text(home):
    page = re.sub(r"<script>.*?</script>", "", (home / "reports" / "index.html").read_text(), flags=re.DOTALL)
    return html.unescape(page)


def states(home):
    return dict(re.findall(r'<tr id="index-(\w+)" data-state="([^"]+)"', text(home)))


@needs_a_browser
def test_in_a_browser_it_shows_a_held_a_waiting_and_a_delivered_index_and_its_command_works(_morning, home):
    with browser() as page:
        page.goto((_morning / "reports" / "index.html").as_uri())
        assert page.inner_text("h1") == "The close of Thursday, 2024-06-13"
        assert "waits for FUNDB nav (last 2024-06-12)" in page.inner_text("#index-WAITS")
        assert re.search(r"delivered.*2024-06-13.*23:59 CEST.*client: \d", page.inner_text("#index-SENT"), re.DOTALL)
        assert HOSTILE in page.inner_text("#index-TWIN")

        held, refused = page.locator(".card.held"), page.locator(".card.refused")
        assert held.locator("summary").first.inner_text() == "held FUNDA nav on 2024-06-13 holds HELD, TWIN"
        assert set(held.locator(".legendtext").all_text_contents()) == {"FUNDA nav", "usual range", "last value"}
        assert "HELD would go from" in held.locator(".effect").first.inner_text()
        assert set(refused.locator(".legendtext").all_text_contents()) == {"published", "recalculated", "difference"}

        page.click('.tiles [data-state="held"]')
        assert page.locator("#indices tbody tr:visible").count() == 2
        page.fill("#find", "twi")
        assert page.locator("#indices tbody tr:visible").count() == 1

        held.locator("button").first.click()
        page.fill("#find", "")
        page.keyboard.press("Control+V")
        _, *words, place = shlex.split(page.input_value("#find"))
    assert place == str(_morning)
    assert by("alice", home, *words, home).code == 0
    assert "Number 1 waits for approval" in text(home)


def test_each_index_has_its_state_as_the_morning_goes_on(home):
    stopped = {"HELD": "held", "TWIN": "held", "REFUSED": "refused"}
    assert states(home) == stopped | {"WAITS": "waiting", "SENT": "delivered"}
    navs(home, "FUNDB", "2024-06-13")
    cli(home, "run")
    assert states(home) == stopped | {"WAITS": "published", "SENT": "delivered"}
    (home / "blocked").write_text("in the way")
    targets(home, client=folder(home / "blocked"))
    cli(home, "close", "2024-06-13")
    assert states(home) == stopped | {"WAITS": "undelivered", "SENT": "delivered"}
    assert "The delivery to client fails" in text(home)


def test_the_charts_have_the_values_that_the_review_judged(home):
    exhibits = load_exhibits(Home(home))
    value, lower, upper = exhibits["HELD held"][0].lines
    navs_read = np.loadtxt(home / "inbox" / "FUNDA.csv", delimiter=",", skiprows=1, usecols=3)
    # The file also has rows for TARGET's holidays, which the index does not read.
    navs_read = navs_read[~np.isin(weekdays("2024-01-02", "2024-06-13"), ["2024-03-29", "2024-04-01", "2024-05-01"])]
    assert (value.dates[-1], value.values) == ("2024-06-13", navs_read[-61:].tolist())
    usual = np.sqrt(np.mean(np.diff(np.log(navs_read[-62:-1])) ** 2))
    assert [lower.values[-1], upper.values[-1]] == pytest.approx(navs_read[-2] * np.exp([-8 * usual, 8 * usual]))

    old, new, difference = exhibits["REFUSED refused"][0].lines
    published = ok(home, "levels", "REFUSED", "--format", "csv").frame().set_index("date")["level"]
    assert old.values == published[old.dates].tolist()
    assert new.values[-1] == pytest.approx(1.01 * old.values[-1], abs=0.02)
    assert next(day for day, step in zip(old.dates, difference.values, strict=True) if step) == "2024-06-03"


def test_a_held_settlement_is_plotted_beside_the_next_contract(published):
    edit_price(published, "2022-03-22", "GX", "2022-06", 1.3)
    cli(published, "run")
    (exhibit, *_) = load_exhibits(Home(published))["MINI held"]
    value, _, _, twin = exhibit.lines
    assert twin.name == "the next contract, rescaled"
    assert (twin.values[-2], value.values[-1]) == (value.values[-2], pytest.approx(1.3 * twin.values[-1], rel=1e-4))


@pytest.mark.parametrize(
    ("file", "content", "shown"),
    [
        ("inbox/FUNDB.csv", "date,id,field,value\n2024-06-13,FUNDB,nav,eighty", "FUNDB.csv, line 2"),
        ("incoming/odd.csv", "what,is\nthis,file", "odd.csv was not taken in"),
        ("rulebooks/SENT.toml", "id = ", "SENT.toml is not valid TOML"),
        ("settings.toml", "[schedule]\nretries = -1", "schedule.retries"),
        ("store.duckdb", "damaged", "store.duckdb cannot be opened"),
    ],
)
def test_a_run_that_fails_says_so_on_the_page(home, file, content, shown):
    (home / file).parent.mkdir(exist_ok=True)
    (home / file).write_text(content)
    assert cli(home, "close", "2024-06-13").code == 1
    assert shown in text(home)
    assert states(home).keys() <= {*FUNDS, "TWIN"}


def test_a_hold_is_still_shown_when_the_scratch_folder_is_gone(home):
    shutil.rmtree(home / "work")
    write_morning_page(Home(home))
    assert states(home)["HELD"] == "held"
    assert "index-pipeline confirm 2024-06-13 FUNDA" in text(home)
    assert "How the last run ended is not known" in text(home)


def test_a_run_from_the_ui_writes_the_page_and_its_failed_check_says_where(home):
    (home / "reports" / "index.html").unlink()
    result = materialise(home, [], "2024", "2024")
    failed = [
        check
        for check in result.get_asset_check_evaluations()
        if check.check_name == "no_day_held" and not check.passed
    ]
    assert [check.description.splitlines()[-1].split()[-1] for check in failed] == [
        str(home / "reports" / "index.html")
    ]
    assert states(home)["HELD"] == "held"


def test_a_home_in_daily_use_shows_today_and_what_is_not_due(home):
    today = day_to_close(None, "Europe/Berlin")
    (home / "close" / str(date.today() - timedelta(3))).mkdir()
    (home / "inbox" / "decisions.csv").write_text("date,action,id,reason\n2024-06-13,discontinue,SENT,closed down")
    (home / "settings.toml").unlink()
    cli(home, "run")
    assert f"{today:%A}, {today}" in text(home) and "not today's" not in text(home)
    assert states(home)["SENT"] == "not due"


def test_a_corrected_level_is_not_called_delivered(home):
    navs(home, "FUNDC", "2024-06-13", [("2024-06-13", "2024-06-13", 1.01)])
    by("alice", home, "run", "--index", "SENT", "--restate", "a late NAV")
    by("bob", home, "approve", "1")
    assert "Number 1 is approved" in text(home) and "approve 1" not in text(home)
    cli(home, "run")
    assert states(home)["SENT"] == "published" and "corrected since its close" in text(home)


def test_a_wrong_dividend_shows_in_the_plotted_value(home):
    (home / "inbox" / "paid.csv").write_text("date,id,field,value\n2024-06-13,FUNDB,dividend,40")
    navs(home, "FUNDB", "2024-06-13")
    cli(home, "run")
    value, _, upper = load_exhibits(Home(home))["WAITS held"][0].lines
    assert value.name == "FUNDB nav, with dividends and splits"
    assert value.values[-1] > 1.4 * upper.values[-1] > 1.4 * value.values[-2]
