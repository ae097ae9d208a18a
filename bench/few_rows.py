"""Few rows, beside differencing. Each line is the geometric mean over several instances."""

import math
from argparse import Namespace
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

import gpudisc

from .measuring import timed
from .reporting import beside, header, row
from .rivals.signs import differencing, karmarkar_karp

INSTANCES = 5


def run(options: Namespace) -> None:
    header("Uniform numbers", "gpudisc", "Seconds", "Rival", "Its discrepancy", "Its seconds")
    for m, n in (1, 30), (1, 200), (3, 1000), (5, 5000), (10, 5000):
        name, rival = ("numberpartitioning", karmarkar_karp) if m == 1 else ("differencing†", differencing)
        figures = []
        for seed in range(INSTANCES):
            matrix = np.random.default_rng(seed).random((m, n))
            result, seconds = timed(partial(gpudisc.balance, matrix, backend=options.backend))
            signs, rival_seconds = timed(partial(rival, matrix))
            figures.append((_exactly(matrix, result.signs), seconds, _exactly(matrix, signs), rival_seconds))
        ours, seconds, theirs, rival_seconds = map(geometric_mean, zip(*figures, strict=True))
        row(f"{m} x {n:,}", ours, seconds, name, beside(theirs, ours), beside(rival_seconds, seconds))


def _exactly(matrix: Any, signs: Any) -> float:
    return max(abs(math.fsum(each * signs)) for each in matrix)
