"""What differs between a candidate's inputs, rules and software and those of the last publication."""

import json
from datetime import date

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.ledger.corrected_rules import corrected_since
from index_pipeline.ledger.database import among, literal, quoted
from index_pipeline.ledger.reader import Publication, Store, valid_at
from index_pipeline.ledger.sync import as_query
from index_pipeline.marketdata.tables import INPUT_TABLES, OFFICIAL_LEVELS, Table, currency_and_type, is_dividend
from index_pipeline.rulebooks.differences import differences
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.version import code_version, library_versions

_MOST_CAUSES = 8


def _ids_read(candidate: Candidate) -> set[str]:
    """Return the ids that the rules name, and the FX rates that may convert their funds' dividends."""
    ids, observed = observed_ids(candidate.rules) | set(candidate.rules.all_nodes), candidate.aligned.data.observed
    paid_in = {currency_and_type(field)[0] for name, field in observed if name in ids and is_dividend(field)}
    return ids | {name for name, field in observed if field == "spot" and {name[:3], name[3:6]} & paid_in}


def _changed_rows(
    store: Store, table: Table, candidate: Candidate, last: Publication, near: date
) -> tuple[list[str], int]:
    """Describe the rows of an input table that have changed since the last publication, and count them.

    Only the few nearest to the day `near` get a line.
    """
    values = [name for name in table.columns if name not in table.key]
    owner = next((name for name in ("market", "id", "index") if name in table.columns), None)
    where = among(owner, _ids_read(candidate)) if owner else "true"
    dated = "date" in table.columns
    if dated and table.name != "holidays":
        # A roll that is put off to a later day changes the days before it.
        later = " OR action = 'roll'" if table.name == "decisions" else ""
        where += f" AND (date <= DATE {literal(last.last_day)}{later})"
    day = "date" if dated else "(contract || '-01')::DATE"
    shown = f"coalesce(nullif(trim(concat_ws(' ', {quoted(values)})), ''), 'listed')"
    side = f"SELECT {quoted(table.key)}, {shown} AS shown FROM"
    with as_query(store.connection, table, candidate.aligned.data.tables[table.name]) as new_rows:
        rows = store.connection.execute(
            f"""SELECT concat_ws(' ', {quoted(table.key)}), o.shown, n.shown, count(*) OVER ()
            FROM ({side} {table.name}_versions WHERE {where} AND {valid_at(last.run)}) o
            FULL JOIN ({side} ({new_rows}) WHERE {where}) n USING ({quoted(table.key)})
            WHERE o.shown IS DISTINCT FROM n.shown
            ORDER BY abs({day} - DATE {literal(near)}), 1 LIMIT {_MOST_CAUSES}"""
        ).fetchall()
    lines = [
        f"{table.name} {' '.join(key.split())}: {old or 'no row'} -> {new or 'no row'}" for key, old, new, _ in rows
    ]
    return lines, rows[0][3] if rows else 0


def _changed_rules(candidate: Candidate, last: Publication) -> list[str]:
    try:
        old = json.loads(last.rules)
    except (ValueError, TypeError):
        return ["perhaps its rulebook: the stored rules are damaged, and cannot be compared"]
    return [f"rulebook {text}" for text in differences(old, json.loads(candidate.rules.model_dump_json()))]


def changed_software(last: Publication) -> list[str]:
    code = [f"the code or its built-in data went from {last.code_version} to {code_version()}"]
    now = library_versions()
    libraries = [
        f"{name} went from {was} to {now[name]}" for name, was in last.libraries.items() if now.get(name, was) != was
    ]
    return code * (last.code_version != code_version()) + libraries


def causes(store: Store, candidate: Candidate, last: Publication, near: date) -> list[str]:
    """List what has changed since the last publication. Of many inputs, those nearest to the day `near` are named."""
    rules = _changed_rules(candidate, last)
    groups = [(rules[:_MOST_CAUSES], len(rules))]
    groups += [
        _changed_rows(store, table, candidate, last, near)
        for table in INPUT_TABLES.values()
        if table is not OFFICIAL_LEVELS
    ]
    lines = []
    for shown, count in groups:
        lines += shown + ([f"and {count - len(shown):,} more like these"] if count > len(shown) else [])
    return [*lines, *corrected_since(last.code_version, candidate), *changed_software(last)]
