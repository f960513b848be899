"""The tiny home's inputs: the NAVs of six funds, and the committee's decisions."""

import csv
import random
from dataclasses import dataclass, field
from functools import cache

from tests.helpers import weekdays

# The days on which TARGET is open. All indices have started by June.
DAYS = [day for day in weekdays("2024-04-29", "2024-12-20") if day != "2024-05-01"]
FIRST_TODAY = "2024-06-21"
LAST_TODAY = DAYS[-20]
# Only a dated change adds this one to an index.
NEWCOMER = "FUNDN"
FUNDS = ("FUNDA", "FUNDB", "FUNDC", "FUNDD", "FUNDE", NEWCOMER)
_DECISION_COLUMNS = ("date", "action", "id", "contract", "field", "value", "until", "replacement", "reason")


def shift(day, count):
    """Return the weekday that is `count` weekdays after `day`."""
    return DAYS[max(0, DAYS.index(day) + count)]


@cache
def true_nav(fund, day):
    """Return a NAV that is too quiet to be doubted."""
    return round(80 * random.Random(fund + day).uniform(0.996, 1.004), 3)


@dataclass
class Market:
    """What the vendor has delivered."""

    today: str = FIRST_TODAY
    # The last day of each fund that lags behind.
    late: dict = field(default_factory=dict)
    # The funds that have no values at all.
    gone: set = field(default_factory=set)
    # Factors by fund and day. A revision moves levels, and is too small to be doubted. A wrong value is not.
    revised: dict = field(default_factory=dict)
    wrong: dict = field(default_factory=dict)
    # The funds and days whose value has changed in its sixth decimal.
    nudged: set = field(default_factory=set)
    # The first day of each fund's halved NAVs.
    splits: dict = field(default_factory=dict)

    def last_day(self, fund):
        return "" if fund in self.gone else self.late.get(fund, self.today)

    def nav(self, fund, day):
        """Return a NAV without its nudge."""
        units = 2 if day >= self.splits.get(fund, "9999") else 1
        return true_nav(fund, day) * self.revised.get((fund, day), 1) * self.wrong.get((fund, day), 1) / units

    def navs(self, fund, through="9999"):
        last = min(through, self.last_day(fund))
        return {day: self.nav(fund, day) for day in DAYS if day <= last}

    def jumps(self, fund):
        """Return the days on which a fund has a wrong value or a split."""
        days = [day for name, day in self.wrong if name == fund]
        if self.splits.get(fund, DAYS[0]) > DAYS[0]:
            days.append(self.splits[fund])
        return sorted(days)

    def write(self, home):
        lines = ["date,id,field,value"]
        for fund in FUNDS:
            for day, nav in self.navs(fund).items():
                nudge = 1e-6 if (fund, day) in self.nudged else 0
                lines.append(f"{day},{fund},nav,{nav + nudge:.6f}")
        (home / "inbox" / "navs.csv").write_text("\n".join(lines) + "\n")


def _decisions_file(home):
    return home / "inbox" / "decided" / "decisions.csv"


def read_decisions(home):
    """Return the rows of the file that `decide` and `confirm` write."""
    path = _decisions_file(home)
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def write_decisions(home, decisions):
    path = _decisions_file(home)
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    if decisions:
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, _DECISION_COLUMNS, lineterminator="\n")
            writer.writeheader()
            writer.writerows(decisions)


def covers(decision, day):
    return decision["date"] <= day <= (decision["until"] or decision["date"])
