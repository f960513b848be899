"""Reading timestamps, and working out the day to which each belongs."""

import math
import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Days, Floats, as_days
from index_pipeline.ingest.reading.cells import Cells
from index_pipeline.ingest.reading.dates import EPOCH, SERIAL, TIME, read_date_columns
from index_pipeline.ingest.reading.sheet import Sheet, text_of


class Stamps(NamedTuple):
    """A column of timestamps, as arrays with one entry for each row."""

    days: Days
    # Seconds since 1970, good for putting rows in order.
    moments: Floats
    # The time of day and the offset from UTC, as written, in seconds. They are NaN where a cell does not give them.
    clock: Floats
    offset: Floats

    def at(self, rows: Any) -> "Stamps":
        return Stamps(self.days[rows], self.moments[rows], self.clock[rows], self.offset[rows])


def _from_epoch(cell: Any) -> Any:
    """Convert a Unix time in seconds, milli-, micro- or nanoseconds to ISO text. Other cells are unchanged."""
    if not EPOCH.fullmatch(digits := text_of(cell)):
        return cell
    return datetime.fromtimestamp(int(digits) / 1000 ** ((len(digits) - 9) // 3), UTC).isoformat()


def _clock_and_offset(value: Any) -> tuple[float, float]:
    """Return a cell's time of day and its offset from UTC, in seconds. Each is NaN if the cell does not give it."""
    time = TIME.search(value.isoformat() if isinstance(value, datetime) else text_of(value))
    if time is None:
        serial = SERIAL.fullmatch(text_of(value))
        return round(float(serial[1].replace(",", ".")) * 86_400) if serial and serial[1] else math.nan, math.nan
    hour, minute, second, half, zone = time.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    offset = (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if (zone or "").startswith("-") else 1)
    return hours * 3600 + int(minute) * 60 + float(second or 0), offset if zone else math.nan


def read_stamps(sheet: Sheet, columns: list[pd.Series], zone: str | None) -> list[Stamps]:
    """Read columns of dates or timestamps.

    Each row's day is the one that is written, unless `zone` is given. Then a time with a UTC offset gets the day that
    it falls on in that zone.
    """
    columns = [c.map(_from_epoch) if any(EPOCH.fullmatch(text_of(cell)) for cell in c[:5]) else c for c in columns]
    found = []
    for column, days in zip(columns, read_date_columns(sheet, columns), strict=True):
        cells = Cells(sheet, column)
        clock, offset = np.array([_clock_and_offset(value) for value in cells.values]).reshape(-1, 2)[cells.codes].T
        moments = days.astype(np.int64) * 86_400.0 + np.nan_to_num(clock) - np.nan_to_num(offset)
        if zone and (is_zoned := ~np.isnan(offset)).any():
            there = pd.to_datetime(moments[is_zoned], unit="s", utc=True).tz_convert(zone)
            days[is_zoned] = as_days(there.tz_localize(None).normalize())
        found.append(Stamps(days, moments, clock, offset))
    return found
