"""The frequency responses of the law with an observer, where p stands still.

With R = (zI − A)⁻¹, the dead time D and the innovation ε, the observer's corrected state is
``z R L ε + R B D μ``, and its prediction is ``z Φ R L ε + Q μ``, where Φ runs the model across the
horizon. The dead time never enters a matrix, so a long one costs nothing.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import determinant, frequency_response, inverted, largest_gain, product
from lpvdfk.controller.observer import Tracker
from lpvdfk.model.paths import split
from lpvdfk.model.velocity import Values, VelocityForm


class Closed(NamedTuple):
    """(cases, angles, ·, columns): the outputs w and the effects v of a closed loop.

    The columns answer the references, the sensors' noise, and then the levels of the disturbances
    and of the net drive.
    """

    w: Array
    v: Array


def powers(a: Array, exponents: Array) -> tuple[Array, Array]:
    """Each of ``a`` to the whole part of its exponent; and to all of it, by interpolation."""
    whole, share = split(np.broadcast_to(exponents, len(a)))
    below = np.array([np.linalg.matrix_power(one, k) for one, k in zip(a, whole, strict=True)])
    return below, below + share[:, None, None] * (below @ a - below)


def steps_ahead(form: VelocityForm, values: Values) -> Array:
    """(cases, state, ·): a step of each disturbance, then of the net drive, at the horizon."""
    a, _, entry = form.matrices(values)
    horizon, late = values["horizon"][:, 0, 0], values["late"][..., 0]
    sooner = np.maximum(horizon[:, None] - late, 0).T
    columns = [powers(a, one)[1] @ entry[..., [c]] for c, one in enumerate(sooner)]
    return np.concatenate([*columns, powers(a, horizon)[1] @ a @ form.net_drive.T], axis=2)


def spectral_radii(form: VelocityForm, values: Values, gain: str) -> Array:
    """(cases,): those of the model under its ``gain``: "feedback", "shaping" or "kalman"."""
    a, b, _ = form.matrices(values)
    if gain == "kalman":
        closed = (a - a @ values[gain] @ form.outputs) * ~form.slack.any(axis=0)
    else:
        closed = (a - b @ values[gain]) @ form.regulated
    return np.asarray(np.abs(np.linalg.eigvals(closed[:, form.plant, form.plant])).max(axis=1))


class ObserverLoops:
    """The models ``values`` (cases, ·, ·) at ``angles``. One case serves any number of gains."""

    def __init__(self, form: VelocityForm, values: Values, angles: Array) -> None:
        self.form, self.values, self.angles = form, values, angles
        self._a, self._b, self._disturbed = form.matrices(values)
        self._q = np.exp(-1j * angles)[:, None, None]
        self._horizon = values["horizon"][:, 0, 0]
        self._resolvent = self._inverse(self._a)

    def _inverse(self, a: Array) -> Array:
        """(cases, angles, state, state): (zI − a)⁻¹."""
        eye = np.eye(a.shape[1])
        if len(a) == 1:
            return frequency_response((a[0], eye, eye, 0 * eye), self.angles)[None]
        return np.linalg.inv(eye / self._q - a[:, None])

    def _delay(self, dead_times: Array) -> Array:
        """(cases, angles, 1, columns), of ``dead_times`` (cases, columns)."""
        whole, share = (part[:, None, None] for part in split(dead_times))
        return np.asarray(self._q**whole * (1 - share + share * self._q))

    def _between(self, left: Array, right: Array) -> Array:
        """(cases, angles, ·, ·): ``left R right``. Either may lack the disturbances' states."""
        size = min(left.shape[-1], right.shape[-2])
        left, right = left[..., :size], right[..., :size, :]
        resolvent = self._resolvent[..., :size, :size]
        if len(resolvent) > 1:
            return np.asarray(left[..., None, :, :] @ resolvent @ right[..., None, :, :])
        pairs = left[..., :, None, :, None] * right.mT[..., None, :, None, :]
        flat, table = pairs.reshape(-1, size * size), resolvent.reshape(len(self.angles), -1).T
        found = flat @ table.real + 1j * (flat @ table.imag)
        return np.asarray(
            found.reshape(-1, *pairs.shape[-4:-2], len(self.angles)).transpose(0, 3, 1, 2)
        )

    @cached_property
    def _to_outputs(self) -> Array:
        """From the increments μ to w."""
        return self._between(self.form.outputs, self._b) * self._delay(self._horizon[:, None])

    @cached_property
    def response(self) -> Array:
        """(cases, angles, outputs, inputs): from v to w."""
        return self._to_outputs * (1 - self._q) @ self.values["gain"][:, None]

    @cached_property
    def poles(self) -> Array:
        """(cases, angles): the determinant of the model's denominator."""
        n, lags = self.form.n, self.form.all_lags(self.values)
        rates = (1 - self._q) ** np.arange(self.form.order)
        lags = np.einsum("fl,cilj->cfij", rates[:, 0], lags.reshape(len(lags), n, -1, n))
        return determinant((1 - self._q) * np.eye(n) - self._q * lags)

    def _observer(self, feedback: Array, kalman: Array) -> tuple[Array, Array, Array]:
        """``I + K Q``, ``z K Φ R L``, and the outputs that an innovation makes."""
        size, q, form = feedback.shape[2], self._q, self.form
        a, b = self._a[:, :size, :size], self._b[:, :size]
        below, ahead = (feedback @ one for one in powers(a, self._horizon))
        whole, share = (part[:, None, None, None] for part in split(self._horizon))
        own = np.eye(form.m) + self._between(feedback, b)
        if share.any():
            part = self._between(ahead, b) * (1 - share + share * q) - self._between(below, b)
            own = own + q**whole * (part + share * q * (below @ b)[:, None])
        outputs = np.eye(form.n) + self._between(form.outputs, a @ kalman)
        return own, self._between(ahead, kalman) / q, outputs

    def ripple(self, feedback: Array) -> Array:
        """(cases,): the most by which a horizon that is not whole changes the LQR's own loop.

        The prediction is then short by ``f (1 − f) Aʰ (A − I)`` times the state's increment.
        """
        size = feedback.shape[2]
        a, b = self._a[:, :size, :size], self._b[:, :size]
        short = self._between(feedback @ powers(a, self._horizon)[0] @ (a - np.eye(size)), b)
        loop = inverted(np.eye(self.form.m) + self._between(feedback, b))
        return np.asarray(largest_gain(product(loop, short) * (1 - self._q)).max(axis=1) / 4)

    def controller(self, feedback: Array, kalman: Array) -> Array:
        """(cases, angles, inputs, outputs): from w to −v."""
        own, answer, outputs = self._observer(feedback, kalman)
        moves = product(inverted(own), answer)
        moves = product(moves, inverted(outputs - product(self._to_outputs, moves)))
        return np.asarray(moves * (self.values["inverse"][:, None] / (1 - self._q)))

    @cached_property
    def _from_steps(self) -> Array:
        """From the increments of the disturbances and of the net drive to w."""
        entry = np.concatenate([self._disturbed, self._a @ self.form.net_drive.T], axis=2)
        late = np.pad(self.values["late"][..., 0], ((0, 0), (0, self.form.n)))
        return self._between(self.form.outputs, entry) * self._delay(late)

    @property
    def disturbed(self) -> Array:
        """From their levels to w."""
        return self._from_steps * (1 - self._q)

    def closed(
        self, gains: Values, true: "ObserverLoops", tracker: Tracker, *, real: bool = True
    ) -> Closed:
        """The whole law with those ``gains``, on the plant ``true``. See `ObserverLaw`.

        The ``tracker`` has a share for each disturbance, and for each entry of the net drive.
        Unless those are ``real``, they are only measured, and the plant does not feel them.
        """
        form, q, n = self.form, self._q, self.form.n
        own, answer, outputs = self._observer(gains["feedback"], gains["kalman"])
        answer = product(answer, inverted(outputs))
        late = np.pad(self.values["late"][..., 0], ((0, 0), (0, n)))
        known, speeds = tracker.response(q)
        early = self._delay(np.maximum(late - self._horizon[:, None], 0)) * known

        shaping, forward = (
            gains["shaping"],
            gains["forward"].reshape(*gains["forward"].shape[:2], -1, n),
        )
        shifts = np.append(np.ones_like(q), (1 - q) * q ** np.arange(forward.shape[2] - 1), axis=2)
        planned = (
            np.einsum("fl,cilj->cfij", shifts[:, 0], forward) + (shaping @ form.outputs.T)[:, None]
        )
        answers = gains["answer"][:, None] * early + gains["lead"][:, None] * speeds
        planned = _beside(planned, 0 * planned, -answers)
        added = _beside(np.zeros((1, len(q), form.size, 2 * n)), gains["ahead"][:, None] * early)
        ideal = self._inverse(self._a - self._b @ shaping) @ (self._b[:, None] @ planned + added)
        foreseen = self._between(gains["feedback"], steps_ahead(form, self.values)) * early
        felt = true.disturbed * real
        eye, zeros = np.eye(n) + 0 * q[None], np.zeros((1, len(q), form.m, 2 * n))
        missed = _beside(0 * eye, eye, felt - self._from_steps * known)
        asked = planned + (gains["feedback"] - shaping)[:, None] @ ideal - _beside(zeros, foreseen)

        plant = true._to_outputs @ (true.values["gain"] * self.values["inverse"].mT)[:, None]
        loop = own + product(answer, plant - self._to_outputs)
        moves = product(inverted(loop), asked - product(answer, missed))
        v = moves * (self.values["inverse"][:, None] / (1 - q))
        return Closed(product(plant, moves) + _beside(0 * eye, eye, felt), v)


def _beside(*parts: Array) -> Array:
    """Side by side, though some have one case for all."""
    count = max(map(len, parts))
    return np.concatenate([np.broadcast_to(p, (count, *p.shape[1:])) for p in parts], axis=-1)
