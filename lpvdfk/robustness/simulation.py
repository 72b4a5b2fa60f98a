"""Closing the loop on forward models, for many controllers and scenarios at once.

One Python loop for each controller would take a minute, so all of them step together as arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.controller.law import Law, evaluator
from lpvdfk.model.equations import PlantModel, together
from lpvdfk.model.simulation import Commanded, deepened

# In spreads of the recorded input. A test may be gentle, so a few of them are nothing unusual.
CHATTERING = 20.0
_QUIET = 12.0  # up to here, jitter carries no extra price
_NOMINAL_SHARE = 0.42  # of a score; the rest is for the stressed scenarios, which are twice as many
_LOST = 30.0  # standard deviations off the reference


@dataclass(frozen=True)
class Outcome:
    """Rehearsed loops, in standard units.

    ``y`` and ``u`` are (steps, controllers, scenarios, signals). For each controller, ``error`` has
    the RMS tracking error of each signal as a share of its reference's spread, infinite if the
    loop was lost; ``stressed_error`` the same in the scenarios on the other models; and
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
        # A loop that is lost there counts as one that follows nothing. The verdict tells of it, and
        # a model that no law holds must not leave the choice to chance.
        stressed = np.hypot(np.minimum(self.stressed_error, 1.0), self.noise / 2 + 1e-4)
        stressed = np.exp(np.log(stressed).mean(axis=1))
        # Jitter costs little below the recorded input's own size, and dearly as it nears a warning.
        chatter = np.minimum(rms(self.chatter, axis=1), 1e9)
        nearness = np.interp(chatter, (_QUIET, CHATTERING), (0.0, 1.0))
        wear = np.hypot(0.2 + 1.6 * tightness, chatter) * 300.0**nearness
        wear **= 2 * (1 - tightness) ** 3
        return nominal**_NOMINAL_SHARE * stressed ** (1 - _NOMINAL_SHARE) * wear


@dataclass(frozen=True, eq=False)
class SimulationSetup:
    """The scenarios of a rehearsal. Signals are (steps, scenarios, …), in standard units.

    ``outputs`` and ``inputs`` (scenarios, …) are the stacks Y and U that each scenario starts from.
    The scenarios come in equal groups: one on ``model``, then one on each of ``others``. ``load``
    is added to the input, ``disturbance`` to the next output, and ``external_noise`` to p as the
    controller reads it. ``at_rest`` says that the
    scenarios start in equilibrium, and ``steps`` that their references are set-points, whose error
    counts only once it should be gone.
    """

    model: PlantModel
    outputs: Array
    inputs: Array
    reference: Array
    nominal_input: Array
    external: Array
    load: Array
    disturbance: Array
    noise: Array
    spread: Array
    others: tuple[PlantModel, ...] = ()
    at_rest: bool = False
    steps: bool = False
    external_noise: Array | float = 0.0

    @property
    def nominal(self) -> slice:
        """The scenarios on ``model``."""
        return slice(len(self.outputs) // (1 + len(self.others)))

    def rehearse(self, laws: Sequence[Law]) -> Outcome:
        """Close the loop with ``laws``, which share their form, basis, schedule and limits."""
        data, plants = self.model.normalised, together([self.model, *self.others])
        count, lead = len(laws), 0 if self.steps else laws[0].system.latency
        (steps, scenarios, n), m = self.reference.shape, len(data.u_mean)
        ahead = np.minimum(np.arange(steps) + lead, steps - 1)
        references = self.reference[ahead] * data.y_scale + data.y_mean
        low, high = (laws[0].limits - data.u_mean) / data.u_scale
        ys, us = (np.empty((steps, count, scenarios, width)) for width in (n, m))
        groups, each = len(plants.a), self.nominal.stop

        def by_model(stack: Array) -> Array:
            """(models, laws × scenarios of one, ·), from (laws, scenarios, ·) or (scenarios, ·)."""
            apart = np.broadcast_to(stack, (count, *stack.shape[-2:]))
            apart = apart.reshape(count, groups, each, stack.shape[-1]).swapaxes(0, 1)
            return apart.reshape(groups, count * each, stack.shape[-1])

        first = self.outputs, self.inputs, self.external[0]
        plant = Commanded(plants, *map(by_model, first))
        running = self._started(laws, Commanded(self.model, *first).commands)
        y, seen = self.outputs[:, :n] + np.zeros((count, 1, 1)), self.external + self.external_noise
        disturbed = self.disturbance.any()
        with np.errstate(all="ignore"):
            for k in range(steps):
                measured = (y + self.noise[k]) * data.y_scale + data.y_mean
                u = running.step(references[k], measured, seen[k])
                us[k] = np.minimum(np.maximum((u - data.u_mean) / data.u_scale, low), high)
                u, external, load = map(by_model, (us[k], self.external[k], self.load[k]))
                disturbance = by_model(self.disturbance[k]) if disturbed else 0.0
                y = plant.drive(u, external, load, disturbance)
                ys[k] = y = y.reshape(groups, count, -1, n).swapaxes(0, 1).reshape(count, -1, n)
        return self._measured(ys, us)

    def _measured(self, ys: Array, us: Array) -> Outcome:
        settled = 3 * len(ys) // 4 if self.steps else len(ys) // (5 if self.at_rest else 10)
        errors = ys - self.reference[:, None]
        errors /= self.spread
        lost = np.maximum(errors.max(axis=0), -errors.min(axis=0)).max(axis=2) > _LOST

        def size(values: Array, scenarios: slice) -> Array:
            part = values[settled:, :, scenarios]
            squares = np.einsum("kcsi,kcsi->csi", part, part).mean(axis=1) / len(part)
            return np.where(lost[:, scenarios].any(axis=1)[:, None], np.inf, np.sqrt(squares))

        with np.errstate(invalid="ignore"):
            moves = np.diff(us[:, :, self.nominal], axis=0).clip(-1e9, 1e9)
        chatter = size(moves, self.nominal) / np.sqrt(2)
        stressed = size(errors, slice(self.nominal.stop, None) if self.others else self.nominal)
        noise = rms(self.noise, axis=(0, 1)) / self.spread
        return Outcome(ys, us, size(errors, self.nominal), stressed, chatter, noise)

    def _started(self, laws: Sequence[Law], u: Array) -> "_Running":
        data, n, first = self.model.normalised, self.reference.shape[2], laws[0]
        past = deepened(self.outputs, first.layout.n_state, n).reshape(len(self.outputs), -1, n)
        past, running = past.swapaxes(0, 1) * data.y_scale + data.y_mean, _Running(laws)
        if self.at_rest and not first.is_static:
            running.take_over(past[0], u, self.external[0])
        else:
            running.follow(past[: first.layout.lags][::-1], self.external[0])
        return running


class _Running:
    """``laws`` with their memory in each scenario."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._laws, self._step = laws, evaluator(laws, "step")
        self._n_inputs = len(laws[0].layout.inputs)
        self.memory = np.zeros((len(laws), 0, 0))

    def _first(self, chain: str, given: Array, external: Array) -> None:
        every = np.broadcast_to(given, (len(self._laws), *given.shape))
        with np.errstate(all="ignore"):
            self.memory = evaluator(self._laws, chain)(every, external)[0]

    def take_over(self, y: Array, u: Array, external: Array) -> None:
        self._first("takeover", np.hstack([y, y, u]), external)

    def follow(self, path: Array, external: Array) -> None:
        """Fill the memory as if the plant had followed ``path`` up to its last sample."""
        self._first("start", np.hstack([path[0], path[0]]), external)
        with np.errstate(all="ignore"):
            for now, coming in pairwise(path):
                self.step(coming, now, external)

    def step(self, r_next: Array, measured: Array, external: Array) -> Array:
        """The inputs, like ``measured`` (laws, scenarios, ·). All is in the user's units."""
        n = r_next.shape[1]
        given = np.empty((*self.memory.shape[:2], 2 * n + self.memory.shape[2]))
        given[..., :n], given[..., n : 2 * n], given[..., 2 * n :] = r_next, measured, self.memory
        result = self._step(given, external)[0]
        self.memory = result[..., self._n_inputs :]
        return result[..., : self._n_inputs]
