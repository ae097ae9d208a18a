"""`balance` beside sequential greedy with flips, and CP-SAT."""

from argparse import Namespace
from functools import partial
from typing import Any

import gpudisc
from gpudisc import gallery

from .measuring import in_fresh_process, timed
from .reporting import beside, figure, geometric_mean, header, name_of, row
from .rivals.signs import cp_sat, greedy_and_flips

EFFORTS = 0, 1, 10


def run(options: Namespace) -> None:
    size = options.size
    instances = {
        "random sets": gallery.random_sets(int(50_000 * size), int(50_000 * size), 32),
        "power law": gallery.power_law_sets(int(25_000 * size), int(75_000 * size)),
        "grid lines": gallery.grid_lines(int(500 * size**0.5)),
        "quadrants": gallery.quadrants(int(2000 * size**0.5)),
        "covariates": gallery.gaussian(20, int(50_000 * size)),
        "square Gaussian": gallery.gaussian(int(1000 * size**0.5), int(1000 * size**0.5)),
        "tiny Gaussian": gallery.gaussian(8, 24),
    } | {name_of(path): gpudisc.read(path).matrix for path in options.hypergraphs}
    greedy_and_flips(instances["tiny Gaussian"])  # compiles it

    ours = (f"Effort {effort}" for effort in EFFORTS)
    header("Instance", "Nonzeros", *ours, "Greedy and flips†", "Its seconds", "CP-SAT")
    values, times = [], []
    for name, matrix in instances.items():
        solve = partial(gpudisc.balance, matrix, backend=options.backend)
        runs = {effort: timed(partial(solve, effort=effort)) for effort in EFFORTS}
        cells = [_cell(matrix, result.signs, took, result.optimal) for result, took in runs.values()]
        default, default_seconds = runs[1]

        signs, seconds = timed(partial(greedy_and_flips, matrix))
        value = float(abs(matrix @ signs).max())
        values.append(value / default.discrepancy if default.discrepancy else None)
        times.append(seconds / default_seconds)
        greedy = beside(value, default.discrepancy), beside(seconds, default_seconds)
        row(name, matrix.nnz, *cells, *greedy, in_fresh_process(_cp_sat, matrix, options.limit))
    means = geometric_mean([*filter(None, values)]), geometric_mean(times)
    print("\nGreedy and flips over effort 1, in the geometric mean: discrepancy {}, time {}.".format(*means))


def _cell(matrix: Any, signs: Any, seconds: float, is_optimal: bool = False) -> str:
    value = figure(float(abs(matrix @ signs).max()))
    return f"{f'**{value}**' if is_optimal else value}, {seconds:.2g} s"


def _cp_sat(matrix: Any, limit: float) -> str:
    signs, seconds = timed(partial(cp_sat, matrix, limit), repeats=1)
    return "no answer" if signs is None else _cell(matrix, signs, seconds)
