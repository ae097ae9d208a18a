"""Every operation of a backend, on small matrices, compared bit for bit with the NumPy backend.

It compares the rows' state as well as the signs, which shows a wrong last bit long before a job would.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .array_types import Array, ArrayLibrary, Float64s, Int32s, Signs
from .arrays import repeatable_sum, segment_ids, totals_by
from .cpu.reference import NumpyBackend
from .interface import (
    ONE,
    Backend,
    Columns,
    Cost,
    ExchangeRounds,
    Frozen,
    KeyLayout,
    Pairing,
    PartCosts,
    PartMembers,
    PartTable,
    RowCosts,
    Rows,
    WalkStep,
    Weights,
    wide,
)
from .kernels import LONG_COLUMN
from .memory import move
from .points import GROUP, GroupRanges
from .steering import Batch, Batching, PartSweep, Sweep
from .upload import move_rows
from .weighting import ClassLists, Lists, SumIntervals, WeightingTask, beginning_at, placed

# Columns in the test matrices: enough for a few vectors, for a few blocks, and for many blocks and threads.
QUICK = 100
BRIEF = 450
THOROUGH = 8000

Outputs = Iterator[tuple[str, Any]]


def mismatches(open_backend: Callable[[], Backend], columns: int) -> list[str]:
    """Return the names of the outputs that differ from NumPy's or fail. The list is empty if all is well."""
    found = []
    for name, rows in cases(columns).items():
        expected = _outputs(NumpyBackend, rows)
        try:
            got = _outputs(open_backend, rows)
        except Exception as error:  # an untried device may fail in any way
            found.append(f"{name}: {type(error).__name__}: {error}")
            continue
        if wrong := [key for key in expected if not np.array_equal(expected[key], got[key])]:
            found.append(f"{name}: {', '.join(wrong)} differ from NumPy's")
    return found


def agree(open_one: Callable[[], Backend], open_other: Callable[[], Backend]) -> bool:
    """Return whether two backends give the same bits, on a matrix of ones and on a weighted one."""
    for _, rows in itertools.islice(_each_case(QUICK), 2):
        one, other = _outputs(open_one, rows), _outputs(open_other, rows)
        if not all(np.array_equal(one[name], other[name]) for name in one):
            return False
    return True


def cases(columns: int) -> dict[str, Rows]:
    return dict(_each_case(columns))


def _each_case(columns: int) -> Iterator[tuple[str, Rows]]:
    generator = np.random.default_rng(0)

    def drawn(lengths: Array, width: int, dtype: type | None = np.float64) -> Rows:
        """Without a type, of ones."""
        members = np.concatenate([np.sort(generator.choice(width, each, replace=False)) for each in lengths])
        entry = (
            np.ones(len(lengths)) if dtype is None else generator.standard_normal(len(members)).astype(dtype)
        )
        start = np.r_[0, lengths.cumsum()]
        return Rows((len(lengths), width), start, members.astype(np.int32), entry, is_constant=dtype is None)

    yield "sets with hubs", drawn(columns // np.arange(1, columns // 2), columns, dtype=None)
    yield "short weighted rows", drawn(np.r_[np.full(columns, 3), 0, columns], columns)
    yield "long columns", drawn(np.full(1100, 8), 8, np.float32)
    yield "very long columns", drawn(np.full(LONG_COLUMN + 50, 4), 4)
    beside_hub = drawn(np.full(1100, 2), 60)
    beside_hub.column[::2] = 0
    yield "a hub among short columns", beside_hub


def _outputs(open_backend: Callable[[], Backend], rows: Rows) -> dict[str, Array]:
    with closing(open_backend()) as backend, np.errstate(all="ignore"):
        return {name: np.array(move(value, np)) for name, value in _exercise(backend, rows)}


def _exercise(backend: Backend, given: Rows) -> Outputs:
    xp, (m, n), is_ones = backend.xp, given.shape, given.is_constant
    rows, generator = move_rows(given, xp), np.random.default_rng(1)
    signs = xp.asarray(generator.choice([-1, 1], n).astype(np.int8))
    factor, unit = xp.asarray(generator.random(n)), xp.asarray(np.full(m, 8.0))
    yield from _on_arrays(xp, factor, signs)
    yield from _on_rows(backend, rows, unit, signs, factor)

    position = backend.shuffle_columns(n, 2**40 + 1)
    yield "unshuffled signs", backend.unshuffle_signs(position, signs)
    columns = backend.transpose(rows, position, unit, None if is_ones else xp.asarray(np.full(m, 16.0 * ONE)))
    norm = np.sqrt(np.diff(given.start) + 1.0) * ONE
    yield from _on_columns(backend, columns, position, signs, factor, norm)
    yield from _matching(backend, columns, position, norm)
    for is_counting in {False, is_ones}:
        for name, value in _signing(backend, columns, norm, is_counting):
            yield name + " when counting" * is_counting, value
    yield from _merging_lists(backend, count=min(n, 300) + 3)
    yield from _overlapping(backend, columns, factor, norm)
    yield from _flipping(backend, columns, signs, norm)
    yield from _walking(backend, columns, factor, norm)
    for parts, keeps_sizes in (3, False), (37 if is_ones else 11, True):
        for name, value in _moving(backend, columns, norm, parts=parts, keeps_sizes=keeps_sizes):
            yield f"{name} in {parts} parts", value
    yield from _exchanging(backend, columns, norm)
    yield from _weighting(backend, has_classes=is_ones)


def _on_arrays(xp: ArrayLibrary, real: Float64s, signs: Signs) -> Outputs:
    whole, n = (real * 2.0**40).astype(np.int64) * signs, len(real)
    yield "arithmetic on floats", xp.where(signs > 0, xp.sqrt(real) / 3, xp.rint(real * 9)).astype(np.float32)
    yield "arithmetic on integers", (whole >> 7 ^ whole // 11) * abs(whole % 5 - 2)
    yield "reductions", xp.stack([real.max().reshape(1).view(np.int64)[0], whole.min(), whole.sum()])
    yield "indices", xp.flatnonzero(whole > 0)
    yield "totals", totals_by(whole % 7, whole[whole % n], 7)
    yield "ranks", xp.searchsorted(xp.sort(whole), whole)
    yield "segment ids", segment_ids(xp.arange(0, 3 * n + 1, 3), 3 * n)


def _on_rows(backend: Backend, rows: Rows, unit: Float64s, signs: Signs, factor: Float64s) -> Outputs:
    yield from zip(("flags", "largest entries"), backend.scan_rows(rows), strict=True)
    yield from zip(("lengths", "squares", "bits"), backend.measure_rows(rows, unit), strict=True)
    yield "signed sums", backend.sum_entries(rows, unit, signs, None, False)
    yield "products", backend.sum_entries(rows, unit, None, factor, True)
    labels = (signs + 1).astype(np.int32)
    yield "sums in parts", backend.sum_parts(rows, unit, labels, 3)
    yield "counts in parts", backend.sum_parts(rows, None, labels, 3)
    yield "sums of signs", backend.sum_signs(replace(rows, entry=abs(rows.entry)), signs)


def _on_columns(
    backend: Backend, columns: Columns, order: Int32s, signs: Signs, factor: Float64s, norm: Float64s
) -> Outputs:
    xp, (m, n) = backend.xp, columns.shape
    yield "copies", backend.add_columns(backend.take_columns(columns, order), factor)
    buckets = backend.bucket_entries(columns, signs, m // 3 + 1, 3)
    yield "buckets", backend.add_columns(buckets, xp.arange(1, 7).astype(np.float64))
    yield "sums of squares", backend.add_columns(columns, factor * 2.0**-30, squared=True)
    for is_squared in False, True:
        row_factor = xp.asarray((2.0**30 / norm / (norm if is_squared else 1)).astype(np.float32))
        yield "column sums" + " of squares" * is_squared, backend.add_rows(columns, row_factor, is_squared)
    parities = backend.unite_columns(order[: n // 2], order[n // 4 :][: n // 2], signs[: n // 2], n)
    yield from zip(("roots", "parities"), parities, strict=True)

    indptr = xp.asarray(np.unique(np.r_[0, 1, np.arange(3, n, 5), n]))
    rate, weight = xp.asarray((2 / norm).astype(np.float32)), xp.asarray(np.full(m, 2.0**40, np.float32))
    frozen = Frozen(rate, weight, salt=7, earlier=3)
    for name, weights in ("given", None), ("chosen", frozen):
        within = signs.copy()
        empty = (
            xp.zeros(len(indptr), np.int64),
            xp.zeros(columns.entries, np.int32),
            xp.zeros(columns.entries),
        )
        backend.merge_parts(
            columns, indptr, within, weights, parts := Columns((m, len(indptr) - 1), *empty), 0
        )
        yield f"{name} signs of parts", within
        yield f"parts under {name} signs", backend.add_columns(parts, factor[: parts.shape[1]])


def _matching(backend: Backend, columns: Columns, order: Int32s, norm: Float64s) -> Outputs:
    xp, scale = backend.xp, backend.xp.asarray(1 / norm)
    sketch = backend.measure_columns(columns, scale, 5)
    yield from zip(("sizes", "squared norms", "projections"), sketch, strict=True)
    min_hashes = backend.hash_columns(columns, scale, 5)
    yield "min-hashes", min_hashes
    layout = KeyLayout(first_hash=6, hashes=4, leading_bits=9, refining_bits=5, index_bits=20)
    yield "sort keys", backend.form_keys(min_hashes, layout)
    candidate = xp.stack([order, order - 1], axis=1)
    product = backend.multiply_columns(columns, scale, sketch.square, candidate)
    yield "products of columns", product
    yield (
        "pairs",
        backend.shake_hands(sketch.square, candidate, product, Pairing(least_product=2**40, salt=5)),
    )
    items = xp.asarray(np.random.default_rng(2).standard_normal((3, 5, min(columns.shape[0], 1100))))
    yield from zip(("joined", "joining", "joins"), backend.join_largest(items, 7), strict=True)


def _merging_lists(backend: Backend, count: int) -> Outputs:
    xp, generator = backend.xp, np.random.default_rng(3)
    left, right = (xp.asarray(generator.integers(-(2**40), 2**40, (count, 5))) for _ in range(2))
    factor = xp.asarray(generator.uniform(0.1, 1, 5) * 2.0**-30)
    order, other = (xp.asarray(generator.integers(0, count, count).astype(np.int32)) for _ in range(2))
    queries, candidates = backend.place_points(left, factor), backend.place_points(right, factor, order)
    yield from zip(("points", "halves of their squares"), candidates, strict=True)
    ends = np.sort(generator.integers(0, -(-count // GROUP) + 1, (2, len(queries.entries))), axis=0)
    nearest = backend.find_nearest(queries, candidates, GroupRanges(*map(xp.asarray, ends)), slices=3)
    yield from zip(("nearest points", "their distances"), nearest, strict=True)
    pairs = backend.add_pairs(left, right, order, other, factor)
    yield from zip(("sums of pairs", "their signs", "their largest square"), pairs, strict=True)


def _signing(backend: Backend, columns: Columns, norm: Float64s, is_counting: bool) -> Outputs:
    xp, (m, n) = backend.xp, columns.shape
    weights = Weights(
        units=2.0**40,
        rate=xp.asarray((2 / norm).astype(np.float32)),
        state=xp.zeros((m, 2), np.int64),
        weight=xp.zeros(m, np.int64),
        slope=xp.zeros(m, np.float32),
        is_counting=is_counting,
        importance=xp.asarray(2.0**30 / norm / norm),
    )
    signs, totals = xp.zeros(n, np.int8), xp.zeros(4, np.int64)
    backend.move_columns(columns, weights, None, 0, n, -1)
    backend.reweigh(weights, totals)
    batching = Batching(
        columns=n,
        most=n,
        patience=9,
        least_share=0.1,
        variance=4 / n / m,
        allowance=0,
        allowance_per_column=0,
        high=0,
        low=0,
    )
    batching.high, batching.low = divmod(wide(*totals[:2].tolist()), 2**32)
    batching.last = 1  # a lone column touches few rows
    while batching.is_running:
        backend.sign_batches(columns, weights, signs, batching)
    yield "the batches' course", batching.words()
    middle = (batching.first + n) // 2
    backend.choose_signs(columns, weights, signs, Batch(first=middle, last=n, dither=2.0**36), totals)
    backend.move_columns(columns, weights, signs, middle, n, 1)
    backend.reweigh(weights, totals, moved=(columns, middle, n))
    backend.sign_in_turn(columns, weights, signs, batching.first, middle)
    yield from {"signs": signs, "risks": weights.state, "weights": weights.weight}.items()
    yield from {"slopes": weights.slope, "potentials": totals}.items()


def _overlapping(backend: Backend, columns: Columns, fractions: Float64s, norm: Float64s) -> Outputs:
    xp, pairs = backend.xp, columns.shape[1] // 2
    overlaps = backend.find_overlaps(columns, xp.asarray((4 / norm).astype(np.float32)))
    yield "overlaps", overlaps.start
    position = xp.clip(3 * fractions[:pairs] - 1.5, -1.0, 1.0)
    for name, evaluate in ("risks", backend.weigh_overlaps), ("slopes", backend.slope_overlaps):
        terms = replace(overlaps, value=evaluate(overlaps, position))
        yield f"{name} of overlaps", backend.add_columns(terms, xp.ones(pairs))


def _cost(xp: ArrayLibrary, norm: Float64s) -> Cost:
    """Return a cost with every term switched on."""
    return Cost(
        scale=xp.asarray(1 / norm),
        inverse_bound=xp.asarray(np.arange(len(norm)) % 3 / 4 / norm),
        target=3.0,
        sharpness=4.0,
        base=2.0**30,
        importance=xp.asarray(np.arange(len(norm), dtype=np.float32) % 4 + 1),
        free=0.5,
        sideways=2**30,
        value_scale=xp.asarray(2 / norm),
    )


def _flipping(backend: Backend, columns: Columns, signs: Signs, norm: Float64s) -> Outputs:
    xp, (m, n) = backend.xp, columns.shape
    sums = backend.add_columns(columns, signs.astype(np.float64))
    rises = xp.zeros((m, 2), np.float32) if columns.value is None else None
    costs = RowCosts(2.0**50, sums, xp.zeros((m, 4), np.float32), rises)
    cost = _cost(xp, norm)
    backend.set_costs(costs, cost)
    yield "scores", backend.score_columns(columns, costs, signs, cost.free)
    sweep = Sweep(first=n // 3, columns=n, left=n, steps_left=4, salt=1, window=n / 2)
    sweep.plan()
    while sweep.is_running:
        backend.flip_columns(columns, costs, signs, cost, sweep)
    yield "the sweep's course", sweep.words()
    yield "worst rows", backend.find_worst(sums, cost.scale, cost.inverse_bound, 1.0)
    yield from {"flipped signs": signs, "flipped sums": sums, "costs": costs.table}.items()
    if rises is not None:
        yield "costs of flips", rises


def _walking(backend: Backend, columns: Columns, fractions: Float64s, norm: Float64s) -> Outputs:
    xp, (m, n) = backend.xp, columns.shape
    position, velocity, on_grid = 2 * fractions - 1, fractions / 8, xp.ones(n)
    sums = backend.add_columns(columns, backend.snap_fractions(position, 256.0, on_grid))
    yield "fractions on the grid", on_grid
    loads = backend.load_rows(sums, xp.asarray(2 / norm), xp.full(m, 1.3), 2.0**30)
    yield from zip(("loads", "forces", "stiffnesses"), loads, strict=True)
    weight = xp.ones(m, np.float32)
    backend.raise_weights(sums, xp.asarray(2 / norm), 4.0, weight)
    yield "raised weights", weight
    for times in None, velocity:
        yield "inner product", repeatable_sum(backend, position, times=times).reshape(1)
    plain = WalkStep(fractions, top=None, along=None, pull=None, momentum=0.9, push=0.3, step_size=0.2)
    for step in plain, plain._replace(top=fractions / 3, along=xp.full(1, 0.7), pull=fractions / 7):
        backend.move_fractions(step, position, velocity)
    yield from {"moved fractions": position, "velocities": velocity}.items()


def _moving(backend: Backend, columns: Columns, norm: Float64s, *, parts: int, keeps_sizes: bool) -> Outputs:
    xp, (m, n), stride = backend.xp, columns.shape, max(1 << (parts - 1).bit_length(), 4)
    shares = xp.asarray((np.arange(stride)[None] < parts) / parts)
    total = backend.add_columns(columns, xp.ones(n)).astype(np.float64)
    table = PartTable(
        columns=columns,
        lane=xp.asarray(np.arange(n, dtype=np.int32) % parts),
        deviation=backend.empty_parts(xp.arange(m), xp.zeros(m, np.int64), shares, total),
        row_of_line=xp.arange(m),
        one_sided=m // 3,
    )
    costs = PartCosts(
        cap=2.0**48,
        summary=xp.empty((m, stride), np.int32),
        line_costs=xp.empty((m, 2), np.float32),
        pool=xp.asarray(np.arange(n, dtype=np.int32) % 7 // 2 - 1),
        lanes=xp.full(3, parts, np.int32),
        excess=xp.zeros((3, stride), np.int32),
        closed=xp.asarray(np.eye(2, stride, -1, np.int8)),
        closed_line=xp.asarray(np.arange(n, dtype=np.int32) % 5 // 4),
    )
    if columns.value is not None:  # one of the two matrices also tries weights
        costs = replace(
            costs,
            weight=xp.asarray(np.arange(n, dtype=np.int32) % 11),
            allowed_excess=xp.asarray(np.tile(np.array([-2, 3], np.int32), (3 * stride, 1))),
            mean_weight=5,
            free_lead=1,
        )
    cost = _cost(xp, norm)
    backend.add_to_parts(table)
    backend.summarize_cells(table, costs, cost)
    yield "priorities of moves", backend.rank_moves(table, costs, cost, 3)
    sweep = PartSweep(
        first=n // 3,
        columns=n,
        left=n,
        steps_left=2,
        salt=1,
        window=n / 4,
        parts=parts,
        size_cells=costs.excess.size * keeps_sizes,
        stiffness=2.0**20 * keeps_sizes,
        closing_steps_left=2,
        mean_weight=costs.mean_weight,
    )
    sweep.plan()
    while sweep.is_running:
        backend.move_to_parts(table, costs, cost, sweep)
    yield "the course of moves", sweep.words()
    yield from {"lanes": table.lane, "cells": table.deviation, "summaries": costs.summary}.items()
    yield from {"costs of lines": costs.line_costs, "excesses": costs.excess}.items()
    yield from zip(("largest deviations", "squared deviations"), backend.measure_parts(table), strict=True)


def _exchanging(backend: Backend, columns: Columns, norm: Float64s) -> Outputs:
    xp, (m, n), parts = backend.xp, columns.shape, 5
    generator = np.random.default_rng(3)
    members = PartMembers(
        member=xp.asarray(generator.permutation(n).astype(np.int32)),
        part_start=xp.asarray(np.array([0, 0, 2, 4, 7, 8]) * n // 8),
        kind=None if columns.value is None else xp.asarray(np.arange(n) % 2),
        scale=xp.asarray(1 / norm),
        deviation=xp.asarray(generator.standard_normal((parts, m))),
        weight=xp.asarray(np.arange(n) % 5) if columns.value is None else None,
        room=xp.asarray(generator.integers(4, size=(parts, 2))) if columns.value is None else None,
        one_sided=m // 3,
    )
    rounds = ExchangeRounds(
        order=xp.asarray(generator.permutation(parts)),
        rank_sums=[4],
        width=6,
        emphasis=xp.full(1, 0.7),
        salt=9,
    )
    offers = xp.zeros((n, 2), np.int64)
    backend.exchange_columns(columns, members, rounds._replace(offers=offers))
    yield "offers of exchanges", offers
    yield "exchanges", backend.exchange_columns(columns, members, rounds)
    yield from {"members": members.member, "deviations": members.deviation}.items()
    if members.room is not None:
        yield "room for weight", members.room
    loads, shares = -np.sort(-generator.integers(9, size=40) / 4), np.array([3, 2, 2, 2, 1]) / 10
    totals, room = generator.integers(3, size=(2, parts)) / 1, np.array([[20, 0, 3, 9, 9], [2, 2, 2, 2, 2]])
    given = np.array([0, 30, 40]), loads, shares, totals, room
    yield "places of loads", backend.place_loads(*map(xp.asarray, given))
    yield from _exchanging_in_a_stack(backend)


def _exchanging_in_a_stack(backend: Backend) -> Outputs:
    """Exchange in three problems of two rows and four parts, of which some pairs are out of focus."""
    xp, problems, parts, n = backend.xp, 3, 4, 36
    generator = np.random.default_rng(4)
    row = (np.arange(n) * problems // n * 2).repeat(2) + np.tile([0, 1], n)
    value = xp.asarray(generator.integers(99, size=2 * n) / 1)
    members = PartMembers(
        member=xp.arange(n, dtype=np.int32),
        part_start=xp.arange(0, n + 1, 3),
        kind=None,
        scale=xp.full(2 * problems, 0.01),
        deviation=xp.asarray(generator.standard_normal((parts, 2 * problems))),
        problems=problems,
    )
    order, emphasis = xp.asarray(np.tile([2, 0, 3, 1], problems)), xp.asarray(np.array([0.7, 0.0, 2.0]))
    rounds = ExchangeRounds(order, rank_sums=[3], width=3, emphasis=emphasis, salt=1, focus=0.5)
    columns = Columns((2 * problems, n), xp.arange(0, 2 * n + 1, 2), xp.asarray(row.astype(np.int32)), value)
    yield "exchanges in a stack", backend.exchange_columns(columns, members, rounds)
    yield from {"members in a stack": members.member, "deviations in a stack": members.deviation}.items()


def _weighting(backend: Backend, *, has_classes: bool) -> Outputs:
    xp, m, n = backend.xp, 20, 24
    generator = np.random.default_rng(4)
    dense = generator.integers(-9, 10, (m, n)) * (generator.random((m, n)) < 0.3)
    signs = np.tile(np.array([1, -1], np.int8), n // 2)
    intervals = SumIntervals(low=np.arange(m) % 9 - 11, high=np.arange(m) % 9 + 5, rate=np.full(m, 2.5))
    arrays, state = beginning_at(signs, dense @ signs, intervals)
    task = WeightingTask(
        columns=placed(Lists.of(sp.csc_array(dense * 1.0)), xp),
        rows=placed(Lists.of(sp.csr_array(dense * 1.0)), xp),
        classes=placed(ClassLists.of(np.arange(n) % 3), xp) if has_classes else None,
        intervals=placed(intervals, xp),
        cost=xp.asarray(generator.integers(-3, 9, n)),
        least_price=2,
        greedy_candidates=5,
        has_cost=True,
        salt=5,
        step_work=10,
    )
    arrays = placed(arrays, xp)
    backend.weight_rows(task, arrays, state, 6000, 1000)
    yield "the course of row weighting", np.array(astuple(state))
    yield from {"weighted rows": arrays.weight, "signs within intervals": arrays.best_signs}.items()
