"""What the record shows of the actuators."""

from collections.abc import Iterator
from math import isfinite

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.model.actuator import Actuator
from lpvdfk.model.normalised import NormalisedData

_BETTER = "The model explains the record clearly better with it."
_SMALL_SIGNALS = "The margins are those of the loop beyond it."


def actuator_notes(data: NormalisedData) -> Iterator[DesignWarning]:
    """All are information. What they do to the loop is judged in its rehearsal."""
    record = data.record
    for name, one in zip(record.layout.inputs, data.actuators, strict=False):
        if one.rate < float("inf") and not one.rate_given:
            yield DesignWarning(
                "rate_limit",
                "ok",
                f"The input {name!r} seems to have a rate limit of {one.rate / record.dt:.3g} a "
                "second.",
                "That was estimated from the record, and the design keeps to it. It goes before "
                "any faster one that was given.",
                "If you know the limit, give it as rate_limit (--rate-limit), in the input's units "
                "a second. If the logged input ramps only because your test signal did, give inf.",
            )
        for code, size in (("backlash", 2 * one.backlash), ("stiction", one.stiction)):
            if size:
                yield DesignWarning(
                    code,
                    "ok",
                    f"The input {name!r} has {code} of {size:.3g}.",
                    f"The command must {'turn back' if code == 'backlash' else 'move'} by that "
                    "much "
                    f"before the actuator follows. The rehearsal includes it. {_SMALL_SIGNALS}",
                    "No controller removes it. A positioner or a repair does.",
                )
        if one.is_kinked:
            yield _kink(name, one, record.layout.measured)


def _kink(name: str, one: Actuator, outputs: tuple[str, ...]) -> DesignWarning:
    (low, high), ratio = one.zone, one.gains[1] / one.gains[0]
    code, cause = "dead_zone", f"The input {name!r} has a dead zone from {low:.3g} to {high:.3g}"
    if one.friction:
        moving = "the change of " * bool(one.friction.span) + outputs[one.friction.output]
        code, cause = (
            "friction",
            f"Coulomb friction of {(high - low) / 2:.3g} in {name!r} opposes {moving}",
        )
    elif low == high:
        code, cause = "unequal_gains", f"The input {name!r} has a kink at {low:.3g}"
    cause += f", and its gain above that is {ratio:.3g} times that below." if ratio != 1 else "."
    remedy = (
        "The law of a design with an observer compensates it, by a little less than its size. "
        "Where the loop rests on it, noise moves the command from side to side, with little effect "
        "on the plant; a lower tightness makes that rarer."
    )
    return DesignWarning(code, "ok", cause, f"{_BETTER} {_SMALL_SIGNALS}", remedy)


def kept_from_a_peak(names: tuple[str, ...], side: Array | None) -> Iterator[DesignWarning]:
    """``side`` (2, inputs) has the limits that do so."""
    for name, (low, high) in zip(names, () if side is None else side.T, strict=False):
        ends = [
            f"{word} {end:.4g}" for word, end in (("above", low), ("below", high)) if isfinite(end)
        ]
        if ends:
            yield DesignWarning(
                "gain_changes_sign",
                "ok",
                f"The effect of {name!r} ends or reverses inside the record, so the controller "
                f"keeps it {' and '.join(ends)}.",
                "Beyond a peak of its effect, feedback would push the wrong way and stay at a "
                "limit.",
                "Do not widen those limits. Set-points beyond the peak's output cannot be reached.",
            )
