"""A folder in any file system that fsspec knows."""

import posixpath
from contextlib import suppress
from typing import Any, NamedTuple


class Listed(NamedTuple):
    """A file in a folder. The order of these is that of their last changes."""

    changed: float
    name: str
    size: int


class Folder:
    def __init__(self, system: Any, path: str) -> None:
        self.system = system
        self.path = path

    def path_of(self, name: str) -> str:
        return posixpath.join(self.path, name)

    def files(self) -> list[Listed]:
        """Return the folder's own files, the one that changed last at the end."""
        self.system.invalidate_cache()
        found = []
        for entry in self.system.ls(self.path, detail=True):
            if entry["type"] == "link":
                with suppress(FileNotFoundError):
                    entry |= self.system.info(entry["name"])
            if entry["type"] != "directory" and (name := posixpath.basename(entry["name"])):
                changed = entry["mtime"] if "mtime" in entry else entry["LastModified"]
                found.append(
                    Listed(changed if isinstance(changed, float) else changed.timestamp(), name, entry["size"])
                )
        return sorted(found)

    def read(self, name: str) -> bytes:
        return bytes(self.system.cat_file(self.path_of(name)))

    def put(self, name: str, content: bytes) -> bytes:
        """Add a file, and return what the folder then has under that name. A file that is there already stays."""
        # A client may let us write to its folder, and not look into it.
        with suppress(FileNotFoundError, PermissionError):
            # A much larger file is none of ours, and is not worth fetching.
            return self.read(name) if self.system.size(self.path_of(name)) < 2 * len(content) else b""
        self.write_whole(name, content)
        return content

    def write_whole(self, name: str, content: bytes) -> None:
        """Write a file so that nobody can see a part of it under its name. S3 does that by itself."""
        self.system.pipe_file(self.path_of(name), content)
