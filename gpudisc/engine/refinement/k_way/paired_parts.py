"""All parts in pairs, as one matrix with a sign for each column. Each pair has a copy of the rows.

A flip takes a column to the other part of its pair. If the two parts deviate by a and b, the sum of a row's
copy is a - b. Since cosh a + cosh b = 2 cosh((a + b) / 2) cosh((a - b) / 2), and no flip changes a + b, the
kernels of flips see the cost of both parts if the first factor is the copy's importance.

Where only an excess counts and a + b < 0, both parts are below the higher one's c while
|a - b| < 2c - (a + b). So such a copy is scaled to cost at that width what the excess c does. A limit row has
no cost here, and is checked.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....backends.array_types import Bools, Float64s, Indices, Int64s, Signs
from ....backends.arrays import ranked, segment_ids, totals_by
from ....backends.interface import Cost
from ...columns import cells, size_of, values_of
from ...job import Job
from ...limits import margins_of_all_rows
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
        self.is_free = problem.may_go_to(self.other_part) & (self.other_part != labels)
        self.signs: Signs = xp.where(labels == first[self.pair], 1, -1).astype(np.int8)
        self.columns, self._row, self.pair_of_row = cells(problem.columns, self.pair, self.count)

        shares, total = problem.shares.of_part, problem.shares.total[self._row]
        lead, both = ((shares[first] + sign * shares[second])[self.pair_of_row] * total for sign in (-1, 1))
        if problem.shares.stated is not None:
            of_first, of_second = (
                problem.shares.stated_at(self._row, each[self.pair_of_row]) for each in (first, second)
            )
            lead, both = lead + (of_first - of_second), both + (of_first + of_second)
        signed = job.backend.add_columns(self.columns, self.signs.astype(np.float64))
        self.sums: Int64s = signed - lead.astype(np.int64)
        held = job.backend.add_columns(self.columns, xp.ones(len(labels)))
        self._mean = xp.where((first != second)[self.pair_of_row], (held - both) / 2, 0.0)
        if problem.objective.is_excess:
            self._forget_spare_room()
        job.count(work=pairing_work(problem))

    def _forget_spare_room(self) -> None:
        """Raise the lower part of each copy until it has just room for what the higher should pass on."""
        xp, problem = self._job.backend.xp, self._problem
        higher, lower = (self._mean + sign * abs(self.sums) / 2 for sign in (1, -1))
        needed = xp.maximum(higher, 0.0) + problem.norms.largest[self._row]
        spare = xp.maximum(-lower - needed, 0.0) * (self._row < problem.counted_rows)
        spare = xp.minimum(spare, abs(self.sums))
        self.sums -= (xp.where(self.sums > 0, spare, -spare)).astype(np.int64)
        self._mean += spare / 2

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

    def keep_rules(self, signs: Signs) -> Bools:
        """Return whether the two parts of each pair would keep their sizes and limits under these signs."""
        keeps_sizes = self._keep_sizes(signs)
        if self._problem.constraints.margins is None:
            return keeps_sizes
        change = self._job.backend.add_columns(self.columns, (signs - self.signs).astype(np.float64))
        is_beyond = abs(self.sums + change) > self._widest_sums
        return keeps_sizes & (totals_by(self.pair_of_row, is_beyond.astype(np.int64), self.count) == 0)

    def fit_alone(self) -> Bools:
        """Return whether each column could cross alone without breaking a limit."""
        xp, columns = self._job.backend.xp, self.columns
        if self._problem.constraints.margins is None:
            return xp.ones(len(self.signs), bool)
        column = segment_ids(columns.start, columns.entries)
        after = self.sums[columns.row] - 2.0 * self.signs[column] * values_of(columns)
        is_beyond = abs(after) > self._widest_sums[columns.row]
        return totals_by(column, is_beyond.astype(np.int64), len(self.signs)) == 0

    @cached_property
    def _widest_sums(self) -> Float64s:
        """The largest |sum| of each copy at which both parts keep its limit, or break it no more than now."""
        margin = margins_of_all_rows(self._job, self._problem)[self._row]
        return self._job.backend.xp.maximum(2 * (margin - self._mean), abs(self.sums))

    def _keep_sizes(self, signs: Signs) -> Bools:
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
        if self._problem.one_sided_rows:
            has_room = (row >= self._problem.two_sided_rows) & (self._mean < 0)
            excess = xp.maximum(self._mean + abs(self.sums) / 2, 0.0)
            narrowing = xp.where(has_room, excess / (excess - self._mean), 1.0) * (
                row < self._problem.counted_rows
            )
            scale, inverse_bound = scale * narrowing, inverse_bound * narrowing
            importance = xp.where(has_room, np.float32(1), importance)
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
        return self.labels_in_pairs(signs, self.keep_rules(signs))
