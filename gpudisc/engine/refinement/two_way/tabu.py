"""Tabu search for small dense problems: many searches at once, each taking its best flip that is not tabu."""

import numpy as np

from ....backends.array_types import Signs
from ....backends.interface import Backend
from ...job import Job
from .dense import Dense

# About three for each column. More gained nothing on twenty rows.
MOVES = 200
# Searches times columns: enough to fill vectors, and few enough to stay in the cache.
FLIPS_PER_MOVE = 2**13
# Scaled entries are rounded to this many bits, so that squares add up exactly.
BITS = 16


def tabu_search(job: Job, backend: Backend, dense: Dense) -> Signs:
    """Return the signs with the smallest value that any of the searches meets."""
    xp, (m, n) = backend.xp, dense.entries.shape
    searches = FLIPS_PER_MOVE // n
    scaled = dense.entries * dense.scale[:, None]
    quantum = (float(abs(scaled).max()) or 1.0) * 2.0**-BITS
    columns = (scaled / quantum).astype(np.int64).T.copy()
    offset = xp.clip(dense.offset * dense.scale / quantum, -(2.0**30), 2.0**30).astype(np.int64)
    gram = (columns[:, None, :] * columns[None, :, :]).sum(axis=2)

    random_key = backend.shuffle_columns(searches * n, job.key ^ job.salt).reshape(searches, n)
    signs = 1 - 2 * (random_key & 1).astype(np.int64)
    tenure = 2 + random_key[:, 0] // 2 % 8  # a flipped column rests for so many moves
    sums = offset + (signs[:, :, None] * columns).sum(axis=1)
    products = (sums[:, None, :] * columns).sum(axis=2)
    free_from = xp.zeros((searches, n), np.int64)
    each = xp.arange(searches)
    best, best_value = signs.copy(), abs(sums).max(axis=1)
    for move in range(MOVES):
        # Flipping column a, of sign s, raises the sum of squares by 4 (a . a - s a . sums).
        rise = xp.where(free_from > move, 2**62, gram.diagonal() - signs * products)
        column = rise.argmin(axis=1)
        change = -2 * signs[each, column][:, None]
        signs[each, column] *= -1
        free_from[each, column] = move + 1 + tenure
        sums += change * columns[column]
        products += change * gram[column]
        value = abs(sums).max(axis=1)
        best = xp.where((value < best_value)[:, None], signs, best)
        best_value = xp.minimum(value, best_value)
    job.count(in_turn=MOVES, work=MOVES * searches * (4 * n + m))
    return best[int(best_value.argmin())].astype(np.int8)
