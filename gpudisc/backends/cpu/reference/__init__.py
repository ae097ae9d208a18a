"""The numpy backend: the readable specification of the kernels, and the fallback without a compiler."""

import numpy as np

from ...array_types import ArrayLibrary
from ...interface import CPU_CHUNK_ENTRIES
from . import (
    batches,
    columns,
    differencing,
    exchanges,
    flips,
    list_merging,
    longest_first,
    matching,
    moves,
    overlaps,
    parts,
    potential,
    products,
    rounds,
    row_weighting,
    rows,
    union_find,
    walk,
)


class NumpyBackend:
    name = "numpy"
    xp: ArrayLibrary = np

    scan_rows = staticmethod(rows.scan_rows)
    measure_rows = staticmethod(rows.measure_rows)
    sum_entries = staticmethod(rows.sum_entries)
    sum_signs = staticmethod(rows.sum_signs)
    sum_parts = staticmethod(rows.sum_parts)
    shuffle_columns = staticmethod(rows.shuffle_columns)
    unshuffle_signs = staticmethod(rows.unshuffle_signs)
    transpose = staticmethod(rows.transpose)
    take_columns = staticmethod(columns.take_columns)
    bucket_entries = staticmethod(columns.bucket_entries)
    add_columns = staticmethod(columns.add_columns)
    add_rows = staticmethod(columns.add_rows)
    find_quantum = staticmethod(products.find_quantum)
    add_products = staticmethod(products.add_products)
    unite_columns = staticmethod(union_find.unite_columns)
    merge_parts = staticmethod(rounds.merge_parts)
    measure_columns = staticmethod(matching.measure_columns)
    hash_columns = staticmethod(matching.hash_columns)
    form_keys = staticmethod(matching.form_keys)
    multiply_columns = staticmethod(matching.multiply_columns)
    shake_hands = staticmethod(matching.shake_hands)
    join_largest = staticmethod(differencing.join_largest)
    place_points = staticmethod(list_merging.place_points)
    find_nearest = staticmethod(list_merging.find_nearest)
    add_pairs = staticmethod(list_merging.add_pairs)
    move_columns = staticmethod(potential.move_columns)
    reweigh = staticmethod(potential.reweigh)
    choose_signs = staticmethod(batches.choose_signs)
    sign_batches = batches.sign_batches
    sign_in_turn = staticmethod(batches.sign_in_turn)
    find_overlaps = staticmethod(overlaps.find_overlaps)
    weigh_overlaps = staticmethod(overlaps.weigh_overlaps)
    slope_overlaps = staticmethod(overlaps.slope_overlaps)
    find_worst = staticmethod(flips.find_worst)
    raise_weights = staticmethod(flips.raise_weights)
    set_costs = staticmethod(flips.set_costs)
    score_columns = staticmethod(flips.score_columns)
    flip_columns = staticmethod(flips.flip_columns)
    snap_fractions = staticmethod(walk.snap_fractions)
    load_rows = staticmethod(walk.load_rows)
    move_fractions = staticmethod(walk.move_fractions)
    empty_parts = staticmethod(parts.empty_parts)
    add_to_parts = staticmethod(parts.add_to_parts)
    measure_parts = staticmethod(parts.measure_parts)
    summarize_cells = staticmethod(parts.summarize_cells)
    rank_moves = staticmethod(moves.rank_moves)
    move_to_parts = staticmethod(moves.move_to_parts)
    exchange_columns = staticmethod(exchanges.exchange_columns)
    place_loads = staticmethod(longest_first.place_loads)
    weight_rows = staticmethod(row_weighting.weight_rows)

    def close(self) -> None:
        """It holds nothing."""

    def for_small_work(self) -> "NumpyBackend":
        return self

    def chunk_entries(self, entries: int) -> int:
        return CPU_CHUNK_ENTRIES
