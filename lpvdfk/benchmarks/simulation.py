"""Closing the loop on any plant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import (
    Array,
    finite_array,
    finite_columns,
    per_signal,
    real_array,
    rms,
    whole_number,
)
from lpvdfk.benchmarks.dynamics import Plant, Sampled, sample
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.gains import input_limits
from lpvdfk.data.dataset import column_names
from lpvdfk.errors import LpvdfkError, suggest

# Errors in units of what the loop was asked to do: lost at once, and lost if still growing.
_FAR, _ASTRAY = 1e4, 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A closed loop, from `simulate`. ``simulation["name"]`` is an output or an input.

    Attributes
    ----------
    time : ndarray (samples,)
    reference, y, measured : ndarray (samples, outputs)
        ``y`` is the true output, and ``measured`` what the controller saw. The reference
        is NaN for an output that is not controlled, and so is its RMS error.
    u : ndarray (samples, inputs)
        What reached the plant, after the limits.
    x : ndarray (samples, states)
    output_names, input_names : tuple of str
    diverged : bool
        Whether the loop ran away. The signals then end where it was lost, and all the RMS figures
        are infinite.
    """

    time: Array
    reference: Array
    y: Array
    measured: Array
    u: Array
    x: Array
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    diverged: bool

    @property
    def rms_error(self) -> Array:
        """(outputs,): the RMS of the true output minus the reference."""
        return self._size(self.y - self.reference)

    @property
    def input_rms(self) -> Array:
        """(inputs,): the effort."""
        return self._size(self.u)

    def _size(self, values: Array) -> Array:
        return np.full(values.shape[1], np.inf) if self.diverged else rms(values)

    def __getitem__(self, name: str) -> Array:
        names = [*self.output_names, *self.input_names]
        if name not in names:
            raise LpvdfkError(f"No signal is called {name!r}. {suggest(str(name), names)}")
        return np.hstack([self.y, self.u])[:, names.index(name)]

    def plot(self, axes: Any = None, *, until: float | None = None, label: str = "plant") -> Any:
        """Draw each output with its reference, then each input, and return the axes.

        Parameters
        ----------
        axes : sequence of matplotlib axes, optional
            One for each output and input, or for the first few. Give the same ones to another
            simulation's ``plot`` to compare the two.
        until : float, optional
            The last time to show.
        label : str
            This loop's name in the legend.
        """
        from lpvdfk.benchmarks.plots import plot_simulation

        return plot_simulation(self, axes, until, label)

    def __str__(self) -> str:
        if self.diverged:
            return f"The loop diverged, by t = {self.time[-1]:g} s."
        rows = (
            ("Tracking RMS:", self.output_names, self.rms_error),
            ("Input RMS:", self.input_names, self.input_rms),
        )
        return "\n".join(
            f"{title:<14}" + ", ".join(f"{n} {v:.3g}" for n, v in zip(names, values, strict=True))
            for title, names, values in rows
        )

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.time)} samples{', diverged' * self.diverged}>"


def simulate(
    plant: Any,
    controller: Any,
    reference: Any,
    *,
    p: Any = None,
    x0: Any = None,
    noise: Any = 0.0,
    process_noise: Any = 0.0,
    limits: Any = None,
    seed: int = 0,
) -> Simulation:
    """Close the loop, with the input held between the controller's samples.

    Parameters
    ----------
    plant : callable, Plant or python-control system
        A function is the derivative ``f(x, u)`` of a state that is all measured; a `Plant` says
        more. A system may be linear or not, continuous or discrete. Its inputs are the
        controller's and then ``p``, and its output is read just before the input changes.
    controller : Controller or Baseline
        Or anything else with ``dt`` and ``start().step(r_next, measured, p)``.
    reference : array_like (samples, outputs)
        Where the outputs should be; or only the ``controlled`` ones, if the design named any. The
        controller is given it early by its ``latency``.
    p : array_like (samples, signals), optional
        An outside scheduling signal, which both plant and controller get.
    x0 : array_like (states,), optional
        The state at the start; by default zero, or that of a `Plant`.
    noise : float, array_like (outputs,) or callable
        The standard deviation of Gaussian measurement noise, or ``sensor(y, rng)``, which gives
        the measurement.
    process_noise : float, array_like (states,) or callable
        The same, for what is added to the state after each sample.
    limits : float or (low, high), optional
        The actuator's range.
    seed : int
        Loops with one seed meet the same noise.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import numpy as np, lpvdfk
    >>> from lpvdfk.benchmarks import Duffing, simulate
    >>> controller = lpvdfk.design(Duffing().record()).controller
    >>> t = 0.1 * np.arange(300)
    >>> loop = simulate(
    ...     lambda x, u: [x[1], x[0] - x[0] ** 3 - 0.2 * x[1] + u[0]],
    ...     controller,
    ...     np.column_stack([1 - np.cos(t), np.sin(t)]) / 2,
    ...     noise=0.01,
    ... )
    >>> loop.diverged, bool(loop.rms_error.max() < 0.05)
    (False, True)
    """
    if not (hasattr(controller, "start") and hasattr(controller, "dt")):
        raise LpvdfkError(
            f"controller must have dt and start(); got {type(controller).__name__}. Of a design's "
            "result, give result.controller."
        )
    reference = finite_columns(reference, "reference").copy()
    external = np.zeros((len(reference), 0)) if p is None else finite_columns(p, "p").copy()
    if len(external) != len(reference):
        raise LpvdfkError(
            f"p has {len(external)} samples. Give it the reference's {len(reference)} samples."
        )
    start = None if x0 is None else finite_array(x0, "x0").ravel()
    reference, led = _for_each_output(reference, controller)
    guess = np.nan_to_num(reference[0])
    rest = np.zeros(np.size(controller.start().step(guess[led], guess, external[0])))
    if callable(plant) and not hasattr(plant, "ninputs"):
        plant = Plant(plant, np.zeros(reference.shape[1]))
    sampled = sample(plant, controller.dt, start, rest, external[0])
    first = sampled.observe(0.0, sampled.x0, rest, external[0])
    if len(first) != reference.shape[1]:
        raise LpvdfkError(
            f"The plant has {len(first)} output(s), but the controller measures "
            f"{reference.shape[1]}. Give the plant those outputs alone."
        )
    rngs = np.random.default_rng(whole_number(seed, "seed", 0)).spawn(2)
    loop = _Loop(
        sampled,
        controller,
        _corruption(noise, "noise", len(first), rngs[0]),
        _corruption(process_noise, "process_noise", len(sampled.x0), rngs[1]),
        input_limits(limits, len(rest)),
        led,
    )
    demand = np.ptp(np.vstack([reference, first]), axis=0)[led]
    x, y, measured, u = loop.follow(reference, external, _FAR * np.where(demand > 0, demand, 1e100))
    return Simulation(
        controller.dt * np.arange(len(y)),
        reference[: len(y)],
        y,
        measured,
        u,
        x,
        column_names(sampled.output_names, "y", len(first)),
        column_names(sampled.input_names, "u", len(rest)),
        diverged=len(y) < len(reference) or _still_growing((y - reference)[:, led], demand),
    )


def _for_each_output(reference: Array, controller: Any) -> tuple[Array, list[int]]:
    """``reference`` with a column for each output, and the columns that the controller takes."""
    layout = controller._law.layout if isinstance(controller, Controller) else None
    if layout is None or not layout.controlled:
        return reference, list(range(reference.shape[1]))
    if reference.shape[1] != len(layout.controlled):
        raise LpvdfkError(
            f"reference has {reference.shape[1]} column(s). Give one for each controlled signal: "
            f"{', '.join(layout.references)}."
        )
    every = np.full((len(reference), len(layout.measured)), np.nan)
    every[:, layout.referenced] = reference
    return every, layout.referenced


@dataclass(frozen=True)
class _Loop:
    plant: Sampled
    controller: Any
    sense: Callable[[Array], Array]
    disturb: Callable[[Array], Array]
    limits: Array
    led: list[int]

    def follow(self, reference: Array, external: Array, bound: Array) -> list[Array]:
        """States, outputs, measurements and inputs, until the error passes ``bound``."""
        run, x, u = self.controller.start(), self.plant.x0, np.zeros(self.limits.shape[1])
        lead, (low, high) = 1 + getattr(self.controller, "latency", 0), self.limits
        reference = reference[:, self.led]
        ahead = reference[np.minimum(np.arange(len(reference)) + lead, len(reference) - 1)]
        rows: list[tuple[Array, ...]] = []
        with np.errstate(all="ignore"):
            for k, p in enumerate(external):
                t = k * self.controller.dt
                y = self.plant.observe(t, x, u, p)
                if rows and not (np.abs(y[self.led] - reference[k]) <= bound).all():
                    break
                measured = self.sense(y)
                try:
                    u = np.minimum(np.maximum(np.ravel(run.step(ahead[k], measured, p)), low), high)
                except LpvdfkError:
                    if not rows:
                        raise
                    break  # the loop has gone where the law is not finite
                rows.append((x, y, measured, u))
                try:
                    x = self.disturb(self.plant.advance(t, x.copy(), u.copy(), p))
                except (OverflowError, ValueError) as error:
                    # Unlike NumPy, Python's own floats raise where a number runs away.
                    if isinstance(error, ValueError) and not _is_domain_error(error):
                        raise
                    break
                if not np.isfinite(x).all():
                    break
        return [np.array(column) for column in zip(*rows, strict=True)]


def _is_domain_error(error: ValueError) -> bool:
    """Whether ``math.sin(inf)`` or its like raised ``error``. Python 3.14 changed the words."""
    return str(error).startswith(("math domain error", "expected a"))


def _still_growing(error: Array, demand: Array) -> bool:
    """Whether a slow divergence outlasted the run."""
    parts = np.array_split(np.abs(error), min(5, len(error)))
    peaks = np.array([part.max(axis=0) for part in parts])
    astray = peaks[-1] > _ASTRAY * np.where(demand > 0, demand, peaks[0])
    return len(parts) == 5 and bool((astray & (peaks[2:] > 1.1 * peaks[1:-1]).all(axis=0)).any())


def _corruption(
    noise: Any, what: str, count: int, rng: np.random.Generator
) -> Callable[[Array], Array]:
    if callable(noise):
        return lambda values: real_array(noise(values.copy(), rng), what).ravel()
    sizes = per_signal(noise, what, count)
    if sizes is None or not sizes.any():
        return lambda values: values
    return lambda values: values + sizes * rng.standard_normal(count)
