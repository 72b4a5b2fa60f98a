"""A controller as one MATLAB function, in the subset that a MATLAB Function block takes.

Every variable keeps one size and type, nothing grows, and no result can turn complex.
"""

import math
import textwrap
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import FUNCTIONS
from lpvdfk.export.chains import statements
from lpvdfk.export.code import Language
from lpvdfk.export.plan import Plan

_KEYWORDS = """break case catch classdef continue do else elseif end end_try_catch
end_unwind_protect endfor endfunction endif endswitch endwhile for function global if otherwise
parfor persistent return spmd switch try until unwind_protect unwind_protect_cleanup while"""
_WORDS_IN_USE = """Inf NaN all any double floor isempty isfinite isnan mod power repmat reshape sum
zeros measured mem p r_next u assert numel"""
#: A function with one of these names would not parse, or would call itself.
RESERVED = frozenset({*_KEYWORDS.split(), *_WORDS_IN_USE.split(), *FUNCTIONS})

_USAGE = """\
[u, mem] = {name}(r_next, measured, p, mem) takes one step. Start with mem = [], and pass back
what it returns. In Simulink, feed mem back through a Unit Delay whose initial condition is
zeros({size}, 1), and connect a constant to p if it is unused. To take over without a bump from
the input u0, start with mem = [0; 0; -1; u0]; in Simulink, pad that with zeros to {whole} rows.
  mem(1)    1 if the last step was scheduled outside the range of the data
  mem(2)    how many steps in a row were refused; 0 after a good one
A step is refused if a signal or the result is not finite: u then repeats the last input (at
first u0 or zero, within the limits). Watch mem(2), and stop the plant when it grows."""

_FUNCTION = """\
function [u, mem] = {name}(r_next, measured, p, mem)
{comment}
%#codegen
{constants}

% The memory holds three flags, the last input, and then the law's own.
assert(any(numel(mem) == [{sizes}]));
memory = zeros({whole}, 1);
if ~isempty(mem)
    memory(1:numel(mem)) = mem(:);
end
r = reshape(double(r_next), {n_measured}, 1);
y = reshape(double(measured), {n_measured}, 1);
{read_p}
u0 = min(max(memory({u}), u_low), u_high);
m = memory({m});
x = zeros({n_state}, 1);
s = zeros({n_schedule}, 1);
g = zeros({n_gains}, 1);
w = zeros({n_signals}, 1);
out = zeros({n_out}, 1);
if memory(3) == 0
{start}
end

% A takeover needs the gains once more, to find the first memory.
for pass = 2 - (memory(3) < 0):2
    if pass == 1
{takeover.before}
    else
{step.before}
    end

{gains}

    if pass == 1
{takeover.after}
    else
{step.after}
    end
end

if {finite} && ~any(isnan(s)) && all(isfinite([out; memory({u})]))
    memory(:) = [double(any(s < s_low | s > s_high)); 0; 1; out];
else
    memory(2) = memory(2) + 1;
end
u = min(max(memory({u}), u_low), u_high);
{give_mem}
end
"""

# A static law needs the last entries only after a takeover.
_SHORTER = """\
if isempty(mem) || numel(mem) == {size}
    mem = memory(1:{size});
else
    mem = memory;
end"""

_LOOKUP = """\
g(:) = 0;
share = zeros({n}, 1);
origin = 1;
for j = 1:{n}
    at = min(max(s(j), s_low(j)), s_high(j));
    low = first(j) + 1;
    high = first(j + 1);
    while high - low > 1
        middle = floor((low + high)/2);
        if at < breakpoints(middle)
            high = middle;
        else
            low = middle;
        end
    end
    share(j) = (at - breakpoints(low))/(breakpoints(high) - breakpoints(low));
    origin = origin + (low - first(j) - 1)*stride(j);
end
for corner = 0:{last_corner}
    weight = 1;
    row = origin;
    for j = 1:{n}
        side = mod(floor(corner/2^(j - 1)), 2);
        weight = weight*(side*share(j) + (1 - side)*(1 - share(j)));
        row = row + side*stride(j);
    end
    g = g + weight*tabulated(:, row);
end"""


class _Matlab(Language):
    first_index, brackets, continuation = 1, "()", " ..."

    def __init__(self) -> None:
        both = "~isnan({0}) && ~isnan({1})"
        self.domains = {
            "^": "~({0} < 0) || {1} == floor({1})",
            "acos": "abs({0}) <= 1",
            "asin": "abs({0}) <= 1",
            "log": "{0} >= 0",
            "max": both,
            "min": both,
            "sqrt": "{0} >= 0",
        }

    def number(self, value: float) -> str:
        if math.isnan(value):
            return "NaN"
        return repr(value).removesuffix(".0").replace("inf", "Inf")

    def call(self, function: str, operands: Sequence[str]) -> str:
        return f"{'power' if function == '^' else function}({', '.join(operands)})"

    def define(self, name: str, value: str, domain: str | None = None) -> list[str]:
        if domain is None:
            return [f"{name} = {value};"]
        return [f"{name} = NaN;", f"if {domain}", f"    {name} = {value};", "end"]

    def clip(self, name: str, value: str, low: str, high: str) -> list[str]:
        limited = f"    {name} = min(max({name}, {low}), {high});"
        return [f"{name} = {value};", f"if ~isnan({name})", limited, "end"]

    def signal(self, index: int) -> str:
        return self.element("w", index)

    def limits(self, input_: int) -> tuple[str, str]:
        return self.element("u_low", input_), self.element("u_high", input_)

    def column(self, values: Array) -> str:
        text = self.numbers(np.asarray(values, dtype=float))
        return f"[{text.replace(',', ';')}]" if np.size(values) > 1 else text


def m_function(plan: Plan, name: str) -> str:
    """The text of the file ``name``.m."""
    m, law, layout = _Matlab(), plan.law, plan.law.layout
    n_inputs, n, system = len(layout.inputs), len(layout.measured), law.system
    whole = 3 + n_inputs + system.size
    size = whole - system.spare
    bounds = zip(("s_low", "s_high", "u_low", "u_high"), (*law.p_range, *law.limits), strict=True)
    constants = [f"{bound} = {m.column(values)};" for bound, values in bounds]
    if plan.functions is None:
        constants = _table_constants(m, plan) + constants
    gains = f"{m.block(m.schedule(plan), 0)}\n{_gains(m, plan)}"
    comment = plan.header(_USAGE.format(name=name, size=size, whole=whole))

    def chain(which: str, third: list[str], result: str, indent: int) -> SimpleNamespace:
        given = m.elements("r", n) + m.elements("y", n) + third
        code = statements(m, plan, system.chains[which], given, result)
        return SimpleNamespace(
            before=m.block(code.before, indent), after=m.block(code.after, indent)
        )

    n_p = len(layout.external)
    return _FUNCTION.format(
        name=name,
        comment="\n".join(_comment(line) for line in comment),
        constants=m.block(constants, 0),
        sizes=", ".join(map(str, sorted({0, 3 + n_inputs, size, whole}))),
        whole=whole,
        n_measured=n,
        n_state=layout.n_state,
        n_out=whole - 3,
        n_schedule=law.p_range.shape[1],
        n_gains=len(plan.gains),
        read_p=f"p = reshape(double(p), {n_p}, 1);\n" if n_p else "",
        finite=f"all(isfinite([r; y{'; p' if n_p else ''}]))",
        u=f"4:{3 + n_inputs}",
        m=f"{4 + n_inputs}:{whole}",
        start=chain("start", [], "m", 4).after,
        gains=textwrap.indent(gains, "    "),
        n_signals=max(one[-1].matrix.shape[1] for one in system.chains.values()),
        takeover=chain("takeover", m.elements("u0", n_inputs), "m", 8),
        step=chain("step", m.elements("m", system.size), "out", 8),
        give_mem=_SHORTER.format(size=size) if system.spare else "mem = memory;",
    )


def _gains(m: _Matlab, plan: Plan) -> str:
    n = plan.law.p_range.shape[1]
    if plan.functions is None:
        return _LOOKUP.format(n=n, last_corner=2**n - 1)
    scaled = "min(max((s - (s_high + s_low)/2)./((s_high - s_low)/2), -1), 1)"
    return m.block([f"z = {scaled if plan.law.scaled else 's'};", *m.gains(plan)], 0)


def _table_constants(m: _Matlab, plan: Plan) -> list[str]:
    """Persistent, because an interpreter would otherwise build the table again at every step."""
    table = plan.table
    values = m.column(plan.tabulated_gains())
    return [
        "persistent tabulated breakpoints",
        "if isempty(tabulated)",
        f"    tabulated = reshape({values}, {len(plan.gains)}, {math.prod(table.shape)});",
        f"    breakpoints = {m.column(np.concatenate(table.breakpoints))};",
        "end",
        f"first = {m.column(np.cumsum([0, *table.shape]))};",
        f"stride = {m.column(table.strides)};",
    ]


def _comment(line: str) -> str:
    """The space keeps a line from opening a block comment (%{), a pragma (%#) or a test (%!)."""
    return f"% {line}".rstrip()
