"""Equity index calculation: from rulebooks and raw market data to reviews, weights and daily levels.

The names in `__all__` are the public API, and `api.py` defines them: start with `calculate` or `open_home`. Everything
in the modules beneath may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from index_pipelines.errors import IndexPipelinesError

if TYPE_CHECKING:
    from index_pipelines.api import Index, Store, calculate, open_home

__all__ = ["Index", "IndexPipelinesError", "Store", "calculate", "open_home"]


def __getattr__(name: str) -> Any:
    """Imports the API on first use, so that the command line starts without pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("index_pipelines.api"), name)
