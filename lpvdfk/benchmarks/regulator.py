"""The baselines' law: LQR with integral action, and feedforward from the identified model.

With the error e = r − y, all in standard units,

    u = v + K(p) [E, past v − u, Σ S e],    v = F(p) (r[t+1] − A(p) R − c(p)),

where E and R stack the newest errors and references as the model stacks its outputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array, times
from lpvdfk.benchmarks.local_models import LocalModels
from lpvdfk.data.schedule import Layout
from lpvdfk.identification.forward import ForwardModel, state_space
from lpvdfk.robustness.simulation import push


class Weights(NamedTuple):
    """The LQR's weights, beside a weight of 1 on errors that can persist, such as positions."""

    effort: float  # on the input, relative to its effect in one sample
    transient: float  # on the other errors, such as rates
    integral: float  # on the summed error; 0 for no integral action


@dataclass(frozen=True, eq=False)
class Regulator:
    """All of the law but its gains. ``steady`` is S: the outputs that a constant input can hold."""

    layout: Layout
    models: LocalModels
    steady: Array
    reach: Array  # (inputs,): how far each input moves the outputs in one sample
    y_mean: Array
    y_scale: Array
    u_mean: Array
    u_scale: Array
    limits: Array

    @classmethod
    def on(cls, model: ForwardModel, models: LocalModels, limits: Array) -> "Regulator":
        normalised, (a, b), n = model.normalised, model.linearised, len(model.a)
        a, b = a.reshape(n, -1, n).sum(axis=1), b.reshape(n, -1, len(normalised.u_mean)).sum(axis=1)
        equilibria = np.linalg.svd(np.hstack([np.eye(n) - a, -b]))[2][n:, :n]
        steady = np.linalg.svd(equilibria, full_matrices=False)[2]
        units = normalised.y_mean, normalised.y_scale, normalised.u_mean, normalised.u_scale
        return cls(
            normalised.record.layout, models, steady, np.linalg.norm(b, axis=0), *units, limits
        )

    def gains(self, weights: Weights) -> Array | None:
        """(nodes, inputs, ·): ``[F, K]`` at each node; None if one of them cannot be stabilised."""
        nodes = zip(self.models.a, self.models.b, strict=True)
        try:
            return np.array([self._gain(a, b, weights) for a, b in nodes])
        except (np.linalg.LinAlgError, ValueError):
            return None

    def _gain(self, a: Array, b: Array, weights: Weights) -> Array:
        import control

        (n, n_past), n_inputs, n_sums = a.shape, len(self.reach), len(self.steady)
        dynamics, entry = state_space(a, b, n_inputs)
        held = np.tile(self.steady, n_past // n) / np.sqrt(n_past // n)
        costs = np.zeros((len(dynamics) + n_sums,) * 2)
        costs[:n_past, :n_past] = held.T @ held + weights.transient * (
            np.eye(n_past) - held.T @ held
        )
        costs[-n_sums:, -n_sums:] = weights.integral * np.eye(n_sums)
        effort = np.diag(weights.effort * self.reach**2)
        if weights.integral:
            sums = self.steady @ np.eye(n, len(dynamics))
            feedback, cost, _ = control.dlqr(
                dynamics, entry, _symmetric(costs), effort, integral_action=sums, method="scipy"
            )
        else:
            costs = _symmetric(costs[:-n_sums, :-n_sums])
            feedback, cost, _ = control.dlqr(dynamics, entry, costs, effort, method="scipy")
            feedback = np.pad(feedback, ((0, 0), (0, n_sums)))
        # With more outputs than inputs, the part of the reference to meet is the costliest to miss.
        push_in = b.reshape(n, -1, n_inputs).sum(axis=1)
        weighted = push_in.T @ cost[:n, :n]
        return np.hstack([np.linalg.pinv(weighted @ push_in) @ weighted, feedback])


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


class Stepper:
    """The law with its memory, for several tables of gains and several scenarios at once."""

    def __init__(self, regulator: Regulator, tables: Sequence[Array]) -> None:
        self._regulator = regulator
        self._tables = np.array(tables).reshape(len(tables), len(tables[0]), -1)
        self._memory: list[Array] = []

    def __call__(self, r_next: Array, measured: Array, external: Array) -> Array:
        """A step of a rehearsal: the `Policy` of `lpvdfk.robustness.simulation`."""
        u, self._memory = self.advance(r_next, measured, external)
        return u

    def keep(self, memory: list[Array]) -> None:
        self._memory = memory

    def advance(self, r_next: Array, measured: Array, external: Array) -> tuple[Array, list[Array]]:
        """The inputs, and the memory after them, for ``measured`` (tables, scenarios, outputs)."""
        law, (count, scenarios, n) = self._regulator, measured.shape
        n_inputs, n_state = len(law.u_mean), law.layout.n_state
        y, target = ((v - law.y_mean) / law.y_scale for v in (measured, r_next))
        outputs, references, shortfall, sums = (v.copy() for v in self._memory or self._at_rest(y))
        push(outputs, y)
        lags = law.layout.lags
        state = outputs[..., :n_state] * np.tile(law.y_scale, lags) + np.tile(law.y_mean, lags)
        given = np.broadcast_to(external, (count, *external.shape))
        variables = np.concatenate([state, given], axis=2).reshape(count * scenarios, -1)
        shares = law.models.shares(variables).reshape(count, scenarios, -1)
        gains = (shares @ self._tables).reshape(count, scenarios, n_inputs, -1)
        slopes = (shares @ law.models.a.reshape(shares.shape[2], -1)).reshape(
            count, scenarios, n, -1
        )

        coasting = shares @ law.models.c + times(slopes, references)
        nominal = times(gains[..., :n], target - coasting)
        errors = references - outputs
        wanted = nominal + times(gains[..., n:], np.concatenate([errors, shortfall, sums], 2))
        asked = wanted * law.u_scale + law.u_mean
        u = np.minimum(np.maximum(asked, law.limits[0]), law.limits[1])

        # The sums rest while an input is at its limit, or they would wind up.
        sums += (u == asked).all(axis=2, keepdims=True) * (errors[..., :n] @ law.steady.T)
        if shortfall.size:
            push(shortfall, nominal - (u - law.u_mean) / law.u_scale)
        push(references, target)
        return u, [outputs, references, shortfall, sums]

    def _at_rest(self, y: Array) -> list[Array]:
        """Like a DFK controller, the first step fills the past with the first measurement."""
        law = self._regulator
        past = np.tile(y, law.models.a.shape[2] // y.shape[2])
        n_past_inputs = law.models.b.shape[2] - len(law.u_mean)
        return [
            past,
            past,
            *(np.zeros((*y.shape[:2], k)) for k in (n_past_inputs, len(law.steady))),
        ]
