"""The home's optional settings.toml."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, ValidationError, field_validator

from index_pipeline.common.models import Charge, DateOrder, DecimalMark, Model, Positive
from index_pipeline.home.paths import Home
from index_pipeline.rulebooks.catalogue import read_toml
from index_pipeline.rulebooks.draft import explain_problem, mistake

Seconds = Annotated[float, Field(ge=0, le=86_400)]
Url = Annotated[str, Field(pattern=r"^https?://\S+$")]


class Schedule(Model):
    """When the daily close runs, and where its alerts go. By default it starts after the handbooks' 08:30 cut-off."""

    cron: Annotated[str, Field(pattern=r"^\S+( \S+){4}$")] = "45 8 * * 1-5"
    timezone: str = "Europe/Berlin"
    retries: Annotated[int, Field(ge=0, le=100)] = 4
    retry_seconds: Seconds = 900
    download: bool = False
    # Empty means every index that the data support.
    indices: list[str] = Field(default_factory=list)
    webhook: Url | None = None
    # The name of an environment variable that holds the webhook's address.
    webhook_env: str | None = None
    # By default the format is chosen from the webhook's address.
    webhook_format: Literal["slack", "teams", "json"] | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except ZoneInfoNotFoundError:
            raise ValueError("it should be a zone such as Europe/Berlin") from None
        return name


class ReadingSettings(Model):
    """How to read the dates, numbers and text of data files."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None


class StoreSettings(Model):
    # How long to wait for another run to end.
    run_wait_seconds: Seconds = 120
    # How long to wait for another program, such as a notebook, to close the store.
    holder_wait_seconds: Seconds = 10
    # The DAGSTER_HOME of an existing deployment, in place of the home's own.
    dagster_home: str | None = None
    # Keeps this home's assets apart from those of the deployment's other homes.
    asset_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{0,40}$")] = ""


class Reconcile(Model):
    tolerance: Charge = 0.0001


class DownloadSource(Model):
    """A URL that the user adds to the downloads.

    `{token}` in the URL is replaced by the token. Without that placeholder, the token is sent in a header.
    """

    url: Url
    token_env: str | None = None
    header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] = "Authorization"
    # These supply what the file itself does not say, like the options of `import`.
    market: str | None = None
    id: str | None = None
    field: str | None = None
    scale: Positive | None = None


class Download(Model):
    # The free sources to download. None means all of them.
    sources: list[str] | None = None
    # Another address for a free source, such as a mirror.
    urls: dict[str, Url] = Field(default_factory=dict)
    feeds: dict[str, DownloadSource] = Field(default_factory=dict)
    timeout_seconds: Annotated[float, Field(gt=0, le=3600)] = 30
    retries: Annotated[int, Field(ge=0, le=10)] = 3
    backoff_seconds: Seconds = 2
    user_agent: Annotated[str, Field(pattern=r"^[!-~][ -~]*$")] | None = None


class Settings(Model):
    download: Download = Download()
    schedule: Schedule = Schedule()
    reading: ReadingSettings = ReadingSettings()
    store: StoreSettings = StoreSettings()
    reconcile: Reconcile = Reconcile()


def load_settings(home: Home) -> Settings:
    """Read and check the home's settings.toml. Without that file, return the defaults."""
    if not home.settings.exists():
        return Settings()
    document = read_toml(home.settings)
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] == "string_pattern_mismatch" and "http" in problem["ctx"]["pattern"]:
            problem["input"] = "what is given"  # a URL may hold a secret
        key, message = explain_problem(problem, document)
        raise mistake(str(home.settings), ".".join(key), message) from None
