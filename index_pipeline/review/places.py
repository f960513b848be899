"""Finding the file and line of an input value. The files are read again for this, because few runs ever ask."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.ingest.source import source_rows
from index_pipeline.marketdata.tables import DECISIONS, FUTURES_PRICES, GROSS_WEIGHT, OBSERVATIONS, WEIGHTS, Table
from index_pipeline.review.doubt import Value


class Places:
    """A look-up from an input value to its file and line. It reads the files on its first call."""

    def __init__(self, home: Home, folder: Path | None, options: ReadOptions) -> None:
        self._home = home
        self._folder = folder
        self._options = options

    @cached_property
    def _parts(self) -> list[Rows]:
        try:
            return source_rows(self._home, self._folder, self._options)
        except IndexPipelineError:
            return []

    def __call__(self, value: Value) -> str:
        """Return a value's file and line, or "" if it is in no file. A committee's price comes before the data's."""
        for table, key in _keys(value):
            for part in (part for part in self._parts if part.table is table):
                wanted = key | {"date": value.date}
                rows = np.flatnonzero(np.all([part.frame[name] == cell for name, cell in wanted.items()], axis=0))
                if len(rows):
                    return part.place(int(rows[0]))
        return ""


def _keys(value: Value) -> list[tuple[Table, dict[str, Any]]]:
    """Return the tables in which a value may be, each with the cells that its row has besides the date."""
    if value.field == GROSS_WEIGHT:
        return [(WEIGHTS, {"index": value.id})]
    own = {"contract": value.contract} if value.contract else {"field": value.field}
    in_data = (FUTURES_PRICES, {"market": value.id} | own) if value.contract else (OBSERVATIONS, {"id": value.id} | own)
    return [(DECISIONS, {"action": "price", "id": value.id} | own), in_data]
