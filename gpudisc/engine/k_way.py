"""The k-way problem: give each column a part, so that each part holds its share of every row."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Bools, Float64s, Int64s
from ..backends.arrays import raise_to, ranks_in_runs, repeatable_sum, totals_by
from ..backends.interface import Backend, Columns
from ..backends.memory import library_of
from .columns import cells
from .job import Job
from .problem import Goal
from .rules import ApartSets, MoveLimit


class Shares(NamedTuple):
    """Part t should hold shares[t] of each row's total. Shares are in falling order."""

    shares: Float64s
    total: Float64s

    def deviations(self, row: Int64s, part: Int64s, held: Float64s) -> Float64s:
        return held - self.shares[part] * self.total[row]


class TouchedCells(NamedTuple):
    """The cells in which rows have entries, sorted by row and then by label.

    A label is a part, or a pair of parts. Where a row has no entries, it deviates by its whole share.
    """

    row: Int64s
    label: Int64s
    total: Float64s  # of each row

    def largest(self, deviation: Float64s, shares: Float64s) -> Float64s:
        """Of each row's deviations, given those in the cells and each label's share, in falling order."""
        xp, rows = library_of(self.row), len(self.total)
        if len(self.row) == rows * len(shares):
            return abs(deviation).reshape(rows, len(shares)).T.copy().max(axis=0)
        # The largest share that a row misses is that of the first label absent from its run 0, 1, 2, ...
        is_in_run = self.label == ranks_in_runs(self.row)
        first_missed = totals_by(self.row, is_in_run.astype(np.int64), rows)
        largest: Float64s = abs(self.total) * xp.concatenate([shares, xp.zeros(1)])[first_missed]
        raise_to(largest, self.row, abs(deviation))
        return largest

    def sum_of_squares(
        self, backend: Backend, squares: Float64s, squared_shares: Float64s, scale: Float64s
    ) -> float:
        """Of all deviations times their row's scale, given the squares of those in the cells, so scaled."""
        missed = self.missed_squares(squared_shares, scale)
        return float(repeatable_sum(backend, backend.xp.concatenate([squares, missed])))

    def missed_squares(self, squared_shares: Float64s, scale: Float64s) -> Float64s:
        """Return each row's sum of squared, scaled deviations outside the cells."""
        total = self.total * scale
        whole = (squared_shares * 2.0**60).astype(np.int64)
        missed = (whole.sum() - totals_by(self.row, whole[self.label], len(total))) * 2.0**-60
        return total * total * missed


@dataclass(frozen=True, kw_only=True)
class KWayProblem:
    """An assignment is a part for each column, and a row's sum is its largest deviation from its shares."""

    columns: Columns
    wanted: Shares
    is_free: Bools  # whether each column may leave its part
    keeps_counts: bool = True  # of the columns in each part
    # Whether parts with equal shares may exchange their counts, which differ by at most one. Without fixed
    # columns that would only renumber the parts.
    may_exchange_counts: bool = False
    # If given, the last row holds these sizes of the columns, and each part keeps its sum of them.
    sizes: Int64s | None = None
    even_below: float = 0.0  # a row counts as even once its sum is below this
    apart: ApartSets | None = None
    move_limit: MoveLimit | None = None

    @property
    def parts(self) -> int:
        return len(self.wanted.shares)

    def is_two_way(self, goal: Goal) -> bool:
        """The two-way search minimises only the largest deviation."""
        return self.parts == 2 and goal.square_scale is None

    @property
    def has_rules(self) -> bool:
        return self.apart is not None or self.move_limit is not None

    @cached_property
    def is_unbound(self) -> Bools:
        """Whether each column is free, and in no set that must be kept apart."""
        return self.is_free if self.apart is None else self.is_free & ~self.apart.is_member(len(self.is_free))

    def is_within_move_limit(self, labels: Int64s) -> bool:
        return self.move_limit is None or self.move_limit.left(labels) >= 0

    def kinds(self, job: Job, labels: Int64s, partner: Int64s) -> Int64s | None:
        """Columns of a part and its partner may change places if they are of one kind. None if all may."""
        if self.apart is None:
            return self.sizes
        kinds = self.apart.kinds(job, labels, partner)
        return kinds if self.sizes is None else (self.sizes << 32) + kinds

    def deviations(self, backend: Backend, labels: Int64s) -> Float64s:
        """As a dense table, with a row for each part."""
        xp, m = backend.xp, self.columns.shape[0]
        by_cell, row, part = cells(self.columns, labels, self.parts)
        held = xp.zeros(self.parts * m)
        held[part * m + row] = backend.add_columns(by_cell, xp.ones(len(labels)))
        return held.reshape(self.parts, m) - self.wanted.shares[:, None] * self.wanted.total

    def deviation_of(self, backend: Backend, labels: Int64s, part: int) -> Float64s:
        held = backend.add_columns(self.columns, (labels == part).astype(np.float64))
        return held - self.wanted.shares[part] * self.wanted.total
