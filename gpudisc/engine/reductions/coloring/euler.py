"""Colouring a bipartite graph with exactly its largest degree, by Euler splits."""

import numpy as np

from ....backends.array_types import Int32s, Int64s
from ....backends.arrays import run_starts
from ...job import Job
from .fans import complete, without_smallest


def color_bipartite(job: Job, ends: Int32s, degree: int) -> Int64s:
    """After Gabow and Kariv: colour one half, and lend the other enough classes to reach a power of two."""
    xp = job.backend.xp
    if not len(ends) or not degree & (degree - 1):
        return _halvings(job, ends, degree.bit_length() - 1)
    half = (degree + 1) // 2
    levels = (half - 1).bit_length()
    kept = 2 * half - (1 << levels)
    colors, first = xp.full(len(ends), kept, np.int64), xp.flatnonzero(_halvings(job, ends, 1) == 0)
    colors[first] = color_bipartite(job, ends[first], half)
    rest = xp.flatnonzero(colors >= kept)
    colors[rest] = kept + _halvings(job, ends[rest], levels)
    if degree % 2:  # two halves of an odd degree need a colour too many
        with job.progress_share(0.0):
            return complete(job, ends, without_smallest(colors, degree), degree, is_bipartite=True)
    return colors


def _halvings(job: Job, ends: Int32s, levels: int) -> Int64s:
    """Halve every vertex's edges `levels` times, in all classes at once.

    Edges are paired at each vertex. The pairs chain into paths and even cycles, which alternate.
    """
    xp, colors = job.backend.xp, job.backend.xp.zeros(len(ends), np.int64)
    order = xp.argsort(ends.ravel(), kind="stable")
    edge, run = (order >> 1).astype(np.int32), ends.ravel()[order]  # a run is one vertex in one class
    for _ in range(levels if len(ends) else 0):
        begins = xp.concatenate([run_starts(run), xp.ones(1, bool)])
        run = begins[:-1].cumsum() - 1
        is_even = (xp.arange(len(run)) - xp.flatnonzero(begins)[run]) & 1 == 0
        leads = xp.flatnonzero(is_even & ~begins[1:])
        side = job.backend.unite_columns(edge[leads], edge[leads + 1], None, len(ends)).parity < 0
        job.count()
        colors = 2 * colors + side
        side, shared = side[edge], ~(begins[1:] & begins[:-1])  # an edge that is alone stays alone
        order = xp.concatenate([xp.flatnonzero(shared & (side == k)) for k in (False, True)])
        edge, run = edge[order], 2 * run[order] + side[order]
    return colors
