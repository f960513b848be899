"""The real web server and daemon, started as a user starts them."""

import socket
import subprocess
import time
from datetime import date, timedelta

import dagster as dg
import psutil
import requests

from tests.helpers import COMMAND, all_levels, ok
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


def test_a_scheduled_tick_and_a_backfill_succeed(tmp_path):
    year = date.today().year
    home = small_home(tmp_path / "home", str(date.today() + timedelta(1)), f"{year - 1}-10-01")
    ok(home, "run", "--to", f"{year - 1}-12-15")
    (home / "settings.toml").write_text('[schedule]\ncron = "* * * * *"\nretries = 0\n')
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

    log = tmp_path / "ui.log"
    with (
        log.open("w") as file,
        subprocess.Popen([*COMMAND, "ui", "--home", home, "--port", str(port)], stdout=file, stderr=file) as ui,
    ):
        try:
            runs = until(lambda: ask("{ runsOrError { ... on Runs { results { status } } } }"))
            assert runs["runsOrError"]["results"][-1] == {"status": "SUCCESS"}
            assets = [{"path": [name]} for name in ("traded_roll_indices", "MINI_BOOK", "MINI")]
            launched = ask(BACKFILL, params={"assetSelection": assets, "partitionNames": [str(year - 1), str(year)]})
            backfill = launched["launchPartitionBackfill"]["backfillId"]
            with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
                finished = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE]
                scheduled = dg.RunsFilter(tags={"dagster/schedule_name": "every_weekday"}, statuses=finished)
                assert until(lambda: instance.get_runs(scheduled))[-1].is_success, log.read_text()
            until(lambda: "COMPLETED" in ask(STATUS, id=backfill)["partitionBackfillOrError"]["status"])
            assert ask(STATUS, id=backfill)["partitionBackfillOrError"]["status"] == "COMPLETED_SUCCESS"
        finally:
            family = psutil.Process(ui.pid).children(recursive=True)
            ui.terminate()
            for process in psutil.wait_procs(family, timeout=5)[1]:
                process.kill()
    assert all_levels(home)["date"].max() >= str(date.today() - timedelta(7))
    assert list((home / "close").glob("*/close.json"))
