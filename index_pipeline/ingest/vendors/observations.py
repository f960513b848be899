"""Converting an observed series, with its dividends and splits, to rows of the observations table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import ONE_DAY, as_days
from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.annotations import annotated
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.instruments import Instrument, Track
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.own_tables import Rows, checked_rows
from index_pipeline.ingest.reading.sheet import text_of
from index_pipeline.ingest.vendors.choosing import Item
from index_pipeline.ingest.vendors.evidence import Inbox
from index_pipeline.ingest.vendors.fields import tracks_to_read
from index_pipeline.ingest.vendors.intake import Intake, Values, values_of
from index_pipeline.ingest.vendors.payments import Paid, is_other_payment, paid_in, payments, require_the_prices_unit
from index_pipeline.ingest.vendors.refusals import as_own_series
from index_pipeline.ingest.vendors.times import last_of_each_day, require_days_as_meant, with_checked_dates
from index_pipeline.ingest.vendors.units import in_one_unit, require_pounds, scaled, told_scales
from index_pipeline.marketdata.series import EMPTY, Series, same_dates, summed
from index_pipeline.marketdata.splits import Splits, sorted_splits
from index_pipeline.marketdata.tables import OBSERVATIONS, PERCENT_FIELDS, POSITIVE_FIELDS


def _splits(track: Track) -> Values:
    """Read split ratios written as 4, 4:1 or 4/1."""
    sheet = track.block.grid.body
    stamps = track.stamps
    texts = track.cells.map(text_of).astype("str").str.replace(r"\s*(/|for)\s*", ":", regex=True)
    new, old = (read_numbers(sheet, texts.str.partition(":")[part]) for part in (0, 2))
    ratios = Values(stamps.days, new / np.nan_to_num(old, nan=1.0), texts.index.to_numpy(np.int64), stamps.moments)
    return ratios.where((ratios.values > 0) & (ratios.values != 1))


def _sorted_splits(prices: Values, splits: Values, dividends: Values | None = None) -> Splits:
    def in_order(given: Values) -> Series:
        order = np.argsort(given.dates)
        return Series(given.dates[order], given.values[order])

    return sorted_splits(in_order(prices), in_order(splits), EMPTY if dividends is None else in_order(dividends))


def _splits_to_keep(
    item: Item, splits: Values, prices: Values, dividends: Values | None, stored: Series, intake: Intake
) -> Values:
    """Return a file's splits, without those for which its prices and dividends are already adjusted, as Yahoo's are.

    Refuse an adjusted file that continues the `stored` values, if they may be from before the adjustment.
    """
    sheet = item.instrument.sheet
    adjusted_for = _sorted_splits(prices, splits, dividends).adjusted_for
    if len(adjusted_for) and len(stored) and stored.dates[0] < prices.dates.min():
        _, old, new = same_dates(
            stored.where(stored.dates < adjusted_for.dates[-1]), summed([Series(prices.dates, prices.values)])
        )
        if not len(old) or not np.allclose(old, new, rtol=0.002):
            raise DataError(
                f"{sheet.name} is adjusted for its split of {adjusted_for.dates[-1]}, and the values of earlier "
                f"files may not be. Download it again from {stored.dates[0]}, and import that with --replace."
            )
    # Of another vendor's dividends it is not known, so the calculation must see the split.
    is_settled = item.layout.has_funds or not item.instrument.having("dividend")
    return intake.leave_out(
        sheet, splits, np.isin(splits.dates, adjusted_for.dates) & is_settled, "splits, already in its prices,"
    )


def _rows(instrument: Instrument, track: Track, values: Values, columns: dict[str, str], intake: Intake) -> Rows:
    """Build checked observations, with the currency and the type of dividend that the heading or other columns give."""
    sheet = instrument.sheet
    parts = {role: track.part(role) for role in ("currency", "type")}
    notes = pd.DataFrame(
        {
            k: "" if cells is None else cells.reindex(values.lines).map(text_of)
            for k, cells in enumerate(parts.values())
        },
        index=values.lines,
    )
    notes[0] = track.currency or notes[0]
    notes[1] = columns["type"] or notes[1]
    frame = OBSERVATIONS.frame(columns | {"date": values.dates, "value": values.values, "type": notes[1].to_numpy()})
    if (notes != "").any(axis=None):
        flagged = frame.assign(adjusted=frame["adjusted"].astype("str").str.upper())
        frame = OBSERVATIONS.frame(annotated(flagged, replace(sheet, cells=notes, header=tuple(parts))))
    return checked_rows(OBSERVATIONS, frame, sheet, values.lines, intake.remarks)


def _checked_values(item: Item, track: Track, name: str, field: str, intake: Intake) -> Values:
    """Read a series of prices, levels or rates with one value a day, and check its dates and its unit."""
    instrument, sheet = item.instrument, item.instrument.sheet
    values = values_of(track, percent=field in PERCENT_FIELDS)[0]
    one_series = np.zeros(len(values.dates), np.int64)
    values = values.where(last_of_each_day(sheet, values, one_series, intake))
    if item.layout.weekdays_only:
        values = intake.leave_out(sheet, values, ~np.is_busday(values.dates), "weekend rows")
    values, keep = with_checked_dates(instrument.grid, values, intake)
    values = values.where(keep)
    scales = told_scales(values.dates, [name, item.identity.label or name], intake)
    values = scaled(values, scales)
    has_currency = bool(track.currency) or track.part("currency") is not None
    if len(values.dates) and field in POSITIVE_FIELDS and not has_currency:
        splits = [_splits(one) for one in instrument.having("split")[:1]]
        # A step on the day of a split is the split's.
        segments = (
            np.searchsorted(np.sort(splits[0].dates), values.dates, "right")
            if splits
            else one_series[: len(values.dates)]
        )
        values = in_one_unit(sheet, name, values, segments, None, intake)
        if (
            scales is None
            and track.role != "nav"
            and intake.vocabulary.currencies.get(name) == "GBP"
            and field == "nav"
        ):
            require_pounds(sheet, name, instrument.symbol, values)
    return values


def _checked_payments(item: Item, name: str, intake: Intake, track: Track) -> Values:
    paid = with_checked_dates(item.instrument.grid, paid_in(track), intake, is_event=True)[0]
    return scaled(paid, told_scales(paid.dates, [track.heading or name, name, item.identity.label or name], intake))


def _require_the_series(item: Item, rows: Rows, name: str, field: str, inbox: Inbox, intake: Intake) -> None:
    """Refuse a series whose values are far from those that the inbox has for the same id and days.

    A series that the user named with --id passes here, and any conflict is reported when the rows are merged.
    """
    # Values from before a split may have been adjusted for it since.
    splits = [day for track in item.instrument.having("split")[:1] for day in _splits(track).dates]
    frame = rows.frame[rows.frame["date"] >= max(splits)] if splits else rows.frame
    if not item.identity.is_told and (problem := inbox.against_values(name, field, frame)):
        if scale := inbox.scale_to_agree(name, field, frame):
            raise UnclearError(
                f"{rows.sheet.name}: on the same days, {name} {field} is {1 / scale:g} times that in the inbox. "
                "One of them is in another unit, such as pence. If it is this file, convert it with --scale.",
                Cure("the inbox's unit is right", {"scale": [f"{name}={scale:g}"]}),
            )
        told = f"{item.instrument.symbol}={name}".removeprefix("=")
        raise UnclearError(
            f"{rows.sheet.name} may not hold {name} {field}: {problem}. If it does, give --id {name}.",
            Cure(f"it is {name}", {"id": [told]}),
            *as_own_series(item.instrument, item.identity, intake, key=item.instrument.symbol),
        )


def observations(item: Item, inbox: Inbox, so_far: Inbox, intake: Intake) -> Iterator[tuple[Rows, Track]]:
    """Yield the observation rows of each series of an instrument, with the column (track) that they came from.

    `so_far` has the rows of the `inbox`, and those of this import's earlier files.
    """
    grid = item.instrument.grid
    prices, dividends, continued = None, None, None
    for track, name, field, is_adjusted in tracks_to_read(item, intake):
        require_days_as_meant(track, intake)
        paid = partial(_checked_payments, item, name, intake)
        columns: dict[str, str] = {"id": name, "field": field, "adjusted": "yes" if is_adjusted else ""}
        if field == "split":
            splits = with_checked_dates(grid, _splits(track), intake, is_event=True)[0]
            if prices is not None and len(splits.dates):
                stored = so_far.series(*continued) if continued else EMPTY
                splits = _splits_to_keep(item, splits, prices, dividends, stored, intake)
            parts = [(track, splits, "")]
        elif field == "dividend":
            # Each further column that --field calls a dividend is a type of payment of its own.
            parts = [(track, paid(track), track.heading)]
            if dividends is None:
                parts, dividends = list(payments(item, track, prices, paid, intake)), paid(track)
                if prices is not None:
                    require_the_prices_unit(item, name, track, prices, dividends, intake)
        else:
            prices = _checked_values(item, track, name, field, intake)
            continued = None if is_adjusted else (name, field)
            parts = [(track, prices, "")]
        for column, values, kind in parts:
            if len(values.dates):
                rows = _rows(item.instrument, column, values, columns | {"type": kind}, intake)
                _require_the_series(item, rows, name, field, inbox, intake)
                yield rows._replace(adjustments=_adjustments(item, values, paid) if is_adjusted else None), column


def _adjustments(item: Item, prices: Values, paid_of: Paid) -> Series | None:
    """Return the factor by which each dividend and split in a file has lowered the adjusted values before its date.

    Return None if the file has no column of dividends.
    """
    instrument = item.instrument
    if not (dividends := [track for track in instrument.having("dividend") if not is_other_payment(track)]):
        return None
    paid, closes = paid_of(dividends[0]), summed([Series(prices.dates, prices.values)])
    paid = paid.where(np.argsort(paid.dates)[::-1])
    factors, later = [], 1.0
    for day, amount in zip(paid.dates, paid.values.tolist(), strict=True):
        adjusted_eve = float(np.nan_to_num(closes.on(as_days([day - ONE_DAY]))[0], nan=np.inf))
        factors.append(1 + amount * later / adjusted_eve)
        later /= factors[-1]
    splits = [_splits(track) for track in instrument.having("split")[:1]]
    logs = [Series(paid.dates, np.log(factors)), *(Series(one.dates, np.log(one.values)) for one in splits)]
    total = summed(logs)
    return Series(total.dates, np.exp(total.values))
