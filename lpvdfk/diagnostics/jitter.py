"""The checks of the noise that a loop passes to its inputs."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.specification import USUAL_JITTER, ranges

_SLIGHTLY = 1.1  # of a budget: a record gives the noise no more exactly than this


def over_budget(loops: FrozenLoops, budget: Array | None) -> Iterator[DesignWarning]:
    """Whether the sensors' noise moves an input by more than the user's ``budget`` allows."""
    if budget is None:
        return
    noise = loops.noise * loops.plants.models.best.normalised.u_scale
    j = int(np.argmax(noise / budget))
    if noise[j] > _SLIGHTLY * budget[j]:
        yield DesignWarning(
            "demand_not_met",
            "doubtful",
            f"The jitter of {loops.law.layout.inputs[j]!r} is more than the {budget[j]:g} that was "
            "asked for.",
            f"It is {noise[j]:.2g} RMS, and a quieter loop would lose its margin.",
            "Allow that much jitter (--jitter), or use a quieter sensor.",
        )


def busy_input(loops: FrozenLoops) -> Iterator[DesignWarning]:
    """Whether a law for trajectories spends more of an actuator's range than one for set-points.

    Without limits that range is unknown, and the printed result compares with the recorded one.
    """
    data = loops.plants.models.best.normalised
    limited = np.isfinite(loops.law.limits).all(axis=0)
    shares = loops.noise / ranges(data, loops.law.limits) * limited
    if shares[j := int(shares.argmax())] > USUAL_JITTER:
        yield DesignWarning(
            "input_jitter",
            "ok",
            f"Sensor noise moves {loops.law.layout.inputs[j]!r} by {shares[j]:.1%} of its range.",
            f"That is {loops.noise[j] * data.u_scale[j]:.3g} RMS, which buys closer tracking.",
            "If the actuator wears or heats, give the most that it bears as jitter (--jitter).",
        )
