"""Largest-first differencing, Karmarkar and Karp's method, for the columns of a matrix with few rows."""

import numpy as np

from ...backends.array_types import Int64s, Signs
from ...backends.arrays import ranked, totals_by
from ...backends.interface import Backend
from ..job import Job
from .dense import Dense
from .meet_in_the_middle import EXACT_COLUMNS, EXACT_WORK, ExactSearch
from .tabu import tabu_search

# With more rows, a column finds no partner that cancels it.
FEW_ROWS = 32
# A column seeks its partner among this many, in a block that one team halves. Twice as many take twice the
# time, and gain 25% on twenty rows.
BLOCK = 2048
# Each doubling of the columns gains less than that, so it takes no more than this many.
MOST_COLUMNS = 2**15
# The last columns grow as their partners run out. So this many go to a tabu search, from this many rows on,
TABU_COLUMNS, TABU_ROWS = 64, 4
# and the very last to an exact search, up to this many rows.
EXACT_ROWS = 10


def difference(job: Job, backend: Backend, dense: Dense) -> Signs:
    xp = backend.xp
    entries = xp.concatenate([dense.offset[:, None], dense.entries], axis=1)  # the offset joins like a column
    signs = _signs(job, backend, dense._replace(entries=entries, offset=dense.offset * 0))
    return signs[1:] * signs[0]


def _signs(job: Job, backend: Backend, dense: Dense) -> Signs:
    xp, (m, n) = backend.xp, dense.entries.shape
    ones = xp.ones(n, np.int8)
    if n <= EXACT_COLUMNS:
        return ExactSearch(job, dense, EXACT_WORK / 8).best(ones, dense.value(ones), xp.full(m, np.inf)).signs
    candidates = []
    if n <= TABU_COLUMNS and m >= TABU_ROWS:
        candidates.append(tabu_search(job, backend, dense))
    if n > TABU_COLUMNS or m <= EXACT_ROWS:
        coarser, part, parity = _joined(
            job, backend, dense, left=TABU_COLUMNS if n > TABU_COLUMNS else EXACT_COLUMNS
        )
        candidates.append(parity * _signs(job, backend, coarser)[part])
    return min(candidates, key=dense.value)


def _joined(job: Job, backend: Backend, dense: Dense, left: int) -> tuple[Dense, Int64s, Signs]:
    """With so many columns left, or half of each block. Also each column's part, and its parity to that."""
    xp, (m, n) = backend.xp, dense.entries.shape
    blocks = -(-n // BLOCK)
    width = -(-n // blocks)
    joins = width - left if blocks == 1 else width // 2
    items = xp.zeros((m, width * blocks))
    items[:, :n] = dense.entries * dense.scale[:, None]
    parities = backend.join_largest(
        xp.ascontiguousarray(items.reshape(m, blocks, width).transpose(1, 0, 2)), joins
    )
    tied = backend.unite_columns(*parities, width * blocks)
    root, parity = tied.root[:n], tied.parity[:n]
    job.count(in_turn=joins)

    roots, part = ranked(root)
    place = xp.arange(m)[:, None] * len(roots) + part
    merged = totals_by(place.ravel(), (dense.entries * parity).ravel(), m * len(roots))
    return dense._replace(entries=merged.reshape(m, -1)), part, parity
