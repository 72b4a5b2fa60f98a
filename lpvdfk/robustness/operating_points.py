"""The plant and the loop at a few operating points, as a user reads them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.formula import schedule_texts
from lpvdfk.extension.axes import axes_of
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants, spread_out
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.responses import local_responses

_SHOWN = 7
_ALIKE = 0.02  # of the range of each scheduling variable: points that are this near are one
_INTEGRATES = 1.0  # records: none can tell a longer lag from an integrator


@dataclass(frozen=True)
class SignalPath:
    """From one ``input`` to one ``output``, both by name.

    ``gain`` is as in `OperatingPoint`. ``dead_time`` is in seconds, and NaN if the input has no
    effect on the output.
    """

    output: str
    input: str
    gain: float
    dead_time: float


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The identified plant at one rest, and the loop on it. All of it is an estimate.

    Attributes
    ----------
    p : ndarray (n_p,)
        The scheduling variables, as `Controller.gains` takes them. From `check`, any signals of p
        that the controller does not read follow those.
    gain : float, or ndarray (measured signals, inputs)
        The steady change of the output for a unit of the input; infinite if the plant integrates.
    dead_time : float, or ndarray (inputs,)
        In seconds, until the input first moves any output.
    ms : float
        The peak of the sensitivity function, on the worst model that the record allows.
    settling_time : float
        Seconds until the output stays within 5 % of a step; infinite if that takes too long.
        Of several outputs, it is the slowest one's.
    paths : tuple
        One for each output and input, with their names as ``output`` and ``input``, and with its
        own ``gain`` and ``dead_time``.
    settling_times : dict
        For each controlled output by its name, the seconds after a step of that one alone.
    """

    p: Array
    gain: Any
    dead_time: Any
    ms: float
    settling_time: float
    paths: tuple[SignalPath, ...]
    settling_times: dict[str, float]
    _step: Array = field(repr=False)


def operating_points(loops: FrozenLoops, *, setpoints: bool) -> tuple[OperatingPoint, ...]:
    """Across the range, with the one of least margin among them, by rising p."""
    law, plants, distinct = loops.law, loops.plants, np.array(loops.distinct)
    data = plants.models.best.normalised
    outputs = np.tile(plants.y * data.y_scale + data.y_mean, law.layout.lags)
    p = law.schedule.evaluate(np.hstack([outputs, plants.external]))[distinct]
    z, peaks = law.z(np.where(p == p, p, law.p_range[0])), loops.peaks
    if axes := axes_of(law.basis):
        z = np.column_stack([axis(z[:, j]) for j, axis in axes.items()])
    # A controller that is only checked may not read all that the plant varies with.
    unread = plants.external[distinct, len(law.layout.external) :]
    p, z = np.hstack([p, unread]), np.hstack([z, 2 * unread / (np.ptp(unread, axis=0) + 1e-300)])
    shown: list[int] = []
    for k in [int(peaks.round(4).argmax()), *spread_out(z, z[0], _SHOWN - 1)]:
        if all(np.abs(z[k] - z[other]).max() > 2 * _ALIKE for other in shown):
            shown.append(k)
    shown.sort(key=lambda k: tuple(z[k].round(6)))
    some = plants.only(distinct[shown])
    gains = _gains(some) * data.y_scale[:, None] / data.u_scale
    held, layout = held_outputs(plants), law.layout
    times, steps = local_responses(loops, some, held, setpoints=setpoints)
    times = np.where(peaks[shown, None] < np.inf, times, np.inf)
    names, late = [layout.measured[i] for i in held.argmax(axis=1)], _dead_times(some) * law.dt
    pairs = list(product(layout.measured, layout.inputs))

    def point(k: int) -> OperatingPoint:
        figures = zip(pairs, gains[k].ravel().tolist(), late[k].ravel().tolist(), strict=True)
        return OperatingPoint(
            p[shown[k]],
            _plain(gains[k]),
            _plain(some.dead_times[k] * law.dt),
            float(peaks[shown[k]]),
            float(times[k].max()),
            tuple(SignalPath(*pair, gain, dead_time) for pair, gain, dead_time in figures),
            dict(zip(names, times[k].tolist(), strict=True)),
            steps[k],
        )

    return tuple(map(point, range(len(shown))))


def _dead_times(plants: FrozenPlants) -> Array:
    """(points, outputs, inputs), in samples. A path may also pass through other outputs."""
    (count, n), m = plants.y.shape, plants.u.shape[1]
    if n == 1:
        return plants.dead_times[:, None]
    taps = plants.b[0].reshape(count, n, -1, m) != 0
    own = taps.argmax(axis=2) if plants.path_dead_times is None else plants.path_dead_times
    found = np.where(taps.any(axis=2), own, np.inf)
    passing = np.where(plants.a[0].reshape(count, n, -1, n).any(axis=2), 1.0, np.inf)
    for _ in range(n - 1):
        found = np.minimum(found, (passing[..., None] + found[:, None]).min(axis=2))
    return np.where(np.isinf(found), np.nan, found)


def _plain(values: Array) -> Any:
    return float(values.item()) if values.size == 1 else values


def _gains(plants: FrozenPlants) -> Array:
    """From the response at frequencies that are too slow for the record."""
    angle = 1 / (_INTEGRATES * len(plants.models.best.normalised.y))
    quick, slow, still = plants.transfer(angle * np.array([3, 0.3, 1e-4]))[0].swapaxes(0, 1)
    signs = np.sign(np.where(np.abs(quick.real) > np.abs(quick.imag), -quick.real, -quick.imag))
    endless = np.abs(slow) > 3 * np.abs(quick)
    # Beside a path that integrates, a trace of it would swamp the others at the lowest frequency.
    beside = np.copysign(np.abs(quick), quick.real)
    steady = np.where(endless.any(axis=(1, 2), keepdims=True), beside, still.real)
    gains = np.where(endless, np.copysign(np.inf, signs), steady)
    return np.asarray(gains * plants.curve_slopes[:, None])


def table(loops: FrozenLoops, points: tuple[OperatingPoint, ...]) -> list[list[str]]:
    """Headings, and a row of texts for each point and each of its outputs."""
    names = schedule_texts(loops.law)
    columns = list(axes_of(loops.law.basis)) or list(range(len(names)))
    unread = loops.plants.models.best.normalised.record.layout.external[
        len(loops.law.layout.external) :
    ]
    names, columns = [*names, *unread], [*columns, *range(len(names), len(names) + len(unread))]

    layout, headings = loops.law.layout, [names[j] for j in columns]
    if len(layout.measured) * len(layout.inputs) == 1:
        rows = [[*headings, "gain", "dead time (s)", "Ms", "settling time (s)"]]
        for one in points:
            figures = *_texts(one.paths), f"{one.ms:.2f}", f"{one.settling_time:.3g}"
            rows.append([*(f"{one.p[j]:.4g}" for j in columns), *figures])
        return rows
    if len(points) == 1:  # nothing varies
        headings, columns = [], []
    each = (f"{what} from {name}" for name in layout.inputs for what in ("gain", "dead time (s)"))
    rows = [[*headings, "output", *each, "Ms", "settling time (s)"]]
    for one, output in product(points, layout.measured):
        time = f"{one.settling_times[output]:.3g}" if output in one.settling_times else "-"
        own = [path for path in one.paths if path.output == output]
        figures = output, *_texts(own), f"{one.ms:.2f}", time
        rows.append([*(f"{one.p[j]:.4g}" for j in columns), *figures])
    return rows


def _texts(paths: Sequence[SignalPath]) -> Iterator[str]:
    for path in paths:
        yield f"{path.gain + 0.0:.3g}".replace("inf", "integrates")
        yield "-" if np.isnan(path.dead_time) else f"{path.dead_time:.3g}"
