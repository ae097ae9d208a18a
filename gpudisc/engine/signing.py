"""Signs within the proven bound (Theorems 1.1 and 1.2), by each method."""

from dataclasses import replace

import numpy as np

from ..backends.interface import Array
from .batches import sign_in_batches, sign_in_turn
from .contraction import FEW_COLUMNS, Level, contract
from .job import Instance, Job
from .potential import Potential


def sign_columns(job: Job, instance: Instance, method: str, until: float) -> tuple[Array, Array]:
    """The signs and the row sums. Progress runs up to `until`."""
    xp, columns = job.backend.xp, instance.columns
    if method == "bootstrap" and columns.value is None:  # parts have values, so their risk needs them
        columns = replace(columns, value=xp.ones(len(columns.row), np.float32))
    potential = Potential(job, replace(instance, columns=columns))

    levels: list[Level] = []
    start = 0.0
    while method == "bootstrap" and columns.shape[1] > FEW_COLUMNS:
        job.begin_stage(start, start := (start + until) / 2)
        if (contracted := contract(job, potential, columns)) is None:
            break
        level, columns = contracted
        levels.append(level)
    job.levels = len(levels)

    job.begin_stage(start, until)
    if method == "sequential":
        signs = xp.empty(columns.shape[1], np.int8)
        sign_in_turn(job, potential, columns, signs, 0)
    else:
        signs = sign_in_batches(job, potential, columns, instance.spread)
    for level in reversed(levels):
        job.backend.expand_signs(level.size, signs, level.signs)
        signs = level.signs
    if levels and instance.columns.value is not None:  # the parts' values were rounded
        potential.weights.state.fill(0)
        potential.move(instance.columns, signs, 0, len(signs), 1)
    return signs, potential.weights.state[:, 0].copy()
