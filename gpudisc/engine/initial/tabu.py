"""Tabu search for small dense problems: many walkers at once, each taking its best flip that is not tabu."""

import numpy as np

from ...backends.array_types import Signs
from ...backends.interface import Backend
from ..job import Job
from .dense import Dense

MOVES = 200
# Walkers x columns: enough to fill vectors, and few enough to stay in the cache.
FLIPS_PER_MOVE = 2**13
# A flipped column rests for this many moves, and up to this many more, which differ between walkers.
TENURE, TENURE_SPREAD = 2, 7
# Scaled entries are rounded to this many bits, so that squares add up exactly.
BITS = 16


def tabu_search(job: Job, backend: Backend, dense: Dense) -> Signs:
    """The signs with the smallest value that any walker meets."""
    xp, n = backend.xp, dense.entries.shape[1]
    walkers = FLIPS_PER_MOVE // n
    scaled = dense.entries * dense.scale[:, None]
    unit = (float(abs(scaled).max()) or 1.0) * 2.0**-BITS
    entries = (scaled / unit).astype(np.int64).T.copy()  # a row for each column
    offset = xp.clip(dense.offset * dense.scale / unit, -(2.0**30), 2.0**30).astype(np.int64)
    gram = (entries[:, None, :] * entries[None, :, :]).sum(axis=2)

    lots = backend.shuffle_columns(walkers * n, job.key ^ job.salt).reshape(walkers, n)
    state = 1 - 2 * (lots & 1).astype(np.int64)
    tenure, each = TENURE + lots[:, 0] // 2 % (TENURE_SPREAD + 1), xp.arange(walkers)
    sums = offset + (state[:, :, None] * entries).sum(axis=1)
    products = (sums[:, None, :] * entries).sum(axis=2)
    free_from, own_square = xp.zeros((walkers, n), np.int64), gram.diagonal()
    best, best_value = state.copy(), abs(sums).max(axis=1)
    for move in range(MOVES):
        # Flipping column a, of sign s, raises the sum of squares by 4 (a . a - s a . sums).
        rise = xp.where(free_from > move, 2**62, own_square - state * products)
        column = rise.argmin(axis=1)
        change = -2 * state[each, column][:, None]
        state[each, column] *= -1
        free_from[each, column] = move + 1 + tenure
        sums += change * entries[column]
        products += change * gram[column]
        value = abs(sums).max(axis=1)
        best, best_value = xp.where((value < best_value)[:, None], state, best), xp.minimum(value, best_value)
    job.count(in_turn=MOVES)
    return best[int(best_value.argmin())].astype(np.int8)
