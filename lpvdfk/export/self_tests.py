"""A `RecordedRuns` as a program in each language, which checks an export where it will run."""

import textwrap
from pathlib import Path
from typing import Any

from lpvdfk.controller.code.language import Language
from lpvdfk.controller.code.python import Python
from lpvdfk.export.c_source import C
from lpvdfk.export.m_source import Matlab
from lpvdfk.export.plan import Plan
from lpvdfk.export.trial import RecordedRuns

ENDING = "_selftest"  # of the name of its file, and of its function

_ABOUT = """\
Checks that {file} gives the inputs that lpvdfk gave. Each row holds r_next, measured and p, and \
then the u that is expected after {hold} steps with them. A run has {n_rows} rows, and every \
second one takes over from u0. It drives no plant."""

_C = """\
/*
{about}
 *
 * Build it with {k}.c, and run it. On an AVR it reports on USART0, at 9600 baud.
 * To call {k}_selftest() from your own program, define {K}_NO_MAIN. An Arduino sketch need not.
 */
#include "{k}.h"

#include <math.h>

#ifdef __AVR__
#include <avr/pgmspace.h>
#define READ(value) pgm_read_float(&(value))
#else
#define PROGMEM
#define READ(value) (value)
#endif

enum {{ N_SIGNALS = {K}_N_CONTROLLED + {K}_N_MEASURED + {K}_N_P }};
enum {{ N_ROWS = {n_rows}, HOLD = {hold} }};

static const {real} rows[{n_all}][N_SIGNALS + {K}_N_INPUTS] PROGMEM = {{
{rows}
}};

int {k}_selftest(void)
{{
    const {real} u0[] = {{{u0}}};
    const {real} tolerance[] = {{{tolerance}}};
    const {real} short_tolerance[] = {{{short_tolerance}}};
    {real} in[N_SIGNALS + 1], u[{K}_N_INPUTS];
    {real} *const measured = in + {K}_N_CONTROLLED, *const p = measured + {K}_N_MEASURED;
    {k}_state state;

    for (int row = 0; row < {n_all}; row++) {{
        if (row % (2 * N_ROWS) == 0) {k}_init(&state);
        else if (row % N_ROWS == 0) {k}_init_at(&state, u0);
        for (int i = 0; i < N_SIGNALS; i++) in[i] = READ(rows[row][i]);
        for (int step = 0; step < HOLD; step++) {k}_step(&state, in, measured, p, u);
        for (int i = 0; i < {K}_N_INPUTS; i++) {{
            const {real} off = u[i] - READ(rows[row][N_SIGNALS + i]);
            const {real} most = sizeof off < 8 ? short_tolerance[i] : tolerance[i];
            if (state.faults || !(off <= most && -off <= most)) return row + 1;
        }}
    }}
    /* A compiler that takes every number to be finite would let this reach the plant. */
    measured[0] = ({real})NAN;
    {k}_step(&state, in, measured, p, u);
    return state.faults == 1 ? 0 : -1;
}}

#if !defined(ARDUINO) && !defined({K}_NO_MAIN)
#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/sleep.h>
#ifndef F_CPU
#define F_CPU 16000000UL
#endif

static void say(const char *text)
{{
    UBRR0 = F_CPU / 16 / 9600 - 1;
    UCSR0B = 1 << TXEN0;
    for (; pgm_read_byte(text); text++) {{
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = pgm_read_byte(text);
    }}
}}
#else
#include <stdio.h>
#define PSTR(text) (text)
#define say(text) fputs(text, stdout)
#endif

int main(void)
{{
    const int failed = {k}_selftest();

    if (failed > 0) say(PSTR("{file} FAILED its self-test: an input is not as expected.\\n"));
    else if (failed) say(PSTR("{file} FAILED its self-test: it takes NaN. Drop -ffast-math.\\n"));
    else say(PSTR("{file} passed its self-test.\\n"));
#ifdef __AVR__
    cli();
    sleep_mode(); /* for good, which also ends a simulator */
#endif
    return failed != 0;
}}
#endif
"""

_PYTHON = """\
{about}
#
# Run this file beside {file}, or import it on a board.
from {k} import Controller

# As text, the rows leave a board more memory in which to compile {file}.
ROWS = \"""
{rows}
\"""
U0 = [{u0}]
if float("1.000000001") == 1:  # floats of 32 bits
    TOLERANCE = [{short_tolerance}]
else:
    TOLERANCE = [{tolerance}]

texts = ROWS.split("|")
for number in range({n_all}):
    row = [float(word.strip()) for word in texts[number].split(",")]
    if number % {n_rows} == 0:
        run = Controller(U0 if number // {n_rows} % 2 else None)
    for _ in range({hold}):
        u = run.step(row[:{y}], row[{y}:{p}], row[{p}:{u}])
    for found, expected, most in zip(u, row[{u}:], TOLERANCE):
        if not abs(found - expected) <= most:
            raise AssertionError(
                "{file} FAILED its self-test: row %d gives %r, not %r."
                % (number + 1, found, expected)
            )
print("{file} passed its self-test.")
"""

_MATLAB = """\
function {k}_selftest()
{about}
{load}table = [
{rows}
];
u0 = [{u0}]';
tolerance = [{tolerance}]';
for number = 1:size(table, 1)
    row = table(number, :)';
    if mod(number, 2*{n_rows}) == 1
        mem = [];
    elseif mod(number, {n_rows}) == 1
        mem = {taking_over};
    end
    for step = 1:{hold}
        [u, mem] = {call}row(1:{y}), row({y} + 1:{p}), row({p} + 1:{u}), mem);
    end
    if ~all(abs(u - row({u} + 1:end)) <= tolerance)
        error('lpvdfk:selfTest', '{file} FAILED its self-test: row %d gives %s, not %s.', ...
            number, mat2str(u), mat2str(row({u} + 1:end)));
    end
end
disp('{file} passed its self-test.');
end
"""
_IN_MATLAB = "table u0 tolerance number row step size error mat2str disp"
#: What the MATLAB test calls or defines, so that a controller of that name could not be called.
MATLAB_WORDS = frozenset(_IN_MATLAB.split())


def file_for(target: Path) -> Path:
    """The file of the self-test for the export ``target``."""
    suffix = {".py": ".py", ".m": ".m", ".mat": ".m"}.get(target.suffix.lower(), ".c")
    return target.with_name(f"{target.stem}{ENDING}{suffix}")


def program(plan: Plan, target: Path, single: bool) -> str:
    """The text of the self-test for the export ``target``."""
    suffix = file_for(target).suffix
    if suffix == ".py":
        return _in_python(plan, target.stem)
    if suffix == ".m":
        return _in_matlab(plan, target.name)
    return _in_c(plan, target.stem, single)


def _in_c(plan: Plan, stem: str, single: bool) -> str:
    c = C(stem, single)
    fields = _fields(plan, c, f"{stem}.c", " * ", "{{{}}},")
    return _C.format(**fields, k=stem, K=stem.upper(), real=c.real)


def _in_python(plan: Plan, stem: str) -> str:
    python = Python()
    python.continuation = ""  # quotes or brackets hold the lines together
    return _PYTHON.format(**_fields(plan, python, f"{stem}.py", "# ", "{} |"), k=stem)


def _in_matlab(plan: Plan, file: str) -> str:
    """For the function of an .m file, or for the struct of a .mat file in the toolbox."""
    stem, suffix = file.split(".")
    fields = _fields(plan, Matlab(), file, "% ", "{};")
    if suffix.lower() == "m":
        return _MATLAB.format(
            **fields, k=stem, load="", call=f"{stem}(", taking_over="[0; 0; -1; u0]"
        )
    load = f"stored = load(fullfile(fileparts(mfilename('fullpath')), '{file}'));\n"
    return _MATLAB.format(
        **fields, k=stem, load=load, call="dfkstep(stored.K, ", taking_over="struct('u0', u0)"
    )


def _fields(plan: Plan, language: Language, file: str, comment: str, row: str) -> dict[str, Any]:
    """What the templates share. ``y``, ``p`` and ``u`` are where those start in a row."""
    trial, layout = RecordedRuns.of(plan), plan.law.layout
    n, h = len(layout.measured), len(layout.referenced)
    table = trial.rows[..., [*layout.referenced, *range(n, trial.rows.shape[2])]]
    runs, n_rows, width = table.shape
    about = _ABOUT.format(file=file, hold=trial.hold, n_rows=n_rows)
    rows = (row.format(language.numbers(one)) for one in table.reshape(-1, width))
    return {
        "file": file,
        "about": textwrap.indent(textwrap.fill(about, 96), comment),
        "rows": language.block(rows, 4),
        "n_rows": n_rows,
        "n_all": runs * n_rows,
        "hold": trial.hold,
        "u0": language.numbers(trial.u0),
        "tolerance": language.numbers(trial.tolerance),
        "short_tolerance": language.numbers(trial.short_tolerance),
        "y": h,
        "p": h + n,
        "u": width - len(trial.u0),
    }
