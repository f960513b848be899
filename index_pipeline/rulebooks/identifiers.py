"""The ISIN and the tickers by which clients know an index. They label the files, and change no level."""

import json
import re
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator, StringConstraints

from index_pipeline.common.models import Model, added

# The keys of [publication] that name an index. A variant does not inherit them.
IDENTIFIER_KEYS = frozenset({"isin", "tickers", "identifiers"})


def _checked_isin(text: str) -> str:
    """Return a valid ISIN unchanged, and raise ValueError for any other text.

    The check digit is verified by Luhn's test, with the letters counting as 10 to 35.
    """
    if not re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}[0-9]", text):
        raise ValueError("an ISIN has two capital letters, nine capitals or digits, and a check digit")
    digits = [int(digit) for character in text for digit in str(int(character, 36))]
    doubled = [sum(divmod(2 * digit, 10)) for digit in digits[-2::-2]]
    if (sum(doubled) + sum(digits[::-2])) % 10:
        raise ValueError("the ISIN's check digit does not fit, so one of its characters is mistyped")
    return text


_Name = Annotated[str, StringConstraints(pattern=r"^[^;\x00-\x1f]{1,60}$")]


class Identifiers(Model):
    isin: Annotated[str, AfterValidator(_checked_isin)] | None = added(None)
    # A list, or a table with a ticker for each vendor.
    tickers: list[_Name] | dict[_Name, _Name] = added([])

    @property
    def cells(self) -> tuple[str, str]:
        """The ISIN and the tickers as text, for the columns `isin` and `tickers` of an output file."""
        tickers = self.tickers
        if isinstance(tickers, dict):
            tickers = [f"{vendor}: {ticker}" for vendor, ticker in tickers.items()]
        return self.isin or "", "; ".join(tickers)


def stored_identifiers(rules: str, index: str) -> Identifiers:
    """Return an index's identifiers from the JSON of stored rules. Rules that are damaged give none."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        document = json.loads(rules)
        terms = document["publication"] if index == document["id"] else document["publication"]["identifiers"][index]
        return Identifiers(isin=terms.get("isin"), tickers=terms.get("tickers", []))
    return Identifiers()
