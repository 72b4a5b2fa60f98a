"""A controller as C99, with no allocation and no global state."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code.chains import CHAINS, InPlace, in_place_chain
from lpvdfk.controller.code.language import Language
from lpvdfk.controller.run import LARGEST
from lpvdfk.errors import LpvdfkError
from lpvdfk.export import c_template
from lpvdfk.export.footprint import Footprint, scalars
from lpvdfk.export.plan import Plan
from lpvdfk.export.precision import LARGEST_FLOAT, require_quiet_rounding, require_single_suffices

_HEADERS = """
assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath
threads time uchar wchar wctype
aio alloca dirent dlfcn endian fcntl features getopt glob grp malloc memory netdb poll pthread pwd
regex sched semaphore strings syslog termios unistd utime windows arduino
"""
#: A header with one of these names, in any letter case, would hide one of C's or of the system's.
RESERVED = frozenset(_HEADERS.split())


class C(Language):
    first_index, brackets = 0, "[]"

    def __init__(self, prefix: str, single: bool) -> None:
        super().__init__()
        self._prefix = prefix
        self.real, self._suffix = ("float", "f") if single else ("double", "")
        both = "!isnan({0}) && !isnan({1})"
        self.domains = {"max": both, "min": both, "sign": "!isnan({0})"}

    def number(self, value: float) -> str:
        if not math.isfinite(value):
            name = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
            return f"({self.real}){name}"
        if not self._suffix:
            return repr(value)
        bounds = np.finfo(np.float32)
        if value and not float(bounds.tiny) <= abs(value) <= float(bounds.max):
            raise LpvdfkError(
                f"The controller holds the number {value:.3g}, which is outside the range of "
                "single precision. Export it in double precision: leave out single=True "
                "(--single)."
            )
        return str(np.float32(value)) + "f"

    def call(self, function: str, operands: Sequence[str]) -> str:
        if function == "sign":
            return f"({self.real})(({operands[0]} > 0) - ({operands[0]} < 0))"
        name = {"^": "pow", "abs": "fabs", "max": "fmax", "min": "fmin"}.get(function, function)
        return f"{name}{self._suffix}({', '.join(operands)})"

    def define(self, name: str, value: str, domain: str | None = None) -> list[str]:
        guarded = value if domain is None else f"{domain} ? {value} : {self.number(math.nan)}"
        return [f"const {self.real} {name} = {guarded};"]

    def clip(self, name: str, value: str, low: str, high: str) -> list[str]:
        return self.define(name, f"{self._prefix}_clip({value}, {low}, {high})")

    def limits(self, input_: int) -> tuple[str, str]:
        return f"low[{input_}]", f"high[{input_}]"

    def flag(self, name: str, condition: str) -> list[str]:
        return [f"const signed char {name} = {condition};"]

    def variable(self, name: str, value: str) -> list[str]:
        return [f"{self.real} {name} = {value};"]

    def loop(self, condition: str, body: list[str]) -> list[str]:
        return [f"while ({condition}) {{", *(f"    {line}" for line in body), "}"]

    def fill(self, array: str, first: int, count: int, value: str) -> list[str]:
        return [f"for (int i = {first}; i < {first + count}; i++) {array}[i] = {value};"]

    def scheduled(self, array: str) -> list[str]:
        return [f"if (!{self._prefix}_scheduled(x, {array}, clamped)) return 0;"]

    def helper(self, name: str, *arguments: str) -> str:
        self.helpers.add(name)
        return f"{self._prefix}_{name}({', '.join(arguments)})"

    def line(self, first: int, count: int) -> list[str]:
        return [f"&m[{first}]", str(count)]

    def table_name(self, number: int) -> str:
        return f"{self._prefix}_knots{number}"

    def array(self, name: str, values: Array) -> str:
        if values.dtype.kind == "i":
            return f"static const long {name}[] = {{{', '.join(map(str, values))}}};"
        return f"static const {self.real} {name}[] = {{{self.numbers(values)}}};"

    def body(self, lines: list[str], parameters: Sequence[str]) -> str:
        """A function's body, which -Wextra accepts even if it leaves ``parameters`` unread."""
        unread = [name for name in parameters if not re.search(rf"\b{name}\[", "".join(lines))]
        return self.block([*(f"(void){name};" for name in unread), *lines], 4)


class Files(NamedTuple):
    """The text of the source and of its header, and the notes on RAM that both carry."""

    source: str
    header: str
    notes: list[str]


def c_files(plan: Plan, prefix: str, single: bool, self_test: bool = False) -> Files:
    c, law, layout = C(prefix, single), plan.law, plan.law.layout
    names = {"k": prefix, "K": prefix.upper(), "real": c.real}
    constants = {
        "s_low": law.p_range[0],
        "s_high": law.p_range[1],
        "u_low": law.limits[0],
        "u_high": law.limits[1],
    }
    if plan.functions is None:
        constants |= _table_constants(plan)
        gains = c_template.LOOKUP.format(**names)
    else:
        clipped, z = prefix + "_clip({}, -1, 1)", f"const {c.real} z[] = " + "{{{}}};"
        gains = c.body(c.gains_from_schedule(plan, clipped, z), ["s"])
    if single:
        require_single_suffices(plan)
    schedule = c.body(c.schedule(plan), ["x"])
    chains = {name: _chain(c, plan, name, names) for name in CHAINS}
    arrays = {f"{prefix}_{name}": values for name, values in constants.items()} | dict(
        c.tables.values()
    )
    update = InPlace.of(law)
    wide_only = not single and needs_64_bits(plan)
    # The first memory is made before the law is called, so only the larger of them counts.
    variables = max(count for _, count in chains.values()) + scalars(schedule + gains)
    variables += update.n_results + 2 * len(layout.inputs) + 2 * law.p_range.shape[1]
    footprint = Footprint(law.system.size + len(layout.inputs), list(arrays.values()), variables)
    notes = footprint.notes(single, on_avr=not wide_only)
    fields = names | {
        "helpers": "".join(
            text.format(**names) for name, text in c_template.HELPERS.items() if name in c.helpers
        ),
        "n_results": update.n_results,
        "keep": c.block(_keep(c, update), 4),
        "largest": f"{LARGEST_FLOAT}f"
        if single
        else f"sizeof(double) < 8 ? {LARGEST_FLOAT} : pow(10, {math.log10(LARGEST):g})",
        "largest_reading": c.number(math.inf) if law.system.watching else "largest",
        "flags": c_template.FLAGS * bool(law.system.watching),
        "manual": c_template.TAKING_OVER.format(**names) if law.is_static else c_template.HOLDING,
        "guard": c_template.GUARD.format(**names) * wide_only,
        "self_test": c_template.SELF_TEST.format(**names) * self_test,
        "comment": _comment(plan.header("\n".join([c_template.USAGE.format(**names), "", *notes]))),
        "dt": c.number(float(law.dt)),
        "n_inputs": len(layout.inputs),
        "n_measured": len(layout.measured),
        "n_controlled": len(layout.referenced),
        "n_p": len(layout.external),
        "n_state": layout.n_state,
        "n_schedule": law.p_range.shape[1],
        "n_gains": len(plan.gains),
        "constants": c.block([c.array(*one) for one in arrays.items()], 0),
        "schedule": schedule,
        "gains": gains,
        "chains": "\n\n".join(text for text, _ in chains.values()),
        "n_memory": law.system.size,
        "latency": law.system.latency,
    }
    return Files(c_template.SOURCE.format(**fields), c_template.HEADER.format(**fields), notes)


def _chain(c: C, plan: Plan, which: str, names: dict[str, str]) -> tuple[str, int]:
    """Its function, and how many numbers that keeps on the stack."""
    name, third, purpose = CHAINS[which]
    lines, evaluations = in_place_chain(c, plan, which)
    arrays = [
        "x[{K}_N_STATE + {K}_N_P]",
        *(f"g{k + 1}[{{K}}_N_GAINS]" for k in range(evaluations)),
    ]
    first_line = (
        f"{c.real} {', '.join(arrays).format(**names)};" if evaluations else "(void)clamped;"
    )
    body = c.body([first_line, *lines], ["r", "y", third, "p", "low", "high"])
    text = c_template.CHAIN.format(**names, name=name, third=third, purpose=purpose, body=body)
    n_x = plan.law.layout.n_state + len(plan.law.layout.external)
    return text, scalars(body) + n_x + evaluations * len(plan.gains)


def _keep(c: C, update: InPlace) -> list[str]:
    shift = "for (int i = {}; i >= {}; i--) memory[i] = memory[i - 1];"
    lines = [shift.format(first + count - 1, first) for first, count in update.moving]
    return lines + [line for run, source in update.fresh for line in c.fill("memory", *run, source)]


def _table_constants(plan: Plan) -> dict[str, Array]:
    table = plan.table
    return {
        "breakpoints": np.concatenate(table.breakpoints),
        "first": np.cumsum([0, *table.shape]),
        "stride": table.strides,
        "table": plan.tabulated_gains(),
    }


def needs_64_bits(plan: Plan) -> bool:
    """Whether the law fails where numbers have only 32 bits, whatever they are called."""
    try:
        c_files(plan, "k", single=True)
        if plan.law.is_static:  # the export in single precision checks only a law with memory
            require_quiet_rounding(plan.law)
    except LpvdfkError:
        return True
    return False


def _comment(lines: list[str]) -> str:
    """A block comment that no text can end, nest, or continue by a backslash or a trigraph."""
    spaced = (re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", s.replace("\\", "|")) for s in lines)
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in spaced), " */"])
