"""What the steps of a run share while one process executes them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

from index_pipeline.alignment.aligned_inputs import LOOK_AHEAD
from index_pipeline.common.arrays import NEVER
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.recent import Recent
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ledger.commit import Entry, commit
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.exports import export_levels
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.opening import open_store, upgrade
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.reports.notices import write_notices
from index_pipeline.review.checks import Check
from index_pipeline.review.outcomes import Outcome, save_outcomes
from index_pipeline.review.sign_off.corrections import CorrectionSignOff
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.stages.request import Listener, Request

_SILENT = Listener()


class Made(NamedTuple):
    """An asset that a step has stored."""

    # Changes whenever its rows do.
    version: str
    # The label that goes with its rows.
    source: str = ""
    # Why it has no rows, if that is not only a matter of its years.
    why_empty: str = ""


class StepResult(NamedTuple):
    # By the name of the table or the index.
    made: Mapping[str, Made] = {}
    checks: Sequence[Check] = ()
    # Why the step fails. It may have made some assets all the same.
    failures: Sequence[str] = ()
    # Whether its inputs and code were unchanged, so that nothing was calculated.
    rested: bool = False


class Run:
    """A run's request, its lock on the home, and how it has gone so far.

    Each step stores its result before it ends, so the steps can also be shared out among several processes.
    A dry run has a `scratch` folder with a copy of the store, and writes only there.
    """

    def __init__(
        self,
        home: Home,
        settings: Settings,
        catalogue: Catalogue,
        request: Request,
        listener: Listener = _SILENT,
        scratch: Home | None = None,
    ) -> None:
        self.home = home
        self.settings = settings
        self.catalogue = catalogue
        self.request = request
        self.listener = listener
        self.is_dry_run = scratch is not None
        self.writes_to = scratch or home
        self.rulebooks = request.rulebooks(catalogue)
        # What this process has written or read, and has checked. The lock keeps it true.
        self.kept = Recent(1000)
        # None until the inputs have been read.
        self.data: MarketData | None = None
        self.has_read_files = False
        # What the user should hear about the inputs.
        self.remarks: list[str] = []
        # Why each file that stays in incoming/ does.
        self.refused_files: list[str] = []
        # By id, a message for each published index whose rulebook is gone.
        self.lost: dict[str, str] = {}
        # What went wrong for the run as a whole.
        self.error = ""
        # The rulebooks whose levels in the store are this run's, if only up to a held day.
        self.published: list[str] = []
        self._outcomes: dict[str, Outcome] = {}
        self._publications: dict[str, Publication] = {}
        self._store: Store | None = None
        self._connection = ExitStack()
        self._locks = ExitStack()
        self._is_locked = False

    def lock(self) -> None:
        """Take the home's writer lock, and hold it until `end`. A second call does nothing."""
        if not self._is_locked:
            waits = self.settings.store
            upgrade(self.writes_to, waits.holder_wait_seconds, original=self.home)
            self._locks.enter_context(writer_lock(self.writes_to, waits.run_wait_seconds, self.listener.tell))
            self._is_locked = True

    @contextmanager
    def store(self) -> Iterator[Store]:
        """Give the store for reading, as it is now. It stays open until the next commit."""
        with storage_faults(self.home.root):
            if self._store is None:
                wait = self.settings.store.holder_wait_seconds
                opened = self._connection.enter_context(open_store(self.writes_to, wait, may_be_empty=True))
                self._store = Store(opened.connection, known=self._publications)
            yield self._store

    def _close_store(self) -> None:
        self._store = None
        self._connection.close()

    def commit(self, entry: Entry) -> None:
        """Add an entry to the store, without the proposals that it already has in the same state."""
        if entry.proposals:
            with self.store() as store:
                recorded = set(store.open_proposals)
            entry = replace(entry, proposals=[proposal for proposal in entry.proposals if proposal not in recorded])
        if not entry.is_empty:
            self._close_store()
            commit(self.writes_to, entry, self.settings.store.holder_wait_seconds)

    @property
    def sign_off(self) -> CorrectionSignOff:
        """The judge of which corrections may take effect in this run.

        A dry run needs no approval, as it writes nothing.
        """
        with self.store() as store:
            four_eyes = self.settings.four_eyes and not self.is_dry_run
            return self.kept.get(
                "sign-off", lambda: CorrectionSignOff(store, self.request.correction, four_eyes=four_eyes)
            )

    @property
    def reaches_the_newest_day(self) -> bool:
        """Whether the run may go as far as the data do, so that it would have met any held day."""
        last_possible = self.data.newest + LOOK_AHEAD if self.data else NEVER
        return self.request.to is None and bool(self.request.at_most >= last_possible)

    def record(self, outcomes: Mapping[str, Outcome]) -> None:
        """Note how the run has ended for some rulebooks, where `status` and the close will find it."""
        self._outcomes |= outcomes
        if outcomes and self._is_locked:
            with storage_faults(self.home.root):
                save_outcomes(self.writes_to, outcomes)

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """How the run has ended for each rulebook so far, in the catalogue's order."""
        return {name: self._outcomes[name] for name in self.catalogue.rulebooks if name in self._outcomes}

    @property
    def failures(self) -> list[str]:
        """The messages that say why the run has failed. The list is empty if it has not."""
        outcomes = self.outcomes.values()
        found = [outcome.message for outcome in outcomes if outcome.is_failure]
        found += [remark for outcome in outcomes if outcome.state == "refused" for remark in outcome.remarks]
        if len(outcomes) == len(self.rulebooks) and all(outcome.state == "skipped" for outcome in outcomes):
            found = ["No index could be calculated.", *(outcome.message for outcome in outcomes)]
        return list(dict.fromkeys(filter(None, [self.error, *found, *self.lost.values(), *self.refused_files])))

    def among_its_own(self, rulebooks: Sequence[Rulebook]) -> list[Rulebook]:
        """Return the given rulebooks, less any that this run was not asked to calculate."""
        own = {rulebook.id for rulebook in self.rulebooks}
        return [rulebook for rulebook in rulebooks if rulebook.id in own]

    def to_publish(self, rulebooks: Sequence[Rulebook]) -> list[Rulebook]:
        """Return the given rulebooks that this run has still to publish: they are selected, and have no outcome yet."""
        selected = self.request.selected
        left = (rulebook for rulebook in self.among_its_own(rulebooks) if rulebook.id not in self._outcomes)
        return [rulebook for rulebook in left if selected is None or rulebook.id in selected]

    def attempt(self, step: Callable[[], StepResult], rulebooks: Sequence[Rulebook] | None = None) -> StepResult:
        """Execute a step under the writer lock. An error that a user can cure becomes the step's failure.

        The failure is also recorded for `rulebooks`. If that is None, every rulebook needs the step, and the whole run
        fails.
        """
        try:
            self.lock()
            result = step()
        except IndexPipelineError as error:
            result = StepResult(failures=[str(error)])
        if result.failures:
            self.fail("\n".join(result.failures), rulebooks)
        return result

    def fail(self, message: str, rulebooks: Sequence[Rulebook] | None = None) -> None:
        """Record a failure for the given rulebooks that have no outcome yet. None stands for the whole run."""
        if rulebooks is None:
            self.error = self.error or message
        failed = (rulebook.id for rulebook in self.to_publish(self.rulebooks if rulebooks is None else rulebooks))
        try:
            self.record(dict.fromkeys(failed, Outcome("failed", message)))
        except IndexPipelineError as error:
            self.error = self.error or str(error)

    def export(self) -> None:
        """Bring the exports and the notices up to date, if this run has published and still holds the lock."""
        try:
            if self.published and self._is_locked and not self.is_dry_run:
                with self.store() as store:
                    export_levels(self.home, store)
                    write_notices(self.home, store)
        except IndexPipelineError as error:
            self.error = self.error or str(error)

    def end(self) -> None:
        """Write the exports and free the writer lock. A second call does no harm."""
        # The exports of a thousand indices need the memory that the steps have filled.
        self.kept.clear()
        with self._locks:
            self._locks.callback(self._close_store)
            self._close_store()
            self.export()
        self._is_locked = False
