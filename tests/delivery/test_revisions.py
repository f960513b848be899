"""After a correction, the newest file that a client has of each day agrees with the ledger."""

import pandas as pd
import pytest

from tests.delivery.targets import delivered, folder, listing, names, targets
from tests.funds import book, navs
from tests.helpers import cli, ok

pytestmark = pytest.mark.system
REVISED = [("2024-06-12", "2024-06-30", 1.01)]


def assert_up_to_date(home, out, index):
    files = sorted(out.glob(f"*_{index}_levels*"), key=lambda path: (path.name[:10], len(path.name), path.name))
    held = pd.concat(map(pd.read_csv, files)).groupby("date")["level"].last()
    published = ok(home, "levels", index, "--format", "csv").frame().set_index("date")["level"]
    assert held.to_dict() == published[held.index].to_dict()


def test_a_revision_for_one_index_does_not_hide_the_correction_of_another(home, tmp_path):
    targets(home, client=folder(out := tmp_path / "out"))
    delivered(home)
    for fund in ("FUNDA", "FUNDB"):
        navs(home, fund, "2024-06-14", REVISED)
    ok(home, "run", "--restate", "late NAVs")
    assert "A correction has changed the closes of 2024-06-13" in ok(home, "status").out
    targets(home, '[schedule]\nindices = ["BETA"]', client=folder(out))
    ok(home, "close", "2024-06-13")
    targets(home, client=folder(out))
    ok(home, "close", "2024-06-14")
    assert_up_to_date(home, out, "ALPHA")


def test_a_revision_keeps_to_its_levels_date_after_the_delay_has_changed(home, tmp_path):
    targets(home, client=folder(out := tmp_path / "out"))
    delivered(home)
    book(home, "BETA", 'weights = { FUNDB = "100%" }', funds="FUNDB", publication="delay = 2")
    navs(home, "FUNDA", "2024-06-14")
    navs(home, "FUNDB", "2024-06-14", REVISED)
    ok(home, "run", "--restate", "late NAVs")
    ok(home, "close", "2024-06-14")
    assert pd.read_csv(out / "2024-06-13_BETA_levels_revision-2.csv")["date"][0] == "2024-06-13"
    assert_up_to_date(home, out, "BETA")


def test_a_target_that_was_down_gets_no_composition_of_a_day_that_is_suspended_since(home, tmp_path):
    ok(home, "decide", "suspend", "2024-06-13", "ALPHA", "--reason", "disorderly markets")
    ok(home, "run", "--restate", "a suspension")
    targets(home, client=folder(out := tmp_path / "out"))
    ok(home, "close", "2024-06-13")
    assert listing(out) == {
        "2024-06-13_ALPHA_levels_revision-2.csv",
        *names(indices=["BETA"]),
        *listing(home / "notices"),
    }


def test_an_index_that_is_no_longer_published_stops_no_delivery(published, tmp_path):
    rules = published / "rulebooks" / "mini.toml"
    plain = rules.read_text()
    rules.write_text(plain.replace("[publication]", '[publication]\nalso = ["MINI.BOOK"]'))
    ok(published, "close", "2022-03-15")
    rules.write_text(plain)
    ok(published, "run", "--index", "MINI", "--restate", "the book is no longer published")
    targets(published, client=folder(tmp_path / "out", 'files = ["levels"]'))
    assert delivered(published) == {"client": 4}
    assert not list((tmp_path / "out").glob("*BOOK*"))


@pytest.mark.parametrize("file", ["levels.csv", "composition.csv", "pro_forma.csv"])
def test_the_cure_for_a_damaged_file_works(home, tmp_path, file):
    path = home / "close" / "2024-06-13" / file
    path.write_text(path.read_text() + "checked by bob\n")
    targets(home, client=folder(out := tmp_path / "out"))
    assert "Delete that file. Close that day again" in cli(home, "deliver").err
    path.unlink()
    ok(home, "close", "2024-06-13")
    assert {name.replace("_revision-2", "") for name in listing(out)} == names()
