"""Reading intraday quotes.

A file has the columns timestamp, id, field (optional) and value, or a timestamp and a column for each id.
"""

import re
from pathlib import Path

import pandas as pd

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.cells import read_texts
from index_pipeline.ingest.reading.contracts import bare
from index_pipeline.ingest.reading.files import read_files
from index_pipeline.ingest.reading.grid import Grid
from index_pipeline.ingest.reading.headings import FIELD_ROLES, UNUSED
from index_pipeline.ingest.reading.instruments import Instrument, Track, instruments_of
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.options import MAX_QUOTE_BYTES, MAX_QUOTE_CELLS, ReadOptions
from index_pipeline.ingest.reading.sheet import label
from index_pipeline.ingest.reading.tables_in import chosen_sheets, grids_in
from index_pipeline.marketdata.tables import FIELDS

_NAMED_ROLES = (*FIELD_ROLES, "nav", "dividend")
_WITH_FIELD = re.compile(rf"(.+?)[ _.:]({'|'.join(FIELDS)})", re.IGNORECASE)


def _id_and_field(instrument: Instrument, track: Track) -> tuple[str, str]:
    """Return the id and the field that a column of quotes is for.

    The field is "" if the file does not give one. A name such as 'ISF indicative_nav', or the handbook's EURUSD1M,
    gives both.
    """
    name = bare(instrument.symbol)
    if match := re.fullmatch(r"([A-Z]{6})_?1M", name):
        return match[1], "forward_1m"
    if label(track.heading) in FIELDS and "field" in track.block.parts:
        return name, label(track.heading)
    if match := _WITH_FIELD.fullmatch(track.heading if track.heading.upper().startswith(name) else name):
        return bare(match[1]), match[2].lower()
    return name, track.role if track.role in _NAMED_ROLES else ""


def _rows(instrument: Instrument, track: Track) -> pd.DataFrame:
    sheet = instrument.sheet
    cells = track.cells
    stamps = track.stamps
    return pd.DataFrame(
        {
            "timestamp": read_texts(sheet, track.block.written.iloc[track.rows]).astype(str),
            "day": stamps.days,
            "moment": stamps.moments,
            "place": [sheet.place(line) for line in cells.index],
            "series": [_id_and_field(instrument, track)] * len(cells),
            "value": read_numbers(sheet, cells),
        }
    )


def _quoted_tracks(instrument: Instrument) -> list[Track]:
    """Return the columns of quotes (tracks) to read for a symbol, one for each field."""
    if not instrument.symbol:
        raise DataError(f"{instrument.sheet.name} does not say what is quoted. It needs timestamp, id and value.")
    if "field" in instrument.tracks[0].block.parts:
        return [track for track in instrument.tracks if track.role != UNUSED or label(track.heading) in FIELDS]
    fields = instrument.having(*_NAMED_ROLES)
    return [*fields, instrument.values_for("close")] if len(fields) < len(instrument.tracks) else fields


def read_quotes(path: Path, mapping: FileMapping, options: ReadOptions) -> pd.DataFrame:
    """Read the quotes in a file or a folder, in order of time.

    The columns are timestamp (as written), day, moment, place (file and line), series (id and field) and value.
    """
    frames: list[pd.DataFrame] = []

    def take(grid: Grid) -> int:
        found = instruments_of(grid, mapping, [], field_is_optional=True)
        frames.extend(_rows(instrument, track) for instrument in found for track in _quoted_tracks(instrument))
        return len(found)

    too_many = DataError(
        f"{path} is past the limit for quotes, of {MAX_QUOTE_CELLS:,} cells or {MAX_QUOTE_BYTES // 10**6} MB. "
        "Split it by time, and begin each part with a quote of every input."
    )
    if path.is_file() and path.stat().st_size > MAX_QUOTE_BYTES:
        raise too_many
    cells = 0
    for file in read_files(path, []):
        for sheets in chosen_sheets(file, mapping, mapping.reading(options, insists=path.is_file()), []).values():
            if (cells := cells + sum(sheet.cells.size for sheet in sheets)) > MAX_QUOTE_CELLS:
                raise too_many
            grids_in(sheets, mapping, take, [])
    rows = pd.concat(frames, ignore_index=True).dropna(subset="value") if frames else pd.DataFrame()
    if rows.empty:
        raise DataError(f"{path} holds no quotes. It needs rows with a timestamp, an id and a value.")
    if rows["day"].isna().any():
        raise DataError(f"{rows['place'][rows['day'].isna()].iloc[0]}: a quote has no timestamp. Fill it in.")
    rows = rows.drop_duplicates(["moment", "series", "value"])
    if len(twice := rows[rows.duplicated(["moment", "series"], keep=False)].sort_values(["moment", "series"])):
        first, second = twice.iloc[0], twice.iloc[1]
        raise DataError(
            f"{first['series'][0]} has two quotes at {first['timestamp']}: "
            f"{first['place']} and {second['place']}. Keep one."
        )
    return rows.sort_values("moment", kind="stable")
