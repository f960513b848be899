"""What a run would do, without doing it."""

from pathlib import Path

from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ledger.reader import open_store, rehearsal
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.stages.request import Request
from index_pipeline.stages.update import update


def against_the_store(
    home: Home, catalogue: Catalogue, folder: Path | None, options: ReadOptions, *, is_given: bool
) -> list[str] | None:
    """What a run would hold or refuse, given what is published. None if that says nothing about these data."""
    if not home.store.exists():
        return None
    with rehearsal(home) as copy, open_store(copy, may_be_empty=True) as store:
        if not store.publications or (is_given and store.data_kind == "simulated"):
            return None
    request = Request(folder, check_only=True, options=options)
    return update(home, load_settings(home), catalogue, request).failures
