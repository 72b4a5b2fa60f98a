"""Sparse gain-scheduled feedback controllers, designed directly from a logged experiment.

The public names are those of ``__all__``, here and in the subpackages that the reference lists.
They are imported on first use, so that running a saved controller stays light.
"""

from typing import TYPE_CHECKING

from lpvdfk._lazy import lazy_names

__version__ = "0.1.0"

_PUBLIC = {
    "extension.basis": ["Basis"],
    "controller": ["Controller", "DesignWarning", "load_controller"],
    "controller.pid": ["pid_controller"],
    "commissioning.checking": ["CheckResult", "check"],
    "commissioning.plan": ["ExperimentPlan"],
    "commissioning.planning": ["plan_experiment"],
    "data": ["Dataset"],
    "readers": ["Signal", "read_dataset", "read_signals"],
    "extension.discovery": ["hookimpl", "register"],
    "errors": ["InfeasibleError", "LpvdfkError"],
    "lp": ["solve_sparse"],
    "extension.registry": ["get_basis", "get_solver"],
    "extension.solver": ["Solution", "Solver", "Status"],
    "synthesis": ["DesignResult", "Tuning", "algorithm1", "design"],
}
__getattr__, __dir__, __all__ = lazy_names(__name__, _PUBLIC)

if TYPE_CHECKING:
    from lpvdfk.commissioning.checking import CheckResult as CheckResult
    from lpvdfk.commissioning.checking import check as check
    from lpvdfk.commissioning.plan import ExperimentPlan as ExperimentPlan
    from lpvdfk.commissioning.planning import plan_experiment as plan_experiment
    from lpvdfk.controller import Controller as Controller
    from lpvdfk.controller import DesignWarning as DesignWarning
    from lpvdfk.controller import load_controller as load_controller
    from lpvdfk.controller.pid import pid_controller as pid_controller
    from lpvdfk.data import Dataset as Dataset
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
    from lpvdfk.lp import solve_sparse as solve_sparse
    from lpvdfk.readers import Signal as Signal
    from lpvdfk.readers import read_dataset as read_dataset
    from lpvdfk.readers import read_signals as read_signals
    from lpvdfk.synthesis import DesignResult as DesignResult
    from lpvdfk.synthesis import Tuning as Tuning
    from lpvdfk.synthesis import algorithm1 as algorithm1
    from lpvdfk.synthesis import design as design
