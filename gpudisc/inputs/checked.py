"""The caller's matrix on a backend: checked, measured, and summed under signs.

A row is measured in its own unit, so that entries from 1e-306 to 1e300 can be squared, and with
integer sums, so that every backend finds the same bits.
"""

from functools import cached_property

import numpy as np

from ..backends.array_types import (
    Bools,
    Float64s,
    Int64s,
    Signs,
)
from ..backends.arrays import first_true, owners
from ..backends.interface import Backend, Found, Rows
from ..backends.memory import library_of, move_rows
from ..engine.job import spread_for
from ..errors import InputError
from .matrices import check_finite, check_indices, from_triples

DIGIT = 2**31  # the base of the three-digit sums in rows.cu
MANTISSA = 2**52 - 1


def from_digits(digits: Int64s) -> Float64s:
    """Three-digit sums as float64. Carrying first keeps a sum that cancels accurate."""
    middle = digits[1] + (digits[2] >> 31)
    high = digits[0] + (middle >> 31)
    return ((high * float(DIGIT) + (middle & DIGIT - 1)) * DIGIT + (digits[2] & DIGIT - 1)) * 2.0**-93


def power_below(x: Float64s) -> Float64s:
    """The largest power of two that is at most x, for positive x, subnormal ones too."""
    boost = library_of(x).where(x < 2.0**-500, np.float64(2.0**600), np.float64(1.0))
    return ((x * boost).view(np.int64) & ~MANTISSA).view(np.float64) / boost


class Matrix:
    """Row i is `unit[i]` times a row of modest numbers, and the other arrays describe that row.

    If the entries within each row are equal, the matrix `is_uniform`: that row is all ones, up to its
    sign. Otherwise its largest magnitude lies in [1, 2).
    """

    def __init__(self, given: Rows, backend: Backend) -> None:
        self.backend, xp = backend, backend.xp
        self.rows, found, largest = checked_rows(move_rows(given, xp), backend)
        self.spread = spread_for(self.rows.shape[0])
        self.is_uniform = Found.MIXED not in found
        self.count = self.rows.start[1:] - self.rows.start[:-1]
        self.unit = xp.where(largest > 0, largest, 1.0)
        if self.is_uniform:
            self.length = self.count.astype(np.float64)
            self.norm = xp.sqrt(self.length)
            self.least = (self.count & 1).astype(np.float64)
            self.largest: Float64s | float = 1.0
        else:
            self.unit = power_below(self.unit)
            lengths, squares, bits = backend.measure_rows(self.rows, self.unit)
            self.length = 2 * from_digits(lengths)
            self.norm = 2 * xp.sqrt(from_digits(squares))
            self.largest = largest / self.unit
            self.least = self._least_sums(largest / self.unit, lengths, bits)
        self.bounds = self.spread * self.norm * self.unit
        if (overflows := self.bounds == np.inf).any():
            raise InputError(
                f"row {first_true(overflows)} is too large: its bound overflows float64; scale it down"
            )
        self.divisor = xp.maximum(self.norm, 1.0)  # only an empty row's norm is below 1

    def _least_sums(self, top: Float64s, lengths: Int64s, bits: Int64s) -> Float64s:
        """What |sum| must reach in each row, whatever the signs."""
        xp = self.backend.xp
        whole = (top * 2.0**61).astype(np.int64)  # exact: top has 53 bits
        digits = xp.stack([whole >> 31, whole & DIGIT - 1, xp.zeros_like(whole)])
        dominant = 2 * from_digits(2 * digits - lengths)
        # All entries are multiples of the grain, so an odd total cannot cancel. A grain of 1 is inexact.
        grain = bits & -bits
        odd = ((lengths[0] << 31) + lengths[1]) & grain > 1
        equal = (digits * self.count == lengths).all(axis=0) & (self.count & 1 == 1)
        return xp.maximum(xp.where(equal, top, xp.where(odd, grain * 2.0**-61, 0.0)), dominant)

    def sums(self, signs: Signs) -> Float64s:
        """The row sums in each row's unit, straight from the caller's entries."""
        rows = self.rows
        if not self.is_uniform:
            return 2 * from_digits(self.backend.sum_entries(rows, self.unit, signs, None, False))
        return self.backend.sum_signs(rows, signs).astype(np.float64)

    def times(self, vector: Float64s, *, absolute: bool = False) -> Float64s:
        """The product with numbers in [-1, 1], in each row's unit. Each term is rounded, but not the sum."""
        return 2 * from_digits(self.backend.sum_entries(self.rows, self.unit, None, vector, absolute))

    def add_up(self, pieces: Rows, row: Int64s) -> Float64s:
        """The sums of pieces of these rows, in their rows' units."""
        if self.is_uniform:
            count = (pieces.start[1:] - pieces.start[:-1]).astype(np.float64)
            return self.backend.xp.where(pieces.entry[pieces.start[:-1]] < 0, -count, count)
        ones = self.backend.xp.ones(pieces.shape[1], np.int8)
        return 2 * from_digits(self.backend.sum_entries(pieces, self.unit[row], ones, None, False))

    @cached_property
    def total(self) -> Float64s:
        if self.is_uniform:
            return self.orientation * self.length
        return self.sums(self.backend.xp.ones(self.rows.shape[1], np.int8))

    @cached_property
    def orientation(self) -> Float64s:
        """The sign of each row's first entry. An empty row gets either."""
        xp, rows = self.backend.xp, self.rows
        if not rows.entries:
            return xp.ones(rows.shape[0])
        return xp.where(rows.entry[xp.minimum(rows.start[:-1], rows.entries - 1)] < 0, -1.0, 1.0)

    @cached_property
    def is_mixed(self) -> Bools:
        """Whether each row has entries of both signs."""
        return abs(self.total) != self.length

    @cached_property
    def pair_factor(self) -> Float64s:
        """The most by which a row's norm grows when its entries are subtracted in pairs."""
        return self.backend.xp.where(self.is_mixed, np.sqrt(2.0), np.float64(1.0))

    def errors(self, sums: Float64s, objective: str) -> Float64s:
        """Each row's share in the objective, which is the largest of them."""
        return abs(sums) * self.unit if objective == "absolute" else abs(sums) / self.divisor

    def discrepancy(self, sums: Float64s, objective: str) -> float:
        return float(self.errors(sums, objective).max()) if len(sums) else 0.0

    def lower_bound(self, objective: str) -> float:
        """A value that no signs can beat."""
        bound = self.discrepancy(self.least, objective)
        pairs = self.backend.xp.flatnonzero(self.count == 2)
        if len(pairs):  # in an odd cycle, one of these rows adds its two entries up
            cheapest = float(self.errors(self.length, objective)[pairs].min())
            if cheapest > bound and self._has_odd_cycle(pairs):
                return cheapest
        return bound

    def _has_odd_cycle(self, pairs: Int64s) -> bool:
        """Whether no signs make the two terms of each of these rows differ in sign."""
        rows, first = self.rows, self.rows.start[pairs]
        one, other = rows.column[first], rows.column[first + 1]
        is_alike = (rows.entry[first] > 0) == (rows.entry[first + 1] > 0)
        wanted = (1 - 2 * is_alike).astype(np.int8)
        relation = self.backend.tie_columns(one, other, wanted, rows.shape[1]).relation
        return bool((relation[one] * relation[other] != wanted).any())


def checked_rows(rows: Rows, backend: Backend) -> tuple[Rows, Found, Float64s]:
    """Sorted rows of finite entries, without repeats or zeros, and their survey."""
    found, largest = backend.survey_rows(rows)
    if Found.OUT_OF_RANGE in found:
        check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    if Found.NOT_FINITE in found:
        check_finite(backend.xp, rows)
    if found & (Found.UNSORTED | Found.STORED_ZERO):
        return checked_rows(from_triples(rows.shape, owners(rows.start), rows.column, rows.entry), backend)
    return rows, found, largest
