"""Which inputs a law with spare ones moves, and which it leaves at their limits.

The memory has one flag for each mode of the `Allocation`, and the gains are those of the mode whose
flag is 1. In each sample the allocation says where every input would go, if it shared the push that
the free inputs are asked for:

    wish = t + G (wanted − t),   with only the free inputs in the bracket

An input stays at a limit while its wish lies beyond that. So a cooler comes on when the heater is
asked for less than nothing, and not before. If that would leave too few inputs free, each one is
released that can supply what the others lack. The law acts on increments, so no change of mode
makes a bump.
"""

from collections.abc import Callable

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.algebra import Matrix
from lpvdfk.controller.logic import beyond, count, flags, no, products
from lpvdfk.controller.system import Builder, Signals, constant
from lpvdfk.data.objectives import no_limits
from lpvdfk.model.allocation import Allocation

_NUDGE = 1e-3  # spreads of the recorded input: one that is this near a limit stands on it


class Modes:
    """The modes of ``allocation`` in ``chain``, of which that with a 1 in ``active`` holds."""

    def __init__(self, chain: Builder, allocation: Allocation, active: Signals) -> None:
        self._chain, self._allocation, self.active = chain, allocation, active

    @classmethod
    def at(cls, chain: Builder, allocation: Allocation, effects: Signals) -> "Modes":
        """For inputs that rest at those ``effects``."""
        wishes = _unlimited(allocation, effects)
        low, high = allocation.limits.clip(-1e30, 1e30)
        below, at_low, above, at_high = flags(
            chain,
            wishes * -1.0 + low,
            effects * -1.0 + (low + _NUDGE),
            wishes - high,
            effects - (high - _NUDGE),
        )
        sides = flags(chain, below + at_low - 1.5, above + at_high - 1.5)
        return cls._of(chain, allocation, sides[0] + sides[1], _all_free(allocation))

    @classmethod
    def allocated(cls, chain: Builder, allocation: Allocation, effects: Signals) -> Signals:
        """The effects at which the inputs rest, with the same push as ``effects``."""
        wishes = _unlimited(allocation, effects)
        within = chain.add("clip", wishes, numbers=allocation.limits)
        outside = beyond(chain, (wishes - within, 0.0))[0]
        modes = cls._of(chain, allocation, outside, _all_free(allocation))
        share = modes.matrix(lambda free: free[:, None] * allocation.sharing(free))
        return within + (share @ Matrix(chain, effects - within)).entries

    @classmethod
    def _of(cls, chain: Builder, allocation: Allocation, stopped: Signals, old: Signals) -> "Modes":
        """The mode that leaves just the ``stopped`` inputs at their limits.

        If there is none, it is one that frees all others: the ``old`` one, or else the smallest.
        """
        free, matches = np.array(allocation.modes), _matches(chain, allocation, stopped)
        (serves,) = flags(chain, (~free * -1.0) @ no(stopped) + 0.5)
        (kept,) = flags(chain, old + serves - count(matches) - 1.5)
        later = np.triu(np.ones((len(free),) * 2), 1)  # the modes come from the largest down
        (smallest,) = flags(chain, serves - later @ serves - count(matches + kept) - 0.5)
        return cls(chain, allocation, matches + kept + smallest)

    def chosen(self, each: list[Matrix]) -> Matrix:
        """Of one matrix for ``each`` mode, that of the active one."""
        size, total = len(each[0].entries), each[0].entries * 0.0
        for k, matrix in enumerate(each):
            flag = Matrix(self._chain, self.active[[k]])
            total = total + (Matrix.of(self._chain, matrix.entries, (size, 1)) @ flag).entries
        return Matrix.of(self._chain, self._chain.add("linear", total), each[0].shape)

    def matrix(self, of_free: Callable[[Array], Array]) -> Matrix:
        """The constant matrix that ``of_free`` gives for the free inputs of the active mode."""
        tables = np.array([of_free(free) for free in self._allocation.modes])
        entries = tables.reshape(len(tables), -1).T @ self.active
        return Matrix.of(self._chain, entries, tables.shape[1:])

    def _shared(self, effects: Signals) -> Signals:
        """G times the ``effects`` of the free inputs."""
        share = self.matrix(lambda free: self._allocation.sharing(free) * free)
        return (share @ Matrix(self._chain, effects)).named().entries

    def wishes(self, wanted: Signals) -> Signals:
        return self._shared(wanted - self._allocation.targets) + self._allocation.targets

    @property
    def _stopped(self) -> Signals:
        return (~np.array(self._allocation.modes)).T @ self.active

    def leaning(self, wanted: Signals, wishes: Signals) -> Signals:
        """``wanted``, with each stopped input pressed against its limit.

        A linearisation sees such an input as a constant, and not as an integrator.
        """
        chain, ones = self._chain, np.ones(len(wanted))
        fixed = chain.add("switch", wanted, numbers=no_limits(len(wanted)))
        pressed = chain.add("switch", wishes - wanted, numbers=np.outer([-_NUDGE, _NUDGE], ones))
        return wanted + products(chain, (self._stopped, fixed + pressed - wanted))[0]

    def next(self, wishes: Signals, lacking: Signals, u: Signals, spreads: Array) -> Signals:
        """The flags of the next sample, after the commands ``u``.

        The ``wishes`` count from the effects of those, and so does what is ``lacking`` of them.
        """
        chain, allocation, nudge = self._chain, self._allocation, _NUDGE * spreads

        def blocked(moves: Signals) -> Signals:
            up, down = flags(chain, moves, moves * -1.0)
            nudged = u + (up - down) * nudge
            return beyond(chain, (nudged - chain.add("limit", nudged), nudge / 2))[0]

        stopped, of_no_use = blocked(wishes), blocked(self._shared(lacking))
        (still,) = flags(chain, stopped * 2.0 + no(self._stopped) + of_no_use - 2.5)
        (stopped,) = flags(
            chain, stopped + still + count(_matches(chain, allocation, stopped)) - 1.5
        )
        return self._of(chain, allocation, stopped, self.active).active

    def ends_at_a_limit(self, coming: Signals, lacking: Signals) -> Signals:
        """1 if the ``coming`` mode is another, and a free input is ``lacking`` some of its move."""
        chain, (short,) = self._chain, beyond(self._chain, (lacking, _NUDGE))
        cut, stays = flags(chain, short - self._stopped - 0.5, self.active + coming - 1.5)
        return flags(chain, count(cut) - count(stays) * len(cut) - 0.5)[0]


def _matches(chain: Builder, allocation: Allocation, stopped: Signals) -> Signals:
    """For each mode, 1 if it leaves just the ``stopped`` inputs at their limits."""
    free = np.array(allocation.modes) * 1.0
    return flags(chain, (1 - 2 * free) @ stopped - ((1 - free).sum(axis=1) - 0.5))[0]


def _unlimited(allocation: Allocation, effects: Signals) -> Signals:
    """Where the inputs would rest without their limits."""
    share = allocation.sharing(allocation.all_free)
    return share @ (effects - allocation.targets) + allocation.targets


def _all_free(allocation: Allocation) -> Signals:
    return constant(np.eye(len(allocation.modes))[0])
