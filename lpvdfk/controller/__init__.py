"""The control law, its stepper and its file format."""

from lpvdfk.controller.controller import Gains
from lpvdfk.controller.run import Run

__all__ = ["Gains", "Run"]
