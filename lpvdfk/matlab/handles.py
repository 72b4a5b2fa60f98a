"""A MATLAB function handle as a basis. Python cannot call it, but has its text and some values."""

import contextlib
import re
from collections.abc import Iterator

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import parse
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension import naming
from lpvdfk.extension.basis import agree, variable_names
from lpvdfk.extension.formulas import Formulas
from lpvdfk.matlab.shapes import HIGHEST_CHEBYSHEV, Shape, fourierBasis, ndBasis, polyBasis


def shape_of_handle(text: str, z: Array, values: Array) -> Shape:
    """The shape function that is written ``text`` and gives ``values`` at the rows of ``z``."""
    for read in (lambda: _from_text(text), lambda: _from_values(z, values)):
        with contextlib.suppress(LpvdfkError):
            if agree((shape := read()).evaluate(z), values):
                return shape
    raise LpvdfkError(
        f"The basis {text[:80]} cannot be passed to Python. Give a handle from polyBasis, "
        "fourierBasis or ndBasis, one that spells its terms out, as @(x, y) [x, x*y, sin(y)] "
        "does, or formulas such as {'z1', 'z1*z2'}."
    )


def _from_text(text: str) -> Shape:
    """An anonymous function whose terms are in the language of scheduling expressions."""
    match = re.fullmatch(r"@\(([^)]*)\)\s*\[?(.*?)\]?", text)
    if match is None:
        raise LpvdfkError("It is not an anonymous function.")
    columns = {name.strip(): j for j, name in enumerate(match[1].split(","))}
    terms = naming.split(match[2].replace(";", ","), ",")
    names = variable_names(len(columns))
    return Shape([(Formulas([parse(term, columns).text(names) for term in terms]), len(names))])


def _from_values(z: Array, values: Array) -> Shape:
    """An outer product of the standard families, whose handles do not show their terms.

    The terms in one variable alone stand at multiples of the count of all products before it.
    """
    shapes, stride = [], 1
    for variable in z.T:
        alone = values[:, stride - 1 :: stride]
        fitting = [
            (terms.shape[1], shape)
            for shape in _families(min(alone.shape[1], 64))
            if agree(terms := shape(variable), alone[:, : terms.shape[1]])
        ]
        if not fitting:
            raise LpvdfkError("It is not one of the standard families.")
        count, shape = max(fitting, key=lambda pair: pair[0])
        shapes.append(shape)
        stride *= count + 1
    return ndBasis(*shapes)


def _families(most_terms: int) -> Iterator[Shape]:
    for count in range(1, most_terms + 1):
        yield polyBasis("canonical", count)
        if count <= HIGHEST_CHEBYSHEV:
            yield polyBasis("chebyshev", count)
        if count % 2 == 0:
            yield fourierBasis(count // 2)
