"""How far the parts of a split are from their shares, by the caller's own entries."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import distinct, entries_of, raise_to, run_starts, segment_ids, sorted_with_order
from ..backends.interface import Rows
from ..backends.memory import library_of, move
from ..engine.k_way import Shares, TouchedCells
from .checked import Matrix
from .exact_sums import exact_deviations, terms_of
from .huge_entries import least_from_largest

# Rows with this many times the mean number of entries count about alike in the imbalance.
LONG_ROW = 3
# Up to this many parts are summed one after another, which is quicker than sorting the entries.
FEW_PARTS = 8
# Deviations this many bits below a row's sum of magnitudes are worked out exactly.
CANCELLED_BITS = 36


class Deviations:
    """In each row's unit. Parts are numbered by falling share."""

    def __init__(self, matrix: Matrix, shares: Float64s, labels: Int64s) -> None:
        self._matrix, self._wanted = matrix, Shares(matrix.backend.xp.asarray(shares), matrix.total)
        self._labels, self.held = labels, part_sums(matrix, labels, len(shares))
        self._touched = TouchedCells(self.held.row, self.held.part, matrix.total)
        self._in_cells = self._wanted.deviations(*self.held)

    @cached_property
    def exact(self) -> dict[int, Float64s]:
        """The deviations of the rows in which float64 would lose them."""
        matrix = self._matrix
        if not (rows := _doubtful_rows(matrix, self._rounded_largest)):
            return {}
        labels, shares, unit = (move(each, np) for each in (self._labels, self._wanted.shares, matrix.unit))
        return {
            row: exact_deviations(terms, labels, shares, unit.item(row))
            for row, terms in zip(rows, terms_of(matrix.rows, np.array(rows)), strict=True)
        }

    @cached_property
    def largest(self) -> Float64s:
        largest = self._rounded_largest.copy()
        for row, deviations in self.exact.items():
            largest[row] = abs(deviations).max()
        return largest

    @cached_property
    def _rounded_largest(self) -> Float64s:
        return self._touched.largest(self._in_cells, self._wanted.shares)

    def imbalance(self, importance: Float64s) -> float:
        """The sum of their squares, each scaled, and times its row's importance."""
        scale, shares = imbalance_scale(self._matrix) * importance, self._wanted.shares
        scaled = self._in_cells * scale[self.held.row]
        return self._touched.sum_of_squares(self._matrix.backend, scaled * scaled, shares * shares, scale)


def _doubtful_rows(matrix: Matrix, largest: Float64s) -> list[int]:
    """Those whose parts agree in most bits, in sums too large to show small entries, or ones."""
    xp, noise = matrix.backend.xp, matrix.l1_norm * 2.0**-CANCELLED_BITS
    if not (cancels := largest < noise).any():
        return []
    inverse_smallest = xp.zeros(len(largest))
    raise_to(
        inverse_smallest,
        segment_ids(matrix.rows.start, matrix.rows.entries),
        1 / abs(entries_of(matrix.rows)),
    )
    has_small = noise * matrix.unit * inverse_smallest > 1
    return xp.flatnonzero(cancels & (has_small | (matrix.l1_norm * matrix.unit > 2**52))).tolist()


def imbalance_scale(matrix: Matrix) -> Float64s:
    """One over each row's norm. Norms above the usual are drawn towards it, lest long rows be neglected."""
    usual = max(matrix.rows.entries, 1) / max(len(matrix.count), 1) * LONG_ROW
    return matrix.weighted(
        matrix.backend.xp.sqrt(1 + matrix.divisor * matrix.divisor / usual) / matrix.divisor
    )


def granularity_of(matrix: Matrix, shares: Float64s, objective: str) -> float:
    """As `Matrix.granularity`. With k equal parts, k deviations are a sum of whole multiples of entries."""
    parts = len(shares)
    return matrix.granularity(objective, divisor=parts) if shares[0] == shares[-1] else 0.0


def least_deviations(matrix: Matrix, shares: Float64s) -> Float64s:
    """What each row's largest deviation must reach, since a part holds whole entries."""
    xp = matrix.backend.xp
    least = xp.zeros(len(matrix.count))
    if not matrix.is_uniform:
        least = xp.maximum(least, least_from_largest(matrix, shares))
    for share in distinct(shares).tolist() if matrix.is_uniform else ():
        wanted = matrix.l1_norm * share
        below, above = wanted - xp.floor(wanted), xp.ceil(wanted) - wanted
        # Unless equal parts can share the row out exactly, one holds too little and another too much.
        is_uneven = (shares[0] == shares[-1]) & (matrix.count % len(shares) > 0)
        least = xp.maximum(least, xp.where(is_uneven, xp.maximum(below, above), xp.minimum(below, above)))
    if shares.tolist() == [0.5, 0.5]:  # the deviations are half the sums under signs
        least = xp.maximum(least, matrix.least / 2)
    return least


class PartSums(NamedTuple):
    """Each row's sum in each part, at least where it has entries, in its unit. Sorted by row and part."""

    row: Int64s
    part: Int64s
    sum: Float64s


def part_sums(matrix: Matrix, labels: Int64s, parts: int) -> PartSums:
    xp, rows = matrix.backend.xp, matrix.rows
    if parts <= FEW_PARTS and rows.shape[0] * parts <= 2 * rows.entries:
        sums = [matrix.rough_sums((labels == part).astype(np.int8)) for part in range(parts)]
        cell = xp.arange(rows.shape[0] * parts)
        return PartSums(row=cell // parts, part=cell % parts, sum=xp.stack(sums, axis=1).ravel())
    pieces, row, part = pieces_by_part(rows, labels, parts)
    return PartSums(row, part, matrix.add_up(pieces, row))


def pieces_by_part(rows: Rows, labels: Int64s, parts: int) -> tuple[Rows, Int64s, Int64s]:
    """The entries that a row has in one part as a row of their own; and each such piece's row and part."""
    xp = library_of(labels)
    key = segment_ids(rows.start, rows.entries).astype(np.int64) * parts + labels[rows.column]
    key, order = sorted_with_order(key, below=rows.shape[0] * parts)
    start = xp.flatnonzero(run_starts(key))
    row, part = key[start] // parts, key[start] % parts
    start = xp.concatenate([start, xp.full(1, len(key))])
    return Rows((len(row), rows.shape[1]), start, rows.column, entries_of(rows)[order]), row, part
