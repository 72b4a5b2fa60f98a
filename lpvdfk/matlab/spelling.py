"""The core's messages name Python's keywords and the command's flags. Here they name options."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from lpvdfk.errors import LpvdfkError

_IRREGULAR = {
    "no-integral": "'Integral', false",
    "no-rehearsal": "'Rehearse', false",
    "integral": "'Integral', true",
    "setpoints": "'Setpoints', true",
    "single": "'Single', true",
    "output-limit": "'OutputLimits'",
    "input-target": "'InputTargets'",
    "pid": "'Present', dfkpid(...)",
}
_OF_THE_READERS = ("u0", "decimate")  # which MATLAB's own arrays do not pass through
_PHRASES = {
    r" \(--set\)": "",
    r"an index from 0 to \d+": "a number from 1",
    r"Read it with decimate=(\d+) \(--decimate \d+\)": r"Keep one sample in \1",
    r"(check \()?`lpvdfk check`(?(1)\))": "dfkcheck",
    r"\w+=True \(('\w+', true) in MATLAB\)": r"\1",
}
_FLAG = re.compile(
    r"(?P<keyword>\b\w+=\S+ |\b\w+_\w+ |\b(?:dt|controlled|preview|jitter) )?"
    r"\(--(?P<flag>[a-z0-9-]+)(?: (?P<value>\w+))?\)"
)


def matlab_name(name: str) -> str:
    """``max_terms`` as ``MaxTerms``, and ``dt`` as ``Ts``."""
    return "Ts" if name == "dt" else name.title().replace("_", "")


def respelled(text: str) -> str:
    """``rate_limit (--rate-limit)`` as ``'RateLimit'``."""

    def option(match: re.Match[str]) -> str:
        flag, value = match["flag"], match["value"]
        if flag in _OF_THE_READERS:
            return match[0]
        spelled = _IRREGULAR.get(flag, repr(matlab_name(flag.replace("-", "_"))))
        if value:
            spelled += f", {value if value.isdigit() else repr(value)}"
        return spelled if match["keyword"] else f"({spelled})"

    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    return _FLAG.sub(option, text.replace(" (--dt, --settling-time)", " ('Ts', 'SettlingTime')"))


@contextmanager
def matlab_errors(options: Iterable[str]) -> Iterator[None]:
    """Respell an error that passes, and the names of ``options`` in it.

    A plain word such as "limits" is taken for a name only where it opens the message. The user's
    own text stands in quotes or in a path, and stays.
    """
    try:
        yield
    except LpvdfkError as error:
        text = respelled(str(error))
        for name in options:
            before = r"(?<![^ ])" if "_" in name else "^"
            text = re.sub(rf"{before}{name}(?=[,.]?( |$))", matlab_name(name), text)
        error.args = (text, *error.args[1:])
        raise
