"""The two-way problem that every job reduces to, and what makes one answer better than another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s, Signs
from ..backends.interface import Backend, Columns

# An answer is kept only within this share of its bound. The rest covers the truncation of entries.
KEPT_SHARE = 0.995


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Give each column a sign, so that the row sums, offset + columns @ signs, are small.

    With lambda = sqrt(2 ln 4m), a row of norm sigma ends within lambda sigma, or with an offset, within
    |offset| + sqrt(2) lambda sigma. With classes, sigma is the norm after subtracting columns in pairs.
    """

    columns: Columns
    offset: Int64s | None = None
    # Numbered from 0. Each class keeps the sum of its signs: that of the start, or else zero.
    classes: Int64s | None = None
    scale: Float64s | None = None  # what each row counts for when columns are matched; without it, none are
    # These two only save a pass over the matrix.
    norm: Float64s | None = None  # positive, and at least each row's own
    count: Int64s | None = None  # of the entries in each row

    def sums(self, backend: Backend, signs: Signs) -> Int64s:
        sums = backend.add_columns(self.columns, signs.astype(np.float64))
        return sums if self.offset is None else sums + self.offset


class Solution(NamedTuple):
    signs: Signs
    sums: Int64s


class Answer(NamedTuple):
    """An assignment, and what is proven about it for the caller's own entries."""

    assignment: Array  # a sign or a part for each column
    sums: Int64s
    lower_bound: float = 0.0  # on the value
    is_proven_optimal: bool = False  # by an exact search


@dataclass(frozen=True, kw_only=True)
class Goal:
    """Minimise an answer's *value*, the largest |sum| times scale, and keep each |sum| within its bound."""

    # For each row, in the engine's numbers.
    scale: Float64s
    bound: Float64s  # infinite where no answer can break it
    least: Float64s  # no answer has a smaller |sum|
    norm: Float64s
    l1_norm: Float64s  # 0 only in a row without entries
    largest: Float64s  # of the magnitudes
    slack: Int64s  # the most by which the sum differs from the caller's, since entries were truncated

    # Values.
    lower_bound: float = 0.0
    objective_per_value: float  # converts a value to the caller's discrepancy
    typical_entry: float  # times its scale, in the row where that is largest
    granularity: float = 0.0  # if not 0, the caller's entries allow no two values that are closer than this
    is_integral: bool = False  # all values are multiples of the granularity

    has_offset: bool = False  # so negating all signs may change the value
    # What the caller is told of an answer, from their own entries. Where two values differ by more than
    # `tolerance`, the measure orders them alike.
    measure: Callable[[Array], float] | None = None
    tolerance: float = 0.0

    # If given, the value is instead the sum of the squares of the deviations, each times this scale.
    square_scale: Float64s | None = None
    # Where some rows count for little in that, a search first steers by these scales in turn.
    # The first favours them most.
    steering_scales: tuple[Float64s, ...] = ()

    @property
    def scale_of_squares(self) -> Float64s:
        """For a sum of squares, whether that is the value or only breaks ties."""
        return self.scale if self.square_scale is None else self.square_scale

    def doubled(self) -> Self:
        """For sums that are twice as large, as when a move from 0 to 1 is a flip from -1 to +1."""
        return replace(
            self,
            bound=2 * self.bound,
            least=2 * self.least,
            lower_bound=2 * self.lower_bound,
            objective_per_value=self.objective_per_value / 2,
            granularity=2 * self.granularity,
            tolerance=2 * self.tolerance,
        )

    def of_rows(self, index: Int64s) -> Self:
        """For these rows alone. The value must not be a sum of squares."""
        return replace(
            self,
            scale=self.scale[index],
            bound=self.bound[index],
            least=self.least[index],
            norm=self.norm[index],
            l1_norm=self.l1_norm[index],
            largest=self.largest[index],
            slack=self.slack[index],
        )

    def unmeasured(self) -> Self:
        """For a search whose answers are not the caller's: on a coarse level, or judged by another search."""
        return replace(self, measure=None)
