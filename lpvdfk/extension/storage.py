"""Any basis as JSON values. Restoring one only looks names up: a file cannot cause an import."""

import inspect
import itertools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array, whole_number
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension import discovery
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import Basis, agree, blaming, evaluate_checked, label, probe_points
from lpvdfk.extension.composite import Composite, Product, Sum
from lpvdfk.extension.formulas import Formulas, PlainFunction, as_formulas

_COMPOSITES: dict[str, type[Composite]] = {"sum": Sum, "product": Product}
_MARKED_POINTS = 5


def dump_basis(basis: Basis, z: Array | None = None) -> dict[str, Any]:
    """``basis`` as JSON values, for `restore_basis`.

    ``z`` (samples, n_p) spans the values that the basis will see. With it, a class that no plugin
    offers is stored as formulas where it can be, and a plugin's basis is proved to come back the
    same, now and at each loading.
    """
    if isinstance(basis, Formulas):
        return {"formulas": list(basis.texts)}
    if isinstance(basis, OnAxes):
        scaled = None if z is None else basis.scaled(z)
        return {"axes": list(map(list, basis.axes)), "of": dump_basis(basis.basis, scaled)}
    if isinstance(basis, Composite):
        key = "sum" if isinstance(basis, Sum) else "product"
        return {key: [dump_basis(part, z) for part in basis.parts], "counts": basis.counts}
    if offer := discovery.offer_of("bases", basis):
        return _dump_offered(basis, offer, z)
    name = type(basis).__name__
    for offer in itertools.chain(*discovery.offers("bases").values()):
        if offer.plugin != discovery.SCRIPT and _beside(offer, name) is type(basis):
            return _dump_offered(basis, offer, z) | {"class": name}
    if z is not None and (formulas := as_formulas(basis, z)):
        return dump_basis(formulas)
    if isinstance(basis, PlainFunction):
        raise LpvdfkError(
            f"The basis function {basis} cannot be saved, because no formula was found for it "
            "and a file holds no code. Give it as text, such as 'max(z1, 0)', or make it the "
            "evaluate of a lpvdfk.Basis subclass and pass that to lpvdfk.register."
        )
    raise LpvdfkError(
        f"The basis {name} cannot be saved, because no plugin offers it and a file holds no code. "
        f"Call lpvdfk.register({name.lower()!r}, {name}) before saving and before loading, or "
        "install it as a plugin."
    )


def _beside(offer: discovery.Offer, name: str) -> type[Basis] | None:
    """The basis class ``name`` in the module of ``offer``: a fit or a factory may return one."""
    module = inspect.getmodule(getattr(offer.make, "func", offer.make))
    found = vars(module).get(name) if module else None
    return found if inspect.isclass(found) and issubclass(found, Basis) else None


def through_json(basis: Basis) -> tuple[Any, Basis]:
    """The state of ``basis`` as a file gives it back, and the basis that this makes."""
    with blaming(basis, "to_dict, which must return JSON values"):
        text = json.dumps(basis.to_dict(), allow_nan=False, default=_listed)
    with blaming(basis, "from_dict"):
        return json.loads(text), type(basis).from_dict(json.loads(text))


def _dump_offered(basis: Basis, offer: discovery.Offer, z: Array | None) -> dict[str, Any]:
    state, restored = through_json(basis)
    stored = {"name": offer.name, "plugin": offer.plugin, "state": state}
    if z is not None:
        points = probe_points(z.min(axis=0), z.max(axis=0))
        if not agree(evaluate_checked(restored, points), evaluate_checked(basis, points)):
            raise LpvdfkError(
                f"The basis {label(basis)} cannot be saved: from_dict(to_dict()) gives other "
                "values. Have to_dict store everything that evaluate reads."
            )
        points = points[:_MARKED_POINTS]
        stored["check"] = {"z": points.tolist(), "marks": _marks(basis, points).tolist()}
    return stored


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


def _marks(basis: Basis, points: Array) -> Array:
    """One number for each point, which a change to any function or to their order would move."""
    values = evaluate_checked(basis, points)
    size = np.abs(values).max(axis=0, initial=1.0)
    weights = np.cos(np.arange(values.shape[1])) / size
    return values @ weights + np.log(size).mean()


def restore_basis(stored: Mapping[str, Any]) -> Basis:
    """The basis that `dump_basis` stored."""
    if "formulas" in stored:
        if not isinstance(stored["formulas"], list) or not stored["formulas"]:
            raise ValueError("the basis has no list of formulas")
        return Formulas(stored["formulas"])
    if "axes" in stored:
        return OnAxes(restore_basis(stored["of"]), [_axis(*fields) for fields in stored["axes"]])
    for key, composite in _COMPOSITES.items():
        if key in stored:
            counts = [whole_number(count, "The size of a basis") for count in stored["counts"]]
            if not counts or len(counts) != len(stored[key]):
                raise ValueError(f"the basis is a {key} without a size for each part")
            return composite([restore_basis(part) for part in stored[key]], counts)
    offer = _offer_for(stored["name"], stored.get("plugin"))
    kind = _beside(offer, stored["class"]) if "class" in stored else offer.make
    if kind is None:
        raise LpvdfkError(
            f"The plugin {offer.plugin} no longer has the basis class {stored['class']!r}. "
            "Restore the version that saved this, or design again."
        )
    basis = kind.from_dict(stored["state"])
    if "check" in stored:
        marks = _marks(basis, finite_array(stored["check"]["z"], "The check of a basis"))
        if not np.allclose(marks, stored["check"]["marks"], rtol=0, atol=1e-6):
            raise LpvdfkError(
                f"The basis {offer.name!r} of the plugin {offer.plugin} gives other values than "
                "when this was saved. Restore that version of the plugin, or design again."
            )
    return basis


def _axis(column: Any, low: Any, high: Any, pivot: Any) -> Axis:
    low, high = finite_array([low, high], "The ends of a scale").tolist()
    pivot = pivot and float(finite_array(pivot, "The pivot of a scale"))
    if not low < high or (pivot is not None and low <= pivot <= high):
        raise ValueError("a scale of its basis is not defined on its range")
    return Axis(whole_number(column, "The variable of a scale", 0), low, high, pivot)


def _offer_for(name: str, plugin: str | None) -> discovery.Offer:
    claims = discovery.offers("bases").get(name, [])
    if claims or plugin is None:
        own = (offer for offer in claims if offer.plugin == plugin)
        return next(own, None) or discovery.find("bases", name)
    if plugin == discovery.SCRIPT:
        origin = f"a script. Call lpvdfk.register({name!r}, its class) before loading."
    else:
        origin = f"the plugin {plugin}, which is missing. Install it."
    failed = map(str, discovery.failures())
    raise LpvdfkError(" ".join([f"The basis {name!r} comes from {origin}", *failed]))
