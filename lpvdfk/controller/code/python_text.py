"""The fixed text of a law's Python functions. It keeps to what MicroPython has."""

HEAD = """\
import math

_INF = float("inf")
_NAN = float("nan")"""

FUNCTIONS = """\
{constants}


def _clip(value, low, high):
    # NaN passes through, so that it is noticed.
    return low if value < low else high if value > high else value
{helpers}

def _gains(x):
    # The gains at x: the state, and then p. Also whether that is outside the range of the data.
    s = [0.0] * {n_schedule}
    g = [0.0] * {n_gains}
{schedule}
    clamped = False
    for j in range({n_schedule}):
        if math.isnan(s[j]):
            raise ValueError
        clamped = clamped or s[j] < _S_LOW[j] or s[j] > _S_HIGH[j]
{gains}
    return g, clamped
{chains}"""

CHAIN = """

def _{name}(r, y, {third}, p, low, high, out):
    # {purpose}
{body}
"""

# Where C and NumPy give an infinity or NaN, Python raises. Small builds lack sinh, cosh and tanh.
HELPERS = {
    "curve": """
def _curve(value, knots, to, count):
    # The piecewise-linear map between two rising tables, which goes straight on beyond them.
    i = _interval(value, knots, count)
    return to[i] + (to[i + 1] - to[i]) / (knots[i + 1] - knots[i]) * (value - knots[i])
""",
    "interval": """
def _interval(value, edges, count):
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        if value < edges[middle]:
            high = middle
        else:
            low = middle
    return low
""",
    "read": """
def _read(position, m, first, count):
    # The delay line from m[first], between its samples. Beyond an end it keeps that end's value.
    if not position > 0:
        return m[first]
    if position >= count - 1:
        return m[first + count - 1]
    whole = int(position)
    return m[first + whole] + (position - whole) * (m[first + whole + 1] - m[first + whole])
""",
    "delayed": """
def _delayed(position, newest, m, first, count):
    # The same, for a line that is about to take its newest value.
    if position >= 1:
        return _read(position - 1, m, first, count)
    return newest + position * (m[first] - newest) if position > 0 else newest
""",
    "divide": """
def _divide(a, b):
    return a / b if b else a * math.copysign(_INF, b)
""",
    "power": """
def _power(a, b):
    if -_INF < a < 0 and abs(b) < _INF and b % 1:
        return _NAN
    try:
        return math.pow(a, b)
    except (OverflowError, ValueError):
        return math.copysign(_INF, a) if b % 2 == 1 else _INF
""",
    "log": """
def _log(a):
    return math.log(a) if a > 0 else -_INF if a == 0 else _NAN
""",
    "exp": """
def _exp(a):
    try:
        return math.exp(a)
    except (OverflowError, ValueError):
        return _INF
""",
    "cosh": """
def _cosh(a):
    return (_exp(a) + _exp(-a)) / 2
""",
    "sinh": """
def _sinh(a):
    # Near zero the difference would lose its digits.
    return a + a * a * a / 6 * (1 + a * a / 20) if abs(a) < 0.02 else (_exp(a) - _exp(-a)) / 2
""",
    "tanh": """
def _tanh(a):
    return math.copysign(1.0, a) if abs(a) > 20 else _sinh(a) / _cosh(a)
""",
}
#: The helpers that each helper calls.
CALLS = {"curve": ["interval"], "cosh": ["exp"], "sinh": ["exp"], "tanh": ["sinh", "cosh", "exp"]}
