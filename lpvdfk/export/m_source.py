"""A controller as one MATLAB function, in the subset that a MATLAB Function block takes.

Every variable keeps one size and type, nothing grows, and no result can turn complex.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code.chains import Statements, references, shifts
from lpvdfk.controller.code.language import Language
from lpvdfk.controller.run import LARGEST
from lpvdfk.data.expressions import FUNCTIONS
from lpvdfk.export.plan import Plan

_KEYWORDS = """break case catch classdef continue do else elseif end end_try_catch
end_unwind_protect endfor endfunction endif endswitch endwhile for function global if otherwise
parfor persistent return spmd switch try until unwind_protect unwind_protect_cleanup while"""
_WORDS_IN_USE = """Inf NaN all any double floor isempty isfinite isnan mod power repmat reshape sum
zeros measured mem p r_next u assert numel true false nargin limits rejected suspect
dfk_gains dfk_curve dfk_read dfk_delayed"""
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
first u0 or zero, within the limits). Watch mem(2), and stop the plant when it grows.
The fifth argument is optional: narrower limits [low; high] for this sample alone, with no windup.
low = high is manual mode. With it, mem has {whole} rows.
  rejected  how many readings in a row were impossible, and were skipped
  suspect   1 while the readings are frozen, or beyond what any load can cause"""

_FUNCTION = """\
function [u, mem, rejected, suspect] = {name}(r_next, measured, p, mem, limits)
{comment}
%#codegen
{constants}

% The memory holds three flags, the last input, and then the law's own.
assert(any(numel(mem) == [{sizes}]));
memory = zeros({whole}, 1);
if ~isempty(mem)
    memory(1:numel(mem)) = mem(:);
end
r = reshape(double(r_next), {n_controlled}, 1);
y = reshape(double(measured), {n_measured}, 1);
{read_p}
u0 = min(max(memory({u}), u_low), u_high);
m = memory({m});
x = zeros({n_variables}, 1);
w = zeros({n_signals}, 1);
out = zeros({n_out}, 1);
defined = true;
if memory(3) == 0
{start}
elseif memory(3) < 0
{takeover}
end

if nargin > 4 && ~isempty(limits)
    within = zeros({n_inputs}, 2);
    within(:, 1) = limits(1:2:end);
    within(:, 2) = limits(2:2:end);
    if all(within(:, 1) <= within(:, 2) & within(:, 1) < Inf & within(:, 2) > -Inf)
        within = min(max(within, [u_low, u_low]), [u_high, u_high]);
        u_low = within(:, 1);
        u_high = within(:, 2);
    else
        defined = false;
    end
end

{step}

if {finite} && defined && all(isfinite([out; memory({u})]))
    memory(:) = [double(clamped); 0; {started}; out];
else
    memory(2) = memory(2) + 1;
end
u = min(max(memory({u}), u_low), u_high);
memory({u}) = u;
rejected = {rejected};
suspect = {suspect};
{give_mem}
end

function [g, clamped, defined] = dfk_gains(x, defined)
% The gains at x: the state, and then p.
{schedule_constants}
s = zeros({n_schedule}, 1);
g = zeros({n_gains}, 1);
{gains}
clamped = any(s < s_low | s > s_high);
defined = defined && ~any(isnan(s));
end
{helpers}"""

_HELPERS = {
    "curve": """
function value = dfk_curve(value, from, to, count)
% The piecewise-linear map between two rising tables, which goes straight on beyond them.
low = 1 + sum(from(2:count - 1) <= value);
value = to(low) + (to(low + 1) - to(low))/(from(low + 1) - from(low))*(value - from(low));
end
""",
    "read": """
function value = dfk_read(position, m, first, count)
% The delay line after m(first), between its samples. Beyond either end it keeps that end's value.
position = min(max(position, 0), count - 1);
whole = min(floor(position), count - 2);
value = m(first + whole + 1) + (position - whole)*(m(first + whole + 2) - m(first + whole + 1));
end
""",
    "delayed": """
function value = dfk_delayed(position, newest, m, first, count)
% The same, for a line that is about to take its newest value.
if position >= 1
    value = dfk_read(position - 1, m, first, count);
else
    value = newest + max(position, 0)*(m(first + 1) - newest);
end
end
""",
}

# A static law needs the last entries only after a takeover.
_SHORTER = """\
if nargin < 5 && (isempty(mem) || numel(mem) == {size})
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


class Matlab(Language):
    first_index, brackets, continuation = 1, "()", " ..."

    def __init__(self) -> None:
        super().__init__()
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

    def variable(self, name: str, value: str) -> list[str]:
        return self.define(name, value)

    def loop(self, condition: str, body: list[str]) -> list[str]:
        return [f"while {condition}", *(f"    {line}" for line in body), "end"]

    def fill(self, array: str, first: int, count: int, value: str) -> list[str]:
        return [f"{array}({first + 1}:{first + count}) = {value};"]

    def scheduled(self, array: str) -> list[str]:
        return [f"[{array}, clamped, defined] = dfk_gains(x, defined);"]

    def helper(self, name: str, *arguments: str) -> str:
        self.helpers.add(name)
        return f"dfk_{name}({', '.join(arguments)})"

    def line(self, first: int, count: int) -> list[str]:
        return ["m", str(first), str(count)]

    def signal(self, index: int) -> str:
        return self.element("w", index)

    def limits(self, input_: int) -> tuple[str, str]:
        return self.element("u_low", input_), self.element("u_high", input_)

    def flag(self, name: str, condition: str) -> list[str]:
        return self.define(name, f"double({condition})")

    def column(self, values: Array) -> str:
        text = self.numbers(np.asarray(values, dtype=float))
        return f"[{text.replace(',', ';')}]" if np.size(values) > 1 else text


def m_function(plan: Plan, name: str) -> str:
    """The text of the file ``name``.m."""
    m, law, layout = Matlab(), plan.law, plan.law.layout
    n_inputs, n, system = len(layout.inputs), len(layout.measured), law.system
    whole = 3 + n_inputs + system.size
    size = whole - system.spare
    comment = plan.header(_USAGE.format(name=name, size=size, whole=whole))

    def constants(arrays: Iterable[tuple[str, Array]]) -> list[str]:
        return [f"{array} = {m.column(values)};" for array, values in arrays]

    def chain(which: str, third: list[str]) -> Statements:
        given = references(m, layout) + m.elements("y", n) + third
        return Statements(m, plan, system.chains[which], given)

    start, takeover = chain("start", []), chain("takeover", m.elements("u0", n_inputs))
    step = chain("step", m.elements("m", system.size))
    results = dict(enumerate(m.assign("out", step.results)))
    for first, count in shifts(system.step, n_inputs):
        at = n_inputs + first
        results = {i: line for i, line in results.items() if not at < i < at + count}
        results[at] = f"out({at + 1}:{at + count}) = m({first}:{first + count - 1});"
    of_schedule = constants(zip(("s_low", "s_high"), law.p_range, strict=True))
    if plan.functions is None:
        of_schedule = _table_constants(m, plan) + of_schedule
    n_p = len(layout.external)
    bounded = "; ".join(["r", *["y"] * (not system.watching), *["p"] * bool(n_p)])
    return _FUNCTION.format(
        name=name,
        comment="\n".join(_comment(line) for line in comment),
        constants=m.block(
            constants([*zip(("u_low", "u_high"), law.limits, strict=True), *m.tables.values()]), 0
        ),
        schedule_constants=m.block(of_schedule, 0),
        helpers="".join(text for helper, text in _HELPERS.items() if helper in m.helpers),
        sizes=", ".join(map(str, sorted({0, 3 + n_inputs, size, whole}))),
        whole=whole,
        n_measured=n,
        n_controlled=len(layout.referenced),
        n_variables=layout.n_state + n_p,
        n_out=whole - 3,
        n_schedule=law.p_range.shape[1],
        n_gains=len(plan.gains),
        read_p=f"p = reshape(double(p), {n_p}, 1);\n" if n_p else "",
        finite=f"all(abs([{bounded}]) <= {LARGEST:g}) && all(isfinite(y))",
        n_inputs=n_inputs,
        # A static law cannot hold another input than its own, so after manual mode it takes over.
        started="1 - 2*all(u_low == u_high)" if law.is_static else "1",
        rejected=f"memory({4 + n_inputs})" if system.watching else "0",
        suspect=f"memory({5 + n_inputs})" if system.watching else "0",
        u=f"4:{3 + n_inputs}",
        m=f"{4 + n_inputs}:{whole}",
        start=m.block(start.filling("m"), 4),
        gains=f"{m.block(m.schedule(plan), 0)}\n{_gains(m, plan)}",
        n_signals=max(one[-1].matrix.shape[1] for one in system.chains.values()),
        takeover=m.block(takeover.filling("m"), 4),
        step=m.block([*step.lines, *results.values()], 0),
        give_mem=_SHORTER.format(size=size) if system.spare else "mem = memory;",
    )


def _gains(m: Matlab, plan: Plan) -> str:
    n = plan.law.p_range.shape[1]
    if plan.functions is None:
        return _LOOKUP.format(n=n, last_corner=2**n - 1)
    scaled = "min(max((s - (s_high + s_low)/2)./((s_high - s_low)/2), -1), 1)"
    return m.block([f"z = {scaled if plan.law.scaled else 's'};", *m.gains(plan)], 0)


def _table_constants(m: Matlab, plan: Plan) -> list[str]:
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
