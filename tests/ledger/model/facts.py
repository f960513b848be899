"""The invariants of what has gone out: it stays as it is, and every reader is shown the same."""

import math
from datetime import UTC, datetime

import pyarrow.parquet as pq

from tests.helpers import cli
from tests.ledger.model import product
from tests.ledger.model.inputs import covers
from tests.ledger.model.world import Row

_EVERY_NODE = ("--all", "--unrounded")


def _number(text):
    return float(text) if text else None


def differences(old, new, path=""):
    """Yield where two nested values differ. Numbers, and texts of numbers, may differ by a relative 1e-9."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, (one, other) in enumerate(zip(old, new, strict=True)):
            yield from differences(one, other, f"{path}/{place}")
    elif old != new:
        try:
            is_close = math.isclose(float(old), float(new), rel_tol=1e-9, abs_tol=1e-11)
        except (TypeError, ValueError):
            is_close = False
        if not is_close:
            yield f"{path}: {old!r} -> {new!r}"


def assert_alike(old, new, claim):
    found = list(differences(old, new))
    assert not found, "\n  ".join([f"{claim}, in {len(found)} places:", *found[:4]])


def read_published(world):
    """Return the published rows and those of every node. Note one of the answers, to ask for it again with --as-of."""
    rounded, nodes = product.levels(world.home), product.levels(world.home, *_EVERY_NODE)
    if rounded:
        options, answer = world.random.choice([((), rounded), (_EVERY_NODE, nodes)])
        world.out.answers.append((datetime.now(UTC).isoformat(), options, answer))
    rows = {
        key: Row(row["level"], nodes[key]["level"], *(row[name] for name in Row._fields[2:]))
        for key, row in rounded.items()
    }
    return rows, nodes


def _is_rescaled(world, index, old, new):
    """Return whether an index has just reached its base date, and its old rows only have another scale."""
    book = world.rules.books.get(index)
    if not (book and book.base_date and max(old) < book.base_date <= max(new, default="")):
        return False
    # The new rows also take up any change of the inputs that was too small to show in the old ones.
    if any(day not in new or new[day][2:-1] != row[2:-1] for day, row in old.items()):
        return False
    ratios = [float(new[day].level) / float(row.level) for day, row in old.items() if row.level]
    return max(ratios) - min(ratios) < 0.003


def check_rows_stay(world, command, rows):
    """A published row changes only by a restatement of its index. Return the indices whose rows have changed."""
    changed = set()
    for index in world.out.indices:
        old = {day: row for (name, day), row in world.out.rows.items() if name == index}
        new = {day: row for (name, day), row in rows.items() if name == index}
        days = [day for day in sorted(old | new) if day <= max(old) and old.get(day) != new.get(day)]
        if not days:
            continue
        changed.add(index)
        if _is_rescaled(world, index, old, new):
            world.tally["seen", "a rescaling"] += 1
            continue
        what = f"{len(days)} rows of {index}, the first on {days[0]}: {old.get(days[0])} -> {new.get(days[0])}"
        assert command.correction == "--restate" and command.is_about(index), f"Changed with no restatement: {what}"
        if index not in command.named:
            assert not world.has_ended(index), f"A discontinued index was changed without --index: {what}"
            assert old.keys() <= new.keys(), f"Levels were withdrawn without --index: {what}"
        world.tally["seen", "a restatement"] += 1
    return changed


def check_earlier_answers(world, count):
    for time, options, answer in world.random.sample(world.out.answers, min(count, len(world.out.answers))):
        now = product.levels(world.home, *options, "--as-of", time)
        asked = " ".join(["levels", *options, "--as-of", time])
        assert_alike(answer, now, f"`{asked}` differs from the answer at that time")
        assert answer == now, f"`{asked}` prints its numbers otherwise than at that time"


def _figures(row):
    return [_number(row.level), _number(row.unrounded), row.status, row.note, row.run_id]


def _by_index_and_day(records):
    return {
        (row["index"], str(row["date"])): [
            row["level"],
            row["unrounded"],
            row["status"],
            row["note"],
            row["run_id"] or "",
        ]
        for row in records
    }


def check_readers_agree(world, nodes, *, with_exports):
    """`levels`, the view and the exports show the same, and none of them has a suspended day's number."""
    rows = world.out.rows
    for key, row in rows.items():
        if row.status == "suspended":
            assert not row.level and not row.unrounded, f"`levels` shows the number of a suspended day: {key} {row}"
    published = {key: _figures(row) for key, row in rows.items()}
    with product.store(world.home) as connection:
        records = connection.sql("FROM levels").to_arrow_table().to_pylist()
    view = _by_index_and_day(records)
    assert len(view) == len(records), "The view has two rows for one index and day"
    assert_alike(published, {key: view.get(key) for key in published}, "The view differs from `levels`")
    unrounded = {key: _number(row["level"]) for key, row in nodes.items()}
    assert_alike(unrounded, {key: row[1] for key, row in view.items()}, "The view differs from `levels --all`")
    if with_exports:
        exported = _by_index_and_day(pq.read_table(world.home / "exports" / "levels.parquet").to_pylist())
        assert_alike(published, exported, "levels.parquet differs from `levels`")
        every = pq.read_table(world.home / "exports" / "all_levels.parquet").to_pylist()
        exported = {(row["index"], str(row["date"])): row["unrounded"] for row in every}
        assert_alike({key: unrounded.get(key) for key in exported}, exported, "all_levels.parquet differs")


def check_close_files(world):
    """A close's files only gain rows, and what they gain is in the ledger."""
    files = [path for name in ("levels.csv", "composition.csv") for path in world.home.glob(f"close/**/{name}")]
    now = {path.relative_to(world.home): product.rows_of(path.read_text()) for path in sorted(files)}
    for path, rows in world.sent.items():
        assert now.get(path, [])[: len(rows)] == rows, f"{path} has lost or changed a row that had gone out"
    gained = [row for path, rows in now.items() for row in rows[len(world.sent.get(path, ())) :]]
    world.sent = now
    if world.out.edited:
        return
    for row in gained:
        key = row["index"], row["date"]
        assert key in world.out.rows, f"The close has sent {key}, which is not published"
        if "level" in row:
            sent = world.out.rows[key]._replace(**{name: row[name] for name in Row._fields if name in row})
            assert sent == world.out.rows[key], f"The close has sent {sent} for {key} {world.out.rows[key]}"
        elif key in world.out.positions:
            assert_alike(world.out.positions[key].get(row["instrument"]), row, f"The composition of {key} differs")


def check_complete_close(world, day):
    """The latest editions of a complete close have the day's level of each index that goes on."""
    editions = sorted((len(str(path)), path) for path in world.sent if path.match("levels.csv") and day in path.parts)
    latest = {row["index"]: row["level"] for _, path in editions for row in world.sent[path]}
    for index in world.rules.usable:
        if (index, day) in world.out.rows and day <= world.discontinued_on(index):
            level = world.out.rows[index, day].level
            assert latest.get(index) == level, f"The complete close has {latest.get(index)} for {index}, not {level}"


def note_records(world, index, day):
    """Note a day's explanation and positions as it goes out, and check them against its row and the decisions."""
    row, explanation = world.out.rows[index, day], product.explanation(world.home, index, day)
    world.out.explanations[index, day] = explanation
    shown = [explanation.get("published_level"), explanation.get("level"), explanation["status"]]
    assert_alike(_figures(row)[:3], shown, f"`explain {index} {day}` differs from `levels`")
    if row.status == "suspended":
        asked = product.levels(world.home, index, "--unrounded", "--with-suspended")
        assert asked.get((index, day), {}).get("level"), f"--with-suspended has no number for {index} on {day}"
        return
    link = explanation["link"] or 0
    # A nudge of a day before a link is too small to need approval, and counts from the next day.
    most = 1e-5 if world.disturbed else 1e-9
    assert index in world.out.may_jump or abs(link) < most, f"{index} jumps by {link} on {day}: no --correct-forward"
    world.out.positions[index, day] = product.positions(world.home, index, day)


def check_no_trade_in_suspension(world, new_keys):
    for decision in world.decisions("suspend_rebalancing"):
        index = decision["id"]
        days = [day for name, day in new_keys if name == index and covers(decision, day)]
        change = world.rules.books[index].change if days else None
        for day in [change.effective] if change and change.effective in days else world.some(days, 1):
            if world.out.rows[index, day].status != "suspended":
                held = product.positions(world.home, index, day)
                trades = {fund: row["trade_units"] for fund, row in held.items() if _number(row["trade_units"])}
                if trades:
                    # A link moves the index to its recalculated units, and that is no rebalancing.
                    told = product.explanation(world.home, index, day)
                    is_linked = told["links"] and not any(node["rebalanced"] for node in told["why"])
                    assert is_linked, f"{index} trades on {day}, while its rebalancing is suspended: {trades}"
                world.tally["seen", "a day without rebalancing"] += 1


def check_records_stay(world, count):
    """Some days' explanations and positions are those that they had when they went out."""
    for kept, read in ((world.out.positions, product.positions), (world.out.explanations, product.explanation)):
        disturbed = [key for key in kept if key[1] in world.disturbed[-2:]]
        for index, day in dict.fromkeys([*world.some(disturbed, count), *world.some(kept, count)]):
            now = read(world.home, index, day)
            assert_alike(kept[index, day], now, f"The {read.__name__} of {index} on {day} changed after going out")


def unrecorded(world):
    """Return what `verify` has to find, if anything."""
    if world.out.edited:
        return f"an edit of {world.out.edited}"
    return "a restore that lost a close's head" if product.lost_heads(world.home) - world.out.recorded_losses else ""


def check_verify(world):
    """`verify` passes exactly when nothing was edited or lost, or a run has recorded that."""
    if not world.out.rows:
        return
    fault, ran = unrecorded(world), cli(world.home, "verify")
    world.tally["verify", "fails" if ran.code else "passes"] += 1
    if fault:
        assert ran.code == 1, f"verify passes after {fault}:\n{ran.out}"
    else:
        assert ran.code == 0, f"verify fails, and nothing is edited or lost:\n{ran.err}"
