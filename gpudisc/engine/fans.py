"""Completing an edge colouring one edge at a time, and so removing surplus colours."""

import numpy as np

from ..backends import painter
from ..backends.arrays import totals_by
from ..backends.interface import Array
from ..backends.memory import move
from ..backends.native import is_built
from ..backends.reference import fans
from .job import Job

# Edges in one call, so that Ctrl-C is seen promptly.
TURN_EDGES = 2**13


def complete(job: Job, ends: Array, colors: Array, palette: int, is_bipartite: bool) -> Array:
    """Colour the edges whose colour is -1, from `palette` colours (the theorems of Vizing and König)."""
    ends, colors = np.ascontiguousarray(move(ends, np), np.int32), move(colors, np).astype(np.int32)
    if missing := int((colors < 0).sum()):
        kind = painter.Painter if job.backend.name != "numpy" and is_built() else fans.Painter
        state = kind(ends, np.bincount(ends.ravel()), colors, palette, is_bipartite)
        listed = np.r_[np.flatnonzero(colors >= 0), np.flatnonzero(colors < 0)].astype(np.int32)
        for first in range(0, len(listed), TURN_EDGES):
            state.insert(listed[first : first + TURN_EDGES])
            job.count(0, first / len(listed))
        job.count(missing, 1.0)
    return job.backend.xp.asarray(colors).astype(np.int64)


def without_smallest(job: Job, colors: Array, palette: int) -> Array:
    """Keep the `palette` largest classes, renumbered. The other edges get -1."""
    xp = job.backend.xp
    sizes = totals_by(colors, 1, int(colors.max()) + 1)
    rank = xp.argsort(xp.argsort(-sizes, kind="stable"))
    return xp.where(rank < palette, rank, -1)[colors]
