"""Who takes part in a comparison, and what the paper printed for them."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

from lpvdfk.benchmarks.dryer import Dryer
from lpvdfk.benchmarks.heater import Heater
from lpvdfk.benchmarks.lqr import gain_scheduled, lti
from lpvdfk.benchmarks.pid_tuning import pid, scheduled_pid
from lpvdfk.benchmarks.plants import Duffing, Manipulator
from lpvdfk.errors import LpvdfkError, suggest
from lpvdfk.synthesis.paper.algorithm1 import algorithm1
from lpvdfk.synthesis.recipe import design


class Published(NamedTuple):
    """The paper's RMS errors of the first few outputs, and its number of terms."""

    rms: tuple[float, ...]
    terms: int | None = None


@dataclass(frozen=True)
class Contender:
    """One row of a comparison: a way to design, and the plant that it is tried on.

    Attributes
    ----------
    name : str
    benchmark : Duffing or Manipulator
        Or your own object with ``record(seed)``, which gives a `lpvdfk.Dataset`, and
        ``track(controller, seed)``, which gives a `Simulation`.
    method : callable
        Called as ``method(record, **options)``, it gives a controller or a design's result.
    options : mapping
    """

    name: str
    benchmark: Any
    method: Callable[..., Any] = design
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class InPaper(Contender):
    """A contender for which the paper printed figures."""

    published: Published = field(kw_only=True, repr=False)


def _duffing(noise: float = Duffing.noise) -> list[Contender]:
    state, output = Duffing(noise), Duffing(noise, outputs_only=True)
    first = Published((0.0562, 0.0859), 27)
    second, third = Published((0.0723, 0.1792), 26), Published((0.0534,), 27)
    squared = {"schedule": "x1^2"}
    return [
        InPaper("dfk", state, published=first),
        InPaper("dfk-x1^2", state, design, squared, published=second),
        InPaper("dfk-outputs", output, published=third),
        InPaper("algorithm1", state, algorithm1, published=first),
        Contender("dfk-integral", state, design, {"integral": True}),
        Contender("gs", state, gain_scheduled),
        Contender("lti", state, lti),
        InPaper("algorithm1-x1^2", state, algorithm1, squared, published=second),
        InPaper("algorithm1-outputs", output, algorithm1, published=third),
        Contender("gs-outputs", output, gain_scheduled),
        Contender("lti-outputs", output, lti),
    ]


def _manipulator(noise: float = Manipulator.noise) -> list[Contender]:
    arm, direct = Manipulator(noise), Published((0.172, 0.148))
    return [
        InPaper("dfk", arm, published=direct),
        Contender("dfk-integral", arm, design, {"integral": True}),
        InPaper("algorithm1", arm, algorithm1, published=direct),
        InPaper("gs", arm, gain_scheduled, published=Published((0.167, 0.152))),
        Contender("lti", arm, lti),
    ]


def _heater(noise: float = Heater.noise) -> list[Contender]:
    heater, limited = Heater(noise), {"limits": Heater.limits}
    return [
        Contender("dfk", heater, design, {"task": "setpoint", **limited}),
        Contender("pid", heater, pid, limited),
        Contender("gs", heater, gain_scheduled, limited),
        Contender("lti", heater, lti, limited),
    ]


def _dryer(noise: float = Dryer.noise) -> list[Contender]:
    return _for_any(Dryer(noise))


def _for_any(plant: Any) -> list[Contender]:
    """By its ``task`` and its ``limits``, if it has them."""
    task, limited = getattr(plant, "task", "track"), {"limits": getattr(plant, "limits", None)}
    rivals: dict[str, Callable[..., Any]] = {"gs": gain_scheduled, "lti": lti}
    if task != "track":
        rivals = {"gs-pid": scheduled_pid, "pid": pid}
    return [
        Contender("dfk", plant, design, {"task": task, **limited}),
        *(Contender(name, plant, method, limited) for name, method in rivals.items()),
    ]


def _own(name: str, noise: float | None = None) -> list[Contender]:
    """From ``module:name``, a plant or what makes one."""
    module, _, attribute = name.rpartition(":")
    try:
        found = attrgetter(attribute)(import_module(module))
        if isinstance(found, type) or not hasattr(found, "record"):
            found = found() if noise is None else found(noise=noise)
        elif noise is not None:
            raise TypeError("it is already made, so it takes no noise")
    except Exception as error:  # whatever the user's own code raises
        raise LpvdfkError(
            f"Cannot load the plant {name!r}: {type(error).__name__}: {error}. Give module:name, "
            "where the module is installed or in this folder."
        ) from error
    if not all(callable(getattr(found, method, None)) for method in ("record", "track")):
        raise LpvdfkError(
            f"The plant {name!r} needs the methods record(seed), which gives a Dataset, and "
            "track(controller, seed), which gives a Simulation."
        )
    return _for_any(found)


_PLANTS: dict[str, Callable[..., list[Contender]]] = {
    "duffing": _duffing,
    "manipulator": _manipulator,
    "heater": _heater,
    "dryer": _dryer,
}
_USUAL = ("dfk", "dfk-x1^2", "dfk-outputs", "algorithm1", "gs-pid", "pid", "gs", "lti")


def lineup(
    plant: str,
    names: Sequence[str] = (),
    *,
    bases: Sequence[str] = (),
    solvers: Sequence[str] = (),
    noise: float | None = None,
) -> list[Contender]:
    """The contenders of ``lpvdfk compare``.

    Parameters
    ----------
    plant : {"duffing", "manipulator", "heater", "dryer"} or "module:name"
        Your own is a ``benchmark`` of `Contender`, or a class or function that makes one. It may
        have ``limits``, and ``task = "setpoint"``, which brings in ``"gs-pid"`` and ``"pid"``.
    names : sequence of str, optional
        Which of them. By default the paper's DFK controllers, made by `lpvdfk.design`, and
        ``"algorithm1"``, ``"gs"`` and ``"lti"``; on the heater, ``"pid"`` too.
    bases, solvers : sequence of str, optional
        Each combination adds a row of `lpvdfk.design`, such as ``"dfk:gaussian:highs"``.
    noise : float, optional
        In place of the paper's; see `Duffing` and `Manipulator`.

    Examples
    --------
    >>> from lpvdfk.benchmarks import lineup
    >>> [one.name for one in lineup("duffing", ["dfk", "gs"], bases=["gaussian"])]
    ['dfk', 'gs', 'dfk:gaussian']
    """
    if plant not in _PLANTS and ":" not in str(plant):
        raise LpvdfkError(
            f"No benchmark is called {plant!r}. {suggest(str(plant), _PLANTS)} Give your own as "
            "module:name."
        )
    make: Callable[..., list[Contender]] = _PLANTS.get(plant) or partial(_own, plant)
    known = {one.name: one for one in make()}
    if noise is not None:  # the paper's figures hold only at its own noise
        known = {
            one.name: Contender(one.name, one.benchmark, one.method, one.options)
            for one in make(noise)
        }
    chosen = {}
    for name in _listed(names) or [name for name in _USUAL if name in known]:
        if name not in known:
            raise LpvdfkError(f"No controller is called {name!r}. {suggest(str(name), known)}")
        chosen[name] = known[name]
    for pair in itertools.product(_listed(bases) or [None], _listed(solvers) or [None]):
        options = {k: v for k, v in zip(("basis", "solver"), pair, strict=True) if v is not None}
        if options:
            name = ":".join(["dfk", *map(str, options.values())])
            chosen[name] = replace(
                known["dfk"], name=name, options={**known["dfk"].options, **options}
            )
    return list(chosen.values())


def _listed(names: Sequence[str]) -> list[Any]:
    return [names] if isinstance(names, str) else list(names)
