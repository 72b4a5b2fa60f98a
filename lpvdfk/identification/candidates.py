"""The first search, near the controller's own order: the ARMAX models that every design needs.

They give the noise, the number of lags and the evidence for most warnings, and a static law is
tuned on them.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.identification.armax import equal_pieces
from lpvdfk.identification.equations import COUNTED_SAMPLES, Equations
from lpvdfk.identification.first_guess import SHORTEST_WITH_DELAY, Guess
from lpvdfk.identification.search import ModelSearch, Scope
from lpvdfk.identification.structure import UNEXPECTED, Structure, forms
from lpvdfk.identification.structure_search import Structures
from lpvdfk.identification.uncertainty import assembled, parameter_draws
from lpvdfk.identification.varying_terms import VaryingTerms
from lpvdfk.identification.white_fit import WhiteFit
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.model_set import ModelSet

_MOST_SAMPLES = 5000
_SHORT = 30  # samples of a dead time
_PIECE = 500  # samples: the longest memory of the noise filter
_DITHER = 0.02  # of the finest detail that the lags show
_ROUGHEST = 0.2  # of an output's spread: a larger detail than this is no longer fine
# With several outputs, older values help to see through the other signals' noise without being
# dynamics. So a further lag, or a late input, must lower the log of each variance by this much.
_FURTHER_LAG, _LATE_INPUT = 0.3, 0.075
# The samples by which a dead time may exceed the scan's. With lags, a zero of the plant can hide as
# much delay from the scan as it leads by.
_REACH, _REACH_WITH_ZERO = 2, 7


@dataclass(frozen=True, eq=False)
class CandidateModel:
    """Fitted equations, with their varying terms. A lower ``cost`` is better supported."""

    terms: VaryingTerms
    equations: Equations

    @property
    def structure(self) -> Structure:
        return self.equations.structure

    @property
    def cost(self) -> float:
        return self.equations.cost

    @cached_property
    def model(self) -> PlantModel:
        return self.terms.model(self.equations)

    def evidence(self, output: int, *, of_inputs_alone: bool) -> float:
        """Twice the log-likelihood that ``output`` owes to the inputs, or to all other signals."""
        equations, undriven = self.equations, self.terms.undriven(output)
        fit, n_lags = equations.fits[output], equations.n_lags
        lags = range(n_lags) if of_inputs_alone else range(output, n_lags, len(equations.fits))
        varying = equations.n_linear + np.flatnonzero(undriven)
        return fit.evidence([*lags, *varying], equations.n_linear + len(undriven))


def model_set(plausible: list[CandidateModel], noise: Array) -> ModelSet:
    """That of the ``plausible`` candidates, the nominal one first."""
    nominal, (model, *others) = plausible[0], (one.model for one in plausible)
    best, structures = nominal.equations, [one.structure for one in plausible]
    fits = [
        WhiteFit.of(fit, best.input_columns, nominal.terms.data.pieces.ravel(), differenced=False)
        for fit in best.fits
    ]
    draws = zip(*map(parameter_draws, fits), strict=True)
    drawn = [nominal.terms.model(best, moves) for moves in draws]
    dead_times = best.structure.dead_times(model.b, structures)
    return assembled(model, others, drawn, noise, fits, dead_times)


def candidates(guess: Guess, window: int) -> list[CandidateModel]:
    """The best supported first. ``window`` is one that quiets the noise.

    Among them are the best without dead time, the best without zeros, and the best of the user's
    order, which the warnings compare.
    """
    search = ModelSearch(guess, _scope(guess, window))
    terms = VaryingTerms(guess.normalised, search.data, *search.best)
    if any(extra.size for extra in (*search.data.extra, *terms.data.extra)):
        search.again(terms.data)
    (structures,), lags = search.groups, guess.normalised.record.layout.lags
    likely = structures.screened()
    prompt = [s for s in likely if not any(s.delays)]
    own = [s for s in prompt if s.order == lags]
    kinds = (
        prompt,
        own,
        [s for s in own if not s.late],
        [s for s in likely if not s.zeros],
        [s for s in likely if s.order < lags],
        [s for s in likely if any(s.delays) and not s.zeros],
    )
    plain = Structure(lags, prompt[0].delays)
    wanted = dict.fromkeys([*likely[:3], *(kind[0] for kind in kinds if kind), plain])
    found = [CandidateModel(*terms.reshaped(structures.fitted(one))) for one in wanted]
    return sorted(found, key=lambda one: one.cost)


def _scope(guess: Guess, window: int) -> Scope:
    y, record = guess.normalised.y, guess.normalised.record
    lags, n, n_inputs = record.layout.lags, y.shape[1], record.u.shape[1]
    roomy = record.typical_length >= SHORTEST_WITH_DELAY
    orders = range(max(1, lags - 3), lags + roomy * (2 if n == 1 else 1) + 1)
    reach = _REACH_WITH_ZERO if lags > 1 and n_inputs == 1 else _REACH
    longest = max(map(max, guess.delays)) + roomy * reach
    length = max(_PIECE, 10 * window)
    past = longest + orders[-1] + roomy - 1
    # So long a dead time would cost too much of the record, which is taken to start at rest.
    usable = record.usable(past if past < max(record.typical_length // 4, _SHORT) else orders[-1])
    pieces = equal_pieces(usable, length, max(4 * length, _MOST_SAMPLES))

    def prior(structure: Structure) -> float:
        surplus = structure.order - lags
        older = _FURTHER_LAG * (surplus > 0) + _LATE_INPUT * structure.late
        cost = (n > 1) * n * min(pieces.size, COUNTED_SAMPLES) * older
        return cost + UNEXPECTED * ((surplus != 0) + any(structure.delays))

    entering = partial(forms, n_inputs=n_inputs, late=roomy, short=False)
    fine = np.diff(y, lags, axis=0)[record.usable()[lags - 1 : -1]]
    return Scope(
        apart=None,
        together=Structures(orders, longest, entering, thorough=False),
        pieces=pieces,
        dither=_DITHER * np.minimum(rms(fine), _ROUGHEST),
        drifting=False,
        prior=prior,
    )
