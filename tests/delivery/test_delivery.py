"""What a target gets, and when. The targets here are folders."""

import hashlib
import json
import shutil
import sys
import threading
from unittest import mock

import dagster as dg
import duckdb
import pandas as pd
import pytest

from index_pipeline.home.paths import Home
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.transport.folder import Folder
from tests.assets.jobs import definitions
from tests.delivery.targets import delivered, folder, listing, names, targets
from tests.funds import navs
from tests.helpers import cli, ok


def receipts(home):
    with duckdb.connect(home / "store.duckdb", read_only=True) as store:
        return store.sql("SELECT target, file FROM receipts").fetchall()


def test_a_target_gets_only_its_own_indices_and_files_and_each_once(home, tmp_path):
    own = tmp_path / "own"
    targets(home, own=folder(own, 'indices = ["alpha"]\nfiles = ["levels"]'), every=folder(tmp_path / "every"))
    assert delivered(home) == {"own": 1, "every": 6}
    assert (listing(own), listing(tmp_path / "every")) == ({"2024-06-13_ALPHA_levels.csv"}, names())
    row = pd.read_csv(own / "2024-06-13_ALPHA_levels.csv").squeeze()
    assert (row["index"], row["isin"], row["tickers"]) == ("ALPHA", "DE000A0D6554", "ALPHA Index; .ALPHA")
    assert row["level"] == ok(home, "levels", "ALPHA", "--format", "csv").frame()["level"].iloc[-1]

    # The client has collected its file, and our scratch folder is gone.
    shutil.rmtree(own)
    shutil.rmtree(home / "work")
    assert delivered(home) == {"own": 0, "every": 0}
    assert not own.exists() and len(receipts(home)) == 7
    ok(home, "verify")


@pytest.mark.system
def test_each_index_goes_when_it_is_published_and_a_correction_goes_beside_it(home, tmp_path):
    out, beta = tmp_path / "out", tmp_path / "beta"
    targets(home, client=folder(out, 'files = ["levels"]'), beta=folder(beta, 'indices = ["BETA"]'))
    navs(home, "FUNDA", "2024-06-14")
    assert "Delivered to client: 1 file." in cli(home, "close", "2024-06-14").err
    assert listing(out) == {"2024-06-14_ALPHA_levels.csv"}
    navs(home, "FUNDB", "2024-06-14")
    ok(home, "close", "2024-06-14")
    sent = {path: path.read_bytes() for path in out.iterdir()}
    assert listing(out) == names("2024-06-14", kinds=["levels"])

    navs(home, "FUNDA", "2024-06-14", [("2024-06-13", "2024-06-14", 1.01)])
    assert (
        "revises the files of 2024-06-13, 2024-06-14" in ok(home, "run", "--restate", "=NAVs corrected by the fund").out
    )
    ok(home, "close", "2024-06-14")
    notice = sorted(listing(home / "notices"))
    assert listing(out) == {*(path.name for path in sent), "2024-06-14_ALPHA_levels_revision-2.csv", *notice}
    assert {path: path.read_bytes() for path in sent} == sent
    assert listing(beta) == names("2024-06-14", ["BETA"])
    rows, text = pd.read_csv(out / notice[0]), (out / notice[1]).read_text()
    old, new = (pd.read_csv(out / f"2024-06-14_ALPHA_levels{end}.csv")["level"][0] for end in ("", "_revision-2"))
    assert rows.iloc[-1][["date", "old_level", "new_level"]].tolist() == ["2024-06-14", old, new]
    assert set(rows["reason"]) == {"'=NAVs corrected by the fund"}
    for part in ("ALPHA, DE000A0D6554", "2024-06-13 to 2024-06-14", "=NAVs corrected by the fund", f"{old:.2f}"):
        assert part in text


def test_a_notice_names_no_index_of_another_client(home, tmp_path):
    targets(home, beta=folder(tmp_path / "beta", 'indices = ["BETA"]\nfiles = ["levels"]'))
    # A variant is corrected in the same commit as its parent.
    (home / "rulebooks" / "twin.toml").write_text('id = "TWIN"\nextends = "BETA"')
    ok(home, "run")
    navs(home, "FUNDB", "2024-06-13", [("2024-06-12", "2024-06-13", 1.01)])
    ok(home, "run", "--carry-on", "late NAVs")
    assert all("TWIN" in path.read_text() for path in (home / "notices").iterdir())
    assert delivered(home) == {"beta": 3}
    texts = "".join(path.read_text() for path in (tmp_path / "beta").iterdir())
    assert "Period:  2024-06-12 to 2024-06-13" in texts and "TWIN" not in texts


def test_a_new_target_begins_with_the_latest_close_unless_it_says_since_when(home, tmp_path):
    shutil.copytree(home / "close" / "2024-06-13", home / "close" / "2024-06-12")
    targets(home, new=folder(tmp_path / "new"), all=folder(tmp_path / "all", "since = 2024-06-01"))
    assert delivered(home) == {"new": 6, "all": 12}


def test_a_target_that_fails_from_its_first_day_misses_no_close(home, tmp_path):
    (out := tmp_path / "out").write_text("in the way")
    targets(home, client=folder(out))
    assert "cannot be used" in delivered(home)["client"]
    shutil.copytree(home / "close" / "2024-06-13", home / "close" / "2024-06-14")
    out.unlink()
    assert delivered(home) == {"client": 12}


def test_another_file_of_the_same_name_is_never_overwritten_and_our_own_counts_as_arrived(home, tmp_path):
    targets(home, first=folder(out := tmp_path / "out"))
    delivered(home)
    (out / "2024-06-13_ALPHA_levels.csv").write_text("somebody else's")
    (out / "2024-06-13_BETA_levels.csv").unlink()
    targets(home, second=folder(out))
    assert "other content under the name 2024-06-13_ALPHA_levels.csv" in delivered(home)["second"]
    assert ((out / "2024-06-13_ALPHA_levels.csv").read_text(), listing(out)) == ("somebody else's", names())
    assert sum(target == "second" for target, _ in receipts(home)) == 5


def test_a_delivery_that_dies_sends_nothing_twice(home, tmp_path):
    targets(home, client=folder(tmp_path / "out"))
    put, sent = Folder.put, []

    def dying(self, name, content):
        if len(sent) == 2:
            sent.append("death")
            raise SystemExit
        sent.append(name)
        return put(self, name, content)

    with mock.patch.object(Folder, "put", dying):
        with pytest.raises(SystemExit):
            delivered(home)
        with (home / "work" / "deliveries.jsonl").open("a") as journal:
            journal.write('\n{"target": "client", "fi')
        assert delivered(home) == {"client": 4}
    assert sorted(sent) == sorted([*names(), "death"])
    assert sorted(receipts(home)) == sorted(("client", name) for name in names())


def test_a_slow_target_holds_up_neither_the_ledger_nor_another_target(home, tmp_path):
    targets(home, slow=folder(tmp_path / "slow"), quick=folder(tmp_path / "quick"))
    put, quick_is_served, published = Folder.put, threading.Semaphore(0), []

    def waiting(self, name, content):
        if self.path.endswith("slow") and not published:
            assert all(quick_is_served.acquire(timeout=60) for _ in range(6))
            with writer_lock(Home(home), 0):
                published.append(True)
        quick_is_served.release()
        return put(self, name, content)

    with mock.patch.object(Folder, "put", waiting):
        assert "Delivered to slow: 6 files." in ok(home, "deliver").out


def test_receipts_wait_in_the_journal_while_a_run_writes(home, tmp_path, monkeypatch):
    monkeypatch.setattr("index_pipeline.delivery.delivering._LOCK_SECONDS", 0)
    targets(home, client=folder(tmp_path / "out"))
    with writer_lock(Home(home), 0):
        assert delivered(home) == {"client": 6}
    assert (receipts(home), "lacks no file" in ok(home, "status").out) == ([], True)
    assert (delivered(home), len(receipts(home))) == ({"client": 0}, 6)


def test_a_misspelt_index_fails_its_target_and_the_others_still_go(home, tmp_path):
    targets(home, client=folder(tmp_path / "out", 'indices = ["ALPHA", "BETTA"]'))
    assert "BETTA in its `indices` has no published level. Did you mean BETA?" in delivered(home)["client"]
    assert listing(tmp_path / "out") == names(indices=["ALPHA"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('url = "sftp://me:hunter2@example.com/in"', "it holds a password"),
        ('url = "ftp://me:hunter2@example.com/in"', "it should be like one of sftp://"),
        ('url = "sftp://me:hunter2/x@example.com/in"', "it should be like sftp://"),
        ('url = ["sftp://me:hunter2@example.com/in"]', "valid string"),
        ('url = "sftp://me@example.com/in"\npassword = "hunter2"', "Did you mean password_env?"),
        ('url = "sftp://me@example.com/in"\npassword_env = "hunter2!"', "the name of the environment variable"),
        ('url = "file://relative/folder"', "it should be like file:///absolute/folder"),
        ('url = "s3://bucket/in"\nhost_key = "x"', "only for an address that begins with sftp://"),
        ('url = "mailto:desk@example.com"', "Add [mail]"),
        ('url = "mailto:desk@example.com%0ABcc:x@example.com"', "it should be like mailto:"),
        ('url = "file:///tmp"\nindices = []', "at least 1 item"),
        ('url = "file:///tmp"\nfour_eyes = true', "it belongs at the top of the file"),
    ],
)
def test_a_mistake_in_a_target_is_named_and_shows_no_secret(tmp_path, settings, message):
    targets(tmp_path, client=settings)
    refused = cli(tmp_path, "deliver")
    assert (refused.code, message in refused.err, "hunter2" in refused.err) == (1, True, False), refused.err


def test_a_close_records_when_each_level_was_due_and_when_it_went_out(home):
    times = json.loads((home / "close" / "2024-06-13" / "close.json").read_text())["times"]
    assert times["ALPHA"]["due"] == "2024-06-13T23:59:00+02:00" < times["ALPHA"]["sent"]


@pytest.mark.system
def test_the_sensor_tries_again_after_ever_longer_pauses_until_all_has_arrived(home, tmp_path):
    (out := tmp_path / "out").write_text("in the way")
    targets(home, client=folder(out))
    loaded, cursor = definitions(home), None

    def asks_at(seconds):
        nonlocal cursor
        context = dg.build_sensor_context(dg.DagsterInstance.ephemeral(), cursor, definitions=loaded)
        with mock.patch("index_pipeline.assets.delivery.time", mock.Mock(time=lambda: seconds)):
            tick = loaded.resolve_sensor_def("while_files_are_owed").evaluate_tick(context)
        cursor = tick.cursor
        return bool(tick.run_requests)

    assert [seconds for seconds in range(0, 240, 15) if asks_at(seconds)] == [0, 30, 90, 210]
    assert not loaded.resolve_job_def("deliver").execute_in_process(raise_on_error=False).success
    out.unlink()
    assert loaded.resolve_job_def("deliver").execute_in_process().success
    assert (listing(out), asks_at(10_000)) == (names(), False)


@pytest.mark.system
def test_a_level_that_was_corrected_while_its_target_was_down_goes_only_as_revised(home, tmp_path):
    targets(
        home, client=folder(out := tmp_path / "out", 'files = ["levels"]\nindices = ["ALPHA"]\nsince = "2024-06-13"')
    )
    navs(home, "FUNDA", "2024-06-14", [("2024-06-13", "2024-06-14", 1.01)])
    navs(home, "FUNDB", "2024-06-14")
    ok(home, "run", "--restate", "late NAVs")
    assert "the close of 2024-06-13 has another level of ALPHA than the ledger" in delivered(home)["client"]
    assert listing(out) == listing(home / "notices")
    ok(home, "close", "2024-06-14")
    files = sorted(out.glob("*_levels*"))
    assert [path.name for path in files] == ["2024-06-13_ALPHA_levels_revision-2.csv", "2024-06-14_ALPHA_levels.csv"]
    published = ok(home, "levels", "ALPHA", "--format", "csv").frame()["level"]
    assert [pd.read_csv(path)["level"][0] for path in files] == published.tolist()[-2:]


@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (lambda text: text.replace("ALPHA,", "ALPHA,1"), "has another level of ALPHA than the ledger"),
        (lambda text: text.replace("2024-06-13,ALPHA", "13.06.2024,ALPHA"), "has another level of ALPHA"),
        (lambda text: text.replace(",", ";"), "levels.csv is no longer as the close wrote it"),
    ],
    ids=["level", "date", "separator"],
)
@pytest.mark.system
def test_an_edited_close_is_not_delivered_until_it_is_closed_again(home, tmp_path, edit, problem):
    levels = home / "close" / "2024-06-13" / "levels.csv"
    right = pd.read_csv(levels)["level"][0]
    levels.write_text(edit(levels.read_text()))
    targets(home, client=folder(out := tmp_path / "out"))
    assert problem in delivered(home)["client"] and problem in ok(home, "status").out
    assert not list(out.glob("*ALPHA*"))
    ok(home, "close", "2024-06-13")
    assert [pd.read_csv(path)["level"][0] for path in out.glob("*ALPHA_levels*")] == [right]


def test_the_same_level_from_another_run_counts_as_arrived(home, tmp_path):
    """As after a restore, when the day is calculated again."""
    targets(home, first=folder(out := tmp_path / "out"))
    delivered(home)
    path = out / "2024-06-13_ALPHA_levels.csv"
    path.write_text(path.read_text().replace(pd.read_csv(path)["run_id"][0], "an-earlier-run"))
    targets(home, second=folder(out))
    assert delivered(home) == {"second": 6}
    assert hashlib.sha256(path.read_bytes()).hexdigest() in ok(home, "status").out


def test_a_notice_is_owed_by_the_date_at_home(home, tmp_path):
    navs(home, "FUNDA", "2024-06-13", [("2024-06-13", "2024-06-13", 1.01)])
    ok(home, "run", "--carry-on", "a late NAV")
    with duckdb.connect(home / "store.duckdb") as store:
        store.execute("UPDATE runs SET published_at = '2024-06-12 22:30:00'")
    for zone, files in (("America/New_York", 1), ("Asia/Tokyo", 2)):
        own = 'indices = ["ALPHA"]\nfiles = ["levels"]'
        targets(home, f'[schedule]\ntimezone = "{zone}"', client=folder(tmp_path / "out", own))
        assert delivered(home) == {"client": files}


def test_a_missing_extra_is_named(home, monkeypatch):
    monkeypatch.setitem(sys.modules, "index_pipeline.transport.sftp", None)
    targets(home, client='url = "sftp://indices@127.0.0.1:9/in"')
    assert 'pip install ".[sftp]"' in delivered(home)["client"]
