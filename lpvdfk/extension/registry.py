"""From what a user passes as ``basis=`` or ``solver=`` to an object, and back to text."""

import inspect
import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvdfk.errors import LpvdfkError
from lpvdfk.extension import discovery, naming
from lpvdfk.extension.basis import Basis, label
from lpvdfk.extension.composite import Composite, Product, Sum
from lpvdfk.extension.formulas import Formulas, PlainFunction
from lpvdfk.extension.solver import Solver


def offered(kind: str) -> dict[str, Any]:
    """Name -> class of all ``"bases"`` or ``"solvers"``, less the names that several claim."""
    claims = discovery.offers(kind)
    return {name: claimants[0].make for name, claimants in claims.items() if len(claimants) == 1}


def get_basis(name: str, /, **options: Any) -> Basis:
    """The basis that a plugin offers as ``name``, made with ``options``.

    The name may carry the options itself, and may join bases with ``+`` and ``*``:
    ``"polynomial:degree=2+gaussian:count=20"``. ``"[z1, sin(z2)]"`` is a list of formulas.

    Examples
    --------
    >>> import lpvdfk
    >>> lpvdfk.get_basis("polynomial", degree=2).names(["a", "b"])
    ['1', 'a', 'b', 'a^2', 'a*b', 'b^2']
    >>> lpvdfk.get_basis("polynomial:degree=1*[abs(z1)]").names(["a"])
    ['abs(a)', 'a*abs(a)']
    """
    if not isinstance(name, str):
        raise LpvdfkError(f"A basis's name is text, such as 'polynomial'; got {name!r}.")
    text = name.strip()
    if options:
        return naming.make("bases", text, options)
    for sign in "+*":
        if len(parts := naming.split(text, sign)) > 1:
            return join_bases(sign, parts)
    if text[0] + text[-1] == "()":
        return get_basis(text[1:-1])
    if text[0] + text[-1] == "[]":
        return Formulas(naming.split(text[1:-1], ","))
    return naming.make("bases", text, {})


def get_solver(name: str, /, **options: Any) -> Solver:
    """The solver that a plugin offers as ``name``, made with ``options``.

    ``"pyomo:NAME"`` is any LP solver that Pyomo has, such as ``"pyomo:cbc"``.

    Examples
    --------
    >>> import lpvdfk
    >>> isinstance(lpvdfk.get_solver("glpk"), lpvdfk.Solver)
    True
    """
    if not isinstance(name, str):
        raise LpvdfkError(f"A solver is a name, such as 'glpk', or a lpvdfk.Solver; got {name!r}.")
    return naming.make("solvers", name, options)


def as_basis(basis: Any) -> Basis:
    """What a user may pass as ``basis=``, as a `Basis`.

    That is a name, a `Basis` or its class, a plain function, or a list of formulas in z1, z2, …,
    functions and bases.
    """
    if isinstance(basis, str):
        return get_basis(basis)
    if not isinstance(basis, list | tuple | np.ndarray):
        return _member(basis, 1)
    members = [_member(item, i) for i, item in enumerate(_items(basis), 1)]
    parts: list[Basis] = []
    for kind, run in itertools.groupby(members, type):
        alike: list[Any] = list(run)
        parts += [Formulas([t for one in alike for t in one.texts])] if kind is Formulas else alike
    return parts[0] if len(parts) == 1 else Sum(parts)


def _items(listed: Any) -> list[Any]:
    items = listed.ravel().tolist() if isinstance(listed, np.ndarray) else listed
    if not items:
        raise LpvdfkError("The basis is an empty list. Give formulas, such as ['z1', 'z1^2'].")
    for item in items:
        if isinstance(item, str) and item.partition(":")[0] in discovery.offers("bases"):
            raise LpvdfkError(
                f"A text in a list is a formula, but {item!r} is the name of a basis. Join bases "
                "with +, as in 'polynomial+gaussian'."
            )
    return [str(item) if isinstance(item, numbers.Real) else item for item in items]


def _member(item: Any, position: int) -> Basis:
    if isinstance(item, Basis):
        return item
    if isinstance(item, str):
        return Formulas([item])
    if inspect.isclass(item):
        return _instance("bases", item)
    if callable(item):
        return PlainFunction(item, position)
    raise LpvdfkError(
        f"A basis is a name, a lpvdfk.Basis, or a list of formulas and functions; got {item!r}."
    )


def _instance(kind: str, plugin: type) -> Any:
    return naming.construct(
        discovery.Offer(kind, plugin.__name__, plugin, plugin.__module__), (), {}
    )


def join_bases(sign: str, bases: Sequence[Any]) -> Basis:
    """The sum (``"+"``) or product (``"*"``) of whatever `as_basis` takes."""
    composite = Sum if sign == "+" else Product
    parts: list[Basis] = []
    for basis in map(as_basis, bases):
        parts += basis.parts if isinstance(basis, composite) else [basis]
    return composite(parts)


def as_solver(solver: Any) -> Solver:
    """What a user may pass as ``solver=`` (a name, a `Solver` or its class), as a `Solver`."""
    if inspect.isclass(solver):
        return _instance("solvers", solver)
    return solver if isinstance(solver, Solver) else get_solver(solver)


def describe(chosen: Any) -> str:
    """A short text for a basis or solver. `as_basis` or `as_solver` reads it back.

    Only a class that no plugin offers, and a function that has no formula, cannot be read back.
    """
    if isinstance(chosen, str):
        return chosen.strip()
    if isinstance(chosen, Solver) or Solver in getattr(chosen, "__mro__", ()):
        solver = as_solver(chosen)
        offer = discovery.offer_of("solvers", solver)
        return naming.with_options(offer.name, solver) if offer else type(solver).__name__
    basis = as_basis(chosen)
    if isinstance(basis, Composite):
        return basis.sign.join(
            f"({describe(part)})" if isinstance(part, Sum) else describe(part)
            for part in basis.parts
        )
    offer = discovery.offer_of("bases", basis)
    return naming.with_options(offer.name, basis) if offer else label(basis)


def rivals(basis: Any) -> list[str]:
    """The names of the bases to choose among, if ``basis`` is "auto" or a list of such names."""
    listed = list(basis) if isinstance(basis, list | tuple) else [basis]
    if not listed or not all(isinstance(one, str) for one in listed):
        return []
    installed = sorted(offered("bases"), key=lambda name: name != "polynomial")
    is_auto = [one.strip().lower() == "auto" for one in listed]
    named = [one.partition(":")[0].strip() in installed for one in listed]
    if not (any(is_auto) or (any(named) and not isinstance(basis, str))):
        return []
    groups = (installed if auto else [one] for one, auto in zip(listed, is_auto, strict=True))
    return list(dict.fromkeys(name for group in groups for name in group))


def is_default(basis: Basis) -> bool:
    """Whether it is the bundled polynomials, with their degree left open."""
    usual = get_basis("polynomial")
    return type(basis) is type(usual) and describe(basis) == describe(usual)
