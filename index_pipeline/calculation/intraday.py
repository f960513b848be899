"""Intraday levels of an index of funds, from intraday quotes and the units held at the last close."""

from collections.abc import Mapping

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import ONE_DAY, Day, Floats, as_days
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.engine import etf
from index_pipeline.engine.history import History
from index_pipeline.engine.requirements import CashRate
from index_pipeline.marketdata.fx import pip
from index_pipeline.rulebooks.rulebook import Rulebook

# For an id and field, the latest quote at each moment of one day; NaN until the first.
Quotes = Mapping[tuple[str, str], Floats]


def require_funds(rulebook: Rulebook, index: str) -> None:
    """Raise an error unless the intraday formula covers the rulebook.

    It covers an index of funds in one currency, on same-day values, with no daily conversion, interest or fee.
    """
    only_funds = not rulebook.futures and all(
        rulebook.components[name].has_intraday_formula for name in rulebook.instruments
    )
    one_currency = len({rulebook.currency_of(name) for name in (*rulebook.instruments, *rulebook.nodes)}) == 1
    converted = only_funds and any(map(rulebook.is_converted, rulebook.instruments))
    accrues = rulebook.required(CashRate) or any(node.accrues for node in rulebook.nodes.values())
    if not only_funds or converted or not one_currency or accrues or rulebook.observations != "same_day":
        raise IndexPipelineError(f"{index} has no intraday formula. Only an index of funds, such as CBKIMVOE, has one.")


class IntradayDay:
    """Calculates an index's levels at each of one day's `moments`. `aligned` must end on the close before `day`."""

    def __init__(self, aligned: AlignedInputs, day: Day, quotes: Quotes, moments: int) -> None:
        self._aligned = aligned
        self.day = day
        self._quotes = quotes
        self.last = len(aligned.universe.days) - 1
        self.years = float((day - aligned.universe.days[-1]) / ONE_DAY) / 365
        self.data = aligned.data
        self.sampler = aligned.sampler
        self._all_nan = np.full(moments, np.nan)
        # For each input that was needed, the moments at which it had not been quoted yet.
        self.unquoted: dict[str, np.ndarray] = {}
        # Each id and field that was looked up in the quotes.
        self.used: set[tuple[str, str]] = set()

    def level(self, history: History) -> Floats:
        """Return a node's unrounded level at each moment: its last close, plus the profit on the units held since."""
        level = np.full(len(self._all_nan), history.level[self.last])
        for column, units in zip(history.columns, history.units[self.last], strict=True):
            if units:
                name = self._aligned.universe.instruments[column]
                level += units * (self._component(name) - self._aligned.universe.value[self.last, column])
        return level

    def quoted(self, name: str, *fields: str) -> Floats:
        """Return the quote at each moment from the first of `fields` that has one, or NaN if none has."""
        quoted = self._all_nan
        for field in fields:
            self.used.add((name, field))
            quoted = np.where(np.isnan(quoted), self._quotes.get((name, field), self._all_nan), quoted)
        return quoted

    def quoted_or_last(self, label: str, quoted: Floats, last: Floats | float) -> Floats:
        """Fill the moments without a quote with `last`, and record them in `unquoted` under `label`."""
        self.unquoted[label] = np.isnan(quoted)
        return np.where(np.isnan(quoted), last, quoted)

    def _component(self, name: str) -> Floats:
        """Return a fund's value at each moment, including its currency hedge if it has one."""
        spec = self._aligned.rulebook.components[name]
        quote = self._aligned.quotes[name]
        last = self.last
        assert quote.unhedged is not None
        unhedged: Floats = quote.unhedged[last] * spec.intraday_growth(name, quote, self)
        if "spot" not in quote.feeds:
            return unhedged
        base = self._aligned.rulebook.currency
        days = self._aligned.universe.days
        spots, forwards = quote.feeds["spot"].value, quote.feeds["forward_1m"].value
        pair, inverse = base + spec.currency, spec.currency + base
        spot = self.quoted_or_last(
            pair, np.fmax(self.quoted(pair, "spot", ""), 1 / self.quoted(inverse, "spot", "")), spots[last]
        )
        outright = np.fmax(self.quoted(pair, "forward_1m"), 1 / self.quoted(inverse, "forward_1m"))
        outright = np.where(np.isnan(outright), spot + self.quoted(pair, "points_1m") * pip(pair), outright)
        forward = self.quoted_or_last(f"{pair} forward_1m", outright, forwards[last] * spot / spots[last])
        month_ends = self._aligned.data.calendars.joint(self._aligned.rulebook.all_business_calendars).month_ends
        first = int(np.isfinite(quote.value).argmax())
        # r is the last month-end, on which the hedge was reset.
        r, before_r = (rows[-1] for rows in etf.hedge_anchors(np.append(np.isin(days, month_ends), False), first))
        month_left = np.maximum(etf.share_of_month_left(days[[r]], as_days([self.day]), month_ends), 0.0)
        hedge = etf.hedge_return(spots[[before_r]], forwards[[r]], spot, forward, month_left)
        level: Floats = quote.value[r] * unhedged / quote.unhedged[r] * spots[r] / spot + quote.value[before_r] * hedge
        return level
