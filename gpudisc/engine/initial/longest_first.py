"""The first labels for problems of one row: Graham's longest-processing-time rule."""

import numpy as np

from ...backends.array_types import Int64s
from ...backends.arrays import offsets_of, raise_to, segment_ids, sorted_with_order, totals_by
from ...backends.memory import library_of, move
from ..columns import values_of
from ..job import Job
from ..problem import Problem

# Measured on a CPU: the work to sort a load, and to pass it through the heap of parts.
LOAD_WORK = 100
# No load is larger. The engine gives a row a norm below 2^44, and raising its entries at most doubles one.
MOST_LOAD = 2**45


def longest_first(job: Job, problem: Problem, placed: Int64s, counts: Int64s) -> Int64s:
    """Give each free column, the heaviest first, to the part with room that is lightest for its share.

    The free columns have a negative part in `placed`, and `counts` says how many each part of each problem
    gets. A stack has only free columns. The rule takes the loads in turn, so a lone problem goes to the host.
    """
    stack, parts, loads = problem.stack, problem.parts, _loads_of(problem)
    backend = job.backend.for_small_work() if stack.is_lone else job.backend
    xp, counts = backend.xp, counts.reshape(stack.problems, parts)
    loads, labels = move(loads, xp), move(placed, xp).copy()
    free = xp.flatnonzero(labels < 0)
    free = stack.grouped(free[sorted_with_order(MOST_LOAD - loads[free], below=MOST_LOAD + 1)[1]])
    totals = totals_by(labels + 1, loads, counts.size + 1)[1:].astype(np.float64).reshape(counts.shape)
    shares = move(problem.shares.of_part, np)
    free_counts, room = counts.sum(axis=1), np.full(counts.shape, len(labels))
    if problem.constraints.keeps_counts:
        room = counts
        # Of parts with one share, those with a column more lose ties, and so are spared the heaviest loads.
        has_spare_place = (counts > counts[:, -1:]) & (shares == shares[-1])
        totals += xp.asarray(0.5 * has_spare_place)
    first_load = xp.asarray(offsets_of(free_counts))
    labels[free] = backend.place_loads(
        first_load, loads[free].astype(np.float64), xp.asarray(shares), totals, xp.asarray(room)
    )
    job.count(in_turn=max(int(free_counts.max()), 1), work=LOAD_WORK * len(free))
    return move(labels, job.backend.xp)


def _loads_of(problem: Problem) -> Int64s:
    """Return each column's entry. A row with negative ones is negated, or its entries are raised alike."""
    xp, columns, stack = library_of(problem.columns.start), problem.columns, problem.stack
    loads = xp.zeros(columns.shape[1], np.int64)
    loads[segment_ids(columns.start, columns.entries)] = values_of(columns).astype(np.int64)
    if loads.min() >= 0:
        return loads
    loads *= stack.for_columns(xp.where(problem.shares.total < 0, -1, 1))
    rise = xp.zeros(stack.problems, np.int64)
    raise_to(rise, stack.owners(like=loads), -loads)
    return loads + stack.for_columns(rise)
