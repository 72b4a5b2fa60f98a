"""The choices that `design` makes from the data, and that a user may make instead."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lpvdfk._arrays import finite_array, positive_number, whole_number
from lpvdfk.errors import LpvdfkError


@dataclass(frozen=True, kw_only=True, repr=False)
class Tuning:
    """The choices of `design`. What is left None is chosen from the data, but ``feedback`` is 1.

    Attributes
    ----------
    window : int
        The length, in samples, of the filter that takes the noise out of the regression.
    pole : float
        From 0 up to 1: how slowly the part of the error that is not steered directly dies away.
    alpha : float
        Above 0, up to 1: the share of the error that the feedback removes in one sample (α).
    feedback : float
        Above 0, up to 1: a factor on all of the feedback. Below 1 the law leans on the reference in
        place of the sensor, which suits a stable plant whose input would otherwise chatter.
    delta : float, or one for each input
        The LP's fit tolerance (δ) on the filtered input, in the input's units.
    noise : float, or one for each measured signal
        The standard deviation of the sensor noise, in the signal's units.
    tracked : array_like (inputs, states)
        The combination of the state that is steered (C), in place of ``pole``.

    Examples
    --------
    >>> import lpvdfk
    >>> lpvdfk.Tuning(window=15, alpha=0.5)
    Tuning(window=15, alpha=0.5)
    """

    window: int | None = None
    pole: float | None = None
    alpha: float | None = None
    feedback: float | None = None
    delta: Any = None
    noise: Any = None
    tracked: Any = None

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {}
        if self.window is not None:
            clean["window"] = whole_number(self.window, "window")
        if self.pole is not None:
            clean["pole"] = positive_number(self.pole, "pole", or_zero=True)
            if clean["pole"] >= 1:
                raise LpvdfkError(f"pole must be below 1, or the error grows; got {self.pole!r}.")
            if self.tracked is not None:
                raise LpvdfkError(
                    "pole and tracked both say which combination of the states is tracked. Give "
                    "only one of them."
                )
        for name in ("alpha", "feedback"):
            if (share := getattr(self, name)) is not None:
                clean[name] = positive_number(share, name)
                if clean[name] > 1:
                    raise LpvdfkError(
                        f"{name} is a fraction, so it must be at most 1; got {share!r}."
                    )
        for name in ("delta", "noise"):
            if getattr(self, name) is not None:
                values = finite_array(getattr(self, name), name).ravel().tolist()
                clean[name] = tuple(positive_number(v, name, or_zero=True) for v in values)
        if self.tracked is not None:
            rows = np.atleast_2d(finite_array(self.tracked, "tracked")).tolist()
            clean["tracked"] = tuple(map(tuple, rows))
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        given = {f.name: getattr(self, f.name) for f in fields(self)}
        return f"Tuning({', '.join(f'{k}={v!r}' for k, v in given.items() if v is not None)})"
