"""One true history of a fund, written in the ways that vendors do, gives the true level or a stop."""

from collections import Counter
from random import Random
from typing import NamedTuple

import pytest

from index_pipeline import IndexPipelineError, calculate, load_market_data
from tests.helpers import cli, weekdays

DAYS = weekdays("2024-05-02", "2024-08-30")
RULEBOOK = """id = "T"
currency = "GBP"
calendars = ["WEEKDAYS"]
observations = "same_day"
publication.decimals = 6
components.FUND = { kind = "etf", currency = "GBP" }
nodes.T = { kind = "hold", member = "FUND" }
"""


class Day(NamedTuple):
    """As things were on the day: the NAV, the payments for one unit, and the new units for one old."""

    date: str
    nav: float
    dividend: float = 0.0
    gains: float = 0.0
    returned: float = 0.0
    split: float = 1.0

    @property
    def paid(self):
        return self.dividend + self.gains + self.returned


def true_history(random):
    """Return the days, and the level of a holder who reinvests every payment."""
    days, level, deviation = [Day(DAYS[0], 8.0)], 100.0, random.choice([0.001, 0.004, 0.008])
    ex_rows, split_rows = random.sample(range(2, 40), 2) + random.sample(range(60, 80), 1), [random.randrange(42, 58)]
    for row, date in enumerate(DAYS[1:], 1):
        growth, last = 1 + random.gauss(0, deviation), days[-1].nav
        split = random.choice([1, 1.1, 1.5, 2, 4, 0.2]) if row in split_rows else 1
        shares = [random.uniform(0.002, 0.02), random.choice([0, 0, 0.01, 0.04]), random.choice([0, 0, 0.01])]
        payments = [round(last * share * (row in ex_rows), 6) for share in shares]
        days.append(Day(date, (last - sum(payments)) * growth / split, *payments, split))
        level *= growth
    return days, level


def per_latest_unit(days, *, payments_too):
    """Divide the NAVs from before each split by its ratio, and perhaps the payments."""
    found, units = [], 1.0
    for day in reversed(days):
        paid = (amount / (units if payments_too else 1) for amount in day[2:5])
        found.append(Day(day.date, day.nav / units, *paid, day.split))
        units *= day.split
    return found[::-1]


def with_payments_in_the_navs(days):
    found, factor = [], 1.0
    for day, before in zip(days[::-1], [*days[-2::-1], days[0]], strict=True):
        found.append(day._replace(nav=day.nav * factor))
        factor *= 1 - day.paid / before.nav
    return found[::-1]


def issuers_table(days, random):
    """Every kind of payment has a column, beside the dividend or within a total."""
    in_pence, has_total = random.random() < 0.3, random.random() < 0.5
    unit, currency = (100, "GBp") if in_pence else (1, "GBP")
    first = "Total Distribution" if has_total else random.choice(["Dividend", "Income"])
    lines = [f"Date,Currency,NAV,{first},Capital Gains,Return of Capital,Split"]
    for day in days:
        numbers = (day.nav, day.paid if has_total else day.dividend, day.gains, day.returned)
        lines.append(",".join([day.date, currency, *(f"{number * unit:.8f}" for number in numbers), f"{day.split:g}"]))
    return lines


def yahoos_table(days, random):
    """Closes and dividends are adjusted for splits. The dividends may include the capital gains."""
    days, includes = per_latest_unit(days, payments_too=True), random.random() < 0.5
    lines = ["Date,Close,Adj Close,Dividends,Capital Gains,Stock Splits"]
    for day, adjusted in zip(days, with_payments_in_the_navs(days), strict=True):
        numbers = (
            day.nav,
            adjusted.nav,
            day.paid - day.gains * (not includes),
            day.gains,
            day.split * (day.split != 1),
        )
        lines.append(",".join([day.date, *(f"{number:.8f}" for number in numbers)]))
    return lines


def adjusted_table(days, _):
    days = with_payments_in_the_navs(per_latest_unit(days, payments_too=True))
    rows = (f"{day.date},{day.nav:.8f},{day.paid:.8f},{day.split * (day.split != 1):g}" for day in days)
    return ["Date,Close,Dividends,Stock Splits", *rows]


def navs_adjusted_for_splits(days, random):
    return issuers_table(per_latest_unit(days, payments_too=random.random() < 0.5), random)


def downloads(days, random):
    """Yield the lines of each download. It knows nothing after its last day, whose price may be unfinished."""
    table = random.choice([issuers_table, yahoos_table, adjusted_table, navs_adjusted_for_splits])
    habits, first = random.random(), 0
    for end in [*sorted(random.sample(range(10, 80, 7), random.choice([0, 0, 1, 2]))), len(days)]:
        known = days[:end]
        if end < len(days) and random.random() < 0.4:
            known[-1] = known[-1]._replace(nav=known[-1].nav * 1.01)
        header, *rows = table(known, Random(habits))
        yield [header, *rows[first:]]
        first = end - random.choice([1, 3, 5])


def outcome(home, seed):
    random = Random(seed)
    days, level = true_history(random)
    (home / "rulebooks").mkdir(parents=True)
    (home / "rulebooks" / "t.toml").write_text(RULEBOOK)
    for lines in downloads(days, random):
        (home / "FUND.csv").write_text("\n".join(lines) + "\n")
        if cli(home, "import", home / "FUND.csv").code:
            return "refused"
    try:
        result = calculate(load_market_data(home / "inbox"), "T", rulebooks=home / "rulebooks")
    except IndexPipelineError:
        return "stopped"
    assert result.published["level"].iloc[-1] == pytest.approx(level, abs=1e-3), f"seed {seed}"
    return "true"


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.long)])
def test_a_funds_history_gives_the_true_level_or_a_stop(tmp_path, seeds):
    outcomes = Counter(outcome(tmp_path / str(seed), seed) for seed in seeds)
    print(outcomes)
    # Refusing everything would be safe too.
    assert outcomes["true"] > len(seeds) / 2
