"""Giving a run or a close, checking every invariant after it, and bringing the model up to date."""

import re
import shlex

from tests.helpers import cli
from tests.ledger.model import facts, product, promises
from tests.ledger.model.world import GoneOut

# `verify` takes as long as a run. It is always asked after an edit or a restore, and at the end.
_SHARE_VERIFIED = 0.15


def store_stamp(world):
    path = world.home / "store.duckdb"
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def give(world, *words):
    """Give a command, and note it in the diary with its outcome."""
    world.note(shlex.join(["index-pipeline", *words]))
    command = product.command(world.home, *words)
    outcome = [f"exit {command.code}"]
    outcome += [f"{index} refused" for index in sorted(command.refused)]
    outcome += [f"{index} held on {day}" for index, (day, _) in command.held.items()]
    world.diary[-1] += f"  -> {', '.join(outcome)}"
    return command


def execute(world, *words):
    """Give a run or a close, and check all that must hold after it."""
    stamp, fault = store_stamp(world), facts.unrecorded(world)
    command = give(world, *words)
    has_written = store_stamp(world) != stamp
    try:
        if world.out.edited:
            _count(world, command, "on an edited store")
        else:
            _check(world, command, has_written)
        if words[0] == "close":
            facts.check_close_files(world)
            if command.code == 0 and not world.out.edited:
                facts.check_complete_close(world, words[1])
        if has_written and _is_undone(world):
            _start_again_from_the_store(world)
            if command.correction == "--restate":
                world.out.recorded_losses = product.lost_heads(world.home)
        elif fault and command.correction:
            _take_in_recording(world, command)
        elif has_written and (fault or world.chance(_SHARE_VERIFIED)):
            facts.check_verify(world)
    except AssertionError as error:
        error.add_note(f"\nThe last run or close said:\n{command.text}")
        raise
    return command


def _count(world, command, *endings):
    for ending in endings:
        world.tally["runs and closes", ending] += 1
    world.tally["runs and closes", f"exit {command.code}"] += 1


def _check(world, command, has_written):
    out = world.out
    rows, nodes = facts.read_published(world) if has_written else (out.rows, None)
    changed = facts.check_rows_stay(world, command, rows)
    new_keys = sorted(rows.keys() - out.rows.keys())
    endings = {"published": new_keys, "held": command.held, "refused": command.refused}
    endings["linked"] = "Left as published" in command.text
    _count(world, command, *(name for name, found in endings.items() if found))

    for index, day in new_keys:
        assert command.is_about(index), f"{index} went out on {day}, in a run for {command.named}"
    promises.check_holds_are_answered(world, new_keys)
    promises.check_wrong_values_are_held(world, new_keys)
    promises.check_trouble_stays_with_its_index(world, command, rows)
    promises.check_trouble_stops_its_index(world, command, new_keys)
    promises.check_suspensions(world, rows, new_keys)
    promises.check_refusals_have_a_cause(world, command)
    promises.check_gone_rulebooks(world, command)

    _update_model(world, command, rows, changed, new_keys)
    if has_written and rows:
        facts.check_readers_agree(world, nodes, with_exports=bool(new_keys or changed))
        facts.check_earlier_answers(world, 1)
        facts.check_records_stay(world, 1)
        facts.check_no_trade_in_suspension(world, new_keys)
        for index in world.some({index for index, _ in new_keys}, 1):
            days = [day for name, day in new_keys if name == index]
            facts.note_records(world, index, world.random.choice([days[0], days[0], days[-1]]))


def _update_model(world, command, rows, changed, new_keys):
    out = world.out
    out.withdrawn |= {index: out.last_day(index) for index in changed - {index for index, _ in rows}}
    out.rows = rows
    out.explanations = {key: kept for key, kept in out.explanations.items() if key[0] not in changed}
    out.positions = {key: kept for key, kept in out.positions.items() if key[0] not in changed}
    out.holds = {key: kept for key, kept in out.holds.items() if key[:2] not in rows}
    for index, (day, values) in command.held.items():
        for fund, dated in values[:1]:
            out.holds[index, day, fund] = dated, promises.known_of(world, index, fund, dated)
    if command.correction:
        for index in filter(command.is_about, out.indices):
            out.grounds.pop(index, None)
            if command.correction == "--correct-forward":
                out.may_jump.add(index)
    for index in {index for index, _ in new_keys}:
        out.grounds[index] = promises.grounds(world, index, out.last_day(index))


def _is_undone(world):
    """Return whether a publication has undone an edit, by writing its documents and its shared nodes anew."""
    if world.out.edited == "shared_nodes":
        # The view, which rests on this table, is then compared with `levels`, which does not.
        return cli(world.home, "verify").code == 0
    return world.out.edited == "documents" and product.has_whole_documents(world.home)


def _start_again_from_the_store(world):
    """What was shown while the store was edited is no guide, so the model forgets it."""
    out = world.out
    world.out = GoneOut(
        may_jump=out.may_jump | set(out.indices), withdrawn=out.withdrawn, recorded_losses=out.recorded_losses
    )
    world.out.rows, nodes = facts.read_published(world)
    facts.check_readers_agree(world, nodes, with_exports=False)


def _take_in_recording(world, command):
    """Find out whether a correction has recorded an edit or a restore. A whole restatement that succeeds must have."""
    ran = cli(world.home, "verify")
    if command.correction == "--restate" and command.code == 0 and not command.named:
        needs_its_name = world.out.edited and world.decisions("discontinue") and "--index" in ran.err
        assert ran.code == 0 or needs_its_name, f"verify still fails after a restatement:\n{ran.err}"
    if ran.code:
        return
    assert command.correction == "--restate", f"verify passes after {facts.unrecorded(world)}, with no restatement"
    assert re.search("edit|restor", ran.out), f"verify does not mention {facts.unrecorded(world)}:\n{ran.out}"
    world.tally["seen", "an edit recorded" if world.out.edited else "a restore recorded"] += 1
    if world.out.edited:
        _start_again_from_the_store(world)
    world.out.recorded_losses = product.lost_heads(world.home)


def rehearse_and_execute(world, *words):
    """Give a run as a dry run first, and check that it changes nothing and foretells the run."""

    def files():
        return {path: path.stat().st_mtime_ns for path in world.home.rglob("*") if path.is_file()}

    before, old_rows, was_edited = files(), world.out.rows, world.out.edited
    dry = give(world, *words, "--dry-run")
    assert files() == before, "The dry run has changed files in the home"
    real = execute(world, *words)
    if not was_edited:
        promises.check_foretold(dry, real, old_rows, world.out.rows)
    return real
