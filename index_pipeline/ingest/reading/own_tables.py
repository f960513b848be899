"""Reading files that are already laid out as one of our tables, which are recognised by their header."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import NO_DAY, Bools, Ints
from index_pipeline.common.errors import DataError, listed, suggest
from index_pipeline.common.models import percent_to_fraction
from index_pipeline.ingest.reading.annotations import annotated, yes_or_no
from index_pipeline.ingest.reading.cells import blank_cells, read_texts
from index_pipeline.ingest.reading.contracts import read_contracts
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.dates import read_date_columns
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.sheet import Sheet, label, text_of
from index_pipeline.marketdata.decisions import decisions_of
from index_pipeline.marketdata.markets import builtin_markets, market_symbols
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.tables import (
    DECISIONS,
    FIELDS,
    FUTURES_CONTRACTS,
    GROSS_WEIGHT,
    HOLIDAYS,
    INPUT_TABLES,
    MAX_WEIGHT,
    OBSERVATIONS,
    OFFICIAL_LEVELS,
    PERCENT_FIELDS,
    POSITIVE_FIELDS,
    WEIGHT_OF,
    WEIGHTS,
    Table,
)

_ID = re.compile(r"[A-Z0-9^]([A-Z0-9_.^/=& -]{0,78}[A-Z0-9])?")
_CONTRACT_DATES = {"last_trade", "first_notice", "roll_date"}


class Rows(NamedTuple):
    """Typed rows of one table, and the line of the sheet that each came from."""

    table: Table
    frame: pd.DataFrame
    sheet: Sheet
    lines: Ints
    # For a download that is adjusted for dividends: the factor of each event that it lists, if it lists them.
    adjustments: Series | None = None

    def place(self, row: int) -> str:
        return self.sheet.place(self.lines[row])


def _required(table: Table) -> list[str]:
    return [name for name, column in table.columns.items() if not column.optional]


def _identifying_columns(table: Table) -> list[str]:
    """Return the columns by which a table is recognised.

    The optional columns of the observations and holidays are left out, because their names are common words.
    """
    return _required(table) if table in (OBSERVATIONS, HOLIDAYS) else list(table.columns)


def _fits(table: Table, labels: Sequence[str]) -> bool:
    if table is FUTURES_CONTRACTS and ("date" in labels or not _CONTRACT_DATES & set(labels)):
        return False
    if table is OBSERVATIONS and "action" in labels:
        return False
    return set(_required(table)) <= set(labels)


def is_own_header(line: str) -> bool:
    labels = [label(cell.strip(' "')) for cell in re.split(r"[,;|\t]", line)]
    return any(_fits(table, labels) for table in INPUT_TABLES.values())


def read_own_table(sheet: Sheet, remarks: list[str]) -> Rows | None:
    """Read a sheet as the input table whose header it has. Return None if it has no such header."""
    body = sheet.under(lambda labels: any(_fits(table, labels) for table in INPUT_TABLES.values()))
    if body is None:
        return None
    fitting = (table for table in INPUT_TABLES.values() if _fits(table, body.labels))
    return _parse_table(max(fitting, key=lambda table: len(set(table.columns) & set(body.labels))), body, remarks)


def missing_column(sheet: Sheet) -> DataError | None:
    """Return an error that names the missing columns if a sheet is nearly one of our tables, or else None."""
    best: tuple[int, Table, list[str]] | None = None
    for labels in sheet.candidates():
        for table in INPUT_TABLES.values():
            shared = len(set(_identifying_columns(table)) & set(labels))
            score = shared + 2 * (table.name in label(sheet.name))
            if shared and score >= 2 and (best is None or score > best[0]):
                best = score, table, labels
    if best is None:
        return None
    _, table, labels = best
    absent = [name for name in _required(table) if name not in labels] or ["last_trade"]
    return DataError(
        f"{sheet.name}: the column {' and '.join(repr(name) for name in absent)} of {table.name} is missing. "
        f"It has {listed(name for name in labels if name)}; it needs {', '.join(_identifying_columns(table))}. "
        "Rename the columns, or convert a vendor's file with `index-pipeline import`."
    )


def refuse_spilled_cells(sheet: Sheet) -> None:
    """Refuse a row with more cells than the header. The usual cause is a number with an unquoted decimal comma."""
    last = max(position for position, name in enumerate(sheet.labels) if name)
    for position in range(last + 1, len(sheet.labels)):
        filled = ~blank_cells(sheet, sheet.cells[position])
        if filled.any():
            raise UnclearError(
                f"{sheet.place(sheet.cells.index[filled][0])}: there are more cells than the header has columns. "
                "If a value contains the separator, put it in quotation marks.",
                Cure("every number has a decimal comma", {"decimal": "comma"}),
            )


def without_remarks(sheet: Sheet, remarks: list[str]) -> Sheet:
    """Return the sheet without its comment lines and closing lines of prose, and add a remark that says so."""
    first = sheet.cells[0]
    if (not sheet.separator and not sheet.worksheet) or sheet.cells.empty:
        return sheet
    texts = read_texts(sheet, first)
    prose = np.asarray(texts.categories.str.match(r"#(?!N/A|NV)"), dtype=bool)[texts.codes]
    for row in range(len(first) - 1, max(len(first) - 6, -1), -1):
        filled = [text for cell in sheet.cells.iloc[row] if (text := text_of(cell))]
        if len(filled) != 1 or " " not in filled[0] or not filled[0][0].isalpha():
            break
        prose[row] = True
    if prose.any():
        remarks.append(f"{sheet.name}: comments on {listed(map(sheet.line, first.index[prose]), 3)} were not read.")
    return sheet.rows(~prose) if prose.any() else sheet


def _parse_table(table: Table, sheet: Sheet, remarks: list[str]) -> Rows:
    """Parse each column of a sheet as the type that the table gives it, and check the rows."""
    sheet = without_remarks(sheet, remarks)
    refuse_spilled_cells(sheet)
    kinds = {name: column.kind for name, column in table.columns.items() if sheet.find(name) is not None}
    for unused in (name for name in sheet.labels if name and name not in table.columns):
        hint = suggest(unused, set(table.columns if table is HOLIDAYS else _identifying_columns(table)) - set(kinds))
        if hint:
            raise DataError(f"{sheet.name}: {table.name} has no column '{unused}'.{hint} Rename or remove it.")
    dated = [name for name, kind in kinds.items() if kind == "date"]
    columns: dict[str, Any] = dict(
        zip(dated, read_date_columns(sheet, [sheet.column(name) for name in dated]), strict=True)
    )
    for name, kind in kinds.items():
        if kind in ("name", "text") and name != "contract":
            case = "keep" if kind == "text" else "lower" if name in ("field", "action") else "upper"
            columns[name] = read_texts(sheet, sheet.column(name), case)
            if not sheet.is_decoded and (lost := np.array(["\ufffd" in text for text in columns[name]])).any():
                raise UnclearError(
                    f"{sheet.place(sheet.cells.index[lost][0])}: the {name} is in an encoding that its few letters do "
                    "not settle. Save it as UTF-8, or name the encoding, as in `import --encoding cp1251`.",
                    Cure("it is in Windows-1251, for Cyrillic", {"encoding": "cp1251"}, is_guess=True),
                )
    if "contract" in kinds:
        near = np.full(len(sheet.cells), NO_DAY)
        for name in dated:
            near = np.where(np.isnat(near), columns[name], near)
        markets = columns["market" if "market" in columns else "id"]
        columns["contract"] = read_contracts(sheet, sheet.column("contract"), markets, near)
    treasuries = [symbol for symbol, name in market_symbols().items() if builtin_markets()[name].in_32nds]
    in_32nds = columns["market"].isin(treasuries) if "market" in columns else False
    percent = columns["field"].isin(PERCENT_FIELDS) if "field" in columns else table is WEIGHTS
    for name in (name for name, kind in kinds.items() if kind == "number"):
        columns[name] = read_numbers(sheet, sheet.column(name), percent, in_32nds)
    if table is WEIGHTS:
        has_sign = [text_of(cell).endswith("%") for cell in sheet.column("weight")]
        # By way of the text, so that 28% is exactly 0.28.
        fractions = [percent_to_fraction(f"{number}%") for number in columns["weight"].tolist()]
        columns["weight"] = np.where(has_sign, fractions, columns["weight"])
    frame = table.frame(columns)
    if table is OBSERVATIONS and len(sheet.labels) > len(_required(table)):
        frame = table.frame(annotated(frame, sheet))
    if table is HOLIDAYS:
        frame = table.frame(frame.assign(replaces=yes_or_no(frame["replaces"], sheet)))
    return checked_rows(table, frame, sheet, sheet.cells.index.to_numpy(), remarks)


def checked_rows(table: Table, frame: pd.DataFrame, sheet: Sheet, lines: Ints, remarks: list[str]) -> Rows:
    """Check a table's rows, and refuse any that make no sense. Rows without a value are dropped, with a remark."""
    values = [name for name in _required(table) if table.columns[name].kind == "number"]
    # A missing weight would count as a sale, so it is refused below.
    if values and table is not WEIGHTS and (empty := frame[values[0]].isna().to_numpy()).any():
        remarks.append(
            f"{sheet.name}: {empty.sum():,} rows have no {values[0]} and count as missing, "
            f"the first on {sheet.line(lines[empty][0])}."
        )
        frame, lines = frame[~empty].reset_index(drop=True), lines[~empty]

    def refuse(wrong: Bools, message: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise sheet.error(lines[row], message.format(**{str(k): v for k, v in frame.iloc[row].items()}))

    for name in _required(table):
        blank = frame[name] == "" if table.columns[name].kind in ("name", "text") else frame[name].isna()
        refuse(blank.to_numpy(), f"the {name} is empty. Fill it in, or remove the row.")
    for name in (name for name in ("market", "id", "calendar", "index", "member", "replacement") if name in frame):
        odd = [text for text in frame[name].cat.categories if text and not _ID.fullmatch(text)]
        refuse(frame[name].isin(odd).to_numpy(), f"{{{name}!r}} is no {name}. Use the letters A to Z, digits and _.")
    if "field" in frame:
        allowed = [*FIELDS, ""]
        if table is DECISIONS:
            allowed += [
                "level",
                GROSS_WEIGHT,
                *(name for name in frame["field"].unique() if name.startswith(WEIGHT_OF)),
            ]
        refuse(
            ~frame["field"].isin(allowed).to_numpy(),
            f"the field '{{field}}' is unknown. Use one of {', '.join(FIELDS)}.",
        )
        refuse(
            (frame["field"].isin(POSITIVE_FIELDS) & (frame["value"] <= 0)).to_numpy(),
            "{id} {field} is {value:g}, but must be above zero. If the value is missing, leave it empty.",
        )
    if table is OBSERVATIONS:
        refuse(
            ((frame["field"] == "dividend") & (frame["value"] < 0)).to_numpy(),
            "the dividend is negative. Give the amount paid as a positive number.",
        )
    if table is OFFICIAL_LEVELS:
        refuse(
            (frame["level"] <= 0).to_numpy(),
            "the level is {level:g}, but must be above zero. If it is missing, leave it empty.",
        )
    if table is WEIGHTS:
        too_large = (frame["weight"].abs() > MAX_WEIGHT).to_numpy()
        refuse(too_large, "the weight is {weight:g} times the index. Write 25% as 0.25, or with its percent sign.")
    if table is DECISIONS:
        for line, decision in zip(lines, decisions_of(frame), strict=True):
            if mistake := decision.mistake():
                raise sheet.error(line, mistake)
    return Rows(table, frame, sheet, lines)
