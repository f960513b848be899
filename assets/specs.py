"""The parts from which each stage describes its assets and checks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import dagster as dg

from index_pipeline.marketdata.tables import Table
from index_pipeline.review.checks import INCOMING, OFFICIAL, PLAUSIBLE, TARGETS, UNITS
from index_pipeline.version import code_version

# For a column: the assets and the columns that it is calculated from.
Lineage = Mapping[str, Sequence[tuple[str, str]]]

KINDS = {"python", "duckdb"}
TYPED = "Types, unique keys, finite values"
# These checks fail no step. A wrong unit or a faulty decision stops only the indices that it concerns.
NOT_BLOCKING = (PLAUSIBLE, OFFICIAL, UNITS, TARGETS, INCOMING)
_TYPES = {"date": "date", "name": "string", "text": "string", "number": "double", "flag": "boolean"}


def dagster_name(name: str) -> str:
    return name.replace(".", "_")


def name_of(spec: dg.AssetSpec) -> str:
    """Return the table name or index id that an asset stands for. An id keeps its dots, unlike the asset's key."""
    return str(spec.metadata.get("index", spec.key.path[-1]))


def column_schema(table: Table, names: Iterable[str]) -> dg.TableSchema:
    return dg.TableSchema([dg.TableColumn(name, _TYPES[table.columns[name].kind]) for name in names])


def table_metadata(table: Table) -> dict[str, Any]:
    columns = [
        dg.TableColumn(
            name, _TYPES[column.kind], column.description, dg.TableColumnConstraints(nullable=column.optional)
        )
        for name, column in table.columns.items()
    ]
    return {"dagster/column_schema": dg.TableSchema(columns), "dagster/table_name": table.name}


class Graph(NamedTuple):
    """What all the assets of a home have in common."""

    # Keeps a home's assets apart from those of a deployment's other homes. It may be empty.
    prefix: str
    years: dg.TimeWindowPartitionsDefinition

    def key(self, name: str) -> dg.AssetKey:
        return dg.AssetKey([self.prefix, dagster_name(name)] if self.prefix else dagster_name(name))

    def lineage(self, sources: Lineage) -> dict[str, Any]:
        deps = {
            column: [dg.TableColumnDep(self.key(asset), name) for asset, name in origins]
            for column, origins in sources.items()
        }
        return {"dagster/column_lineage": dg.TableColumnLineage(deps)}

    def table_spec(
        self, table: Table, group: str, deps: Iterable[str], metadata: Mapping[str, Any], *, by_year: bool = True
    ) -> dg.AssetSpec:
        return dg.AssetSpec(
            self.key(table.name),
            deps=[self.key(name) for name in deps],
            description=table.description,
            group_name=group,
            code_version=code_version(),
            kinds=KINDS,
            metadata={**table_metadata(table), **metadata},
            partitions_def=self.years if by_year else None,
            skippable=True,
        )

    def check(self, name: str, asset: str, description: str) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(
            name, asset=self.key(asset), blocking=name not in NOT_BLOCKING, description=description
        )
