"""The target of each row in each part of a split."""

import math
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import columns_of_table
from ..backends.memory import library_of


class Shares(NamedTuple):
    """The targets of a split: part t should hold of_part[t] times each row's total.

    A row may instead have *stated* targets, as a limit row has. Its total is then given as 0.
    """

    of_part: Float64s  # in falling order
    total: Float64s
    line_of_row: Int64s | None = None  # in `stated`, whose line 0 is all zeros
    stated: Int64s | None = None  # a line has one target for all parts, or one for each

    def deviations(self, row: Array, part: Array, held: Array) -> Float64s:
        """Return how far each of these cells is from its target, given what it holds."""
        return held - self.stated_at(row, part) - self.of_part[part] * self.total[row]

    def stated_at(self, row: Array, part: Array) -> Int64s | int:
        """Return the stated targets of these cells, and 0 where there are none. The indices broadcast."""
        if self.stated is None or self.line_of_row is None:
            return 0
        width = self.stated.shape[1]
        place = self.line_of_row[row.ravel()].reshape(row.shape) * width + part % width
        stated: Int64s = self.stated.ravel()[place.ravel()].reshape(place.shape)
        return stated

    def with_stated(self, row: Int64s, targets: Int64s) -> "Shares":
        """Return the shares in which these rows have these targets, which are laid out as `stated` is."""
        xp = library_of(row)
        earlier = xp.zeros((1, 1), np.int64) if self.stated is None else self.stated
        width = xp.zeros(max(earlier.shape[1], targets.shape[1]), np.int64)
        line_of_row = (
            xp.zeros(len(self.total), np.int64) if self.line_of_row is None else self.line_of_row.copy()
        )
        line_of_row[row] = len(earlier) + xp.arange(len(row))
        total = self.total.copy()
        total[row] = 0.0
        return Shares(self.of_part, total, line_of_row, xp.concatenate([earlier + width, targets + width]))

    def with_further_rows(self, targets: Int64s) -> "Shares":
        """Return the shares with further rows, which have these stated targets."""
        xp, rows = library_of(targets), len(self.total)
        row = xp.minimum(xp.arange(rows + len(targets)), rows)  # the further ones all copy one more
        longer = self._replace(total=xp.concatenate([self.total, xp.zeros(1)]))
        if self.line_of_row is not None:
            longer = longer._replace(line_of_row=xp.concatenate([self.line_of_row, xp.zeros(1, np.int64)]))
        return longer.of_rows(row).with_stated(xp.arange(rows, len(row)), targets)

    def of_rows(self, index: Int64s) -> "Shares":
        """Return the targets of these rows alone."""
        line_of_row = None if self.line_of_row is None else self.line_of_row[index]
        return self._replace(total=self.total[index], line_of_row=line_of_row)

    def of_parts(self, parts: Int64s, held: Int64s) -> "Shares":
        """Return the targets for a split among only these parts, whose columns add up to `held` in each row.

        The parts divide that amount in the proportion of their shares. Stated targets stay as they are.
        """
        xp, share = library_of(parts), self.of_part[parts]
        of_part = share / math.fsum(share.tolist())
        if self.stated is None or self.line_of_row is None:
            return Shares(of_part, held.astype(np.float64))
        total = xp.where(self.line_of_row > 0, 0.0, held.astype(np.float64))
        stated = self.stated if self.stated.shape[1] == 1 else columns_of_table(self.stated, parts)
        return Shares(of_part, total, self.line_of_row, stated)
