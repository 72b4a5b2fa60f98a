"""The fixed text of a controller exported as Python. `py_source` fills in the law.

It keeps to what MicroPython and CircuitPython have, and explains itself in comments, which take
none of a board's RAM.
"""

USAGE = """\
k = Controller() starts a run, and Controller(u0) takes over without a bump from the input u0. \
u = k.step(r_next, measured, p, limits) takes lists of numbers, and gives one. Leave p out if it \
is unused. limits = (low, high) is optional: narrower limits for this sample alone, with no \
windup. low = high is manual mode.
  k.clamped   True if the last step was scheduled outside the range of the data
  k.rejected  how many readings in a row were impossible, and were skipped
  k.suspect   True while the readings are frozen, or beyond what any load can cause
A step raises ValueError if a signal or the result is not finite, and the memory stays as it \
was. Catch that, and stop the plant when it lasts."""

MODULE = """\
{comment}
{head}
_SHORT = float("1.000000001") == 1  # most boards have floats of 32 bits
{guard}
# A larger signal could overflow at every later step.
_LARGEST = {largest_float} if _SHORT else {largest}
{constants}


class Controller:
    dt = {dt}
    latency = {latency}

    def __init__(self, u0=None):
        self._memory = [0.0] * {n_memory}
        self._out = [0.0] * {n_results}
        self.clamped = False
        if u0 is not None:
            u0 = _within(_signal(_each(u0, 0), {n_inputs}, "u0", _INF))
        self._restart(u0)

    def _restart(self, u0):
        self._u0 = u0
        self._started = False
        self.rejected = 0
        self.suspect = False

    def step(self, r_next, measured, p=None, limits=None):
        r = _signal(r_next, {n_controlled}, "r_next", _LARGEST)
        y = _signal(measured, {n_measured}, "measured", {largest_reading})
        p = {read_p}
        low, high = (_U_LOW, _U_HIGH) if limits is None else _narrowed(limits)
        memory, out = self._memory, self._out
        try:
            if not self._started:
                first = _start if self._u0 is None else _takeover
                first(r, y, self._u0, p, _U_LOW, _U_HIGH, memory)
            clamped = _law(r, y, memory, p, low, high, out)
            good = _below(out, _INF) and (self._started or _below(memory, _INF))
        except (ArithmeticError, ValueError):
            good = False
        if not good:
            raise ValueError(
                "The control input is not finite. Check the sensor, and that the schedule is "
                "defined there."
            )
        u = out[:{n_inputs}]
{keep}
        self._started = True
        self.clamped = clamped
{flags}{manual}        return u


def _below(values, size):
    for value in values:
        if not abs(value) < size:
            return False
    return True


def _signal(values, count, name, size):
    try:
        values = [float(value) for value in values]
    except TypeError:
        values = [] if values is None else [float(values)]
    if len(values) != count:
        raise ValueError("%s has %d value(s), but needs %d." % (name, len(values), count))
    if size and not _below(values, size):
        raise ValueError(name + " is not finite, or far too large. Check the signal.")
    return values


def _each(values, default):
    # One value serves for every input, and None stands for the default.
    try:
        values = list(values)
    except TypeError:
        values = [values]
    values = [default if value is None else value for value in values]
    return values * {n_inputs} if len(values) == 1 else values


def _within(u):
    return [_clip(u[i], _U_LOW[i], _U_HIGH[i]) for i in range({n_inputs})]


def _narrowed(limits):
    low, high = (-limits, limits) if isinstance(limits, (int, float)) else limits
    low = _signal(_each(low, -_INF), {n_inputs}, "The low limit", None)
    high = _signal(_each(high, _INF), {n_inputs}, "The high limit", None)
    for a, b in zip(low, high):
        if not (a <= b and a < _INF and b > -_INF):
            raise ValueError("limits must be (low, high) with low <= high.")
    return _within(low), _within(high)


{functions}"""

FLAGS = """\
        self.rejected = round(memory[0])
        self.suspect = memory[1] != 0
"""
TAKING_OVER = """\
        if limits is not None and low == high:
            self._restart(low)  # this law cannot hold another input than its own
"""

GUARD = """\
if _SHORT:
    raise ImportError("Floats have only 32 bits on this board, and this controller needs 64.")
"""

LOOKUP = """\
    origin = 0
    for j in range({n_schedule}):
        edges = _BREAKPOINTS[j]
        at = _clip(s[j], _S_LOW[j], _S_HIGH[j])
        low = _interval(at, edges, len(edges))
        s[j] = (at - edges[low]) / (edges[low + 1] - edges[low])
        origin += low * _STRIDE[j]
    for corner in range(1 << {n_schedule}):
        weight, row = 1.0, origin
        for j in range({n_schedule}):
            upper = (corner >> j) & 1
            weight *= s[j] if upper else 1 - s[j]
            row += upper * _STRIDE[j]
        for i in range({n_gains}):
            g[i] += weight * _TABLE[row * {n_gains} + i]"""
