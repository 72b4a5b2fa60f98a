"""What the outcome of Algorithm 1 says about its controller."""

from collections.abc import Iterator, Sequence

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.analysis.program import USELESS, Optimum
from lpvdfk.analysis.regressor import Regressor
from lpvdfk.controller.verdict import DesignWarning, Verdict

# Shares of the input. The LP shrinks the gains by about as much, and noise also bends them.
_EXACT = 1e-6
_NOISY = 0.1
_LOOSE = 0.25
_MOST_TERMS = 100  # for one input


def fit_warnings(
    inputs: Sequence[str], regressor: Regressor, optimum: Optimum, *, estimated: bool
) -> Iterator[DesignWarning]:
    """For each input: whether its law lost much of the plant, and if noise or δ is to blame."""
    amplitude, spread = regressor.samples.amplitude, regressor.samples.u.std(axis=0)
    # A single peak can set the amplitude, so the RMS has its say too.
    lost = np.maximum(optimum.delta / amplitude, rms(optimum.residual) / spread)
    noise = np.maximum(regressor.misfit / amplitude, rms(regressor.residual) / spread)
    for i, name in enumerate(inputs):
        delta, estimate = optimum.delta[i], regressor.delta[i]
        raised = estimated and delta > estimate
        terms = np.count_nonzero(optimum.coefficients[i])
        severity: Verdict = "unsafe" if lost[i] > USELESS else "doubtful"
        evidence = (
            f"delta is {delta:.3g} where {name} has the amplitude {amplitude[i]:.3g}, and the law "
            f"has {terms} term(s) and misses it by {rms(optimum.residual[:, i]):.3g} RMS."
        )
        if min(noise[i], lost[i]) > _NOISY and noise[i] > lost[i] / 2:
            yield _noise_too_large(severity, evidence)
        elif lost[i] > _LOOSE and not raised:
            yield _delta_too_large(severity, evidence, estimate)
        if raised:
            yield _delta_raised(severity if lost[i] > _NOISY else "ok", evidence, estimate)
        if terms > _MOST_TERMS and lost[i] > _EXACT:
            yield _not_sparse(evidence)


def small_gain_warnings(lambda_s: Array, lambda_2s: Array) -> Iterator[DesignWarning]:
    loop = float((lambda_s * lambda_2s).max())
    if loop >= 1:
        yield DesignWarning(
            "small_gain",
            "doubtful",
            "The given lambda_2s breaks the paper's stability condition.",
            f"Its product with the estimate of lambda_s is {loop:.3g}, and must be under 1.",
            "Lower lambda_2s, or leave it out.",
        )


def _noise_too_large(severity: Verdict, evidence: str) -> DesignWarning:
    effect = "makes the result useless" if severity == "unsafe" else "biases the gains"
    return DesignWarning(
        "noise_too_large",
        severity,
        f"Noise, or something that the basis cannot express, {effect}: the paper's algorithm fits "
        "unfiltered differences of the measurements.",
        evidence,
        "Use design, which filters the noise out and fits an offset.",
    )


def _delta_too_large(severity: Verdict, evidence: str, estimate: float) -> DesignWarning:
    return DesignWarning(
        "delta_too_large",
        severity,
        "The fit is so loose that the gains fall well short of the plant's inverse.",
        evidence,
        f"Give a smaller delta (the estimate is {estimate:.3g}), or use design.",
    )


def _delta_raised(severity: Verdict, evidence: str, estimate: float) -> DesignWarning:
    return DesignWarning(
        "delta_raised",
        severity,
        f"The LP could not be solved at the estimate delta = {estimate:.3g}, so a larger delta "
        "was used.",
        evidence,
        "Use design, or a smaller basis, or scheduling variables near [-1, 1]. To insist, give "
        "delta, which may take minutes.",
    )


def _not_sparse(evidence: str) -> DesignWarning:
    return DesignWarning(
        "not_sparse",
        "doubtful",
        "The law is far from sparse. Its terms cancel on the record, and may grow very large "
        "just outside it.",
        evidence,
        "Use a smaller basis, or design, which prunes the terms and clamps the schedule.",
    )
