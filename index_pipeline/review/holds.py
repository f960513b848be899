"""Which doubts hold a day back, and what the user is told about them."""

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.publication import published_levels
from index_pipeline.common.arrays import ONE_DAY, Day, as_day
from index_pipeline.common.errors import listed
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.outcomes import HeldDay, Outcome
from index_pipeline.rulebooks.needs import observed_ids

NOT_HELD = "no_day_held"
RECENT_DAYS = 30
_MOST_SHOWN = 5


class Whereabouts(NamedTuple):
    """Where the run's inputs are. `place` gives a value's file and line."""

    home: Path
    folder: Path | None
    place: Callable[[Value], str]


def _newest_input(candidate: Candidate) -> Day:
    """The day that half of its inputs have reached, so that one mistyped date cannot make today look old."""
    data, ids = candidate.aligned.data, observed_ids(candidate.rulebook)
    lasts = [prices.days[-1] for name, prices in data.prices.items() if name in ids]
    lasts += [
        s.dates[-1]
        for (name, field), s in data.observed.items()
        if name in ids and field in ("nav", "close") and len(s)
    ]
    middle = sorted(lasts)[(len(lasts) - 1) // 2 :][:1]
    return as_day(max([*middle, as_day(candidate.last_day)]))


def holding(
    candidate: Candidate, doubts: Sequence[Doubt], published_through: Day | None, last: Outcome | None = None
) -> list[Doubt]:
    """On an unpublished day: what is impossible, and for an index that has been published, what is recent."""
    if published_through is None:
        return [doubt for doubt in doubts if doubt.is_impossible]
    days, recent = candidate.aligned.universe.days, _newest_input(candidate) - RECENT_DAYS * ONE_DAY
    # A hold that nobody has answered does not lapse.
    recent = min([recent, *(as_day(hold["date"]) for hold in (last.holds if last else ()))])
    return [d for d in doubts if days[d.day] > published_through and (d.is_impossible or days[d.day] >= recent)]


def listing(candidate: Candidate, doubts: Sequence[Doubt]) -> str:
    """For doubts that held nothing back."""
    days = dict.fromkeys(str(candidate.aligned.universe.days[doubt.day]) for doubt in reversed(doubts))
    return (
        f"{candidate.rulebook.id}: doubtful, but not held, because only new and recent days are: {listed(days, 4)}. "
        "`index-pipeline check-data` says why."
    )


def _effect(candidate: Candidate, doubt: Doubt) -> str:
    candidate = candidate.period_on(doubt.day - 1)
    rulebook, universe, day = candidate.rulebook, candidate.aligned.universe, doubt.day
    if (history := candidate.histories.get(rulebook.id)) is None:
        return f"{rulebook.id}, or an index below it, would fall to zero or below."
    if day <= history.first:
        return f"It comes before the first level of {rulebook.id}, and enters its signals and volatilities."
    levels, places = published_levels(rulebook, rulebook.id, universe.days, history), rulebook.publication.decimals
    before, after = (levels if np.isfinite(levels[day - 1]) else history.level)[day - 1 : day + 1]
    move = history.level[day] / history.level[day - 1] - 1
    text = f"{rulebook.id} would go from {before:.{places}f} to {after:.{places}f} ({move:+,.2%})"
    if (
        doubt.instrument in universe.instruments
        and (column := universe.instruments.index(doubt.instrument)) in history.columns
    ):
        units = history.units[day - 1, list(history.columns).index(column)]
        profit = (
            units * np.diff(universe.value[day - 1 : day + 1, column])[0] * universe.fx(history.currency)[day, column]
        )
        text += f", of which {doubt.instrument} gives {profit / history.level[day - 1]:+,.2%}"
    return f"{text}."


def _cures(index: str, day: Day, doubt: Doubt, home: Path) -> list[str]:
    def command(*words: object, reason: str) -> str:
        return f'`index-pipeline {shlex.join(map(str, words))} --reason "{reason}" --home {shlex.quote(str(home))}`'

    value = doubt.values[-1]
    if len({other.id for other in doubt.values}) > 1 or value.field == "level":
        confirm = command("confirm", day, index, reason="why")
        return [f"If it is right: {confirm}", "If it is wrong, correct the files and run again."]
    where = ("--contract", value.contract) if value.contract else ("--field", value.field)
    price = command("decide", "price", value.date, value.id, *where, "--value", "RIGHT_VALUE", reason="why")
    confirm = command("confirm", value.date, value.id, reason="why")
    if doubt.is_missing:
        return [f"Add the value and run again, or set one: {price}", f"To go on with the older one: {confirm}"]
    cures = [f"If it is right: {confirm}", f"If it is wrong, correct the file and run again, or set it: {price}"]
    if doubt.split:
        split = command(
            "decide", "split", doubt.values[0].date, value.id, "--value", f"{doubt.split:.10g}", reason="why"
        )
        cures.insert(0, f"If it is a split: {split}")
    return cures


def explained(candidate: Candidate, doubts: Sequence[Doubt], where: Whereabouts, through: Day | None) -> str:
    """`through` is the last day that the index does publish."""
    index, days = candidate.rulebook.id, candidate.aligned.universe.days
    rest = f"It is published through {through}." if through else "It publishes nothing: no market moves like this."
    lines = [f"{index} is held on {days[doubts[0].day]}. {rest}"]
    for doubt in doubts[:_MOST_SHOWN]:
        shown = () if doubt.is_missing else doubt.values[:3]
        places = "; ".join(dict.fromkeys(filter(None, map(where.place, shown))))
        lines.append(f"  {doubt.input} on {doubt.values[0].date}{f' ({places})' * bool(places)}: {doubt.reason}")
        lines += [
            f"    {line}" for line in (_effect(candidate, doubt), *_cures(index, days[doubt.day], doubt, where.home))
        ]
    if later := doubts[_MOST_SHOWN:]:
        lines.append(f"  Also doubted: {listed(f'{doubt.input} on {doubt.values[0].date}' for doubt in later)}.")
    return "\n".join(lines)


def as_holds(candidate: Candidate, doubts: Sequence[Doubt], folder: Path | None) -> tuple[HeldDay, ...]:
    days = candidate.aligned.universe.days
    return tuple(
        HeldDay(
            date=str(days[doubt.day]),
            index=candidate.rulebook.id,
            input=doubt.input,
            reason=doubt.reason,
            values=[value._asdict() | {"date": str(value.date)} for value in doubt.values],
            folder=str(folder or ""),
        )
        for doubt in doubts
    )
