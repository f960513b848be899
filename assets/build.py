"""The one set of definitions that the UI, the command line and the tests all use."""

import dagster as dg

from index_pipeline.assets import partitions
from index_pipeline.assets.daily_close import daily_close_definitions
from index_pipeline.assets.history import history_definitions
from index_pipeline.home import Home
from index_pipeline.pipeline.request import Listener
from index_pipeline.resources.calculation import default_resources
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.settings import load_settings


def build_defs(home: Home, terminal: Listener | None = None) -> dg.Definitions:
    """`terminal` hears of a run that the command line executes in its own process."""
    settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
    return dg.Definitions.merge(
        history_definitions(catalogue, partitions.years(settings.schedule.timezone)),
        daily_close_definitions(home, settings, catalogue),
        # Each job is one step, and a process of its own would only import everything again.
        dg.Definitions(resources=default_resources(home, terminal), executor=dg.in_process_executor),
    )
