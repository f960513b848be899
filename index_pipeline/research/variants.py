"""Calculating many variants of one rulebook, reusing every stage that a setting does not touch."""

import itertools
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import calculate
from index_pipeline.calculation.publication import scale_of
from index_pipeline.common.arrays import Day
from index_pipeline.common.errors import DataError, IndexPipelineError, suggest
from index_pipeline.common.rounding import largest_rounding
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Returns, Series
from index_pipeline.reports.comparison import Comparison, PeriodComparison
from index_pipeline.reports.statistics import statistics
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook, RulebookSettings
from index_pipeline.series.cache import SeriesCache

Changes = dict[str, Any]

MAX_VARIANTS = 20_000


class Measured(NamedTuple):
    figures: dict[str, Any]
    error: str = ""


def parse_axes(options: Sequence[str]) -> dict[str, list[Any]]:
    """Parse --set options such as 'target=4%,5%' into the values to try for each setting.

    Each value is read as TOML, or else as text.
    """
    axes: dict[str, list[Any]] = {}
    for option in options:
        name, _, values = (part.strip() for part in option.partition("="))
        texts = [text.strip() for text in values.split(",")]
        if not name or not all(texts) or name in axes:
            raise IndexPipelineError(f"--set {option} is unclear. Give each setting once, as in --set target=4%,5%.")
        axes[name] = [_value(text) for text in dict.fromkeys(texts)]
    return axes


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text.lower() if text.lower() in ('true', 'false') else text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def combinations_of(rulebook: Rulebook, axes: Mapping[str, Sequence[Any]]) -> int:
    known = rulebook.settings.model_dump()
    for name in axes:
        if name not in known:
            raise IndexPipelineError(
                f"{rulebook.id} has no setting {name}.{suggest(name, known)} It has {', '.join(known)}."
            )
    return math.prod(len(values) for values in axes.values())


def grid(rulebook: Rulebook, axes: Mapping[str, Sequence[Any]]) -> list[Changes]:
    if (size := combinations_of(rulebook, axes)) > MAX_VARIANTS:
        raise IndexPipelineError(f"That makes {size:,} variants, and the limit is {MAX_VARIANTS:,}. Give fewer values.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def depth_of(rulebook: Rulebook, setting: str) -> int:
    """Return the height in the tree of the lowest node that uses a setting, or -1 if it acts on the whole rulebook.

    The lower the height, the more must be calculated again when the setting changes.
    """
    if setting in RulebookSettings.model_fields or any(
        setting in rulebook.uses.get(name, ()) for name in ("", *rulebook.components)
    ):
        return -1
    heights = (height for name, height in rulebook.heights.items() if setting in rulebook.uses.get(name, ()))
    return min(heights, default=len(rulebook.nodes))


@dataclass(frozen=True)
class Study:
    """The data and the rulebook that a worker needs to calculate variants of an index.

    If `official` is given, each variant is compared with those published levels or returns.
    """

    data: MarketData
    catalogue: Catalogue
    rulebook: str
    index: str
    end: Day | None = None
    official: Series | Returns | None = None


class Evaluator:
    def __init__(self, study: Study) -> None:
        self._study, self._span = study, Span(study.end)
        self._series_cache = SeriesCache(study.data, self._span.horizon(study.data))

    def levels(self, changes: Changes) -> tuple[Series, float]:
        """Return a variant's unrounded levels on its published days, and the factor that rebases them."""
        index = self._study.index
        rulebook = self._study.catalogue.variant(self._study.rulebook, changes)
        candidate = calculate(rulebook, self._series_cache, self._span)
        days, history = candidate.aligned.universe.days, candidate.histories.get(index)
        scale = None if history is None else scale_of(rulebook, index, days, history)
        if history is None or scale is None or scale.first >= len(days):
            raise DataError(
                f"{index} does not start: it needs a longer history, or has been removed. "
                "Give earlier data, or other settings."
            )
        return Series(days[scale.first :], history.level[scale.first :]), scale.factor

    def measure(self, changes: Changes) -> Measured:
        try:
            levels, factor = self.levels(changes)
            if (official := self._study.official) is not None:
                # A factsheet's returns are made from rounded levels.
                decimals = self._study.catalogue.rulebooks[self._study.rulebook].publication.decimals
                rounding = largest_rounding(decimals) / factor
                found = (
                    PeriodComparison.of(levels, official, rounding)
                    if isinstance(official, Returns)
                    else Comparison.of(levels, official)
                )
                figures = {"tracking_error": found.tracking_error, "largest_gap": found.largest_gap}
                return Measured(figures | {"days": len(found.days)})
        except IndexPipelineError as error:
            return Measured({}, str(error))
        ends = {
            "first": levels.dates[0].item(),
            "last": levels.dates[-1].item(),
            "level": float(levels.values[-1] * factor),
        }
        return Measured(ends | statistics(levels.dates, levels.values)._asdict())
