"""Edge colouring (Corollary 1.4, Appendix D), and then without the surplus colours."""

from typing import Any

import numpy as np

from ..backends.arrays import ranked, totals_by
from ..backends.interface import Array
from ..backends.memory import move
from ..engine.euler import color_bipartite
from ..engine.fans import complete, without_smallest
from ..engine.job import Job
from ..options import Options, Progress
from ..running import Footprint, run
from .canonical import first_true, from_triples
from .certificate import certify
from .graphs import Edges, edges_of, pair_keys, renumbered
from .matrix import Matrix
from .reduction import find_signs
from .results import EdgeColoring, stats_of

# The recursion ends at this degree, where a split would cost more colours than it saves time.
LOW_DEGREE = 32
# With effort, graphs up to this degree are coloured directly. On a CPU that is several times faster,
# though less so as the degree grows.
DIRECT_DEGREE = 8192
FOOTPRINT = Footprint(per_entry=125, per_row=0, per_column=0)


def color_edges(
    graph: Any,
    *,
    effort: float = 1,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> EdgeColoring:
    """Colour the edges so that no two at a vertex are alike.

    With largest degree D, it takes exactly D colours if the graph is bipartite, and otherwise at most
    D + 1, or D + k if up to k edges join one pair of vertices.

    Parameters
    ----------
    graph : pairs, sparse matrix, NetworkX or rustworkx graph, or the result of `read`
        Pairs are an (edges, 2) array or a list. Vertices may be any labels, and a repeated pair is a
        parallel edge. A sparse matrix must be symmetric, and its values are ignored, as are directions.
    effort : float
        0 stops after the paper's recursion, which uses more colours. Any other value removes those.
    seed, backend, threads, progress : as for `balance`

    Returns
    -------
    EdgeColoring

    Raises
    ------
    InputError
        If the graph has a self-loop, or cannot be understood.

    Examples
    --------
    >>> import gpudisc
    >>> lessons = [("maths", "1a"), ("maths", "1a"), ("maths", "1b"), ("art", "1a"), ("art", "1b")]
    >>> gpudisc.color_edges(lessons)
    EdgeColoring(5 edges, num_colors=3, max_degree=3)
    """
    options = Options(effort=effort, seed=seed, backend=backend, threads=threads, progress=progress)

    def work(job: Job, edges: Edges) -> EdgeColoring:
        xp = job.backend.xp
        ends, colors, degree, most = move(edges.ends, xp), xp.zeros(0, np.int64), 0, 0
        if len(ends):
            degree = largest_degree(xp, ends)
            side = job.backend.alternate(ends[:, 0].copy(), ends[:, 1].copy(), int(ends.max()) + 1)
            is_bipartite = bool((side[ends[:, 0]] != side[ends[:, 1]]).all())
            most = degree if is_bipartite else degree + _multiplicity(xp, ends)
            colors = _colors(job, ends, most, is_bipartite, bool(effort))
        used = int(colors.max()) + 1 if len(ends) else 0
        certify(first_clash(xp, ends, colors) is None and (used <= most or not effort), "the colours")
        stats = stats_of(job, "recursion" if job.levels else "direct")
        return EdgeColoring(job.export(edges.labels), job.export(colors), used, degree, stats)

    return run(work, graph, prepare=edges_of, options=options, footprint=FOOTPRINT)


def first_clash(xp: Any, ends: Array, colors: Array) -> tuple[int, int] | None:
    """A vertex and a colour that it has twice, or that is negative."""
    if not len(ends):
        return None
    key = xp.sort(((ends.astype(np.int64) << 32) | (colors & 2**32 - 1)[:, None]).ravel())
    bad = key & 2**31 > 0
    bad[1:] |= key[1:] == key[:-1]
    return divmod(int(key[first_true(bad)]), 2**32) if bad.any() else None


def largest_degree(xp: Any, ends: Array) -> int:
    return int(_degrees(xp, ends).max()) if len(ends) else 0


def _degrees(xp: Any, ends: Array) -> Array:
    return totals_by(ends.ravel(), 1, int(ends.max()) + 1)


def _multiplicity(xp: Any, ends: Array) -> int:
    key = xp.sort(pair_keys(xp, ends, int(ends.max()) + 1))
    return (
        int((xp.arange(len(key)) - xp.searchsorted(key, key)).max()) + 1 if (key[1:] == key[:-1]).any() else 1
    )


def _colors(job: Job, ends: Array, palette: int, is_bipartite: bool, is_exact: bool) -> Array:
    xp = job.backend.xp
    if not is_exact:
        return ranked(_recurse(job, ends, is_bipartite))[1]
    # An edge that meets fewer edges than there are colours always finds one free, so it can wait.
    degree, colors = _degrees(xp, ends), xp.full(len(ends), -1, np.int64)
    is_hard = degree[ends[:, 0]] + degree[ends[:, 1]] - 2 >= palette
    hard = xp.flatnonzero(is_hard)
    if largest_degree(xp, ends[hard]) > DIRECT_DEGREE:
        with job.stage(0.8):
            colors[hard] = without_smallest(
                job, _recurse(job, renumbered(xp, ends[hard]), is_bipartite), palette
            )
    order = xp.concatenate([hard, xp.flatnonzero(~is_hard)])
    colors[order] = complete(job, ends[order], colors[order], palette, is_bipartite)
    return colors


def _recurse(job: Job, ends: Array, is_bipartite: bool) -> Array:
    """Halve every neighbourhood, colour the cut, and go on inside both sides with one palette.

    The edges that are left never join two subproblems, so one call splits all of a level's at once.
    """
    xp = job.backend.xp
    colors, left, used = xp.empty(len(ends), np.int64), xp.arange(len(ends)), 0
    while (degree := largest_degree(xp, ends)) > LOW_DEGREE:
        is_cut = xp.ones(len(ends), bool)
        if not is_bipartite:
            with job.stage(0.5):
                side = _sides(job, ends)
            is_cut = side[ends[:, 0]] != side[ends[:, 1]]
        if not is_cut.any():
            break
        cut, uncut = xp.flatnonzero(is_cut), xp.flatnonzero(~is_cut)
        needed = largest_degree(xp, ends[cut])
        colors[left[cut]] = used + color_bipartite(job, ends[cut], needed)
        ends, left, used = renumbered(xp, ends[uncut]), left[uncut], used + needed
        job.levels += 1
    if degree:
        palette = degree if is_bipartite else degree + _multiplicity(xp, ends)
        colors[left] = used + complete(job, ends, xp.full(len(ends), -1), palette, is_bipartite)
    return colors


def _sides(job: Job, ends: Array) -> Array:
    """Theorem 1.1 on the neighbourhoods."""
    xp, n = job.backend.xp, int(ends.max()) + 1
    rows = from_triples((n, n), ends.ravel(), ends[:, ::-1].ravel(), xp.ones(ends.size))
    return find_signs(job, Matrix(rows, job.backend), "absolute", 0.0, "auto", 0.0)
