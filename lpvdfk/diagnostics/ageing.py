"""The check that a loop still settles when its plant has aged."""

from collections.abc import Iterator

from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.robustness.ageing import AgedPlants
from lpvdfk.robustness.margins import FrozenLoops

_RINGS_ON = 0.05  # a distance from instability at which a loop takes too long to settle


def ageing_warnings(loops: FrozenLoops, law: Law) -> Iterator[DesignWarning]:
    """``law`` is that of ``loops``, with its guard and its rate limits."""
    aged = AgedPlants(loops.plants)
    found = [*_of_dead_time(aged, loops), *_of_rate(aged, law), *_of_range(aged, loops)]
    if found:
        yield DesignWarning(
            "ages_badly",
            "doubtful",
            "The loop may not settle once the plant has changed a little.",
            " ".join(found),
            "Lower tightness, or record further. Otherwise check the loop often (`lpvdfk check`).",
        )


def _of_dead_time(aged: AgedPlants, loops: FrozenLoops) -> Iterator[str]:
    distances = aged.with_other_dead_times(loops)
    if distances[0] < _RINGS_ON or distances.min() <= 0:
        longest = loops.plants.dead_times.max() * loops.law.dt
        yield (
            f"Its dead time is up to {longest:.3g} s, and it does not bear one that is a quarter "
            "longer or shorter."
        )


def _of_rate(aged: AgedPlants, law: Law) -> Iterator[str]:
    if slower := aged.hunting(law):
        yield (
            f"With a rate limit that is a third slower, {law.layout.measured[slower.output]} keeps "
            f"swinging by {slower.error:.3g} on average."
        )


def _of_range(aged: AgedPlants, loops: FrozenLoops) -> Iterator[str]:
    if (distances := aged.beyond_p(loops.law)).min(initial=1) < _RINGS_ON:
        worst = aged.beyond[int(distances.argmin())]
        names, values = worst.models.best.normalised.record.layout.external, worst.external[0]
        place = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True)
        )
        yield (
            f"The record ends at {place}. It does not hold the plant that the model's trend "
            "predicts a tenth of the range further."
        )
