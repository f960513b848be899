"""Against a local server only. No test calls a live service."""

import logging
import time

import pytest

from index_pipeline import load_market_data
from index_pipeline.ingest.downloads import FREE_SOURCES
from tests.helpers import SHARED, cli, needs
from tests.server import SILENCE, reply, serving

GOOD = b"observation_date,DGS10\n2021-03-15,1.62\n2021-03-16,1.63\n"
TOKEN = "s3cret-t0ken"


def download(home, address, source="us_10y", more=""):
    urls = "\n".join(f'{name} = "{address}/{name}"' for name in FREE_SOURCES)
    settings = f"[download]\nretries = 2\nbackoff_seconds = 0\ntimeout_seconds = 0.5\n[download.urls]\n{urls}\n{more}"
    (home / "settings.toml").write_text(settings)
    return cli(home, "download", source)


def values(home):
    return load_market_data(home / "inbox").tables["observations"]["value"].tolist()


FAULTS = {
    "status 500": reply(status=500),
    "is empty": reply(),
    "web page": reply(b"<!DOCTYPE html><html>Maintenance</html>"),
    "cut off": reply(GOOD[:-3], Content_Length=len(GOOD)),
    "was cut off": reply(GOOD[:-2], Content_Length=None),
    "did not answer in time": SILENCE,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_retried(tmp_path, fault):
    with serving(FAULTS[fault], reply(GOOD)) as (address, seen):
        assert download(tmp_path, address).code == 0
    assert (len(seen), values(tmp_path)) == (2, [1.62, 1.63])


@pytest.mark.parametrize(
    ("message", "answer"),
    [
        *FAULTS.items(),
        ("status 404", reply(status=404)),
        ("limit of 200 MB", reply(Content_Length=10**9)),
        ("is JSON", reply(b'{"error": "quota"}\n')),
        ("expected in percent", reply(b"DATE,DGS10\n2021-03-15,162\n")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_lasting_fault_is_named_and_leaves_the_earlier_data(tmp_path, message, answer):
    with serving(reply(GOOD), answer) as (address, seen):
        download(tmp_path, address)
        failed = download(tmp_path, address)
    assert failed.code == 1
    assert message in failed.out
    assert len(seen) <= 4
    assert values(tmp_path) == [1.62, 1.63]


def test_retry_after_is_obeyed(tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    with serving(reply(status=429, Retry_After=7), reply(GOOD)) as (address, _):
        assert download(tmp_path, address).code == 0
    assert 7 in waits


def test_a_later_download_adds_and_revises_but_yields_to_the_users_files(tmp_path):
    later = b"DATE,DGS10\n2021-03-16,1.64\n2021-03-17,1.65\n2021-03-18,1.66\n"
    with serving(reply(GOOD), reply(later)) as (address, _):
        download(tmp_path, address)
        (tmp_path / "inbox" / "mine.csv").write_text("date,id,field,value\n2021-03-18,US,yield_10y,1.7\n")
        assert "1 new row, 1 revised; for 1 row your own" in download(tmp_path, address).out
    assert values(tmp_path) == [1.62, 1.64, 1.65, 1.7]


@pytest.mark.parametrize("path", ["/feed", "/feed?key={token}"])
def test_the_token_reaches_the_feed_and_nothing_else(tmp_path, monkeypatch, caplog, path):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    caplog.set_level(logging.DEBUG)
    with serving(reply(status=503), reply(f"bad key {TOKEN}\n".encode())) as (address, seen):
        failed = download(
            tmp_path, address, "desk", f'[download.feeds.desk]\nurl = "{address}{path}"\ntoken_env = "FEED_TOKEN"'
        )
    assert TOKEN in seen[0][0] or seen[0][1]["Authorization"] == f"Bearer {TOKEN}"
    assert failed.code == 1
    assert TOKEN not in failed.out + failed.err + caplog.text


def test_a_redirect_to_another_server_drops_the_token(tmp_path, monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    with serving(reply(GOOD)) as (other, there), serving(reply(status=302, Location=f"{other}/x")) as (address, here):
        feed = f'[download.feeds.desk]\nurl = "{address}"\ntoken_env = "FEED_TOKEN"\nheader = "X-Key"'
        assert download(tmp_path, address, "desk", feed).code == 0
    assert (here[0][1]["X-Key"], there[0][1]["X-Key"]) == (TOKEN, None)


@needs("vendor-files")
@pytest.mark.parametrize(
    ("source", "file", "rows"),
    [
        ("ecb_fixings", "eurofxref-hist.zip", 71420),
        ("estr", "ecb-api-estr.csv", 4),
        ("us_10y", "fred-DGS10.csv", 15959),
        ("vix", "cboe-VIX_History.csv", 8484),
    ],
)
def test_the_real_layouts(tmp_path, source, file, rows):
    with serving(reply((SHARED / "vendor-files" / file).read_bytes())) as (address, _):
        assert download(tmp_path, address, source).code == 0
    assert len(values(tmp_path)) == rows


@pytest.mark.parametrize(("status", "message"), [(404, "no such file"), (403, "block this network or user_agent")])
def test_a_free_source_that_refuses_has_failed_and_needs_no_token(tmp_path, status, message):
    with serving(reply(status=status)) as (address, _):
        ran = download(tmp_path, address, "estr")
    assert (ran.code, message in ran.out, "token" in ran.out) == (1, True, False)


def test_the_user_agent_is_the_librarys_own_unless_one_is_set(tmp_path):
    with serving(reply(GOOD)) as (address, seen):
        download(tmp_path, address)
        settings = tmp_path / "settings.toml"
        settings.write_text(settings.read_text().replace("retries", 'user_agent = "desk/1"\nretries'))
        cli(tmp_path, "download", "us_10y")
    assert [headers["User-Agent"].partition("/")[0] for _, headers, _ in seen] == ["python-requests", "desk"]
