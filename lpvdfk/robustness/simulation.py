"""Closing the loop on a forward model, for many controllers and scenarios at once.

One Python loop for each controller would take a minute, so all of them step together as arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk._linear import impulse_norm
from lpvdfk.controller.evaluation import Evaluator
from lpvdfk.controller.law import Law, input_limits
from lpvdfk.identification.forward import ForwardModel, state_space, together

# A perfect model favours low-gain controllers, and hides how little margin a high-gain one has.
INPUT_GAINS = (1.0, 0.8, 1.25)
STEADY = 1.0005  # a spectral radius below this is an undamped mode that the input cannot reach
# In spreads of the recorded input. A test may be gentle, so a few of them are nothing unusual.
CHATTERING = 20.0
QUIET = 12.0  # up to here, jitter carries no extra price
_NOMINAL_SHARE = 0.42
_LOST = 30.0  # standard deviations off the reference

Policy = Callable[[Array, Array, Array], Array]
"""Inputs (controllers, scenarios, inputs), all in the user's units, from ``r_next`` (scenarios,
n), the measurements (controllers, scenarios, n) and the external signals."""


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
    models that the record supports at least as well. Given ``others``, each group after the first
    runs on one of those instead. ``at_rest`` says that the scenarios start in equilibrium, and
    ``steps`` that their references are set-points, whose error counts only once it should be gone.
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
    others: tuple[ForwardModel, ...] = ()
    at_rest: bool = False
    steps: bool = False

    def run(self, policy: Policy, limits: Array, gains: Array, lead: int = 0) -> Outcome:
        """Close the loop with the controllers of ``policy``, which get the reference ``lead`` early.

        ``gains`` has a row like `INPUT_GAINS` for each: the factors on its input in turn.
        """
        normalised, count = self.model.normalised, len(gains)
        factors = np.repeat(gains, len(self.outputs) // len(INPUT_GAINS), axis=1)[..., None]
        n, n_inputs = len(normalised.y_mean), len(normalised.u_mean)
        steps, scenarios, _ = self.reference.shape
        first = self.outputs, self.model.effect(self.inputs)
        outputs, inputs = (np.tile(v, (count, 1, 1)) for v in first)
        ahead = np.minimum(np.arange(steps) + lead, steps - 1)
        references = self.reference[ahead] * normalised.y_scale + normalised.y_mean
        external = np.tile(self.external[:, None], (1, count, 1, 1))
        low, high = (limits - normalised.u_mean) / normalised.u_scale
        ys, us = (
            np.empty((steps, count, scenarios, n)),
            np.empty((steps, count, scenarios, n_inputs)),
        )
        with np.errstate(all="ignore"):
            for k in range(steps):
                measured = (outputs[..., :n] + self.noise[k]) * normalised.y_scale
                u = policy(references[k], measured + normalised.y_mean, self.external[k])
                us[k] = np.minimum(
                    np.maximum((u - normalised.u_mean) / normalised.u_scale, low), high
                )
                push(inputs, self.model.effect(us[k] * factors))
                ys[k] = held(self._advance(outputs, inputs, external[k]) + self.disturbance[k])
                push(outputs, ys[k])
        return self._measured(ys, us)

    @cached_property
    def _plants(self) -> ForwardModel:
        return together([self.model, *self.others])

    def _advance(self, *stacks: Array) -> Array:
        count, scenarios, _ = stacks[0].shape
        if not self.others:
            flat = (v.reshape(count * scenarios, -1) for v in stacks)
            return self.model.advance(*flat).reshape(count, scenarios, -1)
        groups = 1 + len(self.others)
        apart = (v.reshape(count, groups, scenarios // groups, -1) for v in stacks)
        return self._plants.advance(*apart).reshape(count, scenarios, -1)

    def _measured(self, ys: Array, us: Array) -> Outcome:
        exact = len(self.outputs) // len(INPUT_GAINS)
        settled = 3 * len(ys) // 4 if self.steps else len(ys) // (5 if self.at_rest else 10)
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

    def rehearse(self, laws: Sequence[Law], gains: Array | None = None) -> Outcome:
        """Close the loop with ``laws``, which share their form, basis, schedule and limits."""
        if gains is None:
            gains = np.tile(np.ones(3) if self.others else INPUT_GAINS, (len(laws), 1))
        normalised, n = self.model.normalised, self.reference.shape[2]
        past = self.outputs.reshape(len(self.outputs), -1, n).swapaxes(0, 1)
        past = past * normalised.y_scale + normalised.y_mean
        policy = _LawPolicy(laws)
        if self.at_rest:
            u = self.inputs[:, : len(normalised.u_mean)] * normalised.u_scale + normalised.u_mean
            policy.take_over(past[0], u, self.external[0])
        else:
            policy.follow(past[: laws[0].layout.lags][::-1], self.external[0])
        return self.run(policy, laws[0].limits, gains, 0 if self.steps else laws[0].system.latency)

    def frozen_loops(self, law: Law) -> tuple[Array, Array, Array]:
        """The loop of ``law``, linearised at a few moments: x⁺ = A x + B (K x + d).

        Gives A, B and K, each with a leading axis of moments. x ends with the law's memory.
        """
        normalised, (dynamics, entry, path, external) = self.model.normalised, self._moments
        free = replace(law, limits=input_limits(None, len(normalised.u_mean)))
        path, policy = path * normalised.y_scale + normalised.y_mean, _LawPolicy([free])
        policy.follow(path[:-1], external)
        given = np.hstack([path[-1], path[-2], policy.memory[0]])
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(policy.step.slopes(given[None], external)[0])
        (count, size, m), n = entry.shape, path.shape[2]
        kept = law.system.size - law.system.spare
        rows = np.zeros((count, m + kept, size + kept))
        rows[..., :n] = slopes[:, : m + kept, n : 2 * n] * normalised.y_scale
        rows[..., size:] = slopes[:, : m + kept, 2 * n : 2 * n + kept]
        a = np.concatenate([np.pad(dynamics, ((0, 0), (0, 0), (0, kept))), rows[:, m:]], axis=1)
        b = np.pad(entry, ((0, 0), (0, kept), (0, 0)))
        return a, b, rows[:, :m] / normalised.u_scale[:, None]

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
        lags = range(model.normalised.record.layout.lags, -1, -1)
        path = np.array([self.reference[np.maximum(when - lag, 0), where] for lag in lags])
        return np.array(dynamics), np.array(entry), path, external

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
        # Past inputs and the law's memory are not the plant's state, so they get no weight.
        units = np.pad(normalised.x_scale, (0, a.shape[1] - len(normalised.x_scale)))
        pairs = zip(a + b @ k, b / normalised.u_scale, strict=True)
        return max(impulse_norm(closed, entry, units) for closed, entry in pairs)


def held(y: Array) -> Array:
    """``y`` at a finite distance, also where it is NaN: a lost loop must not spoil the others."""
    return np.fmax(np.fmin(y, 1e6), -1e6)


def push(stack: Array, newest: Array) -> None:
    """Shift the lags of ``stack`` by one, in place, and put ``newest`` first."""
    n = newest.shape[-1]
    if stack.shape[-1] > n:
        stack[..., n:] = stack[..., :-n]
    stack[..., :n] = newest


class _LawPolicy:
    """``laws`` with their memory, as a `Policy`."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._laws, self.step = laws, Evaluator(laws, "step")
        self._n_inputs = len(laws[0].layout.inputs)
        self.memory = np.zeros((len(laws), 0, 0))

    def _first(self, chain: str, given: Array, external: Array) -> None:
        every = np.broadcast_to(given, (len(self._laws), *given.shape))
        with np.errstate(all="ignore"):
            self.memory = Evaluator(self._laws, chain)(every, external)[0]

    def take_over(self, y: Array, u: Array, external: Array) -> None:
        self._first("takeover", np.hstack([y, y, u]), external)

    def follow(self, path: Array, external: Array) -> None:
        """Fill the memory as if the plant had followed ``path`` up to its last sample."""
        self._first("start", np.hstack([path[0], path[0]]), external)
        with np.errstate(all="ignore"):
            for now, coming in pairwise(path):
                self(coming, now, external)

    def __call__(self, r_next: Array, measured: Array, external: Array) -> Array:
        n = r_next.shape[1]
        given = np.empty((*self.memory.shape[:2], 2 * n + self.memory.shape[2]))
        given[..., :n], given[..., n : 2 * n], given[..., 2 * n :] = r_next, measured, self.memory
        result = self.step(given, external)[0]
        self.memory = result[..., self._n_inputs :]
        return result[..., : self._n_inputs]
