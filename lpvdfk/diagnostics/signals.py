"""Checks of the experiment itself: what was logged, and how hard the plant was shaken."""

from collections.abc import Iterator, Sequence

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import runs
from lpvdfk.data.rest import is_one_step
from lpvdfk.identification.filtering import averager, hann
from lpvdfk.identification.plant import IdentifiedPlant

_FEWEST_EVENTS = 2  # one step cannot show whether the plant answers the next alike
_LONGEST_WINDOW = 15  # a longer filter would smooth the input's own moves away
# Shares of an input's spread that the state does not explain: what rounding and a missed curve may
# leave of filtered rows, and what no noise in the log leaves of raw ones.
_LEAST_OWN, _PLAINLY_OWN = 0.02, 0.3
_RICHER = (
    "Record a longer, richer experiment: add random steps or a sum of many sines to each input, "
    "also when a controller is running."
)


def bookkeeping(
    experiments: Sequence[Dataset], identified: IdentifiedPlant
) -> Iterator[DesignWarning]:
    """What was changed or left out on the way to the fit."""
    if notes := dict.fromkeys(note for one in experiments for note in one.notes):
        yield DesignWarning(
            "record_adjusted",
            "ok",
            "The record was adjusted, or something was assumed, when it was read.",
            " ".join(notes),
            "Check with `lpvdfk inspect` that this is what you meant.",
        )
    names, record = experiments[0].names.get("p", ()), identified.record
    read = record.schedule.columns()
    if unused := [n for i, n in enumerate(names, record.layout.n_state) if i not in read]:
        yield DesignWarning(
            "unused_p",
            "ok",
            "A measured scheduling signal is unused.",
            f"The schedule does not mention {', '.join(unused)}.",
            "If the plant changes with it, add it to the schedule; if not, leave it out of p.",
        )
    if len(identified.glitches):
        yield DesignWarning(
            "glitches",
            "ok",
            "Some samples look like sensor glitches, and were left out.",
            f"{len(identified.glitches)} sample(s) jump far from their neighbours and straight "
            f"back. The first is sample {identified.glitches[0]}, counting from 0.",
            "The running controller would pass such a spike on to the input. Repair or filter "
            "the sensor, or give input limits (--limits).",
        )


def excitation(identified: IdentifiedPlant) -> Iterator[DesignWarning]:
    """Whether each input moves in ways that the state and the other inputs do not foretell."""
    normalised, record = identified.normalised, identified.record
    window = min(identified.window, _LONGEST_WINDOW)
    u = normalised.u
    if _is_one_tone(identified):
        yield DesignWarning(
            "poor_excitation",
            "doubtful",
            "The record has too little excitation: it holds a single frequency.",
            "A model of any order and dead time can match one sine, so the record cannot tell "
            "them apart.",
            _RICHER,
        )
        return
    if u.shape[1] == 1 and is_one_step(u) and np.abs(np.diff(u, axis=0)).max() > np.ptp(u) / 4:
        yield DesignWarning(
            "poor_excitation",
            "doubtful",
            f"The input {record.layout.inputs[0]!r} has too little excitation: a single step.",
            "That shows the plant at one level and in one direction, and cannot tell a drifting "
            "load from a slow response. A set-point design is therefore made gentle.",
            "Record a richer experiment: ten or more steps, up and down, of different sizes and "
            "lengths. They show whether the gain changes with the level and pin down the dead "
            "time, which allows a faster loop.",
        )
        return
    for i, name in enumerate(record.layout.inputs):
        own, share, faked = _own_part(identified, i, window)
        # How many rows carry the information, if it were spread evenly over them.
        rows = np.sum(own**2) ** 2 / (np.sum(own**4) + 1e-300) * max(1, window // 4) / window
        steps = int(np.count_nonzero(u[:, i] != record.lagged(u[:, i], 1)))
        # Between steps that are held for long, the input matches the state, and rightly so.
        stepped = steps < len(u) / 10 and not _repeats(u, i)
        # A plant that is faster than the filter follows its input, which raw rows tell apart.
        hidden = share < max(_LEAST_OWN, faked) and _own_part(identified, i, 1)[1] < _PLAINLY_OWN
        if hidden and not stepped:
            beside = " and the other inputs" if u.shape[1] > 1 else ""
            yield DesignWarning(
                "poor_excitation",
                "unsafe",
                f"The input {name!r} has too little excitation to show its effect.",
                f"Only {share:.1%} of its standard deviation is independent of the state{beside}, "
                "as happens under a single sine or under feedback alone.",
                _RICHER,
            )
        elif (events := steps if stepped else rows) < _FEWEST_EVENTS:
            yield DesignWarning(
                "poor_excitation",
                "doubtful",
                f"The input {name!r} has too little excitation.",
                f"All that the record shows of its effect comes from about {max(events, 1):.0f} "
                "change(s) of it.",
                _RICHER,
            )


def _own_part(identified: IdentifiedPlant, input_: int, window: int) -> tuple[Array, float, float]:
    """What the state and the other inputs leave of one input, on filtered rows.

    With it come its RMS beyond what the state's noise would fake, and that of the faked part.
    """
    data, record = identified.normalised, identified.record
    filter_, x, others = averager(record.usable(), window), data.x, np.delete(data.u, input_, 1)
    known = filter_ @ np.column_stack([x, others, np.ones(len(x)), x**2, x * x * x])
    target = filter_ @ data.u[:, input_]
    weights = np.linalg.lstsq(known, target, rcond=1e-9)[0]
    own, on_state = target - known @ weights, weights[: x.shape[1]].reshape(record.layout.lags, -1)
    faked = np.linalg.norm(on_state.sum(0) * identified.noise) * np.linalg.norm(hann(window))
    return own, float(np.sqrt(max(np.mean(own**2) - faked**2, 0.0))), float(faked)


def _is_one_tone(identified: IdentifiedPlant) -> bool:
    """Whether all signals are one sine. A plant that answers it with much else has been shaken."""
    normalised, record = identified.normalised, identified.record
    power = np.abs(np.fft.rfft(normalised.u[:, 0])) ** 2
    cycles = 1 + int(power[1:].argmax())
    if cycles < 3 or len(np.unique(normalised.u[:, 0])) < 8:  # a ramp, or steps
        return False
    period = len(record) / cycles
    quarter = int(np.clip(period / 4, 1, record.age.max() // 4 + 1))
    filter_ = averager(record.usable(2 * quarter), min(identified.window, quarter))
    if filter_.shape[0] < 20:
        return False
    now, before, earlier = (record.lagged(normalised.u[:, :1], k * quarter) for k in range(3))
    known = filter_ @ np.hstack([before, earlier, np.ones_like(now)])
    signals = filter_ @ np.hstack([normalised.u, normalised.y])
    return bool(rms(signals - known @ np.linalg.lstsq(known, signals)[0]).max() < 0.15)


def _repeats(u: Array, input_: int) -> bool:
    """Whether that input is a combination of the others."""
    others = np.column_stack([np.delete(u, input_, axis=1), np.ones(len(u))])
    return bool(rms(u[:, input_] - others @ np.linalg.lstsq(others, u[:, input_])[0]) < 0.02)


def saturation(
    identified: IdentifiedPlant, limits: Array, *, undone: bool
) -> Iterator[DesignWarning]:
    """Signals that rest on a ceiling or a floor, and inputs that stop acting beyond one.

    A curve in the model may be ``undone`` by the law.
    """
    # The input that is fitted may be smoothed, and then rests on nothing.
    record, logged = identified.record, np.delete(identified.whole.u, identified.glitches, axis=0)
    for i, name in enumerate(record.layout.inputs):
        values, limited = logged[:, i], np.isfinite(limits[:, i]).any()
        modelled = any(not one.is_ideal for one in identified.model.normalised.actuators[i : i + 1])
        if not modelled and (level := _hidden_limits(identified, i)):
            yield DesignWarning(
                "saturated_input",
                "ok" if undone and any(identified.model.curves[i : i + 1]) else "doubtful",
                f"The input {name!r} seems saturated, or its effect is far from linear.",
                f"The record is explained far better if it is clipped to {level}.",
                "Clip the logged input to what the actuator delivers and give those limits, or "
                "repeat the experiment with a smaller input.",
            )
        elif (share := _share_on_rail(values)) and not limited:
            yield DesignWarning(
                "saturated_input",
                "doubtful" if share > 0.1 else "ok",
                f"The input {name!r} is saturated in the record.",
                f"It rests on an end of [{values.min():.4g}, {values.max():.4g}] for {share:.0%} "
                "of the samples.",
                "Give the actuator's limits (--limits), so that the loop is simulated within "
                "them and the controller does not wind up.",
            )
    for name, values in zip(record.layout.measured, record.measured.T, strict=True):
        if share := _share_on_rail(values):
            yield DesignWarning(
                "saturated_output",
                "doubtful" if share > 0.03 else "ok",
                f"The signal {name!r} is saturated in the record, where no input can move it.",
                f"It rests on an end of [{values.min():.4g}, {values.max():.4g}] for {share:.0%} "
                "of the samples.",
                "Cut those stretches out, or repeat the experiment further from that end.",
            )


def _share_on_rail(values: Array) -> float:
    """The share of samples on an end of the range, if they pile up there as under clipping."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 8:  # a test signal of few levels
        return 0.0
    inner = np.sort(counts[1:-1])
    share = 0.0
    for level, count, beside in zip(
        levels[[0, -1]], counts[[0, -1]], (counts[1:4], counts[-4:-1]), strict=True
    ):
        visits = runs(values == level)
        # Random steps hold every level for long, and a rig may idle at one end before it starts.
        returns = sum(begin > 0 and end < len(values) for begin, end in visits)
        often = returns >= 3 or (returns >= 1 and np.median(inner) <= 2)
        if often and count > max(
            0.01 * len(values), 3 * beside.max(), 2.5 * np.quantile(inner, 0.9)
        ):
            share += count / len(values)
    return share


def _hidden_limits(identified: IdentifiedPlant, input_: int) -> str | None:
    """The range to which clipping the logged input would halve the forward model's error."""
    model, normalised = identified.model, identified.model.normalised
    at = np.flatnonzero(model.usable)
    filter_ = averager(model.usable, min(identified.window, _LONGEST_WINDOW))[:, at]
    filter_ = filter_[:: 1 + filter_.shape[0] // 2000]
    outputs, inputs = model.stacks(normalised.y, normalised.u, at)
    target, n_inputs = normalised.y[at + 1], normalised.u.shape[1]
    (a, b), stacks = model.linearised, (model.unbent(outputs), model.effect(inputs))
    varying = model.advance(*stacks, normalised.record.external[at], model.felt(at))
    varying = (varying - stacks[0] @ a.T - stacks[1] @ b.T)[:, : None if model.variables else 0]
    known = np.linalg.qr(filter_ @ np.column_stack([outputs, varying, np.ones(len(at))]))[0]
    if len(known) < 4 * (known.shape[1] + n_inputs):
        return None
    rest = filter_ @ target - known @ (known.T @ (filter_ @ target))
    own = np.arange(inputs.shape[1]) % n_inputs == input_

    def misfit(low: float, high: float) -> Array:
        entering = filter_ @ np.hstack(
            [np.clip(inputs, low, high) @ (b * own).T, inputs @ (b * ~own).T]
        )
        entering -= known @ (known.T @ entering)
        return rms(rest - entering @ np.linalg.lstsq(entering, rest, rcond=1e-10)[0]) + 1e-4 * rms(
            rest
        )

    values = normalised.u[:, input_]
    plain, ends = misfit(-np.inf, np.inf), [values.min(), values.max()]
    middle = np.median(values) if ends[0] < np.median(values) < ends[1] else values.mean()
    grids = [middle + np.linspace(1, 0.1, 13) * (end - middle) for end in ends]
    both = np.argmin([(misfit(*pair) / plain).min() for pair in zip(*grids, strict=True)])
    low = min(grids[0], key=lambda v: (misfit(v, grids[1][both]) / plain).min())
    high = min(grids[1], key=lambda v: (misfit(low, v) / plain).min())
    if (misfit(low, high) / plain).min() > 0.7:
        return None
    low, high = np.array([low, high]) * normalised.u_scale[input_] + normalised.u_mean[input_]
    return f"about [{low:.3g}, {high:.3g}]"
