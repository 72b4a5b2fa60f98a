"""Of the equations that fit a record about as well, the one whose gains are smoothest.

What a basis misses comes in bursts, and least squares follows each of them. In two variables or
more a record has thin corners, where it does so with large monomials that cancel on the recorded
path and nowhere else. So a fit gives back what they may owe to such bursts, for the least roughness

    Σ over gains of  mean(signal²) · mean over the range of |∇ gain(z)|²

Under white errors it gives back nothing.
"""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.basis import probe_points
from lpvdfk.identification.criterion import COUNTED_SAMPLES
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.functions import FunctionValues
from lpvdfk.identification.least_squares import scaled_gram
from lpvdfk.identification.terms import GAINS

_PROBES, _STEP = 400, 0.05
_WEIGHTS = np.arange(0.0, -25.0, -0.25)  # logarithms: the largest that the fit can afford is taken


def smoothed_fit(fit: Fit) -> tuple[Fit, Array]:
    """The smooth fit, and the matrix (terms, terms) that gave its parameters from those of ``fit``.

    The same matrix applies to their errors.
    """
    same = np.eye(len(fit.terms))
    if len(fit.equation.variables) < 2 or not fit.is_finite:
        return fit, same
    values = np.array([fit.equation.values[term] for term in fit.terms])
    shrinking = _shrinking(fit, values)
    smooth = fit.with_equation(fit.equation.moved(fit.terms, -shrinking @ values))
    return (smooth, same - shrinking) if smooth.is_finite else (fit, same)


def _shrinking(fit: Fit, values: Array) -> Array:
    """(terms, terms): the part of the parameters' ``values`` that is taken off them."""
    count, rough = len(fit.terms), _roughness(fit)
    counted = 1 / fit.samples - 1 / min(len(fit.seen.at), COUNTED_SAMPLES)
    spared = np.count_nonzero(rough.diagonal()) * counted
    if not spared:
        return np.zeros((count, count))
    gram, size = scaled_gram(fit.own_table[:count])
    rough = rough / size / size[:, None] * len(fit.seen.at)
    error = fit.prediction.error @ fit.prediction.error

    def shrinking(weight: float) -> Array:
        penalty = np.exp(weight) * rough
        return np.linalg.solve(gram + penalty + 1e-11 * np.eye(count), penalty)

    def excess(weight: float) -> float:
        move = shrinking(weight) @ (values * size)
        return float(move @ gram @ move / error - spared)

    weight = next((one for one in _WEIGHTS if excess(one) < 0), -np.inf)
    return np.asarray(shrinking(weight) * size / size[:, None])


def _roughness(fit: Fit) -> Array:
    """(terms, terms): its quadratic form."""
    seen, terms = fit.seen, fit.terms
    ones = np.ones(len(seen.dictionary.axes))
    points = probe_points(-ones, ones - _STEP, _PROBES)
    here = FunctionValues(seen.dictionary, points)
    form = np.zeros((len(terms), len(terms)))
    monomials = [t for t in terms if t.varies and t.kind in GAINS and not t.function.is_member]
    for variable in sorted(fit.equation.variables):
        there = FunctionValues(seen.dictionary, points + _STEP * np.eye(len(ones))[variable])
        for gain in sorted({term.signal for term in monomials}):
            own = [terms.index(term) for term in monomials if term.signal == gain]
            slopes = np.array([there(terms[k].function) - here(terms[k].function) for k in own])
            signal = fit.prediction.signals[gain[:2]][gain.index]
            form[np.ix_(own, own)] += np.mean(signal**2) * slopes @ slopes.T
    return form / (len(points) * _STEP**2)
