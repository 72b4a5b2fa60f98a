"""What is printed beneath the formula of a law with an observer."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.diagnostics.limitations import place, samples
from lpvdfk.synthesis.nominal import Nominal


def description(law: Law, nominal: Nominal, setpoints: bool, rate: float) -> tuple[str, ...]:
    layout, model, data = law.layout, nominal.model, nominal.plants.models.best.normalised
    measured = ", ".join(layout.measured)
    delays = ", ".join(
        f"{samples(d, law.dt)} on {name}"
        for name, d in zip(layout.inputs, nominal.dead_times.tolist(), strict=True)
        if d
    )
    held = ", ".join(np.array(layout.measured)[nominal.held.any(axis=0)])
    poles = np.linalg.eigvals(model.a[: model.order, : model.order])
    lines = [
        f"Observer: the formula is the plant's inverse. It does not read {measured} directly, but "
        "a steady Kalman filter's estimate, freed of any dead time and zeros. The filter also "
        "estimates a constant load. Its linear model has "
        f"{_listed(poles[np.abs(poles) > 1e-9])} and {f'a dead time of {delays}' if delays else 'no dead time'}.",
        f"Feedback: the next reference in the formula is where an LQR takes that model. It cancels "
        f"the load, and steers {held} towards a noise-free copy of the model, which "
        + (
            "goes to the set-point within the actuator's limits."
            if setpoints
            else f"follows r_next with a latency of {samples(law.system.latency, law.dt)}."
        ),
    ]
    if np.isfinite(rate):
        speeds = zip(layout.measured, rate * data.y_scale / law.dt, strict=True)
        lines[-1] += (
            f" Set-points move by at most {', '.join(f'{v:.3g} a second in {n}' for n, v in speeds)}."
        )
    for name, curve in zip(layout.inputs, nominal.plants.models.best.curves, strict=True):
        if curve is not None:
            slopes = curve.pieces()[1]
            lines.append(
                f"Input curve: the formula gives the effect of {name}, which passes the inverse of "
                f"a fitted rising curve. Its slope runs from {slopes.min():.2g} to {slopes.max():.2g}."
            )
    return tuple(lines)


def _listed(poles: Array) -> str:
    upper = sorted(poles[poles.imag >= 0], key=lambda pole: -abs(pole))
    if not upper:
        return "no lag"
    return f"the pole{'s' * (len(poles) > 1)} {', '.join(map(place, upper))},"
