"""The one evaluator of frozen loops, for every law, tuner and verdict.

With the plant G and the controller C of ``u = −C y`` at the angles ω, in radians a sample,

    L = G C,    S = (I + L)⁻¹,    T = I − S

Where there are fewer inputs than outputs, L is opened at the inputs instead, as C G.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import determinant, inverted, largest_gain, product

_ENCIRCLES = 0.25  # turns; a stable loop's polynomial ends on the real axis where it began
_HORIZON, _INSTANTS = 150, 120  # of an error in time: time scales of the plant, and points in them


@dataclass(frozen=True, eq=False)
class LoopResponse:
    """``plant`` (…, angles, outputs, inputs) under ``controller`` (…, angles, inputs, outputs).

    The leading axes broadcast, so they may count models, operating points or candidate laws.
    """

    plant: Array
    controller: Array
    angles: Array

    @property
    def _is_tall(self) -> bool:
        return bool(self.plant.shape[-2] > self.plant.shape[-1])

    @cached_property
    def transfer(self) -> Array:
        """L."""
        factors = self.plant, self.controller
        return product(*(factors[::-1] if self._is_tall else factors))

    @cached_property
    def _difference(self) -> Array:
        return np.asarray(np.eye(self.transfer.shape[-1]) + self.transfer)

    @cached_property
    def sensitivity(self) -> Array:
        """S."""
        return inverted(self._difference)

    @cached_property
    def at_outputs(self) -> Array:
        """(I + G C)⁻¹: from a disturbance of the outputs to the outputs."""
        if not self._is_tall:
            return self.sensitivity
        return inverted(np.eye(self.plant.shape[-2]) + product(self.plant, self.controller))

    @cached_property
    def from_loads(self) -> Array:
        """From a load on the inputs to the outputs."""
        return product(self.at_outputs, self.plant)

    def from_noise(self, noise: Array) -> Array:
        """From white noise of those sizes (outputs,) to the inputs, but for the sign."""
        return np.asarray(product(self.controller, self.at_outputs) * noise)

    def polynomial(self, denominators: Array) -> Array:
        """(…, angles): the closed loop's, from the product of those of G and of C."""
        return np.asarray(determinant(self._difference) * denominators)

    def distance(self, unknown: Array | None = None, of_outputs: Array | None = None) -> Array:
        """(…, angles): 1 / |S|, less what a relative error ``unknown`` of G may take of it.

        With one loop that is the distance from −1 to the disc of all possible L. With more
        outputs than inputs, L is a sum over the outputs, and each part may have a further relative
        error ``of_outputs`` (angles, outputs).
        """
        if unknown is None:
            return np.asarray(1 / largest_gain(self.sensitivity))
        complementary = largest_gain(np.eye(self.transfer.shape[-1]) - self.sensitivity)
        distance = (1 - unknown * complementary) / largest_gain(self.sensitivity)
        if of_outputs is None:
            return np.asarray(distance)
        parts = np.linalg.norm(self.controller, axis=-2) * np.linalg.norm(self.plant, axis=-1)
        return np.asarray(distance - np.sum(of_outputs * parts, axis=-1))

    def slipped_distance(self, slips: Array) -> Array:
        """(…, angles): the least distance from instability, if the dead times slip either way.

        ``slips`` (…, inputs) is in samples. A slip of up to Δ turns an input by up to φ = ω Δ. The
        distance is negative where that loses a loop which is stable now.
        """
        turn = self.angles[:, None] * slips[..., None, :]
        if turn.shape[-1] == 1:
            return _from_an_arc(self.transfer[..., 0, 0], turn[..., 0])
        if self.plant.shape[-2] == 1:
            return _from_arcs(self.plant[..., 0, :] * self.controller[..., 0], turn)
        return _bound(product(self.controller, self.plant), turn)


def circles_zero(values: Array) -> Array:
    """Whether each row (…, angles), which starts on the positive real axis, goes round the origin.

    A closed loop is stable if its polynomial does not, or that over the one of a stable loop.
    """
    steps = np.angle(values[..., 1:] * values[..., :-1].conj()).sum(axis=-1)
    first = np.angle(values[..., 0])
    turns = np.maximum(np.abs(first + steps), np.abs(first)) / (2 * np.pi)
    return np.asarray(~(turns < _ENCIRCLES))


def rms_of(response: Array, angles: Array, *, moves: bool = False) -> Array:
    """(…, rows): that of each output under white noise; or that of its ``moves`` in one sample."""
    weights = np.gradient(angles) / np.pi * (2 - 2 * np.cos(angles) if moves else 1.0)
    return np.asarray(np.sqrt(weights @ np.sum(response.real**2 + response.imag**2, axis=-1)))


class StepErrors:
    """Turns responses at ``angles`` into step responses at the ``times``, in samples.

    That is a cosine transform of their real part, which is taken to be linear between the angles.
    """

    def __init__(self, angles: Array, time_scale: float) -> None:
        self.times = np.unique(np.geomspace(1, _HORIZON * time_scale, _INSTANTS).round())
        t, edges = self.times[:, None], np.append(0.0, angles)
        ramps = np.diff(np.cos(t * edges), axis=1) / np.diff(edges) / t**2
        weights = ramps.copy()
        weights[:, :-1] -= ramps[:, 1:]
        weights[:, 0] -= ramps[:, 0]  # the spectrum is flat below the first angle
        self._transform = 2 / np.pi * weights
        self._change = 1 - np.exp(-1j * angles)[:, None, None]

    def __call__(self, response: Array) -> Array:
        """(candidates, times, ·, ·): the size of the error, from (candidates, angles, ·, ·)."""
        spectrum = (response / self._change).real
        error = np.einsum("tf,cfij->ctij", self._transform, spectrum, optimize=True)
        # A tail that is slower than the lowest angle shows in no real part but this one.
        return np.asarray(np.abs(error) + np.abs(response[:, :1].real))

    def area(self, error: Array) -> Array:
        """(candidates,): the integral of such an ``error``, over all of its signals."""
        return np.asarray(error.sum(axis=(2, 3)) @ np.gradient(self.times))


def _from_an_arc(loop: Array, turn: Array) -> Array:
    """The exact distance from −1 of the arc through which L may ``turn``."""
    size, spare = np.abs(loop), np.abs(np.angle(-loop)) - turn
    distance = np.hypot(1 - size, 2 * np.sqrt(size) * np.sin(spare.clip(0) / 2))
    crossover = np.diff(size > 1, append=size[..., -1:] > 1)
    return np.where(crossover & (spare < 0), spare, distance)


def _from_arcs(paths: Array, turn: Array) -> Array:
    """A lower bound, for an L that is the sum of ``paths`` (…, inputs), which each ``turn``.

    One path at a time keeps its arc, and the others lie in discs. See `_bound`.
    """
    widest = np.minimum(turn, np.pi / 2)
    centres, radii = paths * np.cos(widest), np.abs(paths) * np.sin(widest)
    rest = 1 + centres.sum(axis=-1, keepdims=True) - centres
    each = (
        np.abs(rest[..., j]) * _from_an_arc(paths[..., j] / rest[..., j], turn[..., j])
        - (radii.sum(axis=-1) - radii[..., j])
        for j in range(paths.shape[-1])
    )
    return np.asarray(reduce(np.fmax, each))


def _bound(loop: Array, turn: Array) -> Array:
    """A lower bound, for L opened at several inputs that each ``turn`` by their own φ.

    An arc lies in the disc about cos φ with the radius sin φ, or beyond a right angle in the unit
    disc. With S = (I + L cos φ)⁻¹, the distance is at least ``(1 − |sin φ S L|) / |S|``.
    """
    turn = np.minimum(turn, np.pi / 2)
    sensitivity = inverted(np.eye(loop.shape[-1]) + loop * np.cos(turn)[..., None, :])
    taken = largest_gain(np.sin(turn)[..., None] * product(sensitivity, loop))
    return np.asarray((1 - taken) / largest_gain(sensitivity))
