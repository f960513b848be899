"""The kinds of node that a tree is built from. Every module in this folder is loaded, and defines its own."""

import importlib
import pkgutil
from functools import cache

from index_pipeline.common.errors import RulebookError
from index_pipeline.kinds.base import KINDS, Kind
from index_pipeline.version import added_kinds

__all__ = ["KINDS", "Kind", "load_added_kinds"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


@cache
def load_added_kinds() -> None:
    """Import the kinds that installed packages add. This waits until a rulebook names a kind that is not built in."""
    for entry in added_kinds():
        try:
            entry.load()
        except Exception as error:
            package = entry.dist.name if entry.dist else entry.module
            raise RulebookError(
                f"The package {package} cannot add its kind {entry.name}: {error}. Repair or uninstall the package."
            ) from error
