"""The operator's steps on the home itself: deleting scratch folders, backups, and edits of the ledger."""

import copy
import json
import shutil

from tests.ledger.model import facts, product

_REBUILT = ("work", "stages", "reports", "exports")
_LEDGER_TABLES = ("runs", "publications", "documents", "restatements", "chain", "shared_nodes")
# Another value of each type, for a column {0} that may be empty.
_OTHER_VALUE = {
    "DOUBLE": "if(isfinite({0}), {0} + 1, 1)",
    "INTEGER": "coalesce({0} + 1, 1)",
    "VARCHAR": "concat({0}, 'x')",
    "BOOLEAN": "NOT coalesce({0}, false)",
    "DATE": "coalesce({0} + 1, DATE '2024-06-03')",
    "TIMESTAMP": "{0} - INTERVAL 1 HOUR",
}


def delete_work(world):
    folders = ["work", *world.some(["stages", "exports"], world.random.randint(0, 2))]
    for name in folders:
        shutil.rmtree(world.home / name, ignore_errors=True)
    world.note(f"delete {', '.join(folders)}")


def _backup_folder(world):
    return world.home.with_name("backup")


def back_up(world):
    if world.out.rows and not world.out.edited:
        shutil.rmtree(_backup_folder(world), ignore_errors=True)
        shutil.copytree(world.home, _backup_folder(world), ignore=shutil.ignore_patterns(*_REBUILT))
        world.backup = copy_of((world.market, world.rules, world.out, world.sent))
        world.note("back up the home")


def copy_of(state):
    """Return a deep copy of the market, the rules, the model and the closes. Noted answers never change."""
    answers = {id(answer): answer for answer in state[2].answers}
    return copy.deepcopy(state, answers)


def restore_the_home(world):
    if world.backup:
        shutil.rmtree(world.home)
        shutil.copytree(_backup_folder(world), world.home)
        world.market, world.rules, world.out, world.sent = copy_of(world.backup)
        world.note("restore the whole home from the backup")


def restore_the_store(world):
    if world.backup:
        shutil.copy(_backup_folder(world) / "store.duckdb", world.home / "restored")
        (world.home / "restored").replace(world.home / "store.duckdb")
        world.out = copy_of(world.backup)[2]
        world.note("restore store.duckdb alone from the backup")
        if facts.unrecorded(world):
            facts.check_verify(world)


def _edit_of_a_row(world, connection):
    """Return any table of the ledger, and SQL that changes, deletes or repeats one of its rows."""
    names = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
    names = [name for name in names if name in _LEDGER_TABLES or name.endswith("_versions")]
    ids = {name: connection.execute(f"SELECT rowid FROM {name} ORDER BY 1").fetchall() for name in names}
    table = world.random.choice([*(name for name in names if ids[name]), "level_versions"])
    where = f"WHERE rowid = {world.random.choice(ids[table])[0]}"
    if world.chance(0.3):
        return table, world.random.choice([f"DELETE FROM {table} {where}", f"INSERT INTO {table} FROM {table} {where}"])
    columns = [row[:2] for row in connection.execute(f"DESCRIBE {table}").fetchall() if row[1] in _OTHER_VALUE]
    name, kind = world.random.choice(columns)
    column = f'"{name}"'
    return table, f"UPDATE {table} SET {column} = {_OTHER_VALUE[kind].format(column)} {where}"


def _edit_of_the_view(world, connection):
    [(sql,)] = connection.execute("SELECT sql FROM duckdb_views() WHERE view_name = 'levels'").fetchall()
    query = sql.partition(" AS ")[2].rstrip("; \n")
    return "the view", f"CREATE OR REPLACE VIEW levels AS SELECT * REPLACE (level + 1 AS level) FROM ({query})"


def _edit_that_excuses_itself(world, connection):
    """Return an edit that blanks the chain's digests, and says in a run's own row that this was accepted."""
    runs = [run for (run,) in connection.execute("SELECT run FROM runs ORDER BY 1").fetchall()]
    excuses = json.dumps([[run, "link", ""] for run in runs])
    return "runs and chain", (
        "UPDATE runs SET operator = 'someone else'; UPDATE chain SET parts = '{}'; "
        f"UPDATE runs SET accepted_edits = '{excuses}' WHERE run = {world.random.choice([runs[0], runs[-1]])}"
    )


def edit_the_ledger(world):
    """Edit the store behind the product's back, after a backup. `verify` must notice."""
    if not world.out.rows or world.out.edited:
        return
    back_up(world)
    edit = world.random.choices([_edit_of_a_row, _edit_of_the_view, _edit_that_excuses_itself], [7, 1, 2])[0]
    with product.store(world.home, read_only=False) as connection:
        world.out.edited, sql = edit(world, connection)
        world.note(f"edit the store: {sql[:220]}")
        connection.execute(sql)
    world.tally["edits", world.out.edited] += 1
    facts.check_verify(world)
