"""`index-pipeline run` without Dagster, which halves the time of a test that is about something else."""

import uuid
from types import SimpleNamespace

from index_pipeline.errors import IndexPipelineError
from index_pipeline.pipeline.update import update
from index_pipeline.resources.calculation import DataSource, RunSettings, request_of
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.settings import load_settings


def run_update(home, resources, listener):
    given = SimpleNamespace(
        data_source=DataSource(**resources["data_source"]),
        settings=RunSettings(**resources["settings"]),
        terminal=listener,
    )
    context = SimpleNamespace(resources=given, run=SimpleNamespace(tags={}, run_id=str(uuid.uuid4())))
    settings = load_settings(home)
    receipt = update(home, settings, load_catalogue(home.rulebooks), request_of(context, settings), listener)
    listener.finished(receipt)
    return receipt, IndexPipelineError("\n".join(receipt.failures)) if receipt.failures else None
