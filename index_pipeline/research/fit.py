"""Ranking the readings of a handbook by how well they reproduce published levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.files import write_text
from index_pipeline.common.models import percent_to_fraction
from index_pipeline.research.variants import Changes, Measured
from index_pipeline.rulebooks.rulebook import Rulebook

_MARK = "# Written by `index-pipeline fit`, which may write it again."
# Twice the log of the likelihood ratio at which two variants count as told apart: about two standard errors.
_TOLD_APART = 4.0


def _same(one: Any, other: Any) -> bool:
    return bool(percent_to_fraction(one) == percent_to_fraction(other))


def candidates(rulebook: Rulebook, given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """Return the values to try for each reading: its present value, then the rulebook's other candidates.

    Values `given` with --set replace that list.
    """
    settings, axes = rulebook.settings.model_dump(), {}
    for name, reading in rulebook.readings.items():
        if reading.candidates:
            axes[name] = [settings[name], *(value for value in reading.candidates if not _same(value, settings[name]))]
    if not axes and not given:
        raise IndexPipelineError(
            f"{rulebook.id} has no reading that changes its returns. Name values to try with --set."
        )
    return axes | dict(given)


@dataclass(frozen=True)
class Fit:
    # The best first.
    ranking: list[tuple[Changes, dict[str, Any]]]
    # Whether the best reproduces every level within its rounding.
    exact: bool
    # For each reading, the values that the levels cannot tell from the best one, that one included.
    plausible: dict[str, list[Any]]
    changed: Changes


def _departures(rulebook: Rulebook, changes: Changes) -> Changes:
    return {name: value for name, value in changes.items() if not _same(value, getattr(rulebook.settings, name))}


def badness(rulebook: Rulebook, changes: Changes, measured: Measured) -> tuple[float, ...]:
    """Return a sort key that puts first the variant that best fits the published levels.

    Variants are ranked by tracking error. Those that match within rounding come first, and among them the fewest
    changed settings win, because their tracking error is only noise. A variant that failed comes last.
    """
    if measured.error:
        return (math.inf,)
    count, inexact = len(_departures(rulebook, changes)), measured.figures["largest_gap"] > 0
    return inexact, 0 if inexact else count, measured.figures["tracking_error"], count


def rank(rulebook: Rulebook, variants: Sequence[Changes], measured: Sequence[Measured]) -> Fit:
    tried = sorted(zip(variants, measured, strict=True), key=lambda entry: badness(rulebook, *entry))
    ranking = [(changes, result.figures) for changes, result in tried if not result.error]
    if not ranking:
        raise IndexPipelineError(f"No variant could be compared. The first failed with: {measured[0].error}")
    best, figures = ranking[0]
    exact = figures["largest_gap"] == 0

    def as_good(other: dict[str, Any]) -> bool:
        if exact:
            return bool(other["largest_gap"] == 0)
        return bool(2 * figures["days"] * math.log(other["tracking_error"] / figures["tracking_error"]) < _TOLD_APART)

    rivals = [changes for changes, other in ranking if as_good(other)]
    plausible = {name: list({repr(changes[name]): changes[name] for changes in rivals}.values()) for name in best}
    return Fit(ranking, exact, plausible, _departures(rulebook, best))


def require_replaceable(path: Path) -> None:
    if path.exists() and not path.read_bytes().startswith(_MARK.encode()):
        raise IndexPipelineError(f"{path} exists, and was not written by fit. Give another --output.")


def write_rulebook(path: Path, rulebook: Rulebook, fit: Fit, source: str) -> None:
    error = fit.ranking[0][1]["tracking_error"]
    document = {
        "id": f"{rulebook.id}_FIT",
        "extends": rulebook.id,
        "name": f"{rulebook.name or rulebook.id}, with fitted readings",
        "description": f"The readings that best fit what was published ({source}); tracking error {error:.4%} a year.",
        "settings": fit.changed,
    }
    write_text(path, f"{_MARK}\n{tomli_w.dumps(document)}")
