"""What a user can settle when a file does not, and the limits on what is read."""

from dataclasses import dataclass
from typing import Literal

from index_pipeline.errors import DataError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 500 * MEGABYTE
MAX_UNZIPPED_BYTES = 1_000 * MEGABYTE
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
MAX_FILES = 50_000


@dataclass(frozen=True)
class ReadOptions:
    """Each applies only to a column that cannot be settled from its own values."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise DataError(f"The date order '{self.date_order}' is unknown. Use dmy, mdy or ymd.")
        if self.decimal not in (None, "point", "comma"):
            raise DataError(f"The decimal mark '{self.decimal}' is unknown. Use point or comma.")
