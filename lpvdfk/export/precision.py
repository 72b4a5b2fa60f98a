"""Whether a law survives single precision."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law, evaluator
from lpvdfk.controller.linear import nearest_rest, unlimited, without_output_limits
from lpvdfk.errors import LpvdfkError
from lpvdfk.export.plan import Plan
from lpvdfk.export.table import TOLERANCE
from lpvdfk.extension.basis import probe_points

LARGEST_FLOAT = "1e15"  # of a signal in 32 bits, as `LARGEST` is in 64
# Rounding may move the input by this share of what an error of this share of the range does. That
# is like the noise of a sensor with 13 bits.
_SHARE = 0.01
_STEPS = 40
_WAVERING = 0.05  # of the error


def require_single_suffices(plan: Plan) -> None:
    """Refuse a law whose gains would drown in the rounding of ``float``."""
    law, rounding = plan.law, float(np.finfo(np.float32).eps)
    if plan.functions is None:
        axes, least_step = plan.table.breakpoints, 2 * rounding
    else:
        axes, least_step = tuple(law.p_range.T), rounding / TOLERANCE
    if any(np.diff(axis).min() < least_step * np.abs(axis).max() for axis in axes):
        raise LpvdfkError(
            "A scheduling variable varies too little around its offset for single precision to "
            "resolve it. Export in double precision, without single=True (--single), or subtract "
            "the offset from the record and design again."
        )
    if plan.functions:
        phi = law.basis_at(probe_points(law.p_range[0], law.p_range[1], 256))
        peaks = np.abs(phi @ plan.coefficients).max(axis=0)
        if (rounding * np.abs(phi) @ np.abs(plan.coefficients) > TOLERANCE * peaks).any():
            raise LpvdfkError(
                "The gains are small differences of large terms, which single precision cannot "
                "resolve. Export in double precision, without single=True (--single)."
            )
    if not law.is_static:
        require_quiet_rounding(law)


def require_quiet_rounding(law: Law) -> None:
    """Step the law in both precisions, from rests across its range."""
    law, n = without_output_limits(unlimited(law)), len(law.layout.measured)
    points = law.p_range[0] + np.outer([0.1, 0.5, 0.9], np.ptp(law.p_range, axis=0))
    rests = [nearest_rest(law, p)[0] for p in points]
    y, external = np.hsplit(np.array(rests), [n])
    spans = np.ptp(y, axis=0)
    error = _SHARE * np.where(spans > 0, spans, np.where(y[0] == 0, 1.0, np.abs(y[0])))
    error = error * np.resize([1.0, 0.6], n)  # unequal, so that two gains do not cancel
    calm, exact, rounded = (
        _inputs(law, y, y + size * error, external, dtype)
        for size, dtype in ((0, float), (1, float), (1, np.float32))
    )
    if np.abs(rounded - exact).max() > _SHARE * np.abs(exact - calm).max():
        raise LpvdfkError(
            "Rounding in single precision would move the control input noticeably. Export in "
            "double precision, without single=True (--single). Or design again, with the signals' "
            "offsets subtracted or at a lower sample rate (decimate, --decimate)."
        )


def _inputs(law: Law, rest: Array, measured: Array, external: Array, dtype: type) -> Array:
    """(steps, rests, inputs), while the measurement stays off the reference.

    It wavers a little, or the guard would take it for frozen.
    """
    step, m, inputs = evaluator([law], "step", dtype), len(law.layout.inputs), []
    with np.errstate(all="ignore"):
        memory = evaluator([law], "start", dtype)(np.hstack([rest, rest])[None], external)[0][0]
        for k in range(_STEPS + law.system.latency):
            reading = measured + _WAVERING * (k % 2) * (measured - rest)
            result = step(np.hstack([rest, reading, memory])[None], external)[0][0]
            inputs.append(result[:, :m])
            memory = result[:, m:]
    return np.array(inputs, dtype=float)
