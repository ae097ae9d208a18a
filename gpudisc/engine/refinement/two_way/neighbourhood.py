"""Solving the neighbourhood of the worst rows exactly, while all other columns keep their signs."""

from dataclasses import replace

import numpy as np

from ....backends.array_types import Bools, Int64s
from ....backends.interface import ONE, Columns
from ...initial.exact import solve_exactly
from ...job import Job
from ...problem import Goal, Solution

# A neighbourhood has this many columns. Half of them lie in the worst row, and the rest in the tight rows
# that those touch, which are the rows within this share of the value.
COLUMNS, TIGHT = 20, 0.7
# It pays only while at most this many rows are at the value. The search may take this much of a unit's work.
MOST_WORST, EXACT_SHARE = 32, 0.25
# A call ends after this many neighbourhoods, or this many in a row that gain nothing.
MOST_TRIES, PATIENCE = 48, 4


def mended_exactly(job: Job, columns: Columns, present: Solution, goal: Goal) -> Solution:
    """No worse than the present answer, and perhaps with fewer rows at its value."""
    xp, failures = job.backend.xp, 0
    for _ in range(MOST_TRIES):
        values = abs(present.sums) * goal.scale
        value = float(values.max())
        worst = xp.flatnonzero(values >= value * (1 - 2**-30))
        if len(worst) > MOST_WORST or failures == PATIENCE or value <= goal.lower_bound:
            break
        row = int(worst[job.salt % len(worst)])
        chosen = _neighbours(job, columns, xp.arange(len(values)) == row, values >= TIGHT * value)
        own, start = job.backend.take_columns(columns, chosen), Solution(present.signs[chosen], present.sums)
        exact = solve_exactly(job, own, start, goal, classes=None, effort=EXACT_SHARE, proves=False)
        failures += 1
        if exact is not None and (exact.solution.signs != start.signs).any():
            signs = present.signs.copy()
            signs[chosen] = exact.solution.signs
            present, failures = Solution(signs, exact.solution.sums), 0
    return present


def _neighbours(job: Job, columns: Columns, is_worst: Bools, is_tight: Bools) -> Int64s:
    """Columns that touch few tight rows come first, since they are the freest to move."""
    backend, xp = job.backend, job.backend.xp

    def touching(rows: Bools) -> Int64s:
        return backend.add_rows(pattern, rows.astype(np.float32) / np.float32(ONE))

    def freest(candidates: Int64s, count: int) -> Int64s:
        job.count()
        lots = backend.shuffle_columns(max(len(candidates), 1), job.key ^ job.salt)[: len(candidates)]
        return candidates[
            xp.argsort(tightness[candidates] * (lots + len(lots) // 4 + 1), kind="stable")[:count]
        ]

    pattern = replace(columns, value=None)
    tightness, is_inside = touching(is_tight), touching(is_worst) > 0
    inner = freest(xp.flatnonzero(is_inside), COLUMNS // 2)
    is_near = xp.zeros(len(is_tight), bool)
    is_near[backend.take_columns(pattern, inner).row] = True
    is_outer = touching(is_near & is_tight) > 0
    is_outer[inner] = False
    return xp.concatenate([inner, freest(xp.flatnonzero(is_outer), COLUMNS - len(inner))])
