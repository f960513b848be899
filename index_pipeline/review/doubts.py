"""Everything that is doubted about a candidate's days, and not confirmed."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.publication import scale_of
from index_pipeline.common.arrays import LONG_AGO, Day, log_returns
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.review import events, moves
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.watched import rolled, signal_days, watched_inputs

_LEAST_INDEX_MOVE = 0.02
# A move is judged by the 310 before it. The rest allows for days without a price.
_DAYS_TO_JUDGE_BY = 500


def _own_moves(candidate: Candidate) -> Iterator[Doubt]:
    days = candidate.aligned.universe.days
    for name in (name for name in candidate.rulebook.published if name in candidate.histories):
        level = candidate.histories[name].level
        returns = log_returns(level)
        usual = moves.deviation(returns)
        sizes = moves.size(returns, usual, _LEAST_INDEX_MOVE)
        for day in np.flatnonzero(sizes > moves.EXTREME):
            reason = f"It moves by {moves.percent(returns[day])}, {moves.against(sizes[day], usual[day])}."
            yield Doubt(int(day), name, reason, (Value(name, "", "level", days[day], float(level[day])),))


def _is_settled(doubt: Doubt, decisions: Sequence[Decision]) -> bool:
    """A committee's own price needs no confirmation, unless it is impossible."""
    actions = ("confirm",) if doubt.is_impossible else ("confirm", "price")
    return all(any(value.is_decided(action, decisions) for action in actions) for value in doubt.values)


def _of_inputs(aligned: AlignedInputs, first: int) -> list[Doubt]:
    """Rulebooks that read the same inputs on the same days are judged once."""
    return aligned.derived.get(("doubts", first, signal_days(aligned)[0].tobytes()), partial(_judged, aligned, first))


def _judged(aligned: AlignedInputs, first: int) -> list[Doubt]:
    rolls = list(rolled(aligned, first))
    inputs = watched_inputs(aligned, rolls)
    return [
        *events.unpriced_rolls(aligned, rolls),
        *moves.large_moves(inputs, aligned.data.decisions),
        *events.odd_dividends(aligned),
        *moves.repeated_days(inputs),
        *moves.weekend_dates(inputs),
        *events.late_carry_inputs(aligned),
    ]


def doubts(candidate: Candidate, since: Day = LONG_AGO) -> list[Doubt]:
    """By day, from a date. Before the first published day, only what is impossible counts."""
    aligned, rulebook = candidate.aligned, candidate.rulebook
    wanted = int(np.searchsorted(aligned.universe.days, since))
    looked_at = max(0, wanted - _DAYS_TO_JUDGE_BY)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = [
            doubt
            for period in candidate.periods
            for doubt in _of_inputs(period.aligned, looked_at)
            if doubt.day >= period.since
        ]
        # An input that is doubted, or was and is confirmed, explains the index's move too.
        explained = {doubt.day for doubt in found}
        found += [doubt for doubt in _own_moves(candidate) if doubt.day not in explained]
    days, histories = aligned.universe.days, candidate.histories
    published = (name for name in rulebook.published if name in histories)
    first = min((scale_of(rulebook, name, days, histories[name]).first for name in published), default=0)
    kept, named = [], set[Value]()
    for doubt in sorted(found, key=lambda doubt: doubt.day):
        is_open = not _is_settled(doubt, aligned.data.decisions) and not named.issuperset(doubt.values)
        if is_open and (doubt.day >= first or doubt.is_impossible):
            kept.append(doubt)
            named |= set(doubt.values)
    return [doubt for doubt in kept if doubt.day >= wanted]
