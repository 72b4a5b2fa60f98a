"""What ``--json`` prints. A number that is not finite is null."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from lpvdfk.results.comparison import SideBySide
from lpvdfk.results.judged import JudgedLoop
from lpvdfk.synthesis.result import DesignResult


def document(result: JudgedLoop, compared: SideBySide | None = None) -> str:
    layout, rehearsal = result._record.layout, result.rehearsal
    points = [asdict(one) for one in result.operating_points]
    found = {
        "verdict": result.verdict,
        "warnings": [asdict(warning) for warning in result.warnings],
        "signals": {
            "inputs": layout.inputs,
            "measured": layout.measured,
            "controlled": layout.references,
            "p": layout.external,
        },
        "latency": result.controller.latency,
        "dt": result.controller.dt,
        "margins": result.margins and asdict(result.margins),
        "model_fit": result.model_fit,
        "settling_time": result._loops and result._responses.settling_time,
        "jitter": rehearsal and rehearsal.chatter,
        "operating_points": [{k: v for k, v in one.items() if k[0] != "_"} for one in points],
    }
    if isinstance(result, DesignResult):
        found |= {"n_terms": result.controller.n_terms, "settings": dict(result.settings)}
        found["bases"] = [
            row._asdict() | {"margins": row.margins and asdict(row.margins)}
            for row in result._bases
        ]
    if compared is not None:
        found["comparison"] = {
            "advice": compared.advice,
            "notes": compared.notes,
            "loops": {
                name: {
                    "verdict": compared.verdicts.get(name),
                    "margins": asdict(one.loops.margins),
                    **{k: v for k, v in one._asdict().items() if k != "loops"},
                }
                for name, one in compared.figures.items()
            },
        }
    return json.dumps(_plain(found), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not np.isfinite(value) else value
