"""A controller as a plain MATLAB struct: what a MAT file holds and the toolbox steps."""

import io
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._files import PathLike, read_file
from lpvdfk.controller.code.language import simplified
from lpvdfk.controller.controller import Controller, from_json, to_json
from lpvdfk.controller.formula import schedule_texts
from lpvdfk.controller.law import Law
from lpvdfk.controller.storage import VERSION, damaged
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.expressions import Node
from lpvdfk.errors import LpvdfkError
from lpvdfk.export.plan import Plan
from lpvdfk.export.text import ascii_lines, ascii_text

FORMAT = "lpvdfk-struct"  # its versions are those of the saved controller
_MOST_NUMBERS = 2**26  # as many as the largest saved controller has characters
_SYSTEM_FIELDS = {"start", "takeover", "step", "spare", "gains", "table"}
_NOTHING = np.zeros((0, 0))


def as_struct(plan: Plan, *, with_table: bool) -> dict[str, Any]:
    """The fields of the struct. A basis without formulas brings its table in any case."""
    controller, law, layout = plan.controller, plan.law, plan.law.layout
    exact = plan.functions is not None
    return {
        "format": FORMAT,
        "version": float(VERSION),
        "verdict": controller.verdict,
        "warnings": warning_structs(controller.warnings),
        "formula": ascii_lines(str(controller)),
        "n_terms": float(controller.n_terms),
        "dt": float(law.dt),
        "lags": float(layout.lags),
        "latency": float(controller.latency),
        "inputs": cell(map(ascii_text, layout.inputs)),
        "measured": cell(map(ascii_text, layout.measured)),
        "controlled": cell(map(ascii_text, layout.references)),
        "referenced": np.array([layout.referenced]) + 1.0,
        "external": cell(map(ascii_text, layout.external)),
        "schedule": cell(map(ascii_text, schedule_texts(law))),
        "p_range": law.p_range,
        "scaled": bool(law.scaled),
        "limits": law.limits,
        "exact": exact,
        "schedule_program": _program(law.schedule.expressions, len(layout.variable_names())),
        "basis_program": _program(plan.functions or [], law.p_range.shape[1]),
        "weights": _flat_weights(law),
        "table": _table(plan) if with_table or not exact else _NOTHING,
        "system": _system(plan),
        "json": _json(plan),
    }


def from_struct(struct: Mapping[str, Any], origin: str) -> Controller:
    """The controller of a struct. Its limits may have been changed, and nothing else."""
    if not isinstance(struct["json"], str) or not struct["json"]:
        raise LpvdfkError(
            f"{origin} cannot return to Python to be loaded or saved, because its basis could not "
            "be stored in it. Install the basis as a plugin, and design again."
        )
    controller = from_json(struct["json"], origin)
    law = controller._law
    kept: dict[str, Any] = {"weights": _flat_weights(law), "p_range": law.p_range, "dt": law.dt}
    for field, numbers in kept.items():
        if not np.array_equal(np.ravel(struct[field]), np.ravel(numbers)):
            raise LpvdfkError(
                f"The field {field} of {origin} was changed, and a saved controller would not "
                "have that change. Only limits may be edited; design again for anything else."
            )
    return controller.with_limits(struct["limits"])


def read_mat(path: PathLike) -> Controller:
    """The controller in a MAT file: from an export, or from MATLAB's own ``save``."""
    from scipy.io import loadmat

    content = read_file(path)
    try:
        if content[124:128] in (b"\0\2IM", b"\2\0MI"):
            variables: Iterable[Any] = _hdf5_structs(content)
        else:
            variables = loadmat(io.BytesIO(content), simplify_cells=True, mat_dtype=True).values()
        (struct,) = (v for v in variables if isinstance(v, dict) and v.get("format") == FORMAT)
        controller = from_struct(struct, str(path))
        _require_whole(struct, json.loads(struct["json"])["version"], str(path))
        return controller
    except LpvdfkError:
        raise
    except Exception:  # SciPy raises many kinds for a damaged file
        raise LpvdfkError(
            f"{path} is not a MAT file with one lpvdfk controller in it. Give a file from dfksave "
            "or `lpvdfk export`."
        ) from None


def _require_whole(struct: Mapping[str, Any], version: int, origin: str) -> None:
    """Refuse what the toolbox's check_controller.m refuses. ``version`` is that of its JSON."""
    stated = np.ravel(struct.get("version", ()))
    if stated.dtype == bool or stated.tolist() != [version]:
        raise damaged(origin, f"its field version is not {version}, the version of its content")
    if version > 3 and "referenced" not in struct:
        raise damaged(origin, "its field referenced is missing")
    if version == 1 and "system" not in struct:  # the toolbox steps a static law without it
        return
    system, needed = struct.get("system"), _SYSTEM_FIELDS | ({"watching"} if version > 2 else set())
    if not isinstance(system, dict) or not needed <= system.keys():
        raise damaged(origin, "its field system, which holds its memory, is missing or incomplete")


def _hdf5_structs(content: bytes) -> list[dict[str, Any]]:
    """The structs of a version 7.3 file, with the fields that `read_mat` reads."""
    import h5py

    def own(group: Any, names: Iterable[str], kind: type) -> dict[str, Any]:
        hard = (n for n in names if isinstance(group.get(n, getlink=True), h5py.HardLink))
        return {name: group[name] for name in hard if isinstance(group[name], kind)}

    def value(node: Any) -> Any:
        if node.external or node.is_virtual or node.size > _MOST_NUMBERS:
            raise ValueError("not a field of a controller")
        numbers = np.zeros(0) if node.attrs.get("MATLAB_empty") else node[()].T
        if node.attrs.get("MATLAB_class") in (b"logical", "logical"):
            return numbers.astype(bool)
        is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
        return numbers.astype("<u2").tobytes().decode("utf-16-le") if is_text else numbers

    def struct(group: Any) -> dict[str, Any]:
        fields = "format", "version", "json", "weights", "p_range", "dt", "limits", "referenced"
        systems = own(group, ["system"], h5py.Group)  # of which only the names matter
        values = {name: value(node) for name, node in own(group, fields, h5py.Dataset).items()}
        return values | {name: dict.fromkeys(system) for name, system in systems.items()}

    with h5py.File(io.BytesIO(content), "r") as file:
        groups = own(file, file, h5py.Group).values()
        return [struct(one) for one in groups if own(one, ["json"], h5py.Dataset)]


def _flat_weights(law: Law) -> Array:
    """(gains, functions in use): times those functions, it is ``[K0, K1, Kr, −K2](:)``."""
    count, n_inputs, width = law.weights.shape
    return law.weights.T.reshape(width * n_inputs, count)


def warning_structs(warnings: Iterable[DesignWarning]) -> Array:
    rows = [tuple(map(ascii_text, (w.code, w.severity, str(w)))) for w in warnings]
    return struct_array(("code", "severity", "message"), rows)


def struct_array(fields: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> Array:
    array = np.empty((1, len(rows)), dtype=[(field, object) for field in fields])
    for i, row in enumerate(rows):
        array[0, i] = row
    return array


def mat_bytes(variables: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, variables, long_field_names=True, do_compression=True)
    return file.getvalue()


def cell(values: Iterable[Any]) -> Array:
    items = list(values)
    array = np.empty((1, len(items)), dtype=object)
    for i, item in enumerate(items):
        array[0, i] = item
    return array


def _json(plan: Plan) -> str:
    """The saved controller, by which the struct returns to Python, if its basis can be saved."""
    try:
        return to_json(plan.controller)
    except LpvdfkError:
        return ""


def _system(plan: Plan) -> dict[str, Any]:
    """The law's chains, for the toolbox's run_chain, and its gains by formula or by table."""
    law = plan.law
    chains = {
        name: struct_array(("kind", "matrix", "numbers"), [tuple(block) for block in chain])
        for name, chain in law.system.chains.items()
    }
    tabulated = _NOTHING
    if plan.functions is None:
        tabulated = (law.basis_at(plan.table.points()) @ law.gain_table).reshape(
            *plan.table.shape, -1
        )
    return {
        **chains,
        "spare": float(law.system.spare),
        "watching": float(law.system.watching),
        "gains": law.gain_table.T,
        "table": tabulated,
    }


def _table(plan: Plan) -> dict[str, Any]:
    table = plan.table
    gains = plan.controller.gains(table.points())._asdict()
    return {
        "breakpoints": cell(table.breakpoints),
        **{name: gain.reshape(*table.shape, *gain.shape[1:]) for name, gain in gains.items()},
        "interpolation_error": table.error,
    }


def _program(trees: Iterable[Node], n_variables: int) -> dict[str, Any]:
    """``trees`` as numbers for the toolbox's run_program, so that a struct never holds code.

    Registers count from 1: the variables, then ``registers``. A stage applies one operation to
    many registers at once, which is what makes an interpreter quick.
    """
    place = {Node("variable", value=j): j + 1 for j in range(n_variables)}
    depth = dict.fromkeys(place, 0)

    def enter(node: Node) -> Node:
        if node not in place:
            depth[node] = max((depth[enter(part)] + 1 for part in node.operands), default=0)
            place[node] = len(place) + 1
        return node

    def places(nodes: Iterable[Node]) -> Array:
        return np.array([[place[node] for node in nodes]], dtype=float)

    def stage(node: Node) -> tuple[int, str]:
        return depth[node], node.kind

    roots = [enter(simplified(tree)) for tree in trees]
    stages = []
    operations = sorted((node for node in place if node.operands), key=stage)
    for (_, operation), group in itertools.groupby(operations, stage):
        nodes = list(group)
        left, right = (places(node.operands[side] for node in nodes) for side in (0, -1))
        stages.append((operation, left, right, places(nodes)))
    return {
        "registers": np.array([node.value for node in place][n_variables:], float).reshape(-1, 1),
        "stages": struct_array(("operation", "left", "right", "result"), stages),
        "outputs": places(roots),
    }
