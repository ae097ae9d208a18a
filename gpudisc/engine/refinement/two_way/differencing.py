"""Largest-first differencing, Karmarkar and Karp's method, extended to the columns of a matrix.

The longest column joins the partner that cancels it best, again and again. Searches take the last ones.
"""

import math

import numpy as np

from ....backends.array_types import Int64s, Signs
from ....backends.arrays import ranked, totals_by
from ....backends.interface import Backend, Columns
from ....backends.memory import move
from ...coarsening.hierarchy import free_window
from ...coarsening.level import project, restrict
from ...job import Job
from ...objective import Objective
from ...problem import Solution
from ..refiner import SignRefiner
from ..scheduler import Budget, Steps
from .dense import Dense
from .meet_in_the_middle import ExactSearch, OutOfWork
from .tabu import tabu_search

# A column seeks its partner among this many, in a block that one team halves. Twice as many take twice the
# time, and gain 25% on twenty rows.
BLOCK = 2048
# Each doubling of the columns gains less than that, so differencing takes no more than this many.
MOST_COLUMNS = 2**15
# The last columns grow as their partners run out. So a tabu search takes this many, and gains 27% on 20 rows.
TABU_COLUMNS = 64
# An exact search takes the very last, in a few milliseconds.
EXACT_COLUMNS = 24
EXACT_WORK = 5e6
# Measured on a CPU: the work of one multiplication in a search for partners, which vectorises well.
PRODUCT_WORK = 1 / 16


def columns_for_a_partner(rows: int) -> float:
    """Return about how many columns it takes for one to find a partner that cancels much of it.

    Among N columns, the nearest to a given one is about N^(-1 / rows) of its length away.
    """
    return math.ldexp(1.0, min(rows // 3, 100))


def differencing_work(rows: int) -> float:
    """Return an estimate of the least work with which differencing gains anything."""
    return rows * columns_for_a_partner(rows) * BLOCK * PRODUCT_WORK


def solve_by_differencing(job: Job, columns: Columns, present: Solution, objective: Objective) -> Solution:
    """Return the better of the present solution and the one that differencing finds."""
    if not columns.entries:
        return present
    backend = job.backend.for_small_work()
    dense = Dense.of(columns, present, objective.scale, backend.xp)
    # The offset joins like a column, and all signs are then taken relative to its sign.
    entries = backend.xp.concatenate([dense.offset[:, None], dense.entries], axis=1)
    signs = _signs(job, backend, dense._replace(entries=entries, offset=dense.offset * 0))
    candidates = move(present.signs, backend.xp), signs[1:] * signs[0]
    return dense.solution(min(candidates, key=dense.value), present)


def _signs(job: Job, backend: Backend, dense: Dense) -> Signs:
    n = dense.entries.shape[1]
    if n <= EXACT_COLUMNS:
        return _searched_exactly(job, backend, dense)
    coarser, cluster, parity = _joined(
        job, backend, dense, left=TABU_COLUMNS if n > TABU_COLUMNS else EXACT_COLUMNS
    )
    signs: Signs = parity * _signs(job, backend, coarser)[cluster]
    # A tabu search weighs its columns in 16 bits, and gets no further than about half of them.
    if (
        n > TABU_COLUMNS
        or dense.value(signs) < float((abs(dense.entries).max(axis=1) * dense.scale).max()) / 2**8
    ):
        return signs
    return min(signs, tabu_search(job, backend, dense), key=dense.value)


def _searched_exactly(job: Job, backend: Backend, dense: Dense) -> Signs:
    """Search exactly, as far as the work goes. Differencing to the end gives the search tight limits."""
    xp, (m, n) = backend.xp, dense.entries.shape
    signs = _joined(job, backend, dense, left=1)[2] if n > 1 else xp.ones(n, np.int8)
    try:
        return ExactSearch(job, dense, EXACT_WORK).best(signs, dense.value(signs), xp.full(m, np.inf)).signs
    except OutOfWork:
        return signs


def _joined(
    job: Job, backend: Backend, dense: Dense, left: int = EXACT_COLUMNS
) -> tuple[Dense, Int64s, Signs]:
    """Join columns until `left` remain, or half of each block. Also return their clusters and parities."""
    xp, (m, n) = backend.xp, dense.entries.shape
    blocks = -(-n // BLOCK)
    width = -(-n // blocks)
    joins = width - left if blocks == 1 else width // 2
    scaled = xp.zeros((m, width * blocks))
    scaled[:, :n] = dense.entries * dense.scale[:, None]
    by_block = xp.ascontiguousarray(scaled.reshape(m, blocks, width).transpose(1, 0, 2))
    parities = backend.unite_columns(*backend.join_largest(by_block, joins), width * blocks)
    root, parity = parities.root[:n], parities.parity[:n]
    job.count(in_turn=joins, work=(m + 8) * n * joins * PRODUCT_WORK)

    roots, cluster = ranked(root)
    cell = xp.arange(m)[:, None] * len(roots) + cluster
    merged = totals_by(cell.ravel(), (dense.entries * parity).ravel(), m * len(roots))
    return dense._replace(entries=merged.reshape(m, -1)), cluster, parity


class Differencing(SignRefiner):
    """The refiner that differences a window of the columns against the sums of the others."""

    name = "differencing"

    _has_had_turn = False

    def least_work(self) -> float:
        m, n = self._problem.columns.shape
        if n <= EXACT_COLUMNS:  # it would only repeat the exact search
            return math.inf
        return differencing_work(m)

    def refine(self, budget: Budget) -> Steps:
        job, problem, present = self._job, self._problem, self._best.solution
        n = problem.columns.shape[1]
        # On all the columns, it would find the same answer again.
        available = n - n // 8 if self._has_had_turn else n
        self._has_had_turn = True
        paired = 1 if problem.constraints.classes is None else 2
        width = min(available, paired * MOST_COLUMNS)
        level = free_window(job, problem, present.signs, width=width, scale=self._objective.scale)
        coarse = Solution(restrict(job, [level], present.signs), present.row_sums)
        coarse = solve_by_differencing(job, level.columns, coarse, self._objective)
        found = Solution(project(job, [level], coarse.signs), coarse.row_sums)
        self._best.offer(found)
        yield
