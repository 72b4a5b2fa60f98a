"""What limits any loop around this plant: its dead time and its unstable zeros."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvals

from lpvdfk._arrays import Array
from lpvdfk.controller import DesignWarning
from lpvdfk.robustness.operating_points import FrozenPlants

_FELT = 12.0  # a zero that is this much faster than the plant's step limits nothing


def samples(count: int, dt: float) -> str:
    return f"{count} sample{'s' * (count != 1)} ({count * dt:.4g} s)"


def place(root: complex) -> str:
    """A pole or a zero, with enough digits to tell it from 1."""
    digits = int(np.clip(2 - np.log10(abs(root - 1) + 1e-9), 3, 7))
    return f"{root.real:.{digits}g}" + (f" ± {abs(root.imag):.3g}j" if root.imag else "")


def transmission_zeros(a: Array, b: Array) -> Array:
    """The finite zeros of a square plant whose first states are its outputs."""
    n, m = b.shape
    pencil = np.block([[a, b], [np.eye(m, n), np.zeros((m, m))]])
    top, bottom = eigvals(pencil, np.diag(np.arange(n + m) < n) * 1.0, homogeneous_eigvals=True)
    finite = np.abs(top) < 20 * np.abs(bottom)
    return top[finite] / bottom[finite]


def limitations(plants: FrozenPlants, latency: int) -> Iterator[DesignWarning]:
    """Information only: the law's observer copes with both."""
    record = plants.models.best.normalised.record
    n, m, dt = plants.y.shape[1], plants.u.shape[1], record.dt
    delays = plants.b[0, 0].reshape(n, -1, m).any(axis=0).argmax(axis=0).tolist()
    if any(delays):
        late = zip(record.layout.inputs, delays, strict=True)
        lengths = " and ".join(f"{samples(d, dt)} on {name}" for name, d in late if d)
        yield DesignWarning(
            "dead_time",
            "ok",
            f"The plant has a dead time of {lengths}.",
            "The controller predicts across it, but no feedback can answer a load sooner, and the "
            f"loop's bandwidth stays below about {1 / (max(delays) * dt):.2g} rad/s.",
            f"To follow a known trajectory on time, give the reference {latency} more "
            f"sample{'s' * (latency != 1)} ahead (controller.latency).",
        )
    if n != m:
        return
    zeros = transmission_zeros(*plants.system(0, 0))
    zeros = zeros[(zeros.real > 0) | (not any(delays))]  # part of a sample's delay gives the others
    speeds = np.abs(np.log(zeros + 1e-300j))
    # Sampling puts zeros at the Nyquist frequency, where only a plant as quick as a sample is felt.
    felt = (np.abs(zeros) > 1) & (speeds < _FELT / plants.time_scale)
    if felt.any():
        bandwidth, zero = speeds[felt].min() / (2 * dt), zeros[felt][speeds[felt].argmin()]
        yield DesignWarning(
            "non_minimum_phase",
            "ok",
            "The plant is non-minimum phase, which keeps the loop's bandwidth below about "
            f"{bandwidth:.2g} rad/s.",
            f"Its fitted model has a zero outside the unit circle, at z = {place(zero)}.",
            "The controller leaves that zero in place. For a faster loop, measure more states.",
        )
