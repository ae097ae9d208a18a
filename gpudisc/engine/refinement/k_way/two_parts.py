"""Two parts of a split as a two-way problem, in which their columns count as +1 and -1."""

from dataclasses import replace
from typing import Self

import numpy as np

from ....backends.array_types import Int64s, Signs
from ....backends.arrays import ranked, read_back
from ...columns import with_empty_column
from ...job import Job
from ...k_way import KWayProblem
from ...presolve.normal_form import goal_for_columns
from ...problem import Goal, Problem, Solution


class TwoParts:
    """`problem`, `goal` and `present` cover the free columns of both parts. A sum is twice a deviation."""

    def __init__(
        self,
        job: Job,
        whole: KWayProblem,
        goal: Goal,
        labels: Int64s,
        *,
        parts: tuple[int, int],
        sums: Int64s,
    ) -> None:
        xp = job.backend.xp
        free = xp.flatnonzero(((labels == parts[0]) | (labels == parts[1])) & whole.is_free)
        self._labelling = _Labelling(labels, free, parts)
        columns, goal = whole.columns, goal.doubled()
        if len(free) < len(labels):
            columns = job.backend.take_columns(columns, free)
            goal = goal_for_columns(job, goal, columns)
        if (measure := goal.measure) is not None:
            labelling = self._labelling
            goal = replace(goal, measure=lambda signs: measure(labelling(signs)))

        signs = xp.where(labels[free] == parts[0], 1, -1).astype(np.int8)
        classes = None
        kinds = None if whole.apart is None else whole.apart.kinds(job, labels, _partners(job, whole, parts))
        if kinds is not None and (kinds := kinds[free]).any():
            classes = ranked(kinds)[1]
        if whole.sizes is not None:
            sums = xp.concatenate([sums[:-1], xp.zeros(1, np.int64)])
            goal = _keeping_last_row(whole, goal, sums)
        elif whole.keeps_counts and classes is None:
            if surplus := _exchangeable_surplus(whole, labels, parts):
                columns = with_empty_column(columns)
                signs = xp.concatenate([signs, xp.full(1, -surplus, np.int8)])
            classes = xp.zeros(len(signs), np.int64)
        self.problem = Problem(columns=columns, classes=classes)
        self.goal = goal
        self.present = Solution(signs, sums)

    @classmethod
    def of_whole(cls, job: Job, whole: KWayProblem, goal: Goal, labels: Int64s) -> Self:
        """For a split in two. A row's sum is the difference of its deviations, or twice either."""
        lead = float(whole.wanted.shares[0] - whole.wanted.shares[1])
        signed = job.backend.add_columns(whole.columns, (1 - 2 * labels).astype(np.float64))
        sums = signed - (lead * whole.wanted.total).astype(np.int64)
        goal = replace(goal, has_offset=bool(lead) or not whole.is_free.all())
        return cls(job, whole, goal, labels, parts=(0, 1), sums=sums)

    def labels_under(self, signs: Signs) -> Int64s:
        return self._labelling(signs)


class _Labelling:
    """The goal's measure holds this, so it must not hold the goal."""

    def __init__(self, labels: Int64s, free: Int64s, parts: tuple[int, int]) -> None:
        self._labels = labels
        self._free = free
        self._parts = parts

    def __call__(self, signs: Signs) -> Int64s:
        one, other = self._parts
        labels = self._labels.copy()
        labels[self._free] = other + (one - other) * (signs[: len(self._free)] > 0)
        return labels


def _partners(job: Job, whole: KWayProblem, parts: tuple[int, int]) -> Int64s:
    partner = np.arange(whole.parts)
    partner[list(parts)] = parts[::-1]
    return job.backend.xp.asarray(partner)


def _exchangeable_surplus(whole: KWayProblem, labels: Int64s, parts: tuple[int, int]) -> int:
    """The first part's count less the second's, if they may exchange them. An empty column makes that up."""
    if not whole.may_exchange_counts:
        return 0
    one, other = parts
    shares = whole.wanted.shares
    surplus, is_alike = read_back(
        (labels == one).sum() - (labels == other).sum(), shares[one] == shares[other]
    )
    return surplus if is_alike else 0


def _keeping_last_row(whole: KWayProblem, goal: Goal, sums: Int64s) -> Goal:
    """Moving a size of one then costs more than the present value, so no better answer does that."""
    assert whole.sizes is not None
    value, scale = float((abs(sums) * goal.scale).max()), goal.scale.copy()
    scale[-1] = 2 * value * int(whole.sizes.sum()) / float(whole.wanted.total[-1])
    typical_entry = max(goal.typical_entry, float((scale * goal.largest)[-1]))
    return replace(goal, scale=scale, typical_entry=typical_entry, granularity=0.0, is_integral=False)
