"""What a loop must keep to besides its set-points: limits, and where spare inputs rest."""

from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array


@dataclass(frozen=True, eq=False)
class Objectives:
    """All is in the user's units.

    Attributes
    ----------
    input_limits : (2, inputs)
        The lowest and the highest value of each input. Either may be infinite.
    output_limits : (2, measured signals)
        The same for the measured signals.
    input_targets : (inputs,)
        Where each input should rest. It is NaN where the user named no target.
    """

    input_limits: Array
    output_limits: Array
    input_targets: Array

    @property
    def limited_outputs(self) -> list[int]:
        return list(np.flatnonzero(np.isfinite(self.output_limits).any(axis=0)).tolist())


def no_limits(count: int) -> Array:
    """(2, count): bounds that exclude nothing."""
    return np.outer([-np.inf, np.inf], np.ones(count))
