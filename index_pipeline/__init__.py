"""An open calculation engine for rules-based indices.

These names are the public API. Every submodule is internal, and may change in any release.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.version import __version__

if TYPE_CHECKING:
    from index_pipeline.api import CustomPortfolio, MarketData, Result, calculate, demo_market_data, load_market_data

__all__ = [
    "CustomPortfolio",
    "IndexPipelineError",
    "MarketData",
    "Result",
    "__version__",
    "calculate",
    "demo_market_data",
    "load_market_data",
]

# A wheel has the folders assets/ and resources/ inside this package. A checkout has them beside it.
if not (Path(__file__).parent / "assets").is_dir():
    __path__.append(str(Path(__file__).parents[1]))


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line does not load numpy to print its help.
    if name in __all__:
        from index_pipeline import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
