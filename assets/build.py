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


def _common(home: Home, terminal: Listener | None) -> dg.Definitions:
    # Each job is one step, and a process of its own would only import everything again.
    return dg.Definitions(resources=default_resources(home, terminal), executor=dg.in_process_executor)


def plain_job(home: Home, job: dg.JobDefinition, terminal: Listener) -> dg.JobDefinition:
    """For the command line, which hears of the run as `terminal`. It needs none of the assets' definitions."""
    return dg.Definitions.merge(dg.Definitions(jobs=[job]), _common(home, terminal)).resolve_job_def(job.name)


def build_defs(home: Home) -> dg.Definitions:
    settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
    return dg.Definitions.merge(
        history_definitions(catalogue, partitions.years(settings.schedule.timezone)),
        daily_close_definitions(home, settings, catalogue),
        _common(home, None),
    )
