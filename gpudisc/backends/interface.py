"""What the engine asks of a backend, and the arrays they exchange.

Every operation gives the same bits on every backend. The formulas stand above the kernels of the
same names in cuda_kernels/. Operations that take many steps steer themselves, so that the host seldom
waits for a device; see steering.py. Ranges of columns are half-open.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .array_types import Array, ArrayLibrary, Float32s, Float64s, Indices, Int32s, Int64s, Signs
from .points import GroupRanges, Nearest, PairSums, Points
from .steering import Batch, Batching, PartSweep, Sweep
from .weighting import WeightingArrays, WeightingState, WeightingTask

# As in arithmetic.cuh.
RISK_UNIT = 2.0**-42
# Each entry of a matrix of ones. Offsets can then be fractions of an entry, and 2^31 entries still fit int64.
ONE = 2**30
# The hash tables of this many entries fit a CPU's cache.
CPU_CHUNK_ENTRIES = 2**18
# As in matching.cu.
HASHES = 8
TAG_BITS = 20
HANDSHAKES = 8
# As in moves.cu.
MOST_LANES = 256


class ScanFlags(IntFlag):
    """What `scan_rows` can see in the entries."""

    NOT_FINITE = 1
    OUT_OF_RANGE = 2
    UNSORTED = 4  # or repeated
    STORED_ZERO = 8
    MIXED = 16  # some row holds two different values


@dataclass(frozen=True)
class Rows:
    """The caller's matrix, in compressed rows. Never written to."""

    shape: tuple[int, int]
    start: Int64s
    column: Int32s
    entry: Array  # float64 or float32
    is_exact: bool = True  # no entry was rounded on its way to float64, or while repeats were added up
    # What float64 lost of whole numbers: a SciPy CSR matrix, which stays on the host.
    remainder: Any = None
    is_constant: bool = False  # `entry` has one number for each row, which all its entries equal

    @property
    def entries(self) -> int:
        return len(self.column)

    def first_entries(self) -> Float64s:
        """Return the first entry of each row. An empty row gets any number."""
        if not self.entries:
            return self.start[:-1].astype(np.float64)
        first = self.entry if self.is_constant else self.entry[self.start[:-1] % self.entries]
        return first.astype(np.float64)


@dataclass(frozen=True)
class Columns:
    """The engine's matrix, in compressed columns. Entries within a column are in no set order."""

    shape: tuple[int, int]
    start: Int64s
    row: Int32s
    value: Float64s | None  # whole numbers; None in a matrix of ones
    most_in_column: int | None = None  # if known; it may be too high

    @property
    def entries(self) -> int:
        return len(self.row)

    @property
    def lengths(self) -> Int64s:
        """The entries in each column."""
        return self.start[1:] - self.start[:-1]

    def lengths_of(self, index: Indices) -> Int64s:
        return self.start[1:][index] - self.start[index]

    @cached_property
    def longest(self) -> int:
        """No column has more entries."""
        if self.most_in_column is not None:
            return self.most_in_column
        return int(self.lengths.max()) if self.entries else 0


@dataclass(frozen=True)
class Weights:
    """Each row's term of the potential; see potential.cu."""

    units: float  # of `weight`, in one of the potential
    rate: Float32s
    state: Int64s  # (rows, 2): the signed columns' sum, and the others' risk
    weight: Int64s
    slope: Float32s
    is_counting: bool = False  # in a matrix of ones, the number of unsigned entries stands for their risk
    importance: Float64s | None = None  # for `sign_in_turn` alone, each row also weighs importance sum^2


class Frozen(NamedTuple):
    """The weights against which a round chooses its signs; see rounds.cu."""

    rate: Float32s
    weight: Float32s
    salt: int
    earlier: int = 0  # the round's columns before this chunk, so that ties do not depend on the chunks


class Sketch(NamedTuple):
    """Three numbers for each column, by which alike columns are found. Each row is scaled first."""

    size: Float64s  # the largest magnitude
    square: Float64s  # the squared norm
    projection: Float64s


class Parities(NamedTuple):
    """Each column has the sign of its root, the least column of its set, times its parity."""

    root: Int32s
    parity: Signs


@dataclass(frozen=True)
class RowCosts:
    """Each row's term of the refinement's cost; see flips.cu."""

    cap: float
    sum: Int64s
    table: Float32s  # (rows, 4): sum, rate, importance, cost
    rises: Float32s | None  # (rows, 2), in a matrix of ones

    @classmethod
    def of(cls, xp: ArrayLibrary, columns: Columns, sums: Int64s, *, cap: float) -> "RowCosts":
        """Return empty costs for these sums, which `set_costs` fills."""
        rises = xp.zeros((len(sums), 2), np.float32) if columns.value is None else None
        return cls(cap, sums, table=xp.zeros((len(sums), 4), np.float32), rises=rises)


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The cost that one sweep lowers; see `set_costs` in flips.cu. The defaults switch their term off."""

    scale: Float64s
    inverse_bound: Float64s
    target: Float64s | float  # one number, perhaps on the device; 0 counts as 1
    sharpness: float
    base: float
    importance: Float32s | None = None
    free: float = 0.0  # the square of the y below which a row costs nothing
    sideways: int = 0  # this many columns in 2^32 take a flip that changes nothing
    value_scale: Float64s | None = None  # if given, a sweep ends with `find_worst` under this scale

    @property
    def judged_at(self) -> float:
        """The target for `find_worst`. Rows are not counted against one that only the device knows."""
        return self.target if isinstance(self.target, float) else np.inf


class RowLoads(NamedTuple):
    """How the rows act on the fractions of the walk; see walk.cu."""

    load: Float64s  # each row's sum, as a share of its limit
    force: Float32s
    stiffness: Float32s


class WalkStep(NamedTuple):
    """What moves the fractions of the walk; see walk.cu."""

    newton_step: Float64s
    top: Float64s | None  # a direction in which the step is damped
    along: Float64s | None  # by how much: one number, on the device
    pull: Float64s | None  # back to the sums of the classes
    momentum: float
    push: float  # towards the ends
    step_size: float


@dataclass(frozen=True, kw_only=True)
class PartTable:
    """How far each part is from its targets; see parts.cu. A *line* is one block's copy of one row."""

    columns: Columns  # whose rows are the lines
    lane: Int32s  # of each column's part
    deviation: Int64s  # (lines, stride): what a cell holds, less its target
    row_of_line: Int64s
    one_sided: int = 0  # in this many of the last lines, only what a cell holds above its target counts

    @property
    def stride(self) -> int:
        return self.deviation.shape[1]

    @property
    def two_sided(self) -> int:
        """The number of the lines before the one-sided ones."""
        return len(self.deviation) - self.one_sided


@dataclass(frozen=True, kw_only=True)
class PartCosts:
    """The terms of the cost that moves between parts lower; see moves.cu.

    A *pool* is the free columns of one block that may take each other's place.
    """

    cap: float
    summary: Int32s  # (lines, stride): the word that columns read of each cell
    line_costs: Float32s  # (lines, 2): rate, and importance, which is negated in a one-sided line
    pool: Int32s  # of each column, or -1 if it is fixed
    lanes: Int32s  # the parts in each pool's block
    excess: Int32s  # (pools, stride): the weight that a part holds, less its target
    closed: Array  # (any, stride): int8, and 1 for a lane that a column may not enter
    closed_line: Int32s | None = None  # of each column in `closed`; by default the first
    # Without these, each column weighs one, and every excess must end at zero.
    weight: Int32s | None = None
    allowed_excess: Int32s | None = None  # (pools * stride, 2): the least and the most
    mean_weight: int = 1
    free_lead: int = 0  # the difference between two excesses that costs nothing

    @property
    def free_range(self) -> float:
        """How far two parts' sizes may drift apart before moves pay for it; see `Price` in moves.cu."""
        return float(self.mean_weight + 2 * self.free_lead)


@dataclass(frozen=True, kw_only=True)
class PartMembers:
    """The free columns of each part, and how far the parts are from their shares; see exchanges.cu."""

    member: Int32s  # problem by problem, and within each part by part
    part_start: Int64s
    kind: Int64s | None  # of each column, if only those of one kind may change places
    scale: Float64s  # of each row
    deviation: Float64s  # (parts, rows), times the scale
    weight: Int64s | None = None  # of each column, if the parts must keep their weights
    room: Int64s | None = None  # (parts, 2): the weight that each part may still gain, and may still lose
    one_sided: int = 0  # in this many of each problem's last rows, only a deviation above zero counts
    problems: int = 1  # which have equally many of the rows; several have no weights


class ExchangeRounds(NamedTuple):
    """Some rounds of exchanges. Parts order[s] and order[t] meet if s + t is the rank sum, modulo k."""

    order: Int64s  # problem by problem
    rank_sums: Sequence[int]  # from 1 to the parts
    width: int  # the most columns of one part that a round considers
    # For each problem. A row counts for more in a pair where its deviation is near 1 / this, or above.
    emphasis: Float64s
    salt: int
    focus: float = 0.0  # a pair sits out unless one of its deviations, times the emphasis, reaches this
    # If given, nothing is exchanged. A column that could gain gets the bits of its gain, and its partner.
    offers: Int64s | None = None  # (columns, 2)


class Worst(NamedTuple):
    """What `find_worst` sees in the row sums."""

    value: float  # the largest |sum| scale
    bound_share: float  # the largest |sum| inverse_bound
    over: int  # rows whose |sum| scale is above the target

    @classmethod
    def of(cls, words: Sequence[int]) -> "Worst":
        return cls(*struct.unpack("ddq", struct.pack("qqq", *words)))


class KeyLayout(NamedTuple):
    """A key holds, from its top: the leading min-hash, those that refine it, and the column's index."""

    first_hash: int
    hashes: int
    leading_bits: int
    refining_bits: int  # of each
    index_bits: int


class Pairing(NamedTuple):
    """Which candidates `shake_hands` may match."""

    least_product: int  # in magnitude
    salt: int
    signs: Signs | None = None  # they must cancel under these
    classes: Int64s | None = None  # they must be of one class, and cancel under opposite signs


def wide(high: int, low: int) -> int:
    """Return the value of a total that kernels keep in two words."""
    return (high << 32) + low


class Backend(Protocol):
    """One job's processor. Not shared between threads."""

    name: str
    xp: ArrayLibrary

    def close(self) -> None:
        """Release threads and scratch space."""

    def for_small_work(self) -> "Backend":
        """Return the backend for small dense problems: the host's, except in tests. It is never closed."""

    def chunk_entries(self, entries: int) -> int:
        """Return how many of a matrix's entries to hash at a time. No result may depend on it."""

    # The caller's matrix: rows.cu, shuffle.cu and transpose.cu.

    def scan_rows(self, rows: Rows) -> tuple[ScanFlags, Float64s]:
        """Return what the entries show, and each row's largest magnitude. Column numbers may be invalid."""

    def measure_rows(self, rows: Rows, unit: Float64s) -> tuple[Int64s, Int64s, Int64s]:
        """Return the digits of sum |x| and sum x^2, and the bits of |x|, where x = entry / (2 unit)."""

    def sum_entries(
        self, rows: Rows, unit: Float64s, signs: Signs | None, factor: Float64s | None, absolute: bool
    ) -> Int64s:
        """Return the digits, shaped (3, rows), of each row's sum of entry / (2 unit) times a vector."""

    def sum_signs(self, rows: Rows, signs: Signs) -> Int64s:
        """Return the sum of the signs in each constant row, negated if its entries are negative."""

    def sum_parts(self, rows: Rows, unit: Float64s | None, labels: Int32s, parts: int) -> Int64s:
        """Return the digits, shaped (3, rows * parts), of each row's sum of entry / (2 unit) in each part.

        Without a unit, return a single line with the counts of the entries.
        """

    def shuffle_columns(self, columns: int, key: int) -> Int32s:
        """Return a permutation: the position at which the engine stores each column."""

    def unshuffle_signs(self, position: Int32s, shuffled: Signs) -> Signs:
        """Return the signs in the caller's order of columns, undoing `shuffle_columns`."""

    def transpose(self, rows: Rows, position: Int32s, unit: Float64s, grid: Float64s | None) -> Columns:
        """Return the shuffled columns, with values trunc(grid entry / (2 unit)), or none without a grid."""

    # New matrices from old ones: columns.cu, union_find.cu and rounds.cu.

    def take_columns(self, columns: Columns, index: Indices, capacity: int | None = None) -> Columns:
        """Return copies of these columns. Given a limit on their entries, a GPU need not count them."""

    def bucket_entries(self, columns: Columns, signs: Signs, slice_rows: int, slices: int) -> Columns:
        """Two columns for each slice of the rows: its entries under the sign +1, and those under -1.

        Rows count from the first of their slice, and may repeat within a column.
        """

    def add_columns(self, columns: Columns, factor: Float64s, squared: bool = False) -> Int64s:
        """Return the matrix, or its squares, times a vector. Each product is truncated to an integer."""

    def add_rows(self, columns: Columns, factor: Float32s, squared: bool = False) -> Int64s:
        """Return a vector times the matrix, or its squares, in float32. Each product is truncated."""

    def find_quantum(self, one: Float64s, other: Float64s | None, share: float) -> Float64s:
        """Return this share of the largest |one * other|. It is above zero if there are any items."""

    def add_products(self, one: Float64s, other: Float64s | None, quantum: Float64s) -> Int64s:
        """Return the sum of the whole quanta in each item of one * other, as one number."""

    def unite_columns(self, one: Int32s, other: Int32s, parity: Signs | None, columns: int) -> Parities:
        """Union-find: other[k] takes the sign of one[k] times parity[k], or times -1 without parities.

        If the unions contradict each other, the result breaks at least one of them.
        """

    def merge_parts(
        self, columns: Columns, indptr: Int64s, signs: Signs, frozen: Frozen | None, out: Columns, first: int
    ) -> None:
        """A column for each run between two edges: its sum under `signs`, which weights choose if given.

        They become the columns of `out` from `first` on. It must have that one's offset, and capacity enough.
        """

    # Levels: matching.cu and differencing.cu.

    def measure_columns(self, columns: Columns, scale: Float64s, salt: int) -> Sketch:
        """Return a sketch of each column, with each row multiplied by its scale."""

    def hash_columns(self, columns: Columns, scale: Float64s, salt: int) -> Int32s:
        """Return weighted min-hashes, shaped (columns, HASHES)."""

    def form_keys(self, pick: Int32s, layout: KeyLayout) -> Int64s:
        """Return for each column the word by which its min-hashes sort it."""

    def multiply_columns(
        self, columns: Columns, scale: Float64s, square: Float64s, candidate: Int32s
    ) -> Int64s:
        """Return 2^60 times column j's product with candidate[j, k], over their squares; 0 for -1 or a
        repeat.
        """

    def shake_hands(self, square: Float64s, candidate: Int32s, product: Int64s, pairing: Pairing) -> Int64s:
        """Match columns that prefer each other. For each: its pair's index in flat `candidate`, or -1."""

    def join_largest(self, items: Float64s, joins: int) -> tuple[Int32s, Int32s, Signs]:
        """Return `joins` joins for `unite_columns` in each block of (blocks, rows, up to 2^16 columns)."""

    # Lists of sums: list_merging.cu.

    def place_points(self, vectors: Int64s, factor: Float64s, order: Int32s | None = None) -> Points:
        """Return the vectors, or those at `order`, times a factor for each row and cut to whole numbers."""

    def find_nearest(self, queries: Points, candidates: Points, ranges: GroupRanges, slices: int) -> Nearest:
        """For each query point, find the candidates whose sum with it, or difference from it, is shortest.

        `ranges` says which candidates each tile of queries is compared with. Each range is cut into `slices`
        pieces, and the best candidate of every piece is returned.
        """

    def add_pairs(self, left: Int64s, right: Int64s, one: Int32s, other: Int32s, scale: Float64s) -> PairSums:
        """Return left[one] plus or minus right[other], whichever is shorter under the rows' scales."""

    # Signing: potential.cu and batches.cu.

    def move_columns(
        self, columns: Columns, weights: Weights, signs: Signs | None, first: int, last: int, direction: int
    ) -> None:
        """Take columns out of the risk and into the sums (direction 1), or put them back (-1)."""

    def reweigh(
        self, weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None
    ) -> None:
        """Update weight and slope, and add the change to totals[0:2]. Only a range's rows may have moved."""

    def choose_signs(
        self, columns: Columns, weights: Weights, signs: Signs, batch: Batch, totals: Int64s
    ) -> None:
        """Sign a batch against frozen weights; add the predicted change to totals[2:4]."""

    def sign_batches(self, columns: Columns, weights: Weights, signs: Signs, batching: Batching) -> None:
        """Choose, move, reweigh and steer, for one step or more. Call it while `batching.is_running`."""

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Signs, first: int, last: int) -> None:
        """Sign and move columns one after another. Leaves weight and slope out of date."""

    # Signing in pairs: overlaps.cu.

    def find_overlaps(self, columns: Columns, rate: Float32s) -> Columns:
        """Return a column for each pair 2p, 2p + 1: the rows that both have, with their odds as values."""

    def weigh_overlaps(self, overlaps: Columns, position: Float64s) -> Float64s:
        """Return what each overlap adds to its row's risk, if the pairs' signs are at this position."""

    def slope_overlaps(self, overlaps: Columns, position: Float64s) -> Float64s:
        """Return the share by which each overlap's pair changes its row's weight in a step of length 1."""

    # Search: flips.cu.

    def find_worst(self, sums: Int64s, scale: Float64s, inverse_bound: Float64s, target: float) -> Int64s:
        """Summarise the row sums, in words for `Worst.of` that stay on the device."""

    def raise_weights(self, sums: Int64s, inverse_limit: Float64s, step: float, weight: Float32s) -> None:
        """Add this much to the weight of each row that is above its limit."""

    def set_costs(self, costs: RowCosts, cost: Cost) -> None:
        """Set every row's cost."""

    def score_columns(self, columns: Columns, costs: RowCosts, signs: Signs, free: float) -> Int64s:
        """Return the rise in cost if each column alone flips."""

    def flip_columns(self, columns: Columns, costs: RowCosts, signs: Signs, cost: Cost, sweep: Sweep) -> None:
        """Take one step of flips, or more. Call it again while `sweep.is_running`."""

    # The fractional walk: walk.cu.

    def snap_fractions(self, position: Float64s, grid: float, on_grid: Float64s) -> Float64s:
        """Set `on_grid` to the nearest whole numbers to grid times position. Returns its change over grid."""

    def load_rows(self, sums: Int64s, rate: Float64s, weight: Float64s, quanta: float) -> RowLoads:
        """Return how the rows act on the fractions. Forces and stiffnesses are in `quanta` to one."""

    def move_fractions(self, step: WalkStep, position: Float64s, velocity: Float64s) -> None:
        """Take one step with momentum, within [-1, 1]."""

    # Search among many parts: parts.cu, moves.cu, exchanges.cu and longest_first.cu.

    def empty_parts(self, row: Int64s, block: Int64s, shares: Float64s, total: Float64s) -> Int64s:
        """Return a `PartTable`'s deviations before any column is placed: minus each part's target, rounded.

        Line i of the table is row `row[i]` in the block of parts `block[i]`. A target is the row's `total`
        times the part's share, `shares[block, lane]`. A lane that holds no part has the share 0.
        """

    def add_to_parts(self, table: PartTable) -> None:
        """Add each column to the deviations of its part."""

    def measure_parts(self, table: PartTable) -> tuple[Float64s, Float64s]:
        """Return the largest deviation among each block's parts in each row, and the sum of their squares."""

    def summarize_cells(self, table: PartTable, costs: PartCosts, cost: Cost) -> None:
        """Set every line's rate and importance, and every cell's summary."""

    def rank_moves(self, table: PartTable, costs: PartCosts, cost: Cost, salt: int) -> Int64s:
        """Return each column's priority if it would propose a move, and otherwise 0. Sizes have no price."""

    def move_to_parts(self, table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep) -> None:
        """Take one step of moves, or more. Call it again while `sweep.is_running`."""

    def exchange_columns(self, columns: Columns, members: PartMembers, rounds: ExchangeRounds) -> Int64s:
        """Run the rounds. Return the number of exchanges, and of the columns that looked for a partner."""

    def place_loads(
        self, first_load: Int64s, loads: Float64s, shares: Float64s, totals: Float64s, room: Int64s
    ) -> Int64s:
        """Give each load in turn to the part with room whose total is least for its share.

        Problem p has the loads from first_load[p] on, and line p of the totals and of the room.
        """

    # Signs within limits: row_weighting.cu.

    def weight_rows(
        self,
        task: WeightingTask,
        arrays: WeightingArrays,
        state: WeightingState,
        most_work: int,
        patience: int,
    ) -> None:
        """Search by row weighting until `state` has done `most_work`, or `patience` steps gain nothing."""
