"""A folder on this machine, or on a share that it has mounted."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fsspec.implementations.local import LocalFileSystem

from index_pipeline.common.files import replacing
from index_pipeline.transport.errors import TransportError, explained
from index_pipeline.transport.folder import Folder


class _LocalFolder(Folder):
    def write_whole(self, name: str, content: bytes) -> None:
        with replacing(Path(self.path_of(name))) as draft:
            draft.write_bytes(content)


@contextmanager
def local_folder(path: str) -> Iterator[Folder]:
    def explain(error: Exception) -> TransportError:
        cause = getattr(error, "strerror", None) or error
        return TransportError(f"{path} cannot be used: {cause}. Check the folder and its permissions.")

    with explained(explain):
        yield _LocalFolder(LocalFileSystem(), path)
