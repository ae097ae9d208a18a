"""From a checked matrix to the engine's whole numbers, and back to signs."""

import numpy as np

from ..backends.interface import Array, Columns
from ..engine.job import Instance, Job
from ..engine.refinement import Goal, refine
from ..engine.signing import sign_columns
from .matrix import Matrix, power_below

# The engine's whole numbers give each row about this norm. Sums stay far below 2^63, and a row of
# 2^31 entries loses less than 2^-12 of its norm to truncation.
ENGINE_NORM = 2.0**44


def instance_of(matrix: Matrix, position: Array) -> tuple[Instance, Array]:
    """The engine's copy, with column j at position[j], and its entries' ratio to those in each row's unit."""
    backend, xp, (m, n) = matrix.backend, matrix.backend.xp, matrix.rows.shape
    fineness = 1.0 if matrix.uniform else ENGINE_NORM / 2 / power_below(xp, matrix.divisor)
    if len(matrix.rows.entry):
        grid = None if matrix.uniform else 2 * fineness
        columns = backend.transpose(matrix.rows, position, matrix.unit, grid)
    else:
        columns = Columns((m, n), xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), None)
    return Instance(columns, matrix.divisor * fineness, matrix.spread, matrix.count), fineness


def find_signs(
    job: Job, matrix: Matrix, objective: str, lower_bound: float, method: str, effort: float
) -> Array:
    backend, xp, rows = job.backend, job.backend.xp, matrix.rows
    if not len(rows.entry):
        return (1 - 2 * (xp.arange(rows.shape[1]) & 1)).astype(np.int8)
    position = backend.shuffle_columns(rows.shape[1], job.key)
    instance, fineness = instance_of(matrix, position)
    with job.stage(1 / (1 + 3 * effort)):
        signs, sums = sign_columns(job, instance, method)

    def judge(shuffled: Array) -> float:
        return matrix.discrepancy(matrix.sums(backend.unshuffle_signs(position, shuffled)), objective)

    if effort:
        scale = 1.0 if objective == "relative" else float(xp.where(matrix.count > 0, matrix.unit, 0.0).max())
        worth = 1 / instance.norm if objective == "relative" else matrix.unit / scale / fineness
        worth = xp.where(matrix.count > 0, worth, 0.0)
        length = matrix.length * fineness
        doubt = 0.0 if matrix.uniform else float(((length * 2.0**-24 + matrix.count) * worth).max())
        goal = Goal(worth, objective == "relative", length, lower_bound / scale, doubt, judge)
        signs = refine(job, instance, goal, signs, sums, effort)
    return backend.unshuffle_signs(position, signs)
