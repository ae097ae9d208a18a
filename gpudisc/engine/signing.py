"""Signs within the proven bound (Theorems 1.1 and 1.2), by each method."""

import math
from dataclasses import replace

import numpy as np

from ..backends.interface import Array, Columns
from .batches import PATIENCE, sign_in_batches, sign_in_turn
from .columns import with_values
from .contraction import ROUNDS, contractions
from .job import Instance, Job
from .potential import Potential


def sign_columns(job: Job, instance: Instance, method: str, rounds: int = ROUNDS) -> tuple[Array, Array]:
    """The signs, and the row sums with their offset."""
    xp, columns, n = job.backend.xp, instance.columns, instance.columns.shape[1]
    if method not in ("auto", "batches", "sequential"):  # parts have values, so their risk needs them
        columns = with_values(xp, columns)
    potential, signs = Potential(job, replace(instance, columns=columns)), xp.empty(n, np.int8)
    first = n
    if method == "sequential":
        sign_in_turn(job, potential, columns, signs, 0)
    elif method == "batches":  # as "auto", but it never switches
        sign_in_batches(job, potential, columns, signs, math.inf)
    elif method != "auto":
        first, signs = 0, _recurse(job, potential, columns, method, rounds)
    elif (first := sign_in_batches(job, potential, columns, signs, PATIENCE)) < n:
        rest = with_values(xp, job.backend.take_columns(columns, xp.arange(first, n)))
        potential.restart(rest)
        signs[first:] = _recurse(job, potential, rest, "paper", rounds)
    if first < n:  # the parts' values were rounded
        sums = job.backend.add_columns(instance.columns, signs.astype(np.float64))
        return signs, sums if instance.offset is None else sums + instance.offset
    return signs, potential.weights.state[:, 0].copy()


def _recurse(job: Job, potential: Potential, columns: Columns, method: str, rounds: int) -> Array:
    levels, found = [], contractions(job, potential, columns, method, rounds)
    while True:
        with job.stage(0.5):
            level = next(found, None)
        if level is None:
            break
        columns = level.parts
        levels.append(level[:-1])
    job.levels = max(job.levels, len(levels))
    signs = job.backend.xp.empty(columns.shape[1], np.int8)
    if method == "sqrt":
        sign_in_turn(job, potential, columns, signs, 0)
    else:
        sign_in_batches(job, potential, columns, signs, math.inf)
    for position, size, within in reversed(levels):
        job.backend.expand_signs(size, signs, within)
        signs = within if position is None else within[position]
    return signs
