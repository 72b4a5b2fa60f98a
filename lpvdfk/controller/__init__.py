"""The control law, its stepper and its file format."""

from lpvdfk.controller.controller import Controller, Gains, load_controller
from lpvdfk.controller.run import Run
from lpvdfk.controller.verdict import DesignWarning

__all__ = ["Controller", "DesignWarning", "Gains", "Run", "load_controller"]
