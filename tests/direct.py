"""`index-pipeline run` without Dagster or factsheets, which take most of the time of a test that is about neither."""

import uuid
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

from index_pipeline.home.settings import load_settings
from index_pipeline.ledger.commit import Origin
from index_pipeline.resources.configuration import DataSource, RunSettings, request_of
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.stages.dry_run import execute_steps
from index_pipeline.stages.run import Run


def run_update(home, resources, listener, attended=True):
    settings = load_settings(home)
    source, given = DataSource(**resources["data_source"]), RunSettings(**resources["settings"])
    request = request_of(settings, source, given, closing=None, attended=attended)
    request = replace(request, origin=Origin(str(uuid.uuid4()), "the command line"))
    run = Run(home, settings, load_catalogue(home.rulebooks), request, listener)
    try:
        execute_steps(run)
    finally:
        run.end()
    return run, run.failures


def no_factsheets(home):
    return nullcontext(SimpleNamespace(write=lambda rulebooks: None, outcome=lambda: ""))
