"""The baselines' LQR, with integral action and feedforward from the identified model.

With the error e = r − y, all in standard units, the law at each node is

    u = v + K [E, past v − u, Σ S e],    v = F (r[t+1] − A R − c),

where E and R stack the newest errors and references as the model stacks its outputs. Between the
nodes it is interpolated.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.benchmarks.local_models import Hats, NodeModels
from lpvdfk.controller.forms import FADING, ScheduledInverse
from lpvdfk.controller.gains import LawTerm
from lpvdfk.controller.law import Law
from lpvdfk.controller.system import Builder, Chain, Signals, System, constant, joined
from lpvdfk.data.record import Record
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.linear import state_space

_AT_LIMIT = 1e-6  # of an input's spread: what the limits must cut off to count


class Weights(NamedTuple):
    """The LQR's weights, beside a weight of 1 on errors that can persist, such as positions."""

    effort: float  # on the input, relative to its effect in one sample
    transient: float  # on the other errors, such as rates
    integral: float  # on the summed error; 0 for no integral action


@dataclass(frozen=True, eq=False)
class Regulator:
    """All of the law but its gains. ``steady`` is S: the outputs that a constant input can hold."""

    record: Record  # with as many lags as the model has
    models: NodeModels
    steady: Array
    reach: Array  # (inputs,): how far each input moves the outputs in one sample
    y_mean: Array
    y_scale: Array
    u_mean: Array
    u_scale: Array
    limits: Array

    @classmethod
    def on(cls, model: PlantModel, models: NodeModels, limits: Array) -> "Regulator":
        normalised, (a, b), n = model.normalised, model.linearised, len(model.a)
        a, b = a.reshape(n, -1, n).sum(axis=1), b.reshape(n, -1, len(normalised.u_mean)).sum(axis=1)
        equilibria = np.linalg.svd(np.hstack([np.eye(n) - a, -b]))[2][n:, :n]
        steady = np.linalg.svd(equilibria, full_matrices=False)[2]
        units = normalised.y_mean, normalised.y_scale, normalised.u_mean, normalised.u_scale
        record = normalised.record.with_lags(models.a.shape[2] // n)
        return cls(record, models, steady, np.linalg.norm(b, axis=0), *units, limits)

    @property
    def n_past_inputs(self) -> int:
        return self.models.b.shape[2] - len(self.u_mean)

    def law(self, weights: Weights) -> Law | None:
        """None if one of the nodes cannot be stabilised."""
        if (gains := self._gains(weights)) is None:
            return None
        models, n = self.models, len(self.y_mean)
        inverse, feedback = gains[..., :n], gains[..., n:]
        table = np.concatenate(
            [-inverse @ models.c[..., None], inverse, -inverse @ models.a, feedback], 2
        )
        table = table * self.u_scale[:, None]
        table[..., 0] += self.u_mean
        terms = (LawTerm(i, k, j, float(table[k, i, j])) for k, i, j in np.argwhere(table).tolist())
        record, basis = self.record, Hats(models.grid)
        law = Law(
            record.layout,
            record.dt,
            record.schedule,
            models.p_range,
            True,
            basis,
            self._features,
            tuple(terms),
            self.limits,
        )
        return replace(law, memory=_system(law, self, bool(weights.integral)))

    @cached_property
    def _features(self) -> Array:
        """1, then r[t+1], R and E in standard units, then rows of zeros for the memory."""
        layout, n = self.record.layout, len(self.y_mean)
        one, coming, references, state, _ = Signals(np.eye(1 + 3 * layout.n_state)).split(
            1, *[layout.n_state] * 3
        )
        mean, scale = np.tile(self.y_mean, layout.lags), np.tile(self.y_scale, layout.lags)
        rows = joined(
            one,
            ((coming - mean) / scale)[:n],
            (references - mean) / scale,
            (references - state) / scale,
        ).rows
        return np.pad(rows, ((0, self.n_past_inputs + len(self.steady)), (0, 0)))

    def _gains(self, weights: Weights) -> Array | None:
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


class _RegulatorStep:
    """What the law asks for. ``memory`` is the past references and outputs, v − u and the sums."""

    def __init__(self, chain: Builder, law: Law, regulator: Regulator, memory: Signals) -> None:
        (r_next, measured, *_), n_state = chain.given, law.layout.n_state
        kept, first_error = n_state - len(measured), 1 + len(measured) + n_state
        references, older, self.shortfall, self.sums = memory.split(
            n_state, kept, regulator.n_past_inputs
        )
        state, coming = joined(measured, older), joined(r_next, references[:kept])
        inverse, w = (
            ScheduledInverse(chain, law, state),
            joined(constant(1), coming, references, state),
        )
        planned, self.errors, _ = (law.features @ w).split(first_error, n_state)
        self.nominal = inverse(planned)
        feedback = inverse(joined(self.errors, self.shortfall, self.sums), first_error)
        self.asked, self.past = self.nominal + feedback, joined(coming, state[:kept])


def _resting(chain: Builder, law: Law, regulator: Regulator) -> Signals:
    """Like a DFK controller, the first step fills the past with the first measurement."""
    zeros = np.zeros(regulator.n_past_inputs + len(regulator.steady))
    return joined(*[chain.given[1]] * (2 * law.layout.lags - 1), constant(zeros))


def _takeover(law: Law, regulator: Regulator) -> Chain:
    """The memory ends in an offset of the input, which then fades."""
    n = len(regulator.y_mean)
    chain = Builder([n, n, len(regulator.u_mean)])
    memory = _resting(chain, law, regulator)
    return chain.result(
        memory, chain.given[2] - _RegulatorStep(chain, law, regulator, memory).asked
    )


def _system(law: Law, regulator: Regulator, integral: bool) -> System:
    n, m = len(regulator.y_mean), len(regulator.u_mean)
    first = Builder([n, n])
    start = first.result(_resting(first, law, regulator), constant(np.zeros(m)))
    chain = Builder([n, n, start[-1].size - m, m])
    now, offset = _RegulatorStep(chain, law, regulator, chain.given[2]), chain.given[3]
    asked = chain.add("linear", now.asked + offset)
    u = chain.add("limit", asked)
    # The sums rest while an input is at its limit, or they would wind up.
    cut = chain.add("linear", u - asked) / (_AT_LIMIT * regulator.u_scale)
    cut = chain.add("clip", cut, numbers=np.outer([-1, 1], np.ones(m)))
    free = constant(1) - np.ones((1, m)) @ chain.add("product", cut, cut)
    free = chain.add("clip", free, numbers=[[0], [np.inf]])
    summed = chain.add("product", free[[0] * len(now.sums)], regulator.steady @ now.errors[:n])
    shortfall = joined((now.nominal - u) / regulator.u_scale, now.shortfall)[: len(now.shortfall)]
    step = chain.result(u, now.past, shortfall, (now.sums + summed) * integral, offset * FADING)
    text = (
        f"LQR at {len(regulator.models.a)} node(s), with feedforward from the identified model, "
        f"and {'with' if integral else 'no'} integral action. The memory holds by how much past "
        "inputs fell short of the feedforward, then the summed errors."
    )
    return System(start, partial(_takeover, law, regulator), step, description=(text,))
