"""Doing what a run that failed says, and checking that it helps."""

from tests.ledger.model import facts, product
from tests.ledger.model.file_steps import mend_everything
from tests.ledger.model.running import execute, give
from tests.ledger.model.store_steps import restore_the_store

_MOST_ROUNDS = 8
# An edit of these can make a stored description unreadable, which only a backup cures.
_DESCRIBING_TABLES = ("documents", "publications")


def _answer_refusal(world, command, index):
    offered = [words for words in command.advice if words[0] == "run" and index in words]
    assert offered, f"The refusal of {index} has no command to type:\n{command.text}"
    followed = execute(world, *world.random.choice(offered))
    assert index not in followed.refused, f"The refusal's own advice is refused:\n{followed.text}"
    world.tally["seen", "a refusal's advice followed"] += 1


def _answer_holds(world, command):
    """Confirm every value that the run has doubted. Return those values."""
    offered = dict.fromkeys(tuple(words[:5]) for words in command.advice if words[0] == "confirm")
    assert offered, f"The hold has no command to type:\n{command.text}"
    for place, words in enumerate(offered):
        confirmed = give(world, *words)
        # One confirmation may cover the next.
        assert confirmed.code == 0 or place, f"The hold's own advice fails:\n{confirmed.text}"
    return {(fund, day) for _, day, fund, *_ in offered}


def follow_advice(world):
    """Run, and answer one refusal or else all holds."""
    command = execute(world, "run")
    if world.out.edited:
        return
    if command.refused:
        _answer_refusal(world, command, world.random.choice(sorted(command.refused)))
    elif command.held:
        confirmed = _answer_holds(world, command)
        again = execute(world, "run")
        doubted = {value for _, values in again.held.values() for value in values}
        assert not confirmed & doubted, f"Confirmed values still hold a day:\n{again.text}"


def cure_the_store(world):
    """Record an edit or a restore by a restatement. Go back to the backup if that is the advice, or nothing helps."""
    if not facts.unrecorded(world):
        return
    mend_everything(world)
    command = execute(world, "run", "--restate", "the store was edited or restored")
    for index in world.rules.usable:
        if world.out.edited and world.has_ended(index):
            execute(world, "run", "--index", index, "--restate", "its levels were edited")
    if world.out.edited:
        may_be_unreadable = world.out.edited in _DESCRIBING_TABLES or product.has_a_run_twice(world.home)
        is_unreadable = may_be_unreadable and "backup" in command.text
        is_stopped = command.held or world.decisions("discontinue")
        assert is_unreadable or is_stopped, f"A restatement does not cure {facts.unrecorded(world)}:\n{command.text}"
        restore_the_store(world)


def get_everything_going(world):
    """With sound inputs, following the advice brings every index up to date, and the store verifies."""
    cure_the_store(world)
    mend_everything(world)
    for _ in range(_MOST_ROUNDS):
        words = ("--restate", "the store was restored") if facts.unrecorded(world) else ()
        command = execute(world, "run", *words)
        if command.code == 0:
            return
        assert command.refused or command.held, f"With sound inputs, the run fails without advice:\n{command.text}"
        for index in sorted(command.refused):
            _answer_refusal(world, command, index)
        if command.held:
            _answer_holds(world, command)
    raise AssertionError(f"The advice leads nowhere:\n{command.text}")
