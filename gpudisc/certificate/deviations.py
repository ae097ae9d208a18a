"""How far the parts of a split are from their shares, by the caller's entries."""

from functools import cached_property

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import entries_of, raise_to, repeatable_sum, segment_ids
from ..backends.memory import move
from ..backends.row_ranges import row_ranges
from ..engine.part_blocks import TouchedCells
from ..engine.shares import Shares
from ..inputs.checked import Matrix
from ..inputs.exact_sums import exact_deviations, terms_of
from .part_sums import PackedSums, PartSums, packed, part_sums, unpacked

# Rows with this many times the mean number of entries count about alike in the imbalance.
LONG_ROW = 3
# Deviations this many bits below a row's sum of magnitudes are worked out exactly.
CANCELLED_BITS = 36


class Deviations:
    """The deviations of one split, in each row's unit. Parts are numbered by falling share."""

    def __init__(self, matrix: Matrix, shares: Float64s, labels: Int64s) -> None:
        xp = matrix.backend.xp
        self.matrix = matrix
        self.shares = shares
        self.ranges: list[PackedSums] = []
        self._labels = labels
        self._shares_there = xp.asarray(shares)
        self._rounded_largest = xp.empty(matrix.rows.shape[0])
        for cells in part_sums(matrix, labels, len(shares)):
            touched, in_cells = self._deviations_in(cells)
            self._rounded_largest[cells.place] = touched.largest(in_cells, self._shares_there)
            self.ranges.append(packed(cells, matrix, len(shares)))

    def _deviations_in(self, cells: PartSums) -> tuple[TouchedCells, Float64s]:
        """Return where a range's cells lie, and how far each one's sum is from its share."""
        total = self.matrix.total[cells.place]
        in_cells = Shares(self._shares_there, total).deviations(cells.row, cells.part, cells.sum)
        return TouchedCells(cells.row, cells.part, total), in_cells

    @cached_property
    def exact(self) -> dict[int, Float64s]:
        """The deviations of the rows in which float64 would lose them, by the row's number."""
        matrix = self.matrix
        if not (rows := _doubtful_rows(matrix, self._rounded_largest)):
            return {}
        labels, unit = move(self._labels, np), move(matrix.unit, np)
        return {
            row: exact_deviations(terms, labels, self.shares, unit.item(row))
            for row, terms in zip(rows, terms_of(matrix.rows, np.array(rows)), strict=True)
        }

    @cached_property
    def largest(self) -> Float64s:
        """The largest magnitude among each row's deviations."""
        largest = self._rounded_largest.copy()
        for row, deviations in self.exact.items():
            largest[row] = abs(deviations).max()
        return largest

    def counted(self, objective: str) -> Float64s:
        """Return each row's largest deviation, or for the objective "excess" the largest above zero."""
        if objective != "excess":
            return self.largest
        xp = self.matrix.backend.xp
        highest = xp.empty(self.matrix.rows.shape[0])
        for cells in unpacked(self.ranges):
            touched, in_cells = self._deviations_in(cells)
            above = touched._replace(total=xp.minimum(touched.total, 0.0))
            highest[cells.place] = above.largest(xp.maximum(in_cells, 0.0), self._shares_there)
        for row, deviations in self.exact.items():
            highest[row] = deviations.max()
        return highest

    def imbalance(self, importance: Float64s) -> float:
        """Return the sum of the squared deviations, each scaled first, and multiplied by its row's
        importance.
        """
        backend, scales = self.matrix.backend, imbalance_scale(self.matrix) * importance
        squared_shares, squares = self._shares_there * self._shares_there, []
        for cells in unpacked(self.ranges):
            (touched, in_cells), scale = self._deviations_in(cells), scales[cells.place]
            scaled = in_cells * scale[cells.row]
            squares += [scaled * scaled, touched.missed_squares(squared_shares, scale)]
        return float(repeatable_sum(backend, backend.xp.concatenate(squares)))


def _doubtful_rows(matrix: Matrix, largest: Float64s) -> list[int]:
    """Return the rows whose parts agree in most bits, and whose sums are too large to show their small
    entries.
    """
    xp, noise = matrix.backend.xp, matrix.l1_norm * 2.0**-CANCELLED_BITS
    if not (cancels := largest < noise).any():
        return []
    has_small = noise * matrix.unit * _inverse_smallest(matrix) > 1
    return xp.flatnonzero(cancels & (has_small | (matrix.l1_norm * matrix.unit > 2**52))).tolist()


def _inverse_smallest(matrix: Matrix) -> Float64s:
    """Return one over the smallest magnitude in each row."""
    if matrix.is_uniform:
        return 1 / matrix.unit
    inverse = matrix.backend.xp.zeros(matrix.rows.shape[0])
    for place, rows in row_ranges(matrix.rows, matrix.backend.chunk_entries(matrix.rows.entries)):
        raise_to(inverse[place], segment_ids(rows.start, rows.entries), 1 / abs(entries_of(rows)))
    return inverse


def imbalance_scale(matrix: Matrix) -> Float64s:
    """Return what a deviation of one counts for in each row of the imbalance.

    That is about one over the row's norm. It levels off for long rows, or they would be neglected.
    """
    long_row = max(matrix.rows.entries, 1) / max(len(matrix.count), 1) * LONG_ROW
    return matrix.weighted(
        matrix.backend.xp.sqrt(1 + matrix.divisor * matrix.divisor / long_row) / matrix.divisor
    )
