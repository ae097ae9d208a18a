"""All parts in pairs, as one matrix with a sign for each column. Each pair has its own copy of the rows.

A flip takes a column to the other part of its pair. If the two parts deviate by a and b, the sum of a row's
copy is a - b. Since cosh a + cosh b = 2 cosh((a + b) / 2) cosh((a - b) / 2), and no flip changes a + b, the
two-way kernels see the cost of both parts if the first factor is the copy's importance.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....backends.array_types import Indices, Int64s, Signs
from ....backends.arrays import ranked
from ....backends.interface import Cost
from ...columns import cells, size_of
from ...job import Job
from ...k_way import KWayProblem
from ...part_blocks import COPYING_WORK
from ...problem import Solution
from ..local_search import cost_at
from ..two_way.swaps import Swaps

# The host's own work to pair the parts up, and to choose among their columns.
PAIRING_OVERHEAD = 4e5


def pairing_work(problem: KWayProblem) -> float:
    return COPYING_WORK * size_of(problem.columns) + PAIRING_OVERHEAD


class PairedParts:
    def __init__(self, job: Job, problem: KWayProblem, labels: Int64s, order: Indices) -> None:
        """Parts order[2p] and order[2p + 1] are pair p. With an odd number, the last one faces itself."""
        self._job = job
        self._problem = problem
        self._labels = labels
        self.order = order
        xp = job.backend.xp
        first, second = order[::2], np.r_[order[1::2], order[-1:]][: len(order[::2])]
        self.count = len(first)
        pair_of_part, partner = np.empty((2, problem.parts), np.int64)
        pair_of_part[first] = pair_of_part[second] = np.arange(self.count)
        partner[first], partner[second] = second, first
        self._partner, first, second = xp.asarray(partner), xp.asarray(first), xp.asarray(second)

        self.pair = xp.asarray(pair_of_part)[labels]  # of each column
        self.other_part = self._partner[labels]
        self.is_free = problem.is_free & (self.other_part != labels)
        self.signs: Signs = xp.where(labels == first[self.pair], 1, -1).astype(np.int8)
        self.columns, self._row, self.pair_of_row = cells(problem.columns, self.pair, self.count)

        shares, total = problem.wanted.shares, problem.wanted.total[self._row]
        lead, both = ((shares[first] + sign * shares[second])[self.pair_of_row] * total for sign in (-1, 1))
        signed = job.backend.add_columns(self.columns, self.signs.astype(np.float64))
        self.sums: Int64s = signed - lead.astype(np.int64)
        held = job.backend.add_columns(self.columns, xp.ones(len(labels)))
        self._mean = xp.where((first != second)[self.pair_of_row], (held - both) / 2, 0.0)
        job.count(work=pairing_work(problem))

    @cached_property
    def kinds(self) -> Int64s:
        """Columns may change places only with their own kind. Those of kind 0 are bound by no set or size."""
        kinds = self._problem.kinds(self._job, self._labels, self._partner)
        return self._labels * 0 if kinds is None else kinds

    @cached_property
    def classes(self) -> Int64s:
        """The columns of one pair and one kind."""
        if self._problem.apart is None and self._problem.sizes is None:
            return self.pair
        return ranked(ranked(self.kinds)[1] * self.count + self.pair)[1]

    def cost_of_copies(self, cost: Cost) -> Cost:
        """From a cost of the rows' deviations."""
        xp, row = self._job.backend.xp, self._row
        scale, inverse_bound = cost.scale[row], cost.inverse_bound[row]
        rate = xp.maximum(scale / (cost.target + (cost.target == 0)), inverse_bound)
        y = xp.minimum(abs(self._mean) * rate, 2.0) * cost.sharpness
        importance = (1 + cost_at(y * y)).astype(np.float32)
        if cost.importance is not None:
            importance *= cost.importance[row]
        return replace(
            cost, scale=scale / 2, inverse_bound=inverse_bound / 2, importance=importance, value_scale=None
        )

    def labels_under(self, signs: Signs) -> Int64s:
        return self._job.backend.xp.where(signs == self.signs, self._labels, self.other_part)

    @cached_property
    def held_back(self) -> Int64s:
        """The free columns that a set keeps from crossing alone."""
        return self._job.backend.xp.flatnonzero(self.is_free & ((self.kinds & 0xFFFFFFFF) > 0))

    def after_swaps_in_sets(self, cost: Cost, most_steps: int) -> Int64s:
        """The labels after one sweep over those."""
        job, held_back = self._job, self.held_back
        columns = job.backend.take_columns(self.columns, held_back) if len(held_back) else None
        if columns is None or not columns.entries:
            return self._labels
        names, classes = ranked(self.classes[held_back])
        swaps = Swaps(job, columns, Solution(self.signs[held_back], self.sums), classes, count=len(names))
        swaps.sweep(replace(self.cost_of_copies(cost), free=0.0), most_steps)
        signs = self.signs.copy()
        signs[held_back] = swaps.assignment
        return self.labels_under(signs)
