"""Getting a file over HTTP, with time-outs, retries and a size limit. The token never appears in messages or logs."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlsplit

import requests
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.options import MEGABYTE

MAX_DOWNLOAD_BYTES = 200 * MEGABYTE
_LONGEST_RETRY_AFTER = 120
# A whole download may take this many time-outs, so that a trickle cannot hold up the daily close.
_TIMEOUTS_PER_DOWNLOAD = 10
_BINARY = (b"PK", b"PAR1", b"\x1f\x8b", b"\xd0\xcf")


class IncompleteError(DataError):
    """A reply that is empty, cut off, too slow or a web page. Another attempt may succeed."""


@dataclass(frozen=True)
class Address:
    """A URL and the credentials to request it with.

    `{token}` in the URL stands for the token. Otherwise the token is sent in `header`.
    """

    url: str
    token: str = field(default="", repr=False)
    header: str = "Authorization"
    # None keeps the user agent of the requests library, because FRED is reported to stall on others.
    user_agent: str | None = None


@dataclass(frozen=True)
class Patience:
    """The time-out, the number of retries and the first pause between attempts. Times are in seconds."""

    timeout: float
    retries: int
    backoff: float


class _Session(requests.Session):
    secret_header = "Authorization"

    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        """Drop the token's header on a redirect to another host.

        By itself requests drops only Authorization, and our header may have any name.
        """
        if self.should_strip_auth(response.url, prepared_request.url):  # type: ignore[no-untyped-call]
            prepared_request.headers.pop(self.secret_header, None)
        super().rebuild_auth(prepared_request, response)  # type: ignore[no-untyped-call]


@contextmanager
def _urllib3_silenced() -> Iterator[None]:
    """Silence urllib3, which logs the URL of each request and retry. The URL may hold the token."""
    logger = logging.getLogger("urllib3")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _read_body(reply: requests.Response, patience: Patience) -> bytes:
    """Read the body of a reply. Refuse one that is too large, too slow, empty, cut off or a web page."""
    too_large = DataError(f"it is larger than the limit of {MAX_DOWNLOAD_BYTES // MEGABYTE} MB. Ask for fewer dates.")
    declared = reply.headers.get("Content-Length", "")
    if declared.isdigit() and int(declared) > MAX_DOWNLOAD_BYTES:
        raise too_large
    content = bytearray()
    deadline = time.monotonic() + patience.timeout * _TIMEOUTS_PER_DOWNLOAD
    try:
        while chunk := reply.raw.read1(1 << 16, decode_content=True):
            content += chunk
            if len(content) > MAX_DOWNLOAD_BYTES:
                raise too_large
            if time.monotonic() > deadline:
                raise IncompleteError("the reply is too slow. Try again later, or raise timeout_seconds.")
    except urllib3.exceptions.HTTPError:
        raise IncompleteError("the reply was cut off. Try again later.") from None
    if not content.strip():
        raise IncompleteError("the reply is empty. Check the address, or try again later.")
    if content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise IncompleteError("the reply is a web page, not data. The service may be down, or want a login.")
    has_known_end = declared or "chunked" in reply.headers.get("Transfer-Encoding", "").lower()
    # If the server gave no length, text that does not end in a line break may have lost its last digits.
    if not has_known_end and not content.startswith(_BINARY) and not content.rstrip(b"\x00").endswith((b"\n", b"\r")):
        raise IncompleteError("the reply was cut off. Try again later.")
    return bytes(content)


def _get(session: _Session, address: Address, patience: Patience) -> bytes:
    headers: dict[str, Any] = {"User-Agent": address.user_agent} if address.user_agent else {}
    if address.token and "{token}" not in address.url:
        is_bare = address.header.lower() == "authorization" and " " not in address.token
        headers[address.header] = f"Bearer {address.token}" if is_bare else address.token
    url = address.url.replace("{token}", quote(address.token, safe=""))
    try:
        reply = session.get(url, headers=headers, timeout=patience.timeout, stream=True)
    except (requests.RequestException, ValueError) as error:
        # Report only the kind of error. Its text would show the URL or the header, and so the token.
        what = "did not answer in time" if "timed out" in str(error) else f"cannot be reached ({type(error).__name__})"
        raise DataError(f"{urlsplit(address.url).hostname} {what}. Check the address and the network.") from None
    with reply:
        if reply.status_code == requests.codes.not_found:
            raise DataError("the server has no such file (status 404). Check the address.")
        if reply.status_code in (requests.codes.unauthorized, requests.codes.forbidden):
            cure = "Check the token." if address.token else "It may block this network or user_agent."
            raise DataError(f"the server refused access (status {reply.status_code}). {cure}")
        if reply.status_code not in (requests.codes.ok, requests.codes.no_content):
            raise DataError(f"the server answered with status {reply.status_code}. Try again later.")
        return _read_body(reply, patience)


def fetch(address: Address, patience: Patience) -> bytes:
    """Download a file and return its content. urllib3 retries failures until the headers have arrived.

    The loop here retries a body that is incomplete.
    """
    retry = Retry(
        total=patience.retries,
        backoff_factor=patience.backoff,
        status_forcelist=(408, 429, 500, 502, 503, 504),
        retry_after_max=_LONGEST_RETRY_AFTER,
        raise_on_status=False,
    )
    with _Session() as session, _urllib3_silenced():
        session.secret_header = address.header
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        for attempt in range(patience.retries):
            try:
                return _get(session, address, patience)
            except IncompleteError:
                time.sleep(patience.backoff * 2**attempt)
        return _get(session, address, patience)
