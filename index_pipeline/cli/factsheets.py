"""A run's factsheets, written by a second process while the first reports to Dagster."""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home

_WAIT_SECONDS = 600


def _write_when_asked(home: Home, own_end: Connection, other_end: Connection) -> None:
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from index_pipeline.ledger.database import storage_faults
    from index_pipeline.ledger.reader import open_store
    from index_pipeline.reports.factsheet import load_templates, write_all

    load_templates()
    # The pipe ends if the run dies.
    with suppress(EOFError, ConnectionError):
        rulebooks = own_end.recv()
        try:
            with storage_faults(home.reports), open_store(home) as store:
                own_end.send(f"Factsheets: {write_all(store, home.reports, rulebooks)}")
        except IndexPipelineError as error:
            own_end.send(f"The factsheets were not written: {error}")


class Factsheets:
    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._asked = pipe, False

    def write(self, rulebooks: Sequence[str]) -> None:
        if rulebooks:
            self._asked = True
            with suppress(ConnectionError):
                self._pipe.send(rulebooks)

    def outcome(self) -> str:
        """Once they are written. A level never fails with them."""
        with suppress(EOFError, ConnectionError):
            if not self._asked or self._pipe.poll(_WAIT_SECONDS):
                return str(self._pipe.recv()) if self._asked else ""
        return "The factsheets were not written. `index-pipeline report` tries again."


@contextmanager
def factsheets_beside(home: Home) -> Iterator[Factsheets]:
    """To be entered before the large libraries are imported: they start threads, which a fork would not copy."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_write_when_asked, args=(home, theirs, ours), daemon=True)
    process.start()
    theirs.close()
    try:
        yield Factsheets(ours)
    finally:
        process.kill()
        process.join()
