"""Making the link for a correction that leaves the published levels as they are."""

import hashlib
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import IndexDescription, Link, ScaleDescription, source_periods
from index_pipeline.common.arrays import as_day
from index_pipeline.records.rows import rows_of
from index_pipeline.records.scales import on_scale
from index_pipeline.records.tables import NODE_DAYS


def recalculated_digest(candidate: Candidate, day: date | str, published: Mapping[str, ScaleDescription]) -> str:
    """Return a hash of the levels and statuses that a candidate without links has up to `day`.

    A further correction changes the hash. Reaching the base date is no correction and must not change it, so the levels
    are first put on the `published` scales.
    """
    terms = candidate.rulebook.publication
    rows = rows_of(candidate, NODE_DAYS, candidate.rulebook.published)
    rows = rows[rows["date"] <= pd.Timestamp(day)].astype({"index": "str"}).sort_values(["index", "date"])
    text = on_scale(rows, published, terms.decimals)[["date", "level", "status"]].to_csv(index=False)
    return hashlib.sha256(f"{terms.base_date} {terms.base_level} {text}".encode()).hexdigest()[:16]


def _correct_forward_factors(new: IndexDescription, last: IndexDescription, day: str) -> dict[str, float]:
    """Return the factors for --correct-forward: those of the last link, adjusted for any change of scale.

    An error before the base date also moves the recalculated scale, but the published scale must stay.
    """
    link = last["links"][-1] if last["links"] else None
    factors = dict(link["factors"]) if link else {}
    for name, scale in last["published"].items():
        if (new_scale := new["published"][name])["anchor"] <= day:
            # Find the scale factor that the last run would have had without its links.
            link_kept_scale = link is not None and scale["anchor"] <= link["day"]
            unlinked_factor = (
                link["own_scales"][name] if link and link_kept_scale else scale["factor"] * factors.get(name, 1.0)
            )
            factors[name] = factors.get(name, 1.0) * new_scale["factor"] / unlinked_factor
    return factors


def new_link(
    candidate: Candidate, kind: str, reason: str, last: IndexDescription, run: int, published: pd.DataFrame
) -> Link:
    """Return the link that keeps the published levels and continues from them.

    `kind` is "carry-on" or "correct-forward". `published` has each node's row of the last published day, and `last` is
    the description that run `run` stored.
    """
    day = published["date"].iloc[0].date()
    if kind == "carry-on":
        row = int(np.searchsorted(candidate.aligned.universe.days, as_day(day)))
        recalculated = candidate.levels
        levels = zip(published["index"], published["unrounded"], strict=True)
        ratios = {name: level / recalculated[name][row] for name, level in levels if name in recalculated}
        factors = {name: float(ratio) for name, ratio in ratios.items() if np.isfinite(ratio)}
    else:
        factors = _correct_forward_factors(candidate.description, last, str(day))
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
        decimals=last["decimals"],
    )
