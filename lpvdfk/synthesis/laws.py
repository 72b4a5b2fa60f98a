"""`tune`: which kind of law a plant gets. That is the simplest one whose loop is sound."""

from dataclasses import replace

from lpvdfk._numerical import numerical_guard
from lpvdfk.controller.verdict import VERDICTS, DesignWarning, verdict_of
from lpvdfk.data.record import join
from lpvdfk.diagnostics.misfit import explains_nothing
from lpvdfk.errors import LpvdfkError
from lpvdfk.identification.lags import needed_lags
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.synthesis.inverse.design import StaticDesign
from lpvdfk.synthesis.observer.design import with_observer
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import Draft


def tune(plant: IdentifiedPlant, request: Request) -> Draft:
    """A law with an observer for set-points. For trajectories, a static one where that will do."""
    if request.setpoints:
        return with_observer(plant, request)
    plant = _with_its_lags(plant, request)
    # An inverse would run a heater and a cooler against each other.
    split_range = request.whole.objectives is not None and (request.limits == 0).any()
    may_remember = request.integral is not False and not request.by_hand
    if request.for_an_observer or (split_range and may_remember):
        return with_observer(plant, request)
    inverse = StaticDesign(plant, request)
    first = inverse.with_integral_action if request.integral else inverse.static
    if not may_remember or explains_nothing(plant):
        return first()

    failures: list[DesignWarning] = []

    def observer() -> list[Draft]:
        try:
            with numerical_guard():
                return [with_observer(plant, request)]
        except LpvdfkError as error:  # the other laws then have their say
            remedy = "The law without one was kept, and its own warnings stand."
            cause = "A law with an observer was called for, but could not be designed."
            failures.append(DesignWarning("observer_failed", "doubtful", cause, str(error), remedy))
            return []

    if plant.models.dead_times.any() or plant.model.normalised.actuators:
        tried = observer()
        if not tried or tried[0].loop.faults:
            tried.insert(0, first())
    else:
        tried = [first()]
        loop = tried[0].loop
        if (
            request.rehearse
            and loop.at_rest
            and loop.faults == loop.at_rest
            and not request.integral
        ):
            tried.append(inverse.with_integral_action())
        if request.rehearse and tried[-1].loop.faults:
            tried += observer()
        elif request.rehearse and inverse.held_back:
            tried = [*observer(), *tried]
    best = min(tried, key=_shortcomings)
    return (
        best._replace(loop=replace(best.loop, more=[*best.loop.more, *failures]))
        if failures
        else best
    )


def _shortcomings(draft: Draft) -> tuple[int, int]:
    faults = draft.loop.faults
    return VERDICTS.index(verdict_of(faults)), len({one.code for one in faults})


def _with_its_lags(plant: IdentifiedPlant, request: Request) -> IdentifiedPlant:
    """The plant as a law sees it that has as many lags as it needs, unless they were given."""
    if request.lags is not None:
        return plant
    whole, schedule, needed = request.whole, request.options["schedule"], needed_lags(plant)
    past = range(len(whole.layout.measured), whole.layout.n_state)
    # A schedule may name the older value, which one lag would not have.
    reads_past = schedule is not None and any(c in past for c in whole.schedule.columns())
    if needed > whole.layout.lags or (needed < whole.layout.lags and not reads_past):
        return plant.seen_as(join(request.experiments, schedule, needed))
    return plant
