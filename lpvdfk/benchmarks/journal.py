"""The file that lets an interrupted comparison resume: one line of JSON for each finished trial.

Each line carries a fingerprint of the settings and of the code that made it, and is used again only
where that is the same.
"""

import functools
import hashlib
import inspect
import json
import re
import sys
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from lpvdfk._files import PathLike
from lpvdfk.benchmarks.contenders import Contender
from lpvdfk.benchmarks.trials import Trial
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension import discovery
from lpvdfk.extension.basis import evaluate_checked
from lpvdfk.extension.placement import place
from lpvdfk.extension.registry import as_basis

_HEADER = b'{"format": "lpvdfk trials", "version": 1}\n'
_LIBRARIES = ("numpy", "scipy", "control", "pyomo", "swiglpk", "highspy")


class Journal:
    """The trials of ``contenders`` in the file ``path``. Other lines are left as they are."""

    def __init__(self, path: PathLike, contenders: list[Contender]) -> None:
        self._path = Path(path)
        self._prints = {one.name: _fingerprint(one) for one in contenders}
        try:
            self._content = self._path.read_bytes() if self._path.exists() else b""
        except OSError as error:
            raise self._refusal(error.strerror) from None
        if self._content and not self._content.startswith(_HEADER):
            raise self._refusal("it holds something else")
        # A run that was killed may have left half a line.
        self._append(_HEADER if not self._content else b"\n" * (self._content[-1:] != b"\n"))

    def finished(self) -> Iterator[Trial]:
        for line in self._content.splitlines()[1:]:
            try:
                entry = json.loads(line)
                trial = Trial(**entry["trial"])
                if entry["fingerprint"] == self._prints[trial.controller]:
                    yield trial
            except (ValueError, TypeError, KeyError):
                continue

    def add(self, trial: Trial) -> None:
        """Keep ``trial``, unless it failed: the cause may have passed by the next run."""
        if trial.failure is None:
            entry = {"fingerprint": self._prints[trial.controller], "trial": asdict(trial)}
            self._append(json.dumps(entry).encode() + b"\n")

    def _append(self, content: bytes) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise self._refusal(error.strerror) from None

    def _refusal(self, cause: str | None) -> LpvdfkError:
        return LpvdfkError(
            f"Cannot keep the trials in {self._path}: {cause}. Name a new file to resume from, in "
            "a folder that you may write to."
        )


def own_code() -> str:
    """A fingerprint of this package's source."""
    return _source_of(Trial)


def _fingerprint(contender: Contender) -> str:
    import joblib

    options = contender.options
    made_by = [contender.benchmark, contender.method, *options.values(), *_plugins(contender)]
    code = [own_code(), *map(metadata.version, _LIBRARIES), *map(_source_of, made_by)]
    try:
        settings = contender.benchmark, contender.method, dict(options), _probe(contender)
        return str(joblib.hash([code, settings]))
    except Exception:  # such as a lambda. What cannot be told apart is never resumed
        return uuid.uuid4().hex


def _plugins(contender: Contender) -> Iterator[Any]:
    """The classes that the contender's basis and solver name."""
    defaults = {"basis": "polynomial", "solver": "glpk"}
    text = " ".join(str(contender.options.get(key, usual)) for key, usual in defaults.items())
    words = set(re.findall(discovery.NAME, text))
    for kind in discovery.CONTRACTS:
        for name, claimants in discovery.offers(kind).items():
            if name in words or "auto" in words:
                yield from (offer.make for offer in claimants)


def _probe(contender: Contender) -> list[Any]:
    """The basis's values, since a script can make several bases from one source."""
    values: list[Any] = []
    for width in range(1, 5) if "basis" in contender.options else ():
        z = np.random.default_rng(0).uniform(-1, 1, (100, width))
        try:
            basis = place(as_basis(contender.options["basis"]), z, with_constant=True)
            values.append(evaluate_checked(basis, z[:5]).round(9))
        except LpvdfkError:
            values.append(None)  # it is meant for another number of variables
    return values


def _source_of(thing: Any) -> str:
    """A fingerprint of the package or script that defines ``thing``."""
    if isinstance(thing, list | tuple):
        return " ".join(map(_source_of, thing))
    named = thing if inspect.isclass(thing) or inspect.isroutine(thing) else type(thing)
    top = (named.__module__ or "builtins").partition(".")[0]
    if top in sys.stdlib_module_names or top in _LIBRARIES:
        return ""
    module = sys.modules.get(top)
    source = getattr(module, "__file__", None) or getattr(inspect.getmodule(named), "__file__", "")
    if not source or not Path(source).is_file():  # a notebook's cell
        return uuid.uuid4().hex
    return _digest(Path(source))


@functools.cache  # what runs is what was imported, even if the files change later
def _digest(source: Path) -> str:
    files = sorted(source.parent.rglob("*.py")) if source.stem == "__init__" else [source]
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()
