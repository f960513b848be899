"""Collecting the doubts about a candidate's days that nobody has confirmed."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.publication import scale_of
from index_pipeline.common.arrays import LONG_AGO, Day, log_returns
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.review import advice, events, moves, stillness
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.exhibits import HISTORY, Line
from index_pipeline.review.watched import rolled, signal_days, watched_inputs

_MIN_INDEX_MOVE = 0.02
# A move is compared with the 310 moves before it. The extra days allow for days without a price.
_DAYS_TO_JUDGE_BY = 500


def _index_move_doubts(candidate: Candidate) -> Iterator[Doubt]:
    """Yield a doubt for each day on which a published index itself makes an extreme move."""
    days = candidate.aligned.universe.days
    for name in (name for name in candidate.rulebook.published if name in candidate.histories):
        level = candidate.histories[name].level
        returns = log_returns(level)
        usual = moves.deviation(returns)
        sizes = moves.size(returns, usual, _MIN_INDEX_MOVE)
        for day in np.flatnonzero(sizes > moves.EXTREME):
            reason = f"It moves by {moves.percent(returns[day])}, {moves.against(sizes[day], usual[day])}."
            rows = slice(max(day - HISTORY, 0), day + 1)
            widths = moves.limits(usual, _MIN_INDEX_MOVE, moves.EXTREME)
            bounds = ((level * np.exp(sign * widths - returns))[rows] for sign in (-1, 1))
            evidence = (
                Line.of(f"{name}, unrounded", "value", days[rows], level[rows]),
                *(Line.of("usual range", "limit", days[rows], bound) for bound in bounds),
            )
            value = Value(name, "", "level", days[day], float(level[day]))
            yield Doubt(int(day), name, reason, (value,), evidence=evidence)


def _is_settled(doubt: Doubt, decisions: Sequence[Decision]) -> bool:
    """Return whether the committee has confirmed or set every value of a doubt.

    A price that the committee set needs no confirmation, unless it is impossible.
    """
    actions = ("confirm",) if doubt.is_impossible else ("confirm", "price")
    return all(any(value.is_decided(action, decisions) for action in actions) for value in doubt.values)


def _input_doubts(aligned: AlignedInputs, first: int) -> list[Doubt]:
    """Return the doubts about the inputs. Rulebooks that read the same inputs on the same days share the result."""
    return aligned.derived.get(
        ("doubts", first, *(days.tobytes() for days in signal_days(aligned))), partial(_judge_inputs, aligned, first)
    )


def _judge_inputs(aligned: AlignedInputs, first: int) -> list[Doubt]:
    rolls = list(rolled(aligned, first))
    inputs = watched_inputs(aligned, rolls)
    return [
        *events.unpriced_rolls(aligned, rolls),
        *moves.large_moves(inputs, aligned.data.decisions),
        *events.skipped_contracts(aligned, rolls),
        *events.odd_dividends(aligned),
        *events.unclear_splits(aligned),
        *moves.repeated_days(inputs),
        *stillness.still_values(inputs, aligned.data),
        *moves.weekend_dates(inputs),
        *events.late_carry_inputs(aligned),
        *advice.odd_advice(aligned),
    ]


def _doubts_of_periods(candidate: Candidate, first_wanted: int) -> list[Doubt]:
    """Return the doubts about a candidate's inputs, for each period between its dated changes.

    New rules are calculated as if they had always applied, so their effective day rests on every earlier value that
    they read. A doubt about such a value is put on the effective day, unless the earlier rules have raised it already.
    """
    has_new_change = candidate.earlier is not None and candidate.since >= first_wanted
    first_judged = 0 if has_new_change else max(0, first_wanted - _DAYS_TO_JUDGE_BY)
    found: list[Doubt] = []
    for period in candidate.periods:
        met = {value for doubt in found for value in doubt.values}
        for doubt in _input_doubts(period.aligned, first_judged):
            if doubt.last_day >= period.since:
                found.append(doubt)
            elif not met.issuperset(doubt.values):
                found.append(doubt._replace(day=period.since, is_from_the_past=True))
    return found


def doubts(candidate: Candidate, since: Day = LONG_AGO, *, with_warm_up: bool = False) -> list[Doubt]:
    """Return a candidate's open doubts from the date `since`, in order of their days.

    Before the first published day only impossible values count, unless the warm-up is asked for.
    """
    aligned, rulebook = candidate.aligned, candidate.rulebook
    first_wanted = int(np.searchsorted(aligned.universe.days, since))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = _doubts_of_periods(candidate, first_wanted)
        # A doubt about an input, even a confirmed one, also explains the index's move on that day.
        explained_days = {doubt.day for doubt in found}
        found += [doubt for doubt in _index_move_doubts(candidate) if doubt.day not in explained_days]
    days, histories = aligned.universe.days, candidate.histories
    published = (name for name in rulebook.published if name in histories)
    first_published = min((scale_of(rulebook, name, days, histories[name]).first for name in published), default=0)
    kept = []
    reported_values = set[Value]()
    for doubt in sorted(found, key=lambda doubt: doubt.day):
        is_open = not _is_settled(doubt, aligned.data.decisions) and not reported_values.issuperset(doubt.values)
        if is_open and (with_warm_up or doubt.day >= first_published or doubt.is_impossible):
            kept.append(doubt)
            reported_values |= set(doubt.values)
    return [doubt for doubt in kept if doubt.last_day >= first_wanted]
