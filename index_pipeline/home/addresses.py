"""The addresses of targets and of vendors' folders, and the settings with which one logs in there."""

import re
from typing import Annotated, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, model_validator

from index_pipeline.common.models import MistakeError, Model


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError("it should be the name of the environment variable that holds the secret")
    return name


Url = Annotated[str, Field(pattern=r"^https?://\S+$")]
Variable = Annotated[str, AfterValidator(_variable)]
MAIL_ADDRESS = r"[A-Za-z0-9.!#$%&'*+/=^_{|}~-]+@[A-Za-z0-9.-]+"

EXAMPLES = {
    "sftp": "sftp://user@host/folder",
    "s3": "s3://bucket/folder",
    "file": "file:///absolute/folder",
    "mailto": "mailto:one@example.com,two@example.com",
}
_KEYS_OF = {
    "sftp": ("password_env", "key_file", "host_key", "known_hosts"),
    "s3": ("access_key_env", "secret_key_env", "endpoint_url", "region"),
}


class Address(NamedTuple):
    scheme: str
    # For mailto, the recipients with commas between them.
    path: str
    # For S3, the bucket.
    host: str = ""
    port: int | None = None
    user: str = ""


def parse_address(url: str) -> Address:
    """Split a URL into its parts. An error never quotes the URL, because it might hold a secret."""
    scheme, _, rest = url.partition(":")
    scheme = scheme.lower()
    if scheme not in EXAMPLES:
        raise MistakeError("url", f"it should be like one of {', '.join(EXAMPLES.values())}.")
    malformed = MistakeError("url", f"it should be like {EXAMPLES[scheme]}.")
    if scheme == "mailto":
        recipients = [unquote(recipient).strip() for recipient in rest.split(",")]
        if not all(re.fullmatch(MAIL_ADDRESS, recipient) for recipient in recipients):
            raise malformed
        return Address(scheme, ",".join(recipients))
    # The path is cut off by hand, because a file pattern's ? is no query.
    server, slash, path = rest.removeprefix("//").partition("/")
    try:
        parts = urlsplit(f"//{server}")
        port = parts.port
    except ValueError:
        raise malformed from None
    if parts.password is not None:
        raise MistakeError("url", "it holds a password. Put that in the environment, and name it with password_env.")
    is_local = server in ("", "localhost")
    if not rest.startswith("//") or (not is_local if scheme == "file" else not parts.hostname):
        raise malformed
    if scheme == "s3" and (port or parts.username):
        raise MistakeError("url", "it should name only the bucket and a folder. Give a server as endpoint_url.")
    host = server if scheme == "s3" else parts.hostname or ""
    return Address(scheme, unquote(slash + path), host, port, unquote(parts.username or ""))


class Remote(Model):
    """An address and its login. Each key that ends in _env names the environment variable that holds a secret."""

    url: str
    # The password, or the passphrase of key_file.
    password_env: Variable | None = None
    key_file: str | None = None
    # The server's key, or its SHA256 fingerprint. Without one, the server must be in known_hosts.
    host_key: str | None = None
    known_hosts: str | None = None
    # Without these two, the credentials are looked for as by every AWS tool.
    access_key_env: Variable | None = None
    secret_key_env: Variable | None = None
    endpoint_url: Url | None = None
    region: str | None = None

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0].lower()

    @property
    def address(self) -> Address:
        return parse_address(self.url)

    @model_validator(mode="after")
    def _has_the_keys_of_its_scheme(self) -> Self:
        self._check_url()
        for scheme, keys in _KEYS_OF.items():
            for key in keys:
                if scheme != self.scheme and getattr(self, key) is not None:
                    raise MistakeError(key, f"it has a meaning only for an address that begins with {scheme}://.")
        if (self.access_key_env is None) != (self.secret_key_env is None):
            raise MistakeError("secret_key_env", "give both access_key_env and secret_key_env, or neither.")
        if "@" in (self.endpoint_url or ""):
            raise MistakeError("endpoint_url", "it holds a login. Use access_key_env and secret_key_env for that.")
        return self

    def _check_url(self) -> None:
        parse_address(self.url)
