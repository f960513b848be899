"""The one set of definitions that the UI, the command line and the tests all use."""

import dagster as dg

from index_pipeline.assets import partitions
from index_pipeline.assets.daily_close import daily_close_definitions
from index_pipeline.assets.history import history_definitions
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings
from index_pipeline.resources.calculation import common_definitions
from index_pipeline.rulebooks.catalogue import load_catalogue


def build_defs(home: Home) -> dg.Definitions:
    settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
    return dg.Definitions.merge(
        history_definitions(catalogue, partitions.years(settings.schedule.timezone), settings.store.asset_prefix),
        daily_close_definitions(home, settings, catalogue),
        common_definitions(home),
    )
