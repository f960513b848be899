"""Options for reading ambiguous files (date order, decimal mark, encoding), and the limits on a file's size."""

import codecs
from dataclasses import dataclass

from index_pipeline.common.errors import DataError
from index_pipeline.common.models import DateOrder, DecimalMark

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 500 * MEGABYTE
MAX_UNZIPPED_BYTES = 1_000 * MEGABYTE
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
MAX_FILES = 50_000
# A quote a second for 20 inputs is 2.5 million cells a day.
MAX_QUOTE_CELLS = 10_000_000
MAX_QUOTE_BYTES = 120_000_000
SPLIT_IT = "Split it into smaller files."


@dataclass(frozen=True)
class ReadOptions:
    """The date order, decimal mark and encoding to assume. Each applies only where a file does not settle it."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    # The names of the options above that a file must not contradict.
    insisted: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise DataError(f"The date order '{self.date_order}' is unknown. Use dmy, mdy or ymd.")
        if self.decimal not in (None, "point", "comma"):
            raise DataError(f"The decimal mark '{self.decimal}' is unknown. Use point or comma.")
        try:
            b"a".decode(codecs.lookup(self.encoding or "ascii").name, errors="replace")
        except (LookupError, ValueError):
            raise DataError(f"The encoding '{self.encoding}' is unknown. Write it as cp1251 or shift_jis.") from None


def limit_size(name: str, size: int, limit: int, verb: str) -> None:
    """Refuse a size in bytes that is over the limit. `verb` goes into the message, as "is" or "unpacks to"."""
    if size > limit:
        raise DataError(f"{name} {verb} more than the limit of {limit // MEGABYTE:,} MB. {SPLIT_IT}")


def limit_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise DataError(f"{name} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. {SPLIT_IT}")
    if rows * columns > MAX_CELLS:
        raise DataError(f"{name} has more than the limit of {MAX_CELLS:,} cells. {SPLIT_IT}")
