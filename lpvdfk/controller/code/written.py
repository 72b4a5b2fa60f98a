"""A law with its basis functions as expressions, which is what code is written from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.data.expressions import Node


@dataclass(frozen=True, eq=False)
class WrittenLaw:
    """``functions`` are the basis functions that ``law`` uses, as trees in z.

    They are None for a basis without formulas, whose gains must come from elsewhere.
    """

    law: Law
    functions: list[Node] | None

    @cached_property
    def gains(self) -> list[int]:
        """The columns of the law's `gain_table` in use. Never empty: C has no empty arrays."""
        return np.flatnonzero(self.law.gain_table.any(axis=0)).tolist() or [0]

    @property
    def coefficients(self) -> Array:
        """(functions in use, gains)."""
        return self.law.gain_table[:, self.gains]

    def gains_at(self, p: Array) -> Array:
        """(samples, gains): `gains` at the scheduling values ``p``, from the basis itself."""
        return self.law.basis_at(p) @ self.coefficients
