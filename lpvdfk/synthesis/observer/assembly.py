"""From the surfaces, in standard units, to a `Law` in the user's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.controller.drive import Drive
from lpvdfk.controller.gains import LawTerm, Surface
from lpvdfk.controller.guard import Guard
from lpvdfk.controller.law import Law
from lpvdfk.controller.observer import Gain, ObserverLaw, Tracker, Units
from lpvdfk.controller.observer_step import system_of
from lpvdfk.controller.ramps import RampDetector
from lpvdfk.model.local import LocalModels
from lpvdfk.synthesis.observer.surfaces import OF_THE_INVERSE, Entry, Surfaces

_CURVE_STEP = 0.08  # the change of slope at a knot of a curve, which moves a loop's gain by half
_NAMES = {
    "unreached": "lag beyond the inputs' reach",
    "push": "gain of a path",
    "first": "first tap",
    "later": "later tap",
    "horizon": "dead time",
    "late": "dead time of a disturbance",
    "direct": "effect of p",
    "tilt": "slope of the effect of p",
    "kalman": "Kalman gain",
    "feedback": "feedback gain",
    "shaping": "gain of the reference model",
    "forward": "feedforward from the reference",
    "ahead": "prediction of a step of p",
    "answer": "feedforward from p",
    "lead": "feedforward from the speed of p",
    "ramp": "lead of a ramp",
    "heading": "heading of a limited output",
    "on_moves": "effect of a move on a heading",
    "retreat": "retreat from a limit",
}


@dataclass(frozen=True, eq=False)
class Assembly:
    """What the laws of one design share. Those for trajectories are ``punctual``.

    ``scheduled`` says which of the outputs and the external signals the gains may follow, and
    ``drive`` has the actuators as the law takes them.
    """

    local: LocalModels
    limits: Array
    punctual: bool
    scheduled: Array
    drive: Drive

    @cached_property
    def _features(self) -> Array:
        """1, the differences of the state about the middle, and the input of a move there."""
        form, data = self.local.form, self.local.plants.models.best.normalised
        n, size, scale = form.n, form.lags.shape[1], np.tile(data.y_scale, form.order)
        differences, reach = differencer(form.order, n), data.u_scale[:, None] * form.reach
        past = (form.lags + np.eye(n, size)) @ differences / scale
        moves = np.hstack([reach / data.y_scale, np.zeros((form.m, 2 * size - n)), -reach @ past])
        features = np.vstack(
            [np.zeros(3 * size), np.pad(differences, ((0, 0), (2 * size, 0))), moves]
        )
        middle = np.tile(data.y_mean + data.y_scale * form.middle, 3 * form.order)
        constants = np.eye(len(features))[0] - features @ middle
        constants[1 + n : 1 + size] = 0.0
        return np.column_stack([constants, features]) + 0.0

    def _in_the_inverse(self, entry: Entry) -> tuple[int, float, float]:
        """Its feature; and the factor and then the shift that take it to the user's units."""
        (name, i, j), form = entry, self.local.form
        data = self.local.plants.models.best.normalised
        if name == "offset":
            return 0, data.u_scale[i], data.u_mean[i]
        if name == "state":
            return 1 + j, data.u_scale[i] / data.y_scale[j % form.n], 0.0
        return 1 + form.lags.shape[1] + i, 1.0, 0.0

    def inverse(self, surfaces: Surfaces) -> tuple[Law, dict[str, Gain]]:
        """The law without its memory, and where that finds each of its matrices."""
        data, count, one = (
            surfaces.data,
            len(self._features),
            surfaces.data.phi[0, surfaces.data.constant],
        )
        gains = {
            name: Gain(table.copy(), np.ones(table.shape), np.full(table.shape, -1))
            for name, table in surfaces.constants.items()
        }
        terms: list[LawTerm] = []
        further: list[Surface] = []
        for name, gain in gains.items():
            for (i, j), value in np.ndenumerate(surfaces.constants[name]):
                fit = surfaces.fits.get((name, i, j))
                pairs = {data.constant: value / one}
                if fit is not None:
                    pairs = dict(
                        sorted(zip(fit.functions.tolist(), fit.coefficients.tolist(), strict=True))
                    )
                    gain.offset[i, j] = 0.0
                if name in OF_THE_INVERSE:
                    feature, factor, shift = self._in_the_inverse((name, i, j))
                    if fit is not None:
                        gain.offset[i, j], gain.scale[i, j] = -shift / factor, 1 / factor
                        gain.columns[i, j] = i * count + feature
                    for function, b in pairs.items() if fit or value or name != "state" else ():
                        b = b * factor + shift / one * (function == data.constant)
                        terms.append(LawTerm(i, function, feature, float(b)))
                elif fit is not None:
                    gain.columns[i, j] = self.local.form.m * count + len(further)
                    plain, _, mode = name.partition("/")
                    label = _NAMES[plain] + f" ({i + 1}, {j + 1})" * (gain.offset.size > 1)
                    label += f" in mode {mode}" * bool(mode)
                    further.append(Surface(label, tuple(pairs), tuple(pairs.values())))
        record = data.record
        parts = record.layout, record.dt, record.schedule, data.p_range, True, data.basis
        law = Law(*parts, self._features, tuple(terms), self.limits, surfaces=tuple(further))
        if (objectives := record.objectives) is not None:
            limits = objectives.output_limits if objectives.limited_outputs else None
            targets = objectives.input_targets if self.local.form.allocation else None
            law = replace(law, output_limits=limits, input_targets=targets)
        return law, gains

    def law(
        self,
        surfaces: Surfaces,
        rate: float,
        tracker: Tracker,
        preview: int = 0,
        ramps: RampDetector | None = None,
        guard: Guard | None = None,
    ) -> Law:
        """With its memory. See `ObserverLaw` for the arguments.

        Its latency is the ``preview``, and for a trajectory the longest dead time too.
        """
        (inverse, gains), local = self.inverse(surfaces), self.local
        models, values = local.plants.models, local.values
        model, data, external = (
            models.best,
            models.best.normalised,
            models.best.normalised.record.external,
        )
        dead_times = np.append(
            values["horizon"].max(), values["late"].max(axis=(0, 2), initial=0.0)
        )
        longest = tuple(np.ceil(dead_times - 1e-9).astype(int).tolist())
        scheduled = self.scheduled[local.form.n :] & bool(surfaces.fits)
        follows_all = self.punctual and not inverse.layout.controlled
        observer = ObserverLaw(
            inverse,
            local.form,
            gains,
            Units(
                np.array([data.y_mean, data.y_scale]),
                np.array([data.u_mean, data.u_scale]),
                np.array([external.mean(axis=0), external.std(axis=0)]),
            ),
            tuple(curve and curve.thinned(_CURVE_STEP) for curve in model.curves),
            tuple(
                one and one._replace(curve=one.curve.thinned(_CURVE_STEP)) for one in model.sensors
            ),
            longest,
            np.full(local.form.n, rate),
            self.punctual,
            models.noise,
            tracker,
            np.where(scheduled, models.external_noise, 0.0),
            self.drive,
            guard,
            ramps,
            np.asarray(local.form.held.any(axis=0) | follows_all),
        )
        return replace(inverse, memory=system_of(observer, longest[0] * self.punctual + preview))
