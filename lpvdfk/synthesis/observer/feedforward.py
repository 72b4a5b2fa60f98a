"""The feedforward for trajectories: the taps on past references that the reference model follows.

It is a regularised least-squares inverse. A plant with an unstable zero has no causal one, so the
output may follow a few samples later than the dead time alone would make it.
"""

from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import frequency_response
from lpvdfk.synthesis.observer.lqg import Lqg

_MOST_TAPS = 8  # beside those of the preview: more differences of a reference are only its noise
_OTHER_OUTPUTS = 0.1  # the weight of their errors, beside those of the held ones
_LONGEST_PREVIEW = 60  # samples
_WORTH_WAITING = 1.5  # the factor by which a longer preview must lower the error
_GOOD_ENOUGH = 0.005  # of the reference's spread: feedback leaves more error than that anyway
_STEPS_SHARE = 1e-4  # of the reference's power, so that a step is not met with a wild input


@dataclass(frozen=True, eq=False)
class Feedforward:
    """``taps`` (inputs, · × outputs) weigh the newest reference, and then its increments.

    ``preview`` adds to the dead time.
    """

    taps: Array
    preview: int


def feedforward(
    lqg: Lqg, gain: Array, path: Array, tightness: float, preview: int | None = None
) -> Feedforward:
    """For a reference model under ``gain``, and references like ``path`` (samples, ·, outputs).

    The ``preview`` is chosen too, unless it is given.
    """
    form, angles, plant, plants = lqg.form, lqg.loops.angles, lqg.form.plant, lqg.plants
    (n, m), held, b, gain = form.push.shape, form.held, lqg.b[plant], gain[:, plant]
    outputs, shift = np.vstack([form.outputs[:, plant], -gain]), np.exp(-1j * angles)[:, None, None]
    # Spare inputs leave integrators in the state, which nothing reads.
    kept = (form.regulated + np.diag(~form.steered))[plant, plant]
    b = kept @ b
    closed = kept @ lqg.a[plant, plant] - b @ gain, b, outputs, np.eye(n + m, m, -n)
    to_outputs, to_inputs = np.split(frequency_response(closed, angles), [n], axis=1)
    to_outputs, to_inputs = to_outputs * form.free, to_inputs * form.free
    to_inputs = to_inputs * lqg.values["inverse"] / (1 - shift)
    # A reference that the plant can follow: its other signals move along with the held ones.
    power = _spectrum(path @ held.T, angles, plants.time_scale)
    feasible = to_outputs @ np.linalg.pinv(held @ to_outputs) * np.sqrt(power)[:, None, None]
    widths = np.sqrt(np.gradient(angles) / np.pi)[:, None, None]
    # The price of the input that white noise on the reference would cause.
    effort = 10 ** (-3.5 - 2 * tightness)
    steady = gain[:, :n]

    counted = np.diag(np.where(held.any(axis=0), 1.0, _OTHER_OUTPUTS))
    led = held.any(axis=0) | (not plants.models.best.normalised.record.layout.controlled)
    is_rate = plants.is_rate & ~held.any(axis=0) & led

    def rows(taps: Array) -> Array:
        """What feedforwards (angles, ·, inputs, outputs) do to the outputs, and cost in input."""
        parts = (
            (counted @ to_outputs * widths)[:, None] @ taps @ feasible[:, None],
            (effort * to_inputs * widths)[:, None] @ taps,
        )
        table = np.vstack([v.transpose(0, 2, 3, 1).reshape(-1, v.shape[1]) for v in parts])
        return np.vstack([table.real, table.imag])

    def fitted(preview: int) -> tuple[float, Feedforward]:
        # Differences of the reference, and its rates, leave the steady state to ``steady``.
        count = min(len(b) - n + 1, _MOST_TAPS) + 2 * preview
        units = np.eye(m * n).reshape(-1, m, n) * led
        columns = [((1 - shift) * shift**j)[:, None] * units for j in range(count)]
        psi = np.hstack([*map(rows, columns), rows(units[None]) * np.tile(is_rate, m)])
        wanted = (counted @ feasible * widths * shift ** (1 + preview)).ravel()
        wanted = np.pad(wanted, (0, len(psi) // 2 - len(wanted)))
        target = np.append(wanted.real, wanted.imag) - rows(steady[None, None])[:, 0]
        solution = np.linalg.lstsq(psi, target, rcond=1e-12)[0]
        error = float(np.linalg.norm(target - psi @ solution)) / np.sqrt(len(held))
        taps = np.roll(solution.reshape(count + 1, m, n), 1, axis=0) * np.outer(form.free, led)
        return error, Feedforward(taps.transpose(1, 0, 2).reshape(m, -1), preview)

    if preview is not None:
        return fitted(preview)[1]
    longest = min(_LONGEST_PREVIEW, len(path) // 5)
    found = [fitted(0)]
    for longer in np.unique(np.geomspace(1, longest, 8).round().astype(int)).tolist():
        if found[-1][0] > _GOOD_ENOUGH:
            found.append(fitted(longer))
    enough = max(_GOOD_ENOUGH, _WORTH_WAITING * min(error for error, _ in found))
    return next(one for error, one in found if error <= enough)


def _spectrum(path: Array, angles: Array, time_scale: float) -> Array:
    """The smoothed power of ``path`` at ``angles``, scaled to a variance of 1."""
    moves = np.diff(path.reshape(len(path), -1), axis=0)
    power = np.sum(np.abs(np.fft.rfft(moves * np.hanning(len(moves))[:, None], axis=0)) ** 2, 1)
    edges = np.array([angles / 1.3, angles * 1.3]) * len(moves) / (2 * np.pi) + [[-1], [1]]
    low, high = edges.round().astype(int).clip(0, len(power) - 1)
    total = np.append(0.0, np.cumsum(power))
    slow = angles**2 + (0.1 / time_scale) ** 2
    shapes = np.array([(total[high + 1] - total[low]) / (high + 1 - low) / slow, 1 / slow])
    shapes /= shapes @ np.gradient(angles)[:, None] / np.pi + 1e-300
    return np.maximum(shapes[0], 0) + _STEPS_SHARE * shapes[1]
