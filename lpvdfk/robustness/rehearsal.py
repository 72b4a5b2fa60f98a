"""The rehearsal of the chosen controller, and what it says of it."""

from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.simulation import INPUT_GAINS, STEADY, SimulationSetup


@dataclass(frozen=True, eq=False, repr=False)
class Rehearsal:
    """The loop closed on a forward model fitted to the record. All of it is an estimate.

    Attributes
    ----------
    reference, measured : ndarray (scenarios, steps, measured signals)
        The reference and the model's noise-free response, in the user's units.
    u : ndarray (scenarios, steps, inputs)
    error : ndarray (measured signals,)
        RMS tracking error as a share of the reference's spread; infinite if the loop diverged.
    stressed_error : ndarray (measured signals,)
        The same, if the plant answers the input 0.8 or 1.25 times as strongly as the model.
    chatter : ndarray (inputs,)
        The RMS of the input's sample-to-sample jitter, in its units.
    lambda_s : float
        λ_S: the largest state error for a unit of input disturbance, at the worst frozen p.
    """

    reference: Array
    measured: Array
    u: Array
    error: Array
    stressed_error: Array
    chatter: Array
    lambda_s: float
    _p: Array
    _spectral_radius: float

    @property
    def diverged(self) -> bool:
        """Whether the loop was lost, or is unstable, at any of the three input gains."""
        return (
            not np.isfinite([self.error, self.stressed_error]).all()
            or self._spectral_radius >= STEADY
        )

    def __repr__(self) -> str:
        outcome = "diverged" if self.diverged else f"error {self.error.max():.1%}"
        return f"<Rehearsal: {outcome}>"


def rehearse(setup: SimulationSetup, law: Law, loops: FrozenLoops | None = None) -> Rehearsal:
    normalised, outcome = setup.model.normalised, setup.rehearse([law])
    exact = slice(len(setup.outputs) // len(INPUT_GAINS))
    reference, measured, u = (
        (values[:, exact] * scale + mean).transpose(1, 0, 2)
        for values, scale, mean in (
            (setup.reference, normalised.y_scale, normalised.y_mean),
            (outcome.y[:, 0], normalised.y_scale, normalised.y_mean),
            (outcome.u[:, 0], normalised.u_scale, normalised.u_mean),
        )
    )
    lags = law.layout.lags
    steps = measured.shape[1]
    past = [measured[:, lags - 1 - lag : steps - 1 - lag] for lag in range(lags)]
    external = setup.external[lags:, exact].transpose(1, 0, 2)
    p = law.schedule.evaluate(np.concatenate([*past, external], axis=2))
    return Rehearsal(
        reference,
        measured,
        u,
        outcome.error[0],
        outcome.stressed_error[0],
        outcome.chatter[0] * normalised.u_scale,
        setup.disturbance_gain(law) if loops is None else loops.disturbance_gain,
        p.reshape(-1, p.shape[2]),
        setup.spectral_radius(law) if loops is None else float(loops.spectral_radii[0].max()),
    )
