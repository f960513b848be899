"""Building pandas frames from arrays. For speed, text columns are built from integer codes."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Array, Ints, month_name
from index_pipeline.marketdata.tables import Table

Columns = dict[str, Any]


@lru_cache(256)
def _categories(names: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(names, dtype="str"))


def coded(codes: Array, names: Sequence[str]) -> pd.Categorical:
    """Return a text column whose row k is `names[codes[k]]`. The codes are not checked."""
    return pd.Categorical.from_codes(codes, dtype=_categories(tuple(names)), validate=False)


def contract_column(months: Ints) -> pd.Categorical:
    """Return delivery months as a text column, such as 2020-05. Month 0 means no contract, and gives ""."""
    codes, distinct = pd.factorize(months)
    return coded(codes, [month_name(month) if month else "" for month in distinct.tolist()])


def _concat_categoricals(pieces: Sequence[pd.Categorical]) -> pd.Categorical:
    texts = [piece.categories.tolist() for piece in pieces]
    position = {text: k for k, text in enumerate(dict.fromkeys(text for piece_texts in texts for text in piece_texts))}
    codes = [
        np.array([position[text] for text in piece_texts], np.int32)[piece.codes]
        for piece_texts, piece in zip(texts, pieces, strict=True)
    ]
    return coded(np.concatenate(codes), list(position))


def _in_seconds(values: Array) -> Array:
    """Convert an array of days to seconds, and return any other array unchanged.

    pandas has no unit of days, and its own conversion is ten times slower.
    """
    if values.dtype != "datetime64[D]":
        return values
    seconds = (values.view(np.int64) * 86_400).view("datetime64[s]")
    seconds[np.isnat(values)] = np.datetime64("NaT")
    return seconds


def stacked(table: Table, label: str, parts: Mapping[str, Columns], **constant: str) -> pd.DataFrame:
    """Stack several named sets of columns into one frame of `table`, with each set's name in the column `label`.

    Each keyword in `constant` adds a column that has the same text in every row.
    """
    parts = {name: part for name, part in parts.items() if part}
    if not parts:
        return table.frame()
    sizes = [len(part["date"]) for part in parts.values()]
    columns: Columns = {label: coded(np.repeat(np.arange(len(parts)), sizes), list(parts))}
    columns |= {name: coded(np.zeros(sum(sizes), np.int8), [text]) for name, text in constant.items()}
    for name, sample in next(iter(parts.values())).items():
        pieces = [part[name] for part in parts.values()]
        if isinstance(sample, pd.Categorical):
            columns[name] = _concat_categoricals(pieces)
        else:
            joined = np.concatenate(pieces)
            columns[name] = contract_column(joined) if name == "contract" else _in_seconds(joined)
    return table.frame(columns)


def from_day(frame: pd.DataFrame, day: date) -> pd.DataFrame:
    """Return the rows dated on or after `day`. A frame without a date column is returned whole."""
    if "date" not in frame:
        return frame
    later = frame["date"] >= np.datetime64(day)
    return frame if later.all() else frame[later].reset_index(drop=True)


def contract_names(months: Ints) -> pd.Categorical:
    """Return delivery months as a text column, such as 2020-05, whose categories are in order of delivery."""
    codes, distinct = pd.factorize(months, sort=True)
    names = pd.Index([month_name(month) for month in distinct.tolist()], dtype="str")
    return pd.Categorical.from_codes(codes, names)
