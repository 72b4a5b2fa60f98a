"""Turning a NumPy function into formulas, by calling it on symbols instead of numbers.

A formula can be saved and exported, where code cannot. Whatever has no formula (a branch on a
value, a call into compiled code) fails on the symbols, and the function then stays a function.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import FUNCTIONS, OPERATORS, Node

_KINDS = {ufunc: kind for kind, ufunc in (OPERATORS | FUNCTIONS).items()}
_REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.square: lambda a: a**2,
    np.reciprocal: lambda a: 1 / a,
    np.fabs: np.abs,
    np.float_power: np.power,
    np.hypot: lambda a, b: np.sqrt(a**2 + b**2),
    np.exp2: lambda a: 2**a,
    np.expm1: lambda a: np.exp(a) - 1,
    np.log1p: lambda a: np.log(1 + a),
    np.log2: lambda a: np.log(a) / math.log(2),
    np.log10: lambda a: np.log(a) / math.log(10),
}
# Shared parts are written out, so a short recursion can stand for a formula of any length.
_MOST_NODES = 600


class _Symbol(NDArrayOperatorsMixin):
    """One number, known only as a formula."""

    def __init__(self, node: Node, n_nodes: int = 1) -> None:
        if n_nodes > _MOST_NODES:
            raise OverflowError("the formula is too long")
        self.node, self.n_nodes = node, n_nodes

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _broadcast(ufunc, method, inputs, options)


class _Symbols(np.ndarray):
    """An array of symbols: NumPy indexes and broadcasts it, and `_apply` does its arithmetic."""

    __array_priority__ = 1.0  # so that stacking keeps the class

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        return _broadcast(ufunc, method, inputs, options)


def _broadcast(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    out = options.pop("out", (None,))[0]
    arrays = [np.asarray(item, dtype=object) for item in inputs]
    if ufunc is np.matmul:
        result = np.matmul(*arrays)
    else:
        elementwise = np.frompyfunc(functools.partial(_apply, ufunc), ufunc.nin, 1)
        result = getattr(elementwise, method)(*arrays, **options)
    if isinstance(out, _Symbols):
        out[...] = result
        return out
    return result.view(_Symbols) if isinstance(result, np.ndarray) else result


def _apply(ufunc: Any, *operands: Any) -> Any:
    if not any(isinstance(operand, _Symbol) for operand in operands):
        return ufunc(*operands)
    if ufunc in _REWRITTEN:
        return _REWRITTEN[ufunc](*operands)
    if ufunc.__name__ == "clip":
        return np.minimum(np.maximum(operands[0], operands[1]), operands[2])
    symbols = [_as_symbol(operand) for operand in operands]
    node = Node(_KINDS[ufunc], tuple(symbol.node for symbol in symbols))
    return _Symbol(node, 1 + sum(symbol.n_nodes for symbol in symbols))


def _as_symbol(value: Any) -> _Symbol:
    if isinstance(value, _Symbol):
        return value
    node = Node("number", value=abs(float(value)))
    return _Symbol(Node("neg", (node,)) if value < 0 else node)


def trace(function: Callable[[Array], Any], variables: list[str]) -> list[str] | None:
    """The formula of each value that ``function`` gives for one sample, or None.

    The caller must still compare them with the function's numbers.
    """
    z = np.empty((1, len(variables)), dtype=object)
    z[0] = [_Symbol(Node("variable", value=column)) for column in range(len(variables))]
    try:
        values = np.asarray(function(z.view(_Symbols)), dtype=object).ravel()
        return [_as_symbol(value).node.text(variables) for value in values]
    except Exception:  # the function is the user's, and was never meant to see symbols
        return None
