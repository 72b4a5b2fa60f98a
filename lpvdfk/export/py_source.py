"""A controller as one Python module that imports only `math`, and runs on MicroPython too."""

import keyword
import math
import sys

from lpvdfk.controller.code import python_text
from lpvdfk.controller.code.chains import InPlace
from lpvdfk.controller.code.python import Python, law_functions
from lpvdfk.controller.run import LARGEST
from lpvdfk.export import py_template
from lpvdfk.export.plan import Plan
from lpvdfk.export.precision import LARGEST_FLOAT

_ON_BOARDS = "board boot digitalio machine main microcontroller micropython"
#: A module with one of these names could not be imported, or would hide one of Python's.
RESERVED = frozenset({*keyword.kwlist, *sys.stdlib_module_names, *_ON_BOARDS.split()})


def py_module(plan: Plan, needs_64_bits: bool) -> str:
    """The text of the module."""
    py, law, layout = Python(), plan.law, plan.law.layout
    n_p, update = len(layout.external), InPlace.of(law)
    constants = {"_U_LOW": py.row(law.limits[0]), "_U_HIGH": py.row(law.limits[1])}
    if plan.functions is None:
        py.helpers.add("interval")
        constants |= {
            "_BREAKPOINTS": f"({', '.join(map(py.row, plan.table.breakpoints))},)",
            "_STRIDE": py.row(plan.table.strides),
            "_TABLE": py.row(plan.tabulated_gains()),
        }
    lookup = py_template.LOOKUP.format(n_schedule=law.p_range.shape[1], n_gains=len(plan.gains))
    return py_template.MODULE.format(
        head=python_text.HEAD,
        comment="\n".join(f"# {line}".rstrip() for line in plan.header(py_template.USAGE)),
        guard=py_template.GUARD * needs_64_bits,
        largest_float=LARGEST_FLOAT,
        largest=py.number(LARGEST),
        largest_reading=py.number(math.inf) if law.system.watching else "_LARGEST",
        constants=py.block((f"{name} = {value}" for name, value in constants.items()), 0),
        dt=py.number(float(law.dt)),
        latency=law.system.latency,
        n_memory=law.system.size,
        n_results=update.n_results,
        n_inputs=len(layout.inputs),
        n_measured=len(layout.measured),
        n_controlled=len(layout.referenced),
        read_p=f'_signal(p, {n_p}, "p", _LARGEST)' if n_p else "None",
        keep=py.block(_keep(py, update), 8),
        flags=py_template.FLAGS * bool(law.system.watching),
        manual=py_template.TAKING_OVER * law.is_static,
        functions=law_functions(py, plan, lookup),
    )


def _keep(py: Python, update: InPlace) -> list[str]:
    """Loops, because a slice of a delay line would be allocated anew at every step."""
    lines = []
    for first, count in update.moving:
        lines.append(f"for i in range({first + count - 1}, {first - 1}, -1):")
        lines.append("    memory[i] = memory[i - 1]")
    for run, source in update.fresh:
        lines += py.fill("memory", *run, source)
    return lines
