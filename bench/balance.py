"""gpudisc beside its rivals: discrepancy, time, steps and memory."""

from argparse import Namespace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import gpudisc
from gpudisc import gallery

from . import rivals
from .measuring import in_fresh_process, timed, with_peak
from .reporting import header, panels, row

OURS = {
    "effort 0": {"effort": 0},
    "effort 1": {},
    "effort 10": {"effort": 10},
    "sequential": {"effort": 0, "method": "sequential"},
}
RIVALS = {
    f"best of {rivals.TRIES} random": (rivals.best_of_random, "numpy"),
    "bwd": (rivals.balancing_walk, "bwd"),
    "CP-SAT": (rivals.cp_sat, "ortools.sat.python.cp_model"),
}


def run(options: Namespace) -> None:
    size = options.size
    instances = {
        "random sets": gallery.random_sets(int(50_000 * size), int(50_000 * size), 32),
        "power law": gallery.power_law_sets(int(25_000 * size), int(75_000 * size)),
        "grid lines": gallery.grid_lines(int(500 * size**0.5)),
        "quadrants": gallery.quadrants(int(2000 * size**0.5)),
        "covariates": gallery.gaussian(20, int(50_000 * size)),
        "tiny Gaussian": gallery.gaussian(8, 24),
    } | {path.name.partition(".")[0]: gpudisc.read(path).matrix for path in options.files}
    header("Instance", "Solver", "Discrepancy", "Seconds", "Matvecs", "Steps", "MB")
    with panels(options.plots / "discrepancy.png", len(instances)) as axes:
        for axis, (name, matrix) in zip(axes, instances.items(), strict=True):
            _, matvec = timed(partial(matrix.dot, np.ones(matrix.shape[1])), 20)
            label = f"{name}, {matrix.nnz:,} nonzeros"
            for k, solver in enumerate([*OURS, *RIVALS]):
                signs, steps, seconds, peak = in_fresh_process(_solve, matrix, solver, options)
                worst = "no answer" if signs is None else float(abs(matrix @ signs).max())
                row("" if k else label, solver, worst, seconds, seconds / matvec, steps, peak / 1e6)
                if signs is not None:
                    axis.plot(seconds, worst, "ooosx+^"[k], color=f"C{k}", label=solver)
            axis.set(title=name, xlabel="seconds", ylabel="discrepancy", xscale="log", yscale="log")


def _solve(matrix: Any, solver: str, options: Namespace) -> tuple[Any, int | None, float, int]:
    """Imports and the first compilation of GPU kernels are not measured."""
    if solver in OURS:
        call = partial(gpudisc.balance, matrix, backend=options.backend, **OURS[solver])
        gpudisc.balance([[1]], backend=options.backend)
        (result, seconds), peak = with_peak(partial(timed, call))
        return result.signs, result.stats.steps, seconds, peak
    function, package = RIVALS[solver]
    import_module(package)
    (signs, seconds), peak = with_peak(partial(timed, partial(function, matrix, options.limit)))
    return signs, None, seconds, peak
