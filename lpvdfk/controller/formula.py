"""A control law as text, in the user's signal names."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np

from lpvdfk.controller.law import Law
from lpvdfk.data.expressions import Node, as_factor, parse
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import Axis, axes_of
from lpvdfk.extension.basis import agree, blaming, probe_points, variable_names
from lpvdfk.extension.formulas import Formulas

_WIDTH = 96


def schedule_texts(law: Law) -> list[str]:
    """The scheduling variables, such as ``angle^2``."""
    return law.schedule.texts(law.layout.variable_names())


def function_trees(law: Law) -> list[Node] | None:
    """The trees of the functions in use, if the basis has formulas and they are right.

    They are checked because a subclass may change `evaluate` and inherit its parent's formulas.
    """
    if not law.terms:
        return []
    names = variable_names(law.p_range.shape[1])
    with blaming(law.basis, "formulas"):
        texts = law.basis.formulas(names)
    if texts is None:
        return None
    try:
        formulas = Formulas([texts[i] for i in law.functions])
    except (LpvdfkError, IndexError):
        return None
    z = law.z(probe_points(law.p_range[0], law.p_range[1], 256))
    if not agree(formulas.evaluate(z), law._evaluator(z)):
        return None
    return [parse(text, {name: j for j, name in enumerate(names)}) for text in formulas.texts]


def trusted_trees(law: Law) -> list[Node] | None:
    """`function_trees`, or None where a plugin's formulas fail: its law still runs and prints."""
    try:
        return function_trees(law)
    except LpvdfkError:
        return None


def describe(law: Law) -> str:
    """One formula for each input, the abbreviations that they use, and the law's memory."""
    layout = law.layout
    taken = {*layout.inputs, *layout.measured, *layout.external}
    z_names = _fresh("z", law.p_range.shape[1], taken)
    function_names = law.basis.names(z_names)
    signals = [
        "1",
        *layout.state_names("_ref", ahead=1),
        *layout.state_names("_ref"),
        *layout.state_names(),
    ]
    labels: dict[int, str] = {}
    definitions = []
    used = sorted({term.feature for term in law.terms})
    short = iter(_fresh("v", len(used), taken))
    remembered = [feature for feature in used if not law.features[feature].any()]
    labels.update(zip(remembered, _fresh("m", len(remembered), taken), strict=True))
    for feature in (feature for feature in used if feature not in remembered):
        merged = dict.fromkeys(signals, 0.0)  # with lags, r[t+1] and r[t] share entries
        for signal, value in zip(signals, law.features[feature], strict=True):
            merged[signal] += value
        parts = [(value, signal) for signal, value in merged.items() if value]
        if len(parts) == 1 and parts[0][0] == 1:
            labels[feature] = parts[0][1]
        else:
            labels[feature] = next(short)
            parts.sort(key=lambda part: part[1] == "1")
            definitions.append(_wrapped(f"  {labels[feature]} = ", _summands(parts)))

    if remembered:
        definitions.append(f"  {', '.join(map(labels.__getitem__, remembered))}: from the memory")
    lines = []
    for i, name in enumerate(layout.inputs):
        terms = sorted(
            (t for t in law.terms if t.input == i), key=lambda t: (t.feature, t.function)
        )
        parts = [
            (t.coefficient, _product(function_names[t.function], labels[t.feature])) for t in terms
        ]
        lines.append(_wrapped(f"{name}[t] = ", _summands(parts)))
    texts = schedule_texts(law)
    for j in variables_in_use(law):
        low, high = law.p_range[:, j]
        scale = _scale(texts[j], low, high, axes_of(law.basis).get(j, Axis(j)))
        definitions.append(f"  {z_names[j]} = {scale if law.scaled else texts[j]}")
    for name, (low, high) in zip(layout.inputs, law.limits.T, strict=True):
        if np.isfinite([low, high]).any():
            definitions.append(f"  {name} is limited to [{low:.6g}, {high:.6g}]")
    lines += ["where", *definitions] if definitions else []
    for paragraph in law.system.description:
        lines += textwrap.wrap(paragraph, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(lines)


def _scale(text: str, low: float, high: float, axis: Axis) -> str:
    """How the variable ``text``, recorded from ``low`` to ``high``, becomes what the basis sees."""
    first, last, pivot = low + (np.array([*axis[1:3], axis.pivot or 0.0]) + 1) * (high - low) / 2
    scale = ""
    if axis.pivot is not None:
        shift = (
            "" if abs(pivot) < 1e-9 * (high - low) else f" {'-+'[int(pivot < 0)]} {abs(pivot):.6g}"
        )
        scale = f" on the scale of log|{text}{shift}|,"
    return f"{text}, mapped from [{first:.6g}, {last:.6g}] to [-1, 1]{scale} and clamped"


def variables_in_use(law: Law) -> list[int]:
    """All but those that no term can depend on. Only formulas show that: a name may omit one."""
    trees = trusted_trees(law)
    z_names = variable_names(law.p_range.shape[1])
    if trees is None:
        return list(axes_of(law.basis) or range(len(z_names)))
    function_names = law.basis.names(z_names)
    used = {j for tree in trees for j in tree.columns()}
    named = {word for i in law.functions for word in re.findall(r"z_*\d+", function_names[i])}
    return [j for j, z in enumerate(z_names) if j in used or z in named]


def _fresh(stem: str, count: int, taken: set[str]) -> list[str]:
    names = [f"{stem}{i + 1}" for i in range(count)]
    return _fresh(stem + "_", count, taken) if taken.intersection(names) else names


def _product(function: str, signal: str) -> str:
    return "*".join(factor for factor in (as_factor(function), signal) if factor != "1") or "1"


def _summands(parts: Iterable[tuple[float, str]]) -> list[str]:
    texts = []
    for value, name in parts:
        size = f"{abs(value):.6g}"
        text = size if name == "1" else name if size == "1" else f"{size}*{name}"
        texts.append(("- " if value < 0 else "+ ") + text)
    if texts:
        texts[0] = texts[0][2:] if texts[0][0] == "+" else "-" + texts[0][2:]
    return texts or ["0"]


def _wrapped(head: str, summands: list[str]) -> str:
    lines = [head + summands[0]]
    for summand in summands[1:]:
        if len(lines[-1]) + len(summand) >= _WIDTH:
            lines.append(" " * min(len(head) - 1, 12))
        lines[-1] += " " + summand
    return "\n".join(lines)
