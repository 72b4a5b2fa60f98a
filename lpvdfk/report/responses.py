"""The responses to a step and a load with their inputs, and the step at each operating point."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.report.names import labelled_layout
from lpvdfk.report.signals import keep_scale
from lpvdfk.results.judged import JudgedLoop
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.responses import PATIENT, Responses, steps_to_settle

_QUIET = 0.01  # of its largest size: a response that stays this near its end is over
_AFTER = 1.3  # lengths of the response that are shown


class ResponsePlots:
    """Those of ``result``, with those of the ``present`` loops beside them."""

    def __init__(self, result: JudgedLoop, present: FrozenLoops | None) -> None:
        assert result._loops is not None
        every = [result._loops, *filter(None, [present])]
        steps = max(steps_to_settle(one, PATIENT if one.stable[0].all() else 10) for one in every)
        self._new, *self._old = (
            Responses.of(one, setpoints=result._setpoints, steps=steps) for one in every
        )
        self._record, self._labels = result._record, labelled_layout(result)

    def step(self, signal: int, input_: int) -> list[Callable[[Axes], Axes]]:
        """The output, and the input to go beneath it."""
        about = "time after a step (s)"
        outputs = [one.step[..., signal] for one in (self._new, *self._old)]
        inputs = [one.step_inputs[..., input_] for one in (self._new, *self._old)]
        usual, name = self._record.measured[:, signal], self._labels.measured[signal]
        return self._pair(outputs, inputs, input_, about, name, usual, self._new.target[signal])

    def load(self, signal: int, input_: int) -> list[Callable[[Axes], Axes]]:
        size = self._new.loads[input_]
        about = f"time after a load of {size:.3g} on {self._labels.inputs[input_]} (s)"
        outputs = [one.load[:, :, input_, signal] for one in (self._new, *self._old)]
        inputs = [one.load_inputs[:, :, input_, input_] for one in (self._new, *self._old)]
        usual, name = self._record.measured[:, signal], f"change in {self._labels.measured[signal]}"
        return self._pair(outputs, inputs, input_, about, name, usual - usual.mean(), 0.0)

    def _pair(
        self,
        outputs: list[Array],
        inputs: list[Array],
        input_: int,
        about: str,
        name: str,
        usual: Array,
        target: float,
    ) -> list[Callable[[Axes], Axes]]:
        count = max(shown_samples(one[:, 0]) for one in outputs)
        below = self._labels.inputs[input_], self._record.u[:, input_], None
        return [
            partial(self._draw, [one[:count] for one in each], about, *rest)
            for each, rest in ((outputs, (name, usual, target)), (inputs, below))
        ]

    def _draw(
        self, each: list[Array], about: str, name: str, usual: Array, target: float | None, ax: Axes
    ) -> Axes:
        time = self._record.dt * np.arange(len(each[0]))
        if target is not None:
            ax.axhline(target, color=canvas.RECORDED, linewidth=2.8, zorder=1)
        with_spread(ax, time, each[0], "new" if self._old else "best model")
        for old in each[1:]:
            ax.plot(
                time, old[:, 0].clip(-1e100, 1e100), color=canvas.ACCENT, ls="--", label="present"
            )
        keep_scale(ax, usual)
        canvas.label(ax, about, name)
        if target is not None:
            canvas.legend(ax)
        return ax


def with_spread(ax: Axes, x: Array, members: Array, label: str = "best model") -> None:
    """``members`` is (points, models), the best first."""
    low, high = members.min(axis=1), members.max(axis=1)
    ax.fill_between(x, low, high, color=canvas.COMPUTED, alpha=0.25, linewidth=0, label="model set")
    ax.plot(x, members[:, 0], color=canvas.COMPUTED, linewidth=1.2, label=label)
    ax.set_xlim(x[0], x[-1])


def shown_samples(response: Array) -> int:
    away = np.abs(response - response[-1])
    return min(
        int(_AFTER * np.flatnonzero(~(away <= _QUIET * away.max())).max(initial=0)) + 10, len(away)
    )


def plot_local_steps(result: JudgedLoop, ax: Axes) -> Axes:
    """The step at each operating point, numbered like the rows of their table."""
    from matplotlib import colormaps

    points = result.operating_points
    count = max(shown_samples(one._step) for one in points)
    ax.axhline(1, color=canvas.RECORDED, linewidth=2.8, zorder=1)
    for k, (one, shade) in enumerate(zip(points, np.linspace(0, 0.85, len(points)), strict=True)):
        values = one._step[:count].clip(-1e100, 1e100)
        time = result.controller.dt * np.arange(len(values))
        ax.plot(time, values, color=colormaps["viridis"](shade), linewidth=1.2, label=str(k + 1))
    keep_scale(ax, np.array([0.0, 1.0]))
    ax.set_xlim(0, result.controller.dt * (count - 1))
    canvas.label(ax, "time after a step (s)", "share of the step")
    if len(points) > 1:
        ax.legend(title="point", loc="lower right", ncols=2, frameon=False, fontsize="small")
    return ax
