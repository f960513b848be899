"""Telling forward points from outright rates, under a ticker that may give either, as Bloomberg's EUR3M does."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.marketdata.quality.units import usual_rates
from index_pipeline.marketdata.tables import OBSERVATIONS

_NEAR_SPOT = 0.05
# Forward points change from day to day by far more than a currency does.
_MAX_DAILY_MOVE_OF_OUTRIGHT = 0.03


def _is_outright(pair: str, frame: pd.DataFrame, spots: pd.DataFrame) -> bool | None:
    """Return whether a pair's forwards are outright rates (True) or forward points (False).

    Return None if they look like outrights, but there is no spot rate on their days to confirm it.
    """
    if len(both := frame.merge(spots, on="date")):
        return bool((np.abs(both["value_x"] / both["value_y"] - 1) < _NEAR_SPOT).all())
    values = frame.sort_values("date")["value"].to_numpy()
    usual = usual_rates(pair)
    is_in_range = usual is not None and ((values > usual[0]) & (values < usual[1])).all()
    is_steady = is_in_range and (
        len(values) < 2 or np.median(np.abs(np.diff(np.log(values)))) < _MAX_DAILY_MOVE_OF_OUTRIGHT
    )
    return None if is_steady else False


def with_outrights(known: Sequence[Rows], new: list[Rows], remarks: list[str]) -> list[Rows]:
    """Return the `new` rows, with each series of forward points relabelled as outrights if it lies near spot.

    Near means within 5% of the spot rate on every day that has both. Each part of `new` must hold one series.
    """
    found = []
    for rows in new:
        pair, field = rows.frame["id"].iloc[0], rows.frame["field"].iloc[0]
        if field.startswith("points"):
            frames = (part.frame for part in (*known, *new) if part.table is OBSERVATIONS)
            spots = OBSERVATIONS.concat([f[(f["id"] == pair) & (f["field"] == "spot")] for f in frames])
            outright = field.replace("points", "forward")
            is_outright = _is_outright(pair, rows.frame, spots)
            if is_outright is None:
                raise UnclearError(
                    f"{rows.sheet.name}: the {pair} forwards may be outrights or points, and no spot rate of their "
                    "days settles it. Import the spot rates first, or give --field.",
                    *(
                        Cure(f"they are {what}", {"field": [name]})
                        for what, name in (("points", field), ("outrights", outright))
                    ),
                )
            if is_outright:
                remarks.append(f"{rows.sheet.name}: {pair} {field} lies next to spot, and is read as an outright.")
                rows = rows._replace(frame=OBSERVATIONS.frame(rows.frame.assign(field=outright)))
        found.append(rows)
    return found
