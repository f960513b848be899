"""Deliveries to real servers, on good mornings and bad ones."""

import hashlib
import logging
import os
import socket

import pytest

from tests.delivery.servers import PASSWORD, Line
from tests.delivery.targets import delivered, folder, listing, names, targets
from tests.funds import navs
from tests.helpers import cli, ok
from tests.server import reply, serving

pytestmark = pytest.mark.system
each_kind = pytest.mark.parametrize("kind", ["sftp", "s3", "mail"])


@each_kind
def test_a_refused_login_alerts_once_shows_no_secret_and_the_files_follow(home, start, kind, monkeypatch, caplog):
    server, right = start(kind), os.environ["SECRET"]
    caplog.set_level(logging.DEBUG)
    with serving(reply()) as (address, alerts):
        targets(home, f'[schedule]\nwebhook = "{address}"', other=folder(home / "other"), client=server.settings())
        monkeypatch.setenv("SECRET", "wrong-horse")
        refusals = [cli(home, "deliver") for _ in range(2)]
        assert [(ran.code, "refused the login" in ran.err) for ran in refusals] == [(1, True)] * 2
        assert (server.files(), listing(home / "other"), len(alerts)) == ({}, names(), 1)
        assert "refused the login" in ok(home, "status").out

        monkeypatch.setenv("SECRET", right)
        assert "Delivered to client: 6 files." in ok(home, "deliver").out
    assert "The delivery to client: recovered" in alerts[1][2].decode()
    assert server.files() == {name: (home / "other" / name).read_bytes() for name in names()}
    status = ok(home, "status").out
    assert all(hashlib.sha256(content).hexdigest() in status for content in server.files().values())
    ours = "".join(record.getMessage() for record in caplog.records if not record.name.startswith(("mail", "asyncssh")))
    written = b"".join(path.read_bytes() for path in home.rglob("*") if path.is_file()).decode("latin-1")
    everything = ours + written + status + refusals[0].err + str(alerts)
    assert "wrong-horse" not in everything and right not in everything


@each_kind
def test_a_cut_connection_leaves_no_half_file_and_is_tried_again(home, start, kind):
    server = start(kind)
    composition = home / "close" / "2024-06-13" / "composition.csv"
    lines = composition.read_text().splitlines(keepends=True)
    composition.write_text("".join([*lines, *lines[-1:] * 3000]))
    line = Line(server.port, after=100_000, cuts=1_000)
    targets(home, other=folder(home / "other"), client=f"retries = 1\n{server.settings(line.port)}")
    assert "connection" in delivered(home)["client"]
    whole = {name: (home / "other" / name).read_bytes() for name in names()}
    assert server.files().items() < whole.items()
    assert "2024-06-13_BETA_composition.csv" not in server.files()

    line.cuts = 1
    lacking = len(whole) - len(server.files())
    assert (delivered(home), line.cuts) == ({"other": 0, "client": lacking}, 0)
    assert server.files() == whole
    line.close()


@each_kind
def test_a_close_outlasts_a_server_that_is_down_and_its_restart_gets_only_what_it_lacks(home, start, kind):
    server = start(kind)
    targets(home, client=f"retries = 0\n{server.settings()}")
    assert delivered(home) == {"client": 6}
    server.stop()
    for fund in ("FUNDA", "FUNDB"):
        navs(home, fund, "2024-06-14")
    closed = cli(home, "close", "2024-06-14")
    assert (closed.code, "ALPHA 2024-06-14" in closed.out) == (1, True)
    assert "The delivery to client failed" in closed.err
    server.start()
    assert [delivered(home), delivered(home)] == [{"client": 6}, {"client": 0}]
    assert set(server.files()) == names() | names("2024-06-14")


@each_kind
def test_a_server_that_says_nothing_costs_one_time_out_and_no_other_target(home, start, kind):
    server = start(kind)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = f"timeout_seconds = 0.5\nretries = 0\n{server.settings(silent.getsockname()[1])}"
        targets(home, other=folder(home / "other"), client=client)
        results = delivered(home)
    assert ("did not answer in time" in results["client"], results["other"]) == (True, 6)


def test_no_password_goes_to_an_sftp_host_whose_key_is_unknown_or_wrong(home, start, tmp_path):
    server = start("sftp")
    unchecked = server.settings().rpartition("host_key")[0]
    known_hosts = tmp_path / ".ssh" / "known_hosts"
    known_hosts.parent.mkdir()

    def outcome(settings):
        targets(home, client=settings)
        return delivered(home)["client"]

    assert f'host_key = "{server.key.get_fingerprint()}"' in outcome(unchecked)
    assert "not the one in host_key" in outcome(f'{unchecked}host_key = "{server.client_key.get_fingerprint()}"')
    known_hosts.write_text(f"[127.0.0.1]:{server.port} {server.client_key.export_public_key().decode()}")
    assert "not the one in ~/.ssh/known_hosts" in outcome(unchecked)
    assert server.passwords_seen == []
    known_hosts.write_text(f"[127.0.0.1]:{server.port} {server.key.export_public_key().decode()}")
    assert outcome(unchecked) == 6


def test_sftp_takes_a_private_key_with_a_passphrase_and_wants_a_folder_that_exists(home, start, tmp_path):
    server = start("sftp")
    server.client_key.write_private_key(tmp_path / "key", passphrase=PASSWORD, rounds=1, ignore_few_rounds=True)
    key = f'key_file = "{tmp_path / "key"}"'
    targets(home, client=server.settings(path="/~/in") + key, astray=server.settings(path="/inn") + key)
    results = delivered(home)
    assert (results["client"], "no such folder" in results["astray"], server.passwords_seen) == (6, True, [])


def test_a_mail_has_the_levels_in_its_text_and_goes_to_all_recipients_or_none(home, start, monkeypatch):
    server = start("mail")
    targets(home, client=server.settings(to="desk@example.com,nobody@example.com"))
    assert "refused the recipient nobody@example.com (550" in delivered(home)["client"]
    targets(home, client=server.settings(to="desk@example.com, risk@example.com"))
    with monkeypatch.context() as patched:
        patched.delenv("SSL_CERT_FILE")
        assert "is not trusted" in delivered(home)["client"]
    assert delivered(home) == {"client": 6}
    (mail,) = server.mails
    assert (mail["To"], mail["Subject"]) == (
        "desk@example.com, risk@example.com",
        "Index close of 2024-06-13: ALPHA, BETA",
    )
    level = ok(home, "levels", "ALPHA", "--format", "csv").out.splitlines()[-1].split(",")[2]
    assert f"ALPHA 2024-06-13 {level} official (market data)" in mail.get_body().get_content()


@pytest.mark.parametrize("kind", ["sftp", "s3"])
def test_a_feed_takes_a_vendors_files_from_a_server(home, start, kind, monkeypatch):
    monkeypatch.setattr("index_pipeline.ingest.vendor_folder._QUIET_SECONDS", 0)
    server = start(kind)
    for name, content in {"nav_1.csv": b"Date,NAV\n2024-06-14,80.1\n", "other.csv": b"not for us\n"}.items():
        server.put(f"in/{name}", content) if kind == "s3" else (server.root / "in" / name).write_bytes(content)
    feed = server.settings(path="/in/nav_?.csv")
    (home / "settings.toml").write_text(f'[download]\nsources = []\n[download.feeds.desk]\nid = "FUNDA"\n{feed}')
    assert "took in nav_1.csv: 1 new row" in ok(home, "download").out
    assert "no new file" in ok(home, "download").out
    monkeypatch.setenv("SECRET", "wrong-horse")
    assert "refused the login" in cli(home, "download").out
