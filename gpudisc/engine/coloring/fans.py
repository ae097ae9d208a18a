"""Completing an edge colouring one edge at a time, and so removing surplus colours."""

import numpy as np

from ...backends import painter
from ...backends.array_types import (
    Int32s,
    Int64s,
)
from ...backends.arrays import totals_by
from ...backends.memory import library_of, move
from ...backends.native import is_built
from ...backends.reference import fans
from ..job import Job

# Edges in one call, so that Ctrl-C is seen promptly.
TURN_EDGES = 2**13


def complete(job: Job, ends: Int32s, colors: Int64s, palette: int, is_bipartite: bool) -> Int64s:
    """Colour the edges whose colour is -1, from `palette` colours (the theorems of Vizing and König)."""
    ends, color = np.ascontiguousarray(move(ends, np), np.int32), move(colors, np).astype(np.int32)
    if (color < 0).any():
        kind = painter.Painter if job.backend.name != "numpy" and is_built() else fans.Painter
        state = kind(ends, np.bincount(ends.ravel()), color, palette, is_bipartite)
        # Edges that have a colour go first, and only enter the tables.
        listed = np.r_[np.flatnonzero(color >= 0), np.flatnonzero(color < 0)].astype(np.int32)
        for first in range(0, len(listed), TURN_EDGES):
            state.insert(listed[first : first + TURN_EDGES])
            job.report(first / len(listed))
            job.count(in_turn=min(TURN_EDGES, len(listed) - first))
    return move(color, job.backend.xp).astype(np.int64)


def without_smallest(colors: Int64s, palette: int) -> Int64s:
    """Keep the `palette` largest classes, renumbered. The other edges get -1."""
    xp = library_of(colors)
    sizes = totals_by(colors, 1, int(colors.max()) + 1)
    rank = xp.argsort(xp.argsort(-sizes, kind="stable"))
    return xp.where(rank < palette, rank, -1)[colors]
