"""The search for a linear structure: for each output apart, or for all of them together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.equations import Equations, Regressors
from lpvdfk.identification.first_guess import Guess
from lpvdfk.identification.structure import Delays, Structure
from lpvdfk.identification.structure_search import Structures, StructureSearch

_NONE = 1e-9  # of an output's spread: varying terms that add less than this are rounding


@dataclass(frozen=True)
class Scope:
    """How widely to search.

    The outputs get one equation each, in their own lags, with the structures ``apart``; or they
    share their lags, with those ``together``. Given both, the better wins. The equations are fitted
    at the samples ``pieces``, and `Regressors` explains ``drifting`` and ``prior``.

    Noise of the size ``dither`` is added to the outputs. Without any, every extra lag would win by
    whitening whatever the basis misses.
    """

    apart: Structures | None
    together: Structures | None
    pieces: Array
    dither: Array | float
    drifting: bool
    prior: Callable[[Structure], float] | None = None

    def up_to(self, order: int) -> "Scope":
        """Without the structures apart that have more lags than that."""
        apart = self.apart and replace(self.apart, orders=self.apart.orders[:order])
        return replace(self, apart=apart)


class ModelSearch:
    """``groups`` has a finished search on ``data`` for each group of outputs that share their lags.

    At first, the varying part of the guess is one more column of each equation.
    """

    def __init__(self, guess: Guess, scope: Scope) -> None:
        self._scope, self._guessed, normalised = scope, guess.delays, guess.normalised
        # Not a small seed: a simulated record may have drawn its input from that very stream.
        dither = np.random.default_rng(0x5EED_D17E).standard_normal(normalised.y.shape)
        y = normalised.y + scope.dither * dither
        seeds = tuple(part[:, None][:, : int(np.ptp(part) > _NONE)] for part in guess.varying.T)
        self.data = Regressors(
            normalised.record, scope.pieces, y, normalised.u, seeds, scope.drifting, scope.prior
        )
        self._earlier: dict[object, StructureSearch] = {}
        self.groups = self._structures(guess.delays)

    @property
    def best(self) -> list[Equations]:
        return [group.ranked()[0] for group in self.groups]

    def again(self, data: Regressors, scope: Scope | None = None) -> None:
        """Search on other ``data``, from what was found so far."""
        self._scope = scope or self._scope
        guesses, self.data = [*(one.structure.delays for one in self.best), *self._guessed], data
        self.groups = self._structures(guesses)

    def _structures(self, guesses: list[Delays]) -> list[StructureSearch]:
        data, scope = self.data, self._scope
        outputs = tuple(range(data.y.shape[1]))

        def search(group: tuple[int, ...], tried: Structures) -> StructureSearch:
            key = group, tried is scope.apart
            self._earlier[key] = StructureSearch(
                data, group, tried, guesses, self._earlier.get(key)
            )
            return self._earlier[key]

        apart = [search((i,), scope.apart) for i in outputs if scope.apart]
        if scope.together is None:
            return apart
        together = search(outputs, scope.together)
        if not apart:
            return [together]
        # Equations apart each get their own copy of a shared pole, and the inputs can steer no more
        # copies than there are inputs. The rest do no harm only if they die away.
        best, slow = [one.ranked()[0] for one in apart], 1 - 3 / data.pieces.shape[1]
        lasting = np.array([np.sum(np.abs(one.poles()) > slow) for one in best])
        steerable = np.count_nonzero(lasting) < 2 or lasting.sum() <= data.u.shape[1]
        better = sum(one.cost for one in best) < together.ranked()[0].cost
        return apart if better and steerable else [together]
