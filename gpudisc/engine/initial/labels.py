"""The first labels of a split.

Bisection is proven to stay within the bound, but makes a copy of the matrix for each depth. A quicker start
that passes the check against the bound is as certified. So bisection is left for columns that cancel, which
its MWU rounds contract, for sizes that are hard to meet, and for any start that fails the check.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import (
    offsets_of,
    ranks_in_runs,
    read_back,
    repeatable_sum,
    repeated,
    segment_ids,
)
from ..coarsening.matching import columns_are_alike
from ..job import Job
from ..part_blocks import measure_labels
from ..problem import Problem
from ..subproblem import with_weight_row
from .bisection import Cuts, bisect_free
from .lattice import round_columns
from .longest_first import longest_first

# Single moves leave errors of about half the square root of a column's entries. Below this many, that is
# too little for contraction to repay its cost.
LONG_COLUMN = 32
# The caller's start is poor if a row is beyond this share of the bound that there would be without a start.
# For two parts, that is the bound of `balance`.
POOR_SHARE = 1 / 3


class Allotment(NamedTuple):
    """What the proof of the bound assumes of the first labels. Errors are in the engine's units."""

    placed: Int64s  # each column's part, or -1 if it is still to be placed
    counts: Int64s  # of those columns in each part, on the host
    depth_bounds: Sequence[Float64s]  # on the error that each depth of bisection adds to each row
    cut_bound: Float64s  # on the error of all depths together
    bound: Float64s  # on each row's deviations, the placed columns' included


class FirstLabels(NamedTuple):
    """A set of labels within the bound, and the name of the method that found them."""

    labels: Int64s
    method: str


def first_labels(
    job: Job, problem: Problem, allotment: Allotment, fresh: Allotment | None = None
) -> FirstLabels:
    """Return the labels to search from. A poor start gives way to `fresh` labels, if those are better."""
    first = _within_bound(job, problem, allotment)
    if problem.constraints.homes is None:
        return first
    measure = problem.objective.measure
    if fresh is not None and measure is not None and problem.columns.entries:
        is_poor = (measure_labels(job, problem, first.labels).row_errors > POOR_SHARE * fresh.bound).any()
        if is_poor and measure((other := _within_bound(job, problem, fresh)).labels) < measure(first.labels):
            return other
    return first._replace(method="start")


def _within_bound(job: Job, problem: Problem, allotment: Allotment) -> FirstLabels:
    if not allotment.counts.any() or not problem.columns.entries:
        return FirstLabels(dealt(job, problem, allotment), "dealing")
    quick = _quick_labels(job, problem, allotment)
    if quick is not None and measure_labels(job, problem, quick.labels).is_within(problem.objective):
        return quick

    problem, depth_bounds = for_bisection(job, problem, allotment)

    def rounded(cuts: Cuts) -> Signs:
        columns, scale = cuts.copies.columns, problem.objective.scale[cuts.copies.row]
        return round_columns(job, columns, cuts.fractions, classes=cuts.node, bound=cuts.bound, scale=scale)

    labels = bisect_free(
        job, problem.columns, allotment.placed, allotment.counts, bounds=depth_bounds, rounded=rounded
    )
    return FirstLabels(labels, "bisection")


def for_bisection(job: Job, problem: Problem, allotment: Allotment) -> tuple[Problem, Sequence[Float64s]]:
    """Return the rows that bisection must even out, and their bounds at each depth.

    Bisection keeps only counts. So weights become one more row, which counts for its norm as much as any.
    """
    if (sizes := problem.constraints.sizes) is None:
        return problem, allotment.depth_bounds
    xp, problem = job.backend.xp, replace(problem, objective=problem.objective.as_guide())
    weight = sizes.weight.astype(np.float64)
    scaled_norms = xp.concatenate([problem.objective.scale * problem.norms.euclidean, xp.zeros(1)])
    largest_norm, squared_weight = read_back(
        scaled_norms.max(), repeatable_sum(job.backend, weight, times=weight)
    )
    problem, _ = with_weight_row(
        job, problem, sizes.weight, scale=(largest_norm or 1.0) / math.sqrt(squared_weight)
    )
    return problem, [xp.concatenate([bound, xp.full(1, np.inf)]) for bound in allotment.depth_bounds]


def _quick_labels(job: Job, problem: Problem, allotment: Allotment) -> FirstLabels | None:
    """Return labels that take no bisection, unless bisection would be worth its cost."""
    sizes, columns = problem.constraints.sizes, problem.columns
    if sizes is not None:
        return None if sizes.is_tight else FirstLabels(dealt(job, problem, allotment), "dealing")
    if columns.shape[0] == 1:
        return FirstLabels(longest_first(job, problem, allotment.placed, allotment.counts), "longest first")
    has_long_columns = columns.entries >= LONG_COLUMN * columns.shape[1]
    if problem.is_two_way or (has_long_columns and columns_are_alike(job, columns, problem.objective.scale)):
        return None
    return FirstLabels(dealt(job, problem, allotment), "dealing")


def dealt(job: Job, problem: Problem, allotment: Allotment) -> Int64s:
    """Deal the columns out at random, in the allotted counts. The first sweeps of moves do the rest.

    Columns with weights are dealt in the order of those, so that each part gets some of every weight.
    """
    xp, labels, counts = job.backend.xp, allotment.placed.copy(), job.backend.xp.asarray(allotment.counts)
    free = xp.flatnonzero(labels < 0)
    if not len(free):
        return labels
    part, shuffle = segment_ids(offsets_of(counts), len(free)), job.permutation(len(free))
    if (sizes := problem.constraints.sizes) is None:
        labels[free] = part[shuffle]
        return labels
    turn = (ranks_in_runs(part) + 0.5) / counts[part]  # from 0 to 1 in each part
    by_weight = free[shuffle][xp.argsort(sizes.weight[free[shuffle]], kind="stable")]
    labels[by_weight] = part[xp.argsort(turn.view(np.int64), kind="stable")]
    return labels


def first_labels_of_stack(job: Job, problem: Problem, counts: Int64s) -> FirstLabels:
    """Return a stack's quick labels, which may miss the bounds. `counts` has a line for each problem."""
    xp, stack, (m, n) = job.backend.xp, problem.stack, problem.columns.shape
    if m == stack.problems:
        unplaced = xp.full(n, -1, np.int64)
        return FirstLabels(longest_first(job, problem, unplaced, counts), "longest first")
    part = xp.arange(counts.size) % problem.parts
    labels = xp.empty(n, np.int64)
    labels[stack.grouped(xp.arange(n))] = repeated(part, xp.asarray(offsets_of(counts.ravel())), n)
    return FirstLabels(labels, "dealing")
