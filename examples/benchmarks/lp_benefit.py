"""What the LP adds to `design`, against the greedy least-squares fit alone, in closed loop."""

import argparse
from contextlib import ExitStack
from unittest import mock

import numpy as np
from bases import Detent
from joblib import Parallel, delayed

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator
from lpvdfk.benchmarks.dryer import Dryer
from lpvdfk.benchmarks.heater import Heater
from lpvdfk.identification import selection as model_terms
from lpvdfk.synthesis.inverse import selection
from lpvdfk.synthesis.inverse.gain_floor import GainFloor
from lpvdfk.synthesis.sparse_fit import surfaces

CASES = {
    "Duffing": (Duffing(), {}),
    "Duffing, position alone": (Duffing(outputs_only=True), {}),
    "Duffing, Gaussian basis": (Duffing(), {"basis": "gaussian"}),
    "manipulator": (Manipulator(), {}),
    "detent, Gaussian basis": (Detent(), {"basis": "gaussian"}),
    "heater": (Heater(), {"task": "setpoint", "limits": Heater.limits}),
    "dryer": (Dryer(), {"task": "setpoint", "limits": Dryer.limits}),
    "dryer, Gaussian basis": (
        Dryer(),
        {"task": "setpoint", "limits": Dryer.limits, "basis": "gaussian"},
    ),
}


def greedy_path(problem, greedy, *_):
    return [(float(np.abs(greedy.residual).max()), greedy.columns)]


def error(case, seed, with_lp):
    """The geometric mean of the signals' RMS errors on the true plant, and the terms."""
    benchmark, options = CASES[case]
    with ExitStack() as patches:
        if not with_lp:
            patches.enter_context(mock.patch.object(selection, "lp_path", greedy_path))
            patches.enter_context(mock.patch.object(GainFloor, "rows", lambda *_: None))
            patches.enter_context(mock.patch.object(surfaces, "solve_path", lambda *_: ()))
            patches.enter_context(mock.patch.object(model_terms, "solve_path", lambda *_: ()))
        controller = lpvdfk.design(benchmark.record(seed), **options).controller
    return np.exp(np.log(benchmark.track(controller, seed).rms_error).mean()), controller.n_terms


def compared(ours, theirs):
    both = np.isfinite(ours) & np.isfinite(theirs)
    logs = np.log(ours[both] / theirs[both])
    mean, scatter = np.exp(logs.mean()), logs.std(ddof=1) / np.sqrt(len(logs))
    lost = np.isinf(ours).sum(), np.isinf(theirs).sum()
    text = f"{mean:.2f} ± {mean * scatter:.2f} | {ours[both].max() / theirs[both].max():.2f}"
    return text + "; diverged {} against {}".format(*lost) * any(lost)


def main(options):
    print("| Case | Mean ratio | Ratio of the worst cases | Mean terms: LP, greedy |")
    print("|---|---|---|---|")
    for case in list(CASES)[: 1 if options.quick else None]:
        seeds = range(options.seed, options.seed + (2 if options.quick else options.trials))
        jobs = (delayed(error)(case, seed, with_lp) for with_lp in (True, False) for seed in seeds)
        found = np.reshape(Parallel(1 if options.quick else -1)(jobs), (2, -1, 2))
        errors, terms = found[..., 0], found[..., 1].mean(axis=1)
        print(f"| {case} | {compared(*errors)} | {terms[0]:.1f}, {terms[1]:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args())
