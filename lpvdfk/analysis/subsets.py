"""Least squares on a few columns: growing a set of them, and pruning it, under BIC."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from lpvdfk._arrays import Array
from lpvdfk.identification.least_squares import cholesky_factor, least_squares, projected

# Of a column's length: what is left of one that the others already span.
_SPANNED = 1e-7
# Of the target's RMS: a residual below this is rounding, and no term can earn a place from it.
EXACT = 1e-10
NOVELTY = 0.05  # nearly equal terms get huge coefficients that cancel on the record alone
MOST_INDEPENDENT = 500  # neighbouring samples are alike, so BIC counts no more than these


@dataclass(frozen=True)
class Subset:
    """Columns, their least-squares coefficients, and the residual that they leave."""

    columns: Array
    coefficients: Array
    residual: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """``target ≈ psi @ b``, where the columns of ``psi`` have unit RMS or are zero.

    Filtered rows are not independent, so BIC counts ``independent`` of them. The columns
    ``required`` are always kept. A column's ``weights`` raises the price that it must earn.
    """

    psi: Array
    target: Array
    weights: Array
    required: Array
    independent: float

    def _price(self, columns: Array) -> Array:
        return np.log(self.independent) + 2 * np.log(self.weights[columns])

    def _misfit(self, squares: Array | float) -> Array:
        return self.independent * np.log(squares + EXACT**2 * (self.target @ self.target) + 1e-300)

    def bic(self, subset: Subset) -> float:
        squares = subset.residual @ subset.residual
        return float(self._misfit(squares) + self._price(subset.columns).sum())

    def fit(self, columns: Array) -> Subset:
        psi = self.psi[:, columns]
        coefficients = least_squares(psi, self.target)
        return Subset(columns, coefficients, self.target - psi @ coefficients)

    def grow(self, most: int, novelty: float = 1e-5) -> Array:
        """Up to ``most`` columns: the required ones, then greedily those that earn their price.

        A column may enter only if the share ``novelty`` of it lies outside those already taken.
        """
        n_rows, n_columns = self.psi.shape
        most = max(len(self.required), min(most, n_rows // 2))
        directions = np.empty((most, n_rows))
        left = np.einsum("ij,ij->j", self.psi, self.psi)  # of each column, outside the chosen span
        pull, residual = self.target @ self.psi, self.target.copy()
        price = self._price(np.arange(n_columns))
        chosen: list[int] = []

        def take(columns: list[int]) -> bool:
            """Add those that are not yet spanned. One product with Ψ serves them all."""
            first = len(chosen)
            for column in columns:
                direction = _outside(self.psi[:, column], directions[: len(chosen)])
                if direction is not None:
                    directions[len(chosen)] = direction
                    chosen.append(column)
            new = directions[first : len(chosen)]
            along, shares = new @ self.psi, new @ residual
            left[:] -= np.einsum("ij,ij->j", along, along)
            left[columns] = 0.0
            pull[:] -= shares @ along
            residual[:] -= shares @ new
            return len(new) > 0

        take(self.required.tolist())
        debt, paid = 0.0, len(chosen)
        # A pair of columns can pay where neither does alone, so look three past the last that paid.
        while len(chosen) < min(most, max(paid, len(self.required)) + 3):
            squares, free = residual @ residual, left > novelty**2 * n_rows
            if not free.any():
                break
            drop = np.minimum(pull**2 / np.where(free, left, np.inf), squares)
            gain = self._misfit(squares) - self._misfit(squares - drop) - price
            # Equal columns tie, and rounding must not decide between them.
            best = int(np.argmax(np.where(free, gain, -np.inf) >= gain[free].max() - 1e-6))
            debt -= gain[best]
            if take([best]) and debt < 0:
                debt, paid = 0.0, len(chosen)
        return np.array(chosen[:paid], dtype=int)

    def most_helpful(self, subset: Subset, among: Array) -> int | None:
        """The column of ``among`` that adds most to ``subset``, if it passes the lenient AIC."""
        tried = self.psi[:, among]
        along = projected(self.psi[:, subset.columns], tried)
        left = np.einsum("ij,ij->j", tried, tried) - np.sum(along**2, axis=0)
        squares = subset.residual @ subset.residual
        drop = (subset.residual @ tried) ** 2 / np.where(left > 1e-3 * len(tried), left, np.inf)
        gain = self._misfit(squares) - self._misfit(np.maximum(squares - drop, 0.0))
        return int(among[gain.round(6).argmax()]) if gain.max(initial=0.0) > 2 else None

    def completed(self, subset: Subset, signal: Array, most: int) -> Array:
        """The columns of ``subset``, with lighter functions of the same ``signal`` that help.

        z is centred wherever the record's range happens to be, so a cubic spring needs a small
        square term too. BIC would drop it, and leave an error where the record seldom goes.
        """
        heaviest = np.zeros(signal.max() + 1)
        np.maximum.at(heaviest, signal[subset.columns], self.weights[subset.columns])
        lighter = np.flatnonzero(self.weights < heaviest[signal])
        for _ in range(min(2, most - len(subset.columns))):
            found = self.most_helpful(subset, lighter)
            if found is None:
                break
            subset = self.fit(np.append(subset.columns, found))
        return subset.columns

    def independent_columns(self, columns: Array) -> Array:
        """The required columns, then ``columns`` from light to heavy, less any already spanned."""
        ordered = self._ordered(columns)
        directions = np.empty((len(ordered), len(self.target)))
        kept: list[int] = []
        for column in ordered:
            direction = _outside(self.psi[:, column], directions[: len(kept)])
            if direction is not None:
                directions[len(kept)] = direction
                kept.append(column)
        return np.array(kept, dtype=int)

    def _ordered(self, columns: Array) -> Array:
        extra = np.setdiff1d(columns, self.required)
        extra = extra[np.argsort(self.weights[extra], kind="stable")]
        return np.append(self.required, extra).astype(int)

    def elimination(self, columns: Array) -> list[tuple[float, Array]]:
        """BIC and columns after each step of backward elimination, down to the required ones."""
        columns = self._ordered(columns)
        triangle = cholesky_factor(np.column_stack([self.psi[:, columns], self.target]))
        if triangle is None:
            columns = self.independent_columns(columns)
            table = np.column_stack([self.psi[:, columns], self.target])
            triangle = np.asarray(np.linalg.qr(table, mode="r"))
        count = len(columns)
        squares = float(triangle[count:, count] @ triangle[count:, count])
        # root @ root.T is the inverse Gram matrix, and b = root @ aim. Dropping a column projects
        # its row out of both, which updates the fit without squaring its condition number.
        root, aim = (
            solve_triangular(triangle[:count, :count], np.eye(count)),
            triangle[:count, count],
        )
        optional = ~np.isin(columns, self.required)
        steps = []
        while True:
            price = self._price(columns)
            steps.append((float(self._misfit(squares) + price.sum()), columns))
            if not optional.any():
                return steps
            lengths = np.einsum("ij,ij->i", root, root)
            rise = (root @ aim) ** 2 / lengths
            worst = int(np.argmin(np.where(optional, self._misfit(squares + rise) - price, np.inf)))
            squares += rise[worst]
            unit = root[worst] / np.sqrt(lengths[worst])
            keep = np.arange(len(columns)) != worst
            root, aim = root[keep] - np.outer(root[keep] @ unit, unit), aim - unit * (unit @ aim)
            columns, optional = columns[keep], optional[keep]

    def prune(self, columns: Array, most: float = np.inf) -> Subset:
        """The best subset, of up to ``most``, that backward elimination from ``columns`` passes."""
        steps = [step for step in self.elimination(columns) if len(step[1]) <= most]
        return self.fit(min(steps, key=lambda step: step[0])[1])


def _outside(column: Array, directions: Array) -> Array | None:
    """The unit part of ``column`` that is orthogonal to the rows ``directions``, if it has one."""
    rest = np.array(column)
    before = np.linalg.norm(rest)
    rest -= (directions @ rest) @ directions
    if (length := np.linalg.norm(rest)) < before / 10:  # rounding then needs a second pass
        rest -= (directions @ rest) @ directions
        length = np.linalg.norm(rest)
    return rest / length if length > _SPANNED * np.sqrt(len(column)) else None


def unit_columns(psi: Array) -> Array:
    """Scale the columns of ``psi`` to unit RMS in place, and give the factors that did it."""
    size = np.sqrt(np.einsum("ij,ij->j", psi, psi) / len(psi))
    factors = np.divide(1.0, size, out=np.zeros_like(size), where=size > 1e-12 * size.max())
    psi *= factors
    return factors
