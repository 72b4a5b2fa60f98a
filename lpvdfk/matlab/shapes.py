"""The shape functions of gain-scheduling scripts, with the terms in MathWorks' order."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, real_array, whole_number
from lpvdfk.errors import LpvdfkError, suggest
from lpvdfk.extension.basis import Basis, variable_names
from lpvdfk.extension.composite import Sum
from lpvdfk.extension.formulas import Formulas, PlainFunction

_MOST_TERMS = 20_000
# Beyond this, a Chebyshev polynomial written in powers loses more than nine digits' agreement.
HIGHEST_CHEBYSHEV = 18


class Shape(Basis):
    """The outer product of ``factors``, each a basis and how many variables it takes.

    A 1 goes in front of each factor, the first runs fastest, and the constant is left out. It is
    called like a MATLAB handle. As the basis of a design it gains the constant, as it does in
    ``tunableSurface``.
    """

    def __init__(self, factors: Sequence[tuple[Basis, int]]) -> None:
        self.factors = tuple(factors)
        self.n_variables = sum(count for _, count in factors)

    def __call__(self, *variables: Any) -> Array:
        columns = np.broadcast_arrays(*(real_array(v, "A variable") for v in variables))
        self._require(len(columns))
        values = self.evaluate(np.column_stack([column.ravel() for column in columns]))
        return values.reshape(*columns[0].shape, -1)

    def _require(self, n_variables: int) -> None:
        if n_variables != self.n_variables:
            raise LpvdfkError(
                f"The shape function takes {self.n_variables} variable(s), and there are "
                f"{n_variables}. Give it nvars = {n_variables}, or change the schedule."
            )

    def _shares(self, n_variables: int) -> Iterator[tuple[Basis, slice]]:
        """Each factor, with the variables that it takes."""
        self._require(n_variables)
        first = 0
        for factor, count in self.factors:
            yield factor, slice(first, first + count)
            first += count

    def evaluate(self, z: Array) -> Array:
        values = np.ones((len(z), 1))
        for factor, share in self._shares(z.shape[1]):
            columns = factor.evaluate(z[:, share]).T
            values = np.hstack([values, *(values * column[:, None] for column in columns)])
        return values[:, 1:]

    def formulas(self, variables: Sequence[str]) -> list[str] | None:
        products: list[list[str]] = [[]]
        for factor, share in self._shares(len(variables)):
            if (texts := factor.formulas(variables[share])) is None:
                return None
            products += [[*product, f"({text})"] for text in texts for product in products]
        return ["*".join(product) for product in products[1:]]

    def fit(self, z: Array) -> Basis:
        shares = self._shares(z.shape[1])
        placed = Shape([(factor.fit(z[:, at]), at.stop - at.start) for factor, at in shares])
        if texts := placed.formulas(variable_names(z.shape[1])):
            return Formulas(["1", *texts])
        return Sum([Formulas(["1"]), placed], [1, placed.evaluate(z[:1]).shape[1]])


def polyBasis(kind: str, degree: int, nvars: Any = 1, varnames: Any = None) -> Shape:
    """Polynomials up to ``degree`` in each variable, and all their products, without the constant.

    Parameters
    ----------
    kind : {"canonical", "chebyshev"}
        Powers, or Chebyshev polynomials.
    degree : int
    nvars : int
        The number of scheduling variables.
    varnames : str or list of str, optional
        Accepted as in MATLAB, also in place of ``nvars``. A controller prints its own names.

    Returns
    -------
    Basis
        Also callable, with one argument for each variable. A design adds the constant.

    Examples
    --------
    >>> from lpvdfk.matlab import polyBasis
    >>> polyBasis("canonical", 1, 2)(2, 3).tolist()
    [2.0, 3.0, 6.0]
    """
    families = {"canonical": _power, "chebyshev": _chebyshev}
    if str(kind).lower() not in families:
        hint = suggest(str(kind), families)
        raise LpvdfkError(f"polyBasis takes the kind, then the degree; got {kind!r}. {hint}")
    term = families[kind.lower()]
    return _repeated(lambda k: term(k + 1), whole_number(degree, "degree"), nvars, varnames)


def fourierBasis(N: int, nvars: Any = 1, varnames: Any = None) -> Shape:
    """cos(πx), sin(πx), …, cos(Nπx), sin(Nπx) in each variable, and all their products.

    They have the period 2, so the range of the data should be one period of the gains.

    Parameters
    ----------
    N : int
        The number of harmonics.
    nvars, varnames
        As in `polyBasis`.

    Returns
    -------
    Basis
        Callable, and without a constant, like that of `polyBasis`.

    Examples
    --------
    >>> from lpvdfk.matlab import fourierBasis
    >>> fourierBasis(1)(0.25).round(4).tolist()
    [0.7071, 0.7071]
    """

    def term(k: int) -> str:
        return f"{('cos', 'sin')[k % 2]}({(k // 2 + 1) * math.pi!r}*z1)"

    return _repeated(term, 2 * whole_number(N, "N"), nvars, varnames)


def ndBasis(*shapes: Callable[..., Any]) -> Shape:
    """The outer product of shape functions, with the first one's terms running fastest.

    Parameters
    ----------
    *shapes : callable
        From `polyBasis`, `fourierBasis` or `ndBasis`, or functions of one number for each variable
        that return a list of terms. Those written with arithmetic and NumPy export exactly.

    Returns
    -------
    Basis
        Also callable, with the variables of each shape in turn. A design adds the constant.

    Examples
    --------
    >>> from lpvdfk.matlab import ndBasis
    >>> F = lambda x: [x, x**2]
    >>> ndBasis(F, F)(0.2, -0.3).round(4).tolist()
    [0.2, 0.04, -0.3, -0.06, -0.012, 0.09, 0.018, 0.0036]
    """
    if not shapes or not all(map(callable, shapes)):
        raise LpvdfkError("ndBasis takes shape functions, such as polyBasis('canonical', 2).")
    factors = (shape.factors if isinstance(shape, Shape) else [_plain(shape)] for shape in shapes)
    return Shape(list(itertools.chain(*factors)))


def _plain(function: Callable[..., Any]) -> tuple[Basis, int]:
    if isinstance(function, np.ufunc):
        count = function.nin
    else:
        parameters = inspect.signature(function).parameters.values()
        count = max(1, sum(parameter.default is parameter.empty for parameter in parameters))
    return PlainFunction(lambda z: np.array([np.ravel(function(*row)) for row in z])), count


def _repeated(term: Callable[[int], str], count: int, nvars: Any, varnames: Any) -> Shape:
    """The first ``count`` formulas ``term(k)``, in each variable."""
    if isinstance(nvars, str | list | tuple):
        nvars = 1 if isinstance(nvars, str) else len(nvars)
    nvars = whole_number(nvars, "nvars")
    if varnames is not None and np.size(varnames) != nvars:
        raise LpvdfkError(f"There are {nvars} variable(s). Give one name each; got {varnames!r}.")
    if nvars * math.log(count + 1) > math.log(_MOST_TERMS):
        raise LpvdfkError(
            f"{count} terms in each of {nvars} variable(s) give over {_MOST_TERMS} products. Use "
            "fewer terms or fewer variables."
        )
    return Shape([(Formulas([term(k) for k in range(count)]), 1)] * nvars)


def _power(degree: int) -> str:
    return "z1" if degree == 1 else f"z1^{degree}"


def _chebyshev(degree: int) -> str:
    """In powers, because cos(k acos z) is undefined outside [−1, 1], where `algorithm1` works."""
    if degree > HIGHEST_CHEBYSHEV:
        raise LpvdfkError(
            f"polyBasis has Chebyshev polynomials up to degree {HIGHEST_CHEBYSHEV}. Give a lower "
            "degree."
        )
    coefficients = np.polynomial.chebyshev.cheb2poly([0] * degree + [1])
    terms = [f"{c:+.0f}*{_power(k)}" if k else f"{c:+.0f}" for k, c in enumerate(coefficients) if c]
    return "z1" if degree == 1 else "".join(reversed(terms))
