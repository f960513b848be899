"""Doubts about advised weights that are unlike all earlier ones, as those of a half-written file are."""

from collections.abc import Iterator

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import Floats
from index_pipeline.engine.requirements import AdvisedWeights
from index_pipeline.marketdata.tables import GROSS_WEIGHT, MAX_WEIGHT, WEIGHT_OF
from index_pipeline.review.doubt import Doubt, Value

# A total may lie outside the range of the earlier ones by this share of that range, and by one point in any case.
_BEYOND_THE_RANGE, _LEAST_MARGIN = 0.25, 0.01
# A weight may be this many times as large as the largest before it.
_LARGER = 2.0
_CURE = "If they are wrong or some are missing, correct the file and run again."


def _why_odd(figures: Floats, peak_member: str, peak: float) -> str:
    """Say how the last date's advised weights differ from all earlier ones, or return "" if they are ordinary.

    `peak` is the largest of these weights, and `peak_member` gets it. `figures` has a column for each date so far: the
    sum of its weights, the sum of their sizes, and the largest size.
    """
    sums, gross, peaks = figures
    for what, totals in (("They", sums), ("Their sizes", gross)):
        low, high = totals[:-1].min(), totals[:-1].max()
        margin = max(_LEAST_MARGIN, _BEYOND_THE_RANGE * (high - low)) + 1e-9
        if not low - margin <= totals[-1] <= high + margin:
            earlier = f"{low:.1%}" if f"{low:.1%}" == f"{high:.1%}" else f"between {low:.1%} and {high:.1%}"
            return f"{what} sum to {totals[-1]:.1%}, and all earlier ones to {earlier}."
    if abs(peak) > _LARGER * (largest := peaks[:-1].max()):
        return f"{peak_member} gets {peak:.1%}, and no earlier weight was over {largest:.1%}."
    return ""


def odd_advice(aligned: AlignedInputs) -> Iterator[Doubt]:
    days = aligned.universe.days
    for need in aligned.rulebook.required(AdvisedWeights):
        advice = aligned.data.advice[need.index]
        weights = advice.of(advice.members)
        sizes = np.abs(weights)
        figures = np.array([weights.sum(axis=1), sizes.sum(axis=1), sizes.max(axis=1)])
        for row, dated in enumerate(advice.dates[advice.dates <= days[-1]]):
            gross, column = float(sizes[row].sum()), sizes[row].argmax()
            is_impossible = gross > MAX_WEIGHT
            reason = _why_odd(figures[:, : row + 1], advice.members[column], weights[row, column]) if row else ""
            if is_impossible:
                reason = f"Their sizes sum to {gross:,.0%}. They may be percentages without their sign."
            if reason:
                each = zip(advice.members, weights[row].tolist(), strict=True)
                values = [Value(need.index, "", GROSS_WEIGHT, dated, gross)]
                values += [Value(need.index, "", WEIGHT_OF + name.lower(), dated, own) for name, own in each if own]
                day = int(np.searchsorted(days, dated))
                yield Doubt(day, f"{need.index} weights", reason, tuple(values), is_impossible, cure=_CURE)
