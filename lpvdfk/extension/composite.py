"""Sums and products of bases."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import as_factor
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis, evaluate_checked, fit_checked, label, weights_checked

_HEAVIEST = 12.0
_MOST_PRODUCTS = 20_000


class Composite(Basis):
    """Bases joined by ``sign``. ``counts`` holds the size of each part, once they are fitted."""

    sign: str

    def __init__(self, parts: Sequence[Basis], counts: Sequence[int] | None = None) -> None:
        self.parts, self._counts = tuple(parts), counts

    def __str__(self) -> str:
        return f"({f' {self.sign} '.join(map(label, self.parts))})"

    @property
    def counts(self) -> list[int]:
        if self._counts is None:
            raise LpvdfkError(f"The basis {self} has no size yet. Call its fit(z) first.")
        return list(self._counts)

    def fit(self, z: Array) -> Basis:
        parts = [fit_checked(part, z) for part in self.parts]
        return type(self)(parts, [evaluate_checked(part, z[:1]).shape[1] for part in parts])

    def names(self, variables: Sequence[str]) -> list[str]:
        return self._join([part.names(variables) for part in self.parts])

    def formulas(self, variables: Sequence[str]) -> list[str] | None:
        found = [texts for part in self.parts if (texts := part.formulas(variables))]
        return self._join(found) if len(found) == len(self.parts) else None

    def _join(self, texts: list[list[str]]) -> list[str]:
        raise NotImplementedError

    def _weights(self) -> list[Array]:
        return [weights_checked(*pair) for pair in zip(self.parts, self.counts, strict=True)]


class Sum(Composite):
    """The functions of the first part, then those of the second, and so on."""

    sign = "+"

    def evaluate(self, z: Array) -> Array:
        return np.hstack([evaluate_checked(part, z) for part in self.parts])

    def evaluator(self, indices: Sequence[int]) -> Callable[[Array], Array]:
        chosen, starts = np.asarray(indices, dtype=int), np.cumsum([0, *self.counts])
        owners = np.searchsorted(starts, chosen, side="right") - 1
        pieces = [
            (at, part.evaluator((chosen[at] - starts[i]).tolist()))
            for i, part in enumerate(self.parts)
            if len(at := np.flatnonzero(owners == i))
        ]

        def evaluate(z: Array) -> Array:
            values = np.empty((len(z), len(chosen)))
            for at, piece in pieces:
                values[:, at] = piece(z)
            return values

        return evaluate

    def complexity(self) -> Array:
        return np.concatenate(self._weights())

    def lipschitz(self, low: Array, high: Array) -> Array:
        return np.concatenate([part.lipschitz(low, high) for part in self.parts])

    def _join(self, texts: list[list[str]]) -> list[str]:
        return list(itertools.chain(*texts))


class Product(Composite):
    """Every product of one function from each part. The last part's index runs fastest."""

    sign = "*"

    def __init__(self, parts: Sequence[Basis], counts: Sequence[int] | None = None) -> None:
        super().__init__(parts, counts)
        if counts is not None and math.prod(counts) > _MOST_PRODUCTS:
            raise LpvdfkError(
                f"The basis {self} has {' × '.join(map(str, counts))} functions, and the limit is "
                f"{_MOST_PRODUCTS}. Make its parts smaller, as in 'polynomial:degree=1*gaussian'."
            )

    def evaluate(self, z: Array) -> Array:
        values = np.ones((len(z), 1))
        for part in self.parts:
            values = _outer(values, evaluate_checked(part, z))
        return values

    def evaluator(self, indices: Sequence[int]) -> Callable[[Array], Array]:
        factors = []
        columns = np.unravel_index(np.asarray(indices, dtype=int), self.counts)
        for part, wanted in zip(self.parts, columns, strict=True):
            distinct, spread = np.unique(wanted, return_inverse=True)
            factors.append((part.evaluator(distinct.tolist()), spread))
        return lambda z: np.prod([factor(z)[:, spread] for factor, spread in factors], axis=0)

    def complexity(self) -> Array:
        weights = np.ones(1)
        for part in self._weights():
            weights = _outer(weights, part)
        # Weights multiply as those of monomials do, but an LP never picks a very heavy function.
        return weights ** (np.log(_HEAVIEST) / np.log(max(weights.max(), _HEAVIEST)))

    def lipschitz(self, low: Array, high: Array) -> Array:
        low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
        middle, radius = (low + high) / 2, (high - low).max() / 2
        size, slope = np.ones(1), np.zeros(1)
        for part in self.parts:
            part_slope = part.lipschitz(low, high)
            part_size = np.abs(evaluate_checked(part, middle[None])[0]) + radius * part_slope
            slope = _outer(slope, part_size) + _outer(size, part_slope)
            size = _outer(size, part_size)
        return slope

    def _join(self, texts: list[list[str]]) -> list[str]:
        factors = [[as_factor(text) for text in part] for part in texts]
        return ["*".join(f for f in row if f != "1") or "1" for row in itertools.product(*factors)]


def _outer(left: Array, right: Array) -> Array:
    """All products along the last axis."""
    return (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], -1)
