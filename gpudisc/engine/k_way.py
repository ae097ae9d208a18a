"""The problem of problem each row out among parts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Bools, Float64s, Int64s
from ..backends.arrays import raise_to, ranks_in_runs, repeatable_sum, totals_by
from ..backends.interface import Columns
from ..backends.memory import library_of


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
        # The largest share that a row misses is the first gap in its run 0, 1, 2, ... of labels.
        first_missed = totals_by(self.row, (self.label == ranks_in_runs(self.row)).astype(np.int64), rows)
        largest: Float64s = abs(self.total) * xp.concatenate([shares, xp.zeros(1)])[first_missed]
        raise_to(largest, self.row, abs(deviation))
        return largest

    def sum_of_squares(self, squares: Float64s, squared_shares: Float64s, scale: Float64s) -> float:
        """Of all deviations times their row's scale, given the squares of those in the cells, so scaled."""
        xp, total = library_of(self.row), self.total * scale
        whole = (squared_shares * 2.0**60).astype(np.int64)
        missed = (whole.sum() - totals_by(self.row, whole[self.label], len(total))) * 2.0**-60
        return float(repeatable_sum(xp.concatenate([squares, total * total * missed])))


@dataclass(frozen=True, kw_only=True)
class KWayProblem:
    """An answer is a part for each column, and a row's sum is its largest deviation from its shares."""

    columns: Columns
    wanted: Shares
    is_free: Bools  # whether each column may leave its part
    keeps_counts: bool = True  # of the columns in each part
    # If given, the last row holds these sizes of the columns, and each part keeps its sum of them.
    sizes: Int64s | None = None
    even_below: float = 0.0  # a row counts as even once its sum is below this

    @property
    def parts(self) -> int:
        return len(self.wanted.shares)
