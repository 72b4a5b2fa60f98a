"""Names and units, as files spell them."""

import re
import unicodedata

_SECONDS_PER = {
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    1e-6: "us μs usec μsec micros microsecond microseconds",
    1e-3: "ms msec msecs millis millisec millisecond milliseconds",
    1.0: "s sec secs second seconds seg sek",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
_TIME_UNITS = {word: size for size, words in _SECONDS_PER.items() for word in words.split()}
_OTHER_UNITS = re.compile(
    r"[-1%°]|°[CFK]|[numkMGμc]?(V|A|N|W|Hz|Pa|m|g|Nm|N[·.*]m|J|K|T|Ω|rad|l|L|bar)|C|F"
    r"|(?i:volts?|amps?|amperes?|newtons?|degs?|degc|degrees?|radians?|met(er|re)s?|rpm|pct|percent"
    r"|counts?|ticks|pulses|psi|ohms?|db|sequence|samples?|a\.u\.)"
)
_BRACKETED = re.compile(r"(.*?\S)[\s_]*(?:\((.*)\)|\[([^\[\]]*)\]|\{([^{}]*)\})")
_APPENDED = re.compile(r"(.*?[^\W_])(\s*/\s*|\s+in\s+|,\s*|[\s_]+)([^\s_]+?)_?")
_MULTIPLE = re.compile(r"[x×*]?\s*(\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)(?:/([1-9]\d*))?[\s*·]*(\D+)")
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_LONGEST_NAME = 200


def printable(text: object) -> str:
    """``text`` on one line, without anything that a terminal would obey rather than show."""
    plain = _TERMINAL_CODE.sub("", unicodedata.normalize("NFC", str(text)[:_LONGEST_NAME]))
    return " ".join("".join(c if c.isprintable() else " " for c in plain).split())


def seconds_per(unit: str | None) -> float | None:
    """The length of ``unit`` in seconds, or None if it is not a unit of time."""
    return _TIME_UNITS.get(unicodedata.normalize("NFKC", unit or "").strip().lower())


def seconds_per_tick(unit: str | None) -> float | None:
    """As `seconds_per`, for a clock, which may also count in ``10 ms`` or ``1/60 s``."""
    if not (match := _MULTIPLE.fullmatch((unit or "").strip())):
        return seconds_per(unit)
    factor = float(match[1]) / float(match[2] or 1)
    size = factor * (seconds_per(match[3]) or 0)
    return size if 0 < size < float("inf") else None


def is_unit(text: str) -> bool:
    """Whether ``text`` is a common unit, or a quotient or power of such."""
    factors = re.split(r"[/*·]", unicodedata.normalize("NFKC", text))
    bases = [re.sub(r"(?<=\D)(\^-?\d|[23])$", "", factor.strip()) for factor in factors]
    return all(seconds_per(base) or _OTHER_UNITS.fullmatch(base) for base in bases)


def split_unit(label: str) -> tuple[str, str | None]:
    """Name and unit of a label such as ``angle (rad)``, ``t / s`` or ``tempo_ms``."""
    plain = unicodedata.normalize("NFKC", label)
    if match := _BRACKETED.fullmatch(plain):
        unit = (match[2] or match[3] or match[4] or "").strip()
        if unit and not unit.isdigit():  # "x[0]" is an element
            return match[1], _as_written(unit, label)
    elif match := _APPENDED.fullmatch(plain):
        name, joint, unit = match.groups()
        # In "Channel A" and "i_d" the letter tells signals apart, and in "u_min" the word does.
        marked = joint.strip(" _") or unit in ("s", "V") or (len(unit) > 1 and unit != "min")
        if marked and is_unit(unit) and not unit[-1].isdigit():
            return name, _as_written(unit, label)
    return label, None


def _as_written(unit: str, label: str) -> str:
    """``unit`` with the label's own characters, such as the ² that normalising turned into 2."""
    start = unicodedata.normalize("NFKC", label).rfind(unit)
    original = label[start : start + len(unit)]
    return original if unicodedata.normalize("NFKC", original) == unit else unit


def words_of(name: str) -> list[str]:
    """The words of a name such as ``time_ms`` or ``motorSpeed``."""
    return re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)


def loose(text: str) -> str:
    """What is left of a name without letter case, spacing and brackets."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[\s_()\[\]{}\"]|(?<=\w)-(?=\w)", "", folded).replace("/", ".")
