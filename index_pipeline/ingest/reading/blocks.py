"""Working out the role of each column of a table. Tables that stand side by side are split into blocks."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import pandas as pd

from index_pipeline.common.errors import listed
from index_pipeline.ingest.reading.contracts import YELLOW_KEY, parse_contract
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.grid import Grid, GridColumn, require_column
from index_pipeline.ingest.reading.headings import DATE_ROLES, NOT_THE_DATE, VALUE_ROLES, read_heading
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.sheet import label
from index_pipeline.ingest.reading.stamps import Stamps, read_stamps

_TEXT_PARTS = ("symbol", "name", "field", "currency", "type", "exchange", "description")
_OTHER_PARTS = ("year", "contract", "last trade", "strike")


@dataclass(frozen=True, eq=False)
class Block:
    """A column of dates and the columns that belong to it. A sheet may have several side by side."""

    grid: Grid
    date: GridColumn
    # The columns that describe the values, such as the symbol, the contract and the currency, by role.
    parts: dict[str, GridColumn]
    values: list[GridColumn]
    # The contract column of each value column that has its own, by the value column's position.
    contracts: dict[int, GridColumn]
    # The cells of the dates, with the time if that has a column of its own.
    written: pd.Series
    # Parses the dates on first use, so that bad dates in an unwanted sheet cannot stop the other sheets.
    stamps: Callable[[], Stamps]


def _rank(column: GridColumn, *roles: str) -> tuple[bool, int]:
    """Return a sort key that puts first the column whose heading is the best match for one of the roles."""
    heading = read_heading(column.heading)
    role = heading.role(*roles)
    return (bool(heading.name), heading.roles[role]) if role else (True, 1_000)


def _date_columns(grid: Grid, mapping: FileMapping) -> list[GridColumn]:
    """Return the date column of each block. Refuse a table in which it is unclear which dates count."""
    if mapping.date_column:
        return require_column(grid, "date_column", mapping.date_column)
    named = {column.position for column in grid.matching(mapping.contract_column or "\0")}
    dated = [
        column
        for column in grid.columns
        if column.content == "dates"
        and column.position not in named
        and not read_heading(column.heading).role(*NOT_THE_DATE)
        and not label(column.heading).endswith("contract")
    ]
    if len(dated) < 2:
        return dated
    ends = [*(column.position for column in dated), len(grid.columns)]
    has_values = [any(c.content == "numbers" for c in grid.columns[start:end]) for start, end in pairwise(ends)]
    are_alike = (
        len({_rank(column, "date") for column in dated if not read_heading(column.heading).role("ex-date")}) == 1
    )
    if all(has_values) and are_alike:
        return dated
    if any(read_heading(column.heading).role("dividend") for column in grid.columns):
        dated = [column for column in dated if read_heading(column.heading).role("ex-date")] or dated
    best = [column for column in dated if _rank(column, *DATE_ROLES) == min(_rank(c, *DATE_ROLES) for c in dated)]
    if len({column.sample for column in best}) > 1:
        raise UnclearError(
            f"{grid.body.name} has dates under {listed(c.name for c in best)}. Choose one with --date-column.",
            *(Cure(f"the dates are under {c.name}", {"date_column": c.name}, is_guess=True) for c in best[:3]),
        )
    return best[:1]


def _is_ticker(text: str) -> bool:
    contract = parse_contract(text)
    return bool(YELLOW_KEY.search(text) or (contract and contract.root))


def _describing_columns(
    grid: Grid, columns: list[GridColumn], date: GridColumn, mapping: FileMapping
) -> dict[str, GridColumn]:
    """Find the columns that describe the values, such as the symbol and the contract, and return them by role.

    The user's options decide first, then the headings, then the content.
    """
    parts = {}
    for role, name in (("symbol", mapping.symbol_column), ("contract", mapping.contract_column)):
        if name:
            found = require_column(grid, f"{role}_column", name)
            parts[role] = next((column for column in found if column in columns), found[0])
    for role in (*_OTHER_PARTS, *_TEXT_PARTS):
        headed = [
            column
            for column in columns
            if read_heading(column.heading).role(role)
            and column not in parts.values()
            and (column.content == "text" or (role in _OTHER_PARTS and column.content != "empty"))
        ]
        if role == "contract" and "year" in parts:
            headed = [column for column in headed if max(map(len, column.sample)) <= 3] or headed
        if headed:
            parts.setdefault(role, min(headed, key=lambda column: _rank(column, role)))
    texts = [column for column in columns if column.content == "text" and column not in parts.values()]
    for column in texts:
        if all(map(_is_ticker, column.sample)):
            parts.setdefault("symbol", column)
        elif all(len(text) > 2 and parse_contract(text) for text in column.sample):
            parts.setdefault("contract", column)
    if "contract" in parts and "symbol" not in parts and all(map(_is_ticker, parts["contract"].sample)):
        parts["symbol"] = parts.pop("contract")
    if "name" in parts:
        parts.setdefault("symbol", parts.pop("name"))
    if not {"symbol", "contract", "field"} & set(parts):
        cells = grid.body.cells
        repeats = cells[date.position].duplicated().any()
        for column in (column for column in texts if not _is_clock(column)):
            tells_apart = repeats and not cells[[date.position, column.position]].duplicated().any()
            if tells_apart or (not date.heading and not column.heading):
                return parts | {"symbol": column}
    return parts


def _is_clock(column: GridColumn) -> bool:
    return column.content == "text" and all(re.match(r"[0-9]{1,2}:[0-9]{2}", text) for text in column.sample)


def blocks_of(grid: Grid, mapping: FileMapping) -> list[Block]:
    """Split a table into blocks, each a date column with the columns beside it, and give each column its role."""
    dates = _date_columns(grid, mapping)
    cells = grid.body.cells
    if not dates:
        return []
    # If columns such as a ticker stand before the first block's dates, every block is taken to have as many.
    lead = dates[0].position - min(column.position for column in grid.columns if column.content != "empty")
    starts = [0, *(max(date.position - lead, before.position + 2) for before, date in pairwise(dates)), cells.shape[1]]
    found: list[Block] = []
    # All blocks' dates are read together, so that one block can settle the order of day and month for the others.
    stamps = cache(lambda: read_stamps(grid.body, [block.written for block in found], mapping.timezone))
    for number, (date, (start, end)) in enumerate(zip(dates, pairwise(starts), strict=True)):
        columns = [column for column in grid.columns[start:end] if column != date]
        by_label = {label(column.heading): column for column in columns}
        contracts = {
            c.position: by_label[name] for c in columns if (name := f"{label(c.heading)}_contract") in by_label
        }
        columns = [column for column in columns if column not in contracts.values()]
        parts = _describing_columns(grid, columns, date, mapping)
        values = [
            column
            for column in columns
            if column not in parts.values()
            and not (label(column.heading) == "index" and column.sample[:2] == ("0", "1"))
            and (column.content == "numbers" or _is_headed_as_value(column) or _has_some_number(column))
        ]
        written = cells[date.position]
        if clock := next(filter(_is_clock, columns), None):
            written = written.astype("str").str.removesuffix(" 00:00:00") + " " + cells[clock.position].astype("str")
        found.append(Block(grid, date, parts, values, contracts, written, lambda k=number: stamps()[k]))  # type: ignore[misc]
    return found


def _is_headed_as_value(column: GridColumn) -> bool:
    """Return whether a column's heading names a value, such as Settle, even if its cells are not numbers.

    An empty or faulty column of settlements must not be passed over for another column.
    """
    heading = read_heading(column.heading)
    return column.content != "dates" and not heading.name and bool(heading.role(*VALUE_ROLES))


def _has_some_number(column: GridColumn) -> bool:
    return column.content == "text" and any(re.fullmatch(r"-?[0-9]+[.,][0-9]+", text) for text in column.sample)
