"""Signs that keep a weighted sum of squares, Q = sum_i importance_i sum_i^2, at or below its mean."""

import math
from dataclasses import replace

import numpy as np

from ...backends.array_types import Float64s, Signs
from ...backends.arrays import one_if_zero
from ...backends.interface import Columns
from ..coarsening.level import Level, project
from ..coarsening.merging import even_indptr, merge
from ..columns import values_of
from ..job import Job, logarithm
from ..problem import SignProblem
from .batches import sign_in_turn
from .potential import Potential

# Columns merged in turn by one team. Pairs would do; eights need a third of the levels.
PAIRWISE_SIZE = 8


def scaled_to(values: Float64s, total: float) -> Float64s:
    """Scale values that are not negative to add up to a little below `total`, with equal bits everywhere."""
    shares = values / one_if_zero(values.max())
    rounded_up = (shares * 2.0**31).astype(np.int64).sum() + len(values)
    return shares * (total * 2.0**31 / rounded_up)


def sign_pairwise(job: Job, columns: Columns, importance: Float64s) -> Signs:
    """Lemma 4.3. Joining two columns with the better relative sign cannot raise the mean of Q."""
    xp, n = job.backend.xp, columns.shape[1]
    magnitudes = replace(columns, value=abs(values_of(columns)))
    length = xp.maximum(job.backend.add_columns(magnitudes, xp.ones(n)).astype(np.float64), 1.0)
    # No partial sum exceeds its row's length, so the kernel clips nothing and no gradient exceeds 2^61.
    rate = (1 / length).astype(np.float32)
    weight = scaled_to(importance * length * length, 2.0**61).astype(np.float32)
    levels = []
    while columns.shape[1] > 1:
        indptr, signs = even_indptr(xp, columns.shape[1], PAIRWISE_SIZE), xp.empty(columns.shape[1], np.int8)
        columns = merge(job, columns, indptr, signs, rate=rate, weight=weight)
        levels.append(Level.of(columns, indptr, signs))
    return project(job, levels, xp.ones(columns.shape[1], np.int8))


def lambda_with_average(rows: int, slack: int) -> float:
    """Return the factor in the bound that `sign_with_average` gives each row."""
    return math.sqrt(2 * logarithm(8 * (slack + 1) * max(rows, 1)))


def sign_with_average(job: Job, problem: SignProblem, importance: Float64s, slack: int) -> Signs:
    """Theorem 3.2: sign in turn so that Q / mean + Phi / (slack Phi_0) stays below 1 + 1 / slack.

    At the lambda_ of `lambda_with_average`, Phi_0 = 8 (slack + 1) m^2 bounds the first Phi.
    """
    assert problem.norm is not None
    (m, n), squares = problem.columns.shape, problem.norm * problem.norm
    shares = scaled_to(importance * squares, 2.0**59)
    mean = max(int(shares.astype(np.int64).sum()), 2**57)  # if no row counts, any scale will do
    first_potential = 8 * (slack + 1) * m * m
    potential = Potential(
        job, problem, lambda_=lambda_with_average(m, slack), units=mean / (slack * first_potential)
    )
    potential.weights = replace(potential.weights, importance=shares / squares)
    signs: Signs = job.backend.xp.empty(n, np.int8)
    sign_in_turn(job, potential, problem.columns, signs, first=0)
    return signs
