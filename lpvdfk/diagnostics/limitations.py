"""What limits any loop around this plant: dead time, unstable zeros, a reversing gain."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvals

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import DesignWarning, Verdict
from lpvdfk.model.operating_points import FrozenPlants

_OBSERVER = (
    "This law has no observer to cope with that. design adds one, unless you give integral=False "
    "(--no-integral) or tune by hand (--set)."
)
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


def limitations(
    plants: FrozenPlants, latency: int | None, severity: Verdict
) -> Iterator[DesignWarning]:
    """The ``severity`` is "ok" for a law whose observer copes.

    It follows trajectories with that ``latency``, which is None for set-points.
    """
    record = plants.models.best.normalised.record
    delays, dt = plants.models.dead_times.tolist(), record.dt
    if any(delays):
        late = zip(record.layout.inputs, delays, strict=True)
        lengths = " and ".join(f"{samples(d, dt)} on {name}" for name, d in late if d)
        paths = plants.models.best.paths
        middle = " in the middle of the record" * bool(paths and paths.delays[1:].any())
        yield DesignWarning(
            "dead_time",
            severity,
            f"The plant has a dead time of {lengths}{middle}.",
            "No feedback can answer a load sooner, so the loop's bandwidth stays below about "
            f"{1 / (max(delays) * dt):.2g} rad/s.",
            _OBSERVER
            if severity != "ok"
            else f"The controller predicts across it. {_ahead(latency)}",
        )
    if (zero := _limiting_zero(plants)) is not None:
        yield DesignWarning(
            "non_minimum_phase",
            severity,
            "The plant is non-minimum phase, which keeps the loop's bandwidth below about "
            f"{abs(np.log(zero)) / (2 * dt):.2g} rad/s.",
            f"Its fitted model has a zero outside the unit circle, at z = {place(zero)}.",
            _OBSERVER
            if severity != "ok"
            else (
                "The controller does not try to cancel that zero. For a faster loop, measure "
                "more of the state."
            ),
        )
    if _reverses(plants):
        yield DesignWarning(
            "gain_changes_sign",
            "doubtful",
            "The input's effect changes sign within the recorded range.",
            "On the fitted model, the gain is positive at some operating points and negative at "
            "others.",
            "If the plant's gain does pass through zero, design for each side apart. Otherwise "
            "record an experiment that fills the range, or use fewer scheduling variables.",
        )


def _ahead(latency: int | None) -> str:
    if latency is None:
        return "With preview (--preview) it also acts ahead of a known profile."
    return (
        "To follow a known trajectory on time, give the reference further ahead by "
        f"controller.latency = {latency}."
    )


def _limiting_zero(plants: FrozenPlants) -> complex | None:
    """The slowest zero outside the unit circle, if a loop would feel it."""
    held = plants.models.best.normalised.record.layout.referenced
    if not len(held) == plants.y.shape[1] == plants.u.shape[1]:  # a spare output or input avoids it
        return None
    zeros = transmission_zeros(*plants.system(0, 0)) + 0j
    # Sampling, and a delay of part of a sample, put zeros at the Nyquist frequency. Only a plant
    # that is as quick as a sample feels those.
    zeros = zeros[(np.abs(zeros) > 1) & ((zeros.real > 0) | (not plants.models.dead_times.any()))]
    speeds = np.abs(np.log(zeros))
    return zeros[speeds.argmin()] if (speeds < _FELT / plants.time_scale).any() else None


def _reverses(plants: FrozenPlants) -> bool:
    pushes = plants.b[0].reshape(*plants.y.shape, -1, plants.u.shape[1]).sum(axis=2)
    pushes = pushes if pushes.shape[1] >= pushes.shape[2] else pushes.mT
    strongest = pushes[np.linalg.norm(pushes, axis=(1, 2)).argmax()]
    return bool(np.linalg.eigvals(np.linalg.pinv(strongest) @ pushes).real.min() < -1e-6)
