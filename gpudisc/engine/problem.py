"""The one problem that every job reduces to, and what makes one answer better than another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s, Signs
from ..backends.interface import Backend, Columns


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
    """A solution, and what is proven about it for the caller's own entries."""

    signs: Signs
    sums: Int64s
    lower_bound: float = 0.0  # on the value
    is_proven_optimal: bool = False  # an exact search showed that it is optimal


@dataclass(frozen=True, kw_only=True)
class Goal:
    """Minimise an answer's *value*, the largest |sum| scale, and keep each |sum| within its bound."""

    scale: Float64s
    bound: Float64s  # infinite where no answer can break it
    lower_bound: float = 0.0  # on the value
    has_offset: bool = False

    # The rows, in the engine's numbers.
    norm: Float64s
    l1_norm: Float64s  # the sum of the magnitudes
    largest: Float64s  # magnitude
    slack: Int64s  # at most this far from the caller's are the sums, since entries and offset were truncated

    # Values.
    unit: float  # of the caller's objective, in one of the value
    entry: float  # the value of a typical entry, in the row where that is largest
    granularity: float = 0.0  # if not 0, the caller's entries allow no two values that are closer than this
    is_whole: bool = False  # all values are multiples of the granularity
    # What the caller is told of an answer, from their own entries. Where two values differ by more than
    # `tolerance`, the measure orders them alike.
    measure: Callable[[Array], float] | None = None
    tolerance: float = 0.0
    # If given, the value is instead the sum of the squares of sum square_scale.
    square_scale: Float64s | None = None
    # Where some rows count for little in that, a search first steers by this scale, which favours them more.
    steering_scale: Float64s | None = None

    def doubled(self) -> Self:
        """For sums that are twice as large, as when a move from 0 to 1 is a flip from -1 to +1."""
        return replace(
            self,
            bound=2 * self.bound,
            lower_bound=2 * self.lower_bound,
            unit=self.unit / 2,
            granularity=2 * self.granularity,
            tolerance=2 * self.tolerance,
        )
