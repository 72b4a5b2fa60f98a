"""The public names, signatures and flags are a promise. `interface.txt` lists them.

A line may be added to it, or gain an optional argument. No line may lose anything.
Run this file to print today's list.
"""

import dataclasses
import enum
import importlib
import inspect
import re
from pathlib import Path

import typer

from lpvdfk.cli import app
from lpvdfk.synthesis.reported import ReportedLoop

PACKAGES = ["", "analysis", "benchmarks", "controller", "export", "lp", "matlab"]
PACKAGES += ["report", "synthesis", "testing"]
# The package makes these and users only read them, so their constructors are not promised.
RETURNED = {"Baseline", "Comparison", "Controller", "DesignResult", "Estimates", "Export"}
RETURNED |= {"Rehearsal", "Run", "Simulation", "SmallGain", "SparseSolution", "Stabilisability"}
RETURNED |= {"CheckResult", "ExperimentPlan"}
RETURNED |= {"Margins", "OperatingPoint", "Tradeoff", "TradeoffPoint", "ValidationCurve"}


def public_objects():
    seen = set()
    for package in PACKAGES:
        module = importlib.import_module(f"lpvdfk.{package}".rstrip("."))
        for name in sorted(module.__all__):
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}", thing, id(thing) in seen
            seen.add(id(thing))


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]
    return re.sub(r"<function (\S+) at \w+>", r"\1", str(inspect.Signature(bare)))


def members(kind):
    """Each public attribute's name, and each method's with its signature."""
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    inherited = dir(ReportedLoop) if issubclass(kind, ReportedLoop) else ()
    for name in sorted(
        name for name in {*fields, *vars(kind), *inherited} if not name.startswith("_")
    ):
        is_method = name not in fields and callable(getattr(kind, name))
        is_method = is_method and inspect.isroutine(getattr(kind, name))
        yield name + (signature(getattr(kind, name)) if is_method else "")


def interface():
    for name, thing, repeated in public_objects():
        if repeated or not (inspect.isclass(thing) or inspect.isfunction(thing)):
            yield name
        elif inspect.isfunction(thing):
            yield name + signature(thing)
        else:
            plain = thing.__name__ in RETURNED or issubclass(thing, enum.Enum | Exception)
            yield name + ("" if plain else signature(thing))
            yield from (f"{name}.{member}" for member in members(thing))
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield f"$ lpvdfk {name} {' '.join(parameter.opts)}"


def test_the_interface_is_the_promised_one():
    promised = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8")
    assert list(interface()) == promised.splitlines()


def test_every_public_name_and_argument_is_documented():
    missing = []
    for name, thing, _ in public_objects():
        if inspect.isfunction(thing) or inspect.isclass(thing):
            text = inspect.getdoc(thing) or ""
            arguments = inspect.signature(thing).parameters if inspect.isfunction(thing) else []
            missing += [f"{name}({a})" for a in arguments if not re.search(rf"\b{a}\b", text)]
            missing += [name] * (not text)
    assert missing == []


if __name__ == "__main__":
    print(*interface(), sep="\n")
