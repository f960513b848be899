"""Which step the operator takes next.

Some faults need five steps in the right order, which chance alone would hardly find. So the operator often follows a
story, between whose steps any other may come.
"""

from functools import partial

from tests.ledger.model import advice, facts, file_steps, store_steps
from tests.ledger.model.file_steps import any_index, deliver
from tests.ledger.model.inputs import FUNDS, NEWCOMER, shift
from tests.ledger.model.product import CORRECTIONS
from tests.ledger.model.rules import funds_of
from tests.ledger.model.running import execute, rehearse_and_execute


def run(world, index=None, correction=None, to=None):
    words = ["run"]
    if index in world.rules.usable:
        words += ["--index", index]
    if correction:
        words += [correction, "why"]
    if to:
        words += ["--to", to]
    (rehearse_and_execute if world.chance(0.12) else execute)(world, *words)


def run_one_index(world):
    run(world, any_index(world))


def run_to_a_day(world):
    run(world, to=shift(world.market.today, -world.random.randint(0, 2)))


def correct(world):
    run(world, any_index(world) if world.chance(0.5) else None, world.random.choice(CORRECTIONS))


def close(world):
    execute(world, "close", shift(world.market.today, -1 if world.chance(0.2) else 0))


def ask_as_of(world):
    if not world.out.edited:
        facts.check_earlier_answers(world, 1)


def ask_for_records(world):
    if not world.out.edited:
        facts.check_records_stay(world, 2)


def link_with_other_decimals(world):
    index = any_index(world)
    yield partial(file_steps.edit_the_decimals, index=index)
    yield deliver
    yield partial(run, index=index, correction=world.random.choice(CORRECTIONS[1:]))


def link_over_a_late_change(world):
    index = any_index(world)
    yield partial(
        file_steps.add_a_dated_change, index=index, day=shift(world.out.last_day(index) or world.market.today, -2)
    )
    yield deliver
    yield partial(run, index=index, correction="--carry-on")


def restate_beside_an_ended_index(world):
    yield partial(file_steps.discontinue, index="S", day=world.out.last_day("S") or None)
    yield partial(file_steps.lose_a_fund, fund=world.random.choice(funds_of("S")))
    yield partial(run, correction="--restate")


def leave_a_hold_for_weeks(world):
    index = any_index(world)
    fund = world.random.choice(funds_of(index))
    yield partial(file_steps.get_a_value_wrong, fund=fund, day=shift(world.market.today, 1))
    yield deliver
    yield partial(run, index=index)
    yield partial(deliver, days=25)
    yield store_steps.delete_work
    yield partial(run, index=index)


def answer_a_hold(world):
    yield partial(file_steps.get_a_value_wrong, day=shift(world.market.today, 1))
    yield deliver
    yield advice.follow_advice


def edit_and_cure(world):
    yield store_steps.edit_the_ledger
    if world.chance(0.5):
        yield deliver
        yield run
    yield advice.cure_the_store if world.chance(0.7) else store_steps.restore_the_store


def correct_the_owner_alone(world):
    yield partial(file_steps.revise_a_value, fund=world.random.choice(funds_of("T")))
    yield partial(run, index="T", correction=world.random.choice(["--restate", *CORRECTIONS]))
    yield ask_for_records


def let_a_split_go_stale(world):
    fund, day = world.random.choice(FUNDS[:-1]), shift(world.market.today, 1)
    yield partial(file_steps.split_a_fund, fund=fund, day=day)
    yield partial(deliver, days=2)
    yield partial(file_steps.decide, action="split", day=day, name=fund, value="2")
    if world.chance(0.5):
        yield run
    yield partial(file_steps.adjust_for_a_split, fund=fund)
    yield deliver
    yield run


def lose_a_rulebook(world):
    index = any_index(world)
    yield partial(file_steps.delete_a_rulebook, index=index)
    yield deliver
    yield run
    end = partial(file_steps.discontinue, index=index, day=world.out.last_day(index) or None)
    yield end if world.chance(0.4) else file_steps.put_rulebooks_back


def restore_after_a_close(world):
    yield store_steps.back_up
    yield deliver
    yield close
    yield store_steps.restore_the_store
    yield advice.cure_the_store


def add_a_troubled_member(world):
    today = world.market.today
    yield partial(file_steps.add_a_dated_change, index="S", day=shift(today, 2))
    if world.chance(0.7):
        yield partial(file_steps.get_a_value_wrong, fund=NEWCOMER, day=shift(today, -world.random.randint(1, 5)))
    else:
        yield partial(file_steps.lose_a_fund, fund=NEWCOMER)
    yield partial(deliver, days=3)
    yield partial(run, index="S")


def change_during_a_suspension(world):
    index, today = any_index(world), world.market.today
    yield partial(file_steps.suspend_rebalancing, index=index, day=shift(today, 1))
    yield partial(file_steps.add_a_dated_change, index=index, day=shift(today, 2))
    yield partial(deliver, days=3)
    yield partial(run, index=index)


STORIES = (
    link_with_other_decimals,
    link_over_a_late_change,
    restate_beside_an_ended_index,
    leave_a_hold_for_weeks,
    answer_a_hold,
    edit_and_cure,
    edit_and_cure,
    correct_the_owner_alone,
    let_a_split_go_stale,
    lose_a_rulebook,
    restore_after_a_close,
    add_a_troubled_member,
    change_during_a_suspension,
)

# How often each is taken. Mending outweighs breaking, or most runs would publish nothing.
STEPS = {
    deliver: 50,
    file_steps.fall_behind: 4,
    file_steps.lose_a_fund: 1,
    file_steps.catch_up: 14,
    file_steps.revise_a_value: 3,
    file_steps.undo_a_revision: 3,
    file_steps.nudge_a_value: 14,
    file_steps.get_a_value_wrong: 3,
    file_steps.correct_a_wrong_value: 5,
    file_steps.decide_a_price: 3,
    file_steps.decide_a_closure: 2,
    file_steps.suspend: 4,
    file_steps.suspend_rebalancing: 2,
    file_steps.discontinue: 1,
    file_steps.decide_on_an_unknown_id: 0.5,
    file_steps.withdraw_a_decision: 4,
    file_steps.edit_a_weight: 1,
    file_steps.edit_the_decimals: 1,
    file_steps.add_a_dated_change: 3,
    file_steps.remove_a_dated_change: 1,
    file_steps.rename_a_file: 8,
    file_steps.rename_an_index: 0.5,
    file_steps.delete_a_rulebook: 1,
    file_steps.put_rulebooks_back: 6,
    file_steps.mend_everything: 4,
    store_steps.delete_work: 8,
    store_steps.back_up: 6,
    store_steps.restore_the_home: 1,
    store_steps.restore_the_store: 1,
    ask_as_of: 14,
    run: 1.5,
    run_one_index: 1.5,
    run_to_a_day: 1,
    correct: 3,
    close: 1.5,
    advice.follow_advice: 1.5,
}


def endless_steps(world):
    """Yield one step after another. A story looks at the world anew before each of its steps."""

    def single_steps(probability):
        while world.chance(probability):
            yield world.random.choices(list(STEPS), list(STEPS.values()))[0]

    while True:
        story = world.random.choice(STORIES)
        world.tally["stories", story.__name__] += 1
        for step in story(world):
            yield step
            yield from single_steps(0.25)
        yield from single_steps(0.95)
