"""The home's optional settings.toml."""

import re
from datetime import date
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, ValidationError, field_validator, model_validator

from index_pipeline.common.models import Charge, DateOrder, DecimalMark, MistakeError, Model, Positive
from index_pipeline.home.addresses import MAIL_ADDRESS, Remote, Url, Variable
from index_pipeline.home.paths import Home
from index_pipeline.rulebooks.catalogue import read_toml
from index_pipeline.rulebooks.draft import explain_problem, mistake

Seconds = Annotated[float, Field(ge=0, le=86_400)]
Timeout = Annotated[float, Field(gt=0, le=3600)]
FileKind = Literal["levels", "composition", "pro_forma"]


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


class DownloadSource(Remote):
    """A feed that the user adds to the downloads: a file on the web, or the files of a folder that fit a pattern.

    `{token}` in a web address is replaced by the token. Without that placeholder, the token is sent in a header.
    """

    token_env: str | None = None
    header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] = "Authorization"
    # These supply what the file itself does not say, like the options of `import`.
    market: str | None = None
    id: str | None = None
    field: str | None = None
    scale: Positive | None = None

    @property
    def is_on_the_web(self) -> bool:
        return bool(re.fullmatch(r"https?://\S+", self.url))

    def _check_url(self) -> None:
        if self.is_on_the_web:
            return
        if self.scheme not in ("sftp", "s3", "file"):
            raise MistakeError("url", "it should begin with https://, sftp://, s3:// or file://, and have no spaces.")
        folder, _, pattern = self.address.path.rpartition("/")
        if not pattern or re.search(r"[*?]", folder):
            raise MistakeError("url", "it should end in a folder and a pattern of file names, as in /out/nav_*.csv.")
        if self.token_env:
            raise MistakeError("token_env", "it has a meaning only for a web address.")


class Download(Model):
    # The free sources to download. None means all of them.
    sources: list[str] | None = None
    # Another address for a free source, such as a mirror.
    urls: dict[str, Url] = Field(default_factory=dict)
    feeds: dict[str, DownloadSource] = Field(default_factory=dict)
    timeout_seconds: Timeout = 30
    retries: Annotated[int, Field(ge=0, le=10)] = 3
    backoff_seconds: Seconds = 2
    user_agent: Annotated[str, Field(pattern=r"^[!-~][ -~]*$")] | None = None


class Target(Remote):
    """Where a client's files go."""

    # None means all.
    indices: Annotated[list[str], Field(min_length=1)] | None = None
    files: Annotated[list[FileKind], Field(min_length=1)] = Field(default=list(get_args(FileKind)))
    # The first close that it gets. By default that of its first delivery.
    since: Annotated[date, Field(strict=False)] | None = None
    timeout_seconds: Timeout = 20
    # So many more attempts follow at once, if the connection has failed.
    retries: Annotated[int, Field(ge=0, le=10)] = 2
    backoff_seconds: Seconds = 1

    @field_validator("indices")
    @classmethod
    def _in_capitals(cls, names: list[str]) -> list[str]:
        return [name.strip().upper() for name in names]

    def takes(self, index: str) -> bool:
        return self.indices is None or index in self.indices


class Mail(Model):
    """The server that sends the mail of every target whose address begins with mailto:."""

    host: str
    # By default the usual one for the kind of security.
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: Annotated[str, Field(pattern=f"^{MAIL_ADDRESS}$")]
    user: str | None = None
    password_env: Variable | None = None

    @model_validator(mode="after")
    def _keeps_its_password_secret(self) -> Self:
        if (self.user is None) != (self.password_env is None):
            raise MistakeError("password_env", "give both user and password_env, or neither.")
        if self.user and self.security == "none":
            raise MistakeError("security", 'the password would travel in the clear. Use "starttls" or "tls".')
        return self


class Settings(Model):
    # Whether each decision and correction waits for `approve` by another account.
    four_eyes: bool = False
    download: Download = Download()
    schedule: Schedule = Schedule()
    reading: ReadingSettings = ReadingSettings()
    store: StoreSettings = StoreSettings()
    reconcile: Reconcile = Reconcile()
    delivery: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")], Target] = Field(default_factory=dict)
    mail: Mail | None = None

    @model_validator(mode="after")
    def _can_send_its_mail(self) -> Self:
        if self.mail is None and any(target.scheme == "mailto" for target in self.delivery.values()):
            raise MistakeError("mail", "a mailto: address needs a server. Add [mail], with its host and sender.")
        return self


def load_settings(home: Home) -> Settings:
    """Read and check the home's settings.toml. Without that file, return the defaults."""
    if not home.settings.exists():
        return Settings()
    document = read_toml(home.settings)
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        if any(re.search("url|webhook$|_env$|^delivery$|^feeds$", str(part)) for part in problem["loc"][-2:]):
            problem["input"] = "what is given"  # It may hold a secret.
        key, message = explain_problem(problem, document)
        if key[-1] == "four_eyes" and len(key) > 1:
            message = "it belongs at the top of the file, before the first [section]."
        raise mistake(str(home.settings), ".".join(key), message) from None
