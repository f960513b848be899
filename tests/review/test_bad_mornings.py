"""Each small home of bad-mornings/ ends as its README says, and its cure leads to the right level."""

import csv
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import cli, ok, weekdays

FOLDER = Path(__file__).with_name("bad-mornings")
CASES = list(csv.DictReader((FOLDER / "cases.csv").read_text().splitlines()))


def offered(action, value=""):
    """Run the very command that the message gives."""

    def cure(home, message):
        command = re.search(f"`index-pipeline (decide {action} .*?)`", message)[1]
        ok(home, *shlex.split(command.replace("RIGHT_VALUE", value)))

    return cure


def rewritten(file, old, new):
    return lambda home, _: (home / "inbox" / file).write_text((home / "inbox" / file).read_text().replace(old, new))


def added(*lines):
    return lambda home, _: (home / "inbox" / "more.csv").write_text("\n".join(lines))


def overlapping_download(home, _):
    """The vendor's file again, from a day earlier: 2024-06-12 is then adjusted for the dividend of 2."""
    header, *rows = (home / "vendor-2" / "FUND.csv").read_text().splitlines()
    eve = "2024-06-12,78.08,78.08,78.08,78.08,1000,0,0"
    (home / "FUND.csv").write_text("\n".join([header, eve, *rows]))
    ok(home, "import", home / "FUND.csv")


def truth_delivered(home, _):
    """The vendor's true values come, in place of any that it sent for those days."""
    true = pd.read_csv(home / "truth" / "true-values.csv")
    (file,) = (home / "inbox").glob("*.csv")
    both = pd.concat([pd.read_csv(file), true])
    both.drop_duplicates(list(true)[:-1], keep="last").to_csv(file, index=False)


def last_import(home, message):
    """Run the last command that a refused import offers, and correct the level that the earlier file gave."""
    ok(home, *shlex.split(message.strip().splitlines()[-1])[1:])
    ok(home, "run", "--index", "T", "--restate", "the last price was taken during the session")


def successor_dated(home, message):
    until = re.search(r"until = [0-9-]+", message)[0]
    path = home / "rulebooks" / "t.toml"
    path.write_text(path.read_text().replace('after="NEWRATE"', f'after="NEWRATE",{until}'))


STILL_GILT = [f"{day},G,2025-06,92" for day in weekdays("2025-04-24", "2025-05-20")]
STILL_NAV = [f"{day},FUND,nav,80" for day in weekdays("2024-05-02", "2024-06-13")]
# What the message or the label must say, and the cure.
CURES = {
    "split": ("fits a split of 4 for 1", offered("split")),
    "newest-price": (r"\(prices.csv, line 19\)(.|\n)*100.1998 to 1001.2987", offered("price", "8016")),
    "dividend-in-pence": ("in pence or cents, it is 0.055", offered("price", "0.055")),
    "dividend-currency": ("Add the EURUSD spot", added("date,id,field,value", "2024-06-13,EURUSD,spot,1.08")),
    "roll-into-stale": ("AD 2015-03 on 2014-12-11.*no price of that day", offered("price", "0.818")),
    "roll-after-expiry": ("after its last trade day", rewritten("contracts.csv", "2014-12-16", "2014-12-11")),
    "price-decision-misses": ("Give the field close", rewritten("decisions.csv", "nav", "close")),
    "adjusted-in-pieces": ("so that the two overlap", overlapping_download),
    "short-nav-history": ("proxy: PROXY for FUND", added("date,id,field,value", *STILL_NAV)),
    "frozen-nav": ("held on 2024-06-05(.|\n)*has stood at .* while its proxy BENCH moves", truth_delivered),
    "dead-rate-padded": ("held on 2024-07-0(.|\n)*while NEWRATE moves", successor_dated),
    "unfinished-bar": ("from an unfinished session", last_import),
    "month-not-delivered": ("skips CL 2024-07, of which the data have no price", truth_delivered),
    "absent-market": ("missing markets: G; reweighted: T", added("date,market,contract,settle", *STILL_GILT)),
}


def published_on(home, day):
    ran = cli(home, "levels", "T", "--from", day, "--to", day, "--format", "csv")
    return [] if ran.code else ran.frame().to_dict("records")


@pytest.mark.parametrize("case", CASES, ids=[case["case"] for case in CASES])
def test_a_bad_morning(tmp_path, case):
    home, restate = shutil.copytree(FOLDER / case["case"], tmp_path / "home"), []
    commands = [["import", home / file.strip()] for file in case["imports"].split("|") if file]
    commands += [["run", "--index", "T", "--to", case["published_through"]]] * bool(case["published_through"])
    errors = [ran.err for command in [*commands, ["run", "--index", "T"]] if (ran := cli(home, *command)).code == 1]
    assert not errors or case["case"] in CURES
    if case["case"] in CURES:
        assert case["outcome"] != "right"
        rows, (named, cure) = published_on(home, case["day"]), CURES[case["case"]]
        assert bool(rows) != bool(errors)
        assert errors or case["outcome"] == "label"
        told, restate = (errors[0], []) if errors else (rows[0]["source"], ["--restate", "the data have come"])
        assert re.search(named, told)
        cure(home, told)
        ok(home, "run", "--index", "T", *restate)
    (row,) = published_on(home, case["day"])
    assert (row["level"], row["source"]) == (pytest.approx(float(case["right_level"]), abs=0.01), "market data")
