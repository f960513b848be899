"""The smallest homes: books of funds, whose NAVs wobble on the weekdays from 2 January 2024."""

import math

from tests.helpers import ok, weekdays


def navs(home, fund, last, times=(), first="2024-01-02"):
    """Write a fund's NAVs. Each of `times` is a first day, a last day, and a factor for the NAVs between them."""
    lines = ["date,id,field,value"]
    for number, day in enumerate(weekdays("2024-01-02", last)):
        value = 80 * (1 + 0.004 * math.sin(number * ord(fund[-1])))
        value *= math.prod(factor for since, until, factor in times if since <= day <= until)
        if day >= first:
            lines.append(f"{day},{fund},nav,{value:.3f}")
    (home / "inbox").mkdir(parents=True, exist_ok=True)
    (home / "inbox" / f"{fund}.csv").write_text("\n".join(lines))


def book(home, index, terms='weights = { FUNDA = "100%" }', more="", funds="FUNDA", publication=""):
    """Write the rulebook of one book. `more` is TOML that follows its node."""
    components = "".join(f'{fund} = {{ kind = "etf", currency = "EUR" }}\n' for fund in funds.split())
    (home / "rulebooks").mkdir(parents=True, exist_ok=True)
    (home / "rulebooks" / f"{index}.toml").write_text(
        f'id = "{index}"\ncalendars = ["TARGET"]\nobservations = "same_day"\n[publication]\n{publication}\n'
        f'[components]\n{components}[nodes.{index}]\nkind = "book"\n{terms}\n{more}'
    )


def decisions(home, *rows):
    (home / "inbox" / "decisions.csv").write_text("\n".join(["date,action,id,value,until,reason", *rows]))


def last_days(home):
    return ok(home, "levels", "--format", "csv").frame().groupby("index")["date"].max().to_dict()
