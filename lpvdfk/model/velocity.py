"""The model in velocity form, as a law with an observer holds it.

It acts on increments, so each of its numbers is a slope of the frozen plant and no offset can be
wrong. In standard units, with w the outputs before any sensor curve, the state is

    x = [w, Δw, …, Δⁿ⁻¹w,  s,  η,  past increments of the inputs,  g,  those of the disturbances]

s is the net drive: how far the inputs are from holding w still, loads included. With more inputs
than controlled outputs, η is each one's distance from its target. g is what a
disturbance's lag has yet to pass on. With ι the increments that arrive, and D the differences of w,

    Δw⁺ = drive s + lags D + first ι + later (past increments)
    s⁺  = s + drive⁻¹ (lags₀ Δw⁺ + push ι)

An input's increment is first divided by its ``inverse`` gain, so where only the plant's gain
varies, nothing else does. The dead time that all inputs share is the ``horizon``, and is not in the
state.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lpvdfk._arrays import Array
from lpvdfk.model.allocation import Allocation
from lpvdfk.model.waiting import sections

Values = Mapping[str, Any]
"""Matrices by name. They are arrays with any leading axes, or a chain's own matrices."""


@dataclass(frozen=True, eq=False)
class VelocityForm:
    """What the operating points share.

    ``lags`` (outputs, order × outputs) and ``push`` (outputs, inputs) are those at the ``middle``
    outputs. The inputs reach ``rank`` directions of the outputs, and ``reach`` is a left inverse of
    that part of the push. ``held`` (·, outputs) picks the outputs that follow set-points. The past
    increments of each input, and then of each disturbance, wait in `sections` with the
    ``waiting_poles``. The disturbances are the external signals ``sources``, after ``source_lags``
    in samples. Spare inputs have an ``allocation``, and gains are designed for one ``mode`` of it
    at a time.
    """

    lags: Array
    push: Array
    rank: int
    reach: Array
    middle: Array
    held: Array
    waiting_poles: tuple[Array, ...]
    sources: Array
    source_lags: Array
    allocation: Allocation | None = None
    mode: int = 0

    @property
    def n(self) -> int:
        return len(self.push)

    @property
    def m(self) -> int:
        return int(self.push.shape[1])

    @property
    def order(self) -> int:
        return int(self.lags.shape[1] // self.n)

    @property
    def waiting(self) -> tuple[int, ...]:
        """How many states remember each input, and then each disturbance."""
        return tuple(map(len, self.waiting_poles))

    @cached_property
    def _parts(self) -> list[Array]:
        """The rows of an identity matrix that pick each part of the state."""
        n, m, count = self.n, self.m, len(self.sources)
        sizes = [self.lags.shape[1], n, len(self.spare), sum(self.waiting[:m]), count]
        return np.split(np.eye(sum(sizes) + sum(self.waiting[m:])), np.cumsum(sizes))

    @property
    def differences(self) -> Array:
        return self._parts[0]

    @property
    def outputs(self) -> Array:
        return self._parts[0][: self.n]

    @property
    def net_drive(self) -> Array:
        return self._parts[1]

    @property
    def slack(self) -> Array:
        """Picks η."""
        return self._parts[2]

    @property
    def pending(self) -> Array:
        """Picks g."""
        return self._parts[4]

    @property
    def size(self) -> int:
        return int(self.outputs.shape[1])

    @property
    def plant(self) -> slice:
        """The part of the state that feedback can reach: all but the disturbances'."""
        return slice(sum(map(len, self._parts[:4])))

    @cached_property
    def steered(self) -> Array:
        """(state,): all but the levels of outputs that are not held, on which nothing depends."""
        return np.asarray(~self.outputs[~self.held.any(axis=0)].any(axis=0))

    @property
    def n_modes(self) -> int:
        return len(self.allocation.modes) if self.allocation else 1

    @property
    def free(self) -> Array:
        """(inputs,): those that the ``mode`` moves."""
        return self.allocation.modes[self.mode] if self.allocation else np.ones(self.m, dtype=bool)

    @property
    def spare(self) -> Array:
        """(·, inputs): from the inputs to η."""
        return np.eye(self.m if self.allocation else 0, self.m)

    @cached_property
    def returning(self) -> Array:
        """(·, η): the directions of η that the ``mode`` brings back to zero."""
        return self.allocation.conditions(self.free) if self.allocation else np.zeros((0, 0))

    @cached_property
    def regulated(self) -> Array:
        """(state, state): projects onto what is `steered`, less the η that the ``mode`` leaves."""
        left = np.eye(len(self.spare)) - self.returning.T @ self.returning
        return np.diag(self.steered * 1.0) - self.slack.T @ left @ self.slack

    @cached_property
    def blends(self) -> Array:
        """(inputs, rank): those of the inputs that push in directions of their own."""
        return blends_of(self.push, self.rank)

    @cached_property
    def drive(self) -> Array:
        """(outputs, outputs): the push of those blends, and the directions that none reaches."""
        left, values, _ = np.linalg.svd(self.push)
        return np.hstack([self.push @ self.blends, left[:, self.rank :] * values[0]])

    @cached_property
    def undrive(self) -> Array:
        return pseudo_inverse(self.drive)

    @cached_property
    def scaled_by(self) -> Array:
        """(state, inputs): the input in whose units each entry is, if any."""
        owners = np.repeat(np.eye(self.m), self.waiting[: self.m], axis=0)
        drives = self.net_drive[: self.rank].T @ np.eye(self.rank, self.m)
        # Spare inputs share one gain, so any of them stands for η.
        slack = np.outer(self.slack.sum(axis=0), np.eye(self.m)[0])
        return np.asarray(drives + slack + self._parts[3].T @ owners)

    @cached_property
    def _fixed(self) -> tuple[Array, Array, Array, Array]:
        """The state's own shifts, and how Δw⁺, ι and the disturbances' increments enter it."""
        n, order, past = self.n, self.order, self._past
        older = np.kron(np.tril(np.ones((order, order)), -1), np.eye(n))
        older[:, :n] = 0.0
        each = zip(*map(sections, self.waiting_poles), strict=True)
        shifts, newest = (block_diag(*part) for part in each)
        kept = np.vstack([self.outputs, self.net_drive, self.slack, self.pending])
        own = kept.T @ kept - self.differences.T @ older @ self.differences + past.T @ shifts @ past
        entering = past.T @ newest + np.hstack([self.slack.T @ self.spare, -self.pending.T])
        return own, self.differences.T @ np.tile(np.eye(n), (order, 1)), entering, self.pending.T

    @cached_property
    def _past(self) -> Array:
        return np.vstack([self._parts[3], self._parts[5]])

    def all_lags(self, values: Values) -> Any:
        """``lags`` at an operating point, from the gains of its inverse on the differences."""
        return self.lags - self.push @ (values["gain"] @ values["state"]) + values["unreached"]

    def advance(self, values: Values, lags: Any, x: Any, inputs: Any, disturbances: Any) -> Any:
        """The next state, from columns of increments. The inputs' are in ``push``'s units."""
        own, moving, entering, stepping = self._fixed
        places, passed = np.eye(len(self.waiting)), np.diag(1 / (1 + self.source_lags))
        felt = passed @ (self.pending @ x + disturbances)
        arriving = places[:, : self.m] @ inputs + places[:, self.m :] @ felt
        move = self.drive @ self.net_drive @ x + lags @ (self._rates @ x)
        move = _named(move + values["first"] @ arriving + values["later"] @ (self._past @ x))
        driven = lags @ (np.eye(self.lags.shape[1], self.n) @ move) + values["push"] @ arriving
        x = own @ x + moving @ move + entering @ arriving + stepping @ disturbances
        return x + self.net_drive.T @ self.undrive @ driven

    @cached_property
    def _rates(self) -> Array:
        """Picks D, with zeros for the levels: their part is in s."""
        return self.differences * (np.arange(len(self.differences)) >= self.n)[:, None]

    def matrices(self, values: Values, lags: Any = None) -> tuple[Any, Any, Any]:
        """A, and B of the inputs and of the disturbances."""
        lags = self.all_lags(values) if lags is None else lags
        ends = np.cumsum([self.size, self.m])
        columns = np.split(np.eye(ends[-1] + len(self.sources)), ends)
        every = self.advance(values, lags, *columns)
        a, b, c = (every @ part.T for part in columns)
        return a, b, c

    def to_rest(self, values: Values) -> tuple[Array, Array]:
        """By how much the outputs and the inputs must yet move, to rest with the held ones at 0.

        Each is a matrix on the state, for the arrays ``values`` of one operating point.
        """
        n, m = self.n, self.m
        push, slack = self.undrive @ values["push"], self.returning @ self.slack
        equations = np.block(
            [
                [self.undrive @ self.all_lags(values)[:, :n], push[:, :m]],
                [np.zeros((len(slack), n)), self.returning @ self.spare],
                [self.held, np.zeros((len(self.held), m))],
            ]
        )
        now = [self.net_drive + push[:, m:] @ self.pending, slack, self.held @ self.outputs]
        moves = -pseudo_inverse(equations) @ np.vstack(now)
        stopped = np.diag(~self.free * 1.0) @ self.spare.T @ self.slack  # these rows are exact
        return moves[:n], moves[n:] * self.free[:, None] - stopped


def blends_of(push: Array, rank: int) -> Array:
    """See `VelocityForm.blends`."""
    return np.eye(rank) if rank == push.shape[1] else np.linalg.svd(push)[2][:rank].T


def reach_of(push: Array, blends: Array, weights: Array) -> Array:
    """(…, inputs, outputs): a left inverse of ``push`` in those ``blends`` of the inputs.

    It trusts each output by its weight.
    """
    return np.asarray(blends @ np.linalg.pinv(push @ blends * weights[:, None]) * weights)


def _named(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix.named()


#: The gains that a law has anew for each mode of its spare inputs.
MODAL = (
    "kalman", "feedback", "shaping", "forward", "answer", "lead", "ramp", "heading", "on_moves",
    "retreat",
)  # fmt: skip


def modal_name(name: str, mode: int) -> str:
    return f"{name}/{mode}" if mode and name in MODAL else name


def for_mode(values: Values, mode: int) -> dict[str, Array]:
    """``values`` that were designed for a ``mode``, under the names that tell them from others."""
    return {modal_name(name, mode): value for name, value in values.items()}


def in_mode(values: Values, mode: int) -> dict[str, Array]:
    """Of the ``values`` of all modes, those of one, under their plain names."""
    names = (name for name in values if "/" not in name)
    return {name: values[modal_name(name, mode)] for name in names}


def with_gain(values: Values) -> dict[str, Array]:
    """Arrays of ``values``, with the diagonal ``gain`` that undoes the column ``inverse``."""
    inverse = values["inverse"]
    return {**values, "gain": np.eye(inverse.shape[-2]) / np.maximum(inverse, LEAST_INVERSE)}


#: An input's gain is taken to stay within this factor of that in the middle, either way.
GAIN_RANGE = 30.0
LEAST_INVERSE = 0.5 / GAIN_RANGE


def pseudo_inverse(matrix: Array) -> Array:
    """With columns of one size first: a fast-sampled plant's input has a tiny effect."""
    size = np.linalg.norm(matrix, axis=0) + 1e-300
    if len(matrix) == len(size) and np.linalg.cond(matrix / size) < 1e14:
        return np.linalg.inv(matrix)
    return np.linalg.pinv(matrix / size, rcond=1e-14) / size[:, None]
