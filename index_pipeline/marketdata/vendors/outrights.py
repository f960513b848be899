"""Forward rates under a ticker that may give points or outrights, as Bloomberg's EUR3M does."""

from collections.abc import Sequence

import numpy as np

from index_pipeline.marketdata.reading.own_tables import Rows
from index_pipeline.marketdata.tables import OBSERVATIONS

_NEAR_SPOT = 0.05


def with_outrights(existing: Sequence[Rows], new: list[Rows], remarks: list[str]) -> list[Rows]:
    """Points that are within 5% of the spot rate on every day that has both are outrights."""
    known = [rows.frame for rows in (*existing, *new) if rows.table is OBSERVATIONS]
    found = []
    for rows in new:
        frame = rows.frame
        # A vendor's column is one series. Our own table says what its fields are.
        if rows.table is OBSERVATIONS and len(frame) and "field" not in rows.sheet.labels:
            pair, field = frame["id"].iloc[0], frame["field"].iloc[0]
            if field.startswith("points"):
                spots = OBSERVATIONS.concat([f[(f["id"] == pair) & (f["field"] == "spot")] for f in known])
                both = frame.merge(spots, on="date")
                if len(both) and (np.abs(both["value_x"] / both["value_y"] - 1) < _NEAR_SPOT).all():
                    remarks.append(f"{rows.sheet.name}: {pair} {field} lies next to spot, and is read as an outright.")
                    rows = rows._replace(
                        frame=OBSERVATIONS.frame(frame.assign(field=field.replace("points", "forward")))
                    )
        found.append(rows)
    return found
