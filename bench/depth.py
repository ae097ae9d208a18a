"""Dependent steps as the input grows. They set the time on a GPU, and are the same on every backend."""

from argparse import Namespace

import gpudisc
from gpudisc import gallery

from .reporting import header, panels, row

FAMILIES = {
    "random sets": lambda n: gallery.random_sets(n, n, 16),
    "power law": lambda n: gallery.power_law_sets(n // 3, n),
    "grid lines": lambda n: gallery.grid_lines(round(n**0.5)),
}
RUNS = {
    "effort 0": {"effort": 0},
    "pairwise, effort 0": {"effort": 0, "method": "pairwise"},
    "bootstrap, effort 0": {"effort": 0, "method": "bootstrap"},
    "effort 1": {},
}


def run(options: Namespace) -> None:
    sizes = [int(10**power * options.size) for power in (3, 4, 5, 6)]
    header("Steps", *(f"{n:,} columns" for n in sizes))
    with panels(options.plots / "steps.png", len(FAMILIES)) as axes:
        for axis, (family, make) in zip(axes, FAMILIES.items(), strict=True):
            matrices = [make(n) for n in sizes]
            for name, given in RUNS.items():
                steps = [
                    gpudisc.balance(each, backend=options.backend, **given).stats.steps for each in matrices
                ]
                row(f"{family}, {name}", *steps)
                axis.loglog(sizes, steps, "o-", label=name)
            axis.loglog(sizes, sizes, "k:", label="sequential: n")
            axis.set(title=family, xlabel="columns", ylabel="steps")
