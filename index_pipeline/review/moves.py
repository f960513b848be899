"""Judging each move by the moves before it, and by what else moved that day. Nothing dated later counts."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from index_pipeline.common.arrays import Bools, Floats, lagged
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.review.doubt import Doubt
from index_pipeline.review.evidence import compared
from index_pipeline.review.watched import Watched

# In recent deviations. From the first, a move needs company. From the second, company does not excuse it.
DOUBTFUL, EXTREME = 8.0, 12.0
_PEER_MOVE, _OUT_OF_STEP, _NOTICEABLE = 4.0, 15.0, 5.0
WINDOW, _LONG_WINDOW, _FEWEST_MOVES = 60, 250, 10
# With fewer moves to go by, only a move this large is doubted.
_BLIND_MOVE = 0.1
IMPOSSIBLE_FACTOR = 8
_SPLITS = (1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 40, 50, 100)
_REPEATED_SHARE, _FEWEST_OF_ALL, _FEWEST_OF_A_GROUP = 0.8, 2, 5


def _sum_before(values: Floats | Bools, window: int) -> Floats:
    total = np.append(0.0, np.cumsum(values))
    sums: Floats = total[:-1] - lagged(total[:-1], window, 0.0)
    return sums


@np.errstate(invalid="ignore")
def deviation(moves: Floats) -> Floats:
    """Return the usual size of a move at each row: the root mean square of the 60 moves before it.

    It is NaN if fewer than ten of those moves differ from zero. Each move counts for at most five deviations of the
    year before it, so that one jump does not blind the review.
    """
    known, squares = np.isfinite(moves), np.where(np.isfinite(moves), moves, 0.0) ** 2
    moved = squares > 0
    yearly = _sum_before(squares, _LONG_WINDOW) / _sum_before(known, _LONG_WINDOW)
    squares = np.where(_sum_before(moved, _LONG_WINDOW) >= _FEWEST_MOVES, np.fmin(squares, 25 * yearly), squares)
    recent = np.sqrt(np.abs(_sum_before(squares, WINDOW)) / _sum_before(known, WINDOW))
    return np.where(_sum_before(moved, WINDOW) >= _FEWEST_MOVES, recent, np.nan)


def size(moves: Floats, usual: Floats, least: float) -> Floats:
    """Return each move's size in deviations, or 0 if it is too small to doubt."""
    scale = np.where(np.isnan(usual), max(least, _BLIND_MOVE) / EXTREME, usual)
    return np.where(np.abs(moves) > least, np.abs(moves) / scale, 0.0)


def limits(usual: Floats, least: float, deviations: float) -> Floats:
    """Return the largest move at each row that stays within `deviations` usual moves, or is too small to doubt."""
    return np.where(np.isnan(usual), max(least, _BLIND_MOVE), np.maximum(deviations * usual, least))


def percent(move: float) -> str:
    return f"{math.expm1(move):+,.2%}"


def against(deviations: float, usual: float) -> str:
    return "with too few earlier moves to judge by" if np.isnan(usual) else f"{deviations:,.0f} recent deviations"


def _split(watched: Watched, row: int, usual: float) -> float | None:
    if watched.peers != "funds and indices":
        return None
    ratio = min((*_SPLITS, *(1 / ratio for ratio in _SPLITS)), key=lambda r: abs(math.log(r) + watched.move[row]))
    return ratio if abs(math.log(ratio) + watched.move[row]) < np.fmax(4 * usual, 0.02) else None


def _doubt(watched: Watched, row: int, usual: float, why: str) -> Doubt:
    values, move = watched.values(row), float(watched.move[row])
    reason = f"It goes from {watched.before[row]:.10g} to {watched.after[row]:.10g}"
    if watched.measure == "price":
        paid = sum(value.value for value in values if value.field == "dividend")
        reason += f" and pays a dividend of {paid:.10g}" * bool(paid) + f": {percent(move)}"
    elif watched.measure != "rate":
        reason = f"Its {watched.measure} changes by {percent(move)}"
    split = _split(watched, row, usual)
    hint = "" if split is None else f" That fits a split of {max(split, 1):g} for {max(1 / split, 1):g}."
    if (dividend := values[-1]).field == "dividend" and dividend.value > watched.before[row] / 5:
        hint = f" If the dividend is in pence or cents, it is {dividend.value / 100:.10g}."
    impossible = watched.measure == "price" and abs(move) >= math.log(IMPOSSIBLE_FACTOR)
    name = values[0].name
    return Doubt(int(watched.day[row]), name, f"{reason}, {why}.{hint}", values, impossible, watched.instrument, split)


def _out_of_step(watched: Watched, sizes: Floats) -> Bools:
    """Return the rows on which a price parts from the series that should move with it, or two contracts are swapped."""
    assert watched.twin_move is not None
    apart = watched.move - watched.twin_move
    # The small number makes a twin that has followed exactly count as evidence.
    unusual = size(apart, deviation(apart + 1e-12), watched.least) > _OUT_OF_STEP
    its_own = np.abs(watched.move) > 2 * np.abs(watched.twin_move)
    swapped = watched.spread is not None and np.abs(apart - 2 * watched.spread) < 0.25 * np.abs(watched.spread)
    found: Bools = unusual & (sizes > _NOTICEABLE) & (its_own | swapped)
    return found


def _entries(watched: Watched, usual: Floats) -> Iterator[Doubt]:
    if watched.entry_move is None or watched.entry is None:
        return
    sizes = size(watched.entry_move, usual, watched.least)
    apart = size(watched.entry_move - watched.move, usual, watched.least)
    for row in np.flatnonzero((sizes > DOUBTFUL) & (apart > _NOTICEABLE)).tolist():
        value, move = watched.entry(row), watched.entry_move[row]
        reason = f"The roll buys it at {value.value:.10g}: {percent(move)}, {against(sizes[row], usual[row])}."
        yield Doubt(int(watched.day[row]), value.name, reason, (value,), abs(move) >= math.log(IMPOSSIBLE_FACTOR))


def _returns_from_committee(watched: Watched, row: int, usual: float, decisions: Sequence[Decision]) -> bool:
    """Return whether a move only comes back from a price that the committee set.

    That is so if the value is ordinary beside the one before the committee's.
    """
    ordinary = not abs(watched.move[row] + watched.move[row - 1]) > DOUBTFUL * usual
    return row > 0 and ordinary and any(value.is_decided("price", decisions) for value in watched.values(row - 1))


def large_moves(inputs: Sequence[Watched], decisions: Sequence[Decision]) -> Iterator[Doubt]:
    usuals = [deviation(watched.move) for watched in inputs]
    every = [size(watched.move, usual, watched.least) for watched, usual in zip(inputs, usuals, strict=True)]
    shaken = defaultdict(set)
    for watched, sizes in zip(inputs, every, strict=True):
        for row in np.flatnonzero(sizes > _PEER_MOVE).tolist() if watched.peers else ():
            for group in (watched.peers, "inputs"):
                shaken[group, watched.day[row]].add(watched.values(row)[0].id)
    for watched, usual, sizes in zip(inputs, usuals, every, strict=True):
        twin = np.full(len(sizes), np.nan) if watched.twin_move is None else watched.twin_move
        left = np.zeros(len(sizes), dtype=bool) if watched.twin_move is None else _out_of_step(watched, sizes)
        for row in np.flatnonzero((sizes > DOUBTFUL) | left).tolist():
            followed = twin[row] / watched.move[row] > 0.5
            peers, anyone = (len(shaken[group, watched.day[row]]) for group in (watched.peers, "inputs"))
            has_company = followed or peers > 1 or anyone > 2 or np.isnan(usual[row])
            if _returns_from_committee(watched, row, usual[row], decisions):
                continue
            if sizes[row] > EXTREME or left[row] or not has_company:
                beside = "" if np.isnan(twin[row]) else f", while {watched.twin} moves by {percent(twin[row])}"
                doubt = _doubt(watched, row, usual[row], against(sizes[row], usual[row]) + beside)
                yield doubt._replace(evidence=compared(watched, row, limits(usual, watched.least, DOUBTFUL)))
        yield from _entries(watched, usual)


def repeated_days(inputs: Sequence[Watched]) -> Iterator[Doubt]:
    """Yield a doubt for each day on which nearly all inputs of a group repeat their last value exactly.

    That happens when yesterday's file comes again under today's date.
    """
    groups = defaultdict(list)
    for watched in inputs:
        if watched.peers and (watched.instrument or watched.twin_move is None):
            groups[watched.peers].append(watched)
            groups["inputs"].append(watched)
    for peers, members in groups.items():
        length = max(int(watched.day[-1]) for watched in members) + 1
        lively, still = np.zeros(length), np.zeros(length)
        stills, fewest = [], _FEWEST_OF_ALL if peers == "inputs" else _FEWEST_OF_A_GROUP
        for watched in members:
            # Only an input that seldom stands still says anything by doing so.
            counts = _sum_before(np.abs(watched.move) > 0, 20) >= 17
            stills.append(counts & (watched.after == watched.before))
            lively[watched.day[counts]] += 1
            still[watched.day[stills[-1]]] += 1
        for day in np.flatnonzero((still >= fewest) & (still >= _REPEATED_SHARE * lively)).tolist():
            rows = (
                (w, row)
                for w, same in zip(members, stills, strict=True)
                for row in np.flatnonzero(same & (w.day == day)).tolist()
            )
            values = tuple(dict.fromkeys(watched.values(row)[0] for watched, row in rows))
            reason = f"{still[day]:.0f} of {lively[day]:.0f} {peers} repeat their last value exactly."
            yield Doubt(
                int(day), ", ".join(value.name if value.contract else value.id for value in values), reason, values
            )


def weekend_dates(inputs: Sequence[Watched]) -> Iterator[Doubt]:
    for watched in inputs:
        weekend = ~np.is_busday(watched.date) & np.isfinite(watched.move)
        for row in (
            np.flatnonzero(weekend & (_sum_before(weekend, WINDOW) == 0)).tolist() if watched.measure == "price" else ()
        ):
            values = watched.values(row)
            reason = "It is dated on a weekend, unlike those before it. Its date may have been shifted by a time zone."
            yield Doubt(int(watched.day[row]), values[0].name, reason, values, instrument=watched.instrument)
