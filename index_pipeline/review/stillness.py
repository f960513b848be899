"""Doubts about stale values: a value is repeated from day to day, while related inputs move on.

A stretch of repetitions gets one doubt, on the first day that shows it. Confirming that day's value settles it all.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from index_pipeline.common.arrays import Bools, Floats, first_true
from index_pipeline.marketdata.data import MarketData
from index_pipeline.review.doubt import Doubt
from index_pipeline.review.evidence import compared
from index_pipeline.review.exhibits import HISTORY, Line
from index_pipeline.review.moves import deviation, percent
from index_pipeline.review.watched import Watched

_VALUES_TO_JUDGE_BY = 60
_FEWEST_VALUES = 10
# A stretch is doubted once its chance, at the input's own rate of repetitions, is below this.
_LEAST_CHANCE = 1e-5
_FEWEST_REPETITIONS = 3
# A twin shows it sooner, if the input repeats at most so often, and the two part by so many deviations.
_SELDOM = 0.2
_APART = 5.0


def _stretches(is_repeated: Bools) -> Iterator[tuple[int, int, float]]:
    """Yield the first row of each stretch of repetitions, the row after it, and how often the input repeated before."""
    edges = np.flatnonzero(np.diff(is_repeated, prepend=False, append=False))
    for first, end in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if len(earlier := is_repeated[max(first - _VALUES_TO_JUDGE_BY, 1) : first]) >= _FEWEST_VALUES:
            yield first, end, (int(earlier.sum()) + 0.5) / (len(earlier) + 1)


def _left_by_twin(watched: Watched, usual_gap: Floats, first: int, end: int) -> tuple[int, str]:
    """Return the first row by which a related series has moved too far for an input to have stood still.

    The row is `end` if there is none. It comes with a phrase that gives the size of that move.
    """
    assert watched.twin_move is not None
    moved = np.nancumsum(watched.twin_move[first:end])
    limit = np.maximum(_APART * usual_gap[first] * np.sqrt(np.arange(1, end - first + 1)), watched.least)
    row = first_true(np.abs(moved) > limit)
    return first + row, f"{watched.twin} moves by {percent(moved[min(row, len(moved) - 1)])}"


def _what_moves(watched: Watched, inputs: Sequence[Watched], data: MarketData, first: int, row: int) -> str:
    """Return a phrase that says why an input should have moved from row `first` to `row`, or "" if nothing shows that.

    Usually it names another input that did move.
    """
    for name in watched.other_rates:
        if (np.abs(np.diff(data.series(name, "rate").on(watched.date[first - 1 : row + 1]))) > 0).any():
            return f"{name} moves"
    if watched.measure == "rate":
        return "it used to change almost daily" if row - first >= _FEWEST_VALUES else ""
    if watched.twin_move is not None and 2 * np.sum(np.abs(watched.twin_move[first : row + 1]) > 0) > row - first:
        return f"{watched.twin} moves"
    for other in (other for other in inputs if other.peers and other is not watched):
        rows = np.flatnonzero((other.day >= watched.day[first]) & (other.day <= watched.day[row]))
        if 2 * np.sum(np.abs(other.move[rows]) > 0) > row - first + 1:
            return f"{other.values(int(rows[-1]))[0].id} moves"
    return ""


def _cure_of_rate(watched: Watched, first: int) -> str:
    successor = "" if watched.other_rates else ', and its successor as after = "ID"'
    return (
        f"If it has ceased, give the rulebook's rate its last day, as until = {watched.date[first - 1]}{successor}. "
        "If its values are wrong, correct the file."
    )


def _other_rates(watched: Watched, row: int, data: MarketData) -> list[Line]:
    dates = watched.date[max(row - HISTORY, 0) : row + 1]
    return [Line.of(name, "comparison", dates, data.series(name, "rate").on(dates)) for name in watched.other_rates]


def still_values(inputs: Sequence[Watched], data: MarketData) -> Iterator[Doubt]:
    """Yield a doubt for each stretch in which a price or a rate stands still, unlike its past and related inputs."""
    for watched in (one for one in inputs if one.is_daily and one.measure in ("price", "rate")):
        usual_gap = None
        for first, end, share in _stretches(watched.after == watched.before):
            row, beside = end, ""
            if watched.twin_move is not None and share <= _SELDOM:
                usual_gap = deviation(watched.move - watched.twin_move + 1e-12) if usual_gap is None else usual_gap
                row, beside = _left_by_twin(watched, usual_gap, first, end)
            fewest = max(_FEWEST_REPETITIONS, int(np.ceil(np.log(_LEAST_CHANCE) / np.log(share))))
            for unlikely in range(first + fewest - 1, row):
                if moving := _what_moves(watched, inputs, data, first, unlikely):
                    row, beside = unlikely, moving
                    break
            if row < end and (values := watched.values(row)[:1]):
                yield Doubt(
                    int(watched.day[row]),
                    values[0].name,
                    f"It has stood at {values[0].value:.10g} since {watched.date[first - 1]}, while {beside}.",
                    values,
                    instrument=watched.instrument,
                    stretch=(int(watched.day[first]), int(watched.day[end - 1])),
                    cure=_cure_of_rate(watched, first) if watched.measure == "rate" else "",
                    evidence=(*compared(watched, row), *_other_rates(watched, row, data)),
                )
