"""Splitting a long or a wide table into the values of each symbol."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Ints
from index_pipeline.common.errors import listed
from index_pipeline.ingest.reading.blocks import Block, blocks_of
from index_pipeline.ingest.reading.cells import blank_cells, read_texts
from index_pipeline.ingest.reading.contracts import YELLOW_KEY
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.grid import Grid, GridColumn, require_column
from index_pipeline.ingest.reading.headings import (
    EVENT_ROLES,
    FIELD_ROLES,
    PRICE_ROLES,
    UNUSED,
    VALUE_ROLES,
    Heading,
    read_heading,
)
from index_pipeline.ingest.reading.mapping import ANY, FileMapping
from index_pipeline.ingest.reading.numbers import proven_mark
from index_pipeline.ingest.reading.sheet import Sheet, text_of
from index_pipeline.ingest.reading.stamps import Stamps
from index_pipeline.marketdata.tables import PERCENT_FIELDS

# The roles that may give a field's values, the best first. "" is a column that is headed by a symbol, or by nothing.
_PRICE = ("price", "total return")
_SOURCES: dict[str, list[tuple[str, ...]]] = {
    "settle": [_PRICE, ("",)],
    "nav": [("nav",), _PRICE, ("adjusted",), ("",)],
    **{name: [(name,), ("rate",), _PRICE, ("",)] for name in PERCENT_FIELDS},
    **{name: [(name,), ("",), _PRICE] for name in EVENT_ROLES},
}
_OTHER_SOURCES = [_PRICE, ("nav",), ("rate",), ("adjusted",), ("",)]
PAYOUT = re.compile(
    r"dividend(?!.?yield)|distribu[tzci]|aussch(\u00fc|ue)ttung|(?<![a-z])divs?(?![a-z]|.yield)"
    r"|uitkering|utdelning|udbytte|utbytte|dywidend",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Track:
    """The values of one symbol in one column of a table, such as a fund's NAVs or a contract's settlements."""

    block: Block
    column: GridColumn
    # The column's heading, or in a long table the text in its column of fields.
    heading: str
    role: str
    rank: int
    currency: str
    # Whether --value-column names it.
    is_chosen: bool
    rows: slice | Ints

    @property
    def cells(self) -> pd.Series:
        return self.cells_of(self.column)

    @property
    def stamps(self) -> Stamps:
        return self.block.stamps().at(self.rows)

    def cells_of(self, column: GridColumn) -> pd.Series:
        cells: pd.Series = self.block.grid.body.cells[column.position].iloc[self.rows]
        return cells

    def part(self, role: str) -> pd.Series | None:
        """Return this track's cells in the column with a role such as "contract" or "currency", or None."""
        column = self.block.contracts.get(self.column.position) if role == "contract" else None
        column = column or self.block.parts.get(role)
        return None if column is None else self.cells_of(column)


@dataclass(frozen=True, eq=False)
class Instrument:
    """Everything that a table holds about one symbol."""

    grid: Grid
    # The symbol comes from a heading or from the column of symbols. It is empty if the table gives none.
    symbol: str
    # Other cells above it, which may name it.
    titles: tuple[str, ...]
    tracks: tuple[Track, ...]
    # The columns beside its own whose headings mean nothing to us.
    unread: tuple[Track, ...] = ()

    @property
    def sheet(self) -> Sheet:
        return self.grid.body

    def having(self, *roles: str) -> list[Track]:
        """Return the symbol's columns of values (tracks) that have one of these roles, such as "price" or "nav"."""
        return [track for track in self.tracks if track.role in roles]

    def best(self, roles: tuple[str, ...]) -> Track | None:
        """Return the symbol's only column of values (track) with one of these roles, or None if it has none.

        Refuse the table if there are several. Among the tracks of the first role, only the one with the preferred
        heading counts: Settle wins over Last, for example.
        """
        found = self.having(*roles)
        best = min((track.rank for track in found if track.role == roles[0]), default=0)
        # Nothing says whether an index is wanted with its dividends or without.
        return self._only([track for track in found if track.rank == best or track.role != roles[0]])

    def values_for(self, field: str) -> Track:
        """Return the symbol's column of values (track) for an observed field, or for futures prices with 'settle'."""
        chosen = [track for track in self.tracks if track.is_chosen]
        found = self._only([track for track in chosen if track.role not in EVENT_ROLES] or chosen)
        for roles in _SOURCES.get(field, [(field,), *_OTHER_SOURCES]):
            found = found or self.best(roles)
        if found is None:
            raise self._unclear("has no column for the " + field, self.tracks)
        return found

    def _only(self, tracks: list[Track]) -> Track | None:
        if len(tracks) > 1:
            raise self._unclear(
                f"has several columns that may hold the values ({listed(map(_option_name, tracks))})", tracks
            )
        return tracks[0] if tracks else None

    def _unclear(self, problem: str, tracks: Any) -> UnclearError:
        cures = (
            Cure(f"they are in {_option_name(t)}", {"value_column": [_option_name(t)]}, is_guess=True)
            for t in tracks[:4]
        )
        return UnclearError(f"{self.sheet.name} {problem}. Name one with --value-column.", *cures)


def _option_name(track: Track) -> str:
    """Return the name to give --value-column for a track: its heading if that is unique, or else its number."""
    return (
        track.column.name if len(track.block.grid.matching(track.column.name)) == 1 else str(track.column.position + 1)
    )


class _HeadedTrack(NamedTuple):
    """A track, with the symbol that the header rows give it."""

    track: Track
    symbol: str
    # The cell of each other header row that stands over it.
    above: tuple[str, ...]


def _is_role(cell: str) -> bool:
    heading = read_heading(cell)
    return not heading.name and bool(heading.role(*VALUE_ROLES, UNUSED))


def _is_label(cell: str) -> bool:
    heading = read_heading(cell)
    return cell.endswith(":") or (
        not heading.name and bool(heading.role("symbol", "name", "date", "other date", "price"))
    )


def _track(block: Block, column: GridColumn, text: str, heading: Heading, chosen: list[GridColumn]) -> Track:
    role = heading.role(*VALUE_ROLES, UNUSED)
    return Track(block, column, text, role, heading.roles.get(role, 0), heading.currency, column in chosen, slice(None))


def _read_headers(block: Block, column: GridColumn, chosen: list[GridColumn]) -> _HeadedTrack:
    """Work out a column's role and symbol from all the rows above it."""
    grid = block.grid
    main = read_heading(column.heading)
    rows = [grid.body.header or (), *grid.head]
    role_text = ""
    symbol = ""
    above = []
    for row in rows:
        filled = [row[other.position] for other in block.values[:50] if row[other.position]]
        if 2 * sum(map(_is_role, filled)) >= len(filled) > 0 and not row[block.date.position].endswith(":"):
            if not role_text and _is_role(row[column.position]):
                role_text = row[column.position]
            continue
        # A symbol may be written once for a group of columns, or over the dates.
        left = [cell for cell in row[block.date.position : column.position] if cell and not _is_label(cell)]
        cell = row[column.position] or (left[-1] if left and not main.name else "")
        is_ticker = YELLOW_KEY.search(cell) and len(cell.split()) <= 3 and cell.split()[0].isupper()
        is_labelled = row is not rows[0] and read_heading(next(filter(None, row), "")).role("symbol")
        is_named_in_the_header = main.name and read_heading(block.date.heading).role("date")
        if not symbol and (is_ticker or (is_labelled and not is_named_in_the_header)):
            symbol = cell
        # A line such as "Benchmark, SX5T" is about something else.
        lead = row[0] or row[block.date.position]
        if lead in ("", cell) or read_heading(lead).role("symbol", "name", "date"):
            above.append(cell)
    role = main if main.roles or not role_text else read_heading(role_text)
    if main.name and PAYOUT.search(column.heading) and not role.roles:
        role = role._replace(roles={"dividend": 99})
    is_amount = column.heading.lower() in ("", "amount", "value", "rate", "betrag", "importo", "importe", "montant")
    if _lists_payouts(block) and (is_amount or (not main.roles and PAYOUT.match(column.heading))):
        role = main = Heading({"dividend": 0}, "", main.currency)
    symbol = symbol or main.name
    if not symbol and _is_ticker_over(block.date):
        symbol = read_heading(block.date.heading).name
    return _HeadedTrack(_track(block, column, column.heading, role, chosen), symbol, tuple(filter(None, above)))


def _lists_payouts(block: Block) -> bool:
    """Return whether a block lists dividends, judging by its date heading or the name of its file or sheet."""
    sheet = block.grid.body
    is_called_so = PAYOUT.search(f"{sheet.file.rpartition('/')[2]} {sheet.worksheet}") and len(block.values) == 1
    return bool(read_heading(block.date.heading).role("ex-date") or (is_called_so and "field" not in block.parts))


def _is_ticker_over(date: GridColumn) -> bool:
    return bool(YELLOW_KEY.search(read_heading(date.heading).name))


def _name_repeated_columns(found: list[_HeadedTrack]) -> list[_HeadedTrack]:
    """Give each unnamed column the nearest cell above it as its symbol, if a price role repeats.

    For example, Close repeats when it stands under each of several tickers.
    """
    counts = Counter((item.track.role, item.track.rank) for item in found if not item.symbol and item.above)
    if any(count > 1 for (role, _), count in counts.items() if role in PRICE_ROLES):
        return [item._replace(symbol=item.symbol or next(iter(item.above), "")) for item in found]
    return found


def _by_symbol(found: list[_HeadedTrack], kept: list[GridColumn], unread: list[Track]) -> dict[str, list[_HeadedTrack]]:
    """Group a block's columns by symbol.

    Beside a plain heading such as Close or NAV, other headings are not taken as symbols. The columns that are passed
    over for that reason are added to `unread`.
    """
    groups: dict[str, list[_HeadedTrack]] = defaultdict(list)
    plain = [item for item in found if not read_heading(item.track.heading).name]
    has_plain = any(item.track.role in (*PRICE_ROLES, *FIELD_ROLES) for item in plain)
    for item in found:
        track = item.track
        is_kept = track.column in kept
        if has_plain and item not in plain:
            if is_kept or track.role in EVENT_ROLES or track.column.position in track.block.contracts:
                groups[plain[0].symbol].append(item)
            else:
                unread.append(track)
        elif track.role == UNUSED and item not in plain and not _has_price(found, item.symbol):
            # A heading such as "S&P 500 Net Return" is a name as a whole, though it ends like an unused column's.
            whole = track.heading if item.symbol == read_heading(track.heading).name else item.symbol
            groups[whole].append(item._replace(track=replace(track, role="")))
        elif is_kept or (
            track.role != UNUSED and (track.heading or item.symbol or not any(i.track.heading for i in found))
        ):
            groups[item.symbol].append(item)
    if len(groups) == 2 and "" in groups and all(item.track.role in EVENT_ROLES for item in groups[""]):
        events = groups.pop("")
        next(iter(groups.values())).extend(events)
    return groups


def _has_price(found: list[_HeadedTrack], symbol: str) -> bool:
    return any(item.symbol == symbol and item.track.role in PRICE_ROLES for item in found)


def _row_groups(block: Block, role: str, *, is_optional: bool = False) -> dict[str, Ints]:
    """Return the positions of the rows for each distinct text in the block's column of symbols or of fields."""
    sheet = block.grid.body
    column = block.parts[role]
    texts = read_texts(sheet, sheet.cells[column.position])
    is_blank = np.asarray(texts == "") & (not is_optional)
    if len(column.sample) == 1 and not is_blank[0] and is_blank[1:].all():
        return {str(texts[0]): np.arange(len(texts))}
    for value in block.values if is_blank.any() else ():
        if (lost := is_blank & ~blank_cells(sheet, sheet.cells[value.position])).any():
            raise sheet.error(sheet.cells.index[lost][0], f"a value has no {role}. Fill it in, or remove the row.")
    groups = pd.DataFrame({"text": texts}).groupby("text", sort=False).indices
    return {str(text): np.asarray(rows) for text, rows in groups.items() if text or is_optional}


def _split_long_table(
    block: Block, symbol: str, tracks: list[Track], *, field_is_optional: bool
) -> dict[str, list[Track]]:
    """Split the tracks of a long table by symbol. If it has a column of fields, that gives each track its role."""
    symbols = _row_groups(block, "symbol") if "symbol" in block.parts else {symbol: np.arange(len(block.written))}
    fields = _row_groups(block, "field", is_optional=field_is_optional) if "field" in block.parts else {}
    found = defaultdict(list)
    for name, rows in symbols.items():
        for track in tracks:
            for text, field_rows in fields.items():
                if len(both := np.intersect1d(rows, field_rows, assume_unique=True)):
                    heading = read_heading(text)
                    role = heading.role(*VALUE_ROLES) if not heading.name else UNUSED
                    role = role or (UNUSED if text else "")
                    found[name].append(
                        replace(track, rows=both, heading=text, role=role, rank=heading.roles.get(role, 0))
                    )
            found[name] += [] if fields else [replace(track, rows=rows)]
    return found


def _with_decimal_mark(grid: Grid) -> Grid:
    """Return the table with a default decimal mark for its ambiguous columns, if its other columns prove one."""
    mark = proven_mark(text for column in grid.columns if column.content == "numbers" for text in column.sample)
    if grid.body.options.decimal or not mark:
        return grid
    return replace(grid, body=replace(grid.body, options=replace(grid.body.options, decimal=mark)))


def instruments_of(
    grid: Grid, mapping: FileMapping, remarks: list[str], *, field_is_optional: bool = False
) -> list[Instrument]:
    """Split a table into instruments, one for each symbol.

    If the mapping names value columns, only the symbols that have a named column are returned.
    """
    grid = _with_decimal_mark(grid)
    chosen = [column for name in mapping.value_column for column in require_column(grid, "value_column", name)]
    kept = [*chosen, *(column for key in mapping.keyed("field") if key != ANY for column in grid.matching(key))]
    tracks: dict[str, list[Track]] = defaultdict(list)
    titles: dict[str, tuple[str, ...]] = {}
    passed_over: list[Track] = []
    blocks = blocks_of(grid, mapping)
    headed = _name_repeated_columns(
        [_read_headers(block, column, chosen) for block in blocks for column in _value_columns(block, kept, blocks)]
    )
    for block in blocks:
        for symbol, items in _by_symbol(
            [item for item in headed if item.track.block is block], kept, passed_over
        ).items():
            symbol_tracks = [item.track for item in items]
            if chosen:
                symbol_tracks = [t for t in symbol_tracks if t.column in kept or t.role in (*EVENT_ROLES, "adjusted")]
            if {"symbol", "field"} & set(block.parts):
                for name, found in _split_long_table(
                    block, symbol, symbol_tracks, field_is_optional=field_is_optional
                ).items():
                    tracks[name] += found
            else:
                tracks[symbol] += symbol_tracks
                titles.setdefault(symbol, items[0].above)
    unread = [track.column.name for track in passed_over]
    unread += {
        t.heading
        for symbol_tracks in tracks.values()
        for t in symbol_tracks
        if t.role == UNUSED and "field" in t.block.parts
    }
    if unread and not chosen:
        remarks.append(f"{grid.body.name}: {listed(unread, 6)} {'was' if len(unread) == 1 else 'were'} not read.")
    found_any = {
        name: symbol_tracks
        for name, symbol_tracks in tracks.items()
        if any(t.column in kept for t in symbol_tracks) or (symbol_tracks and not chosen)
    }
    title = tuple(cell for row in grid.head for cell in row[:1] if cell)
    return [
        Instrument(
            grid, name, (*titles.get(name, ()), *title), tuple(symbol_tracks), () if chosen else tuple(passed_over)
        )
        for name, symbol_tracks in found_any.items()
    ]


def _value_columns(block: Block, kept: list[GridColumn], blocks: list[Block]) -> list[GridColumn]:
    """Return a block's value columns. In a table of one block they include any that the user names."""
    named = [column for column in kept if len(blocks) == 1 and column not in (*block.values, block.date)]
    return [*block.values, *named]


def first_text(cells: pd.Series | None) -> str:
    return "" if cells is None or cells.empty else text_of(cells.iloc[0])
