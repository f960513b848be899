"""A rule that a release corrects is named before it changes a level, and stored rules keep their meaning."""

import tarfile
from pathlib import Path

import pytest

from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from tests.funds import book
from tests.helpers import cli


def test_a_refusal_after_an_upgrade_names_the_corrected_rule_and_its_key_gives_the_old_levels(tmp_path):
    with tarfile.open(Path(__file__).with_name("format_3_linked.tar.gz")) as packed:
        packed.extractall(tmp_path, filter="data")
    # Release 1.1 would have rounded this away.
    navs = tmp_path / "inbox" / "FUNDA.csv"
    navs.write_text("\n".join(row + "49" * (k % 2 == 1) for k, row in enumerate(navs.read_text().splitlines())))
    told = cli(tmp_path, "run").err
    assert "release 1.2 corrects a rule: an ETF's NAV is rounded only if it has `nav_decimals`" in told
    assert "first notice" not in told
    rules = tmp_path / "rulebooks" / "t.toml"
    rules.write_text(rules.read_text().replace('"EUR"', '"EUR", nav_decimals = 3'))
    assert "published nothing" not in cli(tmp_path, "run").err


def test_rules_come_back_from_the_store_as_they_went_in(tmp_path):
    cash = 'CASH = { kind = "cash_etf", currency = "EUR", rate = { id = "A", after = "B", until = 2024-06-28 } }'
    book(tmp_path, "T", 'weights = { FUNDA = "50%", CASH = "50%" }')
    path = tmp_path / "rulebooks" / "T.toml"
    path.write_text(path.read_text().replace("[components]", f"[components]\n{cash}"))
    rulebooks = load_catalogue(tmp_path / "rulebooks").rulebooks
    for name in ("T", "CBKIMVOE"):
        assert Rulebook.model_validate_json(rulebooks[name].model_dump_json()).components == rulebooks[name].components
    # So its stored rules, and its hash, are those of release 1.1.
    assert "nav_decimals" not in rulebooks["CBKIMVOE"].model_dump_json()


@pytest.mark.parametrize(
    ("name", "encoding", "is_read"),
    [
        ("B\u00f6rse M\u00fcnchen", "cp1252", True),
        ("\u010cesk\u00fd fond", "cp1250", False),
        ("\u0424\u043e\u043d\u0434", "cp1251", False),
    ],
)
def test_a_rulebook_in_a_legacy_code_page_keeps_its_name_or_is_refused(tmp_path, name, encoding, is_read):
    book(tmp_path, "T")
    path = tmp_path / "rulebooks" / "T.toml"
    path.write_bytes(f'name = "{name}"\n{path.read_text()}'.encode(encoding))
    catalogue = load_catalogue(tmp_path / "rulebooks")
    assert catalogue.rulebooks["T"].name == name if is_read else "Save it as UTF-8" in str(catalogue.broken[str(path)])
