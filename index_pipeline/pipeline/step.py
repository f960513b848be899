"""What one asset has calculated, before it is allowed to write."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd
import pandera.pandas as pa

from index_pipeline.calculation.schemas import violations
from index_pipeline.errors import DataError, IndexPipelineError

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


def pandera_check(
    asset: str, frames: Mapping[str, pd.DataFrame], schemas: Mapping[str, pa.DataFrameSchema]
) -> Check:
    return Check(
        asset, PANDERA, [text for name, frame in frames.items() for text in violations(schemas[name], frame)]
    )


def size_of(frame: pd.DataFrame) -> dict[str, Any]:
    last = {"last date": str(frame["date"].max().date())} if "date" in frame and len(frame) else {}
    return {"dagster/row_count": len(frame), **last}
