"""Reading optional columns: a dividend's type, a value's currency, and the flags `adjusted` and `replaces`."""

import re

import numpy as np
import pandas as pd

from index_pipeline.common.rounding import rescaled
from index_pipeline.ingest.reading.cells import read_texts
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.marketdata.tables import VALUE_FIELDS

_PRICED_FIELDS = (*VALUE_FIELDS, "dividend")
_ORDINARY = ("regular", "ordinary", "income", "dividend", "cash")
_YES = ("YES", "Y", "TRUE", "1", "X")
_NO = ("NO", "N", "FALSE", "0")
_SIGNS = {"$": "USD", "\u20ac": "EUR", "\u00a3": "GBP"}
# The case matters: GBp is a hundredth of GBP.
_HUNDREDTHS = {"GBp": "GBP", "USd": "USD"}
_HUNDREDTHS_IN_ANY_CASE = {
    "GBX": "GBP", "P": "GBP", "PENCE": "GBP", "USC": "USD", "USX": "USD", "ZAC": "ZAR", "ILA": "ILS",
    "CENT": "", "CENTS": "",
}  # fmt: skip


def currency_of(text: str) -> tuple[str | None, bool]:
    """Return the currency that a text names, and whether the unit is a hundredth of it, as GBp is.

    The currency is None if the text is not recognised, and "" if it is empty or says only "cents".
    """
    minor = _HUNDREDTHS.get(text, _HUNDREDTHS_IN_ANY_CASE.get(text.upper()))
    if minor is not None:
        return minor, True
    code = _SIGNS.get(text, text.upper())
    return code if re.fullmatch("([A-Z]{3})?", code) and code != "PTS" else None, False


def yes_or_no(column: pd.Series, sheet: Sheet) -> pd.Series:
    """Return a column of answers as "yes", "no" or "". Any other word is refused."""
    meanings = {"": ""} | dict.fromkeys(_YES, "yes") | dict.fromkeys(_NO, "no")
    words = column.astype("str").str.removesuffix(".0")
    if (unknown := ~words.isin(meanings).to_numpy()).any():
        raise sheet.error(
            sheet.cells.index[unknown][0], f"{column.name} is '{words[unknown].iloc[0]}'. Write yes or no."
        )
    return words.map(meanings)


def annotated(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Return the observations with their currency, dividend type and adjusted flag in standard form.

    Pence and cents become pounds and dollars. `frame` must have one row for each row of the sheet.
    """
    is_dividend = (frame["field"] == "dividend").to_numpy()
    priced = frame["field"].isin(_PRICED_FIELDS).to_numpy()
    currency = np.full(len(frame), "", dtype=object)
    hundredths = np.zeros(len(frame), dtype=bool)
    for heading in (name for name in ("unit", "ccy", "currency") if sheet.find(name) is not None):
        texts = read_texts(sheet, sheet.column(heading), "keep")
        for number, text in enumerate(texts.categories):
            rows = (texts.codes == number) & priced
            code, is_minor = currency_of(text)
            if code is None and (rows & is_dividend).any():
                line = sheet.cells.index[rows & is_dividend][0]
                raise sheet.error(line, f"the {heading} '{text}' is unknown. Write it as USD, or as GBp for pence.")
            currency[rows & bool(code)] = code
            hundredths |= rows & is_minor
    values = frame["value"].to_numpy(copy=True)
    values[hundredths] = rescaled(values[hundredths], 0.01)
    kind = frame["type"].astype("str").str.lower()
    frame = frame.assign(
        value=values,
        currency=currency,
        type=kind.where(is_dividend & ~kind.isin(_ORDINARY), ""),
        adjusted=np.where(frame["adjusted"].isin(_YES) & priced & ~is_dividend, "yes", ""),
    )
    _refuse_lookalikes(frame[is_dividend], sheet.rows(is_dividend))
    return frame


def _refuse_lookalikes(dividends: pd.DataFrame, sheet: Sheet) -> None:
    """Refuse two equal dividends whose rows differ in some other cell, because both may have been paid.

    Rows that are equal throughout are one dividend given twice.
    """
    same = dividends.duplicated(["id", "date", "type", "value"]).to_numpy()
    known = [position for position, name in enumerate(sheet.labels) if name in ("date", "id", "field", "value")]
    others = sheet.cells.drop(columns=known).set_axis(dividends.index)
    unsure = same & ~pd.concat([dividends[["id", "date", "value"]], others], axis=1).duplicated().to_numpy()
    if unsure.any():
        row = dividends[unsure].iloc[0]
        raise sheet.error(
            sheet.cells.index[unsure][0],
            f"this is a second dividend of {row['value']:g} for {row['id']} on {row['date'].date()}. If both were "
            "paid, give each its own word in a column 'type', such as regular and special. Otherwise remove one.",
        )
