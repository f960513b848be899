"""The operator's steps that change inputs, decisions and rulebooks. What is not given is left to chance."""

from tests.ledger.model.inputs import DAYS, FUNDS, LAST_TODAY, NEWCOMER, read_decisions, shift, write_decisions
from tests.ledger.model.promises import STRAY
from tests.ledger.model.rules import DatedChange, funds_of
from tests.ledger.model.running import give


def any_index(world):
    return world.random.choice(sorted(world.rules.books))


def _rulebook(world, index):
    """Return an index's rulebook, or any if none is named or it has been renamed since."""
    return world.rules.books.get(index) or world.rules.books[any_index(world)]


def past_day(world):
    """Return a day that has probably gone out. Those whose records are known show the most."""
    known = sorted({day for _, day in world.out.explanations if day <= world.market.today})
    if known and world.chance(0.7):
        return world.random.choice(known)
    return shift(world.market.today, -world.random.randint(0, 12))


def any_day(world):
    """Return a day to come or, less often, a past one."""
    return shift(world.market.today, world.random.randint(1, 4)) if world.chance(0.8) else past_day(world)


def deliver(world, days=1):
    world.market.today = min(shift(world.market.today, days), LAST_TODAY)
    world.note(f"NAVs arrive through {world.market.today}")


def fall_behind(world):
    fund = world.random.choice(FUNDS)
    world.note(f"{fund} gets no NAV after {world.market.late.setdefault(fund, world.market.today)}")


def lose_a_fund(world, fund=None):
    fund = fund or world.random.choice([*funds_of("S"), NEWCOMER])
    world.market.gone.add(fund)
    world.note(f"delete all NAVs of {fund}")


def catch_up(world):
    world.market.late.clear()
    world.market.gone.clear()
    world.note("all late and deleted NAVs arrive")


def revise_a_value(world, fund=None):
    key = fund or world.random.choice(FUNDS), past_day(world)
    world.market.revised[key] = world.random.choice([0.995, 1.005])
    world.disturbed.append(key[1])
    world.note(f"{key[0]} on {key[1]} is revised by a factor of {world.market.revised[key]}")


def undo_a_revision(world):
    for key in world.some(world.market.revised, 1):
        del world.market.revised[key]
        world.note(f"the revision of {key[0]} on {key[1]} is undone")


def nudge_a_value(world):
    key = world.random.choice(FUNDS), past_day(world)
    world.market.nudged ^= {key}
    world.disturbed.append(key[1])
    world.note(f"{key[0]} on {key[1]} changes by 0.000001")


def get_a_value_wrong(world, fund=None, day=None):
    key = fund or world.random.choice(FUNDS), day or any_day(world)
    world.market.wrong[key] = 10 if world.chance(0.1) else 0.85
    world.note(f"{key[0]} on {key[1]} is wrong by a factor of {world.market.wrong[key]}")


def correct_a_wrong_value(world):
    for key in world.some(world.market.wrong, 1):
        del world.market.wrong[key]
        world.note(f"the wrong value of {key[0]} on {key[1]} is corrected")


def split_a_fund(world, fund, day):
    world.market.splits[fund] = day
    world.note(f"the NAVs of {fund} are halved from {day}")


def adjust_for_a_split(world, fund):
    world.market.splits[fund] = DAYS[0]
    world.note(f"the vendor halves all earlier NAVs of {fund} too")


def decide(world, action, day, name, **details):
    """Record a decision with `decide`, which may refuse it, or by a row in its file."""
    decisions = read_decisions(world.home)
    earlier = [row for row in decisions if (row["action"], row["id"]) == (action, name)]
    if any(row["date"] == day or action == "discontinue" for row in earlier):
        return
    if world.chance(0.2):
        options = [word for key, value in details.items() for word in (f"--{key}", value)]
        give(world, "decide", action, day, name, *options, "--reason", "why")
    else:
        row = {"date": day, "action": action, "id": name, "reason": "why"} | details
        write_decisions(world.home, [*decisions, row])
        world.note(f"add the decision {action} {day} {name} {details or ''}")


def decide_a_price(world):
    fund, day = world.random.choice(FUNDS[:-1]), any_day(world)
    nav = world.market.nav(fund, day) / world.market.wrong.get((fund, day), 1)
    decide(world, "price", day, fund, field="nav", value=f"{nav * 1.002:.3f}")


def decide_a_closure(world):
    decide(world, "close", any_day(world), world.random.choice(FUNDS[:-1]))


def suspend(world):
    day = any_day(world)
    decide(world, "suspend", day, any_index(world), until=shift(day, world.random.randint(0, 2)))


def suspend_rebalancing(world, index=None, day=None):
    day = day or any_day(world)
    decide(world, "suspend_rebalancing", day, index or any_index(world), until=shift(day, world.random.randint(1, 5)))


def discontinue(world, index=None, day=None):
    decide(world, "discontinue", day or any_day(world), index or any_index(world))


def decide_on_an_unknown_id(world):
    decide(world, "suspend", any_day(world), STRAY)


def withdraw_a_decision(world):
    if decisions := read_decisions(world.home):
        row = decisions.pop(world.random.randrange(len(decisions)))
        write_decisions(world.home, decisions)
        world.note(f"withdraw the decision {row['action']} {row['date']} {row['id']}")


def edit_a_weight(world):
    book = world.rules.books[any_index(world)]
    book.percent = world.random.choice([30, 50, 70, 80])
    world.note(f"edit the weights of {book.id} (setting {book.percent})")


def edit_the_decimals(world, index=None):
    book = _rulebook(world, index)
    book.decimals = world.random.choice([choice for choice in (1, 1, 2, 3) if choice != (book.decimals or 2)])
    world.note(f"{book.id} gets {book.decimals} decimals")


def add_a_dated_change(world, index=None, day=None):
    book, day = _rulebook(world, index), day or any_day(world)
    until = shift(day, world.random.randint(1, 4)) if world.chance(0.3) else None
    book.change = DatedChange(day, until, world.random.choice([10, 90]))
    what = f"{NEWCOMER} joins" if book.id == "S" else f"FUNDB has {book.change.percent}% of its book"
    world.note(f"{book.id} gets a dated change, in place of any other: {what} from {day} until {until}")


def remove_a_dated_change(world):
    for name in world.some([name for name, book in world.rules.books.items() if book.change], 1):
        world.rules.books[name].change = None
        world.note(f"remove the dated change of {name}")


def rename_a_file(world):
    book = world.rules.books[any_index(world)]
    book.file = f"{world.random.choice('amz')}_{book.id}.toml"
    world.note(f"rename the file of {book.id} to {book.file}")


def rename_an_index(world):
    old, new = ("W", "X") if "W" in world.rules.books else ("X", "W")
    world.rules.books[new] = world.rules.books.pop(old)
    world.rules.books[new].id = new
    world.note(f"change the id {old} to {new} in its rulebook")


def delete_a_rulebook(world, index=None):
    index = _rulebook(world, index).id
    # A home without any rulebook would be one of the built-in indices.
    if set(world.rules.usable) - ({"S"} if index == "S" else {index} if index != "T" else set("TVWX")):
        world.rules.books[index].is_deleted = True
        world.note(f"delete the rulebook of {index}")


def put_rulebooks_back(world):
    for book in world.rules.books.values():
        book.is_deleted = False
    world.note("put all deleted rulebooks back")


def mend_everything(world):
    """Remove every cause of a failure that no command can answer. Holds and refusals remain."""
    market, rules = world.market, world.rules
    market.late.clear()
    market.wrong = {key: factor for key, factor in market.wrong.items() if factor < 8}
    # An index that has ended needs neither inputs nor a rulebook.
    ended = [index for index in world.out.indices if world.discontinued_on(index) == world.out.last_day(index)]
    if "S" not in ended:
        market.gone.clear()
    for book in rules.books.values():
        book.is_deleted = book.is_deleted and book.id in ended and book.id != "T"
    read = {fund for index in rules.usable for fund in rules.funds_read_by(index)} - market.gone
    renamed = [index for index in world.out.indices if index not in rules.books]

    def is_sound(row):
        if row["action"] == "split":
            return market.jumps(row["id"]) == [row["date"]] and not world.decisions("price", about=[row["id"]])
        return row["id"] in {*read, *rules.books, *world.out.indices}

    decisions = [row for row in read_decisions(world.home) if is_sound(row)]
    decisions = [row for row in decisions if row["action"] != "discontinue" or row["id"] not in renamed]
    for index in renamed:
        decisions.append({"date": world.out.last_day(index), "action": "discontinue", "id": index, "reason": "renamed"})
    write_decisions(world.home, decisions)
    world.write_files()
    world.note("mend: live indices get their NAVs and rulebooks, tenfold values and faulty decisions go, old ids end")
