"""Arrays as frames, quickly: text columns are built from codes."""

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
    return pd.Categorical.from_codes(codes, dtype=_categories(tuple(names)), validate=False)


def contract_column(months: Ints) -> pd.Categorical:
    """Delivery months as 2020-05; 0 stands for none."""
    codes, distinct = pd.factorize(months)
    return coded(codes, [month_name(month) if month else "" for month in distinct.tolist()])


def _joined(pieces: Sequence[pd.Categorical]) -> pd.Categorical:
    texts = [piece.categories.tolist() for piece in pieces]
    position = {text: k for k, text in enumerate(dict.fromkeys(text for own in texts for text in own))}
    codes = [
        np.array([position[text] for text in own], np.int32)[piece.codes]
        for own, piece in zip(texts, pieces, strict=True)
    ]
    return coded(np.concatenate(codes), list(position))


def _in_seconds(values: Array) -> Array:
    """pandas has no unit of days, and its own conversion is ten times slower."""
    if values.dtype != "datetime64[D]":
        return values
    seconds = (values.view(np.int64) * 86_400).view("datetime64[s]")
    seconds[np.isnat(values)] = np.datetime64("NaT")
    return seconds


def stacked(table: Table, label: str, parts: Mapping[str, Columns], **constant: str) -> pd.DataFrame:
    """One frame from each part's arrays, with the part's name in the column `label`."""
    parts = {name: part for name, part in parts.items() if part}
    if not parts:
        return table.frame()
    sizes = [len(part["date"]) for part in parts.values()]
    columns: Columns = {label: coded(np.repeat(np.arange(len(parts)), sizes), list(parts))}
    columns |= {name: coded(np.zeros(sum(sizes), np.int8), [text]) for name, text in constant.items()}
    for name, sample in next(iter(parts.values())).items():
        pieces = [part[name] for part in parts.values()]
        if isinstance(sample, pd.Categorical):
            columns[name] = _joined(pieces)
        else:
            joined = np.concatenate(pieces)
            columns[name] = contract_column(joined) if name == "contract" else _in_seconds(joined)
    return table.frame(columns)


def from_day(frame: pd.DataFrame, day: date) -> pd.DataFrame:
    if "date" not in frame:
        return frame
    later = frame["date"] >= np.datetime64(day)
    return frame if later.all() else frame[later].reset_index(drop=True)


def contract_names(months: Ints) -> pd.Categorical:
    codes, distinct = pd.factorize(months, sort=True)
    names = pd.Index([month_name(month) for month in distinct.tolist()], dtype="str")
    return pd.Categorical.from_codes(codes, names)
