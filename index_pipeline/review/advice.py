"""Doubts about advised weights that are unlike all earlier ones, as those of a half-written file are."""

from collections.abc import Iterator

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import Floats
from index_pipeline.engine.requirements import AdvisedWeights
from index_pipeline.marketdata.advice import Advice
from index_pipeline.marketdata.tables import GROSS_WEIGHT, MAX_WEIGHT, WEIGHT_OF
from index_pipeline.review.doubt import Doubt, Value

# A total may lie outside the range of the earlier ones by this share of that range, and by one point in any case.
_BEYOND_THE_RANGE, _LEAST_MARGIN = 0.25, 0.01
# A weight may be this many times as large as the largest before it.
_LARGER = 2.0
_CURE = "If they are wrong or some are missing, correct the file and run again."


def _why_odd(advice: Advice, weights: Floats, row: int) -> str:
    """Return what is odd about one date's weights beside the earlier ones, or nothing."""
    for what, totals in (("They", weights.sum(axis=1)), ("Their sizes", np.abs(weights).sum(axis=1))):
        low, high = totals[:row].min(), totals[:row].max()
        margin = max(_LEAST_MARGIN, _BEYOND_THE_RANGE * (high - low)) + 1e-9
        if not low - margin <= totals[row] <= high + margin:
            earlier = f"{low:.1%}" if f"{low:.1%}" == f"{high:.1%}" else f"between {low:.1%} and {high:.1%}"
            return f"{what} sum to {totals[row]:.1%}, and all earlier ones to {earlier}."
    largest, column = np.abs(weights[:row]).max(), np.abs(weights[row]).argmax()
    if abs(weights[row, column]) > _LARGER * largest:
        return (
            f"{advice.members[column]} gets {weights[row, column]:.1%}, and no earlier weight was over {largest:.1%}."
        )
    return ""


def odd_advice(aligned: AlignedInputs) -> Iterator[Doubt]:
    days = aligned.universe.days
    for need in aligned.rulebook.required(AdvisedWeights):
        advice = aligned.data.advice[need.index]
        weights = advice.of(advice.members)
        for row, dated in enumerate(advice.dates[advice.dates <= days[-1]]):
            gross = float(np.abs(weights[row]).sum())
            is_impossible = gross > MAX_WEIGHT
            reason = _why_odd(advice, weights[: row + 1], row) if row else ""
            if is_impossible:
                reason = f"Their sizes sum to {gross:,.0%}. They may be percentages without their sign."
            if reason:
                each = zip(advice.members, weights[row].tolist(), strict=True)
                values = [Value(need.index, "", GROSS_WEIGHT, dated, gross)]
                values += [Value(need.index, "", WEIGHT_OF + name.lower(), dated, own) for name, own in each if own]
                day = int(np.searchsorted(days, dated))
                yield Doubt(day, f"{need.index} weights", reason, tuple(values), is_impossible, cure=_CURE)
