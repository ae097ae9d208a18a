"""Work on an edge colouring that goes one edge at a time, on the host."""

import numpy as np

from ....backends.array_types import Int32s, Int64s
from ....backends.arrays import offsets_of, totals_by
from ....backends.cpu import edge_colorer
from ....backends.cpu.native import is_built
from ....backends.cpu.reference import kempe
from ....backends.memory import library_of, move
from ...job import Job

# One call takes this many edges, or this many steps of a search, so that Ctrl-C is seen promptly.
EDGES_AT_ONCE = 2**13
STEPS_AT_ONCE = 2**17
# One unit of effort may take this many steps along paths for each edge.
STEPS_PER_EDGE = 20
# Steps on a small graph cost next to nothing, so it gets this many more for each edge,
SMALL_STEPS_PER_EDGE = 2000
# up to this many in all.
SMALL_STEPS = 4e6


def complete(job: Job, ends: Int32s, colors: Int64s, palette: int, is_bipartite: bool) -> Int64s:
    """Colour the edges whose colour is -1, from `palette` colours (the theorems of Vizing and König)."""
    return ColoringState(job, ends, colors, palette, is_bipartite).colors() if (colors < 0).any() else colors


class ColoringState:
    """A whole colouring, completed as by `complete`, with the tables that find its alternating paths."""

    def __init__(self, job: Job, ends: Int32s, colors: Int64s, palette: int, is_bipartite: bool) -> None:
        self._job, self._ends = job, np.ascontiguousarray(move(ends, np), np.int32)
        self._palette, self._is_bipartite = palette, is_bipartite
        self._start_from(move(colors, np).astype(np.int32))

    def colors(self) -> Int64s:
        """Return the colour of each edge, on the job's device."""
        return move(self._color, self._job.backend.xp).astype(np.int64)

    def remove_colors(self, least: int) -> None:
        """Try to do without the last colour, again and again. The course is the same for any effort."""
        job, effort, edges = self._job, self._job.effort, len(self._ends)
        steps_per_unit = STEPS_PER_EDGE * edges + min(SMALL_STEPS_PER_EDGE * edges, SMALL_STEPS)
        state = np.array([0, job.key, 0])  # the pending edges, the generator, and the steps so far

        def budget_at_pause() -> int:
            """In steps. The least budget that leaves the course so far as it is, is one step more."""
            effort.goes_on_after((int(state[2]) + 1.5) / steps_per_unit)
            return int(min(effort.allowed * steps_per_unit, 2.0**62))

        budget = budget_at_pause()
        while (last := int(self._color.max())) >= least and state[2] < budget:
            before, pending = self._color.copy(), np.flatnonzero(self._color == last).astype(np.int32)
            self._colorer.uncolor(pending)
            state[0] = len(pending)
            while state[0] and (steps := int(state[2])) < budget:
                self._colorer.fit(pending, state, limit=last, until=min(steps + STEPS_AT_ONCE, budget))
                budget = budget_at_pause()
                job.report(effort.share_spent)
                job.count(in_turn=int(state[2]) - steps)
            if state[0]:
                self._start_from(before)

    def even_out(self) -> None:
        """Recolour edges until the colours' classes differ in size by at most one."""
        size = np.bincount(self._color)
        wanted = np.empty_like(size)
        even_sizes = (len(self._color) + np.arange(len(size))[::-1]) // len(size)  # the largest first
        wanted[np.argsort(-size, kind="stable")] = even_sizes
        given, taken = offsets_of(np.maximum(size - wanted, 0)), offsets_of(np.maximum(wanted - size, 0))
        if not given[-1]:
            return
        members = np.argsort(self._color.astype(np.min_scalar_type(len(size))), kind="stable").astype(
            np.int32
        )
        position = np.empty_like(members)
        position[members] = np.arange(len(members))
        classes = kempe.ColorClasses(offsets_of(size), size, np.zeros_like(size), members, position)

        # The k-th edge that any colour gives goes to the k-th position that any colour has for one.
        turns = np.r_[0 : given[-1] : EDGES_AT_ONCE, given[-1]]
        cuts = np.unique(np.r_[given, taken, turns])
        giver, taker = (np.searchsorted(each, cuts[:-1], side="right") - 1 for each in (given, taken))
        transfers = np.column_stack([giver, taker, np.diff(cuts)])
        for turn in np.split(transfers, np.searchsorted(cuts, turns[1:-1])):
            self._colorer.transfer(turn, classes)
            self._job.count(in_turn=int(turn[:, 2].sum()))

    def _start_from(self, color: Int32s) -> None:
        kind = (
            edge_colorer.EdgeColorer
            if self._job.backend.name != "numpy" and is_built()
            else kempe.EdgeColorer
        )
        self._color = color
        self._colorer = kind(
            self._ends, np.bincount(self._ends.ravel()), color, self._palette, self._is_bipartite
        )
        # Edges that have a colour go first, and only enter the tables.
        listed = np.r_[np.flatnonzero(color >= 0), np.flatnonzero(color < 0)].astype(np.int32)
        for first in range(0, len(listed), EDGES_AT_ONCE):
            self._colorer.insert(listed[first : first + EDGES_AT_ONCE])
            self._job.report(first / len(listed))
            self._job.count(in_turn=min(EDGES_AT_ONCE, len(listed) - first))


def without_smallest(colors: Int64s, palette: int) -> Int64s:
    """Keep the `palette` largest classes, renumbered. The other edges get -1."""
    xp = library_of(colors)
    sizes = totals_by(colors, 1, int(colors.max()) + 1)
    rank = xp.argsort(xp.argsort(-sizes, kind="stable"))
    return xp.where(rank < palette, rank, -1)[colors]
