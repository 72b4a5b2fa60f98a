"""What the toolbox runs: ``python -m lpvdfk.matlab.bridge``.

The folder named by the environment variable LPVDFK_EXCHANGE holds request.mat, and gets reply.mat.
No text of the user's is on the command line. toolbox/private/call_python.m is the other end.
"""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lpvdfk.controller.controller import Controller
from lpvdfk.errors import InfeasibleError, LpvdfkError
from lpvdfk.export import mat_struct
from lpvdfk.export.files import UnsafeError
from lpvdfk.export.text import ascii_lines
from lpvdfk.matlab import commissioning, functions
from lpvdfk.matlab.encoding import decoded, encoded, field_name, result_struct

_IDENTIFIERS = {InfeasibleError: "infeasible", UnsafeError: "unsafe"}


def answer(folder: Path) -> None:
    """Serve the request in ``folder``. A fault of lpvdfk's own leaves a traceback and no reply."""
    from scipy.io import loadmat

    request = loadmat(folder / "request.mat", mat_dtype=True)
    os.chdir(decoded(request["folder"]))
    reply: dict[str, Any] = {"results": mat_struct.cell([]), "identifier": "", "message": ""}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", functions.Notice)
        try:
            action = _ACTIONS[decoded(request["action"])]
            reply["results"] = mat_struct.cell(action(*decoded(request["inputs"])))
        except LpvdfkError as error:
            reply["identifier"] = f"lpvdfk:{_IDENTIFIERS.get(type(error), 'badInput')}"
            reply["message"] = ascii_lines(str(error))
    notices = [
        (f"lpvdfk:{field_name(getattr(w.message, 'code', 'python'))}", ascii_lines(str(w.message)))
        for w in caught
    ]
    reply["warnings"] = mat_struct.struct_array(("identifier", "message"), notices)
    (folder / "reply.mat").write_bytes(mat_struct.mat_bytes(reply))


def _save(K: Controller, file: str, *pairs: Any) -> list[Any]:
    functions.dfksave(K, os.path.expanduser(file), *pairs)
    return []


def _load(file: str) -> list[Any]:
    return [encoded(functions.dfkload(os.path.expanduser(file)))]


_ACTIONS: dict[str, Callable[..., list[Any]]] = {
    "design": lambda *inputs: [result_struct(functions.dfkdesign(*inputs)[1])],
    "check": lambda *inputs: [result_struct(commissioning.dfkcheck(*inputs))],
    "plan": lambda *inputs: [result_struct(commissioning.dfkplan(*inputs))],
    "pid": lambda *inputs: [encoded(commissioning.dfkpid(*inputs))],
    "load": _load,
    "save": _save,
}


if __name__ == "__main__":
    answer(Path(os.environ["LPVDFK_EXCHANGE"]).absolute())
