"""What makes a first model nonlinear: products of its signals with the basis."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.identification.armax import ArmaxFit, whitened
from lpvdfk.identification.equations import COUNTED_SAMPLES, Equations, Regressors, tapered_mean
from lpvdfk.identification.first_guess import MOST_VARYING_TERMS
from lpvdfk.identification.subsets import NOVELTY, Regression, unit_columns
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.normalised import NormalisedData


class VaryingTerms:
    """Those that earn a place beside ``best``, the equations of all outputs together.

    ``data`` has them as its extra columns.
    """

    def __init__(self, normalised: NormalisedData, data: Regressors, best: Equations) -> None:
        self._normalised, self._kernel = normalised, _shared_patterns(best)
        signals, m, errors = self._signals(), normalised.phi.shape[1], data.innovations([best])
        varies = np.arange(m) != normalised.constant
        columns = np.flatnonzero(np.tile(varies, signals.shape[1]))
        functions = np.ascontiguousarray(normalised.phi.T[varies])
        linear = data.lags(best.group, best.structure.order), data.entering(best.structure)
        products = [data.table((functions * signal).T) for signal in signals.T]
        # For each output, its products: signal j times function i is ``j * m + i``.
        self._selected, extra = [], []
        for i, fit in enumerate(best.fits):
            others = data.others(best, errors, i)
            rest = data.table(*linear, others, data.constant, data.increment(i))
            chosen = columns[_chosen([*products, rest], fit, normalised.complexity[columns % m])]
            self._selected.append(chosen)
            extra.append(np.hstack([normalised.chosen_products(signals, chosen), others]))
        self.data = replace(data, extra=tuple(extra))

    def _signals(self) -> Array:
        """Those that the basis multiplies: 1, the state's differences, and the inputs' patterns."""
        data = self._normalised
        entering = data.record.stacked(data.u, self._kernel.shape[1] // data.u.shape[1])
        return np.column_stack(
            [np.ones(len(entering)), data.x @ data.differencer.T, entering @ self._kernel.T]
        )

    def reshaped(self, equations: Equations) -> tuple["VaryingTerms", Equations]:
        """The same terms with the inputs in the shared patterns of ``equations``, and its refit.

        Otherwise a structure would be judged on varying gains that have another one's dead time.
        """
        terms, products = copy.copy(self), self._normalised.chosen_products
        driven = not all(self.undriven(i).all() for i in equations.group)
        # The patterns of zeros come from the fit, and so move with it.
        for _ in range(1 + bool(driven and equations.structure.zeros)):
            before, terms._kernel = terms._kernel, _shared_patterns(equations)
            if driven and not np.array_equal(before, terms._kernel):
                signals = terms._signals()
                extra = tuple(
                    np.hstack([products(signals, own), columns[:, len(own) :]])
                    for own, columns in zip(self._selected, self.data.extra, strict=True)
                )
                terms.data = replace(self.data, extra=extra)
                equations = terms.data.refitted(equations)
        return terms, equations

    def undriven(self, output: int) -> Array:
        """Which of the terms of ``output`` hold no input."""
        data = self._normalised
        return self._selected[output] // data.phi.shape[1] <= data.x.shape[1]

    def model(self, equations: Equations, moves: Sequence[Array] | None = None) -> PlantModel:
        """The model of ``equations``, with each fit's coefficients moved by ``moves``."""
        normalised, structure = self._normalised, equations.structure
        (n, n_inputs), record = (len(equations.fits), normalised.u.shape[1]), normalised.record
        m, order = normalised.phi.shape[1], max(record.layout.lags, structure.order)
        depth = max(self._kernel.shape[1] // n_inputs, structure.depth)
        a, b = np.eye(n, order * n).reshape(n, order, n), np.zeros((n, depth * n_inputs))
        functions = np.union1d(np.concatenate(self._selected) % m, [normalised.constant])
        theta = np.zeros((len(functions), n, 1 + record.layout.n_state + len(self._kernel)))
        for i, fit in enumerate(equations.fits):
            values = fit.coefficients + (0.0 if moves is None else moves[i][: len(fit.table) - 1])
            lags = values[: equations.n_lags].reshape(structure.order, -1)
            a[i, : structure.order] += differencer(structure.order).T @ lags
            b[i] = values[equations.input_columns] @ structure.entries(depth)
            signal, function = np.divmod(self._selected[i], m)
            varying = values[equations.n_linear :][: len(signal)]
            theta[np.searchsorted(functions, function), i, signal] = varying
        kernel = np.pad(self._kernel, ((0, 0), (0, b.shape[1] - self._kernel.shape[1])))
        model = PlantModel(normalised, a.reshape(n, -1), b, kernel, functions.tolist(), theta)
        # A move of the other coefficients shifts the constant.
        pieces = self.data.pieces
        offset = tapered_mean(model.missed(pieces.ravel()).reshape(*pieces.shape, n))
        at = np.searchsorted(functions, normalised.constant)
        theta[at, :, 0] = offset / normalised.phi[0, normalised.constant]
        return model


def _chosen(tables: list[Array], fit: ArmaxFit, weights: Array) -> Array:
    """Which of the first columns of ``tables`` earn a place beside all of the later ones.

    They have ``weights``. The last column is the target, and ``fit`` has the noise filter.
    """
    ends = np.cumsum([0, *map(len, tables)])
    white = np.empty((ends[-1], fit.table.shape[1]))
    for table, start in zip(tables, ends, strict=False):
        if len(table):
            whitened(table, fit.noise_filter, out=white[start : start + len(table)])
    psi, count = white[:-1].T, len(weights)
    unit_columns(psi)
    required = np.arange(count, psi.shape[1])
    every = np.append(weights, np.ones(len(required)))
    regression = Regression(psi, white[-1], every, required, min(len(psi), COUNTED_SAMPLES / 2))
    subset = regression.prune(regression.grow(len(required) + MOST_VARYING_TERMS, NOVELTY))
    return np.sort(subset.columns[subset.columns < count])


def _shared_patterns(equations: Equations) -> Array:
    """For each input, the pattern over its lags that most outputs follow."""
    structure, n_inputs = equations.structure, len(equations.structure.delays)
    kernel = structure.entries(structure.depth)
    taps = np.array([fit.coefficients[equations.input_columns] for fit in equations.fits]) @ kernel
    kernel = kernel[:n_inputs]
    for j in range(n_inputs * bool(structure.zeros)):
        kernel[j, j::n_inputs] = np.linalg.svd(taps[:, j::n_inputs])[2][0]
    return kernel
