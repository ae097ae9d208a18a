"""Sweeps over a split into many parts. Each pairs the parts up, and exchanges columns within every pair."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import ranked
from ....backends.interface import Cost
from ...columns import cells
from ...job import Job
from ...k_way import KWayProblem, TouchedCells
from ...problem import Solution
from ..moves import Moves
from ..two_way.flips import Flips, cost_cap
from ..two_way.swaps import Swaps

# One unit of effort buys this many pairings, and for a small matrix more: up to this many, or this much work.
PAIRINGS, EXTRA_PAIRINGS, EXTRA_WORK = 12, 100, 3e6
# Each pairing is swept this often, which shares the cost of setting it up.
SWEEPS = 2
# A row's two parts may always differ by this share of the target, however far both are off.
LEAST_ROOM = 0.5


class _Pairing(NamedTuple):
    """The parts of each pair, the larger first. A part that sits out is both, with no second share."""

    first: Int64s
    second: Int64s
    first_share: Float64s
    second_share: Float64s
    of_part: Int64s


class PartSwaps(Moves):
    """Each pair of parts has its own copy of the rows, in which the first part's columns count as +1."""

    patience = 30

    def __init__(self, job: Job, problem: KWayProblem, labels: Int64s) -> None:
        self._job, self._sharing, columns = job, problem, problem.columns
        self.answer, self.cap = labels.copy(), cost_cap(2 * columns.longest)
        self.work = 0  # in pairings
        self.budget = PAIRINGS + min(EXTRA_PAIRINGS, EXTRA_WORK / (columns.entries + len(labels)))
        self._kinds: Int64s | None = None  # of the columns, by their sizes
        self._kind_count = 1
        if problem.sizes is not None:
            sizes, self._kinds = ranked(problem.sizes)
            self._kind_count = len(sizes)
        self._pair_up(partner=np.arange(problem.parts))
        self._measure(difference=self._both)

    def sum_of_squares(self, scale: Float64s) -> float:
        pairing, own_scale = self._pairing, scale[self._touched.row]
        one, other = (deviation * own_scale for deviation in self._deviations)
        squared_shares = (
            pairing.first_share * pairing.first_share + pairing.second_share * pairing.second_share
        )
        return self._touched.sum_of_squares(one * one + other * other, squared_shares, scale)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        job, xp, problem = self._job, self._job.backend.xp, self._sharing
        # Parts t and u are paired if t + u is the turn, modulo the parts.
        turn = int(self.work) if problem.parts > 2 else 1
        self.work += 1
        self._pair_up(partner=(turn - np.arange(problem.parts)) % problem.parts)
        pair = self._pairing.of_part[self.answer]
        first, second = self._pairing.first[pair], self._pairing.second[pair]
        signs, is_free = (
            xp.where(self.answer == first, 1, -1).astype(np.int8),
            problem.is_free & (first != second),
        )

        # A row's sum is the first part's deviation less the second's.
        offset = (self._targets[1] - self._targets[0]).astype(np.int64)
        present = Solution(signs, job.backend.add_columns(self._pieces, signs.astype(np.float64)) + offset)
        own_cost = self._cost_of_pairs(cost)
        if not problem.keeps_counts and is_free.any():
            present = self._flipped(present, xp.flatnonzero(is_free), own_cost, most_steps)
        classes = pair if self._kinds is None else self._kinds * len(self._pairing.first) + pair
        # The others form two classes, each of one sign.
        classes, count = (
            xp.where(is_free, classes + 2, signs > 0),
            self._kind_count * len(self._pairing.first) + 2,
        )
        exchanges = Swaps(job, self._pieces, present, classes, count)
        for _ in range(SWEEPS):
            is_complete = exchanges.sweep(own_cost, most_steps)
        self.answer = xp.where(exchanges.answer > 0, first, second)
        self._measure(difference=exchanges.sums - offset)
        return is_complete

    def _pair_up(self, partner: Int64s) -> None:
        xp, wanted, part = self._job.backend.xp, self._sharing.wanted, np.arange(len(partner))
        first, of_part = ranked(np.minimum(part, partner))
        first, second, of_part = map(xp.asarray, (first, partner[first], of_part))
        second_share = xp.where(first == second, 0.0, wanted.shares[second])
        self._pairing = _Pairing(first, second, wanted.shares[first], second_share, of_part)
        self._pieces, row, pair = cells(self._sharing.columns, of_part[self.answer], len(first))
        self._touched, total = TouchedCells(row, pair, wanted.total), wanted.total[row]
        self._targets = self._pairing.first_share[pair] * total, second_share[pair] * total
        self._both = self._job.backend.add_columns(self._pieces, xp.ones(len(self.answer)))

    def _cost_of_pairs(self, cost: Cost) -> Cost:
        """The larger of two deviations is half of |their difference| + |their sum|, and that sum is fixed."""
        row = self._touched.row
        scale = cost.scale[row] / 2
        if cost.free:
            fixed_sum = abs(self._both - self._targets[0] - self._targets[1])
            scale = scale / self._job.backend.xp.maximum(1 - fixed_sum * scale / cost.target, LEAST_ROOM)
        importance = None if cost.importance is None else cost.importance[row]
        inverse_bound = cost.inverse_bound[row] / 2
        return replace(
            cost, scale=scale, inverse_bound=inverse_bound, importance=importance, value_scale=None
        )

    def _flipped(self, present: Solution, free: Int64s, cost: Cost, most_steps: int) -> Solution:
        columns = self._job.backend.take_columns(self._pieces, free)
        flips, signs = (
            Flips(self._job, columns, Solution(present.signs[free], present.sums)),
            present.signs.copy(),
        )
        flips.sweep(cost, most_steps)
        signs[free] = flips.answer
        return Solution(signs, flips.sums)

    def _measure(self, difference: Int64s) -> None:
        """From what the first part of each pair holds, less the second."""
        xp, held_by_second = self._job.backend.xp, self._both - difference >> 1
        self._deviations = self._both - held_by_second - self._targets[0], held_by_second - self._targets[1]
        larger = xp.maximum(abs(self._deviations[0]), abs(self._deviations[1]))
        largest = self._touched.largest(larger, self._pairing.first_share)
        self.sums = xp.where(largest < self._sharing.even_below, 0.0, largest).astype(np.int64)
        self._job.count()
