"""One run: the lock, the stages, the draft of the store, and what was asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from index_pipeline.arrays import LONG_AGO, NEVER, Day, as_day
from index_pipeline.calculation.aligned_inputs import AlignedInputs, Span
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.errors import IndexPipelineError, RestatementError, StoreError
from index_pipeline.home import Home
from index_pipeline.ledger.database import Connection, connect, is_out_of_room, out_of_room, storage_faults
from index_pipeline.ledger.exports import export_levels
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.publisher import Inputs, Publisher
from index_pipeline.ledger.reader import Store, open_store
from index_pipeline.ledger.stages import Stages
from index_pipeline.ledger.working_copy import WorkingCopy
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.reading.options import ReadOptions
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.pipeline.outcomes import Outcome, save_outcomes
from index_pipeline.pipeline.source import choose_folder, read_source, refuse_mixing
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.settings import Settings
from index_pipeline.version import code_version

INPUTS = "inputs"
_UNEXPECTED = "Unexpected"


@dataclass(frozen=True)
class Request:
    folder: Path | None = None
    # A run from the UI or the schedule falls back on the last run's folder, not on the demo market.
    unattended: bool = False
    to: Day | None = None
    # The day of a daily close. It only makes the demo market reach that day.
    closing: Day | None = None
    indices: Sequence[str] = ()
    restate: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)


class Run:
    def __init__(
        self,
        home: Home,
        settings: Settings,
        catalogue: Catalogue,
        request: Request,
        connection: Connection,
        draft: WorkingCopy,
    ) -> None:
        self.home, self.settings, self.catalogue, self.request = home, settings, catalogue, request
        self.rulebooks = chosen_rulebooks(catalogue, request.indices)
        self.stages = Stages(home, connection)
        self.publisher = Publisher(connection, draft)
        self.outcomes: dict[str, Outcome] = {}
        # What the user should hear about the inputs.
        self.remarks: list[str] = []
        # The end of the last yearly partition, unless that is the open one.
        self.at_most: Day = NEVER
        self.on_asset: Callable[[str], None] = lambda _: None
        # Within one run, what has been read back from the stages is kept.
        self.views: dict[str, AlignedInputs] = {}
        self.series_cache: SeriesCache | None = None
        self.loaded: set[str] = set()
        self.draft = draft
        self.connection = connection
        self._broken = False
        store = Store(connection)
        self.stored_kind = store.data_kind
        self.folder = choose_folder(home, request.folder, store.last_source if request.unattended else None)

    @cached_property
    def source_data(self) -> MarketData:
        refuse_mixing(self.home, self.stored_kind, simulated=self.folder is None)
        days = [self.request.to, self.request.closing, *(as_day(p.last_day) for p in self.publisher.before.values())]
        through = max((day for day in days if day is not None), default=None)
        return read_source(self.folder, self.request.options, through)

    @cached_property
    def inputs_state(self) -> dict[str, Any]:
        state = self.stages.state(INPUTS)
        if state is None:
            raise IndexPipelineError("The raw inputs have not been taken in. Materialise them first.")
        refuse_mixing(self.home, self.stored_kind, simulated=not state["source"])
        return state

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.inputs_state["source"], self.inputs_state["digests"])

    @cached_property
    def data(self) -> MarketData:
        """The inputs as the stages hold them."""
        simulated = not self.inputs_state["source"]
        return MarketData({name: self.stages.read(table) for name, table in INPUT_TABLES.items()}, simulated=simulated)

    def span(self, rulebook: Rulebook) -> Span:
        """Never short of the last published day, so that a change carries through and histories never mix."""
        last = self.publisher.before.get(rulebook.id)
        return Span(self.request.to, self.at_most, LONG_AGO if last is None else as_day(last.last_day))

    def may_skip(self, rulebook: Rulebook) -> bool:
        """For lack of inputs. Not if it was asked for by name, or has been published before."""
        return not self.request.indices and rulebook.id not in self.publisher.before

    def stamp(self, rulebook: Rulebook | None = None) -> str:
        """Equal for two stages exactly when they come from the same inputs, rules and code."""
        return f"{self.inputs_state['digest']} {code_version()} {rulebook.hash if rulebook else ''}"

    def upstream(self, name: str, stamp: str, through: Day) -> Mapping[str, Any]:
        """An upstream asset's state. One from other inputs, or short of `through`, is named and never used."""
        state = self.stages.state(name)
        if state is None:
            reason = "has not been materialised"
        elif state["stamp"] != stamp:
            reason = "comes from other inputs, rules or code"
        elif as_day(state["through"]) < through:
            reason = f"is materialised through {state['through']}, and is needed through {through}"
        else:
            return state
        raise IndexPipelineError(f"The asset {name} {reason}. Select the upstream assets too, for the same years.")

    @contextmanager
    def attending(self, rulebook_id: str | None) -> Iterator[None]:
        """Note a failure against one rulebook, or against all."""
        try:
            with storage_faults(self.home.root):
                yield
        except Exception as error:
            self._broken |= isinstance(error, StoreError)
            known = isinstance(error, IndexPipelineError)
            message = str(error) if known else f"{_UNEXPECTED} {type(error).__name__}: {error}"
            outcome = Outcome("refused" if isinstance(error, RestatementError) else "failed", message)
            for name in [rulebook_id] if rulebook_id and not self._broken else [book.id for book in self.rulebooks]:
                self.outcomes[name] = outcome
            raise

    def account_for(self, rulebooks: Sequence[Rulebook], details: str) -> None:
        """After a failed Dagster run, give every rulebook an outcome, and a bug its traceback."""
        if is_out_of_room(Exception(details)):
            raise out_of_room(self.home.root)
        for rulebook in rulebooks:
            outcome = self.outcomes.get(rulebook.id)
            if outcome is None or outcome.message.startswith(_UNEXPECTED):
                self.outcomes[rulebook.id] = Outcome("failed", f"{_UNEXPECTED} failure. This is a bug.\n{details}")

    def commit(self) -> None:
        """Everything that this run published becomes visible at once."""
        if self._broken:
            return
        with storage_faults(self.home.root):
            states = [outcome.state for outcome in self.outcomes.values()]
            if "published" in states and not any(outcome.is_failure for outcome in self.outcomes.values()):
                self.publisher.keep_inputs(self.inputs)
            self.publisher.stamp_time()
            self.draft.commit()


def chosen_rulebooks(catalogue: Catalogue, indices: Sequence[str]) -> list[Rulebook]:
    wanted = {catalogue.holding(index).id for index in indices}
    return [rulebook for name, rulebook in catalogue.rulebooks.items() if name in wanted or not wanted]


@contextmanager
def open_run(
    home: Home, settings: Settings, catalogue: Catalogue, request: Request, tell: Callable[[str], None]
) -> Iterator[Run]:
    """Commits when the block ends without an error. A rulebook that failed inside it has published nothing."""
    if request.restate is not None and not request.restate.strip():
        raise IndexPipelineError('--restate needs the reason, as in --restate "CL settlement corrected by CME".')
    with writer_lock(home, settings.store.run_wait_seconds, tell):
        with ExitStack() as stack:
            with storage_faults(home.root):
                home.inbox.mkdir(exist_ok=True)
                home.rulebooks.mkdir(exist_ok=True)
                connection = connect()
                draft = WorkingCopy(home, connection)
                stack.callback(draft.close)
                draft.open(settings.store.holder_wait_seconds)
                run = Run(home, settings, catalogue, request, connection, draft)
            try:
                yield run
                run.commit()
            except IndexPipelineError as error:
                run.outcomes = {rulebook.id: Outcome("failed", str(error)) for rulebook in run.rulebooks}
                raise
            finally:
                with storage_faults(home.root):
                    save_outcomes(home, run.outcomes)
        if any(outcome.state == "published" for outcome in run.outcomes.values()):
            with storage_faults(home.root), open_store(home) as store:
                export_levels(home, store)
