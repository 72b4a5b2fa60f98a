"""What has changed in the plant since a controller was designed."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.origin import Origin
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.robustness.changes import Change, change_since
from lpvdfk.robustness.margins import FrozenLoops

# Two records of one plant agree to about half of these: a factor on the gain, and a share of the
# loop's period, which is 11 degrees.
_GAIN, _LAG = 1.15, 0.03


def changes(origin: Origin, loops: FrozenLoops) -> Iterator[DesignWarning]:
    """They only inform. What a change does to the loop shows in its margins."""
    if (change := change_since(origin, loops)) is None:
        yield DesignWarning(
            "outside_the_design",
            "doubtful",
            "The record lies outside the range for which the controller was designed.",
            "Its gains are frozen there, and the plant cannot be compared with the design's.",
            "If the loop must work here, design again from a record that covers it.",
        )
        return
    names, ms = loops.law.layout.inputs, loops.margins.ms
    now = f"is {ms:.2f}" if np.isfinite(ms) else "is unbounded"
    for j, name in enumerate(names):
        if found := list(_findings(change, j, loops.law.dt)):
            yield DesignWarning(
                "plant_changed",
                "ok",
                f"Since the design, {' and '.join(found)}{f', for {name}' * (len(names) > 1)}.",
                f"Ms was {origin.margins[0]:.2f} on the design's models, and {now} on these.",
                "Look for the cause on the rig. If the change is there to stay, design again from "
                "this record.",
            )


def _findings(change: Change, input_: int, dt: float) -> Iterator[str]:
    gain, quick, lag = (part[:, input_] for part in change[:3])
    if (gain < 0).all():
        yield "the gain has changed its sign"
        return
    slow = np.abs(gain)
    if _is_sure(np.log(slow + 1e-300), np.log(_GAIN)):
        yield f"the gain has {_by(slow[0])}"
    same_lags = not _is_sure(np.log(quick / (slow + 1e-300) + 1e-300), 2 * np.log(_GAIN))
    if not same_lags and _is_sure(np.log(quick + 1e-300), np.log(_GAIN)):
        yield f"the gain at the loop's speed has {_by(quick[0])}"
    if _is_sure(lag / change.period, _LAG):
        what, way = "dead time" if same_lags else "lag", "grown" if lag[0] > 0 else "shrunk"
        yield f"the {what} has {way} by about {abs(lag[0]) * dt:.2g} s"


def _is_sure(values: Array, least: float) -> bool:
    """Whether the best model's is beyond ``least``, and all models agree on its direction."""
    return bool(abs(values[0]) > least and (values * values[0] > 0).all())


def _by(factor: float) -> str:
    return f"{'risen' if factor > 1 else 'fallen'} by {abs(factor - 1) * 100:.0f} %"
