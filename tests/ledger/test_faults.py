import errno
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager

import duckdb
import pytest

from index_pipeline.home.paths import Home
from index_pipeline.ledger.lock import writer_lock
from tests.helpers import COMMAND, ROOT, all_levels, cli, ok
from tests.small import edit_price

IMPATIENT = "[store]\nrun_wait_seconds = 0.2\nholder_wait_seconds = 0.2\n"


@contextmanager
def notebook(home, read_only):
    code = f"import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only={read_only}); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code, home / "store.duckdb"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        yield process
        process.communicate(b"\n")


def stored(home):
    return (home / "store.duckdb").read_bytes()


def test_a_rerun_that_changes_nothing_leaves_every_byte(published):
    before = stored(published)
    ok(published, "run", "--to", "2022-03-15")
    assert stored(published) == before


@pytest.mark.parametrize(
    ("factor", "message"), [(-1, "GX 2022-03 is held on 2022-02-01"), (100, "times its last price")]
)
def test_bad_input_gives_one_message_and_leaves_the_levels(published, factor, message):
    before = all_levels(published)
    edit_price(published, "2022-02-01", "GX", "2022-03", factor)
    failed = cli(published, "run", "--to", "2022-03-15")
    assert (failed.code, failed.err.count(message), "Traceback" in failed.err) == (1, 1, False)
    assert all_levels(published).equals(before)
    ok(published, "verify")


def test_a_second_run_is_told_of_the_first_while_levels_work(published):
    (published / "settings.toml").write_text(IMPATIENT)
    with writer_lock(Home(published), 0):
        assert "Another run is writing" in cli(published, "run").err
        assert len(all_levels(published))


@pytest.mark.system
def test_a_writing_notebook_is_named_and_a_reading_one_does_no_harm(published):
    (published / "settings.toml").write_text(IMPATIENT)
    with notebook(published, False) as holder:
        assert f"(PID {holder.pid})" in cli(published, "run").err
    with notebook(published, True):
        ok(published, "run")
    assert all_levels(published)["date"].max() > "2022-03-30"


@pytest.mark.system
def test_a_full_disk_loses_nothing_and_the_next_run_finishes(published, monkeypatch):
    before = stored(published)

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    failed = subprocess.run([*COMMAND, "run", "--home", published], preexec_fn=limit, capture_output=True, text=True)
    assert (failed.returncode, "no space left" in failed.stderr, "Traceback" in failed.stderr) == (1, True, False)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr("index_pipeline.ledger.working_copy.sync", full)
        assert "no space left" in cli(published, "run").err
    assert stored(published) == before
    ok(published, "run")
    assert all_levels(published)["date"].max() > "2022-03-30"


def test_a_newer_store_is_refused_untouched(published):
    with duckdb.connect(published / "store.duckdb") as store:
        store.execute("UPDATE meta SET value = '99' WHERE key = 'format_version'")
    before = stored(published)
    for command in ("run", "levels"):
        assert "format 99, from a newer release" in cli(published, command).err
    assert stored(published) == before


@pytest.mark.system
def test_killed_runs_lose_nothing():
    script = subprocess.run(
        [sys.executable, "-m", "scripts.kill_runs", "--kills", "3"], cwd=ROOT, capture_output=True, text=True
    )
    assert script.returncode == 0, script.stdout + script.stderr
    assert "3 runs killed" in script.stdout


@pytest.mark.parametrize(
    ("configuration", "message"),
    [(None, "has no dagster.yaml"), ("run_storage: {module: absent_driver, class: Storage}", "absent_driver")],
)
def test_a_deployment_that_cannot_be_joined_is_named(published, tmp_path, configuration, message):
    deployment = tmp_path / "deployment"
    deployment.mkdir()
    if configuration:
        (deployment / "dagster.yaml").write_text(configuration)
    (published / "settings.toml").write_text(f"[store]\ndagster_home = '{deployment}'")
    before = stored(published)
    failed = cli(published, "run", "--to", "2022-03-16")
    assert (failed.code, message in failed.err, "Traceback" in failed.err) == (1, True, False)
    assert stored(published) == before
