"""Signs within the proven bound (Theorems 1.1 and 1.2), by each method."""

import math
from collections.abc import Iterator

import numpy as np

from ...backends.array_types import Signs
from ...backends.interface import Columns
from ..columns import window
from ..job import Job
from ..levels.level import Level
from .batches import PATIENCE, sign_in_batches, sign_in_turn
from .potential import Potential
from .rounds import contractions


def sign_by_levels(job: Job, potential: Potential, columns: Columns, method: str) -> Iterator[Level]:
    """Levels that each leave fewer columns, until none is left. Sharded batches never switch."""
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
    level = _settling(job, columns, signs, signed)
    yield level
    if signed < n:  # the guard kept refusing batches
        yield from sign_by_levels(job, potential, level.columns, "paper")


def _settling(job: Job, columns: Columns, signs: Signs, signed: int) -> Level:
    """The level in which the first columns have their signs, and the others stay as they are."""
    xp, (m, n) = job.backend.xp, columns.shape
    part = xp.full(n, n - signed, np.int32)
    if signed == n:
        return Level(Columns((m, 0), xp.zeros(1, np.int64), xp.zeros(0, np.int32), None), part, signs)
    part[signed:], signs[signed:] = xp.arange(n - signed, dtype=np.int32), 1
    return Level(window(columns, signed, n), part, signs)
