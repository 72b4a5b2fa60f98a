"""Closing the loop on a forward model, for many controllers and scenarios at once.

One Python loop for each controller would take a minute, so all of them step together as arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk._linear import impulse_norm
from lpvdfk.controller.law import Law
from lpvdfk.identification.forward import ForwardModel, slopes_of, state_space

# A perfect model favours low-gain controllers, and hides how little margin a high-gain one has.
INPUT_GAINS = (1.0, 0.8, 1.25)
STEADY = 1.0005  # a spectral radius below this is an undamped mode that the input cannot reach
# In spreads of the recorded input. A test may be gentle, so a few of them are nothing unusual.
CHATTERING = 20.0
QUIET = 12.0  # up to here, jitter carries no extra price
_NOMINAL_SHARE = 0.42
_LOST = 30.0  # standard deviations off the reference

Policy = Callable[[Array, Array, Array], Array]
"""Inputs (controllers, scenarios, inputs), all in the user's units, from the stacked references
``[r[t+1], r[t]]`` (scenarios, 2 n), the states (controllers, scenarios, n) and the external
signals."""


@dataclass(frozen=True)
class Outcome:
    """Rehearsed loops, in standard units.

    ``y`` and ``u`` are (steps, controllers, scenarios, signals). For each controller, ``error`` has
    the RMS tracking error of each signal as a share of its reference's spread, infinite if the
    loop was lost; ``stressed_error`` the same in the scenarios with a wrong input gain; and
    ``chatter`` the sample-to-sample RMS of each input. ``noise`` is the sensors', in the
    units of ``error``.
    """

    y: Array
    u: Array
    error: Array
    stressed_error: Array
    chatter: Array
    noise: Array

    def score(self, tightness: float) -> Array:
        """Lower is better. A product, so that it needs no exchange rate between units."""
        nominal = self.error.mean(axis=1) + 1e-4
        # Under stress each signal counts by the factor that it gains, down to its sensor's noise:
        # otherwise the large errors of rates would decide alone, at the cost of the positions.
        stressed = np.exp(np.log(np.hypot(self.stressed_error, self.noise / 2 + 1e-4)).mean(axis=1))
        # Jitter costs little below the recorded input's own size, and dearly as it nears a warning.
        chatter = np.minimum(rms(self.chatter, axis=1), 1e9)
        nearness = np.interp(chatter, (QUIET, CHATTERING), (0.0, 1.0))
        wear = np.hypot(0.2 + 1.6 * tightness, chatter) * 300.0**nearness
        wear **= 2 * (1 - tightness) ** 3
        return nominal**_NOMINAL_SHARE * stressed ** (1 - _NOMINAL_SHARE) * wear


@dataclass(frozen=True, eq=False)
class SimulationSetup:
    """The scenarios of a rehearsal. Signals are (steps, scenarios, …), in standard units.

    ``outputs`` and ``inputs`` (scenarios, …) are the stacks Y and U that each scenario starts from.
    The scenarios come in equal groups, one for each of `INPUT_GAINS`. ``alternatives`` are other
    models that the record supports at least as well.
    """

    model: ForwardModel
    outputs: Array
    inputs: Array
    reference: Array
    nominal_input: Array
    external: Array
    disturbance: Array
    noise: Array
    spread: Array
    alternatives: tuple[ForwardModel, ...] = ()

    def run(self, policy: Policy, limits: Array, gains: Array) -> Outcome:
        """Close the loop with the controllers of ``policy``.

        ``gains`` has a row like `INPUT_GAINS` for each: the factors on its input in turn.
        """
        normalised, count = self.model.normalised, len(gains)
        factors = np.repeat(gains, len(self.outputs) // len(INPUT_GAINS), axis=1)[..., None]
        n, n_inputs = len(normalised.y_mean), len(normalised.u_mean)
        steps, scenarios, _ = self.reference.shape
        outputs, inputs = (np.tile(v, (count, 1, 1)) for v in (self.outputs, self.inputs))
        state = outputs[..., : len(normalised.x_mean)].copy()
        state[..., :-n] = state[..., n:]  # as it was one sample ago; the loop shifts it back
        stacked = self._stacked_references()
        external = np.tile(self.external, (1, count, 1))
        low, high = (limits - normalised.u_mean) / normalised.u_scale
        ys, us = (
            np.empty((steps, count, scenarios, n)),
            np.empty((steps, count, scenarios, n_inputs)),
        )
        with np.errstate(all="ignore"):
            for k in range(steps):
                push(state, outputs[..., :n] + self.noise[k])
                u = policy(
                    stacked[k], state * normalised.x_scale + normalised.x_mean, self.external[k]
                )
                us[k] = np.minimum(
                    np.maximum((u - normalised.u_mean) / normalised.u_scale, low), high
                )
                push(inputs, us[k] * factors)
                y = self.model.predict(
                    outputs.reshape(count * scenarios, -1),
                    inputs.reshape(count * scenarios, -1),
                    external[k],
                )
                ys[k] = held(y.reshape(count, scenarios, n) + self.disturbance[k])
                push(outputs, ys[k])
        return self._measured(ys, us)

    def _measured(self, ys: Array, us: Array) -> Outcome:
        settled, exact = len(ys) // 10, len(self.outputs) // len(INPUT_GAINS)
        errors = (ys - self.reference[:, None]) / self.spread
        lost = np.abs(errors).max(axis=(0, 3)) > _LOST

        def size(values: Array, scenarios: slice) -> Array:
            found = rms(np.clip(values[settled:, :, scenarios], -1e9, 1e9), axis=(0, 2))
            return np.where(lost[:, scenarios].any(axis=1)[:, None], np.inf, found)

        with np.errstate(invalid="ignore"):
            chatter = size(np.diff(us, axis=0), slice(exact)) / np.sqrt(2)
        return Outcome(
            ys,
            us,
            size(errors, slice(exact)),
            size(errors, slice(exact, None)),
            chatter,
            rms(self.noise, axis=(0, 1)) / self.spread,
        )

    def _stacked_references(self) -> Array:
        """(steps, scenarios, 2 n) in users' units: ``reference[k]`` is r[t+1] at step k."""
        normalised, (steps, scenarios, n) = self.model.normalised, self.reference.shape
        lags = normalised.record.layout.lags
        past = self.outputs[:, : lags * n].reshape(scenarios, lags, n).transpose(1, 0, 2)[::-1]
        whole = np.concatenate([past, self.reference]) * normalised.y_scale + normalised.y_mean
        shifts = [*range(lags), *range(1, lags + 1)]
        return np.concatenate([whole[lags - s : lags - s + steps] for s in shifts], axis=2)

    def rehearse(self, laws: Sequence[Law], gains: Array | None = None) -> Outcome:
        """Close the loop with ``laws``, which share their basis, schedule and limits."""
        usual = np.tile(INPUT_GAINS, (len(laws), 1))
        return self.run(_together(laws), laws[0].limits, usual if gains is None else gains)

    def frozen_loops(self, law: Law) -> tuple[Array, Array, Array]:
        """The loop of ``law``, linearised at a few moments: x⁺ = A x + B (K x + d).

        Gives A, B and K, each with a leading axis of moments.
        """
        normalised, (dynamics, entry, outputs, fixed) = self.model.normalised, self._moments
        policy, width = _together([law]), len(normalised.x_mean)

        def command(x: Array, fixed: Array) -> Array:
            state = (x * normalised.x_scale + normalised.x_mean)[None]
            return (
                policy(fixed[:, : 2 * width], state, fixed[:, 2 * width :])[0] / normalised.u_scale
            )

        feedback = np.zeros(entry.transpose(0, 2, 1).shape)
        with np.errstate(all="ignore"):
            feedback[..., :width] = np.nan_to_num(slopes_of(command, outputs[:, :width], fixed))
        return dynamics, entry, feedback

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array, Array]:
        model, (steps, scenarios, n) = self.model, self.reference.shape
        depth, n_inputs = model.a.shape[1] // n, self.nominal_input.shape[2]
        when = np.linspace(min(depth, steps - 1), steps - 1, 15).astype(int)
        where = np.arange(len(when)) % scenarios
        outputs = np.hstack([self.reference[when - 1 - lag, where] for lag in range(depth)])
        inputs = np.tile(self.nominal_input[when, where], model.b.shape[1] // n_inputs)
        external = self.external[when, where]
        slopes = zip(*model.jacobians(outputs, inputs, external), strict=True)
        dynamics, entry = zip(*(state_space(a, b, n_inputs) for a, b in slopes), strict=True)
        fixed = np.hstack([self._stacked_references()[when, where], external])
        return np.array(dynamics), np.array(entry), outputs, fixed

    def spectral_radius(self, law: Law) -> float:
        """The factor by which a small error typically grows each sample, at the worst input gain.

        A slow divergence can outlast the scenarios.
        """
        return float(np.median(self._radii(law), axis=1).max())

    def worst_spectral_radius(self, law: Law) -> float:
        """The worst spectral radius on the other models of the set; 0 without any.

        They are not simulated, so instability at a quarter of the moments is enough to count.
        """
        radii = [setup._radii(law) for setup in self._other_setups]
        return float(np.quantile(radii, 0.75, axis=2).max()) if radii else 0.0

    def _radii(self, law: Law) -> Array:
        a, b, k = self.frozen_loops(law)
        return np.abs(np.linalg.eigvals([a + gain * b @ k for gain in INPUT_GAINS])).max(axis=2)

    @cached_property
    def _other_setups(self) -> list["SimulationSetup"]:
        return [replace(self, model=other, alternatives=()) for other in self.alternatives]

    def disturbance_gain(self, law: Law) -> float:
        """λ_S in users' units: the ℓ1 norm of the response to an input impulse, at the worst p."""
        normalised, (a, b, k) = self.model.normalised, self.frozen_loops(law)
        # Past inputs are part of the model's state but not of the plant's, so they get no weight.
        units, depth = np.full(a.shape[1], 1e-9 * normalised.y_scale.min()), len(normalised.x_scale)
        units[:depth] = normalised.x_scale
        closed, entry = (
            units[:, None] * (a + b @ k) / units,
            units[:, None] * b / normalised.u_scale,
        )
        return max(map(impulse_norm, closed, entry))


def held(y: Array) -> Array:
    """``y`` at a finite distance, also where it is NaN: a lost loop must not spoil the others."""
    return np.fmax(np.fmin(y, 1e6), -1e6)


def push(stack: Array, newest: Array) -> None:
    """Shift the lags of ``stack`` by one, in place, and put ``newest`` first."""
    n = newest.shape[-1]
    if stack.shape[-1] > n:
        stack[..., n:] = stack[..., :-n]
    stack[..., :n] = newest


def _together(laws: Sequence[Law]) -> Policy:
    first = laws[0]
    functions = sorted({0}.union(*(law.functions for law in laws)))
    evaluate = first.basis.evaluator(functions)
    weights = np.zeros((len(laws), len(functions), *first.weights.shape[1:]))
    for table, law in zip(weights, laws, strict=True):
        table[np.searchsorted(functions, law.functions)] = law.weights
    flat = weights.reshape(len(laws), len(functions), -1)

    def policy(references: Array, state: Array, external: Array) -> Array:
        count, scenarios, n = state.shape
        w = np.ones((count, scenarios, 1 + 3 * n + external.shape[1]))
        w[..., 1 : 1 + 2 * n], w[..., 1 + 2 * n : 1 + 3 * n] = references, state
        w[..., 1 + 3 * n :] = external
        p = first.schedule.evaluate(w[..., 1 + 2 * n :]).reshape(count * scenarios, -1)
        phi = evaluate(first.z(np.where(p == p, p, first.p_range[0]))).reshape(count, scenarios, -1)
        gains = (phi @ flat).reshape(count, scenarios, -1, 1 + 3 * n)
        return np.einsum("csij,csj->csi", gains, w[..., : 1 + 3 * n])

    return policy
