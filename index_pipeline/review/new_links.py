"""Making the link for a correction that leaves the published levels as they are."""

import hashlib
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import IndexDescription, Link, ScaleDescription, source_periods
from index_pipeline.common.arrays import as_day
from index_pipeline.records.rows import on_scale, rows_of
from index_pipeline.records.tables import NODE_DAYS


def recalculated_digest(candidate: Candidate, day: date | str, published: Mapping[str, ScaleDescription]) -> str:
    """Of the levels and statuses that a candidate without links has up to a day. A further correction changes it.

    They are put on a given scale, because reaching the base date is no correction.
    """
    terms, rows = candidate.rulebook.publication, rows_of(candidate, NODE_DAYS, candidate.rulebook.published)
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
