"""One sample of the law with an observer, written as a chain of blocks."""

from functools import cached_property, partial

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.algebra import Matrix
from lpvdfk.controller.guard import Load, Memory, Watch
from lpvdfk.controller.lines import Predictor
from lpvdfk.controller.logic import no, products
from lpvdfk.controller.modes import Modes
from lpvdfk.controller.observer import NOISE_PEAK, ObserverLaw, Point, through
from lpvdfk.controller.overrides import overridden
from lpvdfk.controller.system import Builder, Chain, Selectors, Signals, System, constant, joined

_CALM = 0.9  # the pole of the lag that calms p: it leaves a twentieth of the noise's fast part
_FORGETTING = 0.1  # in a sample: a kick is over within a few
_TRACE = 1e-3  # of what the actuators' limits cut off a move, which shows the modes its direction


def system_of(law: ObserverLaw, latency: int) -> System:
    start, takeover, step = law.first_memory(False), partial(law.first_memory, True), _Step(law)
    chain, watching, allocation = step.chain(), sum(law.sizes["watch"]), law.form.allocation
    selectors = Selectors(tuple(step.limit_blocks))
    if allocation and law.sizes["modes"]:
        modes = tuple(tuple(np.flatnonzero(free).tolist()) for free in allocation.modes)
        selectors = selectors._replace(modes=modes, first_flag=watching)
    return System(start, takeover, chain, 0, latency, (), watching, selectors)


class _Step:
    """Writes the chain of one sample."""

    def __init__(self, law: ObserverLaw) -> None:
        self._law, self._form, sizes = law, law.form, law.sizes
        self._chain = Builder([law.form.n] * 2 + [size for part in sizes.values() for size in part])
        given = iter(self._chain.given[2:])
        self._memory = {name: [next(given) for _ in part] for name, part in sizes.items()}
        self._next: dict[str, list[Signals]] = {"modes": [], "ramps": []}
        self._modes: Modes | None = None
        if law.form.allocation and sizes["modes"]:
            self._modes = Modes(self._chain, law.form.allocation, self._kept("modes"))
        self.limit_blocks: list[int] = []

    def _column(self, signals: Signals) -> Matrix:
        return Matrix(self._chain, signals)

    def _kept(self, name: str) -> Signals:
        return self._memory[name][0]

    def chain(self) -> Chain:
        law, form, chain = self._law, self._form, self._chain
        prior, lines = self._column(self._kept("state")), self._memory["lines"]
        reading, every = chain.given[1], law.external(chain)
        self.limit_blocks += [chain.n_blocks] * bool(law.bounds.size)
        reference = law.allowed(chain, chain.given[0])
        if watch := self._watch(reference, every):
            reading, every = watch.reading, watch.external
        r, y = ((one - law.units.y[0]) / law.units.y[1] for one in (reference, reading))
        r = law.reading(chain, r, inverse=True) * law.led
        slopes = self._slopes(r)
        r = r + self._lagging @ self._memory["behind"][1]
        calm, external = self._calm(every), law.standard(every)
        now = law.at(chain, self._midway(prior), calm, self._modes)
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
            then = law.at(chain, self._midway(predicted), calm, self._modes)
            predicted = then.scaled(now.scaled(predicted, back=True))
        astray = last - (form.allocation.targets if form.allocation else 0.0)
        slack = form.slack.T @ form.spare @ then["gain"] @ self._column(astray)
        predicted = (np.eye(form.size) - form.slack.T @ form.slack) @ predicted + slack

        felt, direct, speeds = self._disturbances(now, form.outputs @ state, external)
        steps = self._column(joined(self._foreseen(now, felt), direct.entries)).named()
        ideal = self._column(self._kept("ideal") + shift.entries * form.steered)
        ideal = self._with_spare_inputs(then.scaled(ideal), predicted).named()
        planned = self._planned(then, self._from_their_limits(ideal, predicted), r, slopes)
        planned = planned - then["lead"] @ speeds
        corrected = (then["feedback"] @ (ideal - predicted)).named()
        asked = (planned - then["answer"] @ steps + corrected).named()
        motion = self._motion(ideal, predicted)
        asked = self._within_output_limits(then, predicted, asked, last, motion)
        wanted = last + (then.inverse @ asked).entries
        u, v = self._applied(wanted, motion)

        ideal, corrected = self._handed_over(ideal, predicted, corrected, wanted - v)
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

    def _watch(self, reference: Signals, external: Signals) -> Watch | None:
        """The guard of this sample. Its loads are in the units of the net drive."""
        law, form, chain = self._law, self._form, self._chain
        if law.guard is None:
            return None
        (mean, scale), readings = law.units.y, chain.given[1]
        w = form.outputs @ self._kept("state") - self._lagging @ self._kept("behind")
        expected = law.reading(chain, w) * scale + mean
        reference = reference + expected * ~law.led
        to_inputs = law.units.u[1][:, None] * form.blends @ np.eye(form.rank, form.n)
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

    def _with_spare_inputs(self, ideal: Matrix, predicted: Matrix) -> Matrix:
        """The reference model's η follows the plant's, in the directions that no gain reads.

        What remains between them is what the feedback has lately added to each input. When an input
        stops, the feedback takes that back. Left in, a kick would call for a larger one from the
        input that takes over.
        """
        form, allocation = self._form, self._form.allocation
        if allocation is None:
            return ideal

        def unread(free: Array) -> Array:
            returning = allocation.conditions(free)
            return np.asarray(np.eye(form.m) - returning.T @ returning).round(12) * _FORGETTING

        share = self._modes.matrix(unread) if self._modes else unread(allocation.all_free)
        return ideal + form.slack.T @ (share @ (form.slack @ (predicted - ideal)))

    def _from_their_limits(self, ideal: Matrix, predicted: Matrix) -> Matrix:
        """``ideal``, with the η of each stopped input counted from where that stands."""
        if self._modes is None:
            return ideal
        slack, stopped = self._form.slack, self._modes.matrix(lambda free: np.diag(~free * 1.0))
        return ideal - slack.T @ (stopped @ (slack @ predicted))

    def _within_output_limits(
        self, then: Point, predicted: Matrix, asked: Matrix, last: Signals, motion: Signals
    ) -> Matrix:
        """The moves ``asked``, cut back.

        Of several inputs, one cannot make up for another beyond its own limits. So what those leave
        is cut back again. The tables may have further rows for that second cut.
        """
        if not (bounds := self._law.bounds).size:
            return asked
        every, count = np.eye(then["heading"].shape[0]), bounds.shape[1]
        for again, rows in enumerate([every[:count], every[-count:]][: self._form.m]):
            gains = rows @ then["heading"], rows @ then["on_moves"], then["retreat"] @ rows.T
            if again:
                reached = self._driven(last + (then.inverse @ asked).entries, motion)[1]
                possible = (then["gain"] @ self._column(reached - last)).entries
                asked = self._column(possible + (asked.entries - possible) * _TRACE).named()
            asked, blocks = overridden(self._chain, gains, bounds, predicted, asked)
            self.limit_blocks += blocks
        return asked

    def _motion(self, ideal: Matrix, predicted: Matrix) -> Signals:
        """The speeds that friction opposes: the reference model's, which have no noise."""
        form = self._form
        unheld = (form.outputs @ predicted).entries * ~form.held.any(axis=0)
        changes = np.eye(form.n, len(form.differences), form.n) @ form.differences @ ideal.entries
        return self._law.speeds((form.outputs @ ideal).entries + unheld, changes)

    def _driven(self, wanted: Signals, motion: Signals) -> tuple[Signals, Signals, Signals]:
        """The command for the effect that is ``wanted``, its effect, and the next positions."""
        law, chain, positions = self._law, self._chain, self._kept("positions")
        u = law.drive.command(chain, law.command(chain, wanted), motion, positions)
        effect, positions = law.drive.effect(chain, u, motion, positions)
        return u, chain.add("linear", law.effect(chain, effect)), positions

    def _applied(self, wanted: Signals, motion: Signals) -> tuple[Signals, Signals]:
        """This sample's command and its effect. They decide the next mode."""
        if (modes := self._modes) is None:
            u, v, *self._next["positions"] = self._driven(wanted, motion)
            return u, v
        wishes = modes.wishes(wanted)
        u, v, *self._next["positions"] = self._driven(modes.leaning(wanted, wishes), motion)
        self._next["modes"] = [modes.next(wishes - v, wanted - v, u, self._law.units.u[1])]
        return u, v

    def _handed_over(
        self, ideal: Matrix, predicted: Matrix, corrected: Matrix, lacking: Signals
    ) -> tuple[Matrix, Matrix]:
        """``ideal`` and the feedback's move; or where a limit ends the mode, the plant's and none.

        The reference model takes up whatever a limit cuts off a move. The next mode would have to
        undo that, and two modes that each magnify it would drive each other to the limits.
        """
        if self._modes is None:
            return ideal, corrected
        goes_on = no(self._modes.ends_at_a_limit(self._next["modes"][0], lacking))
        own = np.eye(self._form.size)[self._form.plant]
        gap = own.T @ own @ (ideal - predicted)
        kept, feedback = products(self._chain, (goes_on, gap.entries), (goes_on, corrected.entries))
        return (ideal - gap + self._column(kept)).named(), self._column(feedback)

    def _slopes(self, r: Signals) -> Signals | None:
        """The features of any ramp in the set-points ``r``."""
        if (ramps := self._law.ramps) is None:
            return None
        setpoints, memory = self._form.held @ r, self._memory["ramps"]
        features, self._next["ramps"] = ramps.features(self._chain, setpoints, memory)
        return features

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

    def _planned(self, then: Point, ideal: Matrix, r: Signals, slopes: Signals | None) -> Matrix:
        """The increments that steer the reference model to ``r``, and ahead of its ``slopes``."""
        law, n, past = self._law, self._form.n, self._kept("references")
        lines = self._memory["waiting"]
        self._next["waiting"] = [joined(r[[i]], line)[:-1] for i, line in enumerate(lines)]
        if lines:
            wait = then["horizon"].entries * -1.0 + law.longest[0]
            r = joined(*(self._delayed(wait, r[[i]], line) for i, line in enumerate(lines)))
        before = (past[:n] + self._jump * np.isfinite(law.rate)) * law.led
        held = self._form.held
        if slopes is not None:
            before = before + held.T @ slopes[: len(held)] * np.isfinite(law.rate)
        r = before + self._chain.add("clip", r - before, numbers=[-law.rate, law.rate])
        references = joined(r, past)
        self._next["references"] = [references[: len(past)]]
        moves = joined(r, references[:-n] - past)[: then["forward"].shape[1]]
        if slopes is not None:
            r = r + held.T @ (then["ramp"] @ self._column(slopes)).entries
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
