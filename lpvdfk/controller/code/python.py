"""A law as Python functions, which need only `math`. `Run` and the exported module both call them.

The text holds numbers, fixed names and the functions of the expression language. No name or other
text of a controller gets into it.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code import python_text
from lpvdfk.controller.code.chains import CHAINS, in_place_chain
from lpvdfk.controller.code.language import Language
from lpvdfk.controller.code.written import WrittenLaw

_LONGEST_SUM = 200  # terms


class Python(Language):
    first_index, brackets, continuation = 0, "[]", " \\"

    def __init__(self) -> None:
        super().__init__()
        self.domains = {
            "/": "",  # no test, but it must pass through `call`
            "sign": "not math.isnan({0})",
            "sqrt": "{0} >= 0",
            **dict.fromkeys(["acos", "asin"], "abs({0}) <= 1"),
            **dict.fromkeys(["cos", "sin", "tan"], "abs({0}) < _INF"),
            **dict.fromkeys(["max", "min"], "not (math.isnan({0}) or math.isnan({1}))"),
        }

    def number(self, value: float) -> str:
        return repr(value).replace("inf", "_INF").replace("nan", "_NAN")

    def call(self, function: str, operands: Sequence[str]) -> str:
        if function == "sign":
            return f"float(({operands[0]} > 0) - ({operands[0]} < 0))"
        if function == "/" and re.fullmatch(r"[\d.e+-]+", operands[1]) and float(operands[1]):
            return "/".join(operands)
        name = {"^": "power", "/": "divide"}.get(function, function)
        if name in python_text.HELPERS:
            return self.helper(name, *operands)
        return f"{'' if name in ('abs', 'max', 'min') else 'math.'}{name}({', '.join(operands)})"

    def define(self, name: str, value: str, domain: str | None = None) -> list[str]:
        return [f"{name} = {value} if {domain} else _NAN" if domain else f"{name} = {value}"]

    def clip(self, name: str, value: str, low: str, high: str) -> list[str]:
        return self.define(name, f"_clip({value}, {low}, {high})")

    def limits(self, input_: int) -> tuple[str, str]:
        return f"low[{input_}]", f"high[{input_}]"

    def flag(self, name: str, condition: str) -> list[str]:
        return self.define(name, condition)

    def variable(self, name: str, value: str) -> list[str]:
        return self.define(name, value)

    def loop(self, condition: str, body: list[str]) -> list[str]:
        return [f"while {condition}:", *(f"    {line}" for line in body)]

    def fill(self, array: str, first: int, count: int, value: str) -> list[str]:
        return [f"for i in range({first}, {first + count}):", f"    {array}[i] = {value}"]

    def scheduled(self, array: str) -> list[str]:
        return [f"{array}, clamped = _gains(x)"]

    def helper(self, name: str, *arguments: str) -> str:
        self.helpers.update([name, *python_text.CALLS.get(name, [])])
        return f"_{name}({', '.join(arguments)})"

    def line(self, first: int, count: int) -> list[str]:
        return ["m", str(first), str(count)]

    def table_name(self, number: int) -> str:
        return f"_KNOTS{number}"

    def block(self, statements: Iterable[str], indent: int) -> str:
        return super().block((one.removesuffix(";") for one in statements), indent)

    def sum(self, weights: Array, names: Sequence[str | None]) -> str:
        """A long sum is bracketed in parts, because Python compiles one by recursion."""
        used = np.flatnonzero(weights)
        if len(used) <= _LONGEST_SUM:
            return super().sum(weights, names)
        parts = np.array_split(used, min(-(-len(used) // _LONGEST_SUM), _LONGEST_SUM))
        return " + ".join(f"({self.sum(weights[at], [names[j] for j in at])})" for at in parts)

    def row(self, values: Array) -> str:
        return f"({self.numbers(values)}{',' * (values.size == 1)})"


def law_functions(py: Python, written: WrittenLaw, without_formulas: str) -> str:
    """The functions of `CHAINS`, with their constants and all that they call.

    For a basis without formulas, the statements ``without_formulas`` fill the gains ``g`` from the
    scheduling variables ``s``.
    """
    law, gains = written.law, without_formulas
    if written.functions is not None:
        gains = py.block(py.gains_from_schedule(written, "_clip({}, -1.0, 1.0)", "z = [{}]"), 4)
    schedule = py.block(py.schedule(written), 4)
    chains = "".join(_chain(py, written, which) for which in CHAINS)
    constants = {"_S_LOW": law.p_range[0], "_S_HIGH": law.p_range[1], **dict(py.tables.values())}
    return python_text.FUNCTIONS.format(
        n_schedule=law.p_range.shape[1],
        n_gains=len(written.gains),
        constants=py.block((f"{name} = {py.row(row)}" for name, row in constants.items()), 0),
        helpers="".join(f"\n{t}" for name, t in python_text.HELPERS.items() if name in py.helpers),
        schedule=schedule,
        gains=gains,
        chains=chains,
    )


def _chain(py: Python, written: WrittenLaw, which: str) -> str:
    (name, third, purpose), layout = CHAINS[which], written.law.layout
    lines, evaluations = in_place_chain(py, written, which)
    if evaluations:
        lines.insert(0, f"x = [0.0] * {layout.n_state + len(layout.external)}")
    body = py.block(lines + ["return clamped"] * (which == "step"), 4)
    return python_text.CHAIN.format(name=name, third=third, purpose=purpose, body=body)
