"""Converting a market's prices in one sheet to rows of the futures prices table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Ints, first_of
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.instruments import Track
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.ingest.vendors import deliveries
from index_pipeline.ingest.vendors.choosing import Item
from index_pipeline.ingest.vendors.evidence import Inbox, in_range, vendor_scale
from index_pipeline.ingest.vendors.generics import delivery_months
from index_pipeline.ingest.vendors.intake import Intake, Values, joined, values_of
from index_pipeline.ingest.vendors.refusals import as_own_series
from index_pipeline.ingest.vendors.times import last_of_each_day, require_days_as_meant, with_checked_dates
from index_pipeline.ingest.vendors.units import in_one_unit, require_usual_range, scaled, told_scales
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.frames import contract_names
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.tables import FUTURES_PRICES


class _Prices(NamedTuple):
    values: Values
    # Delivery months, or the numbers of generics.
    contracts: Ints
    is_generic: bool


def _tracks(item: Item) -> list[Track]:
    """Return the columns (tracks) that hold an instrument's settlement prices.

    Usually there is one column. A row from pysystemtrade has three prices, each with a column for its contract.
    """
    paired = [track for track in item.instrument.tracks if track.column.position in track.block.contracts]
    paired.sort(key=lambda track: (track.role != "price", -track.column.position))
    return paired or [item.instrument.values_for("settle")]


def _track_prices(item: Item, track: Track, market: Market, intake: Intake) -> _Prices:
    """Read a column of futures prices, each with its delivery month or its generic's number. Options are left out."""
    require_days_as_meant(track, intake)
    sheet = item.instrument.sheet
    identity = item.identity
    values, filled = values_of(track, market=market)
    values, keep = with_checked_dates(item.instrument.grid, values, intake)
    values = values.where(keep)
    filled[np.flatnonzero(filled)[~keep]] = False
    if (strikes := track.part("strike")) is not None:
        is_option = read_numbers(sheet, strikes[filled]) > 0
        values = intake.leave_out(sheet, values, is_option, "rows of options")
        filled[np.flatnonzero(filled)[is_option]] = False
    contracts, years, expiries = (track.part(role) for role in ("contract", "year", "last trade"))
    if not filled.any():
        months = np.empty(0, dtype=np.int64)
    elif contracts is not None and years is not None and contracts[filled].astype("str").str.len().max() <= 3:
        months = deliveries.of_month_and_year(sheet, contracts[filled], years[filled])
    elif contracts is not None:
        months = deliveries.of_column(sheet, contracts[filled], market, values.dates, is_expiry=False)
    elif identity.contract:
        months = deliveries.of_contract(identity.contract, values.dates)
    elif expiries is not None:
        months = deliveries.of_column(sheet, expiries[filled], market, values.dates, is_expiry=True)
    else:
        return _Prices(values, np.full(len(values.dates), identity.nth), is_generic=True)
    return _Prices(values, months, is_generic=False)


def _item_prices(item: Item, market: Market, intake: Intake) -> _Prices:
    """Read all of an instrument's columns of futures prices. If a row has a contract twice, the first column counts."""
    parts = [_track_prices(item, track, market, intake) for track in _tracks(item)]
    if len(parts) == 1:
        return parts[0]
    values = joined([part.values for part in parts])
    months = np.concatenate([part.contracts for part in parts])
    first = ~pd.DataFrame({"month": months, "line": values.lines}).duplicated().to_numpy()
    return _Prices(values.where(first), months[first], is_generic=False)


def _usable_prices(items: list[Item], market: Market, known: MarketData, intake: Intake) -> tuple[Values, Ints]:
    """Return a market's futures prices in one sheet, and the delivery month of each.

    Zeros, prices from before the calendars begin, and all but a day's last price of each contract are left out.
    """
    sheet = items[0].instrument.sheet
    parts = [_item_prices(item, market, intake) for item in items]
    values = joined([part.values for part in parts])
    contracts = np.concatenate([part.contracts for part in parts])
    is_generic = np.repeat([part.is_generic for part in parts], [len(part.contracts) for part in parts])
    is_zero = values.values == 0
    is_early = values.dates < known.calendars[market.calendar].first if market.calendar in known.calendars else is_zero
    intake.leave_out(sheet, values, is_zero, f"zeros, which stand for a missing {market.id} price,")
    intake.leave_out(sheet, values, is_early & ~is_zero, f"{market.id} prices from before the calendars begin")
    intake.is_too_early |= bool((is_early & ~is_zero).any())
    keep = ~is_zero & ~is_early
    keep[keep] = last_of_each_day(sheet, values.where(keep), contracts[keep], intake)
    if (generic := keep & is_generic).any():
        contracts[generic] = delivery_months(
            sheet, market, contracts[generic], values.where(generic), known, intake.remarks
        )
    return values.where(keep), contracts[keep]


def _is_one_month(frame: pd.DataFrame) -> bool:
    """Return whether every price is dated within the month that was taken for its contract."""
    return bool((frame["date"].dt.strftime("%Y-%m") == frame["contract"].astype("str")).all())


def _require_the_product(item: Item, market: Market, frame: pd.DataFrame, inbox: Inbox, intake: Intake) -> None:
    """Refuse futures prices that may be of another product than the market that their name suggests.

    The check is used only where the user has not named the market.
    """
    identity = item.identity
    typical = float(frame["settle"].median())
    problem = "" if inbox.confirms(market, frame) else identity.problem
    is_likely = identity.is_likely
    if not in_range(market, typical):
        usual = f"{market.usual_low:g} to {market.usual_high:g}"
        problem = f"its prices are around {typical:g}, and those of {market.id} from {usual}"
        is_likely = False
    elif against := inbox.against_prices(market, frame):
        problem = against
        is_likely = False
    elif identity.contract and not identity.contract.root and not item.instrument.symbol and _is_one_month(frame):
        problem = "the month in its name may be that of the export, and no contract"
        is_likely = False
    if problem:
        has_symbol = item.instrument.symbol and identity.label
        told = Cure(
            f"it is our {market.id}", {"market": [f"{identity.label}={market.id}" if has_symbol else market.id]}
        )
        cures = [told, *as_own_series(item.instrument, identity, intake)]
        if has_symbol:
            cures.append(Cure(f"{identity.label} is not wanted", {"skip": [identity.label]}))
        raise UnclearError(
            f"{item.instrument.sheet.name} may not hold our {market.id} ({market.name}): {problem}. "
            f"If it does, give --market {market.id}.",
            *(cures[::-1] if is_likely else cures),
        )


def _rows(items: list[Item], market: Market, known: MarketData, inbox: Inbox, intake: Intake) -> Rows | None:
    sheet = items[0].instrument.sheet
    values, months = _usable_prices(items, market, known, intake)
    if not len(months):
        return None
    told = told_scales(values.dates, [market.id, items[0].identity.label or market.id], intake)
    values = in_one_unit(sheet, market.id, scaled(values, told), months, market, intake)
    if told is None and (scale := vendor_scale(market, float(np.median(values.values)))) != 1:
        intake.remarks.append(f"{sheet.name}: {market.id} is multiplied by {scale:g} to give {market.quote_unit}.")
        values = scaled(values, np.full(len(months), scale))
    columns = {"date": values.dates, "market": market.id, "contract": contract_names(months)}
    frame = FUTURES_PRICES.frame(columns | {"settle": values.values})
    if not items[0].identity.is_told:
        _require_the_product(items[0], market, frame, inbox, intake)
    elif told is None:
        require_usual_range(sheet, market, float(np.median(values.values)))
    if (expired := values.dates >= first_of(months + 2)).any():
        raise UnclearError(
            f"{sheet.place(values.lines[expired][0])}: this {market.id} price is dated after its contract expired. "
            "Check the contract's name.",
            *as_own_series(items[0].instrument, items[0].identity, intake),
        )
    return Rows(FUTURES_PRICES, frame, sheet, values.lines)


def settlements(items: list[Item], known: MarketData, inbox: Inbox, intake: Intake) -> Iterator[tuple[Rows, Track]]:
    """Yield the futures prices of each product in each sheet, with the first column (track) that they came from.

    `known` has the contract dates and holidays that are needed to read generics.
    """
    products: dict[tuple[str, str, Market], list[Item]] = {}
    for item in items:
        if item.identity.market:
            label = "" if item.identity.is_told else item.identity.label
            products.setdefault((item.instrument.sheet.name, label, item.identity.market), []).append(item)
    for (_, _, market), product_items in products.items():
        if rows := _rows(product_items, market, known, inbox, intake):
            yield rows, _tracks(product_items[0])[0]
