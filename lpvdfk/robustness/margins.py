"""The margins of a law: the worst over the operating points and the model set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import frequency_response, impulse_norm, largest_gain
from lpvdfk.controller.law import Law
from lpvdfk.controller.linear import slopes_at_rest, unlimited, without_output_limits
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.frequency import LoopResponse, circles_zero, rms_of

#: Beyond this Ms a loop rings, and a true one that is a quarter higher would pass 4.
FRAGILE = 3.2
#: What a tuner charges for `FrozenLoops.shortfall`, in the logarithm of the error: so much that no
#: error is worth a lost margin.
PENALTY = 6.0
#: The share by which an error may grow in a time scale while a limit binds. No loop stays there
#: for long enough to notice.
DRIFT = 0.05
_SMALL = 20  # states of a controller, up to which eigenvalues are the quicker test
_RUNAWAY = 20.0  # the factor by which an error must grow
_ROUNDING = 1e-9  # of an eigenvalue or a slope


@dataclass(frozen=True)
class Margins:
    """How far the loop is from instability, at the worst frozen p and on the worst model.

    The models are those that the record does not rule out, so these are estimates. With several
    inputs, the gain and the delay change in all of them together.

    Attributes
    ----------
    ms : float
        The peak of the sensitivity function; infinite if a loop is unstable. Under 2 is robust.
        With more measured signals than inputs it is taken at the plant's input.
    gain : (float, float)
        The lowest and the highest factor on the plant's gain that the loop survives.
    delay : float
        The further dead time that it survives, in seconds.
    shorter_delay : float
        The seconds by which the dead time may shrink. It is infinite if all of it may go, and
        NaN in the margins that a saved controller remembers of its design.
    """

    ms: float
    gain: tuple[float, float]
    delay: float
    shorter_delay: float = np.nan

    def __str__(self) -> str:
        if np.isinf(self.ms):
            return "none: the loop is unstable on a model that the record allows"
        low, high = self.gain
        text = f"Ms {self.ms:.2f}, gain x{low:.2g} to x{high:.2g}, delay {self.delay:.3g} s longer"
        if np.isnan(self.shorter_delay):
            return text
        shorter = f"{self.shorter_delay:.3g} s" if np.isfinite(self.shorter_delay) else "any"
        return f"{text} or {shorter} shorter"


@dataclass(frozen=True, eq=False)
class FrozenLoops:
    """``law`` on each of ``plants``, linearised at rest. All is in standard units.

    Spare inputs are in the ``mode`` of each rest, unless one is given. No limit acts, but for one
    that is ``binding``, as in `without_output_limits`.
    """

    plants: FrozenPlants
    law: Law
    mode: int | None = None
    binding: int | None = None

    @cached_property
    def controllers(self) -> list[tuple[Array, Array, Array, Array]]:
        """For each point, A, B, C and D from ``[r_next, measured]`` to the input."""
        plants, data = self.plants, self.plants.models.best.normalised
        y, u = plants.y * data.y_scale + data.y_mean, plants.u * data.u_scale + data.u_mean
        law = without_output_limits(unlimited(self.law), self.binding)
        slopes = slopes_at_rest(law, y, u, plants.external, self.mode)[0]
        m, n = u.shape[1], 2 * y.shape[1]
        slopes[:, :m] /= data.u_scale[:, None]
        slopes[..., :n] *= np.tile(data.y_scale, 2)
        return [(s[m:, n:], s[m:, :n], s[:m, n:], s[:m, :n]) for s in slopes]

    @cached_property
    def distinct(self) -> list[int]:
        """The points that differ. A linear law on a linear model needs only one."""
        plants = self.plants

        def alike(k: int) -> bool:
            pairs = [(plants.a[:, k], plants.a[:, 0]), (plants.b[:, k], plants.b[:, 0])]
            pairs += zip(self.controllers[k], self.controllers[0], strict=True)
            return all(np.allclose(one, other, rtol=1e-7, atol=1e-10) for one, other in pairs)

        return [0, *(k for k in range(1, len(plants.y)) if not alike(k))]

    def closed(self, member: int, point: int) -> tuple[Array, Array]:
        """A of the closed loop, whose first states are the outputs, and B of a load."""
        (a, b), (ac, bc, cc, dc) = self.plants.system(member, point), self.controllers[point]
        n = self.plants.y.shape[1]
        size = len(a)
        dynamics, load = np.zeros((size + len(ac),) * 2), np.zeros((size + len(ac), b.shape[1]))
        dynamics[:size, :size], dynamics[:size, size:], load[:size] = a, b @ cc, b
        dynamics[:size, :n] += b @ dc[:, n:]
        dynamics[size:, :n], dynamics[size:, size:] = bc[:, n:], ac
        return dynamics, load

    @cached_property
    def spectral_radii(self) -> Array:
        """(members, distinct points). A peak on a grid of frequencies cannot show stability.

        For a large controller, a member that is plainly stable has the best one's radius.
        """
        members, points = len(self.plants.a), self.distinct
        first = self._radii([(0, k) for k in points])
        radii, suspect = np.tile(first, (members, 1)), np.ones((members, len(points)), dtype=bool)
        if len(self.controllers[0][0]) > _SMALL:
            # Another model's loop is as stable as the best one's, unless their ratio circles zero.
            poles = self.plants.responses(self.angles)[1][:, points]
            closed = self.response.polynomial(poles)
            suspect = circles_zero(closed / closed[0]) | (first > 1)
        suspect[0] = False
        if suspect.any():
            radii[suspect] = self._radii([(i, points[k]) for i, k in np.argwhere(suspect)])
        return radii

    def _radii(self, pairs: list[tuple[int, int]]) -> Array:
        loops = np.array([self.closed(*pair)[0] for pair in pairs])
        # A state that nothing feeds, or that feeds nothing, only adds a pole at zero.
        while (idle := ~(loops.any(axis=(0, 1)) & loops.any(axis=(0, 2)))).any() and not idle.all():
            loops = loops[:, ~idle][:, :, ~idle]
        return np.asarray(np.abs(np.linalg.eigvals(loops)).max(axis=1))

    @property
    def stable(self) -> Array:
        """On a limit the set-points are given up, so their outputs may drift."""
        drift = _ROUNDING if self.binding is None else DRIFT / self.plants.time_scale
        return self.spectral_radii < 1 + drift

    @property
    def diverges(self) -> bool:
        """Whether the best model is unstable at most points, or fast enough to show in a record."""
        samples = self.plants.models.best.normalised.record.typical_length
        growth = samples * np.log(self.spectral_radii[0].max() + 1e-300)
        return bool(self.stable[0].mean() < 0.5 or growth > np.log(_RUNAWAY))

    @cached_property
    def disturbance_gain(self) -> float:
        """λ_S in the user's units: the ℓ1 norm of the outputs' response to an input impulse."""
        data = self.plants.models.best.normalised
        return max(
            impulse_norm(
                a, load / data.u_scale, np.pad(data.y_scale, (0, len(a) - len(data.y_scale)))
            )
            for a, load in (self.closed(0, k) for k in self.distinct)
        )

    @property
    def angles(self) -> Array:
        return self.plants.fine_responses[0]

    @cached_property
    def feedback(self) -> Array:
        """(distinct points, angles, inputs, outputs): C of ``u = −C y``."""
        return np.array([self._feedback_at(k) for k in self.distinct])

    def _feedback_at(self, point: int) -> Array:
        (a, b, c, d), n = self.controllers[point], self.plants.y.shape[1]
        return -frequency_response((a, b[:, n:], c, d[:, n:]), self.angles)

    @cached_property
    def response(self) -> LoopResponse:
        """The loops (members, distinct points)."""
        plants = self.plants.fine_responses[1][:, self.distinct]
        return LoopResponse(plants, self.feedback, self.angles)

    @property
    def sensitivity(self) -> Array:
        """S (members, distinct points, angles, ·, ·)."""
        return self.response.sensitivity

    @cached_property
    def jitter(self) -> Array:
        """(inputs,): what the sensors' noise adds from sample to sample, at the worst point."""
        best = LoopResponse(self.response.plant[0], self.feedback, self.angles)
        moves = rms_of(best.from_noise(self.plants.models.noise), self.angles, moves=True)
        return np.asarray(moves[self.stable[0]].max(axis=0, initial=0.0) / np.sqrt(2))

    @cached_property
    def noise(self) -> Array:
        """(inputs,): the RMS that the sensors' noise causes, at the worst point."""
        best = LoopResponse(self.response.plant[0], self.feedback, self.angles)
        sizes = rms_of(best.from_noise(self.plants.models.noise), self.angles)
        return np.asarray(sizes[self.stable[0]].max(axis=0, initial=0.0))

    @cached_property
    def nominal_ms(self) -> float:
        """The peak on the best model alone."""
        return float(largest_gain(self.sensitivity[0]).max()) if self.stable[0].all() else np.inf

    @cached_property
    def _unknown(self) -> Array:
        return self.plants.relative_error(self.angles)

    @cached_property
    def _distances(self) -> Array:
        """(distinct points,): the least from instability, on any model."""
        with np.errstate(all="ignore"):
            errors = self._unknown[self.distinct], self.plants.models.output_errors(self.angles)
            distances = self.response.distance(*errors).min(axis=(0, 2))
        return np.where(distances > 0, distances, 0.0)  # S is NaN where 1 + L is singular

    @property
    def _distance(self) -> float:
        return float(self._distances.min())

    @property
    def peaks(self) -> Array:
        """(distinct points,): Ms on the worst model."""
        sound = self.stable.all(axis=0) & (self._distances > 0)
        return np.divide(1, self._distances, out=np.full(len(sound), np.inf), where=sound)

    def least_shortfall(self, ms: float) -> float:
        """A quick lower bound on `shortfall`, from the best model at the middle point alone."""
        if np.abs(np.linalg.eigvals(self.closed(0, 0)[0])).max() >= 1 + _ROUNDING:
            return 2.0
        loop = LoopResponse(self.plants.fine_responses[1][0, 0], self._feedback_at(0), self.angles)
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(loop.distance(self._unknown[0]).min())
        return float(np.clip(1 - ms * distance, 0.0, 1.0))

    def shortfall(self, ms: float) -> float:
        """0 within the peak ``ms``, 1 on the edge of instability, and more beyond it."""
        if self.stable.all():
            return max(1 - ms * self._distance, 0.0)
        unstable = ~self.stable
        return float(1 + unstable.mean() + unstable[0].any() + np.log(self.spectral_radii.max()))

    @cached_property
    def margins(self) -> Margins:
        if not (self.stable.all() and self._distance > 0):
            return Margins(np.inf, (1.0, 1.0), 0.0, 0.0)
        loop = self.response.transfer
        loci = _eigenloci(loop)
        dead_times = self.plants.dead_times[self.distinct].max(axis=1).repeat(loop.shape[-1])
        longer, shorter = _delay_margins(loci, self.angles, np.tile(dead_times, len(loop)))
        dt = self.law.dt
        return Margins(1 / self._distance, _gain_margins(loci), longer * dt, shorter * dt)


def _eigenloci(loop: Array) -> Array:
    """(angles, loci): the eigenvalues of all loops, each followed from angle to angle."""
    loop = np.moveaxis(loop, 2, 0).reshape(loop.shape[2], -1, *loop.shape[3:])
    if loop.shape[-1] == 1:
        return loop[..., 0, 0]
    loci = np.linalg.eigvals(loop)
    for k in range(1, len(loci)):
        apart = np.abs(loci[k - 1][:, :, None] - loci[k][:, None, :])
        order, rows = np.zeros(apart.shape[:2], dtype=int), np.arange(len(apart))
        for j in range(apart.shape[1]):
            order[:, j] = apart[:, j].argmin(axis=1)
            apart[rows, :, order[:, j]] = np.inf
        loci[k] = np.take_along_axis(loci[k], order, axis=1)
    return loci.reshape(len(loci), -1)


def _crossings(level: Array, *tables: Array) -> list[Array]:
    """Each of ``tables`` (angles, loci), interpolated wherever ``level`` changes its sign."""
    k, j = np.nonzero(level[:-1] * level[1:] < 0)
    share = level[k, j] / (level[k, j] - level[k + 1, j])
    return [table[k, j] + share * (table[k + 1, j] - table[k, j]) for table in tables]


def _gain_margins(loci: Array) -> tuple[float, float]:
    """The loop is on the edge at the factors that bring a locus onto −1."""
    ends = loci[[0, -1]]  # at zero and at the Nyquist frequency, a finite locus is real
    real = np.append(
        _crossings(loci.imag, loci.real)[0], ends.real[np.abs(ends.imag) < 0.1 * np.abs(ends.real)]
    )
    factors = -1 / real[real < 0]
    return float(factors[factors < 1].max(initial=0.0)), float(
        factors[factors > 1].min(initial=np.inf)
    )


def _delay_margins(loci: Array, angles: Array, dead_times: Array) -> tuple[float, float]:
    """The samples of more and of less dead time that turn a gain crossover onto −1.

    Each locus has one of ``dead_times``, and cannot lose more than that.
    """
    tables = (np.broadcast_to(one, loci.shape) for one in (angles[:, None], dead_times))
    at, angle, dead_time = _crossings(np.log(np.abs(loci) + 1e-300), loci, *tables)
    longer, shorter = (sign * np.angle(-at) % (2 * np.pi) / angle for sign in (1, -1))
    possible = shorter[shorter <= dead_time]
    return float(longer.min(initial=np.inf)), float(possible.min(initial=np.inf))
