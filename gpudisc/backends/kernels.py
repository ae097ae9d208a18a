"""The interface as launches of the kernels in cuda_kernels/, for both processors that run them."""

import itertools
from dataclasses import astuple

import numpy as np

from .array_types import Array, Float32s, Float64s, Indices, Int32s, Int64s, Signs
from .arrays import offsets_of
from .forecast import batches_to_queue
from .interface import (
    HANDSHAKES,
    HASHES,
    ONE,
    Columns,
    Cost,
    Frozen,
    KeyLayout,
    Pairing,
    Parities,
    RowCosts,
    RowLoads,
    Rows,
    ScanFlags,
    Sketch,
    WalkStep,
    Weights,
)
from .launcher import Kind, Launch, Window, Work, arrays_of
from .list_kernels import ListKernels
from .memory import move
from .part_kernels import PartKernels
from .steering import FIRST_WINDOW, Batch, Batching, Sweep
from .weighting import WeightingArrays, WeightingState, WeightingTask

# Columns with more entries than this, on average, are signed in turn by all teams together.
LONG_COLUMN = 2048
# Each team may have a table with a slot for every row if all of them take no more slots than this.
# Otherwise tables are hashed, a chunk at a time.
DIRECT_SLOTS = 2**20


class KernelBackend(PartKernels, ListKernels):
    """All of `Backend` but the transpose, given a way to launch a kernel."""

    def _over_rows(self, rows: Rows) -> Work:
        return Work(Kind.PIECES, rows.shape[0], len(rows.column))

    def scan_rows(self, rows: Rows) -> tuple[ScanFlags, Float64s]:
        largest, found = self.xp.zeros(rows.shape[0], np.int64), self.xp.zeros(1, np.int64)
        matrix = *rows.shape, rows.start, rows.column, *forms_of(rows)
        self.launch("scan_rows", self._over_rows(rows), *matrix, largest, found)
        return ScanFlags(found.item()), largest.view(np.float64)

    def measure_rows(self, rows: Rows, unit: Float64s) -> tuple[Int64s, Int64s, Int64s]:
        m = rows.shape[0]
        lengths, squares, bits = (self.xp.zeros(shape, np.int64) for shape in ((3, m), (3, m), m))
        work = self._over_rows(rows)
        self.launch("measure_rows", work, m, rows.start, *forms_of(rows), unit, lengths, squares, bits)
        return lengths, squares, bits

    def sum_entries(
        self, rows: Rows, unit: Float64s, signs: Signs | None, factor: Float64s | None, absolute: bool
    ) -> Int64s:
        sums: Int64s = self.xp.zeros((3, rows.shape[0]), np.int64)
        matrix = rows.shape[0], rows.start, rows.column, *forms_of(rows)
        self.launch("sum_entries", self._over_rows(rows), *matrix, unit, signs, factor, int(absolute), sums)
        return sums

    def sum_signs(self, rows: Rows, signs: Signs) -> Int64s:
        sums: Int64s = self.xp.zeros(rows.shape[0], np.int64)
        matrix = rows.shape[0], rows.start, rows.column, *forms_of(rows)
        self.launch("sum_signs", self._over_rows(rows), *matrix, signs, sums)
        return sums

    def sum_parts(self, rows: Rows, unit: Float64s | None, labels: Int32s, parts: int) -> Int64s:
        m = rows.shape[0]
        sums: Int64s = self.xp.zeros((1 if unit is None else 3, m * parts), np.int64)
        matrix = m, rows.start, rows.column, *forms_of(rows)
        self.launch("sum_parts", Work(Kind.SCATTER, m, rows.entries), *matrix, unit, labels, parts, sums)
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

    def take_columns(self, columns: Columns, index: Indices, capacity: int | None = None) -> Columns:
        xp, count, index = self.xp, len(index), index.astype(np.int64, copy=False)
        start = offsets_of(columns.lengths_of(index))
        entries = start[-1].item() if capacity is None else self.capacity_for(start, most=capacity)
        row, value = xp.empty(entries, np.int32), None if columns.value is None else xp.empty(entries)
        work = Work(Kind.PIECES, count, entries)
        self.launch("take_columns", work, *arrays_of(columns), count, index, start, row, value)
        return Columns((columns.shape[0], count), start, row, value, columns.longest)

    def bucket_entries(self, columns: Columns, signs: Signs, slice_rows: int, slices: int) -> Columns:
        xp, n, entries = self.xp, columns.shape[1], columns.entries
        work, given = Work(Kind.SCATTER, n, entries), (*arrays_of(columns), signs, n, slice_rows)
        counts = xp.zeros(2 * slices, np.int64)
        self.launch("bucket_entries", work, *given, counts, None, None)
        start = offsets_of(counts)
        row, value = xp.empty(entries, np.int32), None if columns.value is None else xp.empty(entries)
        self.launch("bucket_entries", work, *given, start[:-1].copy(), row, value)
        return Columns((slice_rows, 2 * slices), start, row, value)

    def add_columns(self, columns: Columns, factor: Float64s, squared: bool = False) -> Int64s:
        m, n = columns.shape
        copies = self.copies_for(m, columns.entries)
        sums, work = (
            self.xp.zeros((copies, m), np.int64),
            Work(Kind.SCATTER, n, columns.entries, copies=copies),
        )
        self.launch("add_columns", work, m, *arrays_of(columns), n, factor, int(squared), copies, sums)
        return sums.sum(axis=0) if copies > 1 else sums[0]

    def add_rows(self, columns: Columns, factor: Float32s, squared: bool = False) -> Int64s:
        n = columns.shape[1]
        sums, work = self.xp.zeros(n, np.int64), Work(Kind.PIECES, n, columns.entries)
        if columns.value is None:
            factor = self.xp.clip(factor * np.float32(ONE * ONE if squared else ONE), -(2.0**50), 2.0**50)
        self.launch("add_rows", work, *arrays_of(columns), n, factor, int(squared), sums)
        return sums

    def find_quantum(self, one: Float64s, other: Float64s | None, share: float) -> Float64s:
        n, bits = len(one), self.xp.zeros(1, np.int64)
        self.launch("find_quantum", Work(Kind.ITEMS, n), n, one, other, share, bits)
        quantum: Float64s = bits.view(np.float64)
        return quantum

    def add_products(self, one: Float64s, other: Float64s | None, quantum: Float64s) -> Int64s:
        n = len(one)
        total: Int64s = self.xp.zeros(1, np.int64)
        self.launch("add_products", Work(Kind.ITEMS, n), n, one, other, quantum, total)
        return total

    def unite_columns(self, one: Int32s, other: Int32s, parity: Signs | None, columns: int) -> Parities:
        parent = self.xp.arange(2 * columns, dtype=np.uint32)
        parities = Parities(root=self.xp.empty(columns, np.int32), parity=self.xp.empty(columns, np.int8))
        self.launch("unite_columns", Work(Kind.ITEMS, len(one)), len(one), one, other, parity, parent)
        self.launch("find_roots", Work(Kind.ITEMS, columns), columns, parent, *parities)
        return parities

    def merge_parts(
        self, columns: Columns, indptr: Int64s, signs: Signs, frozen: Frozen | None, out: Columns, first: int
    ) -> None:
        xp, m, parts = self.xp, columns.shape[0], len(indptr) - 1
        work = Work(Kind.PARTS, parts, columns.entries, _usual_length(columns))
        tables = xp.empty(2 * columns.entries, np.int32), xp.empty(2 * columns.entries, np.int64)
        length, weights = xp.empty(parts, np.int64), frozen or (None, None, 0, 0)
        self.launch(
            "merge_parts", work, m, *arrays_of(columns), parts, indptr, *weights, *tables, signs, length
        )
        start = out.start[first : first + parts + 1]
        start[1:] = length.cumsum() + start[:1]
        self.launch(
            "emit_parts", work, m, columns.start, parts, indptr, *tables, length, start, out.row, out.value
        )

    def measure_columns(self, columns: Columns, scale: Float64s, salt: int) -> Sketch:
        n = columns.shape[1]
        sketch = Sketch(*(self.xp.empty(n) for _ in Sketch._fields))
        self.launch("measure_columns", _by_column(columns), n, *arrays_of(columns), scale, salt, *sketch)
        return sketch

    def hash_columns(self, columns: Columns, scale: Float64s, salt: int) -> Int32s:
        n = columns.shape[1]
        pick = self.xp.empty((n, HASHES), np.int32)
        self.launch("hash_columns", _by_column(columns), n, *arrays_of(columns), scale, salt, pick)
        return pick

    def form_keys(self, pick: Int32s, layout: KeyLayout) -> Int64s:
        n = len(pick)
        keys: Int64s = self.xp.empty(n, np.int64)
        self.launch("form_keys", Work(Kind.ITEMS, n), n, pick, *layout, keys)
        return keys

    def multiply_columns(
        self, columns: Columns, scale: Float64s, square: Float64s, candidate: Int32s
    ) -> Int64s:
        xp, (m, n), candidates = self.xp, columns.shape, candidate.shape[1]
        product = xp.empty(candidate.shape, np.int64)
        is_direct = m * self.most_teams() <= DIRECT_SLOTS
        chunks = 1 if is_direct else columns.entries // self.chunk_entries(columns.entries) + 1
        width = max(n // chunks, 1)
        indptr = [*(columns.start[:n:width].tolist() if width < n else [0]), columns.entries]
        for first, (begin, end) in zip(range(0, n, width), itertools.pairwise(indptr), strict=True):
            last, slots = min(first + width, n), 2 * (end - begin)
            tables: tuple[Array | None, Array]
            if is_direct:
                tables = None, self._zeroed("tables", m * self.most_teams())
            else:
                tables = xp.empty(slots, np.int32), xp.empty(slots, np.int64)
            work = Work(Kind.PARTS, last - first, (end - begin) * candidates, _usual_length(columns))
            given = m, *arrays_of(columns), scale, square, first, last, candidates, candidate
            self.launch("multiply_columns", work, *given, *tables, product)
        return product

    def shake_hands(self, square: Float64s, candidate: Int32s, product: Int64s, pairing: Pairing) -> Int64s:
        xp, n = self.xp, len(square)
        rank, best, pair = (
            xp.empty(candidate.shape, np.int64),
            xp.zeros(n, np.int64),
            xp.full(n, -1, np.int64),
        )
        pairs, terms = (*candidate.shape, candidate), (pairing.least_product, pairing.signs, pairing.classes)
        gather, scatter = Work(Kind.ITEMS, n, candidate.size), Work(Kind.UPDATES, n, candidate.size)
        self.launch("weigh_pairs", scatter, *pairs, product, square, *terms, rank, best)
        self.launch("rank_pairs", gather, *pairs, best, pairing.salt, rank)
        best.fill(0)
        for round_ in range(HANDSHAKES):
            self.launch("bid_for_pairs", scatter, *pairs, rank, pair, round_, best)
            self.launch("accept_pairs", Work(Kind.ITEMS, n), *pairs, best, round_, pair)
        return pair

    def join_largest(self, items: Float64s, joins: int) -> tuple[Int32s, Int32s, Signs]:
        xp, (blocks, m, n) = self.xp, items.shape
        parities = (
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
        work = Work(Kind.PARTS, blocks, entries=items.size * joins, usual=n)
        self.launch("join_largest", work, blocks, m, n, joins, *scratch, *parities)
        return parities

    def move_columns(
        self, columns: Columns, weights: Weights, signs: Signs | None, first: int, last: int, direction: int
    ) -> None:
        batch = self.xp.asarray(Batch(first=first, last=last, direction=direction).words())
        window = last - first, self.entries_in(columns, first, last)
        self._run(self._moving(columns, weights, signs, batch, window))

    def reweigh(
        self, weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None
    ) -> None:
        if moved is None:
            self._run(self._reweighing(None, weights, None, totals, entries=len(weights.rate)))
            return
        columns, first, last = moved
        batch = self.xp.asarray(Batch(first=first, last=last).words())
        self._run(self._reweighing(columns, weights, batch, totals, entries=self.entries_in(*moved)))

    def choose_signs(
        self, columns: Columns, weights: Weights, signs: Signs, batch: Batch, totals: Int64s
    ) -> None:
        window = batch.last - batch.first, self.entries_in(columns, batch.first, batch.last)
        self._run(*self._choosing(columns, weights, signs, self.xp.asarray(batch.words()), totals, window))

    def sign_batches(self, columns: Columns, weights: Weights, signs: Signs, batching: Batching) -> None:
        state = self.xp.asarray(batching.words())
        totals, window = state[-4:], self.window_for(columns, batching.size)
        step = [
            *self._choosing(columns, weights, signs, state, totals, window),
            self._moving(columns, weights, signs, state, window),
            self._reweighing(columns, weights, state, totals, entries=window[1], steers=True),
        ]
        self.repeat(step, state, columns, batches_to_queue(batching))
        batching.read(move(state, np))

    def _choosing(
        self, columns: Columns, weights: Weights, signs: Signs, batch: Int64s, totals: Int64s, window: Window
    ) -> list[Launch]:
        gradient, slopes = (
            self._zeroed("score", len(signs)),
            (weights.rate, int(weights.is_counting), weights.slope),
        )
        return [
            Launch(
                "sum_gradients", Work(Kind.PIECES, *window), (*arrays_of(columns), *slopes, batch, gradient)
            ),
            Launch("choose_signs", Work(Kind.ITEMS, window[0]), (batch, gradient, signs, totals)),
        ]

    def _moving(
        self, columns: Columns, weights: Weights, signs: Signs | None, batch: Int64s, window: Window
    ) -> Launch:
        given = columns.shape[0], *arrays_of(columns), weights.rate, int(weights.is_counting), signs, batch
        return Launch("move_columns", Work(Kind.SCATTER, *window), (*given, weights.state))

    def _reweighing(
        self,
        columns: Columns | None,
        weights: Weights,
        batch: Int64s | None,
        totals: Int64s,
        *,
        entries: int,
        steers: bool = False,
    ) -> Launch:
        m = len(weights.rate)
        moved = (None, None) if columns is None else (columns.start, columns.row)
        marks = self._zeroed("mark", m, np.int32), self._stamp()
        given = int(weights.is_counting), weights.state, weights.rate, weights.units
        results = weights.weight, weights.slope, totals
        work = Work(Kind.ITEMS, min(m, 8 * entries + 1))
        return Launch(
            "reweigh", work, (m, *moved, batch, *marks, *given, *results, int(steers), self._arrivals())
        )

    def _stamp(self) -> Int64s:
        """New to the marks of `reweigh`. A job has fewer than 2^32 steps, so it never repeats."""
        if "stamp" not in self._scratch:
            self._scratch["stamp"] = self.xp.ones(1, np.int64)
        return self._scratch["stamp"]

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Signs, first: int, last: int) -> None:
        given = *arrays_of(columns), weights.rate, int(weights.is_counting)
        terms, length = (weights.importance, weights.units), _usual_length(columns)
        if length <= LONG_COLUMN:
            work = Work(Kind.ALONE, last - first, entries=1 + length * (last - first))
            self.launch("sign_in_turn", work, *given, *terms, first, last, weights.state, signs)
            return
        excess, work = self.xp.zeros((last - first, 1), np.int64), Work(Kind.ITEMS, length, 8 * length)
        for j, own in enumerate(excess, start=first):
            self.launch("compare_signs", work, *given, *terms, j, weights.state, own)
            self.launch("sign_column", work, *given, j, own, weights.state, signs)

    def find_overlaps(self, columns: Columns, rate: Float32s) -> Columns:
        xp, (m, n), entries = self.xp, columns.shape, columns.entries
        # In `found`, column 2p grows to hold the overlaps of pair p, and column 2p + 1 is the unused space.
        start = columns.start.copy()
        start[1:n:2] = columns.start[: n - 1 : 2]
        found = Columns((m, n), start, xp.empty(entries, np.int32), xp.empty(entries), columns.longest)
        tables = xp.empty(2 * entries, np.int32), xp.empty(2 * entries, np.int64)
        work = Work(Kind.PARTS, n // 2, entries, _usual_length(columns))
        self.launch("find_overlaps", work, m, *arrays_of(columns), n // 2, rate, *tables, *arrays_of(found))
        return self.take_columns(found, xp.arange(0, n - 1, 2))

    def weigh_overlaps(self, overlaps: Columns, position: Float64s) -> Float64s:
        return self._for_each_overlap("weigh_overlaps", overlaps, position)

    def slope_overlaps(self, overlaps: Columns, position: Float64s) -> Float64s:
        return self._for_each_overlap("slope_overlaps", overlaps, position)

    def _for_each_overlap(self, kernel: str, overlaps: Columns, position: Float64s) -> Float64s:
        results: Float64s = self.xp.empty(overlaps.entries)
        work = Work(Kind.PIECES, len(position), overlaps.entries)
        self.launch(kernel, work, overlaps.start, overlaps.value, len(position), position, results)
        return results

    def find_worst(self, sums: Int64s, scale: Float64s, inverse_bound: Float64s, target: float) -> Int64s:
        worst: Int64s = self.xp.zeros(3, np.int64)
        self._run(_finding_worst(sums, scale, inverse_bound, target, worst))
        return worst

    def raise_weights(self, sums: Int64s, inverse_limit: Float64s, step: float, weight: Float32s) -> None:
        m = len(sums)
        self.launch("raise_weights", Work(Kind.ITEMS, m), m, sums, inverse_limit, step, weight)

    def set_costs(self, costs: RowCosts, cost: Cost) -> None:
        m = len(costs.sum)
        rates = cost.scale, cost.inverse_bound, self.xp.asarray(cost.target, np.float64), cost.sharpness
        shape = cost.base, cost.importance, cost.free, costs.cap
        self.launch("set_costs", Work(Kind.ITEMS, m), m, costs.sum, *rates, *shape, costs.table, costs.rises)

    def score_columns(self, columns: Columns, costs: RowCosts, signs: Signs, free: float) -> Int64s:
        n, terms = len(signs), (costs.table, costs.rises, free, costs.cap)
        score: Int64s = self.xp.zeros(n, np.int64)
        everything = self.xp.asarray(Sweep.over_all(n, salt=0).words())
        work = Work(Kind.PIECES, n, columns.entries)
        self.launch("score_flips", work, *arrays_of(columns), signs, *terms, everything, score)
        return score

    def flip_columns(self, columns: Columns, costs: RowCosts, signs: Signs, cost: Cost, sweep: Sweep) -> None:
        words = sweep.words()
        words[-3:] = 0  # where the scan of the rows goes
        state = self.xp.asarray(words)
        step = self._flipping(columns, costs, signs, cost, state, self.window_for(columns, sweep.window))
        self.repeat(step, state, columns, self._forecast.steps_to_queue(sweep))
        if cost.value_scale is not None:
            self._run(
                _finding_worst(costs.sum, cost.value_scale, cost.inverse_bound, cost.judged_at, state[-3:])
            )
        sweep.read(move(state, np))
        self._forecast.note(sweep)

    def _flipping(
        self, columns: Columns, costs: RowCosts, signs: Signs, cost: Cost, sweep: Int64s, window: Window
    ) -> list[Launch]:
        m, n = columns.shape
        widest = max(n // 2 + 1, min(n, FIRST_WINDOW))
        score, rescore = self._zeroed("score", widest), self._zeroed("rescore", widest)
        claims = self._zeroed("claims", 4 * m)
        pieces = widest + min(self.most_teams(), columns.entries)  # a team splits one column at most
        proposals = self._zeroed("proposals", 4 * pieces), rescore
        pattern, ending = (columns.start, columns.row), (*proposals, self._arrivals())
        gather, scatter = Work(Kind.PIECES, *window), Work(Kind.SCATTER, *window)
        matrix, rule = (columns.row, columns.value, signs), (sweep, cost.sideways)
        shape, terms = (cost.free, costs.cap), (costs.table, costs.rises)
        return [
            Launch("score_flips", gather, (columns.start, *matrix, *terms, *shape, sweep, score)),
            Launch("claim_rows", scatter, (columns.start, *matrix, score, *rule, claims, *proposals)),
            Launch("rescore_flips", gather, (*matrix, costs.table, claims, *shape, sweep, score, *proposals)),
            Launch("apply_flips", scatter, (*matrix, *rule, claims, costs.sum, *proposals)),
            Launch("commit_flips", gather, (*pattern, costs.sum, *shape, *rule, signs, *terms, *ending)),
        ]

    def snap_fractions(self, position: Float64s, grid: float, on_grid: Float64s) -> Float64s:
        n = len(position)
        change: Float64s = self.xp.empty(n)
        self.launch("snap_fractions", Work(Kind.ITEMS, n), n, position, grid, on_grid, change)
        return change

    def load_rows(self, sums: Int64s, rate: Float64s, weight: Float64s, quanta: float) -> RowLoads:
        xp, m = self.xp, len(sums)
        loads = RowLoads(xp.empty(m), xp.empty(m, np.float32), xp.empty(m, np.float32))
        self.launch("load_rows", Work(Kind.ITEMS, m), m, sums, rate, weight, quanta, *loads)
        return loads

    def move_fractions(self, step: WalkStep, position: Float64s, velocity: Float64s) -> None:
        n = len(position)
        self.launch("move_fractions", Work(Kind.ITEMS, n), n, *step, position, velocity)

    def weight_rows(
        self,
        task: WeightingTask,
        arrays: WeightingArrays,
        state: WeightingState,
        most_work: int,
        patience: int,
    ) -> None:
        words = self.xp.asarray(np.array(astuple(state), np.int64))
        matrix = len(arrays.signs), *task.columns, *task.rows, *(task.classes or (None, None, None))
        goal = *task.intervals, task.cost, task.least_price, task.greedy_candidates, int(task.has_cost)
        steering = task.salt, task.step_work, most_work, patience
        self.launch("weight_rows", Work(Kind.ALONE, 1), *matrix, *goal, *steering, *arrays, words)
        vars(state).update(vars(WeightingState(*words.tolist())))


def _finding_worst(
    sums: Int64s, scale: Float64s, inverse_bound: Float64s, target: float, worst: Int64s
) -> Launch:
    m = len(sums)
    return Launch("find_worst", Work(Kind.ITEMS, m), (m, sums, scale, inverse_bound, target, worst))


def forms_of(rows: Rows) -> tuple[Array | None, Array | None, Array | None]:
    """As in entries.cuh."""
    if rows.is_constant:
        return None, None, rows.entry
    return (None, rows.entry, None) if rows.entry.dtype == np.float32 else (rows.entry, None, None)


def _by_column(columns: Columns) -> Work:
    return Work(Kind.PARTS, columns.shape[1], columns.entries, _usual_length(columns))


def _usual_length(columns: Columns) -> int:
    return columns.entries // max(columns.shape[1], 1)
