"""Failures of a transfer, in words that hold no secret."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from index_pipeline.common.errors import IndexPipelineError

# These libraries log their requests, signatures and tracebacks.
_LOGGERS = ("paramiko", "botocore", "aiobotocore", "s3fs")


class TransportError(IndexPipelineError):
    """A transfer has failed, and trying again at once would not help."""


class ConnectionLostError(TransportError):
    """The connection could not be made, or was cut. Another attempt may succeed at once."""


def secret(variable: str | None) -> str | None:
    """Return the value of the environment variable that a setting names, or None if it names none."""
    if variable is not None and not os.environ.get(variable):
        # What does not look like a variable's name may be the secret itself.
        which = variable if variable.isupper() else "that its settings name"
        raise TransportError(f"the environment variable {which} is not set. Set it for the command or the daemon.")
    return os.environ[variable] if variable else None


def missing_extra(extra: str) -> TransportError:
    return TransportError(f'{extra}:// needs another library. In the clone, run `pip install ".[{extra}]"`.')


def connection_failure(server: str, error: BaseException) -> TransportError:
    """Return the error for a time-out or a failed connection, as opposed to a refused login or a missing file."""
    if isinstance(error, TimeoutError) or "timeout" in type(error).__name__.lower():
        return TransportError(f"{server} did not answer in time. Check the network, or raise timeout_seconds.")
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return ConnectionLostError(f"the connection to {server} failed: {cause.rstrip('.')}. Check that the server is up.")


@contextmanager
def explained(explain: Callable[[Exception], TransportError], *secrets: str | None) -> Iterator[None]:
    """Turn any library's error into one of ours. A server may repeat a secret in its answer, so those are masked."""
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        yield
    except Exception as error:  # noqa: BLE001
        ours = error if isinstance(error, TransportError) else explain(error)
        text = str(ours)
        for hidden in filter(None, secrets):
            text = text.replace(hidden, "***")
        raise type(ours)(text) from None
