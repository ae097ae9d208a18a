"""Facts about a graph that is given as its edges' two ends, shaped (edges, 2)."""

import numpy as np

from ....backends.array_types import Array, Int32s, Int64s
from ....backends.arrays import first_true, ranked, ranks_in_runs, totals_by
from ....backends.memory import library_of
from ...job import Job


def degrees(ends: Int32s) -> Int64s:
    """Return the number of edges at each vertex."""
    return totals_by(ends.ravel(), 1, int(ends.max()) + 1)


def largest_degree(ends: Int32s) -> int:
    """Return the most edges that meet at one vertex."""
    return int(degrees(ends).max()) if len(ends) else 0


def pair_keys(ends: Array, vertices: int) -> Int64s:
    """Return a number for each edge, which is equal only for parallel edges."""
    xp = library_of(ends)
    key: Int64s = xp.minimum(ends[:, 0], ends[:, 1]).astype(np.int64) * vertices
    return key + xp.maximum(ends[:, 0], ends[:, 1])


def multiplicity(ends: Int32s) -> int:
    """Return the most edges that join one pair of vertices."""
    key = library_of(ends).sort(pair_keys(ends, int(ends.max()) + 1))
    return int(ranks_in_runs(key).max()) + 1 if (key[1:] == key[:-1]).any() else 1


def is_bipartite(job: Job, ends: Int32s) -> bool:
    """Return whether the graph has no odd cycle."""
    side = job.backend.unite_columns(ends[:, 0].copy(), ends[:, 1].copy(), None, int(ends.max()) + 1).parity
    return bool((side[ends[:, 0]] != side[ends[:, 1]]).all())


def least_colors(job: Job, ends: Int32s) -> int:
    """The largest degree, or more if a set of 2k + 1 vertices has too many edges: a colour covers only k.

    The sets tried are the connected components, if need be without a vertex of least degree.
    """
    xp, degree = job.backend.xp, degrees(ends)
    root = job.backend.unite_columns(ends[:, 0].copy(), ends[:, 1].copy(), None, len(degree)).root
    vertices, edges = totals_by(root, 1, len(degree)), totals_by(root, degree, len(degree)) // 2
    lowest = degree.copy()
    xp.minimum.at(lowest, root, degree)
    edges = edges - xp.where(vertices & 1, 0, lowest)
    matched = xp.maximum((vertices - 1) // 2, 1)
    return max(int(degree.max()), int(((edges + matched - 1) // matched).max()))


def renumbered(ends: Array) -> Int32s:
    """Return the edges with their vertices numbered from 0 in sorted order, without gaps."""
    if not ends.size:
        return ends.astype(np.int32)
    if ends.dtype.kind in "iu" and ends.min() >= 0 and ends.max() < 8 * ends.size:
        used = library_of(ends).zeros(int(ends.max()) + 1, np.int8)
        used[ends] = 1
        return (used.cumsum() - 1).astype(np.int32)[ends]
    return ranked(ends.ravel())[1].astype(np.int32).reshape(-1, 2)


def first_clash(ends: Array, colors: Int64s) -> tuple[int, int] | None:
    """Return a vertex and a colour that it has twice or that is negative, if there is one."""
    if not len(ends):
        return None
    key = library_of(ends).sort(((ends.astype(np.int64) << 32) | (colors & 2**32 - 1)[:, None]).ravel())
    bad = key & 2**31 > 0
    bad[1:] |= key[1:] == key[:-1]
    return divmod(int(key[first_true(bad)]), 2**32) if bad.any() else None
