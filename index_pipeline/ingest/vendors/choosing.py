"""Identifying each symbol in a file, and deciding which of them the user's options apply to."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from index_pipeline.common.errors import listed
from index_pipeline.ingest.reading.contracts import parse_contract
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.headings import EVENT_ROLES, FIELD_ROLES
from index_pipeline.ingest.reading.instruments import Instrument, first_text
from index_pipeline.ingest.reading.mapping import ANY, key_of
from index_pipeline.ingest.vendors.intake import Intake
from index_pipeline.ingest.vendors.layouts import Layout
from index_pipeline.ingest.vendors.names import (
    Identity,
    of_symbol,
    of_title,
    places_in,
    series_named,
    told_market,
    told_series,
)
from index_pipeline.ingest.vendors.refusals import as_own_series, not_identified
from index_pipeline.ingest.vendors.symbols import COUNTRIES, bank_series


class Item(NamedTuple):
    """An instrument in a file, with its table's layout and what it has been identified as."""

    instrument: Instrument
    layout: Layout
    identity: Identity

    def named(self, identity: Identity) -> "Item":
        return self._replace(identity=identity)

    @property
    def has_contract_column(self) -> bool:
        return any(self.instrument.tracks[0].part(role) is not None for role in ("contract", "last trade"))

    @property
    def has_contract(self) -> bool:
        return bool(self.identity.contract or self.identity.nth or self.has_contract_column)

    @property
    def is_events_only(self) -> bool:
        """Return whether the instrument has no symbol and holds only dividends or splits."""
        return not self.instrument.symbol and all(track.role in EVENT_ROLES for track in self.instrument.tracks)


def file_stem(file: str) -> str:
    """Return a file's name without its folders, its extensions and a copy number such as " (2)"."""
    return re.sub(
        r"( ?\([0-9]+\))?(\.(csv|tsv|txt|out|dat|xlsx?|xlsb|ods|parquet|gz|zst|zip))+$",
        "",
        file.rpartition("/")[2],
        flags=re.I,
    )


class _Namer:
    """A helper that identifies instruments.

    A symbol in the table wins over a title, and a title over the name of the sheet or the file.
    """

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._title = cache(lambda text, places: of_title(text, places, intake))

    def _places(self, instrument: Instrument, layout: Layout) -> frozenset[str]:
        sheet = instrument.sheet
        exchange = first_text(instrument.tracks[0].part("exchange"))
        return frozenset(places_in([exchange] if exchange else [file_stem(sheet.file), sheet.worksheet], layout))

    def by_file(self, item: Item) -> Identity:
        """Identify an instrument from its file's name alone."""
        found: Identity = self._title(file_stem(item.instrument.sheet.file), self._places(item.instrument, item.layout))
        return found

    def by_table(self, instrument: Instrument, layout: Layout, *, has_generics: bool) -> Identity:
        """Identify an instrument from its symbol, or else from the titles above it or its worksheet's name."""
        found = Identity()
        places = self._places(instrument, layout)
        symbol = instrument.symbol
        if has_generics and (generic := re.fullmatch(r"[Ff]([1-9][0-9]?)", symbol)):
            found = Identity(nth=int(generic[1]))
        elif numbered := re.search(r"\bcontract ?#?([1-9][0-9]?)\b.*", symbol, re.IGNORECASE):
            return merged(Identity(nth=int(numbered[1])), self._title(symbol[: numbered.start()], places))
        elif symbol:
            headings = [track.heading for track in instrument.tracks if symbol in track.heading]
            found = of_symbol([symbol, *headings[:1]], places, layout, self._intake)
            if layout.products and found.label != symbol.upper():
                return Identity(symbol.upper())
            if layout.products and not found.is_told:
                words = layout.products.get(found.label)
                text = first_text(instrument.tracks[0].part("description"))
                return found if words and (not text or re.search(words, text.upper())) else Identity(found.label)
            if found.label in COUNTRIES and not found.is_told and instrument.having(*FIELD_ROLES):
                return Identity(found.label, (COUNTRIES[found.label], ""))
        if found.label or found.is_told:
            return found
        for text in (*instrument.titles, instrument.sheet.worksheet):
            titled: Identity = self._title(text, places)
            names_futures = len(titled.label) > 1 and Item(instrument, layout, merged(found, titled)).has_contract
            if titled.is_told or (not titled.problem and (titled.series or (titled.market and names_futures))):
                return merged(found, titled)
        return found._replace(series=(layout.id, "")) if layout.id and instrument.having(*FIELD_ROLES) else found


def merged(table: Identity, title: Identity) -> Identity:
    """Combine what a table and its title say about an instrument.

    The market comes from the title, and the contract from the table if the table names one.
    """
    if not (table.contract or table.nth):
        return title
    return title._replace(contract=table.contract, nth=table.nth, series=None if not title.is_told else title.series)


def _keep_one_product(items: list[Item]) -> list[Item]:
    """Return the items that hold one product's values and dividends, or refuse if the sheet to read is unclear.

    A fund's workbook has its NAVs and its dividends on separate sheets, among others that are not wanted.
    """
    events = [item for item in items if item.is_events_only]
    rest = [item for item in items if item not in events]
    rest = [item for item in rest if item.instrument.having("nav")] or rest
    headers = {item.instrument.sheet.worksheet: tuple(item.instrument.sheet.labels) for item in rest}
    if len(set(headers.values())) > 1:
        raise UnclearError(
            f"{rest[0].instrument.sheet.file} has tables on the sheets {listed(headers)}. Name one with --sheet.",
            *(Cure(f"it is on the sheet {name}", {"sheet": name}, is_guess=True) for name in list(headers)[:3]),
        )
    return [*rest, *events]


def _symbols(items: Sequence[Item]) -> list[str]:
    """Return the distinct products among the items. Datastream's NCL0524 and NCL0624 count as one."""
    return list(
        dict.fromkeys(re.sub(r"[0-9]+$", "", i.identity.label) if i.has_contract else i.identity.label for i in items)
    )


def _apply_id(items: list[Item], name: str, intake: Intake) -> list[Item]:
    """Apply an --id given for the whole file to the product known by that id, or else to the file's only product."""
    fields = intake.mapping.keyed("field")
    wanted = told_series(name, Identity(), intake.vocabulary).series or (name,)
    chosen = [
        item
        for item in items
        if (item.identity.series or (item.identity.label,))[0] == wanted[0]
        or any(key_of(text) in fields for text in (item.instrument.symbol, *_headings(item)) if text)
    ]
    if not chosen:
        chosen = _keep_one_product(items)
        if len(symbols := _symbols([i for i in chosen if not i.is_events_only])) > 1:
            raise UnclearError(
                f"{intake.file} holds several series ({listed(symbols)}), and none is known as {name}. "
                f"Say which with --value-column, or as in --id SYMBOL={name}.",
                *(Cure(f"{s} is {name}", {"id": [f"{s}={name}", "="]}, is_guess=True) for s in symbols[:3] if s),
            )
    chosen += [item for item in items if item.is_events_only and item not in chosen]
    intake.told("id", ANY)
    return [item.named(told_series(name, item.identity, intake.vocabulary)) for item in chosen]


def _headings(item: Item) -> list[str]:
    return [name for track in item.instrument.tracks for name in (track.heading, str(track.column.position + 1))]


def _apply_market(items: list[Item], name: str, intake: Intake) -> list[Item]:
    """Apply a --market given for the whole file to the product known as that market, or else to its only product."""
    market = told_market(name, intake.vocabulary)
    chosen = [item for item in items if item.identity.market is market]
    futures = [item for item in items if item.has_contract or not item.identity.series]
    if not chosen and len(symbols := _symbols(futures)) > 1:
        raise UnclearError(
            f"{intake.file} holds several products ({listed(symbols)}), and none is known as {market.id}. "
            f"Say which, as in --market SYMBOL={market.id}.",
            *(Cure(f"{s} is {name}", {"market": [f"{s}={name}", "="]}, is_guess=True) for s in symbols[:3] if s),
        )
    if chosen := chosen or _keep_one_product(futures):
        intake.told("market", ANY)
    told = {"market": market, "series": None, "is_told": True, "problem": ""}
    return [item.named(item.identity._replace(**told)) for item in chosen] or items  # type: ignore[arg-type]


def _identify(tables: list[tuple[Instrument, Layout]], intake: Intake) -> list[Item]:
    """Identify each instrument of a file, falling back on the file's name for those that the table does not name."""
    namer = _Namer(intake)
    curves = {instrument.sheet.name for instrument, _ in tables if instrument.symbol.upper() == "F1"}
    items = [Item(i, layout, namer.by_table(i, layout, has_generics=i.sheet.name in curves)) for i, layout in tables]
    nameless = [item for item in items if not item.identity.label and not item.identity.is_ours]
    named_sheets = {item.instrument.sheet.name for item in items if item.identity.is_ours}
    found = []
    for item in items:
        sheet = item.instrument.sheet
        identity = item.identity
        by_file = namer.by_file(item)
        if item in nameless:
            # In a workbook of several products, the file's name must not turn palladium into gold.
            is_other = named_sheets - {sheet.name} and not item.is_events_only
            identity = identity._replace(label=sheet.worksheet.upper()) if is_other else merged(identity, by_file)
        elif not item.has_contract and len(items) == 1:
            identity = identity._replace(contract=by_file.contract)
        if identity.series and item.instrument.tracks[0].part("contract") is not None:
            is_ours = not identity.is_told or series_named(identity.series[0], intake.vocabulary)
            problem = f"it has futures contracts, and their prices are not those of {identity.series[0]}"
            identity = Identity(identity.label, problem=problem) if is_ours else identity
        is_alone = item in nameless or len(items) == 1
        if is_alone and not identity.derived:
            identity = identity._replace(derived=by_file.derived)
        found.append(item.named(identity))
    from_file = [new for old, new in zip(items, found, strict=True) if old in nameless and new.identity.is_ours]
    kept = _keep_one_product(from_file)
    return [item for item in found if item not in from_file or item in kept]


def _apply_contract(items: list[Item], intake: Intake) -> list[Item]:
    """Apply --contract, if the file holds a single instrument that could be one futures contract."""
    if not intake.mapping.contract or len(items) != 1 or items[0].identity.series:
        return items
    if items[0].identity.nth or items[0].instrument.tracks[0].part("contract") is not None:
        return items
    intake.used.add(("contract", ""))
    return [items[0].named(items[0].identity._replace(contract=parse_contract(intake.mapping.contract)))]


def _apply_field(items: list[Item], intake: Intake) -> list[Item]:
    """Keep the series that a --field given for the whole file selects, if the file has several.

    A forward field also selects forward points, because those may turn out to be outrights.
    """
    field = intake.mapping.keyed("field").get(ANY, "").lower()
    if not field or len(_symbols([item for item in items if not item.is_events_only])) == 1:
        return items
    fields = (field, field.replace("forward", "points"), "")
    series = [item for item in items if item.identity.series]
    return [i for i in series if i.identity.series and i.identity.series[1] in fields] or [
        i for i in series if i.identity.is_told
    ]


def choose(tables: list[tuple[Instrument, Layout]], intake: Intake) -> list[Item]:
    """Identify a file's instruments, and return those to import.

    The others are noted as left out. If there is nothing to import, the file is refused.
    """
    every = _identify(tables, intake)
    items = [item for item in every if not intake.skips(item.identity.label, item.instrument.symbol)]
    unknown = [item for item in items if not item.identity.is_ours]
    ids = intake.mapping.keyed("id")
    markets = intake.mapping.keyed("market")
    told = [item for item in items if item.identity.is_told]
    untold = [item for item in items if not item.identity.is_told]
    if ANY in markets and untold and (ANY not in ids or any(item.has_contract for item in untold)):
        items = told + _apply_market(untold, markets[ANY], intake)
    elif ANY in ids and untold:
        items = told + _apply_id(untold, ids[ANY], intake)
    elif ids:
        # A central bank's file often has series beside the wanted ones, at other times of day than ours.
        items = [i for i in items if i.identity.is_told or not bank_series(i.identity.label)]
    items = _apply_field(_apply_contract(items, intake), intake)
    is_alone = len(_symbols([item for item in items if not item.is_events_only])) <= 1
    chosen = []
    for item in items:
        identity = item.identity
        is_fund = item.layout.has_funds and not identity.is_ours and not item.has_contract and not identity.problem
        # Such a vendor writes its tickers in capitals. Any other heading is only one that we do not know.
        is_fund = is_fund and item.instrument.symbol == item.instrument.symbol.upper()
        if is_fund and not identity.derived and re.fullmatch(r"\^?[A-Z0-9.]+", identity.label):
            identity = identity._replace(series=(identity.label.lstrip("^"), ""))
        is_usable = identity.series or (identity.market and item.has_contract)
        is_misnamed = identity.derived and not (identity.series and identity.is_told)
        if is_usable and not is_misnamed and (identity.market or not identity.problem):
            chosen.append(item.named(identity))
        elif is_alone or identity.is_told:
            raise not_identified(item.instrument, identity, item.has_contract, intake)
    kept = {id(item.instrument) for item in chosen}
    others = [item for item in every if id(item.instrument) not in kept]
    intake.left_out += [item.identity.label or item.instrument.sheet.worksheet for item in others]
    intake.other_instruments += [item.instrument for item in unknown if id(item.instrument) not in kept]
    if others and not chosen:
        first = others[0]
        raise UnclearError(
            f"{intake.file} holds nothing that a rulebook uses: {listed(dict.fromkeys(intake.left_out))}. "
            "Map a symbol to one of ours, as in --id SYMBOL=ISF or --market SYMBOL=CL.",
            *as_own_series(first.instrument, first.identity, intake, key=first.instrument.symbol),
        )
    return chosen
