"""Sweeps over a split into many parts. Each pairs the parts up, and exchanges columns within every pair."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s
from ...backends.arrays import places_in_runs, raise_to, repeatable_sum, totals_by
from ...backends.interface import Columns, Cost
from ...backends.memory import library_of
from ..columns import cells
from ..job import Job
from ..problem import Problem, Solution
from .exchanges import Exchanges
from .flips import cost_cap
from .moves import Moves

# One unit of effort buys this many pairings, and for a small matrix more: up to this many, or this much work.
PAIRINGS, EXTRA_PAIRINGS, EXTRA_WORK = 12, 100, 3e6
# Each pairing is swept this often, which shares the cost of setting it up.
SWEEPS = 2
# A row's two parts may always differ by this share of the target, however far both are off.
LEAST_ROOM = 0.5


class Shares(NamedTuple):
    """Part t should hold shares[t] of each row's total. Shares are in falling order."""

    shares: Float64s
    total: Float64s

    def largest_deviations(self, row: Int64s, part: Int64s, held: Float64s) -> Float64s:
        """Of each row, from what it holds in the parts that it touches, sorted by row and then by part."""
        xp = library_of(row)
        # The largest part that a row misses is the first gap in its run 0, 1, 2, ... of parts.
        first_missed = totals_by(row, (part == places_in_runs(row)).astype(np.int64), len(self.total))
        largest: Float64s = abs(self.total) * xp.concatenate([self.shares, xp.zeros(1)])[first_missed]
        raise_to(largest, row, abs(held - self.shares[part] * self.total[row]))
        return largest

    def sum_of_squares(self, row: Int64s, part: Int64s, held: Float64s, scale: Float64s) -> float:
        """Of all deviations times their row's scale, given the same."""
        xp = library_of(row)
        deviation, total = (held - self.shares[part] * self.total[row]) * scale[row], self.total * scale
        squares = (self.shares * self.shares * 2.0**60).astype(np.int64)
        missed = (squares.sum() - totals_by(row, squares[part], len(total))) * 2.0**-60
        return repeatable_sum(xp.concatenate([deviation * deviation, total * total * missed]))


class PartExchanges(Moves):
    """The answer is a part for each column, and a row's sum is its largest deviation.

    Only columns of one kind change places. A row counts as even once that sum is below `grain`.
    """

    patience = 30

    def __init__(
        self,
        job: Job,
        columns: Columns,
        labels: Int64s,
        wanted: Shares,
        *,
        kinds: Int64s | None = None,
        grain: float = 0.0,
    ) -> None:
        self._job, self._columns, self._wanted, self._kinds, self._grain = job, columns, wanted, kinds, grain
        self.answer, self.cap = labels.copy(), cost_cap(2 * columns.longest)
        self.work = 0  # in pairings
        self.budget = PAIRINGS + min(EXTRA_PAIRINGS, EXTRA_WORK / (columns.entries + len(labels)))
        self._measure()

    def sum_of_squares(self, scale: Float64s) -> float:
        return self._wanted.sum_of_squares(*self._held, scale)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        backend, xp, parts = self._job.backend, self._job.backend.xp, len(self._wanted.shares)
        turn = (
            int(self.work) if parts > 2 else 1
        )  # parts t and u are paired if t + u is the turn, modulo parts
        self.work += 1
        partner = (turn - self.answer) % parts
        active = xp.flatnonzero(partner != self.answer)
        own, partner = self.answer[active], partner[active]
        first, second = xp.minimum(own, partner), xp.maximum(own, partner)
        signs = xp.where(own == first, 1, -1).astype(np.int8)
        pieces, row, pair = cells(backend.take_columns(self._columns, active), first, parts)
        if not len(row):
            return True

        # For each pair, a row's sum is the first part's deviation less the second's.
        shares, other = self._wanted.shares, (turn - pair) % parts
        total = xp.where(pair < other, self._wanted.total[row], 0.0)  # other copies of the row are empty
        problem = Problem(columns=pieces, offset=((shares[other] - shares[pair]) * total).astype(np.int64))
        classes = first if self._kinds is None else self._kinds[active] * parts + first
        exchanges = Exchanges(self._job, pieces, Solution(signs, problem.sums(backend, signs)), classes)
        # The larger of the two deviations is half of |their difference| + |their sum|, and that sum is fixed.
        scale = cost.scale[row] / 2
        if cost.free:
            both = backend.add_columns(pieces, xp.ones(len(active))) - (shares[pair] + shares[other]) * total
            scale = scale / xp.maximum(1 - abs(both) * scale / cost.target, LEAST_ROOM)
        importance = None if cost.importance is None else cost.importance[row]
        own_cost = replace(
            cost, scale=scale, inverse_bound=cost.inverse_bound[row] / 2, importance=importance
        )
        for _ in range(SWEEPS):
            is_complete = exchanges.sweep(own_cost, most_steps)
        self.answer[active] = xp.where(exchanges.answer > 0, first, second)
        self._measure()
        return is_complete

    def _measure(self) -> None:
        backend, xp = self._job.backend, self._job.backend.xp
        pieces, row, part = cells(self._columns, self.answer, len(self._wanted.shares))
        self._held = row, part, backend.add_columns(pieces, xp.ones(len(self.answer))).astype(np.float64)
        largest = self._wanted.largest_deviations(*self._held)
        self.sums = xp.where(largest < self._grain, 0.0, largest).astype(np.int64)
        self._job.count()
