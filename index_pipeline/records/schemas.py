"""The Pandera schemas of an index's days: what holds for every node, and the invariants of each kind."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import ROUNDING
from index_pipeline.common.arrays import Bools, Days, as_days
from index_pipeline.kinds.base import TOLERANCE
from index_pipeline.marketdata.schemas import has_every_day, row_check, schema
from index_pipeline.marketdata.tables import Table


def _rounding(rows: pd.DataFrame, candidate: Candidate) -> pd.Series:
    """Return the points that rounding adds to each row's level: 0 unless the index chains on its rounded level."""
    added, top = pd.Series(0.0, rows.index), candidate.rulebook.id
    if candidate.rulebook.publication.chain_on_rounded and top in candidate.histories:
        for period in candidate.periods:
            days = period.aligned.universe.days.astype("datetime64[s]")
            rounding = pd.Series(period.histories[top].facts[ROUNDING], days).iloc[period.since :]
            own = (rows["index"] == top) & rows["date"].isin(rounding.index)
            added = added.mask(own, rows["date"].map(rounding.fillna(0.0)))
    return added


def _parts_sum_to_change(rows: pd.DataFrame, candidate: Candidate | None) -> pd.Series:
    change = rows.groupby("index")["unrounded"].diff()
    parts = rows["profit"] + rows["interest"] - rows["cost"] - rows["fee"]
    if candidate is not None:
        parts += _rounding(rows, candidate)
    return change.isna() | ((change - parts).abs() <= TOLERANCE * rows["unrounded"].abs())


def accounting_checks(candidate: Candidate | None = None) -> list[pa.Check]:
    """Return the checks that a node's rows add up. They need the candidate only if it chains on rounded levels."""
    return [
        row_check(
            "profit, interest, costs and fees sum to the change", partial(_parts_sum_to_change, candidate=candidate)
        ),
        row_check("no negative cost", lambda rows: rows["cost"] >= 0),
    ]


def _invariants(candidate: Candidate, nodes: Collection[str]) -> list[pa.Check]:
    """Return one check for each invariant that the nodes' kinds name."""
    failures: dict[str, dict[str, Days]] = {}
    for period in candidate.periods:
        days = period.aligned.universe.days
        histories = period.hypothetical or period.histories
        for name, history in ((name, history) for name, history in histories.items() if name in nodes):
            first = max(history.first, period.since)
            for invariant in period.rulebook.nodes[name].invariants(history):
                failed = failures.setdefault(invariant.name, {})
                if len(wrong := days[first:][~invariant.holds[first:]]):
                    failed[name] = wrong

    def passes(rows: pd.DataFrame, failed: Mapping[str, Days]) -> Bools:
        passed = np.ones(len(rows), dtype=bool)
        for name, wrong in failed.items():
            passed &= (rows["index"] != name).to_numpy() | ~np.isin(as_days(rows["date"]), wrong)
        return passed

    return [row_check(name, partial(passes, failed=failed)) for name, failed in failures.items()]


def days_schema(table: Table, candidate: Candidate, nodes: Collection[str]) -> pa.DataFrameSchema:
    """Return the schema of a table that has a row for each day of some nodes, through the candidate's last day."""
    days = {name: candidate.aligned.universe.days[~np.isnan(candidate.levels[name])] for name in nodes}
    complete = row_check(
        "no missing calculation day", partial(has_every_day, column="index", days=days, to_the_end=True)
    )
    return schema(table, [complete, *accounting_checks(candidate), *_invariants(candidate, nodes)])
