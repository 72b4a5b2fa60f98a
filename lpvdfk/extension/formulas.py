"""A basis from formulas in z1, z2, …, or from a plain function."""

import re
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import Node, parse
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis, agree, evaluate_checked, probe_points, variable_names
from lpvdfk.extension.tracing import trace


class Formulas(Basis):
    """One function for each text. They are parsed, and never run as code."""

    def __init__(self, texts: Sequence[str]) -> None:
        named = [int(n) for text in texts for n in re.findall(r"\b[zZ]([0-9]{1,3})\b", text)]
        variables = variable_names(max([1, *named]))
        self._nodes = [parse(text, {z: i for i, z in enumerate(variables)}) for text in texts]
        self.texts = [node.text(variables) for node in self._nodes]
        self._n_read = 1 + max(max(node.columns(), default=-1) for node in self._nodes)

    def __str__(self) -> str:
        return f"[{', '.join(self.texts)}]"

    def _require(self, n_variables: int) -> None:
        if n_variables < self._n_read:
            raise LpvdfkError(
                f"The basis {self} uses z{self._n_read}, but there are only {n_variables} "
                "scheduling variable(s). Change the formulas or the schedule."
            )

    def evaluate(self, z: Array) -> Array:
        self._require(z.shape[1])
        return _values(self._nodes, z)

    def evaluator(self, indices: Sequence[int]) -> Callable[[Array], Array]:
        nodes = [self._nodes[index] for index in indices]
        return lambda z: _values(nodes, z)

    def formulas(self, variables: Sequence[str]) -> list[str]:
        self._require(len(variables))
        return [node.text(variables) for node in self._nodes]

    def to_dict(self) -> dict[str, Any]:
        return {"texts": list(self.texts)}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> Self:
        return cls(state["texts"])


def _values(nodes: Sequence[Node], z: Array) -> Array:
    values = np.empty((len(nodes), len(z)))
    with np.errstate(all="ignore"):  # the caller names the formula that gave NaN
        for row, node in zip(values, nodes, strict=True):
            row[:] = node.evaluate(z)
    return values.T


class PlainFunction(Basis):
    """A function of z (samples, n_p) that returns (samples,), (samples, k) or one number."""

    def __init__(self, function: Callable[[Array], Any], position: int = 1) -> None:
        self._function = function
        name = getattr(function, "__name__", "")
        self._name = name if name.isidentifier() else f"function{position}"

    def __str__(self) -> str:
        return self._name

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # a bound method would drag its whole object along

    def evaluate(self, z: Array) -> Array:
        values = np.asarray(self._function(z.copy()))
        if values.ndim == 0:
            return np.full((len(z), 1), values)
        if len(values) != len(z) or values.ndim > 2:
            raise LpvdfkError(
                f"The basis function {self} returned shape {values.shape} for z of shape "
                f"{z.shape}. It must return one value or one row for each sample: write z[:, 0] "
                "for the first scheduling variable."
            )
        return values.reshape(len(z), -1)

    def fit(self, z: Array) -> Basis:
        return as_formulas(self, z) or self

    def names(self, variables: Sequence[str]) -> list[str]:
        count = len(super().names(variables))
        marks = [f"_{i + 1}" for i in range(count)] if count > 1 else [""]
        return [f"{self}{mark}({', '.join(variables)})" for mark in marks]


def as_formulas(basis: Basis, z: Array) -> Formulas | None:
    """Formulas that give the numbers of ``basis`` on ``z`` and all over its range, if any do."""
    expected = evaluate_checked(basis, z)
    variables = variable_names(z.shape[1])
    texts = basis.formulas(variables) or trace(basis.evaluate, variables)
    if not texts:
        return None
    try:
        formulas = Formulas(texts)
    except LpvdfkError:  # too long, or it holds a number that is not finite
        return None
    between = probe_points(z.min(axis=0), z.max(axis=0))
    with np.errstate(all="ignore"):
        same = agree(formulas.evaluate(between), basis.evaluate(between.copy()))
    return formulas if same and agree(formulas.evaluate(z), expected) else None
