"""Converting files in any layout to rows of our tables."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import as_days
from index_pipeline.common.errors import DataError, listed
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.files import File
from index_pipeline.ingest.reading.folder import merge
from index_pipeline.ingest.reading.grid import Grid
from index_pipeline.ingest.reading.instruments import Instrument, Track, instruments_of
from index_pipeline.ingest.reading.mapping import ANY, FileMapping, flag_of, key_of
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows, read_own_table
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.reading.tables_in import chosen_sheets, grids_in
from index_pipeline.ingest.vendors.adjusted import linked
from index_pipeline.ingest.vendors.choosing import Item, choose
from index_pipeline.ingest.vendors.contract_dates import list_of_contracts, listed_contracts
from index_pipeline.ingest.vendors.evidence import Inbox
from index_pipeline.ingest.vendors.intake import Intake, Vocabulary
from index_pipeline.ingest.vendors.layouts import Layout, layout_of
from index_pipeline.ingest.vendors.names import told_market
from index_pipeline.ingest.vendors.observations import observations
from index_pipeline.ingest.vendors.outrights import with_outrights
from index_pipeline.ingest.vendors.payments import require_all_payments
from index_pipeline.ingest.vendors.settlements import settlements
from index_pipeline.ingest.vendors.tickers import market_named
from index_pipeline.ingest.vendors.units import multiplied, told_scales
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import FUTURES_CONTRACTS, FUTURES_PRICES, HOLIDAYS, OBSERVATIONS

_SCALED = {FUTURES_PRICES.name: ("market", "settle"), OBSERVATIONS.name: ("id", "value")}


class Offer(NamedTuple):
    """A file to convert, with the mapping and the options to read it by."""

    file: File
    mapping: FileMapping
    options: ReadOptions


class RefusedError(DataError):
    """An error in a conversion, together with the file that caused it."""

    def __init__(self, offer: Offer, error: DataError) -> None:
        super().__init__(str(error))
        self.offer, self.error = offer, error


@dataclass
class Converted:
    """The rows that a conversion produced, and an account of how the files were read."""

    rows: list[Rows] = field(default_factory=list)
    # How each sheet was read, by its name: its layout, and the columns of its values.
    layouts: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    # The options that have had an effect, each with its key.
    used: set[tuple[str, str]] = field(default_factory=set)


class _Source(NamedTuple):
    """A file or a member of an archive after the first pass: its instruments, and the rows that are ready."""

    offer: Offer
    intake: Intake
    items: list[Item]
    rows: list[Rows]


@contextmanager
def _blaming(offer: Offer) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise RefusedError(offer, error) from error


def _map_own_table(rows: Rows, intake: Intake) -> Rows:
    """Return rows of one of our own tables with vendors' symbols mapped to our ids, and --scale applied."""
    frame = rows.frame.copy()
    vocabulary = intake.vocabulary
    owner = "market" if "market" in frame else "id" if rows.table is OBSERVATIONS else None
    if owner is not None:
        names = {}
        for name in frame[owner].unique():
            keys = [name, ANY] if frame[owner].nunique() == 1 else [name]
            told = intake.told("market" if owner == "market" else "id", *keys)
            market = (
                told_market(told, vocabulary) if told and owner == "market" else market_named(name, vocabulary.markets)
            )
            names[name] = market.id if market and owner == "market" else told or name
        frame[owner] = frame[owner].astype("str").map(names)
    if rows.table.name in _SCALED:
        owner, value = _SCALED[rows.table.name]
        for name in frame[owner].unique():
            own = frame[owner] == name
            if "field" in frame:
                # A split is a ratio, and has no unit.
                own &= frame["field"] != "split"
            scales = told_scales(as_days(frame["date"][own]), [name], intake)
            frame.loc[own, value] = multiplied(frame.loc[own, value].to_numpy(), scales)
    if "field" in frame and set(frame["field"]) == {intake.mapping.keyed("field").get(ANY, "").lower()}:
        intake.told("field", ANY)
    return rows._replace(frame=rows.table.frame(frame))


def _shifted(rows: Rows, intake: Intake) -> Rows:
    """Apply --shift-days to rows of one of our own tables."""
    if not intake.mapping.shift_days or rows.table.name not in _SCALED:
        return rows
    intake.used.add(("shift_days", ""))
    return rows._replace(
        frame=rows.frame.assign(date=rows.frame["date"] + np.timedelta64(intake.mapping.shift_days, "D"))
    )


def _first_pass(offer: Offer, sheets: list[Sheet], intake: Intake, converted: Converted) -> _Source:
    """Do the first pass over a file: read our own tables and contract dates, and identify the other instruments."""
    mapping = offer.mapping
    rows: list[Rows] = []
    others = []
    is_described = mapping.date_column or mapping.value_column or mapping.symbol_column or mapping.contract_column
    for sheet in sheets:
        if not is_described and (own := read_own_table(sheet, intake.remarks)):
            rows.append(_map_own_table(own, intake))
            converted.layouts[sheet.name] = ["one of our tables"]
        elif not is_described and (body := list_of_contracts(sheet)):
            rows += listed_contracts(body, intake)
            converted.layouts[sheet.name] = ["contract dates"]
        else:
            others.append(sheet)
    tables: list[tuple[Instrument, Layout]] = []

    def take(grid: Grid) -> int:
        layout = layout_of(grid)
        if layout.date_order and not mapping.date_order:
            options = replace(grid.body.options, date_order=layout.date_order)
            grid = replace(grid, body=replace(grid.body, options=options))
        found = instruments_of(grid, mapping, intake.remarks)
        tables.extend((instrument, layout) for instrument in found)
        converted.layouts[grid.body.name] = [layout.name]
        return len(found)

    grids_in(others, mapping, take, intake.remarks, may_be_none=len(others) < len(sheets))
    return _Source(offer, intake, choose(tables, intake), rows)


def _second_pass(source: _Source, known: MarketData, inbox: Inbox, converted: Converted) -> list[Rows]:
    """Do the second pass over a file: convert its instruments to rows, now that all contract dates are known."""
    intake = source.intake
    found: list[tuple[Rows, Track]] = list(settlements(source.items, known, inbox, intake))
    so_far = Inbox([*inbox.parts, *converted.rows])
    observed_items = (item for item in source.items if item.identity.series)
    series = [pair for item in observed_items for pair in observations(item, inbox, so_far, intake)]
    require_all_payments(series, source.items, intake)
    for part, track in (*found, *series):
        converted.layouts[part.sheet.name].append(track.heading or track.column.name)
    rows = [part for part, _ in found]
    observed = [part for part, _ in series]
    rows += observed if intake.mapping.field else with_outrights(so_far.parts, observed, intake.remarks)
    rows = [_shifted(part, intake) for part in source.rows] + rows
    if names := dict.fromkeys(intake.left_out):
        intake.remarks.append(f"{intake.file}: {len(names)} not ours or not wanted, so left out: {listed(names, 6)}.")
    return rows


def convert(offers: Iterable[Offer], vocabulary: Vocabulary, existing: list[Rows]) -> Converted:
    """Convert files to rows of our tables.

    Raise RefusedError for the first file that cannot be used. `existing` holds the inbox's rows, which help to tell
    products apart, to read generics and to continue adjusted series.
    """
    converted = Converted()
    sources = []
    inbox = Inbox(existing)
    for offer in offers:
        with _blaming(offer):
            for name, sheets in chosen_sheets(offer.file, offer.mapping, offer.options, converted.remarks).items():
                intake = Intake(name, offer.mapping, vocabulary, converted.remarks, converted.used)
                sources.append(_first_pass(offer, sheets, intake, converted))
    parts = [*existing, *(rows for source in sources for rows in source.rows)]
    known = MarketData({table.name: merge(table, parts) for table in (FUTURES_CONTRACTS, HOLIDAYS)})
    empty = []
    for source in sources:
        with _blaming(source.offer):
            rows = _second_pass(source, known, inbox, converted)
        converted.rows += rows
        if not any(len(part.frame) for part in rows):
            empty.append(source)
    # A file that gave no rows is refused, unless its prices predate the calendars and another file did give rows.
    for source in (source for source in empty if not source.intake.is_too_early or len(empty) == len(sources)):
        why = " ".join(remark for remark in converted.remarks if remark.startswith(source.intake.file))
        raise RefusedError(
            source.offer, DataError(f"{source.intake.file} holds nothing that we can use. {why}".strip())
        )
    replaces = any(source.offer.mapping.replace for source in sources)
    converted.rows = linked(existing, converted.rows, converted.remarks, replace=replaces)
    return converted


def unused_options(mapping: FileMapping, converted: Converted) -> UnclearError | None:
    """Return an error for the first option that had no effect, or None. An option is never silently ignored."""
    given = [(name, key) for name in ("market", "id", "field", "scale") for key in mapping.keyed(name)]
    given += [(name, "") for name in ("contract", "timezone", "shift_days", "bars") if getattr(mapping, name)]
    for name, key in (*given, *(("skip", key_of(symbol)) for symbol in mapping.skip)):
        if (name, key) not in converted.used:
            what = f"nothing that was read is called {key}" if key else "it applies to nothing that was read"
            return UnclearError(
                f"{flag_of(name)} was given, but {what}. Correct it, or leave it out.",
                Cure(f"{flag_of(name)} is not needed", {name: None}),
            )
    return None
