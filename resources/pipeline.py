"""The resource through which the steps of one process share a run: its lock, what is in memory, and its alerts."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import dagster as dg

from index_pipeline.close.alerts import INCOMING, RUNS, Trouble, Troubles, alert, troubles_of
from index_pipeline.close.days import day_to_close
from index_pipeline.common.arrays import NEVER, Day, as_day
from index_pipeline.common.errors import IndexPipelineError, is_interruption
from index_pipeline.common.terminal import logged_progress, printable
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.ledger.commit import Origin
from index_pipeline.morning.page import write_morning_page
from index_pipeline.resources.configuration import (
    CLOSE,
    CLOSE_JOB,
    LAST_YEAR_TAG,
    YEAR_TAG,
    DataSource,
    RunSettings,
    StoreResource,
    parse_setting,
    request_of,
)
from index_pipeline.resources.instance import claim, mark_reported
from index_pipeline.review.outcomes import save_problems
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.stages.inputs import Reading
from index_pipeline.stages.request import Listener
from index_pipeline.stages.run import Run

StepContext = dg.AssetExecutionContext | dg.AssetCheckExecutionContext


@dataclass
class Terminal:
    """What the command line shares with a run that executes in the same process."""

    listener: Listener
    # The data folder, which it has read to choose the assets.
    reading: Reading | None
    # The run, once it has begun.
    run: Run | None = None


def _log(write: Callable[[str], None], text: str) -> None:
    """Log a text. Dagster's log also goes to the terminal in which it was started, so the text is made safe."""
    write(printable(text))


class Pipeline:
    def __init__(self, context: dg.InitResourceContext) -> None:
        assert context.run is not None and context.instance is not None and context.log is not None
        self._dagster_run = context.run
        self._instance = context.instance
        self._resources = context.resources
        self._logger = context.log
        self._home = Home.at(context.resources.store.home)
        self._settings = Settings()
        self._terminal: Terminal | None = context.resources.terminal
        self._run: Run | None = None
        self._is_interrupted = False
        self._failed_downloads: list[str] = []
        # The day that a close is for. For any other run, today.
        self.day = date.today()
        # The first day to whose close this run has added a level. A new target begins with it.
        self.first_day_closed: date | None = None
        # What to alert about when the run ends, besides the rulebooks' outcomes.
        self.troubles: dict[str, Trouble | None] = {}
        # Whether the run's failure needs no alert from the sensor.
        self.is_reported = False

    @property
    def _is_close(self) -> bool:
        return self._dagster_run.job_name == CLOSE_JOB

    def _day_to_close(self) -> date:
        config: Any = self._dagster_run.run_config
        given = config.get("ops", {}).get(CLOSE, {}).get("config", {}).get("day")
        return day_to_close(parse_setting("day", given), self._settings.schedule.timezone)

    @property
    def is_attended(self) -> bool:
        return self._terminal is not None

    @property
    def reading(self) -> Reading | None:
        return self._terminal.reading if self._terminal else None

    @property
    def run(self) -> Run:
        assert self._run is not None, "only within `step`"
        return self._run

    def _tell(self, text: str, *, warning: bool = False) -> None:
        if self._terminal:
            self._terminal.listener.tell(text)
        else:
            _log(self._logger.warning if warning else self._logger.info, text)

    def _last_day_of_the_years(self) -> Day:
        """Return the last day that the run may calculate: 31 December of its last selected year.

        There is no limit (NEVER) for a close, for the current year, or if no year is selected.
        """
        tags = self._dagster_run.tags
        year = tags.get(YEAR_TAG) or tags.get(LAST_YEAR_TAG)
        if self._is_close or year is None or int(year) >= date.today().year:
            return NEVER
        return as_day(f"{year}-12-31")

    def _selected(self, catalogue: Catalogue) -> frozenset[str] | None:
        """Return the rulebooks whose indices are selected, or None if the whole job is."""
        if not (keys := self._dagster_run.asset_selection):
            return None
        names = {key.path[-1] for key in keys}
        rulebooks = catalogue.rulebooks.values()
        return frozenset(book.id for book in rulebooks if any(n.replace(".", "_") in names for n in book.published))

    def _begin(self) -> Run:
        home, run_id = self._home, self._dagster_run.run_id
        self._instance.add_run_tags(run_id, claim(home, run_id))
        self._settings = load_settings(home)
        if self._is_close:
            self.day = self._day_to_close()
        catalogue, schedule = load_catalogue(home.rulebooks), self._dagster_run.tags.get("dagster/schedule_name")
        started_by = "the command line" if self._terminal else f"the schedule {schedule}" if schedule else "Dagster"
        request = request_of(
            self._settings,
            self._resources.data_source,
            self._resources.settings,
            closing=self.day if self._is_close else None,
            attended=self.is_attended,
        )
        request = replace(
            request,
            at_most=self._last_day_of_the_years(),
            selected=self._selected(catalogue),
            origin=Origin(run_id, started_by),
            is_resumed=self._dagster_run.parent_run_id is not None,
        )
        listener = self._terminal.listener if self._terminal else Listener(self._tell, logged_progress(self._tell))
        run = Run(home, self._settings, catalogue, request, listener)
        if self._terminal:
            self._terminal.run = run
        return run

    @contextmanager
    def step(self, context: StepContext, may_pass: Mapping[str, Any] | None = None) -> Iterator[Run]:
        """Provide the shared Run to a Dagster step, and begin it if this is the first step.

        An error that a user can cure fails the step with its message, and no traceback.
        """
        self._logger = context.log
        try:
            self._run = self._run or self._begin()
            yield self._run
        except IndexPipelineError as error:
            self.troubles.setdefault(RUNS, Trouble("failed", str(error)))
            raise dg.Failure(str(error), may_pass, allow_retries=False) from None
        except BaseException as error:
            if is_interruption(error):
                # DuckDB reports Ctrl-C as an ordinary error, after which Dagster would go on to the other families.
                self._is_interrupted = True
                raise KeyboardInterrupt from error
            if self._run and isinstance(error, Exception):
                self._run.fail(f"Unexpected {type(error).__name__} in the step {context.op_def.name}: {error}")
            raise

    def download(self) -> None:
        """Download before a close, if the settings say so. A source that fails leaves its earlier data in place."""
        if self._is_close and self._settings.schedule.download:
            from index_pipeline.ingest.downloads import download

            for name, result in download(self._home, self._settings, self.run.catalogue):
                text = f"The download {name}: {result.text}"
                self._tell(text, warning=result.failed)
                if result.failed:
                    self._failed_downloads.append(text)

    def _write_morning_page(self, troubles: Troubles) -> None:
        problems = [trouble.text for trouble in map(troubles.get, (RUNS, INCOMING)) if trouble]
        try:
            if problems or (self._run and self._run.has_read_files):
                save_problems(self._home, [*problems, *self._failed_downloads])
            # The command line writes the page itself, after the factsheets.
            if not self._terminal:
                write_morning_page(self._home)
        except IndexPipelineError as error:
            self._tell(str(error), warning=True)

    def end(self) -> None:
        """Write the exports, free the lock, write the morning page, and send one alert for the whole run."""
        troubles = self.troubles
        if run := self._run:
            run.end()
            troubles = troubles_of(run) | troubles
            untold = [*map(str, run.catalogue.broken.values()), *run.lost.values(), *dict.fromkeys(run.remarks)]
            for text in () if self._terminal else untold:
                self._tell(text, warning=True)
        if self._is_interrupted:
            return
        self._write_morning_page(troubles)
        alert(self._home, self._settings.schedule, str(self.day), troubles, partial(self._tell, warning=True))
        if self.is_reported or any(troubles.values()):
            mark_reported(self._instance, self._dagster_run.run_id)


@dg.resource(
    required_resource_keys={"store", "data_source", "settings", "terminal"},
    description="The run's lock on the home, what its steps keep in memory, and its alerts.",
)
def _pipeline(context: dg.InitResourceContext) -> Iterator[Pipeline]:
    pipeline = Pipeline(context)
    try:
        yield pipeline
    finally:
        pipeline.end()


def resource_definitions(home: Home, terminal: Terminal | None = None) -> dg.Definitions:
    resources = {
        "store": StoreResource(home=str(home.root)),
        "data_source": DataSource(),
        "settings": RunSettings(),
        "terminal": dg.ResourceDefinition.hardcoded_resource(terminal, "The command line, if it started the run."),
        "pipeline": _pipeline,
    }
    # A home has one writer, so steps cannot run side by side. A process for each would only import everything again.
    return dg.Definitions(resources=resources, executor=dg.in_process_executor)
