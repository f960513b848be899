"""Helpers for reading a column. Each distinct cell is parsed once, and an error names the first line that has it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Bools, Ints
from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.sheet import Sheet, text_of

_BLANKS = frozenset(
    {"", ".", "-", "--", "\u2013", "\u2014", "n/a", "na", "n.a.", "nan", "nat", "null", "none", "nd", "#nv", "<na>"}
    | {"n.s.", "n.d.", "n/d", "nil", "missing", "no data", "not available", "k.a."}
    | {"holiday", "bank holiday", "public holiday", "closed", "market closed", "feiertag", "f\u00e9ri\u00e9", "festivo"}
)


def is_blank(text: str) -> bool:
    """Return whether a cell's text stands for a missing value, as "", "-" and "#N/A" do."""
    lower = text.lower()
    return lower in _BLANKS or lower.startswith("#n/a")


def unquoted(text: str) -> str:
    """Strip the marks that make a spreadsheet keep a value as text, as in ="2020-05" and '2020-05."""
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'") if text.startswith("'") else text


class Cells:
    """A column's distinct values, and for each row the position of its value."""

    def __init__(self, sheet: Sheet, column: pd.Series) -> None:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        self.sheet = sheet
        self.lines = column.index
        self.codes: Ints = codes.astype(np.int64)
        self.values: list[Any] = distinct.tolist()

    def texts(self) -> list[str]:
        return [unquoted(text_of(value)) for value in self.values]

    def line(self, position: int) -> Any:
        """Return the first line that holds the distinct value at `position`."""
        return self.lines[int(np.argmax(self.codes == position))]

    def shown(self, position: int) -> str:
        """Return the distinct value at `position`, quoted and shortened for a message."""
        text = text_of(self.values[position])
        return repr(text if len(text) <= 40 else text[:40] + "...")

    def error(self, position: int, message: str, *cures: Cure) -> DataError:
        return UnclearError(f"{self.sheet.place(self.line(position))}: {self.shown(position)} {message}", *cures)


def blank_cells(sheet: Sheet, column: pd.Series) -> Bools:
    cells = Cells(sheet, column)
    return np.array([is_blank(text) for text in cells.texts()], dtype=bool)[cells.codes]


def read_texts(sheet: Sheet, column: pd.Series, case: str = "keep") -> pd.Categorical:
    """Read a column as text, in the letter case "upper", "lower" or "keep".

    Nothing is converted: the market NO is not a boolean, and NA is not a missing value.
    """
    cells = Cells(sheet, column)
    change: dict[str, Callable[[str], str]] = {"upper": str.upper, "lower": str.lower, "keep": str}
    texts = [text_of(value) for value in cells.values] if case == "keep" else cells.texts()
    names, codes = np.unique(np.array([change[case](text) for text in texts], dtype=object), return_inverse=True)
    return pd.Categorical.from_codes(codes[cells.codes], pd.Index(names, dtype="str"))
