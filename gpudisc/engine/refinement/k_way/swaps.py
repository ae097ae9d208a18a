"""Sweeps over a split into many parts. Each pairs the parts up, and swaps columns within every pair."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import ranked
from ....backends.interface import Columns, Cost, Worst
from ...columns import cells
from ...job import Job
from ...k_way import KWayProblem, TouchedCells
from ...problem import Goal, Solution
from ..incumbent import Incumbent
from ..moves import Moves, cost_cap_for
from ..two_way.flips import Flips
from ..two_way.swaps import Swaps


def pairing_work(columns: Columns) -> float:
    """Of pairing the parts up and measuring them, as timed on a CPU. The swaps cost most of that again."""
    return 12 * (columns.entries + columns.shape[1]) + 3e5


class _PartPairs(NamedTuple):
    """The parts of each pair, the larger first. A part that sits out is both, with no second share."""

    first: Int64s
    second: Int64s
    first_share: Float64s
    second_share: Float64s
    of_part: Int64s


class PartSwaps(Moves):
    """Each pair of parts has its own copy of the rows, in which the first part's columns count as +1."""

    patience = 30  # a sweep lets each part meet only one other

    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        self.assignment = labels.copy()
        self.cost_cap = cost_cap_for(problem.columns.longest)
        self._sweeps = 0
        self._size_class: Int64s | None = None  # only columns of one size may swap
        self._size_classes = 1
        if problem.sizes is not None:
            sizes, self._size_class = ranked(problem.sizes)
            self._size_classes = len(sizes)
        self._pair_up(partner=np.arange(problem.parts))
        self._measure(difference=self._held_by_both)

    def sum_of_squares(self) -> float:
        """Of the scaled deviations. It is the value if the goal says so, and otherwise it breaks ties."""
        scale = self._goal.scale_of_squares
        pairs, cell_scale = self._pairs, scale[self._touched.row]
        one, other = (deviation * cell_scale for deviation in self._deviations)
        squared_shares = pairs.first_share * pairs.first_share + pairs.second_share * pairs.second_share
        return self._touched.sum_of_squares(one * one + other * other, squared_shares, scale)

    def offer_to(self, best: Incumbent, target: float) -> Worst:
        worst = best.scan(self.sums, target)
        if self._goal.square_scale is not None:
            return best.offer(self.assignment, self.sums, value=self.sum_of_squares(), worst=worst)
        squares = self.sum_of_squares() if worst.value <= best.value else None
        return best.offer(self.assignment, self.sums, worst=worst, tie_break=squares)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        job, xp, problem = self._job, self._job.backend.xp, self._problem
        # A round-robin tournament: parts t and u are paired if t + u is the sweep's number, modulo the parts.
        number = self._sweeps if problem.parts > 2 else 1
        self._sweeps += 1
        self._pair_up(partner=(number - np.arange(problem.parts)) % problem.parts)
        pair = self._pairs.of_part[self.assignment]
        first, second = self._pairs.first[pair], self._pairs.second[pair]
        signs = xp.where(self.assignment == first, 1, -1).astype(np.int8)
        is_free = problem.is_free & (first != second)

        # A cell's sum is the first part's deviation less the second's.
        offset = (self._targets[1] - self._targets[0]).astype(np.int64)
        present = Solution(signs, job.backend.add_columns(self._cells, signs.astype(np.float64)) + offset)
        cell_cost = self._cost_of_cells(cost)
        if not problem.keeps_counts and is_free.any():
            present = self._flipped(present, xp.flatnonzero(is_free), cell_cost, most_steps)

        # Fixed columns form classes 0 and 1, each of one sign, in which nothing can swap.
        pairs = len(self._pairs.first)
        free_class = pair if self._size_class is None else self._size_class * pairs + pair
        classes = xp.where(is_free, free_class + 2, signs > 0)
        swaps = Swaps(job, self._cells, present, classes, count=self._size_classes * pairs + 2)
        swaps.sweep(cell_cost, most_steps)
        is_complete = swaps.sweep(cell_cost, most_steps)  # a second sweep shares the cost of pairing up
        self.assignment = xp.where(swaps.assignment > 0, first, second)
        self._measure(difference=swaps.sums - offset)
        return is_complete

    def _pair_up(self, partner: Int64s) -> None:
        job, xp, wanted = self._job, self._job.backend.xp, self._problem.wanted
        first, of_part = ranked(np.minimum(np.arange(len(partner)), partner))
        first, second, of_part = map(xp.asarray, (first, partner[first], of_part))
        second_share = xp.where(first == second, 0.0, wanted.shares[second])
        self._pairs = _PartPairs(first, second, wanted.shares[first], second_share, of_part)
        self._cells, row, pair = cells(self._problem.columns, of_part[self.assignment], len(first))
        self._touched = TouchedCells(row, pair, wanted.total)
        total = wanted.total[row]
        self._targets = self._pairs.first_share[pair] * total, second_share[pair] * total
        self._held_by_both = job.backend.add_columns(self._cells, xp.ones(len(self.assignment)))

    def _cost_of_cells(self, cost: Cost) -> Cost:
        """The larger of two deviations is half of |their difference| + |their sum|, and that sum is fixed."""
        xp, row = self._job.backend.xp, self._touched.row
        scale = cost.scale[row] / 2
        if cost.free:
            fixed_sum = abs(self._held_by_both - self._targets[0] - self._targets[1])
            # The two may always differ by half the target, however far both are off.
            scale = scale / xp.maximum(1 - fixed_sum * scale / cost.target, 0.5)
        return replace(
            cost,
            scale=scale,
            inverse_bound=cost.inverse_bound[row] / 2,
            importance=None if cost.importance is None else cost.importance[row],
            value_scale=None,
        )

    def _flipped(self, present: Solution, free: Int64s, cost: Cost, most_steps: int) -> Solution:
        columns = self._job.backend.take_columns(self._cells, free)
        flips = Flips(self._job, columns, Solution(present.signs[free], present.sums))
        flips.sweep(cost, most_steps)
        signs = present.signs.copy()
        signs[free] = flips.assignment
        return Solution(signs, flips.sums)

    def _measure(self, difference: Int64s) -> None:
        """From what the first part of each pair holds, less the second."""
        xp = self._job.backend.xp
        held_by_second = (self._held_by_both - difference) >> 1
        held_by_first = self._held_by_both - held_by_second
        self._deviations = held_by_first - self._targets[0], held_by_second - self._targets[1]
        larger = xp.maximum(abs(self._deviations[0]), abs(self._deviations[1]))
        largest = self._touched.largest(larger, self._pairs.first_share)
        self.sums = xp.where(largest < self._problem.even_below, 0.0, largest).astype(np.int64)
        self._job.count(work=pairing_work(self._problem.columns))
