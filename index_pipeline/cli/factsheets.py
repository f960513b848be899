"""A run's factsheets, written by a second process while the first goes on to other families."""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home

_WAIT_SECONDS = 600
_END = None


def _write_when_asked(home: Home, own_end: Connection, other_end: Connection) -> None:
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from index_pipeline.ledger.database import storage_faults
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.reports.factsheet import write_all
    from index_pipeline.reports.pages import load_for_factsheets

    load_for_factsheets()
    outcome, is_behind = "", True
    # The pipe ends if the run dies.
    with suppress(EOFError, ConnectionError):
        while True:
            # Families that were committed meanwhile are written together.
            messages = [own_end.recv()]
            while own_end.poll():
                messages.append(own_end.recv())
            changed = [name for message in messages for name in message or ()]
            if changed or is_behind:
                try:
                    with storage_faults(home.reports), open_store(home) as store:
                        write_all(store, home.reports, changed)
                    outcome, is_behind = "", False
                except IndexPipelineError as error:
                    outcome, is_behind = f"The factsheets were not written: {error}", True
            if messages[-1] is _END:
                own_end.send(outcome)


class Factsheets:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def write(self, rulebooks: Sequence[str]) -> None:
        """Begin the factsheets of some rulebooks that have just been committed, and any that are missing."""
        with suppress(ConnectionError):
            self._pipe.send(rulebooks)

    def outcome(self) -> str:
        """Wait until all factsheets are written, and return "" or why they were not.

        Their failure does not fail the run.
        """
        with suppress(EOFError, ConnectionError):
            self._pipe.send(_END)
            if self._pipe.poll(_WAIT_SECONDS):
                return str(self._pipe.recv())
        return "The factsheets were not written. `index-pipeline report` tries again."


@contextmanager
def factsheets_beside(home: Home) -> Iterator[Factsheets]:
    """Start the process that writes factsheets while a run goes on.

    Call this before importing the large libraries, which start threads.
    """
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
