"""The one graph that the UI, the daemon and the command line all run, and its jobs."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from index_pipeline.assets.daily_close import close_asset, close_step, on_time_key
from index_pipeline.assets.delivery import delivery_sensor, delivery_step
from index_pipeline.assets.index_specs import index_specs
from index_pipeline.assets.indices import indices_step
from index_pipeline.assets.inputs import inputs_step
from index_pipeline.assets.partitions import years
from index_pipeline.assets.schedule import close_schedule
from index_pipeline.assets.selection import Loaded
from index_pipeline.assets.sensor import close_sensor
from index_pipeline.assets.series import series_steps
from index_pipeline.assets.specs import Graph, dagster_name, name_of
from index_pipeline.assets.sub_indices import sub_indices_step
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.resources.configuration import CLOSE_JOB, DELIVERY, DELIVERY_JOB, FIRST_YEAR_TAG, LAST_YEAR_TAG
from index_pipeline.resources.pipeline import resource_definitions
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.rulebooks.families import Family, families

HISTORY_JOB, UPDATE_JOB = "history", "bring_up_to_date"
DESCRIPTIONS = {
    HISTORY_JOB: "Takes in the data and calculates a range of years.",
    UPDATE_JOB: "What `index-pipeline run` does: takes in the data, and publishes the days that are new.",
    CLOSE_JOB: "Takes in the inbox, updates the indices, writes a weekday's close, and delivers it.",
    DELIVERY_JOB: "Sends each target the files of the closes, and the notices, that it does not have yet.",
}
# Each job of one family is cut from the whole graph when the definitions load.
_MOST_JOBS = 25


def graph_of(settings: Settings) -> Graph:
    return Graph(settings.store.asset_prefix, years(settings.schedule.timezone))


def steps(graph: Graph, chosen: Sequence[Family]) -> list[dg.AssetsDefinition]:
    """Return the Dagster steps: first the inputs and series that all indices share, then one or two for each family."""
    found = [inputs_step(graph), *series_steps(graph, chosen)]
    for position, family in enumerate(chosen):
        # One family ends before the next begins, so that the first levels are out early.
        priority = -1 - position
        sub_indices = {name for rulebook in family.rulebooks for name in family.sub_indices_of(rulebook)}
        specs = list(index_specs(graph, family))
        if sub_indices:
            found.append(sub_indices_step(graph, family, [s for s in specs if name_of(s) in sub_indices], priority))
        found.append(indices_step(graph, family, [s for s in specs if name_of(s) not in sub_indices], priority))
    return found


def _jobs(graph: Graph, catalogue: Catalogue, stages: Sequence[dg.AssetsDefinition]) -> list[Any]:
    everything = dg.AssetSelection.assets(*stages)
    delivery = dg.AssetSelection.assets(graph.key(DELIVERY))
    with_close = everything | dg.AssetSelection.checks(on_time_key(graph)) | delivery
    # These two go as far as the data do. The Launchpad drops these tags, so there the year must be chosen.
    this_year = dict.fromkeys((FIRST_YEAR_TAG, LAST_YEAR_TAG), graph.years.get_partition_keys()[-1])
    jobs = [
        dg.define_asset_job(HISTORY_JOB, everything, description=DESCRIPTIONS[HISTORY_JOB]),
        dg.define_asset_job(UPDATE_JOB, everything, description=DESCRIPTIONS[UPDATE_JOB], run_tags=this_year),
        dg.define_asset_job(CLOSE_JOB, with_close, description=DESCRIPTIONS[CLOSE_JOB], run_tags=this_year),
        dg.define_asset_job(DELIVERY_JOB, delivery, description=DESCRIPTIONS[DELIVERY_JOB]),
    ]
    # Every raw input, because a folder is taken in whole.
    inputs = dg.AssetSelection.assets(*map(graph.key, INPUT_TABLES))
    for family in families(catalogue)[:_MOST_JOBS]:
        indices = dg.AssetSelection.assets(*(graph.key(rulebook.id) for rulebook in family.rulebooks))
        description = family.rulebooks[0].name or None
        jobs.append(dg.define_asset_job(dagster_name(family.id), indices.upstream() | inputs, description=description))
    return jobs


def build_defs(home: Home) -> dg.Definitions:
    settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
    graph = graph_of(settings)
    stages = steps(graph, families(catalogue))
    loaded = Loaded.of(graph, stages, on_time_key(graph))
    definitions = dg.Definitions(
        assets=[
            *stages,
            close_asset(graph, home, settings, catalogue, list(catalogue.rulebooks)),
            delivery_step(graph),
        ],
        asset_checks=[close_step(graph)],
        jobs=_jobs(graph, catalogue, stages),
        schedules=[close_schedule(home, settings, loaded)],
        sensors=[close_sensor(home, loaded), delivery_sensor(home)],
    )
    return dg.Definitions.merge(definitions, resource_definitions(home))
