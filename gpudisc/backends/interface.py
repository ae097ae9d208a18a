"""What the engine asks of a backend, and the arrays they exchange.

Every operation gives the same bits on every backend. The formulas stand above the kernels of the
same names in cuda_kernels/. Operations on steps only add to a small `totals` array on the device,
so that the engine reads back once a step. Ranges of columns and of parts are half-open.
"""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

Array: TypeAlias = Any  # of NumPy or CuPy, as the backend's `xp` says

RISK_UNIT = 2.0**-42  # as in arithmetic.cuh


class Found(IntFlag):
    """What `survey_rows` can see in the entries."""

    NOT_FINITE = 1
    OUT_OF_RANGE = 2
    UNSORTED = 4  # or repeated
    STORED_ZERO = 8
    MIXED = 16  # some row holds two different values


@dataclass(frozen=True)
class Rows:
    """The caller's matrix, in compressed rows. Never written to."""

    shape: tuple[int, int]
    start: Array  # int64
    column: Array  # int32
    entry: Array  # float64

    @property
    def entries(self) -> int:
        return len(self.column)


@dataclass(frozen=True)
class Columns:
    """The engine's matrix, in compressed columns. Entries within a column are in no set order."""

    shape: tuple[int, int]
    start: Array  # int64
    row: Array  # int32
    value: Array | None  # whole numbers in float32; None in a matrix of ones

    @property
    def entries(self) -> int:
        return len(self.row)

    @cached_property
    def longest(self) -> int:
        """The most entries in one column."""
        return int((self.start[1:] - self.start[:-1]).max())


@dataclass(frozen=True)
class Weights:
    """Each row's term of the potential; see potential.cu."""

    scale: float
    rate: Array  # float32
    state: Array  # int64 (rows, 2): the signed columns' sum, and the others' risk
    weight: Array  # int64
    lean: Array  # float32
    stake: Array | None = None  # float64; for `sign_in_turn` alone, each row also weighs stake sum^2


@dataclass(frozen=True)
class Prices:
    """Each row's term of the refinement's cost; see flips.cu."""

    cap: float
    sum: Array  # int64
    price: Array  # float32 (rows, 4): sum, rate, importance, cost
    step: Array | None  # float32 (rows, 2), if each row's entries are equal...
    entry: Array | None = None  # ...to these float32 values, or else to 1


@dataclass(frozen=True)
class Aim:
    """The shape of the cost during one sweep; see `aim_rows` in flips.cu."""

    level: float
    sharpness: float
    base: float
    bump: float
    free: float
    sideways: int


class Worst(NamedTuple):
    """What `find_worst` sees in the row sums."""

    value: float  # the largest |sum| worth
    strain: float  # the largest |sum| strain
    over: int  # rows whose |sum| worth is above the level


def wide(high: int, low: int) -> int:
    """The value of a total that kernels keep in two words."""
    return (high << 32) + low


class Backend(Protocol):
    """One job's processor. Not shared between threads."""

    name: str
    xp: Any

    def close(self) -> None:
        """Release threads and scratch space."""

    def survey_rows(self, rows: Rows) -> tuple[Found, Array]:
        """What the entries show, and each row's largest magnitude. Column numbers may be invalid."""

    def measure_rows(self, rows: Rows, unit: Array) -> tuple[Array, Array, Array]:
        """For x = entry / (2 unit): the digits of sum |x| and of sum x^2, and the bits that |x| uses."""

    def sum_entries(
        self, rows: Rows, unit: Array, signs: Array | None, factor: Array | None, absolute: bool
    ) -> Array:
        """The digits, shaped (3, rows), of each row's sum of entry / (2 unit), times `signs` or `factor`."""

    def sum_signs(self, rows: Rows, signs: Array) -> Array:
        """For constant rows: the sum of the signs in each, negated if its entries are negative."""

    def has_odd_cycle(self, rows: Rows) -> bool:
        """Whether no signs make the two terms of every two-entry row differ in sign."""

    def alternate(self, one: Array, other: Array, items: int) -> Array:
        """A side, 0 or 1, for each item, such that all pairs differ if that is possible."""

    def shuffle_columns(self, columns: int, key: int) -> Array:
        """A permutation: the position at which the engine stores each column."""

    def unshuffle_signs(self, position: Array, shuffled: Array) -> Array:
        """The signs in the caller's order."""

    def transpose(self, rows: Rows, position: Array, unit: Array, grid: Array | None) -> Columns:
        """The shuffled columns, with values trunc(grid entry / (2 unit)), or none without a grid."""

    def take_columns(self, columns: Columns, index: Array) -> Columns:
        """Copies of these columns. A negative index gives an empty one."""

    def add_columns(self, columns: Columns, factor: Array, squared: bool = False) -> Array:
        """The matrix, or its squares, times a float64 vector. Each product is truncated to an integer."""

    def move_columns(
        self, columns: Columns, weights: Weights, signs: Array | None, first: int, last: int, direction: int
    ) -> None:
        """Take columns out of the risk and into the sums (direction 1), or put them back (-1)."""

    def reweigh(self, columns: Columns, weights: Weights, first: int, last: int, totals: Array) -> None:
        """Update weight and lean for the rows of these columns; add the change to totals[0:2].

        Other rows must be up to date unless the range is the whole matrix.
        """

    def choose_signs(
        self,
        columns: Columns,
        weights: Weights,
        signs: Array,
        first: int,
        last: int,
        dither: float,
        salt: int,
        totals: Array,
    ) -> None:
        """Sign a batch against frozen weights; add the predicted change to totals[2:4]."""

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Array, first: int, last: int) -> None:
        """Sign and move columns one after another. Leaves weight and lean out of date."""

    def contract_parts(
        self,
        columns: Columns,
        rate: Array | None,
        weight: Array | None,
        signs: Array,
        size: int,
        first: int,
        last: int,
        entries: int,
        salt: int,
        merged: Columns,
    ) -> None:
        """Add these parts, which hold at most `entries`, to `merged`. Given weights, choose their signs."""

    def expand_signs(self, size: int, of_parts: Array, signs: Array) -> None:
        """Multiply each column's sign by its part's."""

    def find_worst(self, sums: Array, worth: Array, strain: Array, level: float) -> Worst:
        """Summarise the row sums."""

    def aim_rows(self, prices: Prices, worth: Array, strain: Array, aim: Aim) -> None:
        """Set every row's cost."""

    def score_columns(self, columns: Columns, prices: Prices, signs: Array, aim: Aim) -> Array:
        """The rise in cost if each column alone flips."""

    def flip_columns(
        self, columns: Columns, prices: Prices, signs: Array, first: int, last: int, aim: Aim, salt: int
    ) -> tuple[int, int]:
        """One step of refinement. Returns how many columns proposed, and how many flipped."""
