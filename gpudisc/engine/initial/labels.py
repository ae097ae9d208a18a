"""The first labels of a split.

Bisection is proven to stay within the bound, but makes a copy of the matrix for each level. A quicker start
that passes the check against the bound is as certified. So bisection is left for columns that cancel, which
its MWU rounds contract, and for any start that fails the check.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import offsets_of, segment_ids
from ...backends.interface import Columns
from ...backends.memory import move
from ..coarsening.matching import columns_are_alike
from ..columns import CellMatrix, values_of
from ..job import Job
from ..k_way import KWayProblem
from ..part_blocks import measure_labels
from ..problem import Goal
from .bisection import bisect_free
from .lattice import round_columns
from .longest_first import longest_first

# Single moves leave errors of about half the square root of a column's entries. Below this many, that is
# too little for contraction to repay its cost.
LONG_COLUMN = 32


class Allotment(NamedTuple):
    """What the proof of the bound assumes."""

    fixed: Int64s  # each column's part, or -1
    counts: Int64s  # of the free columns in each part, on the host
    level_bounds: Sequence[Float64s]  # each row's error at each level of bisection, in the row's unit
    resolution: Float64s  # the engine's numbers to one such unit

    def engine_bounds(self) -> list[Float64s]:
        return [each * self.resolution for each in self.level_bounds]


class FirstLabels(NamedTuple):
    labels: Int64s
    method: str


def first_labels(job: Job, problem: KWayProblem, goal: Goal, allotment: Allotment) -> FirstLabels:
    """Within the goal's bound."""
    if not allotment.counts.any():
        return FirstLabels(allotment.fixed, "dealing")
    quick = _quick_labels(job, problem, goal, allotment)
    if quick is not None and measure_labels(job, problem, goal, quick.labels).is_within(goal):
        return quick

    def rounded(pieces: CellMatrix, fractions: Int64s, node: Int64s, bound: Float64s) -> Signs:
        return round_columns(
            job, pieces.columns, fractions, classes=node, bound=bound, scale=goal.scale[pieces.row]
        )

    labels = bisect_free(
        job,
        problem.columns,
        allotment.fixed,
        allotment.counts,
        bounds=allotment.engine_bounds(),
        rounded=rounded,
    )
    return FirstLabels(labels, "bisection")


def _quick_labels(job: Job, problem: KWayProblem, goal: Goal, allotment: Allotment) -> FirstLabels | None:
    if problem.sizes is not None:  # bisection also balances the row of sizes, which packing needs
        return None
    if problem.columns.shape[0] == 1:
        return FirstLabels(_by_longest_first(job, problem, allotment), "longest first")
    if problem.is_two_way(goal) or _suits_contraction(job, problem.columns, goal):
        return None
    return FirstLabels(dealt(job, allotment), "dealing")


def _suits_contraction(job: Job, columns: Columns, goal: Goal) -> bool:
    return columns.entries >= LONG_COLUMN * columns.shape[1] and columns_are_alike(job, columns, goal.scale)


def dealt(job: Job, allotment: Allotment) -> Int64s:
    """At random, in the allotted counts. The first sweeps of moves do the rest."""
    xp, labels = job.backend.xp, allotment.fixed.copy()
    free = xp.flatnonzero(labels < 0)
    if len(free):
        part = segment_ids(xp.asarray(offsets_of(allotment.counts)), len(free))
        labels[free] = part[job.permutation(len(free))]
    return labels


def _by_longest_first(job: Job, problem: KWayProblem, allotment: Allotment) -> Int64s:
    """A row with a negative total is negated. If some loads are still negative, all are raised alike."""
    xp, columns = job.backend.xp, problem.columns
    n = columns.shape[1]
    loads = xp.zeros(n, np.int64)
    loads[segment_ids(columns.start, columns.entries)] = values_of(columns).astype(np.int64)
    loads *= xp.where(problem.wanted.total < 0, -1, 1)
    room = allotment.counts if problem.keeps_counts else np.full(problem.parts, n)
    shares = move(problem.wanted.shares, np)
    return longest_first(job, loads - xp.minimum(loads.min(), 0), allotment.fixed, shares=shares, room=room)
