"""All parts in pairs, as one matrix with a sign for each column. Each pair has a copy of the rows.

A flip takes a column to the other part of its pair. If the two parts deviate by a and b, the sum of a row's
copy is a - b. Since cosh a + cosh b = 2 cosh((a + b) / 2) cosh((a - b) / 2), and no flip changes a + b, the
kernels of flips see the cost of both parts if the first factor is the copy's importance.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....backends.array_types import Bools, Indices, Int64s, Signs
from ....backends.arrays import ranked, totals_by
from ....backends.interface import Cost
from ...columns import cells, size_of
from ...job import Job
from ...part_blocks import COPYING_WORK
from ...problem import Problem, Solution
from ..local_search import cost_at
from ..two_way.swaps import Swaps

# Weights count as about equal if they differ by less than a part's play in size over this.
WEIGHT_BRACKETS = 16
# The host's work to pair the parts up, and to choose among their columns.
PAIRING_OVERHEAD = 4e5


def pairing_work(problem: Problem) -> float:
    """Return the work of pairing the parts up, which copies the matrix."""
    return COPYING_WORK * size_of(problem.columns) + PAIRING_OVERHEAD


class PairedParts:
    """One way to pair the parts up, and the signs that some labels have in it."""

    def __init__(self, job: Job, problem: Problem, labels: Int64s, order: Indices) -> None:
        """Make pair p of the parts order[2p] and order[2p + 1]. An odd part out faces itself."""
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

        self._pair_of_part = pair_of_part
        self.pair = xp.asarray(pair_of_part)[labels]  # of each column
        self.other_part = self._partner[labels]
        self.is_free = problem.is_free & (self.other_part != labels)
        self.signs: Signs = xp.where(labels == first[self.pair], 1, -1).astype(np.int8)
        self.columns, self._row, self.pair_of_row = cells(problem.columns, self.pair, self.count)

        shares, total = problem.shares.of_part, problem.shares.total[self._row]
        lead, both = ((shares[first] + sign * shares[second])[self.pair_of_row] * total for sign in (-1, 1))
        signed = job.backend.add_columns(self.columns, self.signs.astype(np.float64))
        self.sums: Int64s = signed - lead.astype(np.int64)
        held = job.backend.add_columns(self.columns, xp.ones(len(labels)))
        self._mean = xp.where((first != second)[self.pair_of_row], (held - both) / 2, 0.0)
        job.count(work=pairing_work(problem))

    @cached_property
    def kinds_by_sets(self) -> Int64s:
        """Each column's kind by the sets that hold it back. It is 0 for a column that may cross alone."""
        apart = self._problem.constraints.apart
        return self._labels * 0 if apart is None else apart.kinds(self._job, self._labels, self._partner)

    @cached_property
    def classes(self) -> Int64s:
        """The class of each column. Those of one class share a pair and a kind, and weigh about the same."""
        classes, constraints = self.pair, self._problem.constraints
        if constraints.apart is not None:
            classes = ranked(ranked(self.kinds_by_sets)[1] * self.count + classes)[1]
        if (sizes := constraints.sizes) is not None:
            bracket = ranked(sizes.weight // (sizes.play // WEIGHT_BRACKETS + 1))[1]
            classes = ranked(bracket * max(len(classes), self.count) + classes)[1]
        return classes

    def keep_sizes(self, signs: Signs) -> Bools:
        """Return whether the two parts of each pair would keep their sizes under these signs."""
        xp, sizes = self._job.backend.xp, self._problem.constraints.sizes
        if sizes is None:
            return xp.ones(self.count, bool)
        sizes, held = sizes.widened_for(self._labels), sizes.held(self.labels_under(signs))
        misses = (held < sizes.low) | (held > sizes.high)
        return xp.asarray(totals_by(self._pair_of_part, misses.astype(np.int64), self.count) == 0)

    def labels_in_pairs(self, signs: Signs, is_chosen: Bools) -> Int64s:
        """Return the labels if only the chosen pairs take these signs."""
        return self.labels_under(self._job.backend.xp.where(is_chosen[self.pair], signs, self.signs))

    def cost_of_copies(self, cost: Cost) -> Cost:
        """Convert a cost of the rows' deviations to a cost of the sums of their copies."""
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
        """Return the labels that these signs stand for."""
        return self._job.backend.xp.where(signs == self.signs, self._labels, self.other_part)

    @cached_property
    def held_back(self) -> Int64s:
        """The free columns that a set keeps from crossing alone."""
        return self._job.backend.xp.flatnonzero(self.is_free & (self.kinds_by_sets != 0))

    def after_swaps_in_sets(self, cost: Cost, most_steps: int) -> Int64s:
        """Return the labels after one sweep of swaps among the columns that are held back."""
        job, held_back = self._job, self.held_back
        columns = job.backend.take_columns(self.columns, held_back) if len(held_back) else None
        if columns is None or not columns.entries:
            return self._labels
        names, classes = ranked(self.classes[held_back])
        swaps = Swaps(job, columns, Solution(self.signs[held_back], self.sums), classes, count=len(names))
        swaps.sweep(replace(self.cost_of_copies(cost), free=0.0), most_steps)
        signs = self.signs.copy()
        signs[held_back] = swaps.assignment
        return self.labels_in_pairs(signs, self.keep_sizes(signs))
