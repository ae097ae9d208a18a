"""Signs that keep a weighted sum of squared row sums, Q = sum_i stake_i sum_i^2, at or below its mean."""

import math
from dataclasses import replace

import numpy as np

from ..backends.interface import Array, Columns
from .batches import sign_in_turn
from .columns import merge, values_of
from .job import Instance, Job, logarithm
from .potential import Potential

# Columns merged in turn by one team. Pairs would do; eights need a third of the levels.
PAIRWISE_SIZE = 8


def scaled_to(values: Array, total: float) -> Array:
    """Non-negative values, scaled to add up to a little below `total`, with the same bits everywhere."""
    shares = values / (float(values.max()) or 1.0)
    return shares * (total * 2.0**31 / (int((shares * 2.0**31).astype(np.int64).sum()) + len(values)))


def sign_pairwise(job: Job, columns: Columns, stake: Array) -> Array:
    """Lemma 4.3. Joining two columns with the better relative sign cannot raise the mean of Q."""
    backend, xp, n = job.backend, job.backend.xp, columns.shape[1]
    magnitudes = replace(columns, value=abs(values_of(xp, columns)))
    length = xp.maximum(backend.add_columns(magnitudes, xp.ones(n)).astype(np.float64), 1.0)
    # No partial sum exceeds its row's length, so the kernel clips nothing and no pull exceeds 2^61.
    rate, weight = (
        (1 / length).astype(np.float32),
        scaled_to(stake * length * length, 2.0**61).astype(np.float32),
    )
    levels = []
    while columns.shape[1] > 1:
        levels.append(xp.empty(columns.shape[1], np.int8))
        columns = merge(job, columns, PAIRWISE_SIZE, levels[-1], rate, weight)
    signs = xp.ones(n and 1, np.int8)
    for within in reversed(levels):
        backend.expand_signs(PAIRWISE_SIZE, signs, within)
        signs = within
    return signs


def spread_with_average(rows: int, slack: int) -> float:
    """The factor of `sign_with_average`'s bound on each row."""
    return math.sqrt(2 * logarithm(8 * (slack + 1) * max(rows, 1)))


def sign_with_average(job: Job, instance: Instance, stake: Array, slack: int) -> Array:
    """Theorem 3.2: sign in turn so that Q / mean + Phi / (slack Phi_0) stays below 1 + 1 / slack.

    With instance.spread from `spread_with_average`, Phi_0 = 8 (slack + 1) m^2 bounds the first Phi.
    """
    (m, n), squares = instance.columns.shape, instance.norm * instance.norm
    stake = scaled_to(stake * squares, 2.0**59)
    mean = max(int(stake.astype(np.int64).sum()), 2**57)  # if no row counts, any scale will do
    potential = Potential(job, instance, scale=mean / (slack * 8 * (slack + 1) * m * m))
    potential.weights = replace(potential.weights, stake=stake / squares)
    signs = job.backend.xp.empty(n, np.int8)
    sign_in_turn(job, potential, instance.columns, signs, 0)
    return signs
