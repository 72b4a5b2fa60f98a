"""`plan_experiment`: from the plant's pace to the sample time, the duration and the signal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, frozen, low_and_high, positive_number
from lpvdfk._numerical import numerical_guard
from lpvdfk._threads import one_thread
from lpvdfk.commissioning.excitation import balanced_pulses, independent_steps, slewed
from lpvdfk.commissioning.narrowing import within_output_limits
from lpvdfk.commissioning.pilot import Pace, PilotModel, pace_of
from lpvdfk.commissioning.plan import ExperimentPlan
from lpvdfk.data.dataset import Dataset, changed, column_names
from lpvdfk.data.record import as_experiments
from lpvdfk.errors import LpvdfkError
from lpvdfk.synthesis.request import rates_per_sample

# Samples in the settling time: what to aim at, and what is too few. A pilot's own rate is kept
# unless it has twice the third, and leaves the fourth in the quickest rise.
_USUAL, _FEWEST, _PLENTY, _IN_A_RISE = 60, 10, 250, 5
_RISE = 0.1  # of the settling time, without a pilot
# Samples, which average the noise away: for any plant, for each input, and for a measured p.
_SAMPLES, _FOR_AN_INPUT, _FOR_P = 1000, 500, 1000
_SETTLINGS = 6  # at the least, which gives some twenty steps
_SHORTEST_HOLD, _LONGEST_HOLD = 0.5, 0.9  # of the rise, and of the settling time
_LONGEST_PULSE = 3.0  # settling times of an integrator's speed
_LEAST_REACH = 0.05  # of the limits' range, either side of an integrator's rest
_LEVELS_OF_P = 12
_MOST_SAMPLES = 1_000_000


def plan_experiment(
    limits: Any,
    *,
    pilot: Dataset | Sequence[Dataset] | None = None,
    dt: float | None = None,
    settling_time: float | None = None,
    rate_limit: Any = None,
    duration: float | None = None,
    setpoints: bool = False,
    output_limits: Mapping[Any, Any] | None = None,
) -> ExperimentPlan:
    """The experiment to record for a design: its sample time, its duration and its test signal.

    The signal is random steps, independent for each input. If the pilot's output ramps, as an
    integrator's does, it is pairs of opposite pulses about the input at which the pilot rested.

    Parameters
    ----------
    limits : float or (low, high)
        The range in which the experiment may move the input. Give a low and a high for each input
        if there are several, unless the pilot shows how many.
    pilot : Dataset or list of Dataset, optional
        One step of the input from rest, recorded until the output settles.
    dt : float, optional
        The sample time in seconds. By default it is the pilot's, unless that is far faster than
        needed; or else about a sixtieth of the settling time.
    settling_time : float, optional
        Roughly how many seconds the plant takes to settle after a step, if there is no pilot.
    rate_limit : float, or one for each input, optional
        The fastest that the signal may move, in its units a second.
    duration : float, optional
        In seconds. By default it is 1,500 samples for one input, and at least six settling times.
    setpoints : bool
        True plans the set-points of a loop that holds an unstable or drifting plant. The limits,
        the pilot and the settling time are then those of the set-point and of that loop.
    output_limits : dict, optional
        As for `design`. The signal is made smaller, until the pilot's model keeps within them.

    Returns
    -------
    ExperimentPlan

    Examples
    --------
    >>> import lpvdfk
    >>> plan = lpvdfk.plan_experiment((20, 80), settling_time=120)
    >>> plan.dt, plan.u.shape, plan.u.min().item(), plan.u.max().item()
    (2.0, (1500, 1), 20.0, 80.0)
    """
    steps = [] if pilot is None else [_stepped(one, setpoints) for one in as_experiments(pilot)]
    bounds = _limits(limits, steps)
    model = None
    if steps and (settling_time is None or output_limits):
        with one_thread(), numerical_guard():
            model = PilotModel.of(steps)
    pace, count = _pace(model, settling_time), bounds.shape[1]
    dt = _sample_time(pace, steps) if dt is None else positive_number(dt, "The sample time dt")
    has_p = bool(steps) and steps[0].p is not None
    samples = max(
        _SAMPLES + _FOR_AN_INPUT * count + _FOR_P * has_p, _SETTLINGS * pace.settling / dt
    )
    samples = round(samples if duration is None else positive_number(duration, "duration") / dt)
    if not max(2 * pace.settling / dt, 100) <= samples <= _MOST_SAMPLES:
        raise LpvdfkError(
            f"That would be {samples:,} samples of {dt:g} s, for a plant that settles in "
            f"{pace.settling:.3g} s. A record needs two settling times and 100 samples, and at "
            f"most {_MOST_SAMPLES:,}. Give another duration (--duration) or dt (--dt)."
        )
    rates = (
        np.full(count, np.inf) if rate_limit is None else rates_per_sample(rate_limit, count, dt)
    )
    rest = steps[0].u[0] if steps else bounds.mean(axis=0)
    reach = np.abs(bounds - rest).min(axis=0) * (rest == rest.clip(*bounds))
    shortest = max(_SHORTEST_HOLD * pace.rise / dt, 1.0)
    if pace.drifts and (reach < _LEAST_REACH * np.ptp(bounds, axis=0)).any():
        raise LpvdfkError(
            "The pilot's output had not begun to settle. If the plant is only slow, record the "
            "pilot for longer, or give settling_time (--settling-time). If it integrates, give "
            "limits on both sides of the input at which it rests, or plan set-points (--setpoints)."
        )
    longest = (_LONGEST_PULSE if pace.drifts else _LONGEST_HOLD) * pace.settling / dt
    holds = shortest, max(min(longest, samples / 8), 4 * shortest, 2 * _FEWEST * pace.drifts)
    if pace.drifts:
        levels = balanced_pulses(samples, holds, rest, reach, rates)
    else:
        levels = _tidy(independent_steps(samples, holds, bounds, rates), bounds)
    narrowed: tuple[str, ...] = ()
    if output_limits:
        allowed = within_output_limits(levels, dt, bounds, steps, model, output_limits)
        levels, narrowed = _tidy(allowed.levels, bounds), allowed.advice
    first = rest.clip(*bounds) if np.isfinite(rates).any() else levels[0]
    names = steps[0].names["u"] if steps else column_names(None, "u", count)
    names = column_names(None, "setpoint", count) if setpoints else names
    advice = (*_advice(pace, dt, samples, setpoints), *narrowed)
    return ExperimentPlan(frozen(slewed(levels, first, rates)), dt, levels, rates, names, advice)


def _stepped(data: Dataset, setpoints: bool) -> Dataset:
    """With what the plan will move as its input."""
    if not setpoints or data.setpoint is None:
        return data
    names = {**data.names, "u": column_names(None, "setpoint", data.setpoint.shape[1])}
    return changed(data, u=data.setpoint, names=names, setpoint=None)


def _limits(limits: Any, steps: list[Dataset]) -> Array:
    sides = limits if isinstance(limits, list | tuple | np.ndarray) and np.ndim(limits) else [0]
    count = steps[0].u.shape[1] if steps else max(map(np.size, sides), default=1)
    bounds = low_and_high(limits, "limits", count)
    if not (np.isfinite(bounds).all() and (bounds[0] < bounds[1]).all()):
        raise LpvdfkError(
            f"limits must be a finite (low, high) with low < high: numbers, or one for each of the "
            f"{count} input(s). Got {limits!r}."
        )
    return bounds


def _pace(model: PilotModel | None, settling_time: float | None) -> Pace:
    if settling_time is not None:
        seconds = positive_number(settling_time, "settling_time")
        return Pace(seconds, _RISE * seconds)
    if model is None:
        raise LpvdfkError(
            "A plan needs the plant's pace. Give a pilot, which is one recorded step, or a rough "
            "settling_time (--settling-time) in seconds."
        )
    with one_thread(), numerical_guard():
        return pace_of(model)


def _sample_time(pace: Pace, steps: list[Dataset]) -> float:
    if steps:
        factor = min(pace.settling / _PLENTY, pace.rise / _IN_A_RISE) / steps[0].dt
        return steps[0].dt if factor < 2 else float(f"{steps[0].dt * _rounded_down(factor):.12g}")
    return _rounded_down(pace.settling / _USUAL)


def _rounded_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten, which a timer can keep."""
    mantissa, exponent = f"{value:.6e}".split("e")
    return float(f"{max(k for k in (1, 2, 5) if k <= float(mantissa))}e{exponent}")


def _tidy(levels: Array, bounds: Array) -> Array:
    """With three digits of the range, so that a log prints them whole."""
    digits = 2 - np.floor(np.log10(np.ptp(bounds, axis=0))).astype(int)
    return np.column_stack(list(map(np.round, levels.T, digits))).clip(*bounds)


def _advice(pace: Pace, dt: float, samples: int, setpoints: bool) -> Iterator[str]:
    if setpoints:
        yield (
            "Play this as the set-point of your present loop. In each sample, log the set-point, "
            "the input that the loop applies, and the output. Name the first with --setpoint."
        )
    else:
        yield "In each sample, read the sensors, apply the next row, and log both with the time."
    if pace.drifts:
        yield (
            "The pilot's output kept ramping, so these are pulses that cancel. A load may still "
            "make it drift: watch it, or close a loop and plan its set-points (--setpoints)."
        )
    elif pace.settling / dt < _FEWEST:
        yield f"The plant settles in {pace.settling / dt:.0f} samples. Sample faster if you can."
    hold = float(f"{max(samples * dt / _LEVELS_OF_P, pace.settling):.2g}")
    yield (
        "Log whatever else changes the plant, such as a flow or a load, as p. Move each over its "
        f"whole range and back at least twice, to a new level about every {hold:g} s, at times "
        "unrelated to the steps. Move it as abruptly as it will move in service."
    )
