"""The parts of the basis in which a model's gains and dead times vary."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.basis import Basis


class Monomials(Basis):
    """One function for each row of ``powers`` (functions, variables)."""

    def __init__(self, powers: Sequence[Sequence[int]]) -> None:
        self.powers = np.array(powers, dtype=int).reshape(len(powers), -1)

    @classmethod
    def up_to(cls, degree: int, variables: int) -> "Monomials":
        """All of them, by rising degree."""
        every = (row for row in product(range(degree + 1), repeat=variables) if sum(row) <= degree)
        return cls(sorted(every, key=sum))

    def evaluate(self, z: Array) -> Array:
        values = np.ones((len(z), len(self.powers)))
        for column, powers in zip(z.T, self.powers.T, strict=True):
            table = np.ones((len(z), 1 + powers.max()))
            table[:, 1:] = column[:, None]
            values *= table.cumprod(axis=1)[:, powers]
        return values


class ChosenFunctions(Basis):
    """The functions ``indices`` of a placed ``basis``."""

    def __init__(self, basis: Basis, indices: Sequence[int]) -> None:
        self.basis, self.indices = basis, list(indices)

    def evaluate(self, z: Array) -> Array:
        return self.basis.evaluator(self.indices)(z)

    def evaluator(self, indices: Sequence[int]) -> Callable[[Array], Array]:
        return self.basis.evaluator([self.indices[k] for k in indices])
