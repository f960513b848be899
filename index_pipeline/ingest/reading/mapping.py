"""The options with which a user describes a file, whether given to `import` or saved as a mapping."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from index_pipeline.common.errors import DataError, suggest
from index_pipeline.common.models import DateOrder, DecimalMark, Model
from index_pipeline.ingest.reading.contracts import parse_contract
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.marketdata.tables import FIELDS

# The key of an option that is given for the whole file.
ANY = ""
Keyed = Literal["market", "id", "field", "scale"]


def key_of(text: str) -> str:
    """Return a text in upper case with single spaces, the form in which symbols and headings are compared."""
    return " ".join(text.upper().split())


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


class FileMapping(Model):
    """The options with which a user describes a file.

    In `market`, `id`, `field` and `scale`, a value such as 'CL' applies to the whole file, and one such as 'BZ=CO' to
    one symbol or column. A `scale` such as '2024-07-15=0.01' or 'HG 2024-07-15=0.01' applies from that date.
    """

    sheet: str | None = None
    date_column: str | None = None
    value_column: list[str] = Field(default_factory=list)
    symbol_column: str | None = None
    contract_column: str | None = None
    market: list[str] = Field(default_factory=list)
    contract: str | None = None
    id: list[str] = Field(default_factory=list)
    field: list[str] = Field(default_factory=list)
    skip: list[str] = Field(default_factory=list)
    scale: list[str] = Field(default_factory=list)
    timezone: str | None = None
    shift_days: Literal[-1, 0, 1] = 0
    bars: Literal["end", "as-dated"] | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    replace: bool = False

    @model_validator(mode="after")
    def _makes_sense(self) -> "FileMapping":
        for name in (name.lower() for name in self.keyed("field").values()):
            if name not in FIELDS:
                raise DataError(f"--field {name} is unknown.{suggest(name, FIELDS)} Use one of {', '.join(FIELDS)}.")
        try:
            scales = [float(scale) for scale in self.keyed("scale").values()]
        except ValueError:
            scales = [math.nan]
        if not all(0 < scale < math.inf for scale in scales):
            raise DataError("--scale takes a number above zero, as in --scale 0.01 or --scale HG=0.01.")
        if self.contract and not parse_contract(self.contract):
            raise DataError(f"--contract {self.contract} is not a delivery month. Write it as 2024-06 or M24.")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise DataError(f"--timezone {self.timezone} is unknown. Write it as Europe/Berlin.") from None
        ReadOptions(encoding=self.encoding)
        return self

    def keyed(self, option: Keyed) -> dict[str, str]:
        """Return an option's values by symbol or column. The value for the whole file has the key ANY."""
        found: dict[str, str] = {}
        for key, _, value in (text.rpartition("=") for text in getattr(self, option)):
            if found.setdefault(key_of(key), key_of(value)) != key_of(value):
                raise DataError(f"--{option} is given twice for {key or 'the whole file'}. Write SYMBOL={value}.")
        return found

    @property
    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        return self.model_dump(exclude_defaults=True)

    def reading(self, options: ReadOptions, *, insists: bool) -> ReadOptions:
        """Return `options` with this mapping's date order, decimal mark and encoding applied.

        If `insists` is set, a file that contradicts this date order or decimal mark will be refused.
        """
        own = {name: value for name in ("date_order", "decimal", "encoding") if (value := getattr(self, name))}
        return replace(options, **own, insisted=frozenset(own if insists else ()))

    def changed(self, options: Mapping[str, Any]) -> "FileMapping":
        """Return a copy of the mapping with some options changed, as when a suggested cure is tried.

        None removes an option. A list is added to the old one, replacing entries that have the same key. The entry "="
        removes what was given for the whole file.
        """
        given = self.given
        for name, value in options.items():
            if isinstance(value, list) and name not in ("skip", "value_column"):
                keys = {key_of(text.rpartition("=")[0]) for text in value}
                given[name] = [text for text in given.get(name, []) if key_of(text.rpartition("=")[0]) not in keys]
            given[name] = [*given.get(name, []), *value] if isinstance(value, list) else value
            if isinstance(value, list):
                given[name] = [text for text in given[name] if text != "="]
        return FileMapping(**{name: value for name, value in given.items() if value is not None})

    def arguments(self) -> list[str]:
        """Return the mapping as command-line arguments."""
        words = []
        for name, value in self.given.items():
            for text in value if isinstance(value, list) else [value]:
                flag = flag_of(name)
                words += [flag] if text is True else [f"{flag}={text}"] if str(text)[:1] == "-" else [flag, str(text)]
        return words
