"""A controller as C99, with no allocation and no global state."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.export.code import Language
from lpvdfk.export.plan import Plan
from lpvdfk.export.table import TOLERANCE
from lpvdfk.extension.basis import probe_points

#: A header with one of these names would hide one that the controller includes.
RESERVED = frozenset({"features", "limits", "math"})

_USAGE = """\
Call {k}_init before the first step, and again to start afresh. p may be NULL if it is unused.
A step is refused if a signal or the result is not finite: u then repeats the last input (at
first zero, or the nearest limit), the memory stays as it was, and state->faults counts up.
Watch that count, and stop the plant when it grows. -ffast-math removes this check."""

_HEADER = """\
{comment}
#ifndef LPVDFK_{K}_H
#define LPVDFK_{K}_H

#define {K}_DT {dt}
#define {K}_N_INPUTS {n_inputs}
#define {K}_N_MEASURED {n_measured}
#define {K}_N_P {n_p}
#define {K}_N_STATE {n_state}

#ifdef __cplusplus
extern "C" {{
#endif

typedef struct {{
    {real} reference[{K}_N_STATE];
    {real} x[{K}_N_STATE];
    {real} u[{K}_N_INPUTS];
    int started;
    int clamped; /* 1 if the last step was scheduled outside the range of the data */
    int faults;  /* how many steps in a row were refused; 0 after a good one */
}} {k}_state;

void {k}_init({k}_state *state);
void {k}_step({k}_state *state, const {real} *r_next, const {real} *measured, const {real} *p, \
{real} *u);

#ifdef __cplusplus
}}
#endif

#endif
"""

_SOURCE = """\
{comment}
#include "{k}.h"

#include <limits.h>
#include <math.h>

enum {{ {K}_N_SCHEDULE = {n_schedule}, {K}_N_GAINS = {n_gains} }};

{constants}

/* NaN passes through, so that it is noticed. */
static {real} {k}_clip({real} value, {real} low, {real} high)
{{
    return value < low ? low : value > high ? high : value;
}}

static int {k}_finite(const {real} *values, int count)
{{
    for (int i = 0; i < count; i++) {{
        if (!values || !isfinite(values[i])) return 0;
    }}
    return 1;
}}

static void {k}_schedule(const {real} *x, const {real} *p, {real} *s)
{{
{schedule}
}}

static void {k}_gains(const {real} *s, {real} *g)
{{
{gains}
}}

static void {k}_command(const {real} *g, const {real} *next, const {real} *reference,
    const {real} *x, {real} *command)
{{
{command}
}}

/* Returns 0, with the state untouched, if the step cannot be taken. */
static int {k}_advance({k}_state *state, const {real} *r_next, const {real} *measured,
    const {real} *p)
{{
    {real} next[{K}_N_STATE], reference[{K}_N_STATE], x[{K}_N_STATE];
    {real} s[{K}_N_SCHEDULE], g[{K}_N_GAINS], command[{K}_N_INPUTS];
    int clamped = 0;

    if (!{k}_finite(r_next, {K}_N_MEASURED) || !{k}_finite(measured, {K}_N_MEASURED)) return 0;
    if (!{k}_finite(p, {K}_N_P)) return 0;

    /* The first step fills past outputs and references with the measurement. */
    for (int i = 0; i < {K}_N_STATE; i++) {{
        reference[i] = state->started ? state->reference[i] : measured[i % {K}_N_MEASURED];
        x[i] = measured[i % {K}_N_MEASURED];
        next[i] = r_next[i % {K}_N_MEASURED];
    }}
    for (int i = {K}_N_MEASURED; i < {K}_N_STATE; i++) {{
        if (state->started) x[i] = state->x[i - {K}_N_MEASURED];
        next[i] = reference[i - {K}_N_MEASURED];
    }}

    {k}_schedule(x, p, s);
    for (int j = 0; j < {K}_N_SCHEDULE; j++) {{
        if (isnan(s[j])) return 0;
        if (s[j] < {k}_s_low[j] || s[j] > {k}_s_high[j]) clamped = 1;
    }}
    {k}_gains(s, g);
    {k}_command(g, next, reference, x, command);
    for (int i = 0; i < {K}_N_INPUTS; i++) {{
        command[i] = {k}_clip(command[i], {k}_u_low[i], {k}_u_high[i]);
    }}
    if (!{k}_finite(command, {K}_N_INPUTS)) return 0;

    for (int i = 0; i < {K}_N_STATE; i++) {{
        state->reference[i] = next[i];
        state->x[i] = x[i];
    }}
    for (int i = 0; i < {K}_N_INPUTS; i++) state->u[i] = command[i];
    state->started = 1;
    state->clamped = clamped;
    return 1;
}}

void {k}_init({k}_state *state)
{{
    for (int i = 0; i < {K}_N_STATE; i++) state->reference[i] = state->x[i] = 0;
    for (int i = 0; i < {K}_N_INPUTS; i++) state->u[i] = {k}_clip(0, {k}_u_low[i], {k}_u_high[i]);
    state->started = state->clamped = state->faults = 0;
}}

void {k}_step({k}_state *state, const {real} *r_next, const {real} *measured, const {real} *p, \
{real} *u)
{{
    if ({k}_advance(state, r_next, measured, p)) {{
        state->faults = 0;
    }} else if (state->faults < INT_MAX) {{
        state->faults++;
    }}
    for (int i = 0; i < {K}_N_INPUTS; i++) u[i] = state->u[i];
}}
"""

_LOOKUP = """\
    {real} share[{K}_N_SCHEDULE];
    long origin = 0;
    for (int j = 0; j < {K}_N_SCHEDULE; j++) {{
        const {real} *edges = {k}_breakpoints + {k}_first[j];
        const {real} at = {k}_clip(s[j], {k}_s_low[j], {k}_s_high[j]);
        long low = 0, high = {k}_first[j + 1] - {k}_first[j] - 1;
        while (high - low > 1) {{
            const long middle = (low + high) / 2;
            if (at < edges[middle]) high = middle; else low = middle;
        }}
        share[j] = (at - edges[low]) / (edges[high] - edges[low]);
        origin += low * {k}_stride[j];
    }}
    for (int i = 0; i < {K}_N_GAINS; i++) g[i] = 0;
    for (int corner = 0; corner < 1 << {K}_N_SCHEDULE; corner++) {{
        {real} weight = 1;
        long row = origin;
        for (int j = 0; j < {K}_N_SCHEDULE; j++) {{
            const int upper = (corner >> j) & 1;
            weight *= upper ? share[j] : 1 - share[j];
            row += upper * {k}_stride[j];
        }}
        for (int i = 0; i < {K}_N_GAINS; i++) g[i] += weight * {k}_table[row * {K}_N_GAINS + i];
    }}"""


class _C(Language):
    first_index, brackets = 0, "[]"

    def __init__(self, single: bool) -> None:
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
                f"The controller holds the number {value:.3g}, which single precision cannot. "
                "Export it in double precision."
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

    def array(self, name: str, values: Array) -> str:
        if values.dtype.kind == "i":
            return f"static const long {name}[] = {{{', '.join(map(str, values))}}};"
        return f"static const {self.real} {name}[] = {{{self.numbers(values)}}};"

    def body(self, statements: list[str], parameters: Sequence[str]) -> str:
        """A function's body, which -Wextra accepts even if it leaves ``parameters`` unread."""
        unread = [name for name in parameters if not re.search(rf"\b{name}\[", "".join(statements))]
        return self.block([*(f"(void){name};" for name in unread), *statements], 4)


def c_files(plan: Plan, prefix: str, single: bool) -> tuple[str, str]:
    """The text of the source file, and of its header."""
    c, law, layout = _C(single), plan.law, plan.law.layout
    names = {"k": prefix, "K": prefix.upper(), "real": c.real}
    constants = {
        "s_low": law.p_range[0],
        "s_high": law.p_range[1],
        "u_low": law.limits[0],
        "u_high": law.limits[1],
    }
    if plan.functions is None:
        constants |= _table_constants(plan)
        gains = _LOOKUP.format(**names)
    else:
        gains = c.body(_formula_gains(c, plan, prefix), ["s"])
    if single:
        _require_single_suffices(plan)
    fields = names | {
        "comment": _comment(plan.header(_USAGE.format(**names))),
        "dt": c.number(float(law.dt)),
        "n_inputs": len(layout.inputs),
        "n_measured": len(layout.measured),
        "n_p": len(layout.external),
        "n_state": layout.n_state,
        "n_schedule": law.p_range.shape[1],
        "n_gains": len(plan.gains),
        "constants": c.block([c.array(f"{prefix}_{n}", v) for n, v in constants.items()], 0),
        "schedule": c.body(c.schedule(plan), ["x", "p"]),
        "gains": gains,
        "command": c.body(c.command(plan), ["next", "reference", "x"]),
    }
    return _SOURCE.format(**fields), _HEADER.format(**fields)


def _formula_gains(c: _C, plan: Plan, prefix: str) -> list[str]:
    statements = c.gains(plan)
    if not any("z[" in statement for statement in statements):
        return statements
    z = c.elements("s", plan.law.p_range.shape[1])
    if plan.law.scaled:
        for j, (low, high) in enumerate(plan.law.p_range.T.tolist()):
            middle, radius = c.number((high + low) / 2), c.number((high - low) / 2)
            z[j] = f"{prefix}_clip(({z[j]} - {middle})/{radius}, -1, 1)".replace("- -", "+ ")
    return [f"const {c.real} z[] = {{{', '.join(z)}}};", *statements]


def _table_constants(plan: Plan) -> dict[str, Array]:
    table = plan.table
    return {
        "breakpoints": np.concatenate(table.breakpoints),
        "first": np.cumsum([0, *table.shape]),
        "stride": table.strides,
        "table": plan.tabulated_gains(),
    }


def _require_single_suffices(plan: Plan) -> None:
    """Refuse a law whose gains would drown in the rounding of ``float``."""
    law, rounding = plan.law, float(np.finfo(np.float32).eps)
    if plan.functions is None:
        axes, least_step = plan.table.breakpoints, 2 * rounding
    else:
        axes, least_step = tuple(law.p_range.T), rounding / TOLERANCE
    if any(np.diff(axis).min() < least_step * np.abs(axis).max() for axis in axes):
        raise LpvdfkError(
            "A scheduling variable varies too little for its size to be resolved in single "
            "precision. Export in double precision, or subtract its offset before the design."
        )
    if plan.functions:
        phi = law._evaluator(law.z(probe_points(law.p_range[0], law.p_range[1], 256)))
        peaks = np.abs(phi @ plan.coefficients).max(axis=0)
        if (rounding * np.abs(phi) @ np.abs(plan.coefficients) > TOLERANCE * peaks).any():
            raise LpvdfkError(
                "The gains are small differences of large terms, which single precision cannot "
                "resolve. Export in double precision."
            )


def _comment(lines: list[str]) -> str:
    """A block comment that no text can end, nest, or continue by a backslash or a trigraph."""
    spaced = (re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", s.replace("\\", "|")) for s in lines)
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in spaced), " */"])
