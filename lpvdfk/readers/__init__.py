"""From a file to a `Dataset`: formats, signal names, clocks, the time grid and inspection."""

from lpvdfk.readers.reading import Signal, read_dataset, read_signals

__all__ = ["Signal", "read_dataset", "read_signals"]
