"""The Pandera schemas that check the rows of roll indices, CMFIs and carry against their inputs."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipeline.common.arrays import LONG_AGO, Bools, Days, Floats, add_months, as_days, latest, take
from index_pipeline.futures.cmfi import FAR_MONTHS, NEAR_MONTHS
from index_pipeline.futures.curve import FuturesCurve
from index_pipeline.kinds.base import TOLERANCE
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.schemas import has_every_day, row_check, schema
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.tables import Table
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.definitions import SeriesDefinition
from index_pipeline.series.tables import CARRY, CMFI
from index_pipeline.signals.carry import bond_carry, carry_series

Definitions = dict[str, SeriesDefinition]


def series_schema(table: Table, series: Iterable[SeriesDefinition], above: SeriesCache) -> pa.DataFrameSchema:
    """Return the Pandera schema that checks these series' rows in a table. Each series must be in date order."""
    definitions = {definition.name: definition for definition in series}
    checks_of = {CMFI.name: _cmfi_checks, CARRY.name: _carry_checks}.get(table.name, _roll_checks)
    return schema(table, checks_of(definitions, above))


def _by_series(
    rows: pd.DataFrame, definitions: Definitions, passes: Callable[[SeriesDefinition, pd.DataFrame], Bools]
) -> Bools:
    """Apply a check to the rows of each series in turn. Rows of an unknown series fail."""
    passed = np.zeros(len(rows), dtype=bool)
    for name, at in rows.groupby("series").indices.items():
        if name in definitions:
            passed[at] = passes(definitions[str(name)], rows.take(np.asarray(at)))
    return passed


def _roll_checks(definitions: Definitions, above: SeriesCache) -> list[pa.Check]:
    # After a replacement, a series has the days and the prices of two markets.
    trading_days = {name: above.curve(one.market).days for name, one in definitions.items() if not one.successors}

    def follows_its_contract(rows: pd.DataFrame) -> pd.Series:
        before = rows.groupby("series")[["level", "price"]].shift()
        gap = (rows["level"] / before["level"] - rows["exit_price"] / before["price"]).abs()
        return gap.isna() | (gap <= TOLERANCE) | ~rows["series"].isin(trading_days)

    return [
        row_check("the level follows the held contract", follows_its_contract),
        row_check(
            "no missing trading day", partial(has_every_day, column="series", days=trading_days, to_the_end=False)
        ),
    ]


def _neighbours(curve: FuturesCurve, days: Days, months: int) -> tuple[Floats, Floats]:
    """Return, for each day, the prices of the live contracts that expire last before and first after a maturity.

    A side without a contract is NaN. The search differs from the CMFI's own on purpose, to be an independent check.
    """
    maturity = add_months(days, months)
    before, after = np.full(len(days), np.nan), np.full(len(days), np.nan)
    recent = np.flatnonzero(curve.days[curve.day] >= days.min())
    recent = recent[np.argsort(curve.last_trade[curve.contract[recent]], kind="stable")]
    dates, expiry, settle = (
        curve.days[curve.day[recent]],
        curve.last_trade[curve.contract[recent]],
        curve.settle[recent],
    )
    row = latest(days, dates)
    is_live = (days[row] == dates) & (expiry >= dates)
    # Where numpy assigns to one place twice, the last value stays.
    earlier = np.flatnonzero(is_live & (expiry <= maturity[row]))
    before[row[earlier]] = settle[earlier]
    later = np.flatnonzero(is_live & (expiry >= maturity[row]))[::-1]
    after[row[later]] = settle[later]
    return before, after


def _cmfi_checks(definitions: Definitions, above: SeriesCache) -> list[pa.Check]:
    def is_between(series: SeriesDefinition, rows: pd.DataFrame, months: int) -> Bools:
        before, after = _neighbours(above.curve(series.market), as_days(rows["date"]), months)
        price = rows[f"cmfi_{months}m"].to_numpy()
        margin = TOLERANCE * np.fmax(np.abs(before), np.abs(after))
        between: Bools = (price >= np.fmin(before, after) - margin) & (price <= np.fmax(before, after) + margin)
        return between

    def is_flagged_rightly(series: SeriesDefinition, rows: pd.DataFrame, months: int) -> Bools:
        before, after = _neighbours(above.curve(series.market), as_days(rows["date"]), months)
        right: Bools = rows[f"flat_{months}m"].to_numpy() == (np.isnan(before) | np.isnan(after))
        return right

    return [
        row_check(name, partial(_by_series, definitions=definitions, passes=partial(passes, months=months)))
        for months in (NEAR_MONTHS, FAR_MONTHS)
        for name, passes in (
            (f"cmfi_{months}m lies between the prices of its two contracts", is_between),
            (f"flat_{months}m is set exactly beyond the curve's ends", is_flagged_rightly),
        )
    ]


def _carry_from_inputs(series: SeriesDefinition, market: Market, days: Days, above: SeriesCache) -> tuple[Floats, Days]:
    """Return the carry that the latest inputs give on each day, and the date of the oldest of them."""
    if market.asset_class == "CO":
        cmfi = above.cmfi(market)
        inputs = [Series(cmfi.days, cmfi.near), Series(cmfi.days, cmfi.far)]
    else:
        inputs = carry_series(market, above.data)
    values = [one.on(days) for one in inputs]
    oldest = np.min([take(one.dates, latest(one.dates, days), LONG_AGO) for one in inputs], axis=0)
    if market.asset_class == "EQ":
        dividend_yield, rate = values
        return dividend_yield / 100 - rate / 100, oldest
    if market.asset_class == "FI":
        three_months, five_years, ten_years = (percent / 100 for percent in values)
        return bond_carry(three_months, five_years, ten_years, series.bond_carry), oldest
    near, far = values
    with np.errstate(divide="ignore", invalid="ignore"):
        return (near - far) / far, oldest


def _carry_checks(definitions: Definitions, above: SeriesCache) -> list[pa.Check]:
    def follows(series: SeriesDefinition, rows: pd.DataFrame) -> Bools:
        days, passed = as_days(rows["date"]), np.zeros(len(rows), dtype=bool)
        for since, market in ((LONG_AGO, series.market), *series.successors):
            carry, oldest = _carry_from_inputs(series, market, days, above)
            is_same = np.isclose(rows["carry"], carry, rtol=TOLERANCE, atol=1e-12) & (as_days(rows["oldest"]) == oldest)
            passed = np.where(days >= since, is_same, passed)
        return passed

    name = "the carry and its oldest date follow from its inputs"
    return [row_check(name, partial(_by_series, definitions=definitions, passes=follows))]
