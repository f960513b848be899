"""The assets and years that the command line, the schedule and the sensor select for a run."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import dagster as dg

from index_pipeline.assets.specs import Graph
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.resources.configuration import (
    CLOSE,
    DELIVERY,
    FIRST_YEAR_TAG,
    LAST_YEAR_TAG,
    DataSource,
    RunSettings,
    request_of,
)
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.rulebooks.families import families
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.named import named_indices
from index_pipeline.series.tables import SERIES_TABLES
from index_pipeline.stages.plan import Plan, plan_run
from index_pipeline.version import code_version

_CODE_VERSION_TAG = "dagster/code_version"


def planned_assets(graph: Graph, catalogue: Catalogue, plan: Plan) -> set[dg.AssetKey]:
    names = [*INPUT_TABLES, *(table.name for table in SERIES_TABLES)]
    wanted = {rulebook.id for rulebook in plan.rulebooks}
    for family in families(catalogue):
        own = (name for rulebook in family.rulebooks if rulebook.id in wanted for name in named_indices(rulebook))
        names += [family.same_as.get(name, name) for name in own]
    return set(map(graph.key, set(names)))


def planned_years(graph: Graph, plan: Plan, instance: dg.DagsterInstance | None) -> dict[str, str]:
    """Return the Dagster tags for the range of years in which a run may change levels.

    After an upgrade, or if Dagster has no history, the range begins with the first input.
    """
    known = graph.years.get_partition_keys()
    earliest, first, last = (
        min(max(f"{day.year:04d}", known[0]), known[-1]) for day in (plan.first_input, plan.first_change, plan.last_day)
    )
    if instance is not None:
        wanted = dg.AssetRecordsFilter(graph.key(SERIES_TABLES[-1].name), asset_partitions=[earliest])
        logged = (record.asset_materialization for record in instance.fetch_materializations(wanted, limit=1).records)
        if not any(event and (event.tags or {}).get(_CODE_VERSION_TAG) == code_version() for event in logged):
            first = earliest
    return {FIRST_YEAR_TAG: min(first, last), LAST_YEAR_TAG: last}


class Loaded(NamedTuple):
    """The assets and checks as Dagster has loaded them. The rulebooks may have been edited since."""

    graph: Graph
    assets: frozenset[dg.AssetKey]
    checks: frozenset[dg.AssetCheckKey]
    close: dg.AssetCheckKey

    @classmethod
    def of(cls, graph: Graph, steps: Sequence[dg.AssetsDefinition], close: dg.AssetCheckKey) -> "Loaded":
        assets = frozenset(key for step in steps for key in step.keys)
        return cls(graph, assets, frozenset(key for step in steps for key in step.check_keys), close)

    @property
    def version(self) -> str:
        return digest(sorted(key.to_user_string() for key in self.assets))

    def close_request(
        self, home: Home, day: date, instance: dg.DagsterInstance | None, tags: dict[str, str]
    ) -> dg.RunRequest:
        """Return the Dagster run request for a day's close.

        It selects the assets that the data support and that Dagster has loaded.
        """
        config: dict[str, Any] = {"ops": {CLOSE: {"config": {"day": str(day)}}}}
        try:
            settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
            request = request_of(settings, DataSource(), RunSettings(), closing=day, attended=False)
            plan = plan_run(home, settings, catalogue, request)
            assets = planned_assets(self.graph, catalogue, plan) & self.assets
            if settings.delivery:
                assets.add(self.graph.key(DELIVERY))
            tags = tags | planned_years(self.graph, plan, instance)
        except IndexPipelineError:
            # The run's first step meets the same mistake, and sends the alert.
            assets = set(map(self.graph.key, INPUT_TABLES))
        checks = [self.close, *(check for check in self.checks if check.asset_key in assets)]
        return dg.RunRequest(run_config=config, tags=tags, asset_selection=sorted(assets), asset_check_keys=checks)
