"""The Python interface, which calculates indices in memory. It does not use Dagster or the store."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation import candidate as candidates
from index_pipeline.calculation.description import note_lines, sources_on
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import DataError, IndexPipelineError, MissingInputsError
from index_pipeline.common.models import DateOrder, DecimalMark
from index_pipeline.common.terminal import printable
from index_pipeline.ingest.reading.folder import read_folder
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.kinds.custom import CustomPortfolio
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.demo import demo_market
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.quality import blocking_findings
from index_pipeline.reports.explain import explain, last_rebalancing, parts
from index_pipeline.reports.holdings import Holdings
from index_pipeline.reports.in_memory import InMemoryRecords
from index_pipeline.reports.positions import positions
from index_pipeline.reports.records import statistics_of
from index_pipeline.review.decisions import faulty_decisions
from index_pipeline.review.doubts import doubts
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.rows import series_frame
from index_pipeline.series.tables import find_market, series_table

__all__ = ["CustomPortfolio", "MarketData", "Result", "calculate", "demo_market_data", "load_market_data"]

_FIRST_DEMO_END = date(1996, 1, 1)


def _date(value: str | date) -> date:
    try:
        day: date = pd.Timestamp(date.fromisoformat(value[:10]) if isinstance(value, str) else value).date()
    except (ValueError, TypeError):
        raise IndexPipelineError(f"{value!r} is not a date. Write it as 2023-08-30.") from None
    return day


def load_market_data(
    folder: str | PathLike[str], *, date_order: DateOrder | None = None, decimal: DecimalMark | None = None
) -> MarketData:
    """Read the market data in a folder, and warn of faults that would stop a run, such as wrong units.

    `date_order` ("dmy", "mdy" or "ymd") and `decimal` ("point" or "comma") apply only to columns whose own values leave
    the order or the mark ambiguous.
    """
    data = read_folder(Path(folder).expanduser(), ReadOptions(date_order, decimal))
    for finding in blocking_findings(data, builtin_markets()):
        warnings.warn(printable(finding.text), stacklevel=2)
    return data


def demo_market_data(end: str | date | None = None) -> MarketData:
    """Return the simulated demo market, from 1995 to `end` or else to yesterday.

    These are the data that `index-pipeline run` uses if it has none of yours. Results are labelled as simulated.
    """
    last = date.today() - timedelta(1) if end is None else _date(end)
    if not _FIRST_DEMO_END <= last <= date.today():
        raise IndexPipelineError(f"The demo market can end from {_FIRST_DEMO_END} to today, not on {last}.")
    return demo_market(as_day(last))


def _levels_of(calculated: Sequence[candidates.Candidate]) -> pd.DataFrame:
    """Return the levels of all nodes, on every day on which one of them has a level."""
    days = np.unique(np.concatenate([candidate.aligned.universe.days for candidate in calculated]))
    names = [name for candidate in calculated for name in candidate.levels]
    levels = np.full((len(names), len(days)), np.nan)
    rows = iter(levels)
    for candidate in calculated:
        at = np.searchsorted(days, candidate.aligned.universe.days)
        for level in candidate.levels.values():
            next(rows)[at] = level
    kept = ~np.isnan(levels).all(axis=0)
    index = pd.DatetimeIndex(days[kept].astype("datetime64[ns]"), name="date")
    return pd.DataFrame(levels[:, kept].T, index, names, copy=False)


class Result:
    """The indices that `calculate` has calculated: their levels, and the weights and positions behind them."""

    def __init__(self, records: InMemoryRecords, skipped: Mapping[str, str]) -> None:
        self._records = records
        self._skipped = dict(skipped)
        self._candidates = list(records.candidates.values())
        self._data = self._candidates[0].aligned.data
        self._levels = _levels_of(self._candidates)
        self._levels.attrs["simulated"] = self._data.simulated

    @property
    def levels(self) -> pd.DataFrame:
        """The unrounded levels, with a row for each date and a column for each node's id.

        A level is NaN before its index's first day and on its holidays.
        """
        return self._levels

    @cached_property
    def published(self) -> pd.DataFrame:
        """Published levels, one row for each index and day: date, index, level, status, source."""
        frames = []
        for description in self._records.descriptions:
            own = self._records.rows("node_days", description["id"], list(description["published"]))
            frames.append(own.assign(source=sources_on(description, own["date"])))
        rows = pd.concat(frames, ignore_index=True).astype({"index": "str", "status": "str"})
        rows = rows[rows["level"].notna() | (rows["status"] == "suspended")]
        return rows[["date", "index", "level", "status", "source"]].reset_index(drop=True)

    @cached_property
    def holds(self) -> pd.DataFrame:
        """The days that a daily run would have held, one row for each doubt: date, index, input, reason."""
        rows = [
            (candidate.aligned.universe.days[doubt.day], candidate.rulebook.id, doubt.input, doubt.reason)
            for candidate in self._candidates
            for doubt in doubts(candidate)
        ]
        types = {"date": "datetime64[ns]", "index": "str", "input": "str", "reason": "str"}
        return pd.DataFrame(rows, columns=list(types)).astype(types).sort_values(["date", "index"], ignore_index=True)

    @property
    def notes(self) -> list[str]:
        """Lines of text about the calculation: missing markets, stand-ins, warnings, and indices that lacked inputs."""
        own = [f"{c.rulebook.id}: {line}" for c in self._candidates for line in note_lines(c.description)]
        own += [f"{c.rulebook.id}: {c.waits_for}" for c in self._candidates if c.waits_for]
        return [*own, *self._skipped.values(), *self._data.remarks]

    def series(self, table: str, market: str | None = None) -> pd.DataFrame:
        """Return the roll indices, CMFIs or carry behind the levels, for all markets or for one `market`.

        `table` is `local_roll_indices`, `traded_roll_indices`, `cmfi` or `carry`.
        """
        spec = series_table(table)
        periods = (period for candidate in self._candidates for period in candidate.periods)
        found = [one for period in periods for one in period.aligned.series if one.table is spec]
        if market is not None:
            ticker = find_market(spec.name, market, {one.market.id for one in found})
            found = [one for one in found if one.market.id == ticker]
        cache = self._candidates[0].aligned.series_cache
        rows = series_frame(spec, ((one, cache.values(one)) for one in found), self._data)
        texts = dict.fromkeys(rows.select_dtypes("category"), "str")
        return rows.astype(texts).sort_values(["date", "series"], ignore_index=True)

    def explain(self, index: str, day: str | date) -> pd.DataFrame:
        """Break down an index's change on one day, with a row for each market, then interest, costs and fees.

        The column `amount` sums to the change. The frame's `attrs` hold the rest of what `index-pipeline explain
        --format json` gives.
        """
        return parts(explain(self._records, index, _date(day)))

    def weights(self, index: str, day: str | date) -> pd.DataFrame:
        """Signals, ranks, volatilities and weights of the latest rebalancing on or before a day."""
        return last_rebalancing(self._records, Holdings.around(self._records, index, _date(day)))

    def positions(self, index: str, day: str | date, *, notional: float | None = None) -> pd.DataFrame:
        """Return an index's look-through holdings at the end of a day, and that day's trades.

        With `notional`, the amount invested, they are also given as numbers of futures contracts.
        """
        return positions(self._records, index, _date(day), notional)

    def statistics(self) -> pd.DataFrame:
        """Annualised return and volatility, their ratio and the deepest drawdown, one row for each id."""
        figures: dict[str, dict[str, Any]] = {}
        for description in self._records.descriptions:
            for name in (name for name in description["nodes"] if name in self._levels):
                rows = self._records.rows("node_days", description["id"], [name])
                figures[name] = statistics_of(rows)._asdict() | {"source": description["source"]}
        return pd.DataFrame.from_dict(figures, orient="index").rename_axis("index")


def calculate(
    data: MarketData,
    index: str | None = None,
    *,
    end: str | date | None = None,
    rulebooks: str | PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Calculate the rulebook that contains `index` or, with no `index`, every rulebook whose inputs are in `data`.

    `end` defaults to the last day that the data support. `rulebooks` is a folder of your own TOML files, and
    `settings` changes settings of the chosen rulebook. Raises IndexPipelineError.
    """
    folder = None if rulebooks is None else Path(rulebooks).expanduser()
    if folder is not None and not folder.is_dir():
        raise IndexPipelineError(f"{folder} is not a folder. Give the folder that holds your rulebooks.")
    catalogue = load_catalogue(folder)
    if index is not None:
        rulebook = catalogue.holding(index)
        chosen = [catalogue.variant(rulebook.id, settings, "settings") if settings else rulebook]
    elif settings:
        raise IndexPipelineError("Settings belong to one rulebook. Give its index too, as the argument `index`.")
    else:
        for mistake in catalogue.broken.values():
            raise mistake
        chosen = list(catalogue.rulebooks.values())
    if problems := faulty_decisions(data, [*catalogue.rulebooks.values(), *chosen], catalogue.broken):
        raise DataError("\n".join(problems.values()))
    span = Span(None if end is None else as_day(_date(end)))
    series_cache = SeriesCache(data, span.horizon(data))
    calculated, skipped = [], {}
    for rulebook in chosen:
        try:
            calculated.append(candidates.calculate(rulebook, series_cache, span))
        except MissingInputsError as error:
            skipped[rulebook.id] = str(error)
    # These refer back to the cache. In that circle, a result's arrays would outlive it.
    series_cache.aligned_inputs.clear()
    if not calculated:
        raise MissingInputsError("\n".join(skipped.values()))
    return Result(InMemoryRecords(calculated), skipped)
