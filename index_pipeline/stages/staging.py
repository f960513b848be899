"""Each stage's rows, compared with the store and checked. Nothing here writes."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.ingest.reading.files import NOT_READ
from index_pipeline.ledger.database import among
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import (
    LEVELS,
    Difference,
    StoredRecords,
    Target,
    difference,
    input_target,
)
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.frames import from_day
from index_pipeline.marketdata.quality import Finding, inspect
from index_pipeline.marketdata.tables import INPUT_TABLES, Table
from index_pipeline.records import tables
from index_pipeline.records.rows import rows_of, rows_to_store
from index_pipeline.records.schemas import node_schema, schema, series_schema, violations
from index_pipeline.review.decisions import faulty_decisions
from index_pipeline.review.strays import unloaded_ids, unused_inputs
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.rows import series_frame, series_of_all
from index_pipeline.stages.named import owned_nodes
from index_pipeline.stages.request import Check

PANDERA, UNITS, PLAUSIBLE, TARGETS = "pandera", "units", "plausible_values", "known_targets"
INSPECTED = ("futures_prices", "observations")
UNPUBLISHED = "unpublished_days"

_LEAD_IN = timedelta(31)
MOST_PROBLEMS = 5


class Staged(NamedTuple):
    checks: Sequence[Check] = ()
    differences: Sequence[Difference] = ()
    remarks: Sequence[str] = ()
    # These stop only the rulebooks that read them.
    wrong_inputs: Sequence[Finding] = ()

    @property
    def blocked(self) -> str:
        """Why these rows must not be written, or nothing."""
        problems = [
            problem for check in self.checks if check.blocking and check.name != UNITS for problem in check.problems
        ]
        return shortened(problems, MOST_PROBLEMS)


def shortened(problems: Sequence[str], most: int) -> str:
    rest = [f"And {len(problems) - most} more."] if len(problems) > most else []
    return "\n".join([*problems[:most], *rest])


def _to_check(frame: pd.DataFrame, found: Difference | None, *, whole: bool) -> pd.DataFrame:
    """The rows that differ from the store, and the month before them. The others passed when they were written."""
    if whole or "date" not in frame or frame.empty:
        return frame
    since = min(found.since if found else date.max, frame["date"].max().date())
    return from_day(frame, max(since, date.min + _LEAD_IN) - _LEAD_IN)


def stage_inputs(
    store: Store, data: MarketData, catalogue: Catalogue, rulebooks: Sequence[Rulebook], *, whole: bool
) -> Staged:
    """Only findings in the inputs of `rulebooks` count. With `whole`, Pandera checks stored rows again too."""
    checks, differences = [], []
    for name, table in INPUT_TABLES.items():
        found = difference(store.connection, input_target(table), data.tables[name])
        rows = _to_check(data.tables[name], found, whole=whole)
        checks.append(Check(name, PANDERA, violations(schema(table), rows) if len(rows) else []))
        differences += [found] if found else []
    used = set().union(*map(observed_ids, rulebooks))
    findings = [finding for finding in inspect(data, catalogue.markets) if finding.id in used]
    for name in INSPECTED:
        own = [finding for finding in findings if finding.table == name]
        checks.append(Check(name, UNITS, [finding.text for finding in own if finding.blocks]))
        checks.append(Check(name, PLAUSIBLE, [finding.text for finding in own if not finding.blocks], blocking=False))
    unloaded = unloaded_ids(store.descriptions, catalogue)
    checks.append(Check("decisions", TARGETS, faulty_decisions(data, list(catalogue.rulebooks.values()), unloaded)))
    remarks = [*(remark for remark in data.remarks if not remark.endswith(NOT_READ)), *unused_inputs(data, catalogue)]
    if findings:
        remarks.append(f"{len(findings)} findings in the data look odd but possible: see `index-pipeline check-data`.")
    return Staged(checks, differences, remarks, [finding for finding in findings if finding.blocks])


def stage_series(store: Store, table: Table, inputs: Sequence[AlignedInputs], *, whole: bool) -> Staged:
    """The series that are read with these inputs. If there are none, there is nothing to check."""
    series = series_of_all(table, inputs)
    if not series:
        return Staged()
    data = inputs[0].data
    frame = series_frame(table, series, data.newest, simulated=data.simulated)
    found = difference(store.connection, Target(table.name, table, among("series", sorted(series))), frame)
    problems = violations(series_schema(table, series), _to_check(frame, found, whole=whole))
    return Staged([Check(table.name, PANDERA, problems)], [found] if found else [])


def _node_checks(candidate: Candidate, named: Sequence[str], frames: dict[str, pd.DataFrame]) -> list[Check]:
    """One for each named index that has rows. Tables that belong to no node count for the top."""
    rulebook = candidate.rulebook
    problems: dict[str, list[str]] = {name: [] for name in named}
    for table in (table for table in tables.RECORD_TABLES if table.name in frames):
        rows = frames[table.name]
        checked = node_schema(table, candidate, set(rows["index"].cat.categories) if "index" in rows else None)
        # One call for the whole tree is quicker. Only a failure has to be traced to its index.
        if failed := violations(checked, rows):
            traced = {
                name: violations(checked, rows[rows["index"].isin(owned_nodes(rulebook, name))].reset_index(drop=True))
                for name in (named if table in tables.NODE_TABLES else ())
            }
            for name, found in traced.items() if any(traced.values()) else [(named[-1], failed)]:
                problems[name] += found
    return [
        Check(name, PANDERA, found) for name, found in problems.items() if found or candidate.histories[name].started
    ]


def stage_records(stored: StoredRecords, candidate: Candidate, assets: Sequence[str], *, whole: bool) -> Staged:
    """The levels of every node, and the records behind them. Shared rows are checked as their owner's."""
    differences, to_check, rulebook, since = (
        [],
        dict[str, pd.DataFrame](),
        candidate.rulebook.id,
        candidate.first_new_day,
    )
    for table in tables.RECORD_TABLES:
        frame = rows_to_store(candidate, table)
        found = stored.difference(table, rulebook, since, frame)
        to_check |= {table.name: _to_check(frame, found, whole=whole)} if len(frame) else {}
        differences.append(found)
        if table is tables.NODE_DAYS:
            differences.append(stored.difference(LEVELS, rulebook, since, frame))
    return Staged(_node_checks(candidate, assets, to_check), [found for found in differences if found])


def stage_unpublished(store: Store, candidate: Candidate, named: Sequence[str]) -> Staged:
    """Sub-indices that are wanted without their index. They stay apart from the records of what is published."""
    nodes = list(dict.fromkeys(node for name in named for node in owned_nodes(candidate.rulebook, name)))
    frame = rows_of(candidate, tables.NODE_DAYS, nodes)
    found = difference(store.connection, Target(UNPUBLISHED, tables.NODE_DAYS, among("index", nodes)), frame)
    return Staged(_node_checks(candidate, named, {tables.NODE_DAYS.name: frame}), [found] if found else [])
