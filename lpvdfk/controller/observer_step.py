"""One sample of the law with an observer, written as a chain of blocks."""

from functools import cached_property, partial

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.algebra import Matrix
from lpvdfk.controller.guard import Load, Memory, Watch
from lpvdfk.controller.lines import Predictor
from lpvdfk.controller.logic import products
from lpvdfk.controller.observer import NOISE_PEAK, ObserverLaw, Point, through
from lpvdfk.controller.system import Builder, Chain, Signals, System, constant, joined

_CALM = 0.9  # the pole of the lag that calms p: it leaves a twentieth of the noise's fast part


def system_of(law: ObserverLaw, latency: int) -> System:
    start, takeover = law.first_memory(False), partial(law.first_memory, True)
    return System(start, takeover, _Step(law).chain(), 0, latency, (), sum(law.sizes["watch"]))


class _Step:
    """Writes the chain of one sample."""

    def __init__(self, law: ObserverLaw) -> None:
        self._law, self._form, sizes = law, law.form, law.sizes
        self._chain = Builder([law.form.n] * 2 + [size for part in sizes.values() for size in part])
        given = iter(self._chain.given[2:])
        self._memory = {name: [next(given) for _ in part] for name, part in sizes.items()}
        self._next: dict[str, list[Signals]] = {}

    def _column(self, signals: Signals) -> Matrix:
        return Matrix(self._chain, signals)

    def _kept(self, name: str) -> Signals:
        return self._memory[name][0]

    def chain(self) -> Chain:
        law, form, chain = self._law, self._form, self._chain
        prior, lines = self._column(self._kept("state")), self._memory["lines"]
        reading, every = chain.given[1], law.external(chain)
        if watch := self._watch(every):
            reading, every = watch.reading, watch.external
        r, y = ((one - law.units.y[0]) / law.units.y[1] for one in (chain.given[0], reading))
        r = law.reading(chain, r, inverse=True) + self._lagging @ self._memory["behind"][1]
        calm, external = self._calm(every), law.standard(every)
        now = law.at(chain, self._midway(prior), calm)
        innovation = law.reading(chain, y, inverse=True) - form.outputs @ prior.entries
        innovation = self._column(innovation + self._lagging @ self._kept("behind")).named().entries
        if watch:
            correction, self._jump, load, forgotten = self._guarded(watch, now, innovation, r)
        else:
            correction, self._jump = now["kalman"] @ self._column(innovation), innovation * 0.0
        shift = self._column(form.outputs.T @ self._jump)
        state = (now.scaled(prior) + correction + shift).named()

        last = joined(*(line[:1] for line in lines[: form.m]))
        predicted, then = self._predicted(now, state), now
        reads_outputs = min(law.law.schedule.columns()) < law.law.layout.n_state
        if reads_outputs and law.longest[0] and any(map(law.varies, law.gains)):
            then = law.at(chain, self._midway(predicted), calm)
            predicted = then.scaled(now.scaled(predicted, back=True))
        slack = form.slack.T @ form.spare @ then["gain"] @ self._column(last)
        predicted = (np.eye(form.size) - form.slack.T @ form.slack) @ predicted + slack

        felt, direct, speeds = self._disturbances(now, form.outputs @ state, external)
        steps = self._column(joined(self._foreseen(now, felt), direct.entries)).named()
        ideal = self._column(self._kept("ideal") + shift.entries * form.steered)
        ideal = then.scaled(ideal).named()
        planned = self._planned(then, ideal, r) - then["lead"] @ speeds
        corrected = (then["feedback"] @ (ideal - predicted)).named()
        asked = (planned - then["answer"] @ steps + corrected).named()
        u, v = self._driven(last + (then.inverse @ asked).entries, ideal, predicted)

        taken = then["gain"] @ self._column(v - last).named() - corrected
        unfelt = np.zeros((len(felt), 1))
        coming = form.advance(then, then.lags, ideal, taken.named(), unfelt) + then["ahead"] @ steps
        coming = coming.named()
        self._next["ideal"] = [then.scaled(coming, back=True).entries * form.steered]
        estimates = state, self._advance(now, state, direct, joined(v, felt))
        pairs = zip(self._memory["behind"], (estimates, (ideal, coming)), strict=True)
        self._next["behind"] = [self._behind(behind, *states) for behind, states in pairs]
        self._next["watch"] = []
        if watch:
            self._next["watch"] += watch.next_memory(load, forgotten, u, winds=True)
        return chain.result(u, *(part for name in self._memory for part in self._next[name]))

    def _midway(self, state: Matrix) -> Signals:
        """The outputs' differences, with the outputs moved on to where the coming slopes hold.

        That is half a sample, or each fast move through a bend would leave an error that passes for
        a load. An equation in one lag is itself an average over its sample, which makes it a whole.
        """
        form, x = self._form, state.entries
        if form.order > 1:
            move = form.differences[form.n : 2 * form.n] / 2
        else:  # the net drive is kept in the input's units, whose gain is not yet known
            move = form.drive @ form.net_drive * (not self._law.varies("inverse"))
        return (form.differences + np.eye(len(form.differences), form.n) @ move) @ x

    def _watch(self, external: Signals) -> Watch | None:
        """The guard of this sample. Its loads are in the units of the net drive."""
        law, form, chain = self._law, self._form, self._chain
        if law.guard is None:
            return None
        (mean, scale), (reference, readings, *_) = law.units.y, chain.given
        w = form.outputs @ self._kept("state") - self._lagging @ self._kept("behind")
        expected = law.reading(chain, w) * scale + mean
        to_inputs = law.units.u[1][:, None] * np.linalg.pinv(form.push) @ form.drive
        memory = Memory(*self._memory["watch"])
        return Watch(chain, law.guard, memory, to_inputs, readings, external, reference, expected)

    def _guarded(
        self, watch: Watch, now: Point, innovation: Signals, r: Signals
    ) -> tuple[Matrix, Signals, Load, Signals]:
        """The state's correction, the outputs' jump, the load, and what is forgotten of that.

        A jump that lasts moves both models at once. As an innovation it would pass for a vast load.
        The load is the net drive that the arrived inputs do not explain. Its ``change`` is only
        what this reading adds, so that a move of the input or of p has no part in it.
        """
        form, guard = self._form, self._law.guard
        assert guard is not None
        unknown = form.held.T @ form.held @ (r - form.outputs @ self._kept("state"))
        innovation, followed, assumed = products(
            self._chain,
            (watch.believed, innovation),
            (watch.followed, innovation),
            (watch.lost, unknown),
        )
        correction = (now["kalman"] @ self._column(innovation)).named()
        jump = followed + assumed
        moves = (form.outputs @ correction + self._column(jump)).named()
        holding = now.lags @ (np.eye(form.lags.shape[1], form.n) * guard.settles @ moves)
        loads = correction - form.net_drive.T @ form.undrive @ holding
        loads = form.net_drive.T @ (form.net_drive @ loads).named()
        change = (form.net_drive @ now.scaled(loads, back=True)).named().entries
        inputs, felt = self._kept("arrived").split(form.m)
        resting = self._law.resting(self._chain, now, form.outputs @ self._kept("state"), felt)
        drive = form.net_drive @ self._kept("state") + form.undrive @ form.push @ (resting - inputs)
        load = Load(self._column(drive).named().entries, change)
        forgotten = watch.forgotten(load)
        taken_off = now.scaled(self._column(form.net_drive.T @ forgotten))
        return correction - taken_off, jump, load, forgotten

    def _driven(self, wanted: Signals, ideal: Matrix, predicted: Matrix) -> tuple[Signals, Signals]:
        """The command for the effect that is ``wanted``, and the effect that it will have.

        Friction is met at the reference model's speed, which has no noise, wherever that has it.
        """
        law, form, chain = self._law, self._form, self._chain
        levels = (form.outputs @ ideal).entries + (
            form.outputs @ predicted
        ).entries * ~form.held.any(axis=0)
        changes = np.eye(form.n, len(form.differences), form.n) @ form.differences @ ideal.entries
        speeds = law.speeds(levels, changes)
        positions = self._kept("positions")
        u = law.drive.command(chain, law.command(chain, wanted), speeds, positions)
        effect, *self._next["positions"] = law.drive.effect(chain, u, speeds, positions)
        return u, chain.add("linear", law.effect(chain, effect))

    def _calm(self, external: Signals) -> Signals:
        """``external`` after a lag, but never further from it than its noise reaches."""
        noise = self._law.external_noise
        noisy = np.eye(len(noise))[noise > 0]
        behind = (self._kept("calm") - noisy @ external) * _CALM
        if len(behind):
            bounds = np.outer([-NOISE_PEAK, NOISE_PEAK], noise[noise > 0])
            behind = self._chain.add("clip", behind, numbers=bounds)
        self._next["calm"] = [noisy @ external + behind]
        return external + noisy.T @ behind

    def _delayed(self, dead_time: Signals, newest: Signals, line: Signals) -> Signals:
        values = joined(newest, line)
        if dead_time.varies.any():
            return self._chain.add("delay", dead_time, values)
        distances = np.abs(np.arange(len(values)) - np.clip(dead_time.rows[0, 0], 0, len(line)))
        return np.maximum(1 - distances, 0)[None] @ values

    def _dead_times(self, point: Point) -> Signals:
        """That of each line."""
        return joined(point["horizon"].entries[[0] * self._form.m], point["late"].entries)

    def _predicted(self, now: Point, state: Matrix) -> Matrix:
        form, longest = self._form, self._law.longest[0]
        if not longest:
            return state
        a, of_inputs, of_disturbances = form.matrices(now, now.lags)
        places = np.eye(len(form.waiting))
        entry = of_inputs @ now["gain"] @ places[: form.m] + of_disturbances @ places[form.m :]
        lines, dead_times = self._memory["lines"], self._dead_times(now)
        parts = [now["horizon"].entries, state.entries, (a - np.eye(form.size)).named().entries]
        entry = entry.named()
        for j, line in enumerate(lines):
            column = (entry @ places[:, [j]]).entries
            parts += [dead_times[[j]], self._kept("arrived")[[j]], column, line]
        operands, numbers = joined(*parts), np.array([[form.size, longest, *map(len, lines)]])
        predictor = Predictor.of(numbers)
        if operands[~predictor.signals].varies.any():
            return self._column(self._chain.add("predict", operands, numbers=numbers))
        # Where nothing varies, the prediction is a plain sum.
        units = np.eye(len(operands))[predictor.signals]
        weights = predictor(np.where(predictor.signals, units, operands.rows[:, 0]))
        return self._column(weights.T @ operands[predictor.signals])

    def _disturbances(
        self, now: Point, w: Matrix, external: Signals
    ) -> tuple[Signals, Matrix, Matrix]:
        """The level of each disturbance, and what this step of p adds to the net drive.

        The third has the lasting speeds of both.
        """
        law, form, (before, speed) = self._law, self._form, self._memory["external"]
        alpha, beta, lasting = (
            one[law.fed_forward] for one in (*law.tracker.gains, law.tracker.lasting)
        )
        steps = (external - before) * alpha + speed * (lasting * (1 - alpha))
        steps = self._column(steps).named().entries
        speed = self._column(speed * (1 - beta) + steps * beta).named().entries
        self._next["external"] = [before + steps, speed]
        tilted = (now["tilt"] @ (w - form.middle[:, None])).entries
        effect = now["direct"] + Matrix.of(self._chain, tilted, now["direct"].shape)
        effect = (effect @ np.eye(effect.shape[1])[:, law.fed_forward]).named()
        direct, lasts = (effect @ self._column(one) for one in (steps, speed * lasting))
        own = np.searchsorted(law.fed_forward, form.sources)
        speeds = self._column(joined((speed * lasting)[own], lasts.entries))
        return (before + steps)[own], direct.named(), speeds

    def _foreseen(self, now: Point, felt: Signals) -> Signals:
        """The step of each disturbance that is as far ahead as the input, or else its newest."""
        lines, waits = self._memory["lines"][self._form.m :], self._dead_times(now)
        parts = [
            self._delayed(waits[[self._form.m + c]] - waits[[0]], felt[[c]], line)
            for c, line in enumerate(lines)
        ]
        self._next["foreseen"] = [levels := joined(constant([]), *parts)]
        return levels - self._kept("foreseen")

    def _planned(self, then: Point, ideal: Matrix, r: Signals) -> Matrix:
        """The increments that steer the reference model to the reference ``r``."""
        law, n, past = self._law, self._form.n, self._kept("references")
        lines = self._memory["waiting"]
        self._next["waiting"] = [joined(r[[i]], line)[:-1] for i, line in enumerate(lines)]
        if lines:
            wait = then["horizon"].entries * -1.0 + law.longest[0]
            r = joined(*(self._delayed(wait, r[[i]], line) for i, line in enumerate(lines)))
        before = past[:n] + self._jump * np.isfinite(law.rate)
        r = before + self._chain.add("clip", r - before, numbers=[-law.rate, law.rate])
        references = joined(r, past)
        self._next["references"] = [references[: len(past)]]
        moves = joined(r, references[:-n] - past)[: then["forward"].shape[1]]
        away = ideal - self._column(self._form.outputs.T @ r)
        return then["forward"] @ self._column(moves) - then["shaping"] @ away

    def _advance(self, now: Point, state: Matrix, direct: Matrix, newest: Signals) -> Matrix:
        """The observer's next state, from the ``newest`` inputs and disturbances."""
        form, lines, waits = self._form, self._memory["lines"], self._dead_times(now)
        self._next["lines"] = [joined(newest[[j]], line)[:-1] for j, line in enumerate(lines)]
        parts = (self._delayed(waits[[j]], newest[[j]], line) for j, line in enumerate(lines))
        self._next["arrived"] = [arrived := joined(*parts)]
        inputs, felt = map(self._column, (arrived - self._kept("arrived")).split(form.m))
        driven, inputs = state + form.net_drive.T @ direct, now["gain"] @ inputs.named()
        coming = form.advance(now, now.lags, driven, inputs, felt).named()
        self._next["state"] = [now.scaled(coming, back=True).entries * ~form.slack.any(axis=0)]
        return coming

    @cached_property
    def _lagging(self) -> Array:
        """(outputs, ·): picks those whose sensor has a lag behind its curve."""
        return np.eye(self._form.n)[:, [bool(one and one.lag) for one in self._law.sensors]]

    def _behind(self, behind: Signals, state: Matrix, coming: Matrix) -> Signals:
        """By how much the next readings, through their inverse curves, will be short of w.

        That is zero for small moves. Inverting the lag itself would pass its noise through the
        curve.
        """
        w, next_w = ((self._form.outputs @ x).entries for x in (state, coming))
        parts, lagging = [constant([])], np.flatnonzero(self._lagging.any(axis=1))
        for k, i in enumerate(lagging.tolist()):
            sensor = self._law.sensors[i]
            assert sensor is not None
            curve, lag = sensor
            both = joined(w[[i]] - behind[[k]], next_w[[i]] * (1 + lag) - w[[i]] * lag)
            y = np.array([[lag, 1.0]]) / (1 + lag) @ through(self._chain, (curve,), both, False)
            parts.append(next_w[[i]] - through(self._chain, (curve,), y, True))
        return joined(*parts)
