"""From the options of ``dfkdesign`` to a call of `design` or `algorithm1`."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

import lpvdfk
from lpvdfk.errors import LpvdfkError, suggest
from lpvdfk.matlab.info import INFO_OPTIONS, DesignInfo, Extras
from lpvdfk.matlab.options import as_flag, as_limits, as_signals, by_signal, in_rows
from lpvdfk.matlab.records import RECORD_OPTIONS, experiments
from lpvdfk.matlab.spelling import matlab_name

_METHODS = ("design", "algorithm1")
_OWN_OPTIONS = ("method", *RECORD_OPTIONS, "compare", *INFO_OPTIONS)


def design_options(method: str) -> list[str]:
    """The options of a method, read from its signature so that the two cannot drift apart."""
    names = list(inspect.signature(getattr(lpvdfk, method)).parameters)[1:]
    if "constrain" in names:  # a function of a Pyomo model cannot come from MATLAB
        names.remove("constrain")
    if "tuning" in names:
        names.remove("tuning")
        names += [field.name for field in dataclasses.fields(lpvdfk.Tuning)]
    return names


def all_design_options() -> list[str]:
    return [*dict.fromkeys([*_OWN_OPTIONS, *(n for m in _METHODS for n in design_options(m))])]


def run_design(u: Any, x: Any, dt: Any, options: Mapping[str, Any]) -> DesignInfo:
    """The design that ``dfkdesign`` asks for, with ``options`` from `name_values`."""
    method = str(options.get("method", "design")).lower()
    if method not in _METHODS:
        raise LpvdfkError(f"There is no method {method!r}. {suggest(method, _METHODS)}")
    keywords = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
    for name in keywords.keys() - design_options(method):
        other = next(other for other in _METHODS if name in design_options(other))
        raise LpvdfkError(
            f"The option {matlab_name(name)!r} belongs to the method {other!r}. Leave it out, or "
            f"add 'Method', {other!r}."
        )
    if isinstance(lags := keywords.get("lags"), str):
        raise LpvdfkError(
            f"Lags must be a whole number; got {lags!r}. To have the lags chosen from the data, "
            "give 'Outputs', true in its place."
        )
    data = experiments(u, x, dt, options, outputs="lags" in options)
    extras = Extras.of(options, data[0])
    if "limits" in keywords:
        keywords["limits"] = as_limits(keywords["limits"], data[0].u.shape[1])
    width = data[0].measured.shape[1]
    if "controlled" in keywords:
        keywords["controlled"] = as_signals(keywords["controlled"], "controlled")
        if np.shape(keywords.get("reference", ()))[-1:] != (width,):
            width = len(keywords["controlled"])
    for name in keywords.keys() & {"output_limits", "input_targets"}:
        keywords[name] = by_signal(keywords[name], name)
    if "reference" in keywords:
        keywords["reference"] = in_rows(keywords["reference"], "Reference", width)
    parameters = inspect.signature(getattr(lpvdfk, method)).parameters
    if tuned := [name for name in keywords if name not in parameters]:
        keywords["tuning"] = lpvdfk.Tuning(**{name: keywords.pop(name) for name in tuned})
    for name, value in keywords.items():
        if name == "integral" or isinstance(parameters[name].default, bool):
            keywords[name] = as_flag(value, name)
    return extras.added_to(getattr(lpvdfk, method)(data, **keywords), DesignInfo)
