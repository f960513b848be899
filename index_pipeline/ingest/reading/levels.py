"""Reading a file of published index levels, in any layout."""

from pathlib import Path

from index_pipeline.common.arrays import as_days
from index_pipeline.common.errors import DataError, listed
from index_pipeline.ingest.reading.contracts import bare
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.files import read_files
from index_pipeline.ingest.reading.folder import merge
from index_pipeline.ingest.reading.grid import Grid
from index_pipeline.ingest.reading.instruments import Instrument, instruments_of
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows, checked_rows
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.reading.tables_in import chosen_sheets, grids_in
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.tables import OFFICIAL_LEVELS


def _instruments_of_index(
    sheets: list[Sheet], index: str, mapping: FileMapping, remarks: list[str]
) -> list[Instrument]:
    """Return the series in the sheets that are named after the index, or else the only series that they have."""
    found: list[Instrument] = []

    def take(grid: Grid) -> int:
        by_heading = {bare(column.heading): column.name for column in grid.columns if not mapping.value_column}
        headed = [by_heading[heading] for heading in (index, "LEVEL") if heading in by_heading][:1]
        found.extend(instruments := instruments_of(grid, mapping.changed({"value_column": headed}), remarks))
        return len(instruments)

    grids_in(sheets, mapping, take, remarks)
    named = [i for i in found if index in (bare(i.symbol).lstrip(".^"), *(bare(track.heading) for track in i.tracks))]
    if not named and len({instrument.symbol for instrument in found}) > 1:
        columns = dict.fromkeys(instrument.tracks[0].column.name for instrument in found)
        raise UnclearError(
            f"{sheets[0].file} has levels of {listed(i.symbol for i in found)}, but none of {index}. Give --column.",
            *(Cure(f"they are in {name}", {"value_column": [name]}) for name in list(columns)[:3]),
        )
    return named or found


def _rows(instrument: Instrument, index: str, remarks: list[str]) -> Rows:
    track = instrument.values_for("close")
    sheet = instrument.sheet
    frame = OFFICIAL_LEVELS.frame(
        {"date": track.stamps.days, "index": index, "level": read_numbers(sheet, track.cells)}
    )
    return checked_rows(OFFICIAL_LEVELS, frame, sheet, track.cells.index.to_numpy(), remarks)


def read_levels(path: Path, index: str, mapping: FileMapping, options: ReadOptions, remarks: list[str]) -> Series:
    """Read an index's published levels from a file or a folder, in order of date."""
    options = mapping.reading(options, insists=path.is_file())
    parts = [
        _rows(instrument, index, remarks)
        for file in read_files(path, remarks)
        for sheets in chosen_sheets(file, mapping, options, remarks).values()
        for instrument in _instruments_of_index(sheets, index, mapping, remarks)
    ]
    frame = merge(OFFICIAL_LEVELS, parts).sort_values("date")
    if frame.empty:
        raise DataError(f"{path} has no dates with levels. It needs a date column and a level column.")
    return Series(as_days(frame["date"]), frame["level"].to_numpy())
