"""The store, the data source and a run's settings, and the open run that assets share."""

from collections.abc import Iterator
from pathlib import Path

import dagster as dg
from pydantic import Field

from index_pipeline.arrays import as_day
from index_pipeline.errors import IndexPipelineError
from index_pipeline.home import Home
from index_pipeline.pipeline.run import Request, Run, open_run
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.settings import load_settings
from resources.instance import owner_tags


class StoreResource(dg.ConfigurableResource["StoreResource"]):
    """The home, which holds the DuckDB store."""

    home: str


class DataSource(dg.ConfigurableResource["DataSource"]):
    """Where the raw inputs come from."""

    folder: str | None = Field(
        default=None, description="By default the inbox, else the last run's folder, else the demo."
    )


class RunSettings(dg.ConfigurableResource["RunSettings"]):
    """What `index-pipeline run` takes as options."""

    to: str | None = Field(
        default=None, description="Last day, as 2023-08-30. By default the last that the data support."
    )
    restate: str | None = Field(default=None, description="A reason, which accepts changes to published levels.")


@dg.resource(
    required_resource_keys={"store", "data_source", "settings"},
    description="Holds the writer lock. What the run publishes becomes visible at once, when it ends.",
)
def calculation(context: dg.InitResourceContext) -> Iterator[Run]:
    home = Home.at(context.resources.store.home)
    folder, given = context.resources.data_source.folder, context.resources.settings
    assert context.instance is not None and context.run is not None and context.log is not None
    context.instance.add_run_tags(context.run.run_id, owner_tags())
    try:
        settings = load_settings(home)
        request = Request(
            folder=Path(folder) if folder else None,
            unattended=True,
            to=as_day(given.to) if given.to else None,
            restate=given.restate,
            options=settings.reading.options(),
        )
        with open_run(home, settings, load_catalogue(home.rulebooks), request, context.log.info) as run:
            yield run
    except IndexPipelineError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
