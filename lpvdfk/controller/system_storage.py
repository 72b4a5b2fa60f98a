"""A law's `System` as JSON values, and back with every size checked."""

from functools import partial
from typing import Any, get_args

import numpy as np

from lpvdfk._arrays import Array, finite_array, whole_number
from lpvdfk.controller.law import Law
from lpvdfk.controller.lines import Predictor, first_of, lines_of
from lpvdfk.controller.system import Block, Chain, Kind, Selectors, System

_MOST_ENTRIES = 50_000_000  # of a chain's matrices, which a small file could otherwise inflate
_LONGEST_UNSEEN = 1000  # samples of latency that need no memory: no model has a longer dead time


def dump_bounds(bounds: Array) -> list[list[float | None]]:
    """Lows and highs, with None for an infinite one."""
    return [[v if np.isfinite(v) else None for v in side] for side in bounds.tolist()]


def restore_bounds(stored: Any) -> tuple[list[float], list[float]]:
    low, high = stored
    return [-np.inf if v is None else v for v in low], [np.inf if v is None else v for v in high]


def fits_version_2(law: Law) -> bool:
    """That has six kinds of block, and one evaluation of the gains a step, at the state alone."""
    chains = law.system.chains.values()
    gains = [[len(block.matrix) for block in one if block.kind == "gains"] for one in chains]
    known = all(block.kind in get_args(Kind)[:6] for chain in chains for block in chain)
    return known and gains == [[], [law.layout.n_state], [law.layout.n_state]]


def dump_system(system: System) -> dict[str, Any]:
    chains = {name: list(map(_dump_block, chain)) for name, chain in system.chains.items()}
    return {
        "latency": system.latency,
        "spare": system.spare,
        **({"watching": system.watching} if system.watching else {}),
        **({"selectors": system.selectors._asdict()} if any(system.selectors) else {}),
        "description": list(system.description),
        **chains,
    }


def _dump_block(block: Block) -> dict[str, Any]:
    rows = [[[j, row[j]] for j in np.flatnonzero(row).tolist()] for row in block.matrix.tolist()]
    stored: dict[str, Any] = {"kind": block.kind, "operands": rows}
    if block.kind in ("clip", "switch"):
        stored["bounds"] = dump_bounds(block.numbers)
    elif block.kind in ("curve", "predict"):
        stored["numbers"] = block.numbers.tolist()
    return stored


def restore_system(stored: dict[str, Any], law: Law) -> System:
    """The system of ``law``. Whatever does not fit raises one of Python's own errors."""
    given, n_inputs = 1 + 2 * len(law.layout.measured), len(law.layout.inputs)
    start = _chain(stored["start"], given, law)
    takeover = _chain(stored["takeover"], given + n_inputs, law)
    size = start[-1].size
    step = _chain(stored["step"], given + size, law)
    if (takeover[-1].size, step[-1].size) != (size, n_inputs + size):
        raise ValueError("its memory changes in length")
    if not any(block.kind == "gains" for block in step):
        raise ValueError("it does not evaluate the gains once a step")
    if any(block.kind in ("delay", "predict") for block in (*start, *takeover)):
        raise ValueError("it reads a delay line before it has a memory")
    for rows in (rows for block in step for rows in lines_of(block)):
        if not given <= first_of(rows) <= given + size - len(rows):
            raise ValueError("a delay line is not a part of its memory")
    description = stored["description"]
    if not isinstance(description, list) or not all(isinstance(line, str) for line in description):
        raise ValueError("its description is not a list of texts")
    latency = whole_number(stored["latency"], "latency", 0)
    if latency > size + _LONGEST_UNSEEN:
        raise ValueError("its latency is far longer than its memory")
    if (spare := whole_number(stored["spare"], "spare", 0)) not in (0, min(n_inputs, size)):
        raise ValueError("the spare part of its memory has the wrong length")
    watching = whole_number(stored.get("watching", 0), "watching", 0)
    if watching and not 2 <= watching <= size - spare:
        raise ValueError("the part of its memory that watches the readings has the wrong length")
    unread = 1 + np.delete(np.arange(len(law.layout.measured)), law.layout.referenced)
    if any(block.matrix[:, unread].any() for block in (*start, *takeover, *step)):
        raise ValueError("it reads the reference of a signal that is not controlled")
    texts, selectors = tuple(description), _selectors(stored.get("selectors"), law, step, size)
    return System(start, partial(tuple, takeover), step, spare, latency, texts, watching, selectors)


def _selectors(stored: Any, law: Law, step: Chain, size: int) -> Selectors:
    def indices(values: Any) -> tuple[int, ...]:
        return tuple(whole_number(one, "An index of its selectors", 0) for one in values)

    found = Selectors()
    if stored is not None:
        (first,), modes = indices([stored["first_flag"]]), tuple(map(indices, stored["modes"]))
        found = Selectors(indices(stored["limits"]), modes, first)
    limited = len(law.objectives.limited_outputs) if law.objectives else 0
    are_clips = all(step[at].kind == "clip" for at in found.limits)
    if not are_clips or len(found.limits) not in (
        limited + bool(limited),
        2 * limited + bool(limited),
    ):
        raise ValueError("its memory does not suit its output limits")
    inputs = {j for free in found.modes for j in free}
    if found.first_flag + len(found.modes) > size or not inputs <= {*range(len(law.limits.T))}:
        raise ValueError("its memory does not suit the modes of its inputs")
    return found


def _chain(stored: list[dict[str, Any]], width: int, law: Law) -> Chain:
    blocks, entries = [], 0
    for item in stored:
        kind, rows = item["kind"], item["operands"]
        if kind not in get_args(Kind):
            raise ValueError(f"it has the unknown block {str(kind)[:40]!r}")
        if (entries := entries + len(rows) * width) > _MOST_ENTRIES:
            raise ValueError("its memory is too large")
        matrix = np.zeros((len(rows), width))
        for row, pairs in zip(matrix, rows, strict=True):
            for index, value in pairs:
                row[whole_number(index, "A signal's index", 0)] = value
        blocks.append(_block(kind, finite_array(matrix, "A block's matrix"), item, law))
        width += blocks[-1].size
    if not blocks or blocks[-1].kind != "linear":
        raise ValueError("a chain of its memory has no result")
    return tuple(blocks)


def _block(kind: Kind, matrix: Array, stored: dict[str, Any], law: Law) -> Block:
    block, count = Block(kind, matrix), len(matrix)
    if kind == "gains":
        block = Block(kind, matrix, law.gain_table)
        fits = count - law.layout.n_state in (0, len(law.layout.external))
    elif kind == "external":
        block, fits = Block(kind, matrix, np.zeros((0, len(law.layout.external)))), not count
    elif kind == "curve":
        block = Block(kind, matrix, finite_array(stored["numbers"], "A curve"))
        fits = (
            len(block.numbers) == 2
            and block.numbers.shape[1] > 1
            and bool((np.diff(block.numbers) > 0).all())
        )
    elif kind == "delay":
        fits = count > 2
    elif kind == "predict":
        numbers = [whole_number(v, "A predictor's size") for v in stored["numbers"][0]]
        block, lengths = Block(kind, matrix, np.array([numbers], dtype=float)), numbers[2:]
        fits = (
            Predictor.of(block.numbers).n_operands == count
            and min(lengths) > 1
            and numbers[1] < max(lengths)
        )
    elif kind in ("clip", "switch"):
        block = Block(kind, matrix, np.array(restore_bounds(stored["bounds"]), dtype=float))
        fits = block.numbers.shape == (2, count) and (block.numbers[0] <= block.numbers[1]).all()
    elif kind == "limit":
        fits = count == len(law.layout.inputs)
    else:
        fits = kind in ("linear", "step") or count % 2 == 0
    if not fits:
        raise ValueError(f"a {kind} block of its memory has the wrong size")
    return block
