"""The paper's recursion for edge colouring (Corollary 1.4, Appendix D), and then without its surplus."""

import numpy as np

from ....backends.array_types import Int32s, Int64s, Signs
from ....backends.arrays import offsets_of, ranked, totals_by
from ....backends.interface import ONE, Columns
from ...initial.signs import certified_start
from ...job import Job
from ...problem import SignProblem
from .edges import degrees, largest_degree, multiplicity, renumbered
from .euler import color_bipartite
from .fans import ColoringState, complete, without_smallest

# The recursion ends at this degree, where a split would cost more colours than it saves time.
LOW_DEGREE = 32
# With effort, graphs up to this degree are coloured directly. On a CPU that is several times faster,
# though less so as the degree grows.
DIRECT_DEGREE = 8192


def color_within(job: Job, ends: Int32s, palette: int, is_bipartite: bool, *, least: int) -> Int64s:
    """Colour with no more colours than the theorems of Vizing and König need, and perhaps only `least`."""
    xp, degree = job.backend.xp, degrees(ends)
    colors: Int64s = xp.full(len(ends), -1, np.int64)
    # An edge that meets fewer edges than there are colours always finds one free, so it can wait.
    is_hard = degree[ends[:, 0]] + degree[ends[:, 1]] - 2 >= palette
    hard = xp.flatnonzero(is_hard)
    if largest_degree(ends[hard]) > DIRECT_DEGREE:
        with job.phase("recursion"), job.progress_share(0.8):
            generous = color_by_recursion(job, renumbered(ends[hard]), is_bipartite)
        colors[hard] = without_smallest(generous, palette)
    order = xp.concatenate([hard, xp.flatnonzero(~is_hard)])
    with job.phase("fans"), job.progress_share(0.7):
        state = ColoringState(job, ends[order], colors[order], palette, is_bipartite)
    with job.phase("kempe chains"):
        state.remove_colors(least)
        state.even_out()
    colors[order] = state.colors()
    return colors


def evened(job: Job, ends: Int32s, colors: Int64s) -> Int64s:
    """Return the colours numbered without gaps, in classes whose sizes differ by at most one."""
    used, colors = ranked(colors)
    state = ColoringState(job, ends, colors, len(used), is_bipartite=False)
    state.even_out()
    return state.colors()


def color_by_recursion(job: Job, ends: Int32s, is_bipartite: bool) -> Int64s:
    """Halve every neighbourhood, colour the cut, and go on inside both sides with one palette.

    The edges that are left never join two subproblems, so one call splits all of a level's at once.
    """
    xp = job.backend.xp
    colors: Int64s = xp.empty(len(ends), np.int64)
    left, used = xp.arange(len(ends)), 0
    while largest_degree(ends) > LOW_DEGREE:
        is_cut = xp.ones(len(ends), bool)
        if not is_bipartite:
            with job.progress_share(0.5):
                side = _sides(job, ends)
            is_cut = side[ends[:, 0]] != side[ends[:, 1]]
        cut, uncut = xp.flatnonzero(is_cut), xp.flatnonzero(~is_cut)
        if not len(cut):
            break
        needed = largest_degree(ends[cut])
        colors[left[cut]] = used + color_bipartite(job, ends[cut], needed)
        ends, left, used = renumbered(ends[uncut]), left[uncut], used + needed
        job.levels += 1
    if len(ends):
        palette = largest_degree(ends) + (0 if is_bipartite else multiplicity(ends))
        colors[left] = used + complete(job, ends, xp.full(len(ends), -1), palette, is_bipartite)
    return colors


def _sides(job: Job, ends: Int32s) -> Signs:
    """Halve every neighbourhood by Theorem 1.1, with a row and a column for each vertex."""
    n = int(ends.max()) + 1
    position = job.backend.shuffle_columns(n, job.key)
    keys, entry_of = ranked((position[ends].astype(np.int64) * n + ends[:, ::-1]).ravel())
    value = None
    if len(keys) < ends.size:  # parallel edges add up, and no row's norm may pass 2^45
        unit = min(ONE, 2**45 >> largest_degree(ends).bit_length())
        value = totals_by(entry_of, 1, len(keys)).astype(np.float64) * unit
    start = offsets_of(totals_by(keys // n, 1, n))
    neighbourhoods = Columns((n, n), start, (keys % n).astype(np.int32), value)
    return certified_start(job, SignProblem(columns=neighbourhoods)).solution.signs[position]
