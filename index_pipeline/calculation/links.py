"""Corrections that leave the published levels as they are.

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


def _scale(candidate: Candidate, link: Link, name: str) -> Scale:
    """That of the link's day, until the index reaches a later base date."""
    days, terms = candidate.aligned.universe.days, candidate.rulebook.publication
    first = scale_of(candidate.rulebook, name, days, candidate.histories[name]).first
    base = int(np.searchsorted(days, as_day(terms.base_date or NEVER)))
    if base < len(days) and days[base] > as_day(link["day"]):
        return Scale(first, base, terms.base_level / (candidate.levels[name][base] * link["factors"].get(name, 1.0)))
    scale = link["published"][name]
    return Scale(first, int(np.searchsorted(days, as_day(scale["anchor"]))), scale["factor"])


def _profits(candidate: Candidate, day: int) -> dict[str, dict[str, float]]:
    """By node and instrument. The records of the day before are the old ones, so these cannot be worked out later."""
    period = candidate.period_on(day - 1)
    universe, found = period.aligned.universe, {}
    for name, history in period.histories.items():
        change = (universe.value[day] - universe.value[day - 1]) * universe.fx(history.currency)[day]
        held = zip(history.columns, history.units[day - 1], strict=True)
        found[name] = {universe.instruments[column]: units * change[column] for column, units in held if units}
    return found


def _restarted(candidate: Candidate, day: int, profits: Mapping[str, Mapping[str, float]]) -> Candidate:
    """With records on `day` from which a reader can go on without those before it."""
    if candidate.earlier is not None and day < candidate.since:
        return replace(candidate, earlier=_restarted(candidate.earlier, day, profits))
    length, histories = len(candidate.aligned.universe.days), {}
    for name, history in candidate.histories.items():
        facts = {
            LINK_PROFIT + instrument: on_days(length, np.array([day]), np.array([profit]))
            for instrument, profit in profits.get(name, {}).items()
        }
        histories[name] = replace(with_weights_on(history, day), facts={**history.facts, **facts})
    return replace(candidate, histories=histories)


def linked(candidate: Candidate, links: Sequence[Link]) -> Candidate:
    if not links or not candidate.histories:
        return candidate
    link, days = links[-1], candidate.aligned.universe.days
    scales = {name: _scale(candidate, link, name) for name in link["published"] if name in candidate.histories}
    candidate = replace(candidate.scaled(link["factors"], scales), links=tuple(links))
    after = int(np.searchsorted(days, as_day(link["day"]), "right"))
    if not 0 < after < len(days):
        return candidate
    candidate = candidate.chained_from(after)
    return _restarted(candidate, after, _profits(candidate, after))
