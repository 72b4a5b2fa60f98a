"""Control allocation: how more inputs than controlled outputs share the work at rest.

With P the steady push of the inputs v on the controlled outputs, and t their targets, they rest at

    min Σ q (v − t)²    subject to    P v = what the set-points and loads need,    low ≤ v ≤ high

Some inputs then stand at a limit, and the others are *free*. Each set of free inputs is a *mode*.
A heater and a cooler with the targets 0 have the modes of a split range. A small valve with a
target beside a large one without is mid-ranging.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import null_space, orth

from lpvdfk._arrays import Array
from lpvdfk.data.objectives import Objectives
from lpvdfk.model.normalised import NormalisedData

_UNNAMED = 1e-4  # the weight of an input without a target, beside one that has one
_FIRMLY = 0.05  # of its range: a target on a limit is taken to lie this far beyond it
_INDEPENDENT = 0.03  # the least singular value of a mode's push, whose columns have the length 1
_FAINT = 1e-3  # of the strongest input's push: a weaker one cannot hold an output alone
_EXACT = 1e6  # the weight of the equality


@dataclass(frozen=True, eq=False)
class Allocation:
    """In standard units: ``push`` is (controlled, inputs), and ``limits`` is (2, inputs)."""

    push: Array
    targets: Array
    weights: Array
    limits: Array

    @classmethod
    def of(cls, push: Array, data: NormalisedData, objectives: Objectives) -> "Allocation":
        """An input without a target rests as near zero as it can, and gives way to any with one."""
        low, high = objectives.input_limits
        named = np.isfinite(objectives.input_targets)
        wanted = np.where(named, objectives.input_targets, np.clip(0.0, low, high))
        limits = data.reach(objectives.input_limits)
        spans = np.ptp(limits, axis=0)
        spans = np.where(np.isfinite(spans), spans, np.ptp(data.u, axis=0))
        beyond = named * _FIRMLY * spans * ((wanted == high) * 1.0 - (wanted == low))
        weights = np.where(named | ~named.any(), 1.0, _UNNAMED) / spans**2
        return cls(push, data.reach(wanted[None])[0] + beyond, weights, limits)

    @property
    def all_free(self) -> Array:
        return np.ones(len(self.targets), dtype=bool)

    def conditions(self, free: Array) -> Array:
        """(·, inputs): orthonormal rows W, with ``W η = 0`` at a rest in that mode.

        η is the free inputs' distance from their targets, and the others' from their limits.
        """
        idle = np.eye(len(free))[:, free] @ null_space(self.push[:, free])
        shared = orth(self.weights[:, None] * idle) if idle.size else idle
        return np.vstack([shared.T * free, np.eye(len(free))[~free]])

    def sharing(self, free: Array) -> Array:
        """(inputs, inputs): G, which shares the push of any inputs out among the ``free`` ones.

        The rows of the others say where they would go, if their limits let them.
        """
        spread = self.push.T / self.weights[:, None]
        return np.asarray(spread @ np.linalg.pinv((self.push * free) @ spread) @ self.push)

    def at_rest(self, inputs: Array) -> Array:
        """The best inputs with the push of ``inputs``; or the nearest push within the limits."""
        from scipy.optimize import lsq_linear

        roots = np.sqrt(self.weights / self.weights.max())
        rows = np.vstack([_EXACT * orth(self.push.T).T, np.diag(roots)])
        wanted = np.append(rows[: -len(roots)] @ inputs, roots * self.targets)
        return np.asarray(lsq_linear(rows, wanted, tuple(self.limits), method="bvls").x)

    def mode_at(self, inputs: Array) -> int:
        """Which of the `modes` those resting ``inputs`` are in. The first has all inputs free."""
        free = (np.abs(inputs - self.limits) > 1e-9).all(axis=0)
        return next((k for k, one in enumerate(self.modes) if (one == free).all()), 0)

    @cached_property
    def modes(self) -> list[Array]:
        """Each set of inputs that can hold the outputs, while the others stand at their limits."""
        (held, count), limited = self.push.shape, np.isfinite(self.limits).any(axis=0)
        sizes = np.linalg.norm(self.push, axis=0)
        directions = self.push / (sizes + _FAINT / _INDEPENDENT * sizes.max())
        found = [self.all_free]
        for stopped in range(1, count - held + 1):
            for inputs in combinations(np.flatnonzero(limited), stopped):
                free = ~np.isin(np.arange(count), inputs)
                if np.linalg.svd(directions[:, free], compute_uv=False)[-1] > _INDEPENDENT:
                    found.append(free)
        return found


def steady_push(of_outputs: Array, of_inputs: Array, held: Array) -> Array:
    """(controlled, inputs): P, for a plant that rests where ``of_outputs y + of_inputs u = 0``.

    The outputs that are not ``held`` settle wherever they must. Each row of P has the length 1.
    """
    others = of_outputs[:, ~held.any(axis=0)]
    sizes = np.linalg.norm(np.hstack([of_outputs, of_inputs]), axis=1, keepdims=True) + 1e-300
    rows = null_space((others / sizes).T).T if others.size else np.eye(len(sizes))
    return np.asarray(np.linalg.svd(rows @ (of_inputs / sizes))[2][: len(held)])
