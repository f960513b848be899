"""What one asset has calculated, before it is allowed to write."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd
import pandera.pandas as pa

from index_pipeline.calculation.schemas import violations
from index_pipeline.errors import DataError, IndexPipelineError
from index_pipeline.ledger.stages import Partitions
from index_pipeline.marketdata.tables import Table

PANDERA = "pandera"


class Check(NamedTuple):
    asset: str
    name: str
    problems: list[str]
    blocking: bool = True
    error: type[IndexPipelineError] = DataError


class Written(NamedTuple):
    asset: str
    metadata: dict[str, Any]
    # The index's rows, for a chart.
    node_days: pd.DataFrame | None = None


# A step yields its checks, then writes, then yields what it wrote. It is abandoned at a failed blocking check.
Step = Iterator[Check | Written]


def pandera_check(asset: str, changed: Iterable[Partitions], schema_of: Callable[[Table], pa.DataFrameSchema]) -> Check:
    """Of the partitions that are about to be written. The others passed when they were."""
    filled = (part for part in changed if len(part.rows))
    return Check(asset, PANDERA, [text for part in filled for text in violations(schema_of(part.table), part.rows)])


def size_of(frame: pd.DataFrame) -> dict[str, Any]:
    last = {"last date": str(frame["date"].max().date())} if "date" in frame and len(frame) else {}
    return {"dagster/row_count": len(frame), **last}
