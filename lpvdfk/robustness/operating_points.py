"""The plant and the loop at a few operating points, as a user reads them."""

from dataclasses import dataclass, field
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
        In seconds.
    ms : float
        The peak of the sensitivity function, on the worst model that the record allows.
    settling_time : float
        Seconds until the output stays within 5 % of a step; infinite if that takes too long.
    """

    p: Array
    gain: Any
    dead_time: Any
    ms: float
    settling_time: float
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
    times, steps = local_responses(loops, some, held_outputs(plants), setpoints=setpoints)
    rows = zip(p[shown], gains, some.dead_times * law.dt, peaks[shown], times, steps, strict=True)
    return tuple(
        OperatingPoint(
            at, _plain(gain), _plain(late), float(ms), float(time if ms < np.inf else np.inf), step
        )
        for at, gain, late, ms, time, step in rows
    )


def _plain(values: Array) -> Any:
    return float(values.item()) if values.size == 1 else values


def _gains(plants: FrozenPlants) -> Array:
    """From the response at frequencies that are too slow for the record."""
    angle = 1 / (_INTEGRATES * len(plants.models.best.normalised.y))
    quick, slow, still = plants.transfer(angle * np.array([3, 0.3, 1e-4]))[0].swapaxes(0, 1)
    signs = np.sign(np.where(np.abs(quick.real) > np.abs(quick.imag), -quick.real, -quick.imag))
    gains = np.where(np.abs(slow) > 3 * np.abs(quick), np.copysign(np.inf, signs), still.real)
    return np.asarray(gains * plants.curve_slopes[:, None])


def table(loops: FrozenLoops, points: tuple[OperatingPoint, ...]) -> list[list[str]]:
    """Headings, and a row of texts for each point."""
    names = schedule_texts(loops.law)
    columns = list(axes_of(loops.law.basis)) or list(range(len(names)))
    unread = loops.plants.models.best.normalised.record.layout.external[
        len(loops.law.layout.external) :
    ]
    names, columns = [*names, *unread], [*columns, *range(len(names), len(names) + len(unread))]

    def text(values: Any, form: str = ".3g") -> str:
        return ", ".join(f"{value:{form}}" for value in np.ravel(values))

    rows = [[*(names[j] for j in columns), "gain", "dead time (s)", "Ms", "settling time (s)"]]
    for one in points:
        figures = (
            text(one.gain).replace("inf", "integrates"),
            text(one.dead_time),
            text(one.ms, ".2f"),
        )
        rows.append([*(text(one.p[j], ".4g") for j in columns), *figures, text(one.settling_time)])
    return rows
