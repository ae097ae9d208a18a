"""Colouring a graph's edges."""

import numpy as np

from ..backends.memory import move
from ..certificate.recheck import certify
from ..engine.job import Job
from ..engine.reductions.coloring.edges import (
    first_clash,
    is_bipartite,
    largest_degree,
    least_colors,
    multiplicity,
)
from ..engine.reductions.coloring.recursion import color_by_recursion, color_within, evened
from ..inputs.graphs import Edges, GraphLike, edges_of
from ..options import DEFAULT_EFFORT, BackendName, Options, Progress
from ..running import Footprint, run
from .results import EdgeColoring, stats_of

FOOTPRINT = Footprint(per_entry=125, per_row=0, per_column=0, suits_gpu=False)


def color_edges(
    graph: GraphLike,
    *,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> EdgeColoring:
    """Colour the edges so that no two at a vertex are alike.

    With largest degree D and any effort above 0, it takes exactly D colours if the graph is bipartite.
    Otherwise it takes at most D + 1, or D + k if up to k edges join one pair of vertices, and a search then
    often reaches D. The colours' classes differ in size by at most one.

    Parameters
    ----------
    graph : pairs, sparse matrix, NetworkX or rustworkx graph, or the result of `read`
        Pairs are an (edges, 2) array or a list. Vertices may be any labels, and a repeated pair is a
        parallel edge. A sparse matrix must be symmetric, and its values are ignored, as are directions.
    effort : float
        0 stops after the paper's recursion, which may use more colours than that. Any other value removes
        those, and the search for D colours grows in proportion.
    time_limit, seed, backend, threads, progress : as for `balance`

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
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )

    def work(job: Job, edges: Edges) -> EdgeColoring:
        ends = move(edges.ends, job.backend.xp)
        colors, degree, palette = job.backend.xp.zeros(0, np.int64), largest_degree(ends), 0
        least = degree
        if len(ends):
            has_two_sides = is_bipartite(job, ends)
            palette = degree if has_two_sides else degree + multiplicity(ends)
            least = degree if has_two_sides else least_colors(job, ends)
            if effort:
                colors = color_within(job, ends, palette, has_two_sides, least=least)
            else:
                with job.phase("recursion"):
                    colors = evened(job, ends, color_by_recursion(job, ends, has_two_sides))
        used = int(colors.max()) + 1 if len(ends) else 0
        certify(first_clash(ends, colors) is None and (used <= palette or not effort), "the colours")
        return EdgeColoring(
            edges=job.export(edges.labels)[0],
            colors=job.export(colors)[0],
            num_colors=used,
            max_degree=degree,
            stats=stats_of(job, "recursion" if job.levels else "direct"),
            _lower_bound=least,
        )

    return run(work, graph, prepare=edges_of, options=options, footprint=FOOTPRINT)
