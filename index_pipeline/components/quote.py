"""One instrument's value on an index's days, with the inputs behind it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints
from index_pipeline.futures.roll import RollIndex
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.feeds import Feed
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.series import EMPTY, Series


class Futures(NamedTuple):
    """The roll index behind a quote, and its row on each day."""

    market: Market
    roll: RollIndex
    rows: Ints
    same_day: bool
    is_local: bool = False
    rule: RollRule | None = None


class FundHistory(NamedTuple):
    """A fund's NAVs, total return and dividends, on the fund's own dates.

    The review judges these together, and not the bare NAVs.
    """

    navs: Series
    # The adjusted NAV (ADJ): splits are undone, and net dividends reinvested.
    total_return: Series
    # The dividends that are reinvested, gross, in the units of the NAV of their day.
    dividends: Series
    # The index that should move in step with it, and its closes with splits undone.
    proxy: str = ""
    proxy_closes: Series = EMPTY


@dataclass(frozen=True, eq=False)
class Quote:
    """One instrument's value and trading cost on each of an index's days, with the inputs behind them."""

    value: Floats
    cost_rate: Floats
    # The price as its source gives it, and its date.
    price: Floats
    price_date: Days
    feeds: dict[str, Feed] = field(default_factory=dict)
    futures: Futures | None = None
    fund: FundHistory | None = None
    # For funds: the level before any hedge.
    unhedged: Floats | None = None
    # A text that names what stands in for missing data, or "" if nothing does.
    stand_in: str = ""
    # What replaces a fund that has no NAV yet, and the days after the fund's inception on which it does so.
    proxy: str = ""
    proxy_days: Bools | None = None

    @classmethod
    def of(cls, value: Floats, cost: float, **feeds: Feed) -> "Quote":
        """Return a quote with a constant trading cost. Its prices and their dates come from the feed named `price`."""
        price = feeds["price"]
        return cls(value, np.full(len(value), cost), price.value, price.dated, feeds)
