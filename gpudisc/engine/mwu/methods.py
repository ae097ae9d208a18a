"""Signs within the proven bound (Theorems 1.1 and 1.2), by each method."""

import math
from collections.abc import Iterator

import numpy as np

from ...backends.interface import Columns
from ..coarsening.level import Level, window_level
from ..job import Job
from .batches import PATIENCE, sign_in_batches, sign_in_turn
from .potential import Potential
from .rounds import contractions


def sign_by_levels(job: Job, potential: Potential, columns: Columns, method: str) -> Iterator[Level]:
    """Levels that each leave fewer columns, until none is left."""
    if method in ("bootstrap", "paper", "sqrt"):
        for level in contractions(job, potential, columns, method):
            yield level
            columns = level.columns

    n = columns.shape[1]
    signs = job.backend.xp.ones(n, np.int8)
    if method in ("sequential", "sqrt"):
        sign_in_turn(job, potential, columns, signs, first=0)
        signed = n
    else:
        signed = sign_in_batches(job, potential, columns, signs, PATIENCE if method == "auto" else math.inf)
    level = window_level(job, columns, signs, first=signed, last=n)
    yield level
    if signed < n:  # the guard kept refusing batches
        yield from sign_by_levels(job, potential, level.columns, "paper")
