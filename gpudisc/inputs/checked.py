"""The caller's matrix on a backend: checked, measured, and summed under signs.

A row is measured in its own unit, so that entries from 1e-306 to 1e300 can be squared, and with
integer sums, so that every backend finds the same bits.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..backends.array_types import Bools, Float64s, Int64s, Signs
from ..backends.arrays import entries_of, first_true, indices_of, read_back, segment_ids
from ..backends.interface import Backend, Rows, ScanFlags
from ..backends.memory import library_of, move
from ..backends.upload import move_rows
from ..engine.job import lambda_for
from ..errors import InputError
from .exact_sums import exact_products
from .matrices import check_finite, check_indices
from .triples import from_triples

DIGIT = 2**31  # the base of the three-digit sums in rows.cu
MANTISSA = 2**52 - 1
# Values that are this share of the largest possible one apart are safe from all rounding, the engine's too.
EXACT_SHARE = 2.0**-40

Found = TypeVar("Found")


def _carried(high: Int64s, middle: Int64s, low: Int64s) -> tuple[Int64s, Int64s, Int64s]:
    """The same three-digit sums, with the two lower digits in [0, DIGIT)."""
    middle = middle + (low >> 31)
    return high + (middle >> 31), middle & DIGIT - 1, low & DIGIT - 1


def _are_equal(one: Iterable[Int64s], other: Iterable[Int64s]) -> Bools:
    """Whether these three-digit sums are equal."""
    high, middle, low = _carried(*(a - b for a, b in zip(one, other, strict=True)))
    is_equal: Bools = (high | middle | low) == 0
    return is_equal


def from_digits(digits: Iterable[Int64s]) -> Float64s:
    """Three-digit sums as float64. Carrying first keeps a sum that cancels accurate."""
    high, middle, low = _carried(*digits)
    return ((high * float(DIGIT) + middle) * DIGIT + low) * 2.0**-93


def _digits_of(top: Float64s, *, times: Int64s | int) -> tuple[Int64s, Int64s, Int64s]:
    """Return `times * top / 2` as the three digits of an exact sum. Each of `top` lies in [1, 2)."""
    whole = (top * 2.0**61).astype(np.int64)
    return (whole >> 31) * times, (whole & DIGIT - 1) * times, whole * 0


def power_below(x: Float64s) -> Float64s:
    """The largest power of two that is at most x, for positive x, subnormal ones too."""
    boost = library_of(x).where(x < 2.0**-500, np.float64(2.0**600), np.float64(1.0))
    return ((x * boost).view(np.int64) & ~MANTISSA).view(np.float64) / boost


def _multiply_exactly(one: Float64s, other: Float64s) -> Bools:
    """It is enough that a factor is a power of two, or that both are whole and small."""
    xp = library_of(one)
    are_whole = (one == xp.floor(one)) & (other == xp.floor(other)) & (one * other < 2**53)
    is_exact: Bools = (one == power_below(one)) | (other == power_below(other)) | are_whole
    return is_exact


class Quanta(NamedTuple):
    """A summary of the rows' quanta. A row's quantum is a number that divides all its entries."""

    is_shared: bool  # the finest divides all others
    finest: float
    most_in_norm: float  # the largest norm of a row, in its quanta
    largest_sum: float  # of a row's magnitudes


class Matrix:
    """Row i is `unit[i]` times a row of modest numbers, and the other arrays describe that row.

    If the entries within each row are equal, the matrix `is_uniform`: that row is all ones, up to its
    sign. Otherwise its largest magnitude lies in [1, 2).

    A row's error counts `weight` times in the objective. A row with the weight 0 is only *watched*.
    """

    def __init__(self, given: Rows, backend: Backend, weight: Float64s | None = None) -> None:
        self.backend, xp = backend, backend.xp
        self.weight = weight
        self._remembered: dict[Hashable, Any] = {}
        self.rows, found, largest = checked_rows(move_rows(given, xp), backend)
        self.lambda_ = lambda_for(self.rows.shape[0])
        self.is_uniform = ScanFlags.MIXED not in found
        self.count = self.rows.start[1:] - self.rows.start[:-1]
        self.unit = xp.where(largest > 0, largest, 1.0)
        if self.is_uniform:
            self.l1_norm = self.count.astype(np.float64)
            self.norm = xp.sqrt(self.l1_norm)
            self.largest: Float64s | float = 1.0
            self.quantum: Float64s = xp.ones(len(self.count))
            self._loses_digits: Bools = xp.zeros(len(self.count), bool)
        else:
            self.unit = power_below(self.unit)
            self._lengths, squares, bits = backend.measure_rows(self.rows, self.unit)
            self.l1_norm = 2 * from_digits(self._lengths)
            self.norm = 2 * xp.sqrt(from_digits(squares))
            self.largest = largest / self.unit
            self._loses_digits = bits >> 62 > 0
            # Every entry is a multiple of its row's quantum, which is 0 where that is too fine to tell.
            self._lowest_bit = xp.where(self.count > 0, bits & -bits, 2**61)
            self.quantum = self._lowest_bit * 2.0**-61 * ((self._lowest_bit > 1) & ~self._loses_digits)
        self.bounds = self.lambda_ * self.norm * self.unit
        overflows = self.weighted(self.bounds) == np.inf
        is_too_large, self._loses_any = read_back(overflows.any(), self._loses_digits.any())
        if is_too_large:
            raise InputError(
                f"row {first_true(overflows)} is too large: its bound overflows float64; scale it down"
            )
        self.divisor = xp.maximum(self.norm, 1.0)  # only an empty row's norm is below 1

    def remembered(self, question: Hashable, find: Callable[[], Found]) -> Found:
        """Work a fact about the matrix out once, for the search and the recheck. Nobody may change it."""
        if question not in self._remembered:
            self._remembered[question] = find()
        return cast(Found, self._remembered[question])

    @cached_property
    def least(self) -> Float64s:
        """What |sum| must reach in each row, whatever the signs."""
        xp, has_odd_count = self.backend.xp, self.count & 1 == 1
        if self.is_uniform:
            return has_odd_count.astype(np.float64)
        top, lengths = xp.asarray(self.largest), self._lengths
        # The largest entry may exceed all others together, even allowing for what the digits lost.
        dominant = 2 * from_digits(self._dominance) - self._loses_digits * self.count * 2.0**-91
        # An odd number of quanta cannot cancel, and nor can an odd number of equal entries.
        is_odd = ((lengths[0] << 31) + lengths[1]) & self._lowest_bit > 0
        is_equal = _are_equal(_digits_of(top, times=self.count), lengths) & has_odd_count
        least: Float64s = xp.maximum(xp.where(is_equal, top, is_odd * self.quantum), dominant)
        return least

    @cached_property
    def _dominance(self) -> tuple[Int64s, Int64s, Int64s]:
        """The digits of the amount by which each row's largest magnitude exceeds all its others together."""
        twice_largest = _digits_of(self.backend.xp.asarray(self.largest), times=2)
        return _carried(*(a - b for a, b in zip(twice_largest, self._lengths, strict=True)))

    def granularity(self, objective: str, divisor: int = 1) -> float:
        """No two values of the objective are closer than this, if sums are whole quanta over the divisor.

        It is 0 unless all rounding, in the engine and in the recheck, is far smaller still.
        """
        if not self.rows.is_exact or not self.rows.entries or self._quanta is None:
            return 0.0
        if objective == "relative" and self.weight is not None:
            return 0.0
        if objective == "relative":
            # A value is s / (divisor sqrt(N)) for whole s and N, so the squares of two differ by at least
            # 1 / (divisor N)^2. No value is above sqrt(N).
            root = self._quanta.most_in_norm
            granularity = 1 / (2 * root * (divisor * root * root) * (divisor * root * root))
            return granularity if granularity >= EXACT_SHARE * root else 0.0
        granularity = self._quanta.finest / divisor
        return (
            granularity
            if self._quanta.is_shared and granularity >= EXACT_SHARE * self._quanta.largest_sum
            else 0.0
        )

    @cached_property
    def _quanta(self) -> Quanta | None:
        """A summary of the rows' quanta, or None if some row has no usable one.

        A quantum is unusable if it is unknown, or if its row counts and rounding errors could exceed it.
        """
        is_unusable = (self.quantum == 0) | (self.is_counted & (self.quantum < EXACT_SHARE * self.l1_norm))
        if not self.is_uniform and is_unusable.any():
            return None
        xp, filled, quanta = self.backend.xp, self.is_counted, self.weighted(self.quantum * self.unit)
        finest = xp.where(filled, quanta, np.inf).min()
        multiple = xp.where(filled, xp.floor(quanta / finest + 0.5), 1.0)
        is_exact = _multiply_exactly(multiple, finest.reshape(1))
        if self.weight is not None:
            is_exact &= _multiply_exactly(self.quantum * self.unit, self.weight)
        is_shared = ((multiple * finest == quanta) & is_exact | ~filled).all()
        sizes = (self.norm / self.quantum).max(), self.weighted(self.l1_norm * self.unit).max()
        return Quanta(*read_back(is_shared, finest, *sizes))

    def input_error(self, objective: str) -> float:
        """What a few roundings of each entry, on its way to float64, can change the objective by."""
        return self.discrepancy(self.l1_norm * 2.0**-50, objective)

    def is_at_least(self, signs: Signs, sums: Float64s, objective: str) -> bool:
        """Whether, in exact arithmetic, the worst row under these signs can do no better under any."""
        if not self.rows.entries:
            return True
        is_least, errors = abs(sums) == self.least, self.errors(sums, objective)
        if not self.is_uniform:
            errors = errors + self.errors(self._loses_digits * self.count * 2.0**-91, objective)
        may_be_worst = (errors >= errors.max() * (1 - 2**-40)) & self.is_counted
        if not (is_least | ~may_be_worst).all():
            return False
        if self.is_uniform:
            return True
        # Equal floats are not enough where the least is a dominant entry's, with more than 53 bits.
        digits = self.backend.sum_entries(self.rows, self.unit, signs, None, False)
        is_exactly = _are_equal(digits * self.backend.xp.where(sums < 0, -1, 1), self._dominance)
        is_least = (is_exactly | (self._dominance[0] < 0)) & ~self._loses_digits
        return bool((is_least | ~may_be_worst).all())

    def sums(self, signs: Signs) -> Float64s:
        """The row sums in each row's unit, straight from the caller's entries."""
        return self._resummed(self.rough_sums(signs), signs)

    def rough_sums(self, signs: Signs) -> Float64s:
        """As `sums`, but each may be off by what is `lost`."""
        if self.is_uniform:
            return self.backend.sum_signs(self.rows, signs).astype(np.float64)
        return 2 * from_digits(self.backend.sum_entries(self.rows, self.unit, signs, None, False))

    def times(self, vector: Float64s, *, absolute: bool = False) -> Float64s:
        """The product with numbers in [-1, 1], in each row's unit. Each term is rounded, but not the sum."""
        products = 2 * from_digits(self.backend.sum_entries(self.rows, self.unit, None, vector, absolute))
        return products if absolute else self._resummed(products, vector)

    @cached_property
    def lost(self) -> Float64s | None:
        """The most by which the kernels' sums miss each row's, if any do.

        They keep 92 bits below its unit.
        """
        lost = self._loses_digits * self.count * 2.0**-91 if self._loses_any else None
        if self.rows.remainder is None:
            return lost
        is_rounded = self.backend.xp.asarray(np.diff(self.rows.remainder.indptr) > 0)
        return is_rounded * self.l1_norm * 2.0**-52 + (0.0 if lost is None else lost)

    def _resummed(self, sums: Float64s, vector: Signs | Float64s) -> Float64s:
        """Sum again, exactly, the rows in which large entries cancel so far that what was lost would show."""
        if self.lost is not None and len(
            doubtful := self.backend.xp.flatnonzero(self.lost > abs(sums) * 2.0**-53)
        ):
            exact = exact_products(
                self.rows, move(doubtful, np), move(vector, np), move(self.unit[doubtful], np)
            )
            sums[doubtful] = self.backend.xp.asarray(exact)
        return sums

    def add_up(self, pieces: Rows, row: Int64s) -> Float64s:
        """The sums of pieces of these rows, in their rows' units."""
        if self.is_uniform:
            count = (pieces.start[1:] - pieces.start[:-1]).astype(np.float64)
            return self.backend.xp.where(pieces.first_entries() < 0, -count, count)
        ones = self.backend.xp.ones(pieces.shape[1], np.int8)
        return 2 * from_digits(self.backend.sum_entries(pieces, self.unit[row], ones, None, False))

    @cached_property
    def longest_row(self) -> int:
        """The number of entries in the matrix's longest row."""
        return int(self.count.max()) if self.rows.entries else 0

    @cached_property
    def total(self) -> Float64s:
        if self.is_uniform:
            return self.orientation * self.l1_norm
        return self.sums(self.backend.xp.ones(self.rows.shape[1], np.int8))

    @cached_property
    def orientation(self) -> Float64s:
        """The sign of each row's first entry. An empty row gets either."""
        return self.backend.xp.where(self.rows.first_entries() < 0, -1.0, 1.0)

    @cached_property
    def is_mixed(self) -> Bools:
        """Whether each row has entries of both signs."""
        return abs(self.total) != self.l1_norm

    @cached_property
    def pair_factor(self) -> Float64s:
        """The most by which a row's norm grows when its entries are subtracted in pairs."""
        return self.backend.xp.where(self.is_mixed, np.sqrt(2.0), np.float64(1.0))

    def errors(self, sums: Float64s, objective: str) -> Float64s:
        """Each row's share in the objective, which is the largest of them."""
        counted = self.backend.xp.maximum(sums, 0.0) if objective == "excess" else abs(sums)
        return self.weighted(counted / self.divisor if objective == "relative" else counted * self.unit)

    def weighted(self, errors: Float64s) -> Float64s:
        return errors if self.weight is None else errors * self.weight

    @property
    def is_counted(self) -> Bools:
        """Whether each row can add to the objective."""
        return self.count > 0 if self.weight is None else (self.count > 0) & (self.weight > 0)

    @property
    def has_counted_entries(self) -> bool:
        return bool(self.rows.entries and (self.weight is None or self.is_counted.any()))

    def unless_watched(self, bound: Float64s) -> Float64s:
        """Nothing steers a watched row, so its bound is only the sum of its magnitudes."""
        if self.weight is None:
            return bound
        return self.backend.xp.where(self.weight > 0, bound, self.l1_norm * (1 + 2**-40))

    def discrepancy(self, sums: Float64s, objective: str) -> float:
        return self.discrepancies([sums], objective)[0]

    def discrepancies(self, all_sums: list[Float64s], objective: str) -> list[float]:
        """Of several sets of row sums, with one wait for the device."""
        if not self.rows.shape[0]:
            return [0.0] * len(all_sums)
        return read_back(*(self.errors(sums, objective).max() for sums in all_sums))

    def lower_bound(self, objective: str) -> float:
        """A value that no signs can beat."""
        if not self.rows.entries:
            return 0.0
        xp, is_pair = self.backend.xp, (self.count == 2) & self.is_counted
        # In an odd cycle, one of the rows with two entries adds them up.
        added = xp.where(is_pair, self.errors(self.l1_norm, objective), np.inf)
        bound, cheapest, pairs = read_back(
            self.errors(self.least, objective).max(), added.min(), is_pair.sum()
        )
        return (
            cheapest
            if pairs and cheapest > bound and self._has_odd_cycle(indices_of(is_pair, pairs))
            else bound
        )

    def _has_odd_cycle(self, pairs: Int64s) -> bool:
        """Whether no signs make the two terms of each of these rows differ in sign."""
        rows, first = self.rows, self.rows.start[pairs]
        one, other = rows.column[first], rows.column[first + 1]
        is_alike = (
            (first >= 0) if rows.is_constant else (rows.entry[first] > 0) == (rows.entry[first + 1] > 0)
        )
        wanted = (1 - 2 * is_alike).astype(np.int8)
        parity = self.backend.unite_columns(one, other, wanted, rows.shape[1]).parity
        return bool((parity[one] * parity[other] != wanted).any())


def checked_rows(rows: Rows, backend: Backend) -> tuple[Rows, ScanFlags, Float64s]:
    """Sorted rows of finite entries, without repeats or zeros, and what a scan of them found."""
    found, largest = backend.scan_rows(rows)
    if ScanFlags.OUT_OF_RANGE in found:
        check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    if ScanFlags.NOT_FINITE in found:
        check_finite(backend.xp, rows)
    if found & (ScanFlags.UNSORTED | ScanFlags.STORED_ZERO):
        tidy = from_triples(rows.shape, segment_ids(rows.start, rows.entries), rows.column, entries_of(rows))
        return checked_rows(
            replace(tidy, is_exact=tidy.is_exact and rows.is_exact, remainder=rows.remainder), backend
        )
    return rows, found, largest
