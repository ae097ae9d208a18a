"""Finding columns that cancel: matching.cu in NumPy."""

import numpy as np

from ...array_types import Float64s, Int32s, Int64s
from ...interface import HANDSHAKES, HASHES, TAG_BITS, Columns, KeyLayout, Pairing, Sketch
from .arithmetic import entries_of, f32, ranges, reduce_segments, scramble, segment_sums

WORST_PARTNER = 1.5
RANK_BITS = 3
NOISE_BITS = 11
INDEX_BITS = 34


def measure_columns(columns: Columns, scale: Float64s, salt: int) -> Sketch:
    start, row, value = entries_of(columns, 0, columns.shape[1])
    x = value * scale[row]
    largest = reduce_segments(np.maximum, abs(x), start)
    x *= np.where(largest > 2.0**-500, 1 / largest, 0.0).repeat(columns.lengths)
    squares = segment_sums((x * x * 2.0**30).astype(np.int64), start)
    projected = segment_sums((x * (scramble(row, salt) >> 2)).astype(np.int64), start)
    return Sketch(
        size=largest,
        square=squares * 2.0**-30 * largest * largest,
        projection=abs(projected).astype(np.float64) * largest,
    )


def hash_columns(columns: Columns, scale: Float64s, salt: int) -> Int32s:
    start, row, value = entries_of(columns, 0, columns.shape[1])
    x, hashed = value * scale[row], scramble(row, salt)
    tag = (hashed >> 33 - TAG_BITS << 1) + (x < 0)
    log_size = (abs(x).view(np.int64) >> 49) - 8 * (1023 - 127)
    handicap = 8 * 127 - np.clip(log_size, 0, 8 * 127)
    pick = np.empty((columns.shape[1], HASHES), np.int32)
    for h, factor in enumerate(scramble(np.arange(HASHES), salt) | 1):
        log_draw = ((hashed * factor >> 1 | 1).astype(np.int32).astype(f32).view(np.int32) >> 20) - 8 * 127
        pick[:, h] = reduce_segments(
            np.minimum, log_draw + handicap << TAG_BITS | tag, start, empty=2**31 - 1
        )
    return pick


def form_keys(pick: Int32s, layout: KeyLayout) -> Int64s:
    tag = pick & ((1 << TAG_BITS) - 1)
    leading, *refining = (tag[:, (layout.first_hash + h) % HASHES] for h in range(layout.hashes))
    key = (leading >> (TAG_BITS - layout.leading_bits)).astype(np.int64)
    for each in refining:
        relative = each ^ (leading & 1)
        key = (key << layout.refining_bits) | (relative & ((1 << layout.refining_bits) - 1))
    return (key << layout.index_bits) | np.arange(len(pick))


def multiply_columns(columns: Columns, scale: Float64s, square: Float64s, candidate: Int32s) -> Int64s:
    m, n = columns.shape
    start, row, value = entries_of(columns, 0, n)
    place = np.arange(n).repeat(columns.lengths) * m + row
    order = np.argsort(place)
    place, held = np.r_[place[order], n * m], np.r_[(value * scale[row] * scale[row])[order], 0.0]
    product = np.zeros(candidate.shape, np.int64)
    for k, others in enumerate(candidate.T):
        is_new = (candidate[:, :k] != others[:, None]).all(axis=1)
        own = np.flatnonzero(is_new & (others >= 0) & (square > 0) & (square[others] > 0))
        other, count = others[own], columns.lengths[others[own]]
        at = ranges(start[other], count)
        wanted = own.repeat(count) * m + row[at]
        found = np.searchsorted(place, wanted)
        factor = 2.0**60 / (square[own] + square[other])
        terms = np.where(place[found] == wanted, held[found], 0.0) * (value[at] * factor.repeat(count))
        product[own, k] = segment_sums(terms.astype(np.int64), np.r_[0, count.cumsum()])
    return product


def shake_hands(square: Float64s, candidate: Int32s, product: Int64s, pairing: Pairing) -> Int64s:
    place, rank = _ranked_pairs(square, candidate, product, pairing)
    one, other, pair = place // candidate.shape[1], candidate.take(place), np.full(len(square), -1)
    for _ in range(HANDSHAKES):
        bid, best = rank * ((pair[one] < 0) & (pair[other] < 0)), np.zeros(len(square), np.int64)
        np.maximum.at(best, one, bid)
        np.maximum.at(best, other, bid)
        wins = (bid > 0) & (best[one] == bid) & (best[other] == bid)
        pair[one[wins]] = pair[other[wins]] = place[wins]
    return pair


def _ranked_pairs(
    square: Float64s, candidate: Int32s, product: Int64s, pairing: Pairing
) -> tuple[Int64s, Int64s]:
    place = np.flatnonzero(abs(product) >= pairing.least_product)
    one, other, own = place // candidate.shape[1], candidate.take(place), product.take(place)
    parity, is_allowed = np.where(own > 0, -1, 1), one != other
    if pairing.signs is not None:
        is_allowed &= pairing.signs[one] * pairing.signs[other] == parity
    if pairing.classes is not None:
        is_allowed &= (pairing.classes[one] == pairing.classes[other]) & (parity < 0)
    place, one, other, own = (each[is_allowed] for each in (place, one, other, own))

    left = (square[one] + square[other]) * np.maximum(1 - abs(own) * 2.0**-59, 0.0)
    least = np.full(len(square), np.inf)
    np.minimum.at(least, one, left)
    np.minimum.at(least, other, left)
    coarse = (2**63 - 1 - left.view(np.int64)) >> 52 - RANK_BITS
    noise = scramble(place, pairing.salt) >> 32 - NOISE_BITS
    rank = (coarse + 1 << NOISE_BITS | noise) << INDEX_BITS | place
    return place, rank * (left <= WORST_PARTNER * np.maximum(least[one], least[other]))
