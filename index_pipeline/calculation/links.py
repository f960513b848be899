"""Corrections that leave the published levels as they are.

Up to a link's day the ledger's rows stand. After it, each node is its recalculated history times a factor.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from index_pipeline.arrays import NEVER, as_day
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.publication import scale_of
from index_pipeline.calculation.tables import NODE_DAYS
from index_pipeline.description import LINK_PROFIT, IndexDescription, Link, ScaleDescription, source_periods
from index_pipeline.engine.history import Scale, on_days
from index_pipeline.engine.scaling import with_weights_on
from index_pipeline.rounding import round_half_away


def on_scale(rows: pd.DataFrame, published: Mapping[str, ScaleDescription], decimals: int) -> pd.DataFrame:
    """Rows of node_days, with the levels of the published indices worked out again from the unrounded ones."""
    factor = rows["index"].astype("str").map({name: scale["factor"] for name, scale in published.items()})
    levels = round_half_away((rows["unrounded"] * factor).to_numpy(float), decimals)
    return rows.assign(level=rows["level"].mask(rows["level"].notna() & factor.notna(), levels))


def recalculated_digest(candidate: Candidate, day: date | str, published: Mapping[str, ScaleDescription]) -> str:
    """Of the levels and statuses that a candidate without links has up to a day. A further correction changes it.

    They are put on a given scale, because reaching the base date is no correction.
    """
    terms, rows = candidate.rulebook.publication, candidate.rows(NODE_DAYS, candidate.rulebook.published)
    rows = rows[rows["date"] <= pd.Timestamp(day)].astype({"index": "str"}).sort_values(["index", "date"])
    text = on_scale(rows, published, terms.decimals)[["date", "level", "status"]].to_csv(index=False)
    return hashlib.sha256(f"{terms.base_date} {terms.base_level} {text}".encode()).hexdigest()[:16]


def _corrected_forward(new: IndexDescription, last: IndexDescription, day: str) -> dict[str, float]:
    """The earlier factors. An error before the base date also moves the scale, and the published scale must stay."""
    link = last["links"][-1] if last["links"] else None
    factors = dict(link["factors"]) if link else {}
    for name, scale in last["published"].items():
        if (now := new["published"][name])["anchor"] <= day:
            # The scale that the last run would have had without its links.
            is_kept = link is not None and scale["anchor"] <= link["day"]
            before = link["own_scales"][name] if link and is_kept else scale["factor"] * factors.get(name, 1.0)
            factors[name] = factors.get(name, 1.0) * now["factor"] / before
    return factors


def new_link(
    candidate: Candidate, kind: str, reason: str, last: IndexDescription, run: int, published: pd.DataFrame
) -> Link:
    """`published` has each node's row of the last published day, and `last` is the description of run `run`."""
    day = published["date"].iloc[0].date()
    if kind == "carry-on":
        row, recalculated = int(np.searchsorted(candidate.aligned.universe.days, as_day(day))), candidate.levels
        levels = zip(published["index"], published["unrounded"], strict=True)
        ratios = {name: level / recalculated[name][row] for name, level in levels if name in recalculated}
        factors = {name: float(ratio) for name, ratio in ratios.items() if np.isfinite(ratio)}
    else:
        factors = _corrected_forward(candidate.description, last, str(day))
    return Link(
        day=str(day),
        kind=kind,
        reason=reason,
        run=run,
        digest=recalculated_digest(candidate, day, last["published"]),
        factors=factors,
        published=last["published"],
        own_scales={name: scale["factor"] for name, scale in candidate.description["published"].items()},
        sources=source_periods(last),
    )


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
