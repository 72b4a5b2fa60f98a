"""Placing a basis on a record, with the checks that it will also serve a running controller."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import (
    Basis,
    blaming,
    evaluate_checked,
    fit_checked,
    label,
    probe_points,
    variable_names,
    weights_checked,
)
from lpvdfk.extension.composite import Composite, Sum
from lpvdfk.extension.formulas import Formulas, PlainFunction


def place(basis: Basis, z: Array, *, with_constant: bool) -> Basis:
    """A copy of ``basis``, fitted to ``z``. With ``with_constant``, one function is constant."""
    placed = fit_checked(basis, z)
    few = evaluate_checked(placed, z[:: max(1, len(z) // 64)])
    count = few.shape[1]
    # A running controller also reaches the parts of the range where the record has no sample.
    evaluate_checked(placed, probe_points(z.min(axis=0), z.max(axis=0)))
    weights_checked(placed, count)
    with blaming(placed, "names"):
        names = list(placed.names(variable_names(z.shape[1])))
    if len(names) != count or not all(isinstance(name, str) for name in names):
        raise LpvdfkError(
            f"The basis {label(placed)} has {count} functions, and its names (or formulas) must "
            "return one text for each."
        )
    if not with_constant:
        return placed
    # All of a large basis on all samples would be the design's largest array.
    flat = np.flatnonzero((np.ptp(few, axis=0) == 0) & (few[0] != 0)).tolist()
    if flat and (np.ptp(placed.evaluator(flat)(z.copy()), axis=0) == 0).any():
        return placed
    return Sum([Formulas(["1"]), placed], [1, count])


def on_axes(basis: Basis, z: Array, axes: Sequence[Axis]) -> Basis | None:
    """``basis`` on just those ``axes`` of ``z``; None if it is written for all variables."""
    if axes and not _names_its_variables(basis):
        # If it is faulty, and does not only need them all, it fails again on all of them.
        with suppress(LpvdfkError):
            return place(OnAxes(basis, axes), z, with_constant=False)
    return None


def _names_its_variables(basis: Basis) -> bool:
    if isinstance(basis, Composite):
        return any(map(_names_its_variables, basis.parts))
    return isinstance(basis, Formulas | PlainFunction)
