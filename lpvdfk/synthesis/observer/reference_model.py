"""The noise-free model at one point, under many state feedbacks at once and within the limits.

This is far quicker than a rehearsal of whole laws, so candidates are screened on it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.robustness.ageing import RATE
from lpvdfk.synthesis.observer.lqg import Lqg


class Override(NamedTuple):
    """The H, c and d of `lpvdfk.controller.overrides`, for one ``output`` with those ``limits``."""

    output: int
    limits: Array
    heading: Array
    on_moves: Array
    retreat: Array


@dataclass(frozen=True, eq=False)
class ReferenceModel:
    """That of ``lqg``, with the user's ``limits`` on its inputs, and with those ``overrides``."""

    lqg: Lqg
    limits: Array
    overrides: tuple[Override, ...] = ()

    @cached_property
    def _own_reach(self) -> Array:
        model = self.lqg.plants.models.best
        return model.effect(model.normalised.reach(self.limits))

    @cached_property
    def reach(self) -> Array:
        """(2, inputs): the range of the effects.

        The free inputs stand in for those that would take over from them, and so reach further.
        """
        model, form, reach = self.lqg.plants.models.best, self.lqg.form, self._own_reach
        if form.allocation is None or form.free.all():
            return reach
        rest = model.effect(self.lqg.plants.u[0])
        share = (form.allocation.sharing(form.free) * np.outer(form.free, ~form.free)).T
        with np.errstate(invalid="ignore"):
            further = np.where(share == 0, 0.0, (reach - rest)[..., None] * share)
        return reach + np.array([further.min(axis=0), further.max(axis=0)]).sum(axis=1)

    @cached_property
    def _fastest(self) -> Array:
        plants = self.lqg.plants
        return plants.models.best.normalised.rates * (1 - RATE) * plants.curve_slopes[0]

    @property
    def is_limited(self) -> bool:
        return bool(self.overrides or np.isfinite([*self.reach, self._fastest]).any())

    @np.errstate(all="ignore")
    def run(self, gains: Array, aims: Array, w: Array, v: Array) -> tuple[Array, Array]:
        """(steps, candidates, scenarios, ·): the moves of the outputs, and the inputs' effects.

        The ``gains`` (candidates, inputs, plant's states) steer to the ``aims``, which are moves of
        the outputs with that shape too. The scenarios start at rest at ``w`` under ``v``.
        """
        lqg, (low, high), fastest = self.lqg, self.reach, self._fastest
        (n, m), plant, length = lqg.form.push.shape, lqg.form.plant, len(aims)
        gains = gains.mT * lqg.values["inverse"].T
        a, b = lqg.a[plant, plant].T, (lqg.b[plant] @ lqg.values["gain"]).T
        state, planned = np.zeros((len(gains), len(v), len(a))), aims @ gains[:, :n]
        ws, vs = (np.empty((length, len(gains), len(v), k)) for k in (n, m))
        slow, cuts = np.isfinite(fastest).any(), [self._cut(one, w) for one in self.overrides]
        for k in range(length):
            move = planned[k] - state @ gains
            for on_state, on_moves, direction, room in cuts:
                move = np.minimum(np.maximum(move, low - v), high - v)
                heading = state @ on_state + move @ on_moves
                move = move - (heading - heading.clip(*room))[..., None] * direction
            move = move.clip(-fastest, fastest) if slow else move
            vs[k] = np.minimum(np.maximum(v + move, low), high)
            state = state.reshape(-1, len(a)) @ a + (vs[k] - v).reshape(-1, m) @ b
            state, v = state.reshape(len(gains), -1, len(a)), vs[k]
            ws[k] = state[..., :n]
        late = np.zeros((round(lqg.horizon), *ws.shape[1:]))
        return np.concatenate([late, ws])[:length], vs.clip(*self._own_reach)

    def _cut(self, override: Override, w: Array) -> tuple[Array, Array, Array, Array]:
        """H, c and d / (c d) on the effects, and the ways (2, scenarios) from w to the limits."""
        values = self.lqg.values
        on_moves, direction = override.on_moves @ values["gain"], override.retreat
        direction = values["inverse"][:, 0] * direction / (override.on_moves @ direction)
        room = override.limits[:, None] - w[:, override.output]
        return override.heading[self.lqg.form.plant], on_moves, direction, room
