"""From 2 to 1,000 equal parts, beside plain moves and longest-first."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery

from .measuring import timed
from .reporting import beside, figure, header, row
from .rivals.parts import deviations_of, longest_first, plain_moves

PARTS = 2, 5, 16, 100, 1000


def instances(nonzeros: float) -> dict[str, Any]:
    n = int(nonzeros / 32)
    return {
        "sets of 32": gallery.random_sets(n, n, 32),
        "power law": gallery.power_law_sets(n, 3 * n),
        "covariates": sp.csr_array(gallery.gaussian(20, int(nonzeros / 20))),
        "one row of loads": sp.csr_array(np.random.default_rng(0).lognormal(0, 0.6, (1, n))),
    }


def run(options: Namespace) -> None:
    plain_moves(gallery.random_sets(9, 9, 3), 2)  # compiles it
    header("Input", "Parts", "Exact sizes", "Free sizes", "Seconds, free", "Rival†", "Its seconds")
    for name, matrix in instances(5e5 * options.size).items():
        rival = longest_first if matrix.shape[0] == 1 else plain_moves
        for parts in PARTS:
            split = partial(gpudisc.split, matrix, parts, backend=options.backend)
            exact = split()
            free, seconds = timed(partial(split, exact_sizes=False))
            labels, rival_seconds = timed(partial(rival, matrix, parts))
            theirs = float(abs(deviations_of(matrix, labels, parts)).max())
            row(
                name if parts == PARTS[0] else "",
                parts,
                *(_marked(result) for result in (exact, free)),
                seconds,
                beside(theirs, free.discrepancy),
                beside(rival_seconds, seconds),
            )


def _marked(result: gpudisc.Split) -> str:
    return f"**{figure(result.discrepancy)}**" if result.optimal else figure(result.discrepancy)
