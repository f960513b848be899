"""Letting a later download replace the last price of an earlier one, which may have been taken during the session."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipeline.ingest.reading.folder import describe_key, key_numbers
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.marketdata.tables import FUTURES_PRICES, OBSERVATIONS, Table

_VALUE = {FUTURES_PRICES.name: "settle", OBSERVATIONS.name: "value"}


def _superseded(table: Table, parts: Sequence[Rows]) -> pd.DataFrame:
    """Find the last values of earlier downloads that a later download corrects, and return their `part` and `row`.

    Each of the `parts` is one download. The later download must run past that day, and must agree with the earlier
    download on all their other common days, of which there must be at least one.
    """
    frame = table.concat([part.frame for part in parts])
    rows = pd.DataFrame(
        {
            "series": key_numbers(frame, [name for name in table.key if name != "date"]),
            "date": frame["date"],
            "value": frame[_VALUE[table.name]],
            "part": np.repeat(np.arange(len(parts)), [len(part.frame) for part in parts]),
            "row": np.concatenate([np.arange(len(part.frame)) for part in parts]),
        }
    )
    rows["end"] = rows.groupby(["part", "series"])["date"].transform("max")
    if table is OBSERVATIONS:
        rows = rows[~frame["field"].isin(["dividend", "split"])]
    rows = rows[rows.duplicated(["series", "date"], keep=False)]
    pairs = rows.merge(rows, on=["series", "date"], suffixes=("", "_later")).query("end_later > end")
    pairs = pairs.assign(differs=pairs["value"] != pairs["value_later"])
    both = pairs.groupby(["series", "part", "part_later"])["differs"]
    is_alone = (both.transform("sum") == 1) & (both.transform("size") > 1)
    return pairs[pairs["differs"] & is_alone & (pairs["date"] == pairs["end"])].drop_duplicates(["part", "row"])


def without_unfinished_prices(parts: list[Rows], remarks: list[str]) -> list[Rows]:
    """Drop each download's last price if a later download corrects it, and add a remark for each price dropped."""
    parts = list(parts)
    for table in (FUTURES_PRICES, OBSERVATIONS):
        places = [place for place, part in enumerate(parts) if part.table is table and len(part.frame)]
        if len(places) < 2:
            continue
        for number, found in _superseded(table, [parts[place] for place in places]).groupby("part"):
            part = parts[place := places[int(str(number))]]
            for row, old, new in zip(found["row"], found["value"], found["value_later"], strict=True):
                key = describe_key(table, part.frame.iloc[row])
                remarks.append(f"{key}: {new:.10g} replaces {old:.10g}, the last price of an earlier download.")
            keep = ~np.isin(np.arange(len(part.frame)), found["row"])
            parts[place] = part._replace(frame=part.frame[keep], lines=part.lines[keep])
    return parts
