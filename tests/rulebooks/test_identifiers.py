"""ISINs and tickers. The ISINs here are those of shares, whose check digits are known to be right."""

import pytest

from index_pipeline.rulebooks.catalogue import load_catalogue

CHANGE = '[[changes]]\neffective = 2024-01-02\nreason = "calmer"\nsettings.target = "4%"\n'


def catalogue(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.toml").write_text(text)
    return load_catalogue(folder)


def test_a_built_in_index_takes_them_without_a_new_hash_and_a_variant_does_not_inherit_them(tmp_path):
    labels = '[publication]\nisin = "US0378331005"\ntickers = { bloomberg = "X Index", lseg = ".X" }\n'
    below = 'identifiers.CSEAMTMB = { isin = "AU0000XVGZA3", tickers = ["Y"] }'
    found = catalogue(tmp_path, a=f'id = "CSEAMTM5"\n{labels}{below}', b='id = "V"\nextends = "CSEAMTM5"')
    rules, variant = found.rulebooks["CSEAMTM5"], found.rulebooks["V"]
    assert rules.identifiers_of("CSEAMTM5").cells == ("US0378331005", "bloomberg: X Index; lseg: .X")
    assert rules.identifiers_of("CSEAMTMB").cells == ("AU0000XVGZA3", "Y")
    assert rules.hash == load_catalogue().rulebooks["CSEAMTM5"].hash
    assert {variant.identifiers_of(index).cells for index in variant.published} == {("", "")}


def test_they_leave_the_hash_of_dated_changes_alone(tmp_path):
    before = catalogue(tmp_path, a=f'id = "VPREX5"\n{CHANGE}').rulebooks["VPREX5"]
    after = catalogue(tmp_path, a=f'id = "VPREX5"\npublication.isin = "GB0002634946"\n{CHANGE}').rulebooks["VPREX5"]
    assert (after.hash, after.publication.isin) == (before.hash, "GB0002634946")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id = "V"\nextends = "VPREX5"\npublication.isin = "US0378331006"', "check digit does not fit"),
        ('id = "V"\nextends = "VPREX5"\npublication.isin = "US037833100"', "an ISIN has two capital letters"),
        ('id = "V"\nextends = "VPREX5"\npublication.isin = "GB0002634946"', "FWUEQUIL has the ISIN GB0002634946 too"),
        ('id = "V"\nextends = "VPREX5"\npublication.tickers = "V Index"', "key publication.tickers: it should be"),
        ('id = "V"\nextends = "VPREX5"\npublication.identifiers.X.tickers = ["X"]', "X is not in `also`"),
        ('id = "VPREX5"\n[publication]\ntickers = ["V"]\ndecimals = 4', "key publication.decimals: a file that amends"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    found = catalogue(tmp_path, a='id = "FWUEQUIL"\npublication.isin = "GB0002634946"', b=text)
    assert message in str(*found.broken.values())
