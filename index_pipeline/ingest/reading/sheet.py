"""A grid of cells that remembers its file and lines, so that messages can name them."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.options import ReadOptions

_HEADER_WITHIN = 60


def text_of(cell: Any) -> str:
    """Return a cell as trimmed text. A missing value gives "", and 5.0 gives "5"."""
    if cell is None or cell is pd.NaT or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).replace("\ufeff", "").strip()


def label(cell: Any) -> str:
    """Return a heading in lower case, with underscores for spaces and hyphens: 'Last Trade' gives last_trade."""
    return re.sub(r"[\s\-]+", "_", text_of(cell).casefold())


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a CSV file, a worksheet or a Parquet file. `cells` is indexed by line, with columns from 0."""

    file: str
    cells: pd.DataFrame
    options: ReadOptions
    worksheet: str = ""
    separator: str = ""
    # Set once the header row has been taken off; Parquet files come with one.
    header: tuple[str, ...] | None = None
    # False if the encoding is unknown, so that what is not ASCII is lost.
    is_decoded: bool = True
    # Whether the last line has no line break and fewer cells than those before it, as in a file that was cut off.
    ends_short: bool = False
    # Set when many files are read as one. Each entry is a file's first line here, its name, and that line in the file.
    origins: tuple[tuple[int, str, int], ...] = ()

    @property
    def name(self) -> str:
        return f"{self.file}, sheet '{self.worksheet}'" if self.worksheet else self.file

    @cached_property
    def labels(self) -> list[str]:
        return [label(cell) for cell in self.header or ()]

    @cached_property
    def top(self) -> list[tuple[str, ...]]:
        """Return the first rows as text. The header is looked for among these."""
        return self.first_rows(_HEADER_WITHIN)

    def first_rows(self, count: int) -> list[tuple[str, ...]]:
        rows = self.cells.head(count).to_numpy(dtype=object).tolist()
        return [tuple(text_of(cell) for cell in row) for row in rows]

    def _origin_of(self, line: Any) -> tuple[int, str, int]:
        return self.origins[max(0, bisect_right(self.origins, line, key=lambda origin: origin[0]) - 1)]

    def file_of(self, line: Any) -> str:
        """Return the name of the file that a line came from. A sheet may be joined from many small files."""
        return self._origin_of(line)[1] if self.origins else self.file

    def place(self, line: Any) -> str:
        """Return the file and the line as a message names them, such as "prices.csv, line 7"."""
        name = self.name
        if self.origins:
            start, name, first = self._origin_of(line)
            line += first - start
        return f"{name}, {'line' if self.separator else 'row'} {line}"

    def line(self, line: Any) -> str:
        """Name a line, as "line 7", for a message that has already named the sheet.

        If the sheet was joined from many files, the line's own file is named too.
        """
        return self.place(line) if self.origins else f"line {line}"

    def error(self, line: Any, message: str) -> DataError:
        return DataError(f"{self.place(line)}: {message}")

    def candidates(self) -> Iterator[list[str]]:
        """Yield the labels of each row that could be the header."""
        if self.header is not None:
            yield self.labels
        else:
            yield from ([label(cell) for cell in row] for row in self.top)

    def under(self, is_header: Callable[[list[str]], bool]) -> "Sheet | None":
        """Return the rows under the first row that `is_header` accepts, or None if it accepts none."""
        for position, labels in enumerate(self.candidates()):
            if is_header(labels):
                return self if self.header is not None else self.headed(position + 1, self.top[position])
        return None

    def headed(self, start: int, header: tuple[str, ...]) -> "Sheet":
        """Return the rows from position `start` on, under this header. Repeats of the header are dropped."""
        body = self.cells.iloc[start:]
        named = [number for number, cell in enumerate(header) if cell][:2]
        # Files joined end to end repeat their header.
        repeated = pd.Series(bool(named), index=body.index)
        for number in named:
            repeated &= body[number].isin([header[number], "\ufeff" + header[number]])
        return replace(self, cells=body[~repeated], header=header)

    def rows(self, keep: Any) -> "Sheet":
        return replace(self, cells=self.cells.iloc[keep])

    def find(self, *names: str) -> int | None:
        """Return the position of the first of the named columns that the sheet has, or None if it has none."""
        for name in names:
            if self.labels.count(name) > 1:
                raise DataError(f"{self.name}: two columns are called '{name}'. Remove or rename one.")
            if name in self.labels:
                return self.labels.index(name)
        return None

    def column(self, *names: str) -> pd.Series:
        position = self.find(*names)
        if position is None:
            raise DataError(f"{self.name}: the column '{names[0]}' is missing. Add it to the header row.")
        return self.cells[position]
