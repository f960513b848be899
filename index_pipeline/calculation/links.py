"""Applying links: corrections that leave the published levels as they are.

Up to a link's day the ledger's rows stand. After it, each node is its recalculated history times a factor.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import Link
from index_pipeline.calculation.publication import scale_of
from index_pipeline.common.arrays import NEVER, as_day
from index_pipeline.engine.history import Scale
from index_pipeline.engine.scaling import with_weights_on


def _scale_after_link(candidate: Candidate, link: Link, name: str) -> Scale:
    """Return the scale on which an index is published after a link.

    The scale stays as it was published, unless the history has reached a base date that lies after the link.
    """
    days = candidate.aligned.universe.days
    terms = candidate.rulebook.publication
    first = scale_of(candidate.rulebook, name, days, candidate.histories[name]).first
    base = int(np.searchsorted(days, as_day(terms.base_date or NEVER)))
    if base < len(days) and days[base] > as_day(link["day"]):
        return Scale(first, base, terms.base_level / (candidate.levels[name][base] * link["factors"].get(name, 1.0)))
    scale = link["published"][name]
    return Scale(first, int(np.searchsorted(days, as_day(scale["anchor"]))), scale["factor"])


def _with_opening_weights(candidate: Candidate, day: int) -> Candidate:
    """Return the candidate with the weights in force on `day`, the first day after a link, recorded on that day.

    The rebalancing that set them lies before the link, where the ledger keeps the uncorrected rows.
    """
    if candidate.earlier is not None and day < candidate.since:
        return replace(candidate, earlier=_with_opening_weights(candidate.earlier, day))
    return replace(candidate, histories={name: with_weights_on(one, day) for name, one in candidate.histories.items()})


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
    return _with_opening_weights(candidate.chained_from(first_after_link), first_after_link)
