"""The ℓ1/ℓ∞ linear program: its Pyomo model, and the working set that solves it."""

from lpvdfk.lp.interface import build_model
from lpvdfk.lp.sparse import SparseSolution

__all__ = ["SparseSolution", "build_model"]
