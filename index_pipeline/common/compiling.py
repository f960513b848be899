"""numba's compilation, with a cache wherever one can be kept."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def _private_folder() -> Path:
    """The cache holds code, so nobody else may be able to write to it."""
    folder = Path(tempfile.gettempdir()) / f"index-pipeline-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if (found := folder.lstat()).st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def compiled(function: _F, **options: Any) -> _F:
    """numba caches beside the source, or in the home of the user. A service user may be able to write to neither."""
    with suppress(RuntimeError):
        return cast(_F, numba.njit(function, cache=True, **options))
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return cast(_F, numba.njit(function, cache=True, **options))
    return cast(_F, numba.njit(function, **options))
