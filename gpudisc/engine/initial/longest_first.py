"""Graham's longest-first rule, the specialist for one row of loads. It takes them in turn, on the host."""

import numpy as np

from ...backends.array_types import Float64s, Int64s
from ...backends.arrays import totals_by
from ...backends.memory import move
from ..job import Job

# Measured on a CPU: the work to sort a load, and to pass it through the heap of parts.
LOAD_WORK = 100


def longest_first(job: Job, loads: Int64s, fixed: Int64s, *, shares: Float64s, room: Int64s) -> Int64s:
    """Each column whose fixed part is negative goes to the part that is lightest for its share, and has room.

    The loads are on the job's device, and are not negative. Shares and room are on the host.
    """
    backend = job.backend.for_small_work()
    loads, labels = move(loads, np), move(fixed, np).copy()
    free = np.flatnonzero(labels < 0)
    free = free[np.argsort(-loads[free], kind="stable")]
    totals = totals_by(labels + 1, loads, len(shares) + 1)[1:]
    given = loads[free].astype(np.float64), shares, totals.astype(np.float64), room
    labels[free] = move(backend.place_loads(*map(backend.xp.asarray, given)), np)
    job.count(in_turn=max(len(free), 1), work=LOAD_WORK * len(free))
    return move(labels, job.backend.xp)
