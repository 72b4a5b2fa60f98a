"""A PID as hardware has it: a filtered derivative, set-point weights, and anti-windup.

With the sample time h, each loop computes

    D[t] = (Tf D[t-1] + Kd Δ(c r − y)[t]) / (Tf + h)
    v[t] = Kp (b r − y[t]) + I[t] + D[t],    u[t] = v[t] within the limits
    I[t+1] = I[t] + Ki h (r − y[t]) + (u[t] − v[t]) h / Tt
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array, positive_number
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.forms import ScheduledInverse
from lpvdfk.controller.gains import LawTerm, input_limits
from lpvdfk.controller.law import Law
from lpvdfk.controller.system import Builder, Chain, Signals, System, constant, joined
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.dataset import column_names
from lpvdfk.data.schedule import Layout, Schedule
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.formulas import Formulas

FORM = (
    "The formula is the proportional part of u = Kp (b r - y) + Ki/s (r - y) - Kd s/(Tf s + 1) y. "
    "The integral is by forward Euler and the derivative by backward Euler. Anti-windup is by "
    "back-calculation, with the time constant Tt."
)
_FILTER = 10.0  # Td over Tf, as most hardware has it
_UNCHECKED = DesignWarning(
    "not_rehearsed",
    "doubtful",
    "The controller has never been tried in closed loop.",
    "Its gains were given by hand.",
    "Judge it on a record of the plant with check (`lpvdfk check`).",
)


def pid_controller(kp: Any, ki: Any, kd: Any = 0, dt: float = 1, limits: Any = None) -> Controller:
    """Your own PID as a `Controller`, to check, compare, simulate or export.

    It is ``u = kp e + ki ∫e dt − kd dy/dt`` with ``e = r − y``: the parallel form, in seconds. The
    derivative has a filter of a tenth of ``kd / kp``, and the integral does not wind up. Its
    verdict is "doubtful", because nothing has judged it; `check` does that.

    Parameters
    ----------
    kp, ki, kd : float, or one for each loop
        They are negative for a plant whose output falls as its input rises. With several loops,
        each input acts on the measured signal of the same position.
    dt : float
        The sample time in seconds.
    limits : float or (low, high), optional
        The actuator's range.

    Examples
    --------
    >>> import lpvdfk
    >>> run = lpvdfk.pid_controller(2, 0.5, dt=0.1).start()
    >>> [run.step(1, 0).round(2).item() for _ in range(3)]
    [2.0, 2.05, 2.1]
    """
    dt = positive_number(dt, "The sample time dt")
    named = {"kp": kp, "ki": ki, "kd": kd}
    gains = [finite_array(value, name).ravel() for name, value in named.items()]
    count = max(map(len, gains))
    if not count or any(len(one) not in (1, count) for one in gains):
        raise LpvdfkError("kp, ki and kd must each be one number, or one for each loop.")
    p, i, d = (np.broadcast_to(one, count) for one in gains)
    if ((p == 0) & (i == 0)).any() or (p * i < 0).any() or (p * d < 0).any():
        raise LpvdfkError(
            "The gains of a PID must have one sign, and kp or ki must not be zero. Give them in "
            "the parallel form: ki = kp / Ti and kd = kp Td, with the times in seconds."
        )
    layout = Layout(column_names(None, "u", count), column_names(None, "y", count), (), 1)
    bounds, loops = input_limits(limits, count), np.arange(count)
    pid = Pid.usual(loops, loops, np.zeros(count), p, i * dt, d / dt)
    return Controller(pid.law(layout, dt, bounds), (_UNCHECKED,))


@dataclass(frozen=True, eq=False)
class Pid:
    """One loop for each entry of the arrays, from that of ``outputs`` to that of ``inputs``.

    Times are in samples, and all else is in the user's units. Every input starts at ``rest``, and
    one without a loop stays there. A ``late`` PID acts on the readings of the sample before.
    """

    inputs: Array
    outputs: Array
    rest: Array
    kp: Array
    ki: Array
    kd: Array
    tf: Array
    b: Array
    tt: Array
    c: Array | float = 0.0
    late: bool = False

    @classmethod
    def usual(
        cls, inputs: Array, outputs: Array, rest: Array, kp: Array, ki: Array, kd: Array
    ) -> "Pid":
        """With the filter, the weights and the anti-windup that gains alone leave open."""
        tf = np.divide(kd, _FILTER * kp, out=1.0 * (kd != 0), where=kp != 0)
        tt = np.divide(kp, ki, out=np.full(len(kp), np.inf), where=ki != 0).clip(1)
        return cls(inputs, outputs, rest, kp, ki, kd, tf, np.ones(len(kp)), tt)

    @property
    def ti(self) -> Array:
        return np.divide(self.kp, self.ki, out=np.full(len(self.kp), np.inf), where=self.ki != 0)

    @property
    def td(self) -> Array:
        return np.divide(self.kd, self.kp, out=0.0 * self.kp, where=self.kp != 0)

    def scaled(self, factor: float) -> "Pid":
        return replace(self, kp=factor * self.kp, ki=factor * self.ki, kd=factor * self.kd)

    def law(self, layout: Layout, dt: float, limits: Array, span: Array | None = None) -> Law:
        """Its terms are the proportional part. ``span`` (2, outputs) is the recorded range."""
        layout, n, count = replace(layout, lags=1, external=()), len(layout.measured), len(self.kp)
        one, r_next, _, measured = Signals(np.eye(1 + 3 * n)).split(1, n, n)
        features = joined(one, r_next[self.outputs], measured[self.outputs]).rows
        gains = np.append(self.kp * self.b, -self.kp)
        terms = [
            LawTerm(int(self.inputs[k % count]), 0, 1 + k, float(g)) for k, g in enumerate(gains)
        ]
        span = np.outer([-1.0, 1.0], np.ones(n)) if span is None else span
        parts = layout, dt, Schedule.newest(layout), span, True, Formulas(["1"])
        law = Law(*parts, features, tuple(terms), limits)
        start, takeover = self._first_memory(law, False), partial(self._first_memory, law, True)
        return replace(
            law, memory=System(start, takeover, self._step(law), description=self._text(law))
        )

    def _first_memory(self, law: Law, takeover: bool) -> Chain:
        """I of every input, each loop's D and last ``c r − y``; if late, the last readings."""
        n, m = len(law.layout.measured), len(self.rest)
        chain = Builder([n, n, m * takeover])
        r, y, u = chain.given
        if takeover:
            integral = u - _proportional(chain, law, r, y)
        else:
            weighted = y[self.outputs] * (self.kp * (1 - self.b))
            integral, r = np.eye(m)[:, self.inputs] @ weighted + self.rest, y
        last = r[self.outputs] * self.c - y[self.outputs]
        return chain.result(integral, constant(0 * self.kp), last, *[r, y] * self.late)

    def _step(self, law: Law) -> Chain:
        n, m, count = len(law.layout.measured), len(self.rest), len(self.kp)
        chain, spread = Builder([n, n, m, count, count, *[n, n] * self.late]), np.eye(m)
        readings, (integral, derivative, last) = chain.given[:2], chain.given[2:5]
        used = chain.given[5:] if self.late else readings
        r, y = (signal[self.outputs] for signal in used)
        derivative = (derivative * self.tf + (r * self.c - y - last) * self.kd) / (self.tf + 1)
        asked = _proportional(chain, law, *used) + integral + spread[:, self.inputs] @ derivative
        u = chain.add("limit", asked)
        rise = spread[:, self.inputs] @ ((r - y) * self.ki + (u - asked)[self.inputs] / self.tt)
        return chain.result(u, integral + rise, derivative, r * self.c - y, *readings * self.late)

    def _text(self, law: Law) -> tuple[str, ...]:
        layout, h, c = law.layout, law.dt, self.c + 0 * self.kp
        loops = [
            f"PID from {layout.measured[self.outputs[k]]} to {layout.inputs[self.inputs[k]]}, with "
            f"Kp = {kp:.4g}, Ki = {self.ki[k] / h:.4g} /s, Kd = {self.kd[k] * h:.4g} s "
            f"(Ti = {self.ti[k] * h:.4g} s, Td = {self.td[k] * h:.4g} s), "
            f"Tf = {self.tf[k] * h:.4g} s, b = {self.b[k]:.3g}, Tt = {self.tt[k] * h:.4g} s."
            + " Its derivative acts on the error." * bool(c[k])
            + " It acts a sample late." * self.late
            for k, kp in enumerate(self.kp)
        ]
        return (*loops, FORM)


def _proportional(chain: Builder, law: Law, r_next: Signals, measured: Signals) -> Signals:
    features = law.features @ joined(constant(1), r_next, r_next, measured)
    return ScheduledInverse(chain, law, measured)(features)
