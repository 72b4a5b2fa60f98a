"""Stepping a controller."""

from math import isfinite
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array, low_and_high, real_array
from lpvdfk.controller.code.stepper import Floats, Stepper
from lpvdfk.controller.law import Law
from lpvdfk.errors import LpvdfkError

#: A larger signal could fill the memory with numbers that overflow at every later step.
LARGEST = 1e150
_PLAIN = frozenset({float, int, np.float64})


class Run:
    """One run of a controller, from `Controller.start`.

    Attributes
    ----------
    clamped : bool
        Whether p was outside the range of the data at the last step. A controller from `design`
        then uses the gains at the edge of that range; one from `algorithm1` extrapolates.
    """

    def __init__(self, stepper: Stepper, u0: Any = None) -> None:
        self._stepper, self._law = stepper, stepper.law
        self._guarded = bool(stepper.law.system.watching)
        self._u0 = None if u0 is None else _first_input(stepper.law, u0)
        self._memory = stepper.empty_memory(takeover=u0 is not None)
        self.clamped = False

    @property
    def rejected(self) -> int:
        """How many readings in a row the plant could not have reached, and were skipped.

        It counts up to three. A jump that lasts longer is followed, or makes the run `suspect`.
        """
        return round(self._memory[1]) if self._guarded else 0

    @property
    def suspect(self) -> bool:
        """Whether a sensor has failed.

        The readings are then frozen while the loop asks for a move, or are beyond what any load
        within the actuator's range could cause. Meanwhile the controller follows the reference on
        its model alone, so nothing answers a new load.
        """
        return self._guarded and self._memory[2] != 0

    def step(self, r_next: Any, measured: Any, p: Any = None, limits: Any = None) -> Array:
        """The input to apply from now until the next sample.

        The first step takes the plant to be at rest at ``measured``. A step that raises
        leaves the memory as it was.

        Parameters
        ----------
        r_next : array_like (measured signals,) or (controlled signals,)
            Where they should be at the next sample, plus `Controller.latency`; or the set-point.
            A design that was told which signals are ``controlled`` takes just those.
        measured : array_like (measured signals,)
            The state; with lags, only the newest outputs.
        p : array_like, optional
            The measured scheduling signals, if the controller uses any.
        limits : float or (low, high), optional
            Narrower limits for this sample alone, with no windup. ``(u, u)`` is manual mode.

        Returns
        -------
        ndarray (inputs,)
        """
        layout = self._law.layout
        r_next = _vector(r_next, "r_next", layout.references)
        measured = _vector(measured, "measured", layout.measured)
        external = _vector(p, "p", layout.external) if layout.external else []
        within = None if limits is None else _narrowed(self._law, limits)
        # A guard holds the readings within bounds of its own.
        unguarded = r_next + external if self._guarded else r_next + external + measured
        try:
            if max(unguarded) > LARGEST or min(unguarded) < -LARGEST:
                raise OverflowError
            u, self._memory, self.clamped = self._stepper.advance(
                self._memory, r_next, measured, external, self._u0, within
            )
        except ArithmeticError:
            scheduled = scheduled_at(self._law, self._memory, r_next, measured, external, self._u0)
            raise LpvdfkError(
                f"The control input is not finite at measured = {np.array(measured)}, where the "
                f"scheduling variables are {scheduled}. Check the sensor, and that the schedule is "
                "defined there."
            ) from None
        if within is not None and within[0] == within[1] and self._law.is_static:
            # A static law cannot hold another input than its own, so it takes over afresh.
            self._u0, self._memory = u, self._stepper.empty_memory(takeover=True)
        return np.array(u)


def _narrowed(law: Law, limits: Any) -> list[Floats]:
    """(2, inputs): those of one sample, within the law's own."""
    table = low_and_high(limits, "limits", len(law.layout.inputs))
    if not ((table[0] <= table[1]) & (table[0] < np.inf) & (table[1] > -np.inf)).all():
        raise LpvdfkError(
            f"limits must be (low, high) with low <= high; got {limits!r}. Each is a number, or a "
            "list with one for each input. The step was not taken and the memory is intact."
        )
    return list(table.clip(*law.limits).tolist())


def _vector(values: Any, what: str, names: tuple[str, ...]) -> Floats:
    """``values`` as finite floats, one for each of ``names``."""
    vector = _floats(values, what)
    if len(vector) != len(names):
        raise LpvdfkError(
            f"{what} has {len(vector)} value(s), but the controller needs {len(names)}: "
            f"{', '.join(names)}."
        )
    if not all(map(isfinite, vector)):
        raise LpvdfkError(
            f"{what} is not finite: {np.array(vector)}. The step was not taken and the memory is "
            "intact; check the signal, then step again."
        )
    return vector


def _floats(values: Any, what: str) -> Floats:
    """The usual forms of a signal come first, because NumPy takes longer than the step itself."""
    kind = type(values)
    if kind in _PLAIN:
        return [float(values)]
    if (kind is list or kind is tuple) and _PLAIN.issuperset(map(type, values)):
        return list(map(float, values))
    if kind is not np.ndarray or values.dtype != float:
        values = np.zeros(0) if values is None else real_array(values, what)
    return list(values.ravel().tolist())


def _first_input(law: Law, u0: Any) -> Floats:
    """``u0``, within the limits. One number serves for every input."""
    names, given = law.layout.inputs, finite_array(u0, "u0").ravel()
    each = _vector(given.repeat(len(names)) if len(given) == 1 else given, "u0", names)
    return list(np.clip(each, *law.limits).tolist())


@np.errstate(all="ignore")
def scheduled_at(
    law: Law,
    memory: Floats,
    r_next: Floats,
    measured: Floats,
    external: Floats,
    u0: Floats | None = None,
) -> Array:
    """The scheduling variables of a step that failed, for its message."""

    def through(chain: str, more: Any) -> tuple[Array, Array]:
        references = np.array(r_next) @ np.eye(len(measured))[law.layout.referenced]
        given = np.concatenate([references, measured, more])[None, None]
        result, p = law.evaluator(chain)(given, np.array([external]))
        return result[0, 0], p[0, 0]

    past = np.pad(memory[1:], (0, 1 + law.system.size - len(memory)))
    if not memory[0]:
        past = (through("start", []) if u0 is None else through("takeover", u0))[0]
    return through("step", past)[1]
