"""What a run would do: the same steps, without Dagster, on a copy of the store."""

import tempfile
from functools import partial
from pathlib import Path

from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.opening import open_store, rehearsal
from index_pipeline.ledger.working_copy import copy_store
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.families import families
from index_pipeline.series.tables import SERIES_TABLES
from index_pipeline.stages.indices import publish_indices
from index_pipeline.stages.inputs import take_in_inputs
from index_pipeline.stages.request import Listener, Request
from index_pipeline.stages.run import Run
from index_pipeline.stages.series import make_series
from index_pipeline.stages.sub_indices import make_sub_indices


def execute_steps(run: Run) -> None:
    """Execute every step in the order of the graph. As in Dagster, no step follows one that has failed."""
    for step in (partial(take_in_inputs, run), *(partial(make_series, run, table) for table in SERIES_TABLES)):
        if run.attempt(step).failures:
            return
    for family in families(run.catalogue):
        rulebooks = run.to_publish(family.rulebooks)
        steps = [partial(make_sub_indices, run, family, (), rulebooks)] if family.checked_sub_indices else []
        for step in [*steps, partial(publish_indices, run, family, rulebooks)] if rulebooks else ():
            if run.attempt(step, rulebooks).failures:
                break


def dry_run(home: Home, catalogue: Catalogue, request: Request, listener: Listener) -> Run:
    """Execute a run on a temporary copy of the store, and return it. Nothing in the home changes."""
    with tempfile.TemporaryDirectory() as folder:
        scratch, settings = Home(Path(folder)), load_settings(home)
        with storage_faults(scratch.root):
            copy_store(home, scratch.store, settings.store.holder_wait_seconds)
        run = Run(home, settings, catalogue, request, listener, scratch)
        try:
            execute_steps(run)
        finally:
            run.end()
    return run


def failures_of_a_run(
    home: Home, catalogue: Catalogue, folder: Path | None, options: ReadOptions, *, is_given: bool
) -> list[str] | None:
    """Return the messages with which a run on these data would fail, such as holds and refusals.

    Return None if nothing is published yet, or if the data are the user's and the store holds the demo market.
    """
    if not home.store.exists():
        return None
    with rehearsal(home) as copy, open_store(copy, may_be_empty=True) as store:
        if not store.last_days or (is_given and store.data_kind == "simulated"):
            return None
    return dry_run(home, catalogue, Request(folder, options=options), Listener()).failures
