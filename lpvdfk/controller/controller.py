"""A controller: a law with its verdict, as users hold it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array, finite_array
from lpvdfk._files import PathLike, read_file, write_whole
from lpvdfk.controller import as_control, formula, run, storage
from lpvdfk.controller.code.stepper import Stepper
from lpvdfk.controller.gains import input_limits
from lpvdfk.controller.law import Law
from lpvdfk.controller.origin import Origin
from lpvdfk.controller.verdict import DesignWarning, Verdict, verdict_of
from lpvdfk.data.schedule import Schedule
from lpvdfk.errors import LpvdfkError


class Gains(NamedTuple):
    """The gains at one p: ``K0`` is (inputs,), and the others are (inputs, states)."""

    K0: Array
    K1: Array
    Kr: Array
    K2: Array


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """A gain-scheduled law, ``u = K0(p) + K1(p) r[t+1] + Kr(p) r[t] − K2(p) x[t]``.

    It comes from `design`, `algorithm1` or `load_controller`, and never changes. With lags, the
    state is ``y[t], y[t-1], …``, and the reference is stacked likewise. ``print`` shows the law.

    In a law with memory that formula is the plant's inverse, and integral action or an observer
    stands around it.

    Attributes
    ----------
    warnings : tuple of DesignWarning
        What the design found.
    """

    _law: Law
    warnings: tuple[DesignWarning, ...] = ()
    _origin: Origin | None = None

    @property
    def verdict(self) -> Verdict:
        """``"ok"``, ``"doubtful"`` or ``"unsafe"``: the worst of the warnings."""
        return verdict_of(self.warnings)

    @property
    def dt(self) -> float:
        """The sample time, in seconds."""
        return self._law.dt

    @property
    def lags(self) -> int:
        """How many values of each measured signal the state holds; 1 for a full state."""
        return self._law.layout.lags

    @property
    def latency(self) -> int:
        """The samples by which the output follows ``r_next``; 0 for a static law.

        To follow a known trajectory on time, give ``r[t + 1 + latency]`` as ``r_next``. A
        set-point design without ``preview`` has none, and is at the set-point that it is given.
        """
        return self._law.system.latency

    @property
    def n_terms(self) -> int:
        """Non-zero fitted coefficients, over all inputs, with those by which an observer varies."""
        return self._law.n_terms

    @property
    def n_gain_coefficients(self) -> int:
        """Non-zero coefficients in K0, K1, Kr and K2, which is how the paper counts terms."""
        return int(np.count_nonzero(self._law.weights))

    def gains(self, p: Any) -> Gains:
        """The gains at ``p``, the scheduling variables in their own units.

        For a law with memory they are those of its inverse.

        Parameters
        ----------
        p : array_like (n_p,) or (samples, n_p)
            For several samples, each gain has a leading axis of that length.
        """
        values, names = finite_array(p, "p"), formula.schedule_texts(self._law)
        rows = self._law.completed(np.atleast_2d(values))
        layout = self._law.layout
        if rows.shape[-1] == layout.n_state and self._law.schedule == Schedule.newest(layout):
            rows = rows[..., : len(names)]  # the whole state, of which the law reads the newest
        if rows.ndim != 2 or rows.shape[1] != len(names):
            raise LpvdfkError(
                f"p has shape {values.shape}, but the controller is scheduled on {len(names)} "
                f"variable(s): {', '.join(names)}. Give one value each, or a row of those values "
                "for each sample."
            )
        matrix = self._law.matrix(rows)
        matrix = matrix if values.ndim == 2 else matrix[0]
        next_reference, reference, state = np.split(matrix[..., 1:], 3, axis=-1)
        return Gains(matrix[..., 0], next_reference, reference, 0.0 - state)

    def start(self, u0: Any = None) -> "run.Run":
        """A new run, with its own memory.

        Parameters
        ----------
        u0 : float or array_like (inputs,), optional
            The input that is being applied. The run takes over from it without a bump.
        """
        return run.Run(self._stepper, u0)

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._law)

    def with_limits(self, limits: Any) -> "Controller":
        """A copy that clips its inputs to ``±limits`` or to ``(low, high)``; None lifts them.

        The verdict is not made again. Give ``limits`` to `design` to have them rehearsed.
        """
        table = input_limits(limits, len(self._law.layout.inputs))
        return replace(self, _law=replace(self._law, limits=table))

    def to_control(self, name: str | None = None) -> Any:
        """The controller as a discrete python-control system called ``name``.

        Its inputs are ``r_next[i]``, ``measured[i]`` and, if it has any, ``p[i]``; its outputs are
        ``u[i]``. The zero state is a run that has not yet stepped.
        """
        return as_control.nonlinear(self._stepper, name)

    def linearize(self, p: Any, name: str | None = None) -> Any:
        """The controller at rest at ``p``, as a discrete ``control.StateSpace`` called ``name``.

        It has the labels of `to_control`, and its signals are deviations from that rest. The limits
        are taken not to act. For the loop of one input and output, the feedback is
        ``-K["u[0]", "measured[0]"]``.

        Parameters
        ----------
        p : array_like (n_p,)
            The scheduling variables, as for `gains`.
        """
        return as_control.linearised(self._law, p, name)

    def save(self, path: PathLike) -> None:
        """Write it, with its verdict and margins, to ``path`` as JSON, whole or not at all."""
        write_whole(path, to_json(self))

    def __str__(self) -> str:
        return formula.describe(self._law)

    def __repr__(self) -> str:
        inputs = ", ".join(self._law.layout.inputs)
        return f"<Controller for {inputs}: {self.n_terms} terms, dt={self.dt:g}, {self.verdict}>"


def load_controller(path: PathLike) -> Controller:
    """The controller that `Controller.save` wrote to ``path``. Loading runs no code from it."""
    return from_json(read_file(path, storage.LARGEST_FILE + 1), str(path))


def to_json(controller: Controller) -> str:
    return storage.to_json(controller._law, controller.warnings, controller._origin)


def from_json(content: str | bytes, origin: str) -> Controller:
    return Controller(*storage.from_json(content, origin))
