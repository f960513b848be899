"""Stores that earlier releases wrote. Never write these files again."""

import gzip
import json
import shutil
import tarfile
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from index_pipeline.ledger import schema
from tests.accounts import by
from tests.delivery.targets import delivered, folder, targets
from tests.funds import last_days, navs
from tests.helpers import changed, cli, ok, save
from tests.small import small_market

HERE = Path(__file__).parent


def stored(home):
    return (home / "store.duckdb").read_bytes()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.system
def test_a_home_opens_whole_and_runs_on(tmp_path, version):
    """The small market, closed on 14 and 15 March 2022, and then restated for a price of the 10th.

    From format 3 it also has a variant, which shares its book.
    """
    with tarfile.open(HERE / f"format_{version}_home.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    sent = {path: path.read_bytes() for path in (tmp_path / "close").rglob("*.*")}
    changes = ok(tmp_path, "restatements", "--format", "csv").frame()
    assert changes[["date", "old_level", "new_level"]].iloc[0].tolist() == ["2022-03-11", 101.05, 101.56]
    earlier = ("--as-of", (datetime.fromisoformat(changes["time"][0]) - timedelta(seconds=1)).isoformat())
    for when, level in (((), 101.56), (earlier, 101.05)):
        assert (
            ok(tmp_path, "levels", "MINI", "--to", "2022-03-11", "--format", "csv", *when).frame()["level"].iloc[-1]
            == level
        )
        assert (
            json.loads(ok(tmp_path, "explain", "MINI", "2022-03-11", "--format", "json", *when).out)["published_level"]
            == level
        )
        ok(tmp_path, "verify", *when)

    newer = small_market("2022-03-17")
    rows = {name: frame.query("date > '2022-03-15'") for name, frame in newer.tables.items() if len(frame)}
    save(changed(newer, **rows), tmp_path / "inbox" / "newer")
    ok(tmp_path, "close", "2022-03-17")
    for day in ("2022-03-14", "2022-03-15"):
        ok(tmp_path, "close", day)
    assert sorted(path.parent.name for path in (tmp_path / "close").glob("*/revision-2")) == [
        "2022-03-14",
        "2022-03-15",
    ]
    assert {path: path.read_bytes() for path in sent} == sent
    assert len(ok(tmp_path, "restatements", "--format", "csv").frame()) == len(changes)
    assert version < 3 or "GX" in ok(tmp_path, "explain", "SLOW.BOOK", "2022-03-17").out
    assert "GX" in ok(tmp_path, "series", "traded_roll_indices").out
    ok(tmp_path, "verify")


@pytest.fixture
def format_1(tmp_path):
    """Written by release 1.0.0 from the small market, with one restatement."""
    with (
        gzip.open(HERE / "format_1.duckdb.gz") as packed,
        (tmp_path / "store.duckdb").open("wb") as file,
    ):
        shutil.copyfileobj(packed, file)
    return tmp_path


def assert_whole(home):
    levels = ok(home, "levels", "--format", "csv").frame().set_index(["index", "date"])["level"]
    assert (len(levels), levels["MINI", "2022-03-02"], levels["FWUEQUIL", "2021-10-01"]) == (219, 100, 100)
    assert set(ok(home, "restatements", "--format", "csv").frame()["reason"]) == {"a corrected settlement"}
    assert "GX" in ok(home, "explain", "MINI", "2022-03-15").out
    ok(home, "verify")
    assert ok(home, "report").out.strip().endswith("index.html")


def test_a_store_in_format_1_opens_whole(format_1):
    assert_whole(format_1)


def test_a_migration_runs_once_on_a_copy_and_keeps_a_backup(format_1, monkeypatch):
    before, known = stored(format_1), list(schema.MIGRATIONS)

    def broken(connection):
        connection.execute("DELETE FROM level_versions")
        raise RuntimeError("half done")

    monkeypatch.setattr(schema, "MIGRATIONS", [*known, broken])
    with pytest.raises(RuntimeError, match="half done"):
        cli(format_1, "levels")
    assert stored(format_1) == before
    monkeypatch.setattr(
        schema, "MIGRATIONS", [*known, lambda c: c.execute("ALTER TABLE runs ADD COLUMN extra INTEGER")]
    )
    assert_whole(format_1)
    assert (format_1 / "store.format-1.backup").read_bytes() == before


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.system
def test_a_home_goes_on_with_its_link_its_variant_and_its_hold(tmp_path, version):
    """T and its variant V, carried on after 14 June 2024 and published through the 20th.

    From format 3, they share a book, and a fall of FUNDA holds the 21st. Format 1 had none of these.
    """
    with tarfile.open(HERE / f"format_{version}_linked.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    before = ok(tmp_path, "levels", "V", "--format", "csv").out
    ok(tmp_path, "verify")
    for day in ("2024-06-12", "2024-06-17", "2024-06-20"):
        found = json.loads(ok(tmp_path, "explain", "V", day, "--format", "json").out)
        assert f"{day},V,{found['published_level']:.2f}," in before
        assert sum(market["profit"] for market in found["markets"]) == pytest.approx(found["change"])

    shutil.rmtree(tmp_path / "work", ignore_errors=True)
    navs(tmp_path, "FUNDA", "2024-08-30", [("2024-06-21", "2024-08-30", 0.85)])
    navs(tmp_path, "FUNDB", "2024-08-30", [("2024-06-03", "2024-08-30", 1.01)])
    if version > 2:
        assert "T is held on 2024-06-21" in cli(tmp_path, "run").err
        ok(tmp_path, "confirm", "2024-06-21", "FUNDA", "--reason", "it did fall")
    ok(tmp_path, "run")
    assert last_days(tmp_path) == {"T": "2024-08-30", "V": "2024-08-30"}
    assert ok(tmp_path, "levels", "V", "--format", "csv").out.startswith(before)
    ok(tmp_path, "verify")


@pytest.mark.system
def test_a_home_keeps_its_approvals_and_its_receipts(tmp_path):
    """T was held on 13 June 2024, confirmed by alice, approved by bob and delivered. Her restatement still waits."""
    with tarfile.open(HERE / "format_5_signed.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    targets(tmp_path, "four_eyes = true", client=folder(tmp_path / "client"))
    assert delivered(tmp_path) == {"client": 0}
    assert by("alice", tmp_path, "approve", "2").code == 1
    assert by("bob", tmp_path, "approve", "2").code == 0
    assert "Restated T" in ok(tmp_path, "run").out
    audit = ok(tmp_path, "audit", "--from", "2024-01-01").out
    assert all(line in audit for line in ("Decisions: 1", "Corrections: 1", "Deliveries: 3"))
    ok(tmp_path, "verify")
