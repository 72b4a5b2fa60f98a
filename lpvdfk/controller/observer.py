"""The law for dead time, zeros and set-points: a scheduled observer around the plant's inverse.

It holds the model in velocity form (see `lpvdfk.model.velocity`), in standard units:

- a steady Kalman filter estimates the present state, in which any constant load has its part;
- a predictor runs that across the dead time, with the inputs that are still on their way;
- a noise-free copy of the model, the reference model, makes the path to the reference, and
  answers each step of p before the outputs show it;
- an LQR acts on the distance between the two;
- its move is cut back where an output would pass a limit (`lpvdfk.controller.overrides`);
- spare inputs take over from one that reaches a limit (`lpvdfk.controller.modes`).

All of their numbers may follow p. Whatever the limits take from the input is taken from both
models, so nothing winds up and the feedback keeps its margins while the actuator is saturated.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.controller.algebra import Matrix
from lpvdfk.controller.drive import Drive
from lpvdfk.controller.guard import Guard, Memory
from lpvdfk.controller.law import Law
from lpvdfk.controller.modes import Modes
from lpvdfk.controller.ramps import RampDetector
from lpvdfk.controller.system import Builder, Chain, Signals, constant, joined
from lpvdfk.data.objectives import no_limits
from lpvdfk.model.curves import Curve, Sensor
from lpvdfk.model.curves import through as bent
from lpvdfk.model.local import resting_input
from lpvdfk.model.velocity import LEAST_INVERSE, MODAL, VelocityForm, modal_name

NOISE_PEAK = 3.0  # standard deviations: a difference under this may be the sensor's noise


class Gain(NamedTuple):
    """The matrix ``offset`` plus ``scale`` times the law's gains ``columns`` (−1 for none)."""

    offset: Array
    scale: Array
    columns: Array

    @property
    def acts(self) -> Array:
        return np.asarray((self.offset != 0) | (self.columns >= 0))


class Tracker(NamedTuple):
    """An α-β filter for each external signal, with a double pole at a lag of ``smoothing`` samples.

    The signal is expected to keep the share ``lasting`` of its speed. Both are (signals,).
    """

    smoothing: Array
    lasting: Array

    @property
    def gains(self) -> tuple[Array, Array]:
        """The share of a surprise that its step takes, and that of a step that its speed takes."""
        pole = self.smoothing / (1 + self.smoothing)
        return 1 - pole**2, (1 - pole) / (1 + pole)

    def response(self, q: Array) -> tuple[Array, Array]:
        """From a signal to its steps and to its lasting speed, at values of the shift q⁻¹."""
        alpha, beta = self.gains
        speed = self.lasting * beta / (1 - (1 - beta) * q)
        steps = alpha * (1 - q) / (1 - (1 - alpha) * q * (1 + (1 - q) * speed))
        return steps, steps * speed


class Units(NamedTuple):
    """The rows (mean, scale) of the outputs, the inputs and the external signals."""

    y: Array
    u: Array
    p: Array


@dataclass(frozen=True, eq=False)
class ObserverLaw:
    """The parts of the law. ``gains`` has the values of `LocalModels`, and these:

    - ``kalman`` corrects the present state by the innovation;
    - ``feedback`` acts on its prediction's distance from the reference model;
    - ``shaping`` acts on that model's distance from the reference, and ``forward`` on the newest
      references, in differences;
    - a step of p adds ``ahead`` to that model, and takes ``answer`` from the input; its lasting
      speed takes ``lead``;
    - ``ramp`` is the K of the ``ramps``, and ``heading``, ``on_moves`` and ``retreat`` are the H, c
      and d of the overrides.

    ``longest`` bounds the horizon, and then each disturbance's dead time. A reference moves by no
    more than ``rate`` in a sample, and if ``punctual`` it waits for the longest horizon. ``noise``
    is the sensors' standard deviation, and the external signals pass the ``tracker``. The gains do
    not follow their ``external_noise``: times the input's jitter, that would be a load. A law that
    is only tried needs no ``guard``. It ignores the references of the outputs that are not ``led``.
    """

    law: Law
    form: VelocityForm
    gains: Mapping[str, Gain]
    units: Units
    curves: tuple[Curve | None, ...]
    sensors: tuple[Sensor | None, ...]
    longest: tuple[int, ...]
    rate: Array
    punctual: bool
    noise: Array
    tracker: Tracker
    external_noise: Array
    drive: Drive
    guard: Guard | None
    ramps: RampDetector | None
    led: Array

    @cached_property
    def fed_forward(self) -> Array:
        """The external signals whose steps it answers."""
        n, q = self.form.n, self.units.p.shape[1]
        direct = self.gains["direct"].acts | self.gains["tilt"].acts.any(axis=1).reshape(n, q)
        return np.union1d(np.flatnonzero(direct.any(axis=0)), self.form.sources)

    def varies(self, name: str) -> bool:
        return bool((self.gains[name].columns >= 0).any())

    @cached_property
    def sizes(self) -> dict[str, list[int]]:
        """The lengths of the parts of the memory, in order. A line has at least two values."""
        form, (horizon, *late) = self.form, self.longest
        waits = self.punctual and self.varies("horizon")
        return {
            "watch": Memory.sizes(self.guard, form.n) if self.guard else [],
            "modes": [form.n_modes] * (form.n_modes > 1),
            "ramps": self.ramps.sizes if self.ramps else [],
            "positions": [len(self.drive.slow)],
            "state": [form.size],
            "ideal": [form.size],
            "references": [form.n * max(self.gains["forward"].offset.shape[1] // form.n - 1, 1)],
            "behind": [sum(bool(sensor and sensor.lag) for sensor in self.sensors)] * 2,
            "external": [len(self.fed_forward)] * 2,
            "calm": [np.count_nonzero(self.external_noise)],
            "arrived": [form.m + len(late)],
            "foreseen": [len(late)],
            "lines": [horizon + 2] * form.m + [one + 2 for one in late],
            "waiting": [horizon + 1] * form.n * waits,
        }

    @cached_property
    def bounds(self) -> Array:
        """(2, limited outputs): their limits, in standard units and before the sensors' curves."""
        objectives = self.law.objectives
        if objectives is None:
            return np.zeros((2, 0))
        curves = tuple(one and one.curve.inverse() for one in self.sensors)
        limits = (objectives.output_limits - self.units.y[0]) / self.units.y[1]
        return np.asarray(bent(curves, limits)[:, objectives.limited_outputs])

    def allowed(self, chain: Builder, references: Signals) -> Signals:
        """The ``references`` that it follows, within the limits on the outputs; zero for others."""
        references = references * self.led
        if self.law.output_limits is None:
            return references
        limits = np.where(self.led, self.law.output_limits, no_limits(self.form.n))
        return chain.add("clip", references, numbers=limits)

    def at(
        self, chain: Builder, state: Signals, external: Signals, modes: Modes | None = None
    ) -> "Point":
        """The gains where the outputs' differences are ``state``, before the sensors."""
        n, lags = self.form.n, self.form.order
        outputs = self.reading(chain, differencer(lags, n) @ state)
        mean, scale = np.tile(self.units.y, lags)
        variables = joined(outputs * scale + mean, external)
        gains = chain.add("gains", variables, numbers=self.law.gain_table)
        return Point(self, chain, gains, modes)

    def reading(self, chain: Builder, linear: Signals, inverse: bool = False) -> Signals:
        return through(chain, tuple(one and one.curve for one in self.sensors), linear, inverse)

    def effect(self, chain: Builder, inputs: Signals) -> Signals:
        return through(chain, self.curves, (inputs - self.units.u[0]) / self.units.u[1], False)

    def command(self, chain: Builder, effects: Signals) -> Signals:
        """The inverse of `effect`: what is wanted of the actuators."""
        return through(chain, self.curves, effects, True) * self.units.u[1] + self.units.u[0]

    def speeds(self, w: Signals, change: Signals) -> Signals:
        """Those that friction opposes, where the outputs are ``w`` and make that ``change``."""
        mean, scale = self.units.y
        return self.drive.speeds(w * scale + mean, change * scale)

    def external(self, chain: Builder) -> Signals:
        """All of p as it is read, in the user's units."""
        count = self.units.p.shape[1]
        every = constant([])
        return chain.add("external", every, numbers=np.zeros((0, count))) if count else every

    def standard(self, external: Signals) -> Signals:
        """Those of all of p that are `fed_forward`, in standard units."""
        return ((external - self.units.p[0]) / self.units.p[1])[self.fed_forward]

    def first_memory(self, takeover: bool) -> Chain:
        """At rest. A reference within the sensor's noise of the measurement is taken as met."""
        form, n = self.form, self.form.n
        chain = Builder([n, n, form.m * takeover])
        reading, every = chain.given[1], self.external(chain)
        reference = self.allowed(chain, chain.given[0])
        if self.guard:
            seen = self.guard.first(chain, reading, reference + self.units.y[0] * ~self.led, every)
            reading, every = seen.believed, seen.external
        reference = reference + reading * ~self.led
        r, y = ((one - self.units.y[0]) / self.units.y[1] for one in (reference, reading))
        near, far = (
            chain.add("clip", r - y, numbers=np.outer([-k, k], NOISE_PEAK * self.noise))
            for k in (1, 2)
        )
        w = self.reading(chain, chain.add("linear", y + near * 2 - far), inverse=True)
        external = self.standard(every)
        felt, u = external[np.searchsorted(self.fed_forward, form.sources)], chain.given[2]
        speeds = self.speeds(w, w * 0.0)
        if self.guard or not takeover:
            point = self.at(chain, np.eye(form.lags.shape[1], n) @ w, every)
            resting = self.resting(chain, point, w, felt)
        allocation = form.allocation
        if not takeover:
            shared = Modes.allocated(chain, allocation, resting) if allocation else resting
            u = self.drive.command(chain, self.command(chain, shared), speeds, None)
        u, positions = self.drive.effect(chain, u, speeds, None)
        v = chain.add("linear", self.effect(chain, u))
        state, levels = form.outputs.T @ w, joined(v, felt)
        ideal, sizes, switching = state * form.steered, self.sizes, []
        if allocation:
            ideal = ideal + form.slack.T @ form.spare @ (v - allocation.targets)
        if allocation and sizes["modes"]:
            switching.append(Modes.at(chain, allocation, v).active)
        if self.ramps:
            switching += self.ramps.first_memory(form.held @ self.reading(chain, r, inverse=True))
        watching: tuple[Signals, ...] = ()
        if self.guard:
            load = form.undrive @ form.push @ (resting - v)
            watching = Memory.first(chain, self.guard, seen, load)
        return chain.result(
            *watching,
            *switching,
            positions,
            state,
            ideal,
            *[w] * (sizes["references"][0] // n),
            constant(np.zeros(sum(sizes["behind"]))),
            external,
            external * 0.0,
            every[np.flatnonzero(self.external_noise)],
            levels,
            felt,
            *(levels[[j] * length] for j, length in enumerate(sizes["lines"])),
            *(w[[i] * length] for i, length in enumerate(sizes["waiting"])),
        )

    def resting(self, chain: Builder, point: "Point", w: Signals, felt: Signals) -> Signals:
        """The effect under which the model rests at ``w``, if there is no load.

        An integrator needs the same anywhere. Its model leaks a little, and far beyond the record
        that would add up to the whole range.
        """
        if self.guard and not self.guard.settles:
            recorded = (self.guard.recorded - self.units.y[0]) / self.units.y[1]
            w = chain.add("clip", w, numbers=recorded)
        columns = Matrix(chain, w), Matrix(chain, felt)
        return cast(Matrix, resting_input(self.form, point, *columns, point.inverse)).entries


class Point(dict[str, Matrix]):
    """The matrices of ``law`` where the gains are ``gains``, in the active one of any ``modes``.

    Each is written when first read.
    """

    def __init__(
        self, law: ObserverLaw, chain: Builder, gains: Signals, modes: Modes | None
    ) -> None:
        self._law, self._chain, self._gains, self._modes = law, chain, gains, modes

    def __missing__(self, name: str) -> Matrix:
        if name == "gain":
            self[name] = self._diagonal(self._factors[1])
        elif self._modes and name in MODAL:
            names = (modal_name(name, k) for k in range(self._law.form.n_modes))
            self[name] = self._modes.chosen(list(map(self._stored, names)))
        else:
            self[name] = self._stored(name)
        return self[name]

    def _stored(self, name: str) -> Matrix:
        offset, scale, columns = self._law.gains[name]
        entries = self._gains[columns.ravel().clip(0)] * (scale * (columns >= 0)).ravel()
        return Matrix.of(self._chain, entries + offset.ravel(), offset.shape)

    @cached_property
    def _factors(self) -> tuple[Signals, Signals]:
        """The inverse gains, and the gains. The design holds them at points; this holds between."""
        inverse = self["inverse"].entries
        if not inverse.varies.any():
            return inverse, constant(1 / inverse.rows[:, 0])
        bounds = np.outer([LEAST_INVERSE, np.inf], np.ones(len(inverse)))
        inverse = self._chain.add("clip", inverse, numbers=bounds)
        return inverse, self._chain.add("quotient", constant(np.ones(len(inverse))), inverse)

    def _diagonal(self, entries: Signals) -> Matrix:
        count = len(entries)
        return Matrix(self._chain, np.eye(count**2)[:, :: count + 1] @ entries, count)

    @cached_property
    def inverse(self) -> Matrix:
        return self._diagonal(self._factors[0])

    @cached_property
    def lags(self) -> Matrix:
        return self._law.form.all_lags(self).named()

    def scaled(self, x: Matrix, *, back: bool = False) -> Matrix:
        """The state ``x`` of the memory in the model's units, or ``back``.

        A load stays the same in the input's units while the gain moves, so the memory has those.
        """
        by = self._law.form.scaled_by
        return self._diagonal(by @ self._factors[not back] + (1 - by.sum(axis=1))) @ x


def through(
    chain: Builder, curves: tuple[Curve | None, ...], stack: Signals, inverse: bool
) -> Signals:
    """``stack`` (lags × signals) with each signal passed through its curve, if it has one."""
    for j, curve in enumerate(curves):
        if curve is not None:
            own = np.eye(len(stack))[j :: len(curves)]
            passed = chain.add("curve", own @ stack, numbers=curve.inverse() if inverse else curve)
            stack = stack * ~own.any(axis=0) + own.T @ passed
    return stack
