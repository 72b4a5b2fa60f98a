"""From a file to a `Dataset`: formats, signal names, clocks, the time grid and inspection."""
