"""Calculating a candidate for publication from a rulebook and market data. This module does no I/O."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs, Span
from index_pipeline.calculation.describe import after_change, after_links, describe, with_shares
from index_pipeline.calculation.description import IndexDescription, Link, Share, first_new_day
from index_pipeline.calculation.periods import align_periods
from index_pipeline.calculation.publication import scale_of
from index_pipeline.calculation.rounded_chain import on_rounded_levels
from index_pipeline.calculation.takeover import Before, taken_over
from index_pipeline.calculation.tree import build_nodes
from index_pipeline.common.arrays import Floats
from index_pipeline.common.errors import RuinedError, faults_stop_on
from index_pipeline.engine.history import BASE_LEVEL, History, Scale
from index_pipeline.engine.scaling import scaled
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache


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
        """A sentence that names the inputs for which the next day is waiting, or "" if there are none."""
        return self.aligned.waits_for

    @property
    def periods(self) -> list["Candidate"]:
        """One candidate for each set of rules that has been in force, oldest first."""
        return [*(self.earlier.periods if self.earlier else ()), self]

    def period_on(self, day: int) -> "Candidate":
        return self.earlier.period_on(day) if self.earlier and day < self.since else self

    @cached_property
    def levels(self) -> dict[str, Floats]:
        """The levels of every node that has had one. A node that a change has removed is NaN from then on."""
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

    def scaled(self, factors: Mapping[str, float], scales: Mapping[str, Scale]) -> "Candidate":
        """Return the candidate with each node's history multiplied by its factor, and given its publication scale."""
        histories = {
            name: replace(scaled(history, factors.get(name, 1.0), factors), scale=scales.get(name))
            for name, history in self.histories.items()
        }
        return replace(self, histories=histories, earlier=self.earlier and self.earlier.scaled(factors, scales))

    def chained_from(self, day: int) -> "Candidate":
        """Return the candidate chained on its rounded levels from `day` on, if its rulebook asks for that."""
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
    """Raised when a level falls to zero or below. Its `candidate` has no histories, but has inputs to review."""

    def __init__(self, message: str, candidate: Candidate) -> None:
        super().__init__(message)
        self.candidate = candidate


# Gives the histories of a period's sub-indices, where an earlier stage has calculated them.
SubIndices = Callable[[AlignedInputs], Mapping[str, History]]


def _histories(rules: Rulebook, aligned: AlignedInputs, given: Mapping[str, History]) -> dict[str, History]:
    try:
        return build_nodes(aligned, aligned.rulebook.order, given)
    except RuinedError as error:
        raise RuinedCandidateError(str(error), Candidate(rules, aligned, {})) from None


def _with_period(
    rules: Rulebook, aligned: AlignedInputs, earlier: Candidate | None, sub_indices: SubIndices
) -> Candidate:
    """Calculate the nodes under one set of rules, and join them to the candidate of the rules before."""
    histories = _histories(rules, aligned, sub_indices(aligned))
    if earlier is None:
        return Candidate(rules, aligned, histories).chained_from(0)
    since, before = aligned.since, Before(earlier.aligned, earlier.histories, earlier.levels)
    with faults_stop_on(earlier.last_day):
        joined = taken_over(before, aligned, histories)
    scales = {name: scale_of(rules, name, aligned.universe.days, joined[name]) for name in rules.published}
    if factors := _factors_of_points(aligned, histories, joined, scales):
        # A fee in points must not be scaled with the history. The days up to the change stay, and so do the factors.
        histories = _histories(rules, replace(aligned, factors=factors), {})
        joined = taken_over(before, aligned, histories)
    return Candidate(rules, aligned, joined, since, earlier.scaled({}, scales), histories).chained_from(since)


def _factors_of_points(
    aligned: AlignedInputs, own: Mapping[str, History], joined: Mapping[str, History], scales: Mapping[str, Scale]
) -> tuple[tuple[str, float], ...]:
    """Return, for each node with a fee in index points, the factor by which a dated change has scaled its levels."""
    found = []
    for name, node in aligned.rulebook.nodes.items():
        if node.fixed_scale and own[name].first <= aligned.since:
            published = scales[name].factor * BASE_LEVEL / node.fixed_scale.level if name in scales else 1.0
            found.append((name, float(published * joined[name].level[aligned.since] / own[name].level[aligned.since])))
    return tuple(found)


def calculate(
    rulebook: Rulebook, series_cache: SeriesCache, span: Span, sub_indices: SubIndices = lambda aligned: {}
) -> Candidate:
    """Calculate a rulebook's nodes through all its dated changes, and return them as a candidate.

    Nodes whose histories `sub_indices` supplies are not calculated again. Raises MissingInputsError if the data cannot
    support the index, and DataError if they are faulty.
    """
    first, *later = align_periods(rulebook, series_cache, span)
    candidate = _with_period(rulebook, first, None, sub_indices)
    for aligned in later:
        candidate = _with_period(rulebook, aligned, candidate, sub_indices)
    return candidate
