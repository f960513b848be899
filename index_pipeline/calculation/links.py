"""Applying links: corrections that leave the published levels as they are.

Up to a link's day the ledger's rows stand. After it, each node is its recalculated history times a factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import LINK_PROFIT, Link
from index_pipeline.calculation.publication import scale_of
from index_pipeline.common.arrays import NEVER, as_day
from index_pipeline.engine.history import Scale, on_days
from index_pipeline.engine.scaling import with_weights_on


def _scale_after_link(candidate: Candidate, link: Link, name: str) -> Scale:
    """Return a published index's scale after a link. It stays as published, until a later base date is reached."""
    days = candidate.aligned.universe.days
    terms = candidate.rulebook.publication
    first = scale_of(candidate.rulebook, name, days, candidate.histories[name]).first
    base = int(np.searchsorted(days, as_day(terms.base_date or NEVER)))
    if base < len(days) and days[base] > as_day(link["day"]):
        return Scale(first, base, terms.base_level / (candidate.levels[name][base] * link["factors"].get(name, 1.0)))
    scale = link["published"][name]
    return Scale(first, int(np.searchsorted(days, as_day(scale["anchor"]))), scale["factor"])


def _profits(candidate: Candidate, day: int) -> dict[str, dict[str, float]]:
    """Return the profit of `day`, by node and instrument.

    It cannot be worked out from the records later, because those of the day before are the uncorrected ones.
    """
    period = candidate.period_on(day - 1)
    universe = period.aligned.universe
    profits = {}
    for name, history in period.histories.items():
        change = (universe.value[day] - universe.value[day - 1]) * universe.fx(history.currency)[day]
        held = zip(history.columns, history.units[day - 1], strict=True)
        profits[name] = {universe.instruments[column]: units * change[column] for column, units in held if units}
    return profits


def _with_opening_records(candidate: Candidate, day: int, profits: Mapping[str, Mapping[str, float]]) -> Candidate:
    """Record the weights in force and the profits on `day`, so that a reader needs no records from before it."""
    if candidate.earlier is not None and day < candidate.since:
        return replace(candidate, earlier=_with_opening_records(candidate.earlier, day, profits))
    length = len(candidate.aligned.universe.days)
    histories = {}
    for name, history in candidate.histories.items():
        facts = {
            LINK_PROFIT + instrument: on_days(length, np.array([day]), np.array([profit]))
            for instrument, profit in profits.get(name, {}).items()
        }
        histories[name] = replace(with_weights_on(history, day), facts={**history.facts, **facts})
    return replace(candidate, histories=histories)


def linked(candidate: Candidate, links: Sequence[Link]) -> Candidate:
    """Return the candidate as it continues after its last link, with each node multiplied by the link's factor."""
    if not links or not candidate.histories:
        return candidate
    link = links[-1]
    days = candidate.aligned.universe.days
    scales = {
        name: _scale_after_link(candidate, link, name) for name in link["published"] if name in candidate.histories
    }
    candidate = replace(candidate.scaled(link["factors"], scales), links=tuple(links))
    first_after_link = int(np.searchsorted(days, as_day(link["day"]), "right"))
    if not 0 < first_after_link < len(days):
        return candidate
    candidate = candidate.chained_from(first_after_link)
    return _with_opening_records(candidate, first_after_link, _profits(candidate, first_after_link))
