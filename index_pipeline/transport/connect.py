"""Opening the folder at an address. Each kind's library is imported only when it is needed."""

from contextlib import AbstractContextManager

from index_pipeline.home.addresses import Remote
from index_pipeline.transport.errors import missing_extra
from index_pipeline.transport.folder import Folder


def open_folder(remote: Remote, path: str, timeout: float) -> AbstractContextManager[Folder]:
    """Connect to the folder `path` on a remote's server. Whatever fails while it is open raises TransportError."""
    try:
        if remote.scheme == "sftp":
            from index_pipeline.transport.sftp import sftp_folder

            return sftp_folder(remote, path, timeout)
        if remote.scheme == "s3":
            from index_pipeline.transport.s3 import s3_folder

            return s3_folder(remote, path, timeout)
    except ImportError:
        raise missing_extra(remote.scheme) from None
    from index_pipeline.transport.local import local_folder

    return local_folder(path or "/")
