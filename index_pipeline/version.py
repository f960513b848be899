"""The release number, and the exact version of the code that each level records."""

import hashlib
import platform
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable
    from importlib.metadata import EntryPoint

__version__ = "1.2.0"

_LIBRARIES = ("numpy", "pandas", "numba", "llvmlite", "daqp", "pyarrow", "duckdb", "pandera", "dagster")


@cache
def code_version() -> str:
    """Return the release number plus a hash of the library's files, which tells two builds of one release apart."""
    digest, package = hashlib.sha256(), Path(__file__).parent
    for path in sorted(package.rglob("*")):
        # The Dagster folders hold no arithmetic, and lie outside the package in a checkout.
        in_library = path.relative_to(package).parts[0] not in ("assets", "resources")
        if in_library and path.suffix in (".py", ".toml", ".csv", ".sql"):
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:10]}"


def added_kinds() -> "Iterable[EntryPoint]":
    """Return the entry points by which installed packages add kinds of node."""
    from importlib.metadata import entry_points

    return entry_points(group="index_pipeline.kinds")


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of Python, of the libraries that calculate or store levels, and of node-kind plug-ins."""
    from importlib.metadata import version

    added = {entry.dist.name: entry.dist.version for entry in added_kinds() if entry.dist}
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}, **added}
