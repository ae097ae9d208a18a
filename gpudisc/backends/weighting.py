"""The arrays of a row-weighting local search, which cuda_kernels/row_weighting.cu describes."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from .array_types import Array, ArrayLibrary, Float64s, Int32s, Int64s, Signs

# A row's violation counts for no more than this.
MOST_VIOLATION = 2.0**16
# The step at which a column that has not flipped yet is taken to have done so.
LONG_AGO = -(2**32)


@dataclass
class WeightingState:
    """The counts of a search, in the order of the kernel's words."""

    step: int = 0
    work: int = 0
    broken: int = 0  # rows
    changed: int = 0  # columns that have flipped since the best signs
    violation: int = 0  # of all rows, without their weights
    cost: int = 0  # less that of the first signs
    least_violation: int = 0  # of the best signs
    least_cost: int = 0
    gained_at: int = 0  # the step that found them


class Lists(NamedTuple):
    """The entries of a matrix's columns or rows, each list in rising order."""

    start: Int64s
    place: Int32s  # the row of a column's entry, or the column of a row's
    value: Float64s

    @classmethod
    def of(cls, matrix: sp.csr_array | sp.csc_array) -> "Lists":
        """Return the compressed rows or columns of a matrix whose indices are sorted."""
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)


class ClassLists(NamedTuple):
    """The classes whose signs must keep their sums."""

    of_column: Int32s
    start: Int64s
    member: Int32s

    @classmethod
    def of(cls, classes: Int64s) -> "ClassLists":
        """Return the lists for each column's class, which is on the host."""
        start = np.r_[0, np.bincount(classes).cumsum()].astype(np.int64)
        return cls(classes.astype(np.int32), start, np.argsort(classes, kind="stable").astype(np.int32))


class SumIntervals(NamedTuple):
    """For each row, the interval in which its signed sum must lie."""

    low: Int64s
    high: Int64s
    rate: Float64s  # converts the distance from an interval to a violation

    def violations(self, row: Array, sums: Int64s) -> Int64s:
        """Return what these rows' violations are at these sums. The arrays must be on the host."""
        beyond = np.maximum(sums - self.high[row], self.low[row] - sums)
        violation = 1 + np.minimum(beyond * self.rate[row], MOST_VIOLATION).astype(np.int64)
        return np.where(beyond > 0, violation, 0)


class WeightingTask(NamedTuple):
    """The constant input of a row-weighting search: the matrix, the rows' intervals and the costs."""

    columns: Lists
    rows: Lists
    classes: ClassLists | None
    intervals: SumIntervals
    cost: Int64s  # of each column's +1, less that of its -1
    least_price: int  # a flip that costs less is judged as if it cost this
    greedy_candidates: int  # the columns that a step compares besides its row's, while many rows are broken
    has_cost: bool
    salt: int
    step_work: int


class WeightingArrays(NamedTuple):
    """What the steps of a search change."""

    sum: Int64s
    weight: Int64s
    flipped_at: Int64s  # the step of each column's latest flip
    broken: Int32s  # lists the broken rows
    place: Int32s  # of each broken row in that list
    changed: Int32s  # lists the columns that have flipped since the best signs
    signs: Signs
    best_signs: Signs
    is_changed: Signs


Arrays = TypeVar("Arrays", Lists, ClassLists, SumIntervals, WeightingArrays)


def placed(arrays: Arrays, xp: ArrayLibrary) -> Arrays:
    """Return these arrays of the host's in the library `xp`."""
    return type(arrays)(*map(xp.asarray, arrays))


def beginning_at(
    signs: Signs, sums: Int64s, intervals: SumIntervals
) -> tuple[WeightingArrays, WeightingState]:
    """Return a search that starts from these signs and their sums, with all weights at one, on the host."""
    violation = intervals.violations(np.arange(len(sums)), sums)
    broken_first = np.argsort(violation == 0, kind="stable").astype(np.int32)
    arrays = WeightingArrays(
        sum=sums.astype(np.int64),
        weight=np.ones(len(sums), np.int64),
        flipped_at=np.full(len(signs), LONG_AGO),
        broken=broken_first,
        place=np.argsort(broken_first).astype(np.int32),
        changed=np.zeros(len(signs), np.int32),
        signs=signs.copy(),
        best_signs=signs.copy(),
        is_changed=np.zeros(len(signs), np.int8),
    )
    total = int(violation.sum())
    return arrays, WeightingState(broken=int((violation > 0).sum()), violation=total, least_violation=total)
