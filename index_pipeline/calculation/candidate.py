"""The one calculation: a rulebook and market data in, a candidate for publication out. It does no I/O."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipeline.arrays import NEVER, ONE_DAY, Day, Floats, as_day
from index_pipeline.calculation import tables
from index_pipeline.calculation.aligned_inputs import AlignedInputs, Span, align_inputs
from index_pipeline.calculation.describe import after_change, after_links, describe, with_shares
from index_pipeline.calculation.frames import from_day
from index_pipeline.calculation.publication import scale_of
from index_pipeline.calculation.records import node_frame, rulebook_frame
from index_pipeline.calculation.rounded_chain import on_rounded_levels
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.calculation.takeover import Before, continued, taken_over
from index_pipeline.calculation.tree import build_nodes
from index_pipeline.description import IndexDescription, Link, Share, first_new_day
from index_pipeline.engine.history import History, Scale
from index_pipeline.engine.scaling import scaled
from index_pipeline.errors import NotStartedError, RuinedError
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import closed_days, discontinued_on
from index_pipeline.marketdata.tables import Table
from index_pipeline.rulebooks.rulebook import Rulebook


@dataclass(frozen=True, eq=False)
class Candidate:
    """The whole history of every node of a rulebook, over one day or more."""

    # The rulebook with all its dated changes. `aligned` has the rules that are in force on the last day.
    rules: Rulebook
    aligned: AlignedInputs
    histories: dict[str, History]
    # After a change: the day on which it took effect, the candidate through that day, and the new rules' histories
    # as if they had always held.
    since: int = 0
    earlier: "Candidate | None" = None
    hypothetical: dict[str, History] | None = None
    links: tuple[Link, ...] = ()
    # The rows that the store keeps under other rulebooks' ids.
    shared: tuple[Share, ...] = ()

    @property
    def rulebook(self) -> Rulebook:
        return self.aligned.rulebook

    @property
    def last_day(self) -> date:
        day: date = self.aligned.universe.days[-1].item()
        return day

    @property
    def first_new_day(self) -> date:
        return first_new_day(self.links)

    @property
    def waits_for(self) -> str:
        """The inputs that the next day lacks, as a sentence, or nothing."""
        return self.aligned.waits_for

    @property
    def periods(self) -> list["Candidate"]:
        """One for each set of rules, the first first."""
        return [*(self.earlier.periods if self.earlier else ()), self]

    def period_on(self, day: int) -> "Candidate":
        return self.earlier.period_on(day) if self.earlier and day < self.since else self

    @cached_property
    def levels(self) -> dict[str, Floats]:
        """Of every node that has had a level. One that a change has removed is NaN from then on."""
        rest = np.full(len(self.aligned.universe.days) - self.since, np.nan)
        old = (
            {n: np.append(level[: self.since], rest) for n, level in self.earlier.levels.items()}
            if self.earlier
            else {}
        )
        return old | {name: history.level for name, history in self.histories.items() if history.started}

    @cached_property
    def description(self) -> IndexDescription:
        found = describe(self.rules, self.aligned, self.histories)
        if self.earlier:
            found = after_change(self.earlier.description, found, self.aligned.universe.days[self.since])
        return with_shares(after_links(found, self.links), self.rulebook, self.shared)

    def rows(self, table: Table, nodes: Sequence[str] | None = None, since: date = date.min) -> pd.DataFrame:
        """One of the record tables, for all nodes or for some."""
        first = int(np.searchsorted(self.aligned.universe.days, as_day(since)))
        if table in tables.RULEBOOK_TABLES:
            own = from_day(rulebook_frame(table, self.aligned, first), since)
        else:
            names = self.histories if nodes is None else [name for name in nodes if name in self.histories]
            own = node_frame(table, self.aligned, {name: self.histories[name] for name in names}, first)
        if self.earlier is None or first > self.since:
            return own
        old, day = self.earlier.rows(table, nodes, since), self.aligned.universe.days[self.since]
        # What is sold on the effective day still has its price and fixing there.
        kept = (old["date"] <= day) if table in tables.RULEBOOK_TABLES else (old["date"] < day)
        both = table.concat([old[kept], own[own["date"] >= day]])
        return both.drop_duplicates(list(table.key), keep="last", ignore_index=True)

    def own_rows(self, table: Table) -> pd.DataFrame:
        """Those after its last link that the store keeps under its own ids."""
        since, nodes = self.first_new_day, list(self.levels)
        if table is tables.POSITIONS:
            nodes = [name for name in nodes if not self.description["nodes"][name]["scales_its_child"]]
        share = self.shared[-1] if self.shared and self.shared[-1]["run"] is None else None
        if share is None or (table in tables.RULEBOOK_TABLES and table.name not in share["tables"]):
            return self.rows(table, nodes, since)
        parts = (
            [self.rows(table, [n for n in nodes if n not in share["nodes"]], since)]
            if table in tables.NODE_TABLES
            else []
        )
        if share["last"]:
            later = date.fromisoformat(share["last"]) + timedelta(1)
            parts.append(self.rows(table, [name for name in nodes if name in share["nodes"]], later))
        return table.concat(parts)

    def scaled(self, factors: Mapping[str, float], scales: Mapping[str, Scale]) -> "Candidate":
        """Each node times its factor, and the published ones on the given scales."""
        histories = {
            name: replace(scaled(history, factors.get(name, 1.0), factors), scale=scales.get(name))
            for name, history in self.histories.items()
        }
        return replace(self, histories=histories, earlier=self.earlier and self.earlier.scaled(factors, scales))

    def chained_from(self, day: int) -> "Candidate":
        """On its rounded levels from that day on, if its rulebook says so."""
        name, terms = self.rulebook.id, self.rulebook.publication
        if not terms.chain_on_rounded:
            return self
        history = self.histories[name]
        scale = scale_of(self.rulebook, name, self.aligned.universe.days, history)
        if self.earlier and day < self.since:
            # Its own history has the earlier rules' levels, but not what they came from.
            earlier = self.earlier.chained_from(day)
            before = earlier.levels[name][: self.since]
            history = scaled(history, before[-1] / history.level[self.since - 1], {})
            history = replace(history, level=np.append(before, history.level[self.since :]))
            return replace(self, earlier=earlier, histories=self.histories | {name: history}).chained_from(self.since)
        return replace(self, histories=self.histories | {name: on_rounded_levels(history, scale, terms.decimals, day)})


class RuinedCandidateError(RuinedError):
    """With a candidate that has no histories, whose inputs can still be reviewed."""

    def __init__(self, message: str, candidate: Candidate) -> None:
        super().__init__(message)
        self.candidate = candidate


def _effective_days(rulebook: Rulebook, data: MarketData) -> list[Day]:
    """For each change, the first day on which everything that is bought or sold can trade."""
    found: list[Day] = []
    for change, old in zip(rulebook.changes, rulebook.versions, strict=False):
        business = data.calendars.joint(sorted({*old.all_business_calendars, *change.rules.all_business_calendars}))
        held = [*old.instruments, *change.rules.instruments]
        held += [market.id for rules in (old, change.rules) for market in rules.futures.values()]
        days = business.without(closed_days(data.decisions, held)).days
        found.append(max([np.append(days, NEVER)[np.searchsorted(days, as_day(change.effective))], *found]))
    return found


def _under(rules: Rulebook, aligned: AlignedInputs, earlier: Candidate | None) -> Candidate:
    since = 0
    if earlier is not None:
        old, since = earlier.rulebook.nodes, len(earlier.aligned.universe.days) - 1
        changed = [name for name, node in aligned.rulebook.nodes.items() if node != old.get(name)]
        extra = (*earlier.aligned.extra_rebalancings, *((name, since) for name in changed))
        aligned = replace(
            continued(aligned, earlier.aligned.universe), extra_rebalancings=extra, is_after_a_change=True
        )
    try:
        histories = build_nodes(aligned)
    except RuinedError as error:
        raise RuinedCandidateError(str(error), Candidate(rules, aligned, {})) from None
    if earlier is None:
        return Candidate(rules, aligned, histories).chained_from(0)
    joined = taken_over(Before(earlier.aligned, earlier.histories, earlier.levels), aligned, histories)
    scales = {name: scale_of(rules, name, aligned.universe.days, joined[name]) for name in rules.published}
    return Candidate(rules, aligned, joined, since, earlier.scaled({}, scales), histories).chained_from(since)


def calculate(rulebook: Rulebook, series_cache: SeriesCache, span: Span) -> Candidate:
    """Raises MissingInputsError if the data cannot support the index, and DataError if they are faulty."""
    span = span.ending_by(discontinued_on(series_cache.data.decisions, rulebook.id))
    ends, candidate, waits_for = [*_effective_days(rulebook, series_cache.data), NEVER], None, ""
    for number, (version, end) in enumerate(zip(rulebook.versions, ends, strict=True)):
        start = ends[number - 1] if number else None
        if start == end and number < len(ends) - 1:
            continue
        begin = candidate.aligned.universe.days[0] if candidate else None
        aligned = align_inputs(version, series_cache, span.ending_by(end), begin)
        days, waits_for = aligned.universe.days, aligned.waits_for
        if candidate and start is not None and (not len(days) or days[-1] < start):
            candidate = calculate(rulebook, series_cache, span.ending_by(start - ONE_DAY))
            return replace(candidate, aligned=replace(candidate.aligned, waits_for=waits_for))
        if len(days):
            candidate = _under(rulebook, aligned, candidate)
            if days[-1] < end:
                break
    if candidate is None:
        text = f"{rulebook.id} has not started yet: it needs a longer history, or a later end. {waits_for}"
        raise NotStartedError(text.strip())
    return candidate
