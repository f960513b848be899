"""A file of intraday quotes: timestamp, id, an optional field, and value; or one column for each id."""

import re
from pathlib import Path

import pandas as pd

from index_pipeline.errors import DataError
from index_pipeline.marketdata.reading.cells import read_texts
from index_pipeline.marketdata.reading.dates import read_dates, read_timestamps
from index_pipeline.marketdata.reading.files import open_path
from index_pipeline.marketdata.reading.numbers import read_numbers
from index_pipeline.marketdata.reading.options import ReadOptions
from index_pipeline.marketdata.reading.sheet import PRICE_LABELS, Sheet

_TIME_LABELS = ("timestamp", "datetime", "time", "date")


def _series(name: str, field: str = "") -> tuple[str, str]:
    """The handbook's EURUSD1M, and a heading such as 'EURUSD forward_1m', name a field too."""
    if match := re.fullmatch(r"([A-Z]{6})_?1M", name):
        return match[1], "forward_1m"
    if match := re.fullmatch(r"(.+?)[ _.:](FORWARD_1M|POINTS_1M|SPOT|NAV|CLOSE|DIVIDEND)", name):
        return match[1], match[2].lower()
    return name, "" if field == "price" else field


def _rows(body: Sheet) -> pd.DataFrame:
    stamps = body.column(*_TIME_LABELS)
    if {"date", "time"} <= set(body.labels):
        stamps = body.column("date").astype(str) + " " + body.column("time").astype(str)
    when = {
        "timestamp": read_texts(body, stamps).astype(str),
        "day": read_dates(body, stamps),
        "moment": read_timestamps(body, stamps),
    }
    rows = pd.DataFrame(when | {"place": [body.place(line) for line in stamps.index]})
    if "id" in body.labels:
        fields = read_texts(body, body.column("field"), "lower") if "field" in body.labels else [""] * len(rows)
        series = list(map(_series, read_texts(body, body.column("id"), "upper"), fields))
        return rows.assign(
            series=pd.Series(series), value=read_numbers(body, body.column("value", "quote", *PRICE_LABELS))
        )
    columns = [
        rows.assign(
            series=pd.Series([_series(name.upper())] * len(rows)), value=read_numbers(body, body.cells[position])
        )
        for position, name in enumerate(body.header or ())
        if name and body.labels[position] not in _TIME_LABELS
    ]
    return pd.concat(columns, ignore_index=True)


def read_quotes(path: Path, options: ReadOptions) -> pd.DataFrame:
    """In order of time: timestamp as written, day, moment, place, series (id and field) and value."""
    frames = []
    for sheet in open_path(path, options, []):
        body = sheet.under(lambda labels: bool(set(labels) & set(_TIME_LABELS)) and sum(map(bool, labels)) > 1)
        if body is None:
            raise DataError(
                f"{sheet.name} has no header with a timestamp. It needs the columns timestamp, id and value."
            )
        frames.append(_rows(body))
    rows = pd.concat(frames, ignore_index=True).dropna(subset="value") if frames else pd.DataFrame()
    if rows.empty:
        raise DataError(f"{path} holds no quotes.")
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
