import json
import time
from datetime import UTC, date, datetime, timedelta, timezone
from functools import partial
from unittest import mock

import dagster as dg
import pytest

from index_pipeline.close.alerts import Trouble, alert
from index_pipeline.close.due import due_at
from index_pipeline.close.webhook import post
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Schedule
from index_pipeline.rulebooks.catalogue import load_catalogue
from tests.assets.jobs import MINI, definitions, materialise
from tests.helpers import cli
from tests.server import reply, serving
from tests.small import RULEBOOK, edit_price

pytestmark = pytest.mark.system


@pytest.mark.parametrize("status", [301, 302, 303, 307])
def test_a_redirect_keeps_the_body(status):
    with serving(reply(status=status, Location="/moved"), reply()) as (address, seen):
        assert post(Schedule(webhook=address), "2022-03-15", "Heading", ["<!channel> & co"], pytest.fail).has_arrived
    assert (seen[1][0], seen[1][2]) == ("/moved", seen[0][2])
    assert json.loads(seen[1][2])["text"] == "Heading\n&lt;!channel&gt; &amp; co"


@pytest.mark.parametrize(("kind", "keys"), [("slack", ["text"]), ("teams", ["type", "attachments"])])
def test_a_long_message_fits_the_service(kind, keys):
    with serving(reply()) as (address, seen):
        post(
            Schedule(webhook=address, webhook_format=kind), "2022-03-15", "Heading", ["\u00e4 line"] * 9000, pytest.fail
        )
    assert (list(json.loads(seen[0][2])), len(seen[0][2]) < 28_000) == (keys, True)


def test_a_card_says_that_it_has_left_lines_out():
    with serving(reply()) as (address, seen):
        post(Schedule(webhook=address, webhook_format="teams"), "2022-03-15", "Heading", ["x"] * 70, pytest.fail)
    assert "has the rest" in str(json.loads(seen[0][2])["attachments"][0]["content"]["body"][-1])


@pytest.mark.parametrize(("kind", "page"), [("slack", "text/plain"), ("json", "text/html")])
def test_the_page_behind_a_redirect_is_no_delivery(kind, page):
    warnings = []
    with serving(reply(status=302, Location="/welcome"), reply(Content_Type=page)) as (address, _):
        answer = post(Schedule(webhook=address, webhook_format=kind), "2022-03-15", "Heading", [], warnings.append)
    assert (answer.has_arrived, "Check the address" in warnings[0]) == (False, True)


def test_a_short_pause_is_waited_for_and_a_long_one_is_kept_by_later_attempts(tmp_path):
    home, troubles, warnings = Home.at(tmp_path), {"MINI": Trouble("held", "MINI is held.")}, []
    with serving(reply(status=429, Retry_After=1), reply(status=429, Retry_After=600), reply()) as (address, seen):

        def attempt():
            return alert(home, Schedule(webhook=address), "2022-03-15", troubles, warnings.append)

        assert (attempt(), attempt(), len(seen)) == (False, False, 2)
        with mock.patch("time.time", return_value=time.time() + 601):
            assert (attempt(), attempt(), len(seen)) == (True, True, 3)


@pytest.mark.parametrize(
    ("due", "settings", "cron", "zone"),
    [
        ("19:00 America/New_York", "", "0 19 * * 1,2,3,4,5", "America/New_York"),
        ("", 'cron = "30 23 * * 1-5"', "30 0 * * 2,3,4,5,6", "Europe/Berlin"),
    ],
)
def test_a_close_that_is_due_after_midnight_may_come_on_the_day_before(published, due, settings, cron, zone):
    (published / "settings.toml").write_text(f"[schedule]\n{settings}")
    if due:
        (published / "rulebooks" / "late.toml").write_text(f'id = "LATE"\nextends = "MINI"\npublication.due = "{due}"')
    policy = definitions(published).resolve_asset_graph().get(dg.AssetKey("daily_close")).freshness_policy
    assert (policy.deadline_cron, policy.timezone, policy.lower_bound_delta) == (cron, zone, timedelta(hours=23))


@pytest.mark.parametrize("day", [date(2026, 1, 15), date(2026, 3, 27), date(2026, 7, 15)])
def test_an_index_is_due_an_hour_or_more_after_hong_kong_settles(day):
    stated = load_catalogue().rulebooks["VPREX5"]
    unstated = stated.replaced(publication=stated.publication.model_copy(update={"due": None}))
    earliest = datetime(day.year, day.month, day.day, 9, 30, tzinfo=UTC)
    assert due_at(stated, Schedule(), day) >= due_at(unstated, Schedule(), day) == earliest


def test_a_failed_backfill_alerts_once_and_again_if_that_did_not_arrive(published):
    edit_price(published, "2022-03-14", "GX", "2022-03", 1.02)
    with serving(reply(status=500), reply()) as (address, seen):
        (published / "settings.toml").write_text(f'[schedule]\nwebhook = "{address}"')
        assert not any(materialise(published, MINI, "2022", "2022").success for _ in range(3))
    assert ["would change published levels" in json.loads(body)["text"] for _, _, body in seen] == [True, True]


@pytest.mark.parametrize(("refusals", "hours_west"), [(0, 0), (1, 0), (0, 8)])
def test_the_sensor_fails_a_run_that_died_under_another_host_name_and_says_so(published, refusals, hours_west):
    sensor, replies = definitions(published).resolve_sensor_def("when_inputs_arrive"), [reply(status=429)] * refusals
    with (
        serving(*replies, reply()) as (address, seen),
        dg.DagsterInstance.from_config(str(published / "dagster")) as instance,
    ):
        (published / "settings.toml").write_text(f'[schedule]\nwebhook = "{address}"')
        tags = {"index_pipeline/process": "gone 7"}
        dead = instance.add_run(dg.DagsterRun("close_the_day", tags=tags, status=dg.DagsterRunStatus.STARTED))
        cursor = None
        # A time in another zone loses that zone in the database, as it does in a Postgres that runs there.
        local = partial(datetime.fromtimestamp, tz=timezone(timedelta(hours=-hours_west)))
        with mock.patch("dagster._time.datetime_from_timestamp", local):
            for _ in range(3):
                cursor = sensor(dg.build_sensor_context(instance=instance, cursor=cursor)).cursor
        assert instance.get_run_by_id(dead.run_id).is_failure
    assert sum(dead.run_id in json.loads(body)["text"] for _, _, body in seen[refusals:]) == 1


def test_a_misspelt_calendar_stops_only_its_own_index(published):
    (published / "rulebooks" / "mini.toml").write_text(
        RULEBOOK.replace("business_calendars", 'calendars = ["MUNIC"]\nbusiness_calendars')
    )
    assert "MUNIC" in cli(published, "close", "2022-03-17").err
    assert "FWUEQUIL" in (published / "close" / "2022-03-17" / "levels.csv").read_text()
