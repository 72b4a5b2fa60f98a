"""What is printed beneath the formula of a law with an observer."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._linear import differencer
from lpvdfk.controller.drive import Drive
from lpvdfk.controller.law import Law
from lpvdfk.diagnostics.limitations import place, samples
from lpvdfk.model.linear import poles_of
from lpvdfk.model.local import LocalModels
from lpvdfk.synthesis.observer.surfaces import Surfaces

_NO_POLE = 1e-3  # what rounding makes of the repeated zeros that hold past values


def description(
    law: Law, local: LocalModels, surfaces: Surfaces, setpoints: bool, rate: float
) -> tuple[str, ...]:
    layout, model = law.layout, local.plants.models.best
    held = ", ".join(np.array(layout.measured)[local.form.held.any(axis=0)])
    path = f"follows r_next with a latency of {samples(law.system.latency, law.dt)}."
    if setpoints:
        path = "goes to the set-point within the actuator's limits, and keeps up with its ramps."
        if latency := law.system.latency:
            path += f" It wants the set-point {samples(latency, law.dt)} beyond the next sample."
    if np.isfinite(rate):
        scales = model.normalised.y_scale * local.plants.sensor_slopes[0]
        speeds = rate * scales / law.dt
        outputs = local.form.held.argmax(axis=1)
        fastest = ", ".join(f"{speeds[i]:.3g} a second in {layout.measured[i]}" for i in outputs)
        path += f" Steps are taken at {fastest}."
    where = "In the middle of the record, its model" if surfaces.fits else "Its linear model"
    return (
        "Observer: the formula is the plant's inverse, and only one part of this controller, so "
        "export the whole and do not copy the formula. A steady Kalman filter estimates "
        f"{', '.join(layout.measured)} and a constant load, and predicts across any dead time. "
        f"{where} has {_poles(local)} and {_dead_times(law, local)}.",
        f"Feedback: an LQR cancels the load, and steers {held} towards a noise-free copy of the "
        f"model, which {path}",
        *_output_limits(law),
        *_spare_inputs(law),
        *_scheduling(law, local, surfaces),
        *_curves(law, local),
        *Drive(model.normalised.actuators, np.zeros(local.form.m)).description(law),
    )


def _output_limits(law: Law) -> Iterator[str]:
    if (objectives := law.objectives) is None:
        return
    for i in objectives.limited_outputs:
        low, high = objectives.output_limits[:, i]
        sides = [f"at least {low:g}"] * bool(low > -np.inf)
        sides += [f"at most {high:g}"] * bool(high < np.inf)
        yield (
            f"Output limit: {law.layout.measured[i]} is kept {' and '.join(sides)}, by a loop of "
            "its own that overrides the feedback."
        )


def _spare_inputs(law: Law) -> Iterator[str]:
    if law.input_targets is None:
        return
    pairs = list(zip(law.layout.inputs, law.input_targets.tolist(), strict=True))
    rests = [f"{name} returns to {target:g}" for name, target in pairs if not np.isnan(target)]
    rest = " and ".join(rests) or "they rest as near zero as the set-points allow"
    yield f"Spare inputs: {rest}. When one reaches a limit, the others take over."


def _poles(local: LocalModels) -> str:
    form = local.form
    poles = poles_of((form.lags + np.eye(*form.lags.shape)) @ differencer(form.order, form.n))
    poles = poles[np.abs(poles) > _NO_POLE]
    upper = sorted(poles[poles.imag >= 0], key=lambda pole: -abs(pole))
    return f"the pole{'s' * (len(poles) > 1)} {', '.join(map(place, upper))}" if upper else "no lag"


def _dead_times(law: Law, local: LocalModels) -> str:
    taps = local.plants.b[0, 0].reshape(local.form.n, -1, local.form.m)
    pairs = zip(law.layout.inputs, taps.any(axis=0).argmax(axis=0).tolist(), strict=True)
    delays = ", ".join(f"{samples(count, law.dt)} on {name}" for name, count in pairs if count)
    return f"a delay of {delays}" if delays else "no delay"


def _scheduling(law: Law, local: LocalModels, surfaces: Surfaces) -> Iterator[str]:
    form, horizons, names = local.form, local.values["horizon"] * law.dt, law.layout.external
    if law.surfaces:
        late = f" The dead time goes from {horizons.min():.3g} to {horizons.max():.3g} s."
        yield (
            f"Scheduling: {len(law.surfaces)} gains of the observer, the feedback and the "
            "reference model follow the same variables, "
            f"with {law.n_terms - len(law.terms)} further terms." + late * bool(np.ptp(horizons))
        )
    paths = zip(form.sources.tolist(), local.values["late"][0, :, 0] * law.dt, strict=True)
    fed = {j: f"{names[j]}, which acts after {late:.3g} s" for j, late in paths}
    fed = {j: f"the movement of {names[j]}" for j in surfaces.acting_directly()} | fed
    if fed:
        yield f"Feedforward: it answers {'; and '.join(fed.values())}."


def _curves(law: Law, local: LocalModels) -> Iterator[str]:
    model = local.plants.models.best
    for name, curve in zip(law.layout.inputs, model.curves, strict=True):
        if curve is not None:
            yield (
                f"Input curve: the formula gives the effect of {name}, which then passes the "
                f"inverse of a fitted curve with slopes from {curve.slopes.min():.2g} to "
                f"{curve.slopes.max():.2g}."
            )
    for name, curve in zip(law.layout.measured, model.sensor_curves, strict=True):
        if curve is not None:
            yield (
                f"Sensor curve: {name} and its reference first pass the inverse of a fitted curve "
                f"with slopes from {curve.slopes.min():.2g} to {curve.slopes.max():.2g}."
            )
