"""The static law, or the same with integral action, behind a guard and within rate limits.

Such a law has no model but its inverse. It expects each output to keep its distance from the
reference. Its load is the applied input, less the input that the inverse gives for the move that
was measured, through two lags. While it is suspect, it reads the reference in place of the
sensors, and adds that load.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lpvdfk.controller.drive import Drive
from lpvdfk.controller.forms import Form, InverseStep
from lpvdfk.controller.guard import FADING_SCALES, Guard, Load, Memory, Watch
from lpvdfk.controller.law import Law
from lpvdfk.controller.logic import chosen, count, flags, products
from lpvdfk.controller.system import Builder, Chain, System, constant, joined

_LOAD_SCALES = 0.25  # time scales in each of the load's two lags


def guarded(law: Law, form: Form, guard: Guard, drive: Drive) -> Law:
    """``law``, which has that ``form``, behind the ``guard`` and with the rates of ``drive``."""
    inner, drive = law.system, drive._replace(jitter=np.zeros(0))
    about = (*inner.description, *drive.description(law), guard.description)
    first = partial(_first_memory, law, form, guard, drive)
    step, watching = _step(law, form, guard, drive), sum(_watching(law, guard))
    system = System(first(False), partial(first, True), step, inner.spare, 0, about, watching)
    return replace(law, memory=system)


def _watching(law: Law, guard: Guard) -> list[int]:
    """The sizes of the guard's memory, and then of six more parts that only serve it.

    They are the expected readings, the last input, the load before and after each of its lags, and
    what is still added to the input of a static law.
    """
    n, m = len(law.layout.measured), len(law.layout.inputs)
    return [*Memory.sizes(guard, m), n, m, m, m, m, m]


def _step(law: Law, form: Form, guard: Guard, drive: Drive) -> Chain:
    n, m, n_state = len(law.layout.measured), len(law.layout.inputs), law.layout.n_state
    watching = _watching(law, guard)
    chain = Builder([n, n, *watching, len(drive.slow), *form.sizes(law)])
    r_next, readings, *watched = chain.given[: 2 + len(watching)]
    *memory, expected, last_u, last_load, rough_load, load, bias = watched
    positions, past, added, asked_move = chain.given[2 + len(watching) :]
    references, states = past.split(n_state)
    r, none = references[:n], constant([])
    watch = Watch(chain, guard, Memory(*memory), np.eye(m), readings, none, r_next, expected)

    # A jump that is followed moves the whole past, so that it is not taken for a speed.
    (jump,) = products(chain, (watch.followed, watch.reading - expected))
    coasting = watch.coasting()
    measured, states = chosen(
        chain,
        (coasting, r, watch.reading),
        (coasting, joined(references[n:], r), states + joined(*[jump] * law.layout.lags)),
    )
    now = InverseStep(chain, law, form, r_next, measured, joined(references, states))

    (believed,) = flags(chain, count(watch.believed) - (n - 0.5))
    rate = min(1.0, 1 / (_LOAD_SCALES * guard.time_scale))
    raw_load = chain.add("linear", last_u - now.input_of_last_move())
    rough_change = (raw_load - rough_load) * rate
    changes = rough_change, (rough_load + rough_change - load) * rate, raw_load - last_load
    rough_change, change, prompt = products(chain, *((believed, one) for one in changes))
    estimate = Load(load, change, prompt)
    forgotten = watch.forgotten(estimate)
    load = load + change - forgotten
    rough_choice = watch.suspect, load, rough_load + rough_change
    if form.rate:
        own, bias = now.corrected_load(added, asked_move), bias * 0.0
        added, rough_load = chosen(chain, (watch.suspect, load, own), rough_choice)
    else:
        fading = bias * (1 - 1 / (FADING_SCALES * guard.time_scale))
        bias, rough_load = chosen(chain, (watch.suspect, load - added, fading), rough_choice)
    still = constant(np.zeros(m))
    u = drive.command(chain, now.asked + added + bias, still, positions)
    effect, positions = drive.effect(chain, u, still, positions)
    return chain.result(
        u,
        *watch.next_memory(estimate, forgotten, u, winds=bool(form.rate)),
        *(measured + r_next - r, effect, raw_load, rough_load, load, bias),
        positions,
        now.next_memory(u, added),
    )


def _first_memory(law: Law, form: Form, guard: Guard, drive: Drive, takeover: bool) -> Chain:
    n, m = len(law.layout.measured), len(law.layout.inputs)
    chain = Builder([n, n, m * takeover])
    r_next, readings, u = chain.given
    seen = guard.first(chain, readings, r_next, constant([]))
    # At a takeover the reference has not just jumped. That kick would be added as an offset.
    earlier = r_next if takeover else seen.believed
    past = joined(*[earlier] * law.layout.lags, *[seen.believed] * law.layout.lags)
    now = InverseStep(chain, law, form, r_next, seen.believed, past)
    holding, zeros = now.input_of_last_move(), constant(np.zeros(m))
    added = u - now.asked if takeover else zeros
    u = u if takeover else chain.add("limit", holding)
    # A reading far from the reference may be wild, and the load that it implies would last long.
    bounded = chain.add("clip", u - holding, numbers=[-guard.span, guard.span])
    (load,) = chosen(chain, (seen.far, bounded, u - holding))
    if drive.slow and not takeover:
        u = drive.command(chain, now.asked, zeros, None)
    return chain.result(
        *Memory.first(chain, guard, seen, load),
        *(seen.believed, holding + load, load, load, load, zeros),
        u[drive.slow],
        form.first_memory(law, past, added),
    )
