"""Ctrl-C, and users' text that a terminal would obey."""

import json
import signal
import threading

import pytest

from index_pipeline import IndexPipelineError, load_market_data
from index_pipeline.ledger.database import connect
from tests.helpers import cli, ok, table
from tests.server import reply, serving
from tests.small import RULEBOOK

CODES = "\x1b]0;title\x07\x1b[2J\x9b31m\u202e"


def ctrl_c(*_, **__):
    signal.raise_signal(signal.SIGINT)


def ctrl_c_in_a_query(*_, **__):
    with connect() as connection:
        threading.Timer(0.05, ctrl_c).start()
        connection.execute("SELECT sum(hash(range)) FROM range(400_000_000)").fetchall()


@pytest.mark.parametrize(
    ("command", "place", "press"),
    [
        (["run"], "stages.indices.calculate", ctrl_c),
        (["run"], "stages.indices.calculate", ctrl_c_in_a_query),
        (["close", "2022-03-16"], "stages.inputs.inspect", ctrl_c_in_a_query),
        (["levels"], "cli.reading.emit", ctrl_c_in_a_query),
    ],
)
def test_ctrl_c_is_no_bug_no_alert_and_no_change(published, monkeypatch, request, command, place, press):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    before = ok(published, "levels", "--all", "--format", "csv").out, ok(published, "status").out
    monkeypatch.setattr(f"index_pipeline.{place}", press)
    with serving(reply()) as (address, alerts):
        (published / "settings.toml").write_text(f'[schedule]\nwebhook = "{address}"')
        ran = cli(published, *command)
    monkeypatch.undo()
    assert (ran.code, ran.err.splitlines()[-1][:12]) == (130, "Interrupted.")
    assert "is a bug" not in ran.err
    assert (ok(published, "levels", "--all", "--format", "csv").out, ok(published, "status").out) == before
    assert alerts == []


def test_escape_codes_reach_no_terminal_and_stay_in_files(published, tmp_path):
    (published / "rulebooks" / "mini.toml").write_text(f"description = {json.dumps(CODES + 'mine')}\n{RULEBOOK}")
    rows = [("2022-03-17", "suspend", "MINI", "", "", None, None, "", CODES + "power cut")]
    table("decisions", rows).to_csv(published / "inbox" / "decisions.csv", index=False)
    (published / "inbox" / f"{CODES}.pdf").write_text("?")
    ran = [ok(published, *command) for command in (["run"], ["status"], ["rulebooks", "MINI"], ["check-data"])]
    ran += [ok(published, "levels", "--from", "2022-03-17", "--format", kind) for kind in ("table", "csv", "json")]
    ran += [cli(published, "levels", CODES), cli(published, "explain", "MINI", CODES)]
    text = "".join(one.out + one.err for one in ran)
    assert text.count("power cut") > 3
    assert not set(text) & set("\x1b\x07\x9b\u202e")
    ok(published, "levels", "--from", "2022-03-17", "--output", tmp_path / "levels.csv")
    assert CODES in (tmp_path / "levels.csv").read_text()


def test_nor_through_an_error_in_python(tmp_path):
    (tmp_path / "observations.csv").write_text("date,id,field,value\n2022-03-17,A,nav,\x1b[2Jx\n")
    with pytest.raises(IndexPipelineError, match=r"\[2Jx") as raised:
        load_market_data(tmp_path)
    assert "\x1b" not in str(raised.value)
