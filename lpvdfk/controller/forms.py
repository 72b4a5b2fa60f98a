"""The static law, and the same with integral action, as scheduled state-space systems."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.gains import ScheduledGains
from lpvdfk.controller.system import Builder, Chain, Signals, System, constant, joined

# A static law cannot hold another input than its own, so after a takeover the difference fades by
# this factor a sample: slowly beside the loops that such laws close.
FADING = 0.97
_BLENDED = "The scheduling variables read r[t] +"


class ScheduledInverse:
    """The gains of ``law`` at ``state``, inside ``chain``: one for each input and feature."""

    def __init__(self, chain: Builder, law: ScheduledGains, state: Signals) -> None:
        self._chain, self._shape = chain, (len(law.layout.inputs), len(law.features))
        self._gains = chain.add("gains", state, numbers=law.gain_table)

    def gain(self, inputs: Array, features: Array) -> Signals:
        return self._gains[inputs * self._shape[1] + features]

    def __call__(self, values: Signals, first: int = 0) -> Signals:
        """The inputs that the features from ``first`` on add, if they have those ``values``."""
        inputs, features = np.indices((self._shape[0], len(values))).reshape(2, -1)
        products = self._chain.add("product", self.gain(inputs, first + features), values[features])
        return np.eye(self._shape[0])[:, inputs] @ products


class Form(NamedTuple):
    """What stands around the inverse in a law without an observer.

    Gains that follow the state are feedback too, so p sees only the share ``feedback`` of an error.

    With a ``rate``, the law has integral action: a disturbance observer that needs no model. The
    features from ``first_move`` on are the moves that the law asks of the tracked combination. The
    inverse turns what the plant fell short of the last one into an input, and the estimate of the
    load takes the share ``rate`` of that. A shortfall that the limits caused is not counted, so
    nothing winds up.
    """

    feedback: float = 1.0
    rate: float = 0.0
    first_move: int = 0

    def sizes(self, law: ScheduledGains) -> list[int]:
        """Those of the memory: r[t] and x[t-1], what is added to the input, and the last moves."""
        moves = len(law.features) - self.first_move if self.rate else 0
        return [2 * law.layout.n_state, len(law.layout.inputs), moves]

    def first_memory(self, law: ScheduledGains, past: Signals, added: Signals) -> Signals:
        return joined(past, added, constant(np.zeros(self.sizes(law)[2])))

    def system(self, law: ScheduledGains) -> System:
        """``u = K0 + K1 r[t+1] + Kr r[t] − K2 x[t]``, plus any estimate of the load."""
        n, sizes = len(law.layout.measured), self.sizes(law)
        chain = Builder([n, n, *sizes])
        r_next, measured, past, added, asked_move = chain.given
        now = InverseStep(chain, law, self, r_next, measured, past)
        added = now.corrected_load(added, asked_move) if self.rate else added
        u = chain.add("limit", now.asked + added)
        step = chain.result(u, now.next_memory(u, added))
        start, spare = _start(n, law.layout.lags, sum(sizes[1:])), 0 if self.rate else sizes[1]
        return System(start, partial(self._takeover, law), step, spare, 0, self._description)

    def _takeover(self, law: ScheduledGains) -> Chain:
        """The past is filled with the measurement, and the input's difference is added."""
        n = len(law.layout.measured)
        chain = Builder([n, n, len(law.layout.inputs)])
        r_next, measured, u = chain.given
        past = joined(*[measured] * 2 * law.layout.lags)
        added = u - InverseStep(chain, law, self, r_next, measured, past).asked
        return chain.result(self.first_memory(law, past, added))

    @property
    def _description(self) -> tuple[str, ...]:
        blend = f"{_BLENDED} {self.feedback:g} (x[t] - r[t]) for the state x[t]."
        integral = (
            "Integral action: an estimate of the load is added to the input. Each sample it moves "
            f"{self.rate:.3g} of the way to the applied input less the input that, by the formula, "
            "would have made the last move."
        )
        return (blend,) * (self.feedback != 1) + (integral,) * bool(self.rate)


class InverseStep:
    """One sample of a law of that ``form``. The memory ``past`` has r[t], and then x[t-1].

    ``asked`` is the input that the formula gives.
    """

    def __init__(
        self,
        chain: Builder,
        law: ScheduledGains,
        form: Form,
        r_next: Signals,
        measured: Signals,
        past: Signals,
    ) -> None:
        self._chain, self._law, self._form = chain, law, form
        reference, self._last_state = past.split(law.layout.n_state)
        kept = law.layout.n_state - len(measured)
        self._state = joined(measured, self._last_state[:kept])
        self._next_reference = joined(r_next, reference[:kept])
        scheduled = self._state * form.feedback + reference * (1 - form.feedback)
        self._inverse = ScheduledInverse(chain, law, scheduled)
        w = joined(constant(1), self._next_reference, reference, self._state)
        self._features = law.features @ w
        self.asked = self._inverse(self._features)

    def input_of_last_move(self) -> Signals:
        """The input with which, by the formula, the last state would have become this one."""
        w = joined(constant(1), self._state, self._last_state, self._last_state)
        return self._inverse(self._law.features @ w)

    def corrected_load(self, load: Signals, asked_move: Signals) -> Signals:
        """The integral action's ``load``, after what the plant fell short of ``asked_move``."""
        first, rate = self._form.first_move, self._form.rate
        tracked = self._law.features[first:, 1 : 1 + self._law.layout.n_state]
        shortfall = asked_move - tracked @ (self._state - self._last_state)
        return self._chain.add("linear", load + self._inverse(shortfall, first) * rate)

    def next_memory(self, u: Signals, added: Signals) -> Signals:
        """``u`` is the input within the limits, and ``added`` what was added to the formula."""
        past = joined(self._next_reference, self._state)
        if not self._form.rate:
            return joined(past, added * FADING)
        load = added + (u - self.asked - added) * self._form.rate
        return joined(past, load, self._features[self._form.first_move :])


@lru_cache(maxsize=32)
def _start(n: int, lags: int, zeros: int) -> Chain:
    """The past filled with the measurement, then zeros."""
    chain = Builder([n, n])
    return chain.result(*[chain.given[1]] * 2 * lags, constant(np.zeros(zeros)))


def is_its_formula(law: Any) -> bool:
    """Whether the gains at p are all there is to a law, but for its limits and its guard."""
    return law.is_static and not any(line.startswith(_BLENDED) for line in law.system.description)
