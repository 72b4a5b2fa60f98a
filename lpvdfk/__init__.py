"""Sparse gain-scheduled feedback controllers, designed directly from a logged experiment.

The public names are those of ``__all__``, here and in the subpackages that the reference lists.
They are imported on first use, so that running a saved controller stays light.
"""

from typing import TYPE_CHECKING

from lpvdfk._lazy import lazy_names

__version__ = "0.1.0"

_PUBLIC = {
    "extension.basis": ["Basis"],
    "controller.controller": ["Controller", "load_controller"],
    "controller.verdict": ["DesignWarning"],
    "controller.pid": ["pid_controller"],
    "commissioning.checking": ["CheckResult", "check"],
    "commissioning.plan": ["ExperimentPlan"],
    "commissioning.planning": ["plan_experiment"],
    "data.dataset": ["Dataset"],
    "readers.reading": ["Signal", "read_dataset", "read_signals"],
    "extension.discovery": ["hookimpl", "register"],
    "errors": ["InfeasibleError", "LpvdfkError"],
    "lp.interface": ["solve_sparse"],
    "extension.registry": ["get_basis", "get_solver"],
    "extension.solver": ["Solution", "Solver", "Status"],
    "synthesis.paper.algorithm1": ["algorithm1"],
    "synthesis.recipe": ["design"],
    "synthesis.result": ["DesignResult"],
    "results.tuning": ["Tuning"],
}
__getattr__, __dir__, __all__ = lazy_names(__name__, _PUBLIC)

if TYPE_CHECKING:
    from lpvdfk.commissioning.checking import CheckResult as CheckResult
    from lpvdfk.commissioning.checking import check as check
    from lpvdfk.commissioning.plan import ExperimentPlan as ExperimentPlan
    from lpvdfk.commissioning.planning import plan_experiment as plan_experiment
    from lpvdfk.controller.controller import Controller as Controller
    from lpvdfk.controller.controller import load_controller as load_controller
    from lpvdfk.controller.pid import pid_controller as pid_controller
    from lpvdfk.controller.verdict import DesignWarning as DesignWarning
    from lpvdfk.data.dataset import Dataset as Dataset
    from lpvdfk.errors import InfeasibleError as InfeasibleError
    from lpvdfk.errors import LpvdfkError as LpvdfkError
    from lpvdfk.extension.basis import Basis as Basis
    from lpvdfk.extension.discovery import hookimpl as hookimpl
    from lpvdfk.extension.discovery import register as register
    from lpvdfk.extension.registry import get_basis as get_basis
    from lpvdfk.extension.registry import get_solver as get_solver
    from lpvdfk.extension.solver import Solution as Solution
    from lpvdfk.extension.solver import Solver as Solver
    from lpvdfk.extension.solver import Status as Status
    from lpvdfk.lp.interface import solve_sparse as solve_sparse
    from lpvdfk.readers.reading import Signal as Signal
    from lpvdfk.readers.reading import read_dataset as read_dataset
    from lpvdfk.readers.reading import read_signals as read_signals
    from lpvdfk.results.tuning import Tuning as Tuning
    from lpvdfk.synthesis.paper.algorithm1 import algorithm1 as algorithm1
    from lpvdfk.synthesis.recipe import design as design
    from lpvdfk.synthesis.result import DesignResult as DesignResult
