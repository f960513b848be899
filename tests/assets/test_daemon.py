"""The real web server and daemon, started as a user starts them."""

import os
import socket
import subprocess
import time
from datetime import UTC, date, datetime, timedelta

import dagster as dg
import pandas as pd
import psutil
import pytest
import requests

from index_pipeline.close.days import day_to_close
from index_pipeline.home.sent import is_complete
from tests.assets.jobs import MINI, definitions
from tests.helpers import COMMAND, all_levels, ok
from tests.server import reply, serving
from tests.small import small_home

BACKFILL = """mutation($params: LaunchBackfillParams!) {
  launchPartitionBackfill(backfillParams: $params) { __typename ... on LaunchBackfillSuccess { backfillId } } }"""
STATUS = "query($id: String!) { partitionBackfillOrError(backfillId: $id) { ... on PartitionBackfill { status } } }"


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(1)
    return found


@pytest.mark.system
def test_a_missed_due_time_alerts_once_a_dropped_file_is_closed_and_delivered_and_a_backfill_succeeds(tmp_path):
    """LATE is calculated on every weekday, so that the day to close is never its holiday."""
    year, today = date.today().year, day_to_close(None, "Europe/Berlin")
    home = small_home(tmp_path / "home", str(today + timedelta(1)), f"{year - 1}-10-01")
    late = 'id = "LATE"\nextends = "FWUEQUIL"\ncalendars = ["WEEKDAYS"]\n[publication]\ndue = "00:00"\n'
    (home / "rulebooks" / "late.toml").write_text(late)
    observations = pd.read_csv(home / "inbox" / "observations.csv")
    is_old = observations["date"] < str(today)
    observations[is_old].to_csv(home / "inbox" / "observations.csv", index=False)
    ok(home, "run", "--to", f"{year - 1}-12-15")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def ask(query, **variables):
        assert ui.poll() is None, log.read_text()
        try:
            return requests.post(
                f"http://127.0.0.1:{port}/graphql", json={"query": query, "variables": variables}, timeout=60
            ).json()["data"]
        except requests.ConnectionError:
            return None

    log, settings = tmp_path / "ui.log", '[schedule]\ncron = "{}"\nwebhook_env = "HOOK"\nindices = ["LATE"]\n'
    settings += f'[delivery.client]\nurl = "{(tmp_path / "client").as_uri()}"\n'
    # A schedule that is hours away, so that only the sensor can start a close.
    (home / "settings.toml").write_text(settings.format(f"0 {(datetime.now(UTC).hour + 12) % 24} * * *"))
    with (
        serving(reply()) as (address, seen),
        log.open("w") as file,
        subprocess.Popen(
            [*COMMAND, "ui", "--home", home, "--port", str(port)],
            stdout=file,
            stderr=file,
            env=os.environ | {"HOOK": address},
        ) as ui,
    ):
        try:
            runs = until(lambda: ask("{ runsOrError { ... on Runs { results { status } } } }"))
            assert runs["runsOrError"]["results"][-1] == {"status": "SUCCESS"}
            assert "LATE has no level" in until(lambda: seen)[0][2].decode()
            observations[~is_old].to_csv(home / "inbox" / "new.csv", index=False)
            assets = [{"path": [name]} for name in (*MINI, "CBKIMVOE_PORTFOLIO", "CBKIMVOE_CASH", "CBKIMVOE")]
            launched = ask(
                BACKFILL, params={"assetSelection": assets, "partitionNames": [str(year - back) for back in (2, 1, 0)]}
            )
            backfill = launched["launchPartitionBackfill"]["backfillId"]
            until(lambda: is_complete(home / "close" / str(today)))
            until((tmp_path / "client" / f"{today}_LATE_levels.csv").exists)
            assert "recovered" in until(lambda: seen[1:])[0][2].decode()
            until(lambda: "COMPLETED" in ask(STATUS, id=backfill)["partitionBackfillOrError"]["status"])
            assert ask(STATUS, id=backfill)["partitionBackfillOrError"]["status"] == "COMPLETED_SUCCESS"
        finally:
            family = psutil.Process(ui.pid).children(recursive=True)
            ui.terminate()
            for process in psutil.wait_procs(family, timeout=5)[1]:
                process.kill()
    assert all_levels(home)["date"].max() >= str(date.today() - timedelta(7))
    assert len(seen) == 2
    assert 'id="index-LATE" data-state="delivered"' in (home / "reports" / "index.html").read_text()
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        closes = instance.get_runs(dg.RunsFilter(job_name="close_the_day"))
        assert {run.tags["dagster/sensor_name"] for run in closes} == {"when_inputs_arrive"}
        tick = dg.build_schedule_context(instance, datetime.combine(today, datetime.min.time(), UTC))
        request = definitions(home).resolve_schedule_def("every_weekday")(tick)
        assert request.run_config["ops"]["daily_close"]["config"]["day"] == str(today)
