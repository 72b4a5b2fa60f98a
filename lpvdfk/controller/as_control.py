"""A law as a python-control system."""

from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code.stepper import Floats, Stepper
from lpvdfk.controller.law import Law
from lpvdfk.controller.linear import (
    in_the_loop,
    rest_at,
    slopes_at_rest,
    unlimited,
    without_output_limits,
)
from lpvdfk.controller.run import scheduled_at
from lpvdfk.errors import LpvdfkError


def labels(stem: str, names: tuple[str, ...]) -> list[str]:
    return [f"{stem}[{i}]" for i in range(len(names))]


def _signals(law: Law) -> dict[str, list[str]]:
    layout = law.layout
    read = labels("r_next", layout.references) + labels("measured", layout.measured)
    return {"inputs": read + labels("p", layout.external), "outputs": labels("u", layout.inputs)}


def nonlinear(stepper: Stepper, name: str | None) -> Any:
    """``control.interconnect`` first tries every input at zero, where p may be undefined.

    The output is then zero, because a NaN would pass for an algebraic loop. A p that is still
    undefined when the step is made is an error.
    """
    import control

    law = stepper.law
    h, m = len(law.layout.referenced), len(law.layout.inputs)
    end = h + len(law.layout.measured)

    def signals(memory: Array, inputs: Array) -> tuple[Floats, Floats, Floats, Floats]:
        given = np.asarray(inputs, dtype=float).tolist()
        return np.asarray(memory, dtype=float).tolist(), given[:h], given[h:end], given[end:]

    def output(t: float, memory: Array, inputs: Array, params: Any) -> Array:
        try:
            return np.array(stepper.advance(*signals(memory, inputs))[0])
        except ArithmeticError:
            return np.full(m, 0.0 if np.isfinite([*memory, *inputs]).all() else np.nan)

    def update(t: float, memory: Array, inputs: Array, params: Any) -> Array:
        try:
            return np.array(stepper.advance(*signals(memory, inputs))[1])
        except ArithmeticError:
            p = scheduled_at(law, *signals(memory, inputs))
        if np.isnan(p).any() and np.isfinite([*memory, *inputs]).all():
            raise LpvdfkError(
                f"The scheduling variables are {p} at t = {t:g}, where the controller's inputs are "
                f"{inputs}. Start the plant where the schedule is defined."
            )
        return np.full(len(memory), np.nan)  # the loop has run away, and its response shows that

    states = len(stepper.empty_memory())
    return control.nlsys(update, output, **_signals(law), states=states, dt=law.dt, name=name)


def linearised(law: Law, p: Any, name: str | None) -> Any:
    import control

    law, (y, external) = without_output_limits(unlimited(law)), rest_at(law, p)
    with np.errstate(all="ignore"):
        first = law.evaluator("start")(np.hstack([y, y])[None, None], external[None])[0][0, 0]
        u = law.evaluator("step")(np.hstack([y, y, first])[None, None], external[None])[0][0, 0]
    u = u[: len(law.layout.inputs)]
    (slopes,), (memory,) = slopes_at_rest(law, y[None], u[None], external[None])
    (m, n), given = (len(u), 2 * len(y)), np.concatenate([y, y, memory])[None, None]
    in_p = np.zeros((len(slopes), len(external)))
    for j, size in enumerate(1e-6 * np.where(external == 0, np.ptp(law.p_range), np.abs(external))):
        ends = (external + sign * size * np.eye(len(external))[j] for sign in (1, -1))
        high, low = (law.evaluator("step")(given, end[None])[0][0, 0] for end in ends)
        in_p[:, j] = (high - low)[np.append(np.arange(m), m + in_the_loop(law))] / (2 * size)
    entry = np.hstack([slopes[:, law.layout.referenced], slopes[:, len(y) : n], in_p])
    matrices = slopes[m:, n:], entry[m:], slopes[:m, n:], entry[:m]
    return control.ss(*matrices, law.dt, **_signals(law), name=name)
