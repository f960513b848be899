"""The kinds of node that a tree is built from. Every module in this folder is loaded, and defines its own."""

import importlib
import pkgutil

from index_pipeline.kinds.base import KINDS, Kind

__all__ = ["KINDS", "Kind"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
