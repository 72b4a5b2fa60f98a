"""Evaluating a law's chains of blocks, and their slopes, for many laws and signals at once."""

from collections.abc import Callable, Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.gains import ScheduledGains
from lpvdfk.controller.lines import Predictor, read
from lpvdfk.controller.system import Block, Chain
from lpvdfk.model.curves import Curve

_LARGE = 5_000  # entries of the matrices of a block, from which skipping their zeros pays
_NUDGE = 1e-5  # of a scheduling variable's range, for the slopes of the gains


class Evaluator:
    """The ``chains`` of ``laws``, which share their form, basis, schedule, curves and limits.

    Signals are (laws, cases, signals), and the external ones (cases, signals). They are held and
    combined in the precision ``dtype``.
    """

    def __init__(
        self, laws: Sequence[ScheduledGains], chains: Sequence[Chain], dtype: type = float
    ) -> None:
        self._law = first = laws[0]
        self._dtype = dtype
        self._functions = sorted({0}.union(*(law.functions for law in laws)))
        self._basis = first.basis.evaluator(self._functions)
        self._blocks = [self._stacked(laws, alike) for alike in zip(*chains, strict=True)]
        self._operands = [_multiplier(block.matrix) for block in self._blocks]
        self._width = chains[0][-1].matrix.shape[1] + chains[0][-1].size

    def _stacked(self, laws: Sequence[ScheduledGains], alike: Sequence[Block]) -> Block:
        """One block with a leading axis of laws, and its matrix transposed."""
        kind = alike[0].kind
        matrix: Array = np.array([block.matrix.T for block in alike], self._dtype, order="C")
        if kind == "gains":
            numbers = np.zeros((len(laws), len(self._functions), alike[0].size))
            for table, law, block in zip(numbers, laws, alike, strict=True):
                table[np.searchsorted(self._functions, law.functions)] = block.numbers
            return Block(kind, matrix, numbers)
        if kind == "limit":
            return Block(kind, matrix, self._law.limits[None])
        return Block(kind, matrix, np.array([block.numbers for block in alike]))

    def __call__(
        self, given: Array, external: Array, limits: Array | None = None
    ) -> tuple[Array, Array]:
        """The result for ``given``, the signals after the constant; and the scheduling values.

        Of several evaluations of the gains, those are the last one's, or NaN if any had that.
        ``limits`` (2, inputs) replace the laws' own.
        """
        signals: Array = np.empty((*given.shape[:2], self._width), self._dtype)
        signals[..., 0], signals[..., 1 : 1 + given.shape[2]] = 1.0, given
        p = outputs = given[..., :0]
        for block, multiply in zip(self._blocks, self._operands, strict=True):
            at, operands = block.matrix.shape[1], multiply(signals)
            if block.kind == "gains":
                operands = self._schedule(operands, external)
                p = np.where(p == p, operands, p) if p.size else operands
            elif block.kind == "limit" and limits is not None:
                block = block._replace(numbers=limits[None])
            outputs = self._apply(block, operands, external)
            signals[..., at : at + outputs.shape[2]] = outputs
        return outputs, p

    def _schedule(self, state: Array, external: Array) -> Array:
        if external.shape[-1] and state.shape[-1] == self._law.layout.n_state:
            every = np.broadcast_to(external, (*state.shape[:-1], external.shape[-1]))
            state = np.concatenate([state, every], axis=-1)
        return self._law.schedule.evaluate(state)

    def _apply(self, block: Block, operands: Array, external: Array) -> Array:
        if block.kind == "external":
            return np.broadcast_to(external, (*operands.shape[:2], block.size))
        if block.kind == "curve":
            return Curve(*block.numbers[0])(operands)
        if block.kind == "delay":
            return read(np.ascontiguousarray(operands[..., 1:]), operands[..., :1])
        if block.kind == "predict":
            return Predictor.of(block.numbers[0])(operands)
        if block.kind == "gains":  # where p is undefined, the caller decides what that means
            p = np.where(operands == operands, operands, self._law.p_range[0])
            phi = self._basis(self._law.z(p.reshape(-1, p.shape[2])))
            return phi.reshape(*p.shape[:2], -1) @ block.numbers
        if block.kind == "step":
            return (operands > 0).astype(operands.dtype)
        if block.kind in ("clip", "limit", "switch"):
            return np.minimum(np.maximum(operands, block.numbers[:, :1]), block.numbers[:, 1:])
        if block.kind == "linear":
            return operands
        half = operands.shape[2] // 2
        left, right = operands[..., :half], operands[..., half:]
        return left * right if block.kind == "product" else left / right

    def slopes(self, given: Array, external: Array) -> Array:
        """(laws, cases, results, given): the Jacobian of a law at rest.

        All but the gains' part is exact. At rest a line is level, so a dead time has no say.
        """
        (laws, cases, count), outputs = given.shape, given
        # Row 0 holds the signals themselves, and row 1 + j their slopes in given signal j.
        table = np.zeros((laws, cases, 1 + count, self._width))
        table[..., : 1 + count] = np.eye(1 + count)
        table[:, :, 0, 1 : 1 + count] = given
        rows = table.reshape(laws, -1, self._width)
        for block, multiply in zip(self._blocks, self._operands, strict=True):
            operands = multiply(rows).reshape(*table.shape[:3], -1)
            at, moves = operands[:, :, 0], operands[:, :, 1:]
            if block.kind == "gains":
                values = self._apply(block, self._schedule(at, external), external)
                moved = moves @ self._gain_slopes(block, at, external)
            else:
                values = self._apply(block, at, external)
                moved = _moved(block, at[:, :, None], values[:, :, None], moves)
            outputs = np.concatenate([values[:, :, None], moved], axis=2)
            first = block.matrix.shape[1]
            table[..., first : first + outputs.shape[3]] = outputs
        return outputs[:, :, 1:].swapaxes(2, 3)

    def _gain_slopes(self, block: Block, state: Array, external: Array) -> Array:
        """(laws, cases, states, gains), by central differences."""
        slopes = np.zeros((*state.shape, block.size))
        read = sorted(self._law.schedule.columns() & set(range(self._law.layout.n_state)))
        if not read:
            return slopes
        # Each case once for each state that the schedule reads, with that state moved.
        units = np.tile(np.eye(state.shape[2])[read], (state.shape[1], 1))
        sizes = np.abs(state) + np.abs(state).mean(axis=(0, 1)) + 1e-30
        step = 1e-8 * sizes[..., read].reshape(len(state), -1, 1)
        state, external = state.repeat(len(read), axis=1), external.repeat(len(read), axis=0)
        centre, span = self._schedule(state, external), np.ptp(self._law.p_range, axis=0)
        # The state's units are not known here, so a trial step is sized by its effect on p.
        for _ in range(3):
            ends = [self._schedule(state + sign * step * units, external) for sign in (1, -1)]
            # At the edge of its domain, a schedule is defined on one side alone.
            moves = sum(np.fmax(np.abs(end - centre), 0.0) for end in ends) / span
            effect = moves.max(axis=2, keepdims=True)
            taken, step = step, step * np.where(effect > 0, _NUDGE / (effect + 1e-300), 1e4)
            step = np.minimum(step, 1e12 * taken)
        high, low = (self._apply(block, end, external) for end in ends)
        slopes[:, :, read] = ((high - low) / (2 * taken)).reshape(*slopes.shape[:2], len(read), -1)
        return slopes


def _multiplier(matrix: Array) -> Callable[[Array], Array]:
    """From the signals to their product with ``matrix`` (laws, first signals, operands).

    Most operands of a large law are copies of one signal or of one another, and the rest read few.
    """
    if matrix.size < _LARGE:
        return lambda signals: signals[..., : matrix.shape[1]] @ matrix
    used = np.asarray(matrix.any(axis=0))
    source = used.argmax(axis=0)
    copies = (used.sum(axis=0) == 1) & (matrix[:, source, np.arange(len(source))] == 1).all(axis=0)
    places: dict[bytes, int] = {}
    sums = [places.setdefault(matrix[:, :, j].tobytes(), int(j)) for j in np.flatnonzero(~copies)]
    distinct, order = np.unique(np.array(sums, dtype=int), return_inverse=True)
    read = np.flatnonzero(used[:, distinct].any(axis=1))
    dense = np.ascontiguousarray(matrix[:, read][:, :, distinct])
    if not copies.any() and len(distinct) == len(sums):
        return lambda signals: signals.take(read, axis=2) @ dense
    summed = np.flatnonzero(~copies)

    def multiply(signals: Array) -> Array:
        operands = signals.take(source, axis=2)
        operands[..., summed] = (signals.take(read, axis=2) @ dense).take(order, axis=2)
        return operands

    return multiply


def _moved(block: Block, operands: Array, outputs: Array, moves: Array) -> Array:
    """How the ``outputs`` of ``block`` move with those ``moves`` of its ``operands``."""
    if block.kind == "linear":
        return moves
    if block.kind in ("step", "switch"):
        return np.zeros_like(moves)
    if block.kind == "external":
        return np.zeros((*moves.shape[:3], block.size))
    if block.kind == "curve":
        return moves * Curve(*block.numbers[0]).slope(operands)
    if block.kind == "delay":
        return read(np.ascontiguousarray(moves[..., 1:]), operands[..., :1])
    if block.kind == "predict":
        predictor = Predictor.of(block.numbers[0])
        return predictor(np.where(predictor.signals, moves, operands))
    if block.kind in ("clip", "limit"):
        low, high = block.numbers[:, None, :1], block.numbers[:, None, 1:]
        return moves * ((low <= operands) & (operands < high))
    (left, right), (by_left, by_right) = np.split(operands, 2, 3), np.split(moves, 2, 3)
    if block.kind == "product":
        return by_left * right + left * by_right
    return (by_left - outputs * by_right) / right
