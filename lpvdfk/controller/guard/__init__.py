"""The guard of a law: it skips wild readings, finds a failed sensor, and takes it up again."""

from lpvdfk.controller.guard.memory import Memory
from lpvdfk.controller.guard.thresholds import FADING_SCALES, MOST_SKIPPED, Guard
from lpvdfk.controller.guard.watch import Load, Watch

__all__ = ["FADING_SCALES", "MOST_SKIPPED", "Guard", "Load", "Memory", "Watch"]
