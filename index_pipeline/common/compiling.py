"""Compiling functions with numba, with a cache on disk wherever one can be kept."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def _private_folder() -> Path:
    """Return a temporary folder for the cache. Only this user may have access, because the cache holds code."""
    folder = Path(tempfile.gettempdir()) / f"index-pipeline-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def compiled(function: _F, **options: Any) -> _F:
    """Compile a function with numba, and cache the machine code if possible.

    numba caches beside the source or in the user's home folder. A service user may be able to write to neither, so a
    private temporary folder is tried next, and then no cache.
    """
    with suppress(RuntimeError):
        return cast(_F, numba.njit(function, cache=True, **options))
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return cast(_F, numba.njit(function, cache=True, **options))
    return cast(_F, numba.njit(function, **options))
