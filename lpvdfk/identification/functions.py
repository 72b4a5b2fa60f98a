"""The functions of the scheduling variables in which a model's gains and dead times vary."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import Basis, evaluate_checked, probe_points, weights_checked
from lpvdfk.extension.composite import Sum
from lpvdfk.model.monomials import ChosenFunctions, Monomials


class Function(NamedTuple):
    """The monomial with those ``powers`` of the scheduling variables, or a ``member`` of a basis.

    A member has a power of 1 for each variable that it reads. The default is the constant.
    """

    powers: tuple[int, ...] = ()
    member: int = -1

    @property
    def is_member(self) -> bool:
        return self.member >= 0

    @property
    def variables(self) -> set[int]:
        return {j for j, power in enumerate(self.powers) if power}

    @property
    def degree(self) -> int:
        return sum(self.powers)

    def times(self, variable: int, power: int = 1) -> "Function":
        """This monomial times a power of one variable."""
        powers = [*self.powers, *[0] * (variable + 1 - len(self.powers))]
        powers[variable] += power
        while powers and not powers[-1]:
            powers.pop()
        return Function(tuple(powers))

    def parents(self) -> list["Function"]:
        """The functions that must stand beside it, because the centre of z is arbitrary."""
        return [CONSTANT] if self.is_member else [self.times(j, -1) for j in self.variables]


CONSTANT = Function()


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The functions that a search may use.

    Those are the monomials in the variables ``free``, each on its scale in ``axes``, and the
    members of a placed ``basis``. All take the scheduling variables in the range [−1, 1].
    """

    axes: tuple[Axis, ...]
    free: tuple[int, ...]
    basis: Basis | None = None

    @cached_property
    def members(self) -> list[Function]:
        """The functions of the basis that are not constant."""
        if self.basis is None:
            return []
        ones = np.ones(len(self.axes))
        probes = probe_points(-ones, ones, 256)
        values, reads = evaluate_checked(self.basis, probes), []
        for column in np.eye(len(ones), dtype=bool):
            moved = evaluate_checked(self.basis, np.where(column, probes[::-1], probes))
            reads.append((moved != values).any(axis=0))
        each = enumerate(np.transpose(reads).astype(int).tolist())
        return [Function(tuple(read), member) for member, read in each if any(read)]

    def weight(self, function: Function) -> float:
        """The complexity of a function, from 1, which is its cost in the LP."""
        return float(self._weights[function.member] if function.is_member else function.degree)

    @cached_property
    def _weights(self) -> Array:
        assert self.basis is not None
        count = evaluate_checked(self.basis, np.zeros((1, len(self.axes)))).shape[1]
        return weights_checked(self.basis, count)

    def basis_of(self, functions: Sequence[Function]) -> Basis:
        """Just those ``functions``, which have the monomials first."""
        monomials = [one.powers for one in functions if not one.is_member]
        used = sorted({j for powers in monomials for j, power in enumerate(powers) if power})
        table = [[powers[j] if j < len(powers) else 0 for j in used] for powers in monomials]
        polynomial = OnAxes(Monomials(table), [self.axes[j] for j in used])
        if not (members := [one.member for one in functions if one.is_member]):
            return polynomial
        assert self.basis is not None
        return Sum([polynomial, ChosenFunctions(self.basis, members)], [len(table), len(members)])


@dataclass(frozen=True, eq=False)
class FunctionValues:
    """The functions of a ``dictionary`` at the points ``unit`` (rows, variables)."""

    dictionary: Dictionary
    unit: Array
    _known: dict[Function, Array] = field(default_factory=dict)

    @cached_property
    def z(self) -> Array:
        """(rows, variables): the points on the scales of the monomials."""
        return np.array([axis(self.unit[:, axis.column]) for axis in self.dictionary.axes]).T

    @cached_property
    def _members(self) -> Array:
        assert self.dictionary.basis is not None
        return np.ascontiguousarray(evaluate_checked(self.dictionary.basis, self.unit).T)

    def __call__(self, function: Function) -> Array:
        """(rows,)."""
        if function not in self._known:
            if function.is_member:
                self._known[function] = self._members[function.member]
            elif function == CONSTANT:
                self._known[function] = np.ones(len(self.unit))
            else:
                last = len(function.powers) - 1
                self._known[function] = self(function.times(last, -1)) * self.z[:, last]
        return self._known[function]
