"""Corrections that leave the published levels as they are.

Up to a link's day the ledger's rows stand. After it, each node is its recalculated history times a factor.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from index_pipeline.arrays import as_day
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.tables import NODE_DAYS
from index_pipeline.description import LINK_PROFIT, IndexDescription, Link, source_periods
from index_pipeline.engine.history import Scale, on_days
from index_pipeline.engine.scaling import with_weights_on

CARRY_ON, CORRECT_FORWARD = "carry-on", "correct-forward"


def recalculated_digest(candidate: Candidate, day: date | str) -> str:
    """Of the levels and statuses that a candidate without links has up to a day. A further correction changes it."""
    rows = candidate.rows(NODE_DAYS, candidate.rulebook.published)
    rows = rows[rows["date"] <= pd.Timestamp(day)].astype({"index": "str"}).sort_values(["index", "date"])
    return hashlib.sha256(rows[["date", "level", "status"]].to_csv(index=False).encode()).hexdigest()[:16]


def new_link(
    candidate: Candidate, kind: str, reason: str, last: IndexDescription, run: int, published: pd.DataFrame
) -> Link:
    """`published` has each node's row of the last published day, and `last` is the description of run `run`."""
    day = published["date"].iloc[0].date()
    rows = candidate.rows(NODE_DAYS)
    recalculated = rows[rows["date"] == pd.Timestamp(day)].set_index("index")["unrounded"].to_dict()
    # An error before the base date moves the scale, and the published scale must stay.
    rescaled = {
        name: candidate.description["published"][name]["factor"] / scale["factor"]
        for name, scale in last["published"].items()
    }
    carried = dict(last["links"][-1]["carried"]) if last["links"] else {}
    for name, level in zip(published["index"], published["unrounded"], strict=True) if kind == CARRY_ON else ():
        if name in recalculated:
            carried[name] = level / recalculated[name] / rescaled.get(name, 1.0)
    return Link(
        day=str(day),
        kind=kind,
        reason=reason,
        run=run,
        digest=recalculated_digest(candidate, day),
        carried=carried,
        factors={name: carried.get(name, 1.0) * rescaled.get(name, 1.0) for name in carried | rescaled},
        published=last["published"],
        sources=source_periods(last),
    )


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
    scales = {
        name: Scale(0, int(np.searchsorted(days, as_day(scale["anchor"]))), scale["factor"])
        for name, scale in link["published"].items()
    }
    candidate = replace(candidate.scaled(link["factors"], scales), links=tuple(links))
    after = int(np.searchsorted(days, as_day(link["day"]), "right"))
    return _restarted(candidate, after, _profits(candidate, after)) if 0 < after < len(days) else candidate
