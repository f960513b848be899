"""The invariants of a run: what it must publish, what it must not, and what it must say.

Each is given the model as it was before the run.
"""

import re

from tests.helpers import cli
from tests.ledger.model.inputs import DAYS, NEWCOMER, covers, shift
from tests.ledger.model.rules import VOLATILITY_WINDOW, funds_of

# No rulebook has ever had this id.
STRAY = "NOBODY"
# So many weekdays are surely within the 30 days in which a doubt holds a day.
_RECENT = 19


def grounds(world, index, through):
    """Return the inputs, decisions and rules on which an index's levels up to a day rest."""
    funds = world.rules.funds_read_by(index)
    decisions = [row for row in world.decisions(about=[index, *funds]) if row["date"] <= through]
    book, parent = world.rules.books[index], world.rules.books["S" if index == "S" else "T"]
    change = book.change if book.change and book.change.effective <= through else None
    navs = [world.market.navs(fund, through) for fund in (funds if change else funds_of(index))]
    return navs, decisions, change, [(one.percent, one.decimals, one.base_date) for one in (book, parent)]


def known_of(world, index, fund, day):
    """Return all that could answer a doubt about a fund's value."""
    decisions = [row for row in world.decisions(about=[fund]) if row["date"] <= shift(day, 1)]
    return world.market.navs(fund, day), decisions, world.rules.newcomer_joins(index)


def check_holds_are_answered(world, new_keys):
    for (index, day, fund), (dated, known) in world.out.holds.items():
        if (index, day) in new_keys:
            assert known != known_of(world, index, fund, dated), f"{index} went out on {day}, which {fund} still holds"
            world.tally["seen", "a hold answered"] += 1


def _is_delayed(world, index):
    """Return whether a decision may put off an index's dated change."""
    return bool(world.decisions("suspend_rebalancing", "close", about=[index, *world.rules.funds_read_by(index)]))


def _rests_on(world, index, day, fund, dated):
    """Return whether a new day surely is the first to rest on a fund's value."""
    if fund == NEWCOMER:
        joins = day == world.rules.newcomer_joins(index) and not _is_delayed(world, index)
        return joins and shift(day, 2 - VOLATILITY_WINDOW) <= dated <= day
    return fund in funds_of(index) and dated == day


def check_wrong_values_are_held(world, new_keys):
    """No recent day goes out on an unanswered jump. Only a fund's first counts, because it may hide later ones."""
    market = world.market
    for index, day in new_keys:
        if world.out.last_day(index) and day >= shift(market.today, -_RECENT):
            for fund in world.rules.funds_read_by(index):
                for dated in market.jumps(fund)[:1]:
                    if dated <= market.last_day(fund) and _rests_on(world, index, day, fund, dated):
                        answers = [row for row in world.decisions(about=[fund]) if row["date"] <= shift(dated, 1)]
                        assert answers, f"{index} went out on {day}, on the wrong value of {fund} on {dated}"


def _is_stale(world, split):
    return world.market.splits.get(split["id"]) != split["date"]


def _first_troubled_day(world, index):
    """Return the first day on which an index may be stopped by something else than a hold or a refusal."""
    market, funds = world.market, world.rules.funds_read_by(index)
    if market.gone & set(funds_of(index)) or any(market.wrong[key] > 8 for key in market.wrong if key[0] in funds):
        return DAYS[0]
    # A committee's price after a long gap is a fault, and a first publication is not cut short at one.
    if not world.out.last_day(index) and market.late and world.decisions("price", about=funds):
        return DAYS[0]
    days = [shift(market.last_day(fund), 1) for fund in funds_of(index)]
    if joins := world.rules.newcomer_joins(index):
        days.append(joins if NEWCOMER in market.gone else max(joins, shift(market.last_day(NEWCOMER), 1)))
    known = {*world.rules.usable, *world.out.indices}
    known |= {fund for name in world.out.indices for fund in funds_of(name)}
    known |= {fund for name in world.rules.usable for fund in world.rules.funds_read_by(name)}
    for row in world.decisions():
        # A wrong value or a committee's price beside a split may hide its step.
        is_doubtful_split = row["action"] == "split" and row["id"] in funds
        if is_doubtful_split and not _is_stale(world, row):
            is_doubtful_split = len(market.jumps(row["id"])) > 1 or world.decisions("price", about=[row["id"]])
        if row["id"] not in known or is_doubtful_split:
            days.append(row["date"])
    return min(days)


def check_trouble_stays_with_its_index(world, command, rows):
    """Each index goes out as far as its own inputs allow."""
    for index in filter(command.is_about, world.rules.usable):
        last, troubled = world.out.last_day(index), _first_troubled_day(world, index)
        if index in command.refused or world.has_ended(index) or troubled == DAYS[0]:
            continue
        if any(to >= troubled for to in command.option("--to")) and world.market.late:
            continue
        due = min(shift(troubled, -1), world.discontinued_on(index), *command.option("--to"))
        if index in command.held:
            due = min(due, shift(command.held[index][0], -1))
        if due > (last or "2024-06-03"):
            assert (index, due) in rows, f"Nothing stops {index} before {due}, but that day has not gone out"


def check_trouble_stops_its_index(world, command, new_keys):
    """No day goes out from a faulty decision on, or from a change that lacks its inputs, or after the last day."""
    for index in world.rules.usable:
        stops = {row["date"]: "a decision on an unknown id" for row in world.decisions(about=[STRAY])}
        for row in world.decisions("split", about=funds_of(index)):
            fund = row["id"]
            is_quiet = not world.market.jumps(fund) and not world.decisions("price", about=[fund])
            if is_quiet and row["date"] <= world.market.last_day(fund):
                stops[row["date"]] = "a stale split"
        joins = world.rules.newcomer_joins(index)
        if joins and NEWCOMER in world.market.gone and not _is_delayed(world, index):
            stops[joins] = "a change without its inputs"
        days = [day for name, day in new_keys if name == index]
        for day in days:
            assert day <= world.discontinued_on(index), f"{index} went out on {day}, after its last day"
            for stop, why in stops.items():
                assert day < stop, f"{index} went out on {day}, despite {why} on {stop}"
        reach = min(world.discontinued_on(index), *map(world.market.last_day, funds_of(index)), *command.option("--to"))
        if days and command.words[0] == "run" and min(stops, default="9999") <= reach:
            assert command.code == 1, f"The run exits with 0, although {index} is stopped by {stops}"
            world.tally["seen", "an index stopped on a date"] += 1


def check_suspensions(world, rows, new_keys):
    suspensions = world.decisions("suspend")
    for index, day in new_keys:
        is_suspended = any(row["id"] == index and covers(row, day) for row in suspensions)
        status = rows[index, day].status
        assert is_suspended == (status == "suspended"), f"{index} is {status} on {day}, against the decisions"


def check_refusals_have_a_cause(world, command):
    for index in command.refused & world.out.grounds.keys():
        if world.out.grounds[index] == grounds(world, index, world.out.last_day(index)):
            # A nudge moves a level that lies on the edge of its rounding.
            moves = re.findall(rf"{index}: .* from ([\d.]+) to ([\d.]+)\. ", command.text)
            is_rounding = world.market.nudged and any(old != new for old, new in moves)
            assert is_rounding, f"{index} is refused, and nothing that its levels rest on has changed"


def check_gone_rulebooks(world, command):
    books = world.rules.books
    gone = [name for name in world.out.indices if name not in books or books[name].is_deleted]
    gone = [name for name in gone if world.discontinued_on(name) == "9999"]
    if gone and command.words[0] == "run" and not command.named:
        assert command.code == 1 and "its rulebook is gone" in command.text, f"The run hides that {gone} is gone"
        assert "its rulebook is gone" in cli(world.home, "status").out, f"`status` hides that {gone} is gone"
        world.tally["seen", "a rulebook gone"] += 1


def check_foretold(dry, real, old_rows, rows):
    """A dry run has the run's exit code, holds, refusals and new levels."""
    told, done = ((one.code, one.held, one.refused) for one in (dry, real))
    assert told == done, f"The dry run foretold {told}, and the run gave {done}"
    found = re.findall(r"(\w+) would publish (\d+) new levels?, the last ([\d.]+) on ([\d-]+)", dry.text)
    foretold = {index: (int(count), level, day) for index, count, level, day in found}
    published = {}
    for (index, day), row in sorted(rows.items()):
        if row.level and (index, day) not in old_rows:
            published[index] = (published.get(index, (0,))[0] + 1, row.level, day)
    assert foretold == published, f"The dry run foretold {foretold}, and the run published {published}"
