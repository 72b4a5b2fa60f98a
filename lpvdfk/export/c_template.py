"""The fixed text of an exported C controller. `c_source` fills in the law."""

USAGE = """\
Call {k}_init before the first step, and again to start afresh. {k}_init_at takes over without a \
bump from u0, the input that is being applied. p may be NULL if it is unused.
A step is refused if a signal or the result is not finite: u then repeats the last input (at \
first u0 or zero, within the limits), the memory stays as it was, and state->faults counts up. \
Watch that count, and stop the plant when it grows. -ffast-math removes this check.
{k}_step_within takes narrower limits for one sample, with no windup; low = high is manual mode. \
Either may be NULL. They hold for a refused step too, unless they are NaN or cross each other."""

HEADER = """\
{comment}
#ifndef LPVDFK_{K}_H
#define LPVDFK_{K}_H

#define {K}_DT {dt}
#define {K}_N_INPUTS {n_inputs}
#define {K}_N_MEASURED {n_measured}
#define {K}_N_CONTROLLED {n_controlled}
#define {K}_N_P {n_p}
#define {K}_N_STATE {n_state}
#define {K}_N_MEMORY {n_memory}
#define {K}_LATENCY {latency}

#ifdef __cplusplus
extern "C" {{
#endif

typedef struct {{
    {real} memory[{K}_N_MEMORY];
    {real} u[{K}_N_INPUTS];
    int started;
    int taking_over;
    int clamped; /* 1 if the last step was scheduled outside the range of the data */
    int faults;  /* how many steps in a row were refused; 0 after a good one */
    int rejected; /* how many readings in a row were impossible, and were skipped */
    int suspect;  /* 1 while the readings are frozen, or beyond what any load can cause */
}} {k}_state;

void {k}_init({k}_state *state);
void {k}_init_at({k}_state *state, const {real} *u0);
void {k}_step({k}_state *state, const {real} *r_next, const {real} *measured, const {real} *p, \
{real} *u);
void {k}_step_within({k}_state *state, const {real} *r_next, const {real} *measured,
    const {real} *p, const {real} *low, const {real} *high, {real} *u);
{self_test}
#ifdef __cplusplus
}}
#endif

#endif
"""

SOURCE = """\
{comment}
#include "{k}.h"

#include <limits.h>
#include <math.h>
{guard}
/* On an AVR these functions take a sixth less flash if they are not inlined. */
#ifdef __AVR__
#define {K}_APART __attribute__((noinline))
#else
#define {K}_APART
#endif

enum {{ {K}_N_SCHEDULE = {n_schedule}, {K}_N_GAINS = {n_gains}, {K}_N_RESULTS = {n_results} }};

{constants}

/* NaN passes through, so that it is noticed. */
static {K}_APART {real} {k}_clip({real} value, {real} low, {real} high)
{{
    return value < low ? low : value > high ? high : value;
}}

static int {k}_below(const {real} *values, int count, {real} size)
{{
    for (int i = 0; i < count; i++) {{
        if (!values || !(values[i] < size && values[i] > -size)) return 0;
    }}
    return 1;
}}

static int {k}_finite(const {real} *values, int count)
{{
    return {k}_below(values, count, ({real})INFINITY);
}}
{helpers}
static void {k}_schedule(const {real} *x, {real} *s)
{{
{schedule}
}}

static void {k}_gains(const {real} *s, {real} *g)
{{
{gains}
}}

/* The gains at x: the state, and then p. Returns 0 if the schedule is undefined there. */
static int {k}_scheduled(const {real} *x, {real} *g, int *clamped)
{{
    {real} s[{K}_N_SCHEDULE];

    {k}_schedule(x, s);
    *clamped = 0;
    for (int j = 0; j < {K}_N_SCHEDULE; j++) {{
        if (isnan(s[j])) return 0;
        if (s[j] < {k}_s_low[j] || s[j] > {k}_s_high[j]) *clamped = 1;
    }}
    {k}_gains(s, g);
    return 1;
}}

{chains}

/* Returns 0 if the step cannot be taken. A run that has started is then untouched. */
static int {k}_advance({k}_state *state, const {real} *r_next, const {real} *measured,
    const {real} *p, const {real} *low, const {real} *high)
{{
    const {real} largest = {largest}; /* more could overflow at every later step */
    {real} out[{K}_N_RESULTS], *memory = state->memory;
    int clamped = 0;

    if (!{k}_below(r_next, {K}_N_CONTROLLED, largest) || !{k}_below(p, {K}_N_P, largest)) return 0;
    if (!{k}_below(measured, {K}_N_MEASURED, {largest_reading})) return 0;
    if (!state->started && !(state->taking_over ? {k}_takeover : {k}_start)(
            r_next, measured, state->u, p, {k}_u_low, {k}_u_high, memory, &clamped)) return 0;
    if (!state->started && !{k}_finite(memory, {K}_N_MEMORY)) return 0;
    if (!{k}_law(r_next, measured, memory, p, low, high, out, &clamped)) return 0;
    if (!{k}_finite(out, {K}_N_RESULTS)) return 0;

    for (int i = 0; i < {K}_N_INPUTS; i++) state->u[i] = out[i];
{keep}
    state->started = 1;
    state->clamped = clamped;
{flags}    return 1;
}}

void {k}_init({k}_state *state)
{{
    for (int i = 0; i < {K}_N_MEMORY; i++) state->memory[i] = 0;
    for (int i = 0; i < {K}_N_INPUTS; i++) state->u[i] = {k}_clip(0, {k}_u_low[i], {k}_u_high[i]);
    state->started = state->taking_over = state->clamped = state->faults = 0;
    state->rejected = state->suspect = 0;
}}

/* If u0 is NULL or not finite, this is {k}_init, with one fault counted. */
void {k}_init_at({k}_state *state, const {real} *u0)
{{
    {real} applied[{K}_N_INPUTS]; /* u0 may be state->u itself */
    const int known = {k}_finite(u0, {K}_N_INPUTS);

    for (int i = 0; i < {K}_N_INPUTS; i++) applied[i] = known ? u0[i] : 0;
    {k}_init(state);
    for (int i = 0; i < {K}_N_INPUTS; i++) {{
        state->u[i] = {k}_clip(applied[i], {k}_u_low[i], {k}_u_high[i]);
    }}
    state->taking_over = known;
    state->faults = !known;
}}

void {k}_step_within({k}_state *state, const {real} *r_next, const {real} *measured,
    const {real} *p, const {real} *low, const {real} *high, {real} *u)
{{
    {real} from[{K}_N_INPUTS], to[{K}_N_INPUTS];
    int valid = 1, manual = 1;

    for (int i = 0; i < {K}_N_INPUTS; i++) {{
        from[i] = low ? low[i] : {k}_u_low[i];
        to[i] = high ? high[i] : {k}_u_high[i];
        if (low && high && from[i] > to[i]) valid = 0;
        from[i] = {k}_clip(from[i], {k}_u_low[i], {k}_u_high[i]);
        to[i] = {k}_clip(to[i], {k}_u_low[i], {k}_u_high[i]);
        if (!(from[i] < ({real})INFINITY && to[i] > -({real})INFINITY)) valid = 0;
        if (from[i] < to[i]) manual = 0;
    }}
    if (valid && {k}_advance(state, r_next, measured, p, from, to)) {{
        state->faults = 0;
{manual}
    }} else if (state->faults < INT_MAX) {{
        state->faults++;
    }}
    for (int i = 0; i < {K}_N_INPUTS; i++) {{
        u[i] = state->u[i] = valid ? {k}_clip(state->u[i], from[i], to[i]) : state->u[i];
    }}
}}

void {k}_step({k}_state *state, const {real} *r_next, const {real} *measured, const {real} *p, \
{real} *u)
{{
    {k}_step_within(state, r_next, measured, p, 0, 0, u);
}}
"""

SELF_TEST = """
/* In {k}_selftest.c. Gives 0 if all is well; else the row that failed, or -1 if NaN was taken. */
int {k}_selftest(void);
"""

FLAGS = """\
    state->rejected = (int)memory[0];
    state->suspect = (int)memory[1];
"""
# After manual mode, for a static law and for another.
TAKING_OVER = "        if (manual) {k}_init_at(state, state->u); /* it cannot hold another input */"
HOLDING = "        (void)manual;"

GUARD = """
#include <float.h>

#if DBL_MANT_DIG < 53
#error "double has only 32 bits on this target, and this controller needs 64. \
Use a 32-bit board, such as an ARM Cortex-M or an ESP32, where double has 64 bits."
#endif
typedef char {k}_needs_a_double_of_64_bits[sizeof(double) * CHAR_BIT >= 64 ? 1 : -1];
"""

CHAIN = """\
/* {purpose} */
static {K}_APART int {k}_{name}(const {real} *r, const {real} *y, const {real} *{third},
    const {real} *p, const {real} *low, const {real} *high, {real} *out, int *clamped)
{{
{body}
    return 1;
}}"""

HELPERS = {
    "curve": """
/* The piecewise-linear map between two rising tables, which goes straight on beyond them. */
static {real} {k}_curve({real} value, const {real} *from, const {real} *to, int count)
{{
    int low = 0, high = count - 1;
    while (high - low > 1) {{
        const int middle = (low + high) / 2;
        if (value < from[middle]) high = middle; else low = middle;
    }}
    return to[low] + (to[high] - to[low]) / (from[high] - from[low]) * (value - from[low]);
}}
""",
    "read": """
/* A delay line, between its samples. Beyond either end it keeps that end's value. */
static {real} {k}_read({real} position, const {real} *line, int count)
{{
    int whole;
    if (!(position > 0)) return line[0];
    if (position >= ({real})(count - 1)) return line[count - 1];
    whole = (int)position;
    return line[whole] + (position - ({real})whole) * (line[whole + 1] - line[whole]);
}}
""",
    "delayed": """
/* The same, for a line that is about to take its newest value. */
static {real} {k}_delayed({real} position, {real} newest, const {real} *line, int count)
{{
    if (position >= 1) return {k}_read(position - 1, line, count);
    return position > 0 ? newest + position * (line[0] - newest) : newest;
}}
""",
}

LOOKUP = """\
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
