"""`index-pipeline run` without Dagster or factsheets, which take most of the time of a test that is about neither."""

import uuid
from contextlib import nullcontext
from types import SimpleNamespace

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.settings import load_settings
from index_pipeline.resources.calculation import DataSource, RunSettings, request_of
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.stages.update import update


def run_update(home, resources, listener):
    given = SimpleNamespace(
        data_source=DataSource(**resources["data_source"]),
        settings=RunSettings(**resources["settings"]),
        terminal=listener,
    )
    context = SimpleNamespace(resources=given, run=SimpleNamespace(tags={}, run_id=str(uuid.uuid4())))
    settings = load_settings(home)
    receipt = update(home, settings, load_catalogue(home.rulebooks), request_of(context, settings), listener)
    return receipt, IndexPipelineError("\n".join(receipt.failures)) if receipt.failures else None


def no_factsheets(home):
    return nullcontext(SimpleNamespace(write=lambda rulebooks: None, outcome=lambda: ""))
