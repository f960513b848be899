"""Finding the tables in a file: choosing its sheets, and describing their columns to the user."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

from index_pipeline.common.errors import DataError, listed
from index_pipeline.ingest.reading.blocks import blocks_of
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.files import File, sheets_of
from index_pipeline.ingest.reading.grid import Grid, find_grid
from index_pipeline.ingest.reading.instruments import PAYOUT, instruments_of
from index_pipeline.ingest.reading.mapping import FileMapping, key_of
from index_pipeline.ingest.reading.numbers import looks_like_number
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.sheet import Sheet

COLUMNS_SEEN = ("column", "heading", "holds", "read as", "first cells")
_LONGEST_TEXT = 30
_ROWS_SHOWN = 3


def chosen_sheets(file: File, mapping: FileMapping, options: ReadOptions, remarks: list[str]) -> dict[str, list[Sheet]]:
    """Return a file's sheets, or those that --sheet selects, by the name of the file or the archive's member."""
    found = defaultdict(list)
    for sheet in sheets_of(file, options, remarks):
        found[sheet.file].append(sheet)
    for name, sheets in found.items() if mapping.sheet else ():
        titles = [sheet.worksheet for sheet in sheets if sheet.worksheet]
        key = key_of(mapping.sheet or "")
        chosen = [sheet for sheet in sheets if key_of(sheet.worksheet) == key]
        found[name] = chosen or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == key and titles]
        if not found[name]:
            has = f"It has {listed(titles)}." if titles else "It is no workbook, so leave out --sheet."
            raise UnclearError(f"{name} has no sheet '{mapping.sheet}'. {has}", Cure("any will do", {"sheet": None}))
    return found


def _require_no_payments(sheet: Sheet, problem: DataError, other_sheets: list[str]) -> None:
    """Refuse a workbook if a sheet that could not be read is named for distributions, and has numbers."""
    if PAYOUT.search(sheet.worksheet) and any(looks_like_number(cell) for row in sheet.top[1:] for cell in row if cell):
        raise UnclearError(
            f"{problem} That sheet may hold distributions, so it is not left out.",
            *(problem.cures if isinstance(problem, UnclearError) else ()),
            *(Cure(f"only the sheet {name} is wanted", {"sheet": name}, is_guess=True) for name in other_sheets[:1]),
        )


def grids_in(
    sheets: list[Sheet],
    mapping: FileMapping,
    take: Callable[[Grid], int],
    remarks: list[str],
    *,
    may_be_none: bool = False,
) -> None:
    """Find the table in each sheet and pass it to `take`, which returns the number of series that it found.

    A workbook may have other sheets too, so a sheet that fails gives only a remark. If all fail, the most specific
    error is raised, unless `may_be_none` is set.
    """
    problems: list[tuple[int, Sheet, DataError]] = []
    for sheet in sheets:
        try:
            grid = None if sheet.cells.empty else find_grid(sheet, mapping, remarks)
            if grid is None:
                what = "is empty." if sheet.cells.empty else "has no column of dates beside one of values."
                problems.append((2, sheet, DataError(f"{sheet.name} {what}")))
            elif not take(grid):
                others = [column.name for column in grid.columns if column.content == "numbers"]
                cures = (Cure(f"they are in {name}", {"value_column": [name]}, is_guess=True) for name in others[:2])
                text = f"{sheet.name} has no column that is headed as a price or a level. Name one with --value-column."
                problems.append((1, sheet, UnclearError(text, *cures)))
        except DataError as error:
            problems.append((0, sheet, error))
    if problems and len(problems) == len(sheets) and not may_be_none:
        raise min(problems, key=lambda problem: problem[0])[2]
    for _, sheet, problem in problems:
        _require_no_payments(sheet, problem, [other.worksheet for other in sheets if other is not sheet])
    remarks += [f"Not read: {error}" for _, sheet, error in problems if not sheet.cells.empty]


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[:12]}...{text[-15:]}"


def _roles(grid: Grid, mapping: FileMapping) -> dict[int, str]:
    """Return the role in which each column is read, by position, as far as the table can be understood."""
    roles: dict[int, str] = {}
    with suppress(DataError):
        for block in blocks_of(grid, mapping):
            roles |= {column.position: role for role, column in (*block.parts.items(), ("date", block.date))}
            roles |= {column.position: "contract" for column in block.contracts.values()}
        for instrument in instruments_of(grid, mapping, []):
            roles |= {track.column.position: track.role or "values" for track in instrument.tracks}
    return roles


def columns_seen(file: File, mapping: FileMapping, options: ReadOptions) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
    """Yield the name of each sheet that can be opened, and a row of COLUMNS_SEEN for each of its columns."""
    with suppress(DataError):
        for sheet in sheets_of(file, options, []):
            grid = None
            with suppress(DataError):
                grid = None if sheet.cells.empty else find_grid(sheet, mapping, [])
            if grid is not None:
                roles = _roles(grid, mapping)
                columns = [
                    (c.position, c.heading, c.content, roles.get(c.position, ""), c.sample) for c in grid.columns
                ]
            else:
                header = [sheet.header] if sheet.header else []
                rows = [*header, *sheet.top[: _ROWS_SHOWN + 1]]
                columns = [(k, cells[0], "", "", cells[1:]) for k, cells in enumerate(zip(*rows, strict=True))]  # type: ignore[misc]
            shown: list[tuple[str, ...]] = [
                (str(position + 1), _short(heading), content, role, " | ".join(map(_short, cells[:_ROWS_SHOWN])))
                for position, heading, content, role, cells in columns
                if heading or any(cells)
            ]
            if shown:
                yield sheet.name, shown
