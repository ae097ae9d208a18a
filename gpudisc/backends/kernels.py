"""The interface as launches of the kernels in cuda_kernels/, for both processors that run them."""

import itertools
import struct
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .array_types import Array, ArrayLibrary, Float32s, Float64s, Indices, Int32s, Int64s, Signs
from .arrays import offsets_of
from .interface import HASHES, ONE, Columns, Cost, Found, Frozen, RowCosts, Rows, Sketch, Ties, Weights, Worst

# A pass over all rows is vectorised and in order: about this much cheaper, per row, than scattered visits.
SWEEP_ADVANTAGE = 8
# Each team may have a table with a slot for every row if all of them take no more slots than this.
DIRECT_SLOTS = 2**20
# Otherwise tables are hashed, for about this many entries at a time.
TABLE_ENTRIES = 2**18


class Kind(Enum):
    """How a kernel divides its work."""

    ITEMS = auto()  # a thread for each item
    PIECES = auto()  # a team for each piece of a row or column
    SCATTER = auto()  # pieces that update shared rows atomically
    PARTS = auto()  # a team for each part
    ALONE = auto()  # one team


class Work(NamedTuple):
    """The size of a launch. It only shapes the launch, so estimates will do."""

    kind: Kind
    size: int  # items, segments or parts; none means that there is nothing to do
    entries: int = 0
    longest: int = 0  # of the columns, for PARTS
    copies: int = 1  # of the rows, for SCATTER; if there are several, there must be a team for each


class KernelBackend(ABC):
    """All of `Backend` but the transpose, given a way to launch a kernel."""

    name: str
    xp: ArrayLibrary

    def __init__(self) -> None:
        self._scratch: dict[str, Array] = {}
        self._stamp = 0

    @abstractmethod
    def launch(self, kernel: str, work: Work, *arguments: object) -> None:
        """Check the arguments and run a kernel."""

    @abstractmethod
    def entries_in(self, columns: Columns, first: int, last: int) -> int:
        """About how many entries these columns hold, without waiting for the device."""

    @abstractmethod
    def most_teams(self) -> int:
        """An upper bound on the teams of any launch."""

    def copies_for(self, rows: int, entries: int) -> int:
        """How many private copies of the rows these entries are scattered into, to spare atomics."""
        return 1

    def close(self) -> None:
        self._scratch.clear()

    def _zeroed(self, name: str, size: int, dtype: type = np.int64) -> Array:
        """Scratch space that starts as zeros and keeps what its last user left in it."""
        if name not in self._scratch or len(self._scratch[name]) < size:
            self._scratch.pop(name, None)
            self._scratch[name] = self.xp.zeros(size, dtype)
        return self._scratch[name]

    def _over_rows(self, rows: Rows) -> Work:
        return Work(Kind.PIECES, rows.shape[0], len(rows.column))

    def survey_rows(self, rows: Rows) -> tuple[Found, Float64s]:
        largest, found = self.xp.zeros(rows.shape[0], np.int64), self.xp.zeros(1, np.int64)
        matrix = *rows.shape, rows.start, rows.column, rows.entry
        self.launch("survey_rows", self._over_rows(rows), *matrix, largest, found)
        return Found(found.item()), largest.view(np.float64)

    def measure_rows(self, rows: Rows, unit: Float64s) -> tuple[Int64s, Int64s, Int64s]:
        m = rows.shape[0]
        lengths, squares, bits = (self.xp.zeros(shape, np.int64) for shape in ((3, m), (3, m), m))
        work = self._over_rows(rows)
        self.launch("measure_rows", work, m, rows.start, rows.entry, unit, lengths, squares, bits)
        return lengths, squares, bits

    def sum_entries(
        self, rows: Rows, unit: Float64s, signs: Signs | None, factor: Float64s | None, absolute: bool
    ) -> Int64s:
        sums: Int64s = self.xp.zeros((3, rows.shape[0]), np.int64)
        matrix = rows.shape[0], rows.start, rows.column, rows.entry
        self.launch("sum_entries", self._over_rows(rows), *matrix, unit, signs, factor, int(absolute), sums)
        return sums

    def sum_signs(self, rows: Rows, signs: Signs) -> Int64s:
        sums: Int64s = self.xp.zeros(rows.shape[0], np.int64)
        matrix = rows.shape[0], rows.start, rows.column, rows.entry
        self.launch("sum_signs", self._over_rows(rows), *matrix, signs, sums)
        return sums

    def shuffle_columns(self, columns: int, key: int) -> Int32s:
        position: Int32s = self.xp.empty(columns, np.int32)
        bits = (columns - 1).bit_length()
        self.launch("shuffle_columns", Work(Kind.ITEMS, columns), columns, bits, key, position)
        return position

    def unshuffle_signs(self, position: Int32s, shuffled: Signs) -> Signs:
        n = len(position)
        signs: Signs = self.xp.empty(n, np.int8)
        self.launch("unshuffle_signs", Work(Kind.ITEMS, n), n, position, shuffled, signs)
        return signs

    def take_columns(self, columns: Columns, index: Indices) -> Columns:
        xp, count, index = self.xp, len(index), index.astype(np.int64, copy=False)
        start = offsets_of(columns.start[1:][index] - columns.start[index])
        entries = start[-1].item()
        row, value = xp.empty(entries, np.int32), None if columns.value is None else xp.empty(entries)
        work = Work(Kind.PIECES, count, entries)
        self.launch("take_columns", work, *_arrays(columns), count, index, start, row, value)
        return Columns((columns.shape[0], count), start, row, value)

    def add_columns(self, columns: Columns, factor: Float64s, squared: bool = False) -> Int64s:
        m, n = columns.shape
        copies = self.copies_for(m, columns.entries)
        sums, work = (
            self.xp.zeros((copies, m), np.int64),
            Work(Kind.SCATTER, n, columns.entries, copies=copies),
        )
        self.launch("add_columns", work, m, *_arrays(columns), n, factor, int(squared), copies, sums)
        return sums.sum(axis=0) if copies > 1 else sums[0]

    def add_rows(self, columns: Columns, factor: Float32s, squared: bool = False) -> Int64s:
        n = columns.shape[1]
        sums, work = self.xp.zeros(n, np.int64), Work(Kind.PIECES, n, columns.entries)
        if columns.value is None:
            factor = self.xp.clip(factor * np.float32(ONE * ONE if squared else ONE), -(2.0**50), 2.0**50)
        self.launch("add_rows", work, *_arrays(columns), n, factor, int(squared), sums)
        return sums

    def tie_columns(self, one: Int32s, other: Int32s, relation: Signs | None, columns: int) -> Ties:
        parent = self.xp.arange(2 * columns, dtype=np.uint32)
        ties = Ties(leader=self.xp.empty(columns, np.int32), relation=self.xp.empty(columns, np.int8))
        self.launch("tie_columns", Work(Kind.ITEMS, len(one)), len(one), one, other, relation, parent)
        self.launch("read_ties", Work(Kind.ITEMS, columns), columns, parent, *ties)
        return ties

    def merge_parts(self, columns: Columns, edge: Int64s, signs: Signs, frozen: Frozen | None) -> Columns:
        xp, m, parts = self.xp, columns.shape[0], len(edge) - 1
        work = Work(Kind.PARTS, parts, columns.entries, columns.longest)
        tables = xp.empty(2 * columns.entries, np.int32), xp.empty(2 * columns.entries, np.int64)
        length, weights = xp.empty(parts, np.int64), frozen or (None, None, 0)
        self.launch("merge_parts", work, m, *_arrays(columns), parts, edge, *weights, *tables, signs, length)
        start = offsets_of(length)
        entries = start[-1].item()
        merged = Columns((m, parts), start, xp.empty(entries, np.int32), xp.empty(entries))
        self.launch("emit_parts", work, m, columns.start, parts, edge, *tables, length, *_arrays(merged))
        return merged

    def measure_columns(self, columns: Columns, scale: Float64s, salt: int) -> Sketch:
        n = columns.shape[1]
        sketch = Sketch(*(self.xp.empty(n) for _ in Sketch._fields))
        self.launch("measure_columns", _by_column(columns), n, *_arrays(columns), scale, salt, *sketch)
        return sketch

    def hash_columns(self, columns: Columns, scale: Float64s, salt: int) -> Int32s:
        n = columns.shape[1]
        pick = self.xp.empty((n, HASHES), np.int32)
        self.launch("hash_columns", _by_column(columns), n, *_arrays(columns), scale, salt, pick)
        return pick

    def multiply_columns(self, columns: Columns, scale: Float64s, square: Float64s, rival: Int32s) -> Int64s:
        xp, (m, n), rivals = self.xp, columns.shape, rival.shape[1]
        product = xp.empty(rival.shape, np.int64)
        is_direct = m * self.most_teams() <= DIRECT_SLOTS
        width = max(n if is_direct else n // (columns.entries // TABLE_ENTRIES + 1), 1)
        edges = [*columns.start[:n:width].tolist(), columns.entries]
        for first, (begin, end) in zip(range(0, n, width), itertools.pairwise(edges), strict=True):
            last, slots = min(first + width, n), 2 * (end - begin)
            if is_direct:
                tables = None, self._zeroed("tables", m * self.most_teams())
            else:
                tables = xp.empty(slots, np.int32), xp.empty(slots, np.int64)
            work = Work(Kind.PARTS, last - first, (end - begin) * rivals, columns.longest)
            given = m, *_arrays(columns), scale, square, first, last, rivals, rival
            self.launch("multiply_columns", work, *given, *tables, product)
        return product

    def join_largest(self, items: Float64s, joins: int) -> tuple[Int32s, Int32s, Signs]:
        xp, (blocks, m, n) = self.xp, items.shape
        ties = (
            xp.empty(blocks * joins, np.int32),
            xp.empty(blocks * joins, np.int32),
            xp.empty(blocks * joins, np.int8),
        )
        scratch = (
            items.copy(),
            xp.arange(blocks * n, dtype=np.int32),
            xp.empty(blocks * n),
            xp.empty(blocks * n),
        )
        work = Work(Kind.PARTS, blocks, entries=items.size * joins, longest=n)
        self.launch("join_largest", work, blocks, m, n, joins, *scratch, *ties)
        return ties

    def move_columns(
        self, columns: Columns, weights: Weights, signs: Signs | None, first: int, last: int, direction: int
    ) -> None:
        work = Work(Kind.SCATTER, last - first, self.entries_in(columns, first, last))
        risks = weights.rate, int(weights.is_counting)
        self.launch(
            "move_columns", work, *_arrays(columns), *risks, signs, first, last, direction, weights.state
        )

    def reweigh(
        self, weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None
    ) -> None:
        m = len(weights.state)
        given = int(weights.is_counting), weights.state, weights.rate, weights.units
        results = weights.weight, weights.slope, totals
        entries = m if moved is None else self.entries_in(*moved)
        if moved is None or entries * SWEEP_ADVANTAGE >= m:
            self.launch("reweigh_all", Work(Kind.ITEMS, m), m, *given, *results)
            return
        columns, first, last = moved
        self._stamp += 1  # fewer than 2^32 steps, so it never repeats
        touched = columns.start, columns.row, first, last, self._zeroed("mark", m, np.int32), self._stamp
        self.launch("reweigh_touched", Work(Kind.ITEMS, max(entries, 1)), *touched, *given, *results)

    def choose_signs(
        self,
        columns: Columns,
        weights: Weights,
        signs: Signs,
        first: int,
        last: int,
        dither: float,
        salt: int,
        totals: Int64s,
    ) -> None:
        count = last - first
        gradient = self._zeroed("score", count)
        work = Work(Kind.PIECES, count, self.entries_in(columns, first, last))
        slopes = weights.rate, int(weights.is_counting), weights.slope
        self.launch("sum_gradients", work, *_arrays(columns), *slopes, first, last, gradient)
        self.launch(
            "choose_signs", Work(Kind.ITEMS, count), first, last, dither, salt, gradient, signs, totals
        )

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Signs, first: int, last: int) -> None:
        work = Work(Kind.ALONE, last - first, self.entries_in(columns, first, last))
        terms = weights.rate, int(weights.is_counting), weights.importance, weights.units
        self.launch("sign_in_turn", work, *_arrays(columns), *terms, first, last, weights.state, signs)

    def find_worst(self, sums: Int64s, scale: Float64s, inverse_bound: Float64s, target: float) -> Worst:
        m, worst = len(sums), self.xp.zeros(3, np.int64)
        self.launch("find_worst", Work(Kind.ITEMS, m), m, sums, scale, inverse_bound, target, worst)
        return Worst(*struct.unpack("ddq", struct.pack("qqq", *worst.tolist())))

    def set_costs(self, costs: RowCosts, cost: Cost) -> None:
        m = len(costs.sum)
        rates = cost.scale, cost.inverse_bound, cost.target, cost.sharpness
        shape = cost.base, cost.importance, cost.free, costs.cap
        self.launch("set_costs", Work(Kind.ITEMS, m), m, costs.sum, *rates, *shape, costs.table, costs.rises)

    def score_columns(self, columns: Columns, costs: RowCosts, signs: Signs, free: float) -> Int64s:
        n, terms = len(signs), (costs.table, costs.rises, free, costs.cap)
        score: Int64s = self.xp.zeros(n, np.int64)
        work = Work(Kind.PIECES, n, columns.entries)
        self.launch("score_flips", work, *_arrays(columns), signs, *terms, 0, n, score)
        return score

    def flip_columns(
        self, columns: Columns, costs: RowCosts, signs: Signs, first: int, last: int, cost: Cost, salt: int
    ) -> tuple[int, int]:
        count, entries = last - first, self.entries_in(columns, first, last)
        score, rescore = self._zeroed("score", count), self._zeroed("rescore", count)
        claims, counts = self._zeroed("claims", 4 * columns.shape[0]), self._zeroed("counts", 3)
        pieces = count + self.most_teams()  # a team splits one column at most
        proposals = self._zeroed("proposals", 4 * pieces), counts, rescore
        gather, scatter = Work(Kind.PIECES, count, entries), Work(Kind.SCATTER, count, entries)
        matrix, window = (columns.row, columns.value, signs), (first, last)
        shape, rule, terms = (cost.free, costs.cap), (salt, cost.sideways), (costs.table, costs.rises)

        self.launch("score_flips", gather, columns.start, *matrix, *terms, *shape, *window, score)
        self.launch("claim_rows", scatter, columns.start, *matrix, score, *window, *rule, claims, *proposals)
        self.launch("rescore_flips", gather, *matrix, costs.table, claims, *shape, *window, score, *proposals)
        self.launch("apply_flips", scatter, *matrix, first, *rule, claims, costs.sum, *proposals)
        self.launch(
            "settle_flips", gather, columns.row, costs.sum, *shape, first, *rule, signs, *terms, *proposals
        )
        _, proposed, flipped = counts.tolist()
        counts.fill(0)
        return proposed, flipped

    def switch_pairs(
        self, gram: Float64s, products: Float64s, labels: Int32s, kinds: Int32s, passes: int
    ) -> Int32s:
        (parts, n), found = products.shape, labels.copy()
        state = products.copy(), found, self.xp.empty(n), self.xp.empty(parts)
        self.launch("switch_pairs", Work(Kind.ALONE, n, n * n), n, parts, passes, gram, kinds, *state)
        return found


def _arrays(columns: Columns) -> tuple[Int64s, Int32s, Float64s | None]:
    return columns.start, columns.row, columns.value


def _by_column(columns: Columns) -> Work:
    return Work(Kind.PARTS, columns.shape[1], columns.entries, columns.longest)
