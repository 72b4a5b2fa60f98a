"""The one criterion by which equations are compared. It is in units of twice a log-likelihood:

    cost = N (log V + κ n) + Σ price(term) + 15 (variables + curves) + 50 (unlikely features)

V is the variance of the innovation, N the number of samples that count, and n the order. For a
whole state, a load that drifts fast counts as half an order.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.observations import Observations
from lpvdfk.identification.prediction import Prediction
from lpvdfk.identification.terms import Equation, Term
from lpvdfk.model.linear import poles_of

#: What a search over many structures finds in pure noise.
LIKELIHOOD_RATIO = 30.0
#: Real plants fit no structure exactly, so on a long record every detail would count as evidence.
COUNTED_SAMPLES = 2000
_FEWEST_COUNTED = 150.0  # with fewer, not even the terms of a plant that surely varies would pay
_SAMPLES_A_COUNT = 10  # at most: a longer record has more bursts
_BURST = 20  # samples
# κ. No basis is quite the plant's own function, and a further lag soaks up some of the rest. Older
# values of a whole state also help to see through its noise, without being dynamics.
_A_LAG, _A_LAG_OF_THE_STATE = 0.04, 0.3
_FINE = 0.003  # of the spread: an RMS error this small is as much the basis's as the noise's
# A pole that a zero all but cancels, or one near the Nyquist frequency, describes a disturbance
# more often than the plant, and a slight error in it makes a resonance.
_UNLIKELY = 50.0
_SWING = 2.0  # times a gain's recorded range
_LASTING = 0.6  # the least radius of such a pole
_BESIDE = 0.2  # how near the zero is, as a share of the pole's distance from 1
_ACTS = 0.1  # of the strongest input's taps; the zeros of a weaker one stand at random
_RESOLVED = 10.0  # time constants that a record must last, to tell a pole or a zero from 1
_DRIFT_SPEED = 0.01  # and however short it is, a root this far from 1 is no drift


def counted_samples(prediction: Prediction) -> float:
    """N. What a model misses of a real rig comes in bursts, and a burst is one piece of evidence.

    Counted by the spread of the error's energy, white noise keeps all of its samples.
    """
    error, most = prediction.error, min(len(prediction.error), COUNTED_SAMPLES)
    if not np.isfinite(prediction.variance):
        return float(most)
    energy = np.add.reduceat(error**2, np.arange(0, len(error), _BURST)) / prediction.variance
    bursts = energy.sum() ** 2 / (energy @ energy + 1e-300) * (1 + 2 / _BURST)
    evenness = min(bursts / len(energy), 1.0)
    return float(
        max(
            round(most * evenness**2),
            min(max(_FEWEST_COUNTED, len(error) // _SAMPLES_A_COUNT), most),
        )
    )


def lag_price(equation: Equation, seen: Observations, variance: float) -> float:
    """κ: the share of the variance that a further lag must save."""
    if seen.full_state:
        return _A_LAG_OF_THE_STATE
    if not (equation.variables or equation.of_kind("curve", "sensor")):
        return 0.0
    return _A_LAG * (1 + min(_FINE**2 / variance, 1.0))


def price(terms: Sequence[Term], seen: Observations, known: Iterable[int] = ()) -> float:
    """The price of ``terms``, where the scheduling variables ``known`` are paid for.

    A member of a basis is the best of many, so it also pays for that choice.
    """
    new = set().union(*(term.variables for term in terms)).difference(known)
    curves = sum(term.kind in ("curve", "sensor") and term.index == 1 for term in terms)
    members = sum(term.function.is_member for term in terms)
    # The terms that vary are chosen among many, however short the record is.
    varying = sum(term.varies for term in terms) * (np.log(COUNTED_SAMPLES) - term_price(seen))
    choice = members and members * np.log(len(seen.dictionary.members))
    return float(
        len(terms) * term_price(seen)
        + varying
        + choice
        + (len(new) + curves) * LIKELIHOOD_RATIO / 2
    )


def term_price(seen: Observations) -> float:
    return float(np.log(min(len(seen.at), COUNTED_SAMPLES)))


def delay_price(dead_times: Array, input_: int, seen: Observations) -> Array:
    """The price of each of those ``dead_times``, for a path from that input.

    The best of many dead times fits by chance, even where the input does nothing. So it pays for
    departing from the usual one, which for a whole state is none.
    """
    usual = seen.usual_dead_time(input_)
    apart = np.abs(dead_times - (usual or 0))
    if usual is None and not seen.full_state:
        return np.asarray(np.log1p(apart))
    return np.asarray(np.minimum(apart, 1) * LIKELIHOOD_RATIO / 2 + 2 * np.log1p(apart))


def prior(prediction: Prediction) -> float:
    """All of the cost that does not grow with N."""
    equation, seen = prediction.equation, prediction.seen
    dead_times = middle_dead_times(prediction)
    if seen.data.foretells(dead_times) or _alternates(prediction):
        return np.inf
    cost = price(equation.parameters, seen)
    # The noise filter's parameters; and a hold's pattern is likelier than fewer taps.
    cost += term_price(seen) * (equation.order + (equation.width < equation.order) / 2)
    cost += sum(float(delay_price(one, j, seen)) for j, one in enumerate(dead_times))
    # BIC allows for one first state of the noise filter, but a split record has several.
    further = (len(seen.pieces) - 1) * min(1.0, COUNTED_SAMPLES / len(seen.at))
    cost += further and further * prediction.first_state_price
    return cost + _UNLIKELY * (unlikely_poles(prediction) + 2 * _runs_wild(prediction))


def middle_dead_times(prediction: Prediction) -> Array:
    """(inputs,): in whole samples, in the middle of the record."""
    arriving = map(prediction.dead_times, range(len(prediction.equation.delays)))
    return np.array([max(round(float(_middle(one))), 0) for one in arriving])


def middle_poles(prediction: Prediction) -> Array:
    """The poles of the mean of the output's own lags."""
    return poles_of(prediction.denominator.mean(axis=1)[None])


def _alternates(prediction: Prediction) -> bool:
    """Whether gains that vary have a pole that rings at over half of the Nyquist frequency.

    Such a pole only makes up for what the basis misses, and no scheduled law could follow it.
    """
    equation = prediction.equation
    if len(equation.group) > 1 or not equation.variables:
        return False
    poles = middle_poles(prediction)
    return bool(((poles.real < 0) & (np.abs(poles) > _LASTING / 2)).any())


def unlikely_poles(prediction: Prediction) -> int:
    """How many lasting poles have a zero of every input beside them.

    A pole and a zero that the record cannot tell from 1 count twice. Such a pair only differences
    the equation again, and leaves its DC gain to chance. A pole that alternates in sign counts four
    times, because sampling gives none.
    """
    equation = prediction.equation
    if len(equation.group) > 1:  # its own lags are only a part of the plant's
        alternating = middle_poles(prediction).real < -_LASTING
        # Beside a whole state, further lags stand for no stage of the plant, and may have any pole.
        has_stages = equation.order > 1 and not prediction.seen.full_state
        return 4 * int(alternating.sum()) * has_stages
    gains = np.array([_middle(prediction.gains["input", j]) for j in range(len(equation.delays))])
    taps, poles = gains @ hold_patterns(equation.width), middle_poles(prediction)
    sizes = np.linalg.norm(taps, axis=1)
    zeros = [np.roots(np.trim_zeros(own)) for own in taps[sizes >= _ACTS * sizes.max()]]
    near = min(_RESOLVED / prediction.seen.pieces.shape[1], _DRIFT_SPEED)
    twice = all((np.abs(roots - 1) < near).any() for roots in [poles, *zeros])
    poles = poles[poles.imag >= 0]
    apart = [np.abs(poles[:, None] - own).min(axis=1, initial=np.inf) for own in zeros]
    cancelled = (np.max(apart, axis=0) < _BESIDE * np.abs(1 - poles)) & (np.abs(poles) > _LASTING)
    return int(cancelled.sum() + 2 * twice + 4 * np.sum(poles.real < -_LASTING / 2))


def _runs_wild(prediction: Prediction) -> bool:
    """Whether an input's gain changes its sign, or a gain swings far between the recorded points.

    A loop also works there, where signals that moved together in the record never were.
    """
    equation, between = prediction.equation, prediction.seen.between
    if not equation.variables:
        return False
    levels = [prediction.gains["input", j][0] for j in range(len(equation.delays))]
    j = int(np.argmax([np.abs(one).mean() for one in levels]))
    for kind, source in (("input", j), ("lag", equation.output)):
        terms = [(t, v) for t, v in equation.of_kind(kind, source=source).items() if not t.index]
        elsewhere = sum((value * between(term.function) for term, value in terms), np.zeros(1))
        recorded = prediction.gains[kind, source][0]
        if np.ptp(elsewhere) > _SWING * np.ptp(recorded):
            return True
    return bool(0.01 < np.mean(levels[j] > 0) < 0.99)


def _middle(values: Array) -> Array:
    """The median of each row, from a hundred of its values."""
    some = np.sort(values[..., :: 1 + values.shape[-1] // 100])
    return some[..., some.shape[-1] // 2]
