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
from index_pipeline.ledger.holds import HeldDay
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.evidence import histories
from index_pipeline.review.exhibits import Exhibit
from index_pipeline.rulebooks.needs import observed_ids

NOT_HELD = "no_day_held"
RECENT_DAYS = 30
_MOST_SHOWN = 5


class Whereabouts(NamedTuple):
    """The location of a run's inputs. `place` returns the file and line of a value."""

    home: Path
    # As the ledger's holds name it.
    folder: str
    place: Callable[[Value], str]


def _day_inputs_reached(candidate: Candidate) -> Day:
    """Return the day that half of the index's inputs have reached, or the index's last day if that is later.

    The median is taken so that one mistyped future date cannot make today look old.
    """
    data = candidate.aligned.data
    ids = observed_ids(candidate.rulebook)
    last_dates = [prices.days[-1] for name, prices in data.prices.items() if name in ids]
    last_dates += [
        series.dates[-1]
        for (name, field), series in data.observed.items()
        if name in ids and field in ("nav", "close") and len(series)
    ]
    median = sorted(last_dates)[(len(last_dates) - 1) // 2 :][:1]
    return as_day(max([*median, as_day(candidate.last_day)]))


def holding(
    candidate: Candidate, doubts: Sequence[Doubt], published_through: Day | None, earlier: Sequence[HeldDay] = ()
) -> list[Doubt]:
    """Return the doubts that hold back an unpublished day.

    An impossible value always does. Any other doubt does only if its day is recent and the index has been published
    before. `earlier` are its open holds in the ledger.
    """
    if published_through is None:
        return [doubt for doubt in doubts if doubt.is_impossible]
    days = candidate.aligned.universe.days
    recent_from = _day_inputs_reached(candidate) - RECENT_DAYS * ONE_DAY
    # A day that has been held still counts as recent, so that a hold does not lapse unanswered.
    recent_from = min([recent_from, *(as_day(hold["date"]) for hold in earlier)])
    return [
        d for d in doubts if days[d.day] > published_through and (d.is_impossible or days[d.last_day] >= recent_from)
    ]


def listing(candidate: Candidate, doubts: Sequence[Doubt]) -> str:
    """Return a remark that lists, newest first, the days whose doubts held nothing back."""
    days = dict.fromkeys(str(candidate.aligned.universe.days[doubt.day]) for doubt in reversed(doubts))
    count = "1 past day has a doubtful input" if len(days) == 1 else f"{len(days):,} past days have doubtful inputs"
    return (
        f"{candidate.rulebook.id}: {count}: {listed(days, 4)}. Past days are not held. "
        "`index-pipeline check-data` explains each doubt."
    )


def _effect(candidate: Candidate, doubt: Doubt) -> str:
    """Return a sentence on how the doubted value would move the index."""
    if doubt.is_from_the_past:
        return "It changes no earlier level, but the signals, volatilities and weights from this day may rest on it."
    candidate = candidate.period_on(doubt.day - 1)
    rulebook = candidate.rulebook
    universe = candidate.aligned.universe
    day = doubt.day
    if (history := candidate.histories.get(rulebook.id)) is None:
        return f"{rulebook.id}, or an index below it, would fall to zero or below."
    if day <= history.first:
        return f"It comes before the first level of {rulebook.id}, and enters its signals and volatilities."
    levels = published_levels(rulebook, rulebook.id, universe.days, history)
    decimals = rulebook.publication.decimals
    before, after = (levels if np.isfinite(levels[day - 1]) else history.level)[day - 1 : day + 1]
    move = history.level[day] / history.level[day - 1] - 1
    text = f"{rulebook.id} would go from {before:.{decimals}f} to {after:.{decimals}f} ({move:+,.2%})"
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
    """Return the ways to answer a doubt, one a line, with the commands to type."""

    def command(*words: object, reason: str) -> str:
        return f'`index-pipeline {shlex.join(map(str, words))} --reason "{reason}" --home {shlex.quote(str(home))}`'

    value = doubt.values[-1]
    if len({other.id for other in doubt.values}) > 1 or value.field == "level":
        confirm = command("confirm", day, index, reason="why")
        return [f"If it is right: {confirm}", "If it is wrong, correct the files and run again."]
    value_option = ("--contract", value.contract) if value.contract else ("--field", value.field)
    price = command("decide", "price", value.date, value.id, *value_option, "--value", "RIGHT_VALUE", reason="why")
    confirm = command("confirm", value.date, value.id, reason="why")
    if doubt.is_missing:
        return [f"Add the value and run again, or set one: {price}", f"To go on with the older value: {confirm}"]
    if doubt.cure:
        return [doubt.cure, f"To go on as it is: {confirm}"]
    cures = [f"If it is right: {confirm}"]
    if value.field != "split":
        cures.append(f"If it is wrong, correct the file and run again, or set it: {price}")
    if doubt.split:
        split = command(
            "decide", "split", doubt.values[0].date, value.id, "--value", f"{doubt.split:.10g}", reason="why"
        )
        cures.insert(0, f"If it is a split: {split}")
    return cures


def exhibits_of(candidate: Candidate, doubts: Sequence[Doubt], where: Whereabouts) -> list[Exhibit]:
    """Return what to show of the first few doubts: file and line, effect on the level, cures and a chart."""
    found = []
    for doubt in doubts[:_MOST_SHOWN]:
        shown = () if doubt.is_missing else doubt.values[:3]
        places = "; ".join(dict.fromkeys(filter(None, map(where.place, shown))))
        cures = _cures(candidate.rulebook.id, candidate.aligned.universe.days[doubt.day], doubt, where.home)
        lines = doubt.evidence or histories(candidate.aligned.data, doubt.values)
        subject = f"{doubt.input} on {doubt.values[0].date}"
        found.append(Exhibit(subject, lines, doubt.reason, places, _effect(candidate, doubt), cures))
    return found


def explained(candidate: Candidate, doubts: Sequence[Doubt], exhibits: Sequence[Exhibit], through: Day | None) -> str:
    """Return the message for a held index: each doubt with its file and line, its effect on the level, and its cures.

    `through` is the last day that the index does publish, or None if it publishes nothing.
    """
    published = f"It is published through {through}." if through else "It publishes nothing: no market moves like this."
    lines = [f"{candidate.rulebook.id} is held on {candidate.aligned.universe.days[doubts[0].day]}. {published}"]
    for exhibit in exhibits:
        location = f" ({exhibit.place})" if exhibit.place else ""
        lines.append(f"  {exhibit.subject}{location}: {exhibit.reason}")
        lines += [f"    {line}" for line in (exhibit.effect, *exhibit.cures)]
    if later := doubts[_MOST_SHOWN:]:
        lines.append(f"  Also doubted: {listed(f'{doubt.input} on {doubt.values[0].date}' for doubt in later)}.")
    return "\n".join(lines)


def as_holds(candidate: Candidate, doubts: Sequence[Doubt], folder: str = "") -> tuple[HeldDay, ...]:
    """Convert doubts to the holds that the ledger keeps. `folder` is where the data came from."""
    days = candidate.aligned.universe.days
    return tuple(
        HeldDay(
            date=str(days[doubt.day]),
            index=candidate.rulebook.id,
            input=doubt.input,
            reason=doubt.reason,
            values=[value._asdict() | {"date": str(value.date)} for value in doubt.values],
            folder=folder,
        )
        for doubt in doubts
    )
