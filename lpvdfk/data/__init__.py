"""Signals in memory: the `Dataset`, joined records and scheduling expressions. It knows no file."""

from typing import TYPE_CHECKING

from lpvdfk._lazy import lazy_names

# The readers' names were released here, and stay importable here.
_PUBLIC = {"dataset": ["Dataset"], "lpvdfk.readers": ["Signal", "read_dataset", "read_signals"]}
__getattr__, __dir__, __all__ = lazy_names(__name__, _PUBLIC)

if TYPE_CHECKING:
    from lpvdfk.data.dataset import Dataset as Dataset
