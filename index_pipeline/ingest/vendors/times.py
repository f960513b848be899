"""Reducing rows that have a time of day to one value a day."""

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Bools, Ints
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.instruments import Track
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.vendors.intake import Intake, Values

_HOUR = 3600
# The hour and the offset of CME's open, in New York and in Chicago.
_EVENING_OPENS = {(18, -4), (18, -5), (17, -5), (17, -6)}


def require_days_as_meant(track: Track, intake: Intake) -> None:
    """Refuse daily rows that may be dated a day early, unless --timezone or --shift-days is given.

    A day's bar may carry a time on the evening before: the open of its session, or local midnight written in UTC.
    """
    days, _, clock, offset = track.stamps
    if np.isnan(offset).all():
        return
    intake.used.add(("timezone", ""))
    if intake.mapping.timezone or intake.mapping.shift_days or not (clock >= 13 * _HOUR).all():
        return
    has_friday, has_sunday = (np.is_busday(days, weekmask=day).any() for day in ("Fri", "Sun"))
    at_the_open = set(zip(clock / _HOUR, offset / _HOUR, strict=True)) <= _EVENING_OPENS
    late_in_utc = (offset == 0).all() and (clock >= 22 * _HOUR).all()
    if not has_friday and (has_sunday or at_the_open or late_in_utc):
        cures = [Cure("each row is of the next day", {"shift_days": 1})]
        if late_in_utc and not has_sunday:
            cures.insert(0, Cure("the days are right as they are written", {"timezone": "UTC"}))
        raise UnclearError(
            f"{track.block.grid.body.name}: each row has the time of an evening, and so may be dated a day early. "
            "Give --shift-days 1, or the market's --timezone.",
            *cures,
        )


def last_of_each_day(sheet: Sheet, values: Values, contracts: Ints, intake: Intake) -> Bools:
    """Return a mask of the last row of each day and contract.

    Two rows with the same time both stay, so that a conflict between them is reported.
    """
    moments = pd.Series(values.moments)
    keep: Bools = (moments == moments.groupby([contracts, values.dates]).transform("max")).to_numpy()
    remark = f"{sheet.name} has intraday rows. Each day's last value is used, and may not be the official one."
    if not keep.all() and remark not in intake.remarks:
        intake.remarks.append(remark)
    return keep
