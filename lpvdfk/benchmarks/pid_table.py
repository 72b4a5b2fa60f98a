"""A PID whose gains are read from a table. It moves by increments, so a new gain gives no bump.

With the sample time h, and the gains of this sample, each loop computes

    R[t] = (Tf R[t-1] + y[t] − y[t-1]) / (Tf + h)
    v[t] = w[t-1] + Kp (b Δr − Δy) + Ki h (r − y)[t-1] − Kd ΔR,    u[t] = v[t] within the limits
    w[t] = v[t] + (u[t] − v[t]) h / Tt

With constant gains that is the PID of `lpvdfk.controller.pid`.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._text import aligned
from lpvdfk.benchmarks.local_models import Hats, NodeGrid
from lpvdfk.controller.gains import LawTerm, Surface
from lpvdfk.controller.law import Law
from lpvdfk.controller.pid import FORM, Pid
from lpvdfk.controller.system import Builder, Chain, Signals, System, constant, joined
from lpvdfk.data.record import Record
from lpvdfk.extension.axes import OnAxes
from lpvdfk.synthesis.observer.surfaces import Domain

_ROWS = (1, 7, 4, 2)  # along each variable, by the number of variables
_FURTHER = ("integral gain", "derivative gain", "pole of the derivative", "anti-windup gain")


@dataclass(frozen=True, eq=False)
class PidTable:
    """Its rows are at ``p`` (rows, variables of the basis), and tuned at the grid's ``points``."""

    record: Record
    basis: OnAxes
    p: Array
    points: list[int]

    @classmethod
    def over(cls, record: Record, domain: Domain) -> "PidTable":
        axes = domain.axes[: len(_ROWS) - 1]
        count = _ROWS[len(axes)]
        basis = OnAxes(Hats(NodeGrid((count,) * len(axes))).stated(), axes)
        places = np.array([*product(np.linspace(-1, 1, count), repeat=len(axes))])
        apart = np.abs(places[:, None] - basis.scaled(domain.z)).sum(axis=2).round(6)
        p = places.copy()
        for k, axis in enumerate(axes):
            values = record.p[:, axis.column]
            p[:, k] = values.min() + np.ptp(values) * (axis.inverse(places[:, k]) + 1) / 2
        return cls(record, basis, p, domain.points[apart.argmin(axis=1)].tolist())

    def law(self, pids: list[Pid], limits: Array) -> Law:
        """With one of ``pids`` for each row. The law's terms are the proportional part."""
        record, first, size = self.record, pids[0], self.record.layout.n_state
        _, r_next, _, measured = Signals(np.eye(1 + 3 * size)).split(1, size, size)
        features = (r_next[first.outputs] * first.b - measured[first.outputs]).rows
        terms = [
            LawTerm(int(i), row, k, float(pid.kp[k]))
            for row, pid in enumerate(pids)
            for k, i in enumerate(first.inputs)
        ]
        further = np.array([(p.ki, p.kd, p.tf / (p.tf + 1), 1 / p.tt) for p in pids])
        surfaces = tuple(
            Surface(name, tuple(range(len(pids))), tuple(further[:, j, k].tolist()))
            for j, name in enumerate(_FURTHER)
            for k in range(len(first.kp))
        )
        p_range = np.array([record.p.min(axis=0), record.p.max(axis=0)])
        parts = record.layout, record.dt, record.schedule, p_range, True, self.basis
        law = Law(*parts, features, tuple(terms), limits, surfaces=surfaces)
        start, takeover = _first_memory(law, first, False), partial(_first_memory, law, first, True)
        return replace(
            law, memory=System(start, takeover, _step(law, first), description=self._text(pids))
        )

    def _text(self, pids: list[Pid]) -> tuple[str, ...]:
        layout, h, first = self.record.layout, self.record.dt, pids[0]
        names = self.record.schedule.texts(layout.variable_names())
        headings = [
            *(names[axis.column] for axis in self.basis.axes),
            "Kp",
            "Ki (/s)",
            "Kd (s)",
            "Tf (s)",
            "Tt (s)",
        ]
        lines = []
        for k, (i, j) in enumerate(zip(first.outputs, first.inputs, strict=True)):
            gains = ((p.kp[k], p.ki[k] / h, p.kd[k] * h, p.tf[k] * h, p.tt[k] * h) for p in pids)
            rows = [
                [f"{v:.4g}" for v in (*at, *own)] for at, own in zip(self.p, gains, strict=True)
            ]
            lines += [
                f"Scheduled PID from {layout.measured[i]} to {layout.inputs[j]}, "
                f"with b = {first.b[k]:.3g}:"
            ]
            lines += [f"  {line}" for line in aligned([headings, *rows])]
        return (
            *lines,
            f"{FORM} Between the rows the gains are interpolated, and act on increments.",
        )


def _first_memory(law: Law, pid: Pid, takeover: bool) -> Chain:
    """w, then each loop's R, its last reference and error, and the older measurements."""
    n = len(law.layout.measured)
    chain = Builder([n, n, len(pid.rest) * takeover])
    r, y, u0 = chain.given
    return chain.result(
        u0 if takeover else constant(pid.rest),
        constant(0 * pid.kp),
        (r if takeover else y)[pid.outputs],
        constant(0 * pid.kp),
        *[y] * law.layout.lags,
    )


def _step(law: Law, pid: Pid) -> Chain:
    n, m, count, size = len(law.layout.measured), len(pid.rest), len(pid.kp), law.layout.n_state
    chain = Builder([n, n, m, count, count, count, size])
    r, y, before, rate, last_r, error, past = chain.given
    state, spread = joined(y, past[: size - n]), np.eye(m)[:, pid.inputs]
    gains = chain.add("gains", state, numbers=law.gain_table)
    kp, further = gains[pid.inputs * count + np.arange(count)], gains[m * count :]
    ki, kd, pole, tracking = further.split(count, count, count)
    r, move = r[pid.outputs], (y - past[:n])[pid.outputs]
    new_rate = move + chain.add("product", pole, rate - move)
    parts = chain.add("product", kp, ki, kd, (r - last_r) * pid.b - move, error, rate - new_rate)
    asked = chain.add("linear", before + np.tile(spread, 3) @ parts)
    u = chain.add("limit", asked)
    kept = asked + spread @ chain.add("product", tracking, (u - asked)[pid.inputs])
    return chain.result(u, kept, new_rate, r, r - y[pid.outputs], state)
