"""A folder on an SFTP server, whose host key is checked before any secret is sent."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import paramiko
from fsspec.implementations.sftp import SFTPFileSystem

from index_pipeline.home.addresses import Address, Remote
from index_pipeline.transport.errors import (
    ConnectionLostError,
    TransportError,
    connection_failure,
    explained,
    secret,
)
from index_pipeline.transport.folder import Folder

_USUAL_PORT = 22
_USUAL_KNOWN_HOSTS = "~/.ssh/known_hosts"


def _wrong_key(host: str, key: paramiko.PKey, expected_in: str) -> TransportError:
    return TransportError(
        f"{host} shows a host key that is not the one in {expected_in}: {key.get_name()} {key.fingerprint}. It may be "
        "another server, so no password was sent. Ask its owner whether the key has changed."
    )


class _OnlyTheGivenKey(paramiko.MissingHostKeyPolicy):
    def __init__(self, given: str | None) -> None:
        self._given = given

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        if self._given is None:
            raise TransportError(
                f"the host key of {hostname} is not known. Ask the server's owner whether this is its {key.get_name()} "
                f'key, and then add it to settings.toml: host_key = "{key.fingerprint}"'
            )
        if not {key.fingerprint, key.get_base64()} & set(self._given.split()):
            raise _wrong_key(hostname, key, "host_key")


class _System(SFTPFileSystem):  # type: ignore[misc]
    """fsspec's SFTP file system, on a connection that we open.

    The connection that fsspec would open reads no known_hosts, and has no time-out for a file.
    """

    cachable = False

    def _connect(self) -> None:
        self.ftp = self.ssh_kwargs["session"]


class _SftpFolder(Folder):
    def read(self, name: str) -> bytes:
        with self.system.open(self.path_of(name), "rb") as file:
            file.prefetch()
            return bytes(file.read())

    def write_whole(self, name: str, content: bytes) -> None:
        draft = self.path_of(f".{name}.part")
        with self.system.open(draft, "wb") as file:
            file.write(content)
            # paramiko says nothing if the connection ends while a file is being closed.
            file.flush()
        with suppress(PermissionError):
            if self.system.size(draft) != len(content):
                raise ConnectionLostError(f"only a part of {name} arrived. Check that the server has room.")
        try:
            # fsspec's `mv` needs an extension that many servers lack.
            self.system.ftp.rename(draft, self.path_of(name))
        except OSError as error:
            if isinstance(error, TimeoutError) or self.system.ftp.get_channel().closed:
                raise
            raise TransportError(
                f"the server did not rename {draft} ({error}). Ask its owner to allow that: without it, the client "
                "could pick up half a file."
            ) from None


def _explain(remote: Remote, error: Exception) -> TransportError:
    address = remote.address
    if isinstance(error, paramiko.BadHostKeyException):
        return _wrong_key(address.host, error.key, remote.known_hosts or _USUAL_KNOWN_HOSTS)
    if isinstance(error, paramiko.AuthenticationException) or "No authentication methods" in str(error):
        return TransportError(f"{address.host} refused the login. Check the user, and password_env or key_file.")
    if isinstance(error, FileNotFoundError):
        return TransportError(f"{address.host} has no such folder or file: {address.path}. Check the address.")
    if isinstance(error, PermissionError):
        return TransportError(f"{address.host} denies access to {address.path}. Ask its owner for the permission.")
    return connection_failure(address.host, error)


def _login(remote: Remote, password: str | None) -> dict[str, Any]:
    """Return paramiko's options for the login. Without a password or a key, ssh's agent and usual keys serve."""
    only_this = {"allow_agent": False, "look_for_keys": False}
    if remote.key_file:
        # paramiko declares a text here, and takes only bytes.
        passphrase: Any = password.encode() if password else None
        try:
            key = paramiko.PKey.from_path(remote.key_file, passphrase)
        except (OSError, ValueError, TypeError, paramiko.SSHException, paramiko.pkey.UnknownKeyType):
            raise TransportError(
                f"the key_file {remote.key_file} cannot be read as a private key. Check the path, and that "
                "password_env names its passphrase if it has one."
            ) from None
        return only_this | {"pkey": key}
    return only_this | {"password": password} if password else {}


def _expect_host_key(client: paramiko.SSHClient, remote: Remote) -> None:
    client.set_missing_host_key_policy(_OnlyTheGivenKey(remote.host_key))
    known_hosts = Path(remote.known_hosts or _USUAL_KNOWN_HOSTS).expanduser()
    if remote.host_key is None and (remote.known_hosts or known_hosts.is_file()):
        try:
            client.load_system_host_keys(str(known_hosts))
        except (OSError, ValueError, paramiko.hostkeys.InvalidHostKey):
            raise TransportError(f"{known_hosts} cannot be read. Correct it, or give host_key instead.") from None


def _open_session(
    client: paramiko.SSHClient, address: Address, login: dict[str, Any], timeout: float
) -> paramiko.SFTPClient:
    # paramiko has no time-out for the last step, and reports those of the others under many names.
    started, watchdog = time.monotonic(), threading.Timer(timeout, client.close)
    timeouts: dict[str, Any] = dict.fromkeys(("timeout", "banner_timeout", "auth_timeout", "channel_timeout"), timeout)
    try:
        client.connect(address.host, address.port or _USUAL_PORT, address.user or None, **login, **timeouts)
        watchdog.start()
        session = client.open_sftp()
    except (paramiko.SSHException, EOFError):
        if time.monotonic() - started >= timeout:
            raise TimeoutError from None
        raise
    finally:
        watchdog.cancel()
    if channel := session.get_channel():
        channel.settimeout(timeout)
    return session


@contextmanager
def sftp_folder(remote: Remote, path: str, timeout: float) -> Iterator[Folder]:
    """Connect to a folder that exists. A path that begins with /~/ is below the folder in which the login starts."""
    address, password = remote.address, secret(remote.password_env)
    with explained(partial(_explain, remote), password), closing(paramiko.SSHClient()) as client:
        _expect_host_key(client, remote)
        system = _System(address.host, session=_open_session(client, address, _login(remote, password), timeout))
        is_relative = not path or path.split("/")[1] == "~"
        yield _SftpFolder(system, f".{path[2:]}" if is_relative else path)
