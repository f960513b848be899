"""A digest for each yearly partition, so that years which come out the same are not checked and written again."""

import hashlib
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from index_pipeline.arrays import as_days

Hashes = NDArray[np.uint64]
YearDigests = dict[str, str]

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SHIFT = np.uint64(32)
_YEARS = 400
_FIRST_YEAR = 1800
_NEW_YEARS = as_days([f"{_FIRST_YEAR + n}-01-01" for n in range(_YEARS + 1)]).view(np.int64)
_YEAR_OF_DAY = np.repeat(np.arange(_YEARS), np.diff(_NEW_YEARS))


@njit(cache=True)
def _mix(hashes: Hashes, values: Hashes) -> None:
    for row in range(len(hashes)):
        mixed = hashes[row] ^ values[row]
        for _ in range(2):
            mixed = (mixed ^ (mixed >> _SHIFT)) * _MULTIPLIER
        hashes[row] = mixed ^ (mixed >> _SHIFT)


def _bits(column: pd.Series) -> Hashes:
    if isinstance(column.dtype, pd.CategoricalDtype):
        names = b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in column.cat.categories.tolist())
        return np.frombuffer(names, np.uint64)[column.cat.codes.to_numpy()]
    values = column.to_numpy()
    return values.astype(np.uint64) if values.dtype == bool else np.array(values).view(np.uint64)


def year_digests(frame: pd.DataFrame) -> YearDigests:
    """Independent of the order of the rows. Rows without a date count as one early year."""
    hashes = np.ones(len(frame), dtype=np.uint64)
    for name in frame:
        _mix(hashes, _bits(frame[name]))
    years = np.zeros(len(frame), dtype=np.int64)
    if "date" in frame:
        years = _YEAR_OF_DAY[frame["date"].to_numpy().view(np.int64) // 86_400 - _NEW_YEARS[0]]
    sums = np.zeros(_YEARS, dtype=np.uint64)
    np.add.at(sums, years, hashes)
    return {str(_FIRST_YEAR + year): f"{sums[year]:016x}" for year in np.flatnonzero(sums)}


def first_changed_year(old: Mapping[str, YearDigests], new: Mapping[str, YearDigests]) -> date | None:
    """New Year's Day of the first year that differs in any table, or None if none does."""
    if old.keys() != new.keys():
        return date(_FIRST_YEAR, 1, 1)
    years = [year for name in new for year in old[name] | new[name] if old[name].get(year) != new[name].get(year)]
    return date(int(min(years)), 1, 1) if years else None
