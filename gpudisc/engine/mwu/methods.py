"""Signs within the proven bound (Theorems 1.1 and 1.2), by each method."""

import math

import numpy as np

from ...backends.array_types import Signs
from ...backends.interface import Columns
from ..coarsening.level import project
from ..columns import window
from ..job import Job
from .batches import PATIENCE, sign_in_batches, sign_in_turn
from .pairwise import sign_in_pairs
from .potential import Potential
from .rounds import contractions


def sign_by(job: Job, potential: Potential, columns: Columns, method: str) -> tuple[Signs, str]:
    """Return signs for the potential's columns, and the name of the method that chose the last of them."""
    contracts_first = method in ("bootstrap", "paper", "sqrt")
    levels = list(contractions(job, potential, columns, method)) if contracts_first else []
    columns = levels[-1].columns if levels else columns
    signs = job.backend.xp.ones(columns.shape[1], np.int8)
    if method == "auto":
        method = _sign_by_default(job, potential, columns, signs)
    elif method == "pairwise":
        sign_in_pairs(job, potential, columns, signs)
    elif method in ("sequential", "sqrt"):
        sign_in_turn(job, potential, columns, signs, first=0)
    else:
        sign_in_batches(job, potential, columns, signs, patience=math.inf)
    return project(job, levels, signs), method


def _sign_by_default(job: Job, potential: Potential, columns: Columns, signs: Signs) -> str:
    """Sign in batches, and hand over to the method of proven depth if the guard refuses too many of them."""
    n = columns.shape[1]
    signed = sign_in_batches(job, potential, columns, signs, PATIENCE)
    if signed == n:
        return "batches"
    sign_in_pairs(job, potential, window(columns, signed, n), signs[signed:])
    return "pairwise"
