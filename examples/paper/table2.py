"""Table 2: the two-link manipulator, and the paper's figure of its angles."""

import study

import lpvdfk
from lpvdfk.benchmarks import Manipulator, compare, lineup


def run(options):
    arm = Manipulator()
    result = lpvdfk.design(arm.record(seed=0), rehearse=not options.quick)
    loop = arm.track(result.controller, seed=0)
    study.save(loop.plot(study.panels(2), until=20, label="DFK"), options, "manipulator")
    if options.quick:
        return str(loop)
    contenders = lineup("manipulator", ["dfk", "dfk-integral", "algorithm1", "gs", "lti"])
    return str(compare(contenders, **study.monte_carlo(options, trials=4)))


if __name__ == "__main__":
    print(run(study.parser(__doc__).parse_args()))
