"""Pairs of columns that cancel, so that their sum or difference is much shorter than they are.

Candidates are neighbours in a few orders, sorted by min-hashes. Those that prefer each other are matched.
"""

from typing import NamedTuple

import numpy as np

from ...backends.array_types import Bools, Float64s, Int32s, Int64s, Signs
from ...backends.arrays import distinct, offsets_of, repeatable_sum
from ...backends.interface import HASHES, TAG_BITS, Columns, Sketch
from ..job import Job

# Each order is sorted by this many min-hashes, as far as they fit a word, and then by a projection.
# All hashes but its first give only this many bits, the last of them a sign.
HASHES_IN_ORDER, REFINING_BITS = (0, 2, 3, 4, 8, 8), 5
# A pair's score is 2 |a . b| / (|a|^2 + |b|^2): the share of its variance that cancels.
LEAST_SCORE = 0.1
# Pairs are ranked by the squared norm that is left, to this many bits of its mantissa. A hash settles
# the rest; otherwise a chain of ever better pairs would match only one pair in each handshake.
RANK_BITS = 3
HANDSHAKES = 8
# A pair may leave this many times what the best pair of one of its columns would.
WORST_PARTNER = 1.5
# A level pays if it leaves at most this share of what arbitrary pairs would, or scores this much anyway.
PAYING_SHARE, HIGH_SCORE = 0.8, 0.6
# Where it costs more, a sample must show at most this share.
SAMPLE_SHARE = 0.7
# A larger matrix is first tried on a sample of about this many entries, and at least this many columns.
SAMPLE_ENTRIES, SAMPLE_COLUMNS = 2**15, 64


class Matching(NamedTuple):
    """Column one[k] goes with other[k]."""

    one: Int64s
    other: Int64s
    sketch: Sketch
    score: float  # on average
    arbitrary_score: float  # of pairs that are not chosen

    def pays(self, share: float) -> bool:
        return self.score >= HIGH_SCORE or (
            self.score > 0 and 1 - self.score <= share * (1 - self.arbitrary_score)
        )


class Terms(NamedTuple):
    """Which pairs may be matched. The defaults allow any."""

    signs: Signs | None = None  # they must cancel under these
    classes: Int64s | None = None  # they must be of one class, and cancel under opposite signs

    def of(self, index: Int64s) -> "Terms":
        return Terms(
            signs=None if self.signs is None else self.signs[index],
            classes=None if self.classes is None else self.classes[index],
        )

    def allow(self, one: Int64s, other: Int64s, relation: Signs) -> Bools:
        allowed = one != other
        if self.signs is not None:
            allowed &= self.signs[one] * self.signs[other] == relation
        if self.classes is not None:
            allowed &= (self.classes[one] == self.classes[other]) & (relation < 0)
        return allowed


ANY_PAIRS = Terms()


def paying_matching(job: Job, columns: Columns, scale: Float64s, terms: Terms = ANY_PAIRS) -> Matching | None:
    """None if too little cancels. A sample shows that for next to nothing."""
    if columns.entries > 4 * SAMPLE_ENTRIES and columns.shape[1] > 4 * SAMPLE_COLUMNS:
        index = _sample(job, columns)
        if not match(job, job.backend.take_columns(columns, index), scale, terms.of(index)).pays(
            SAMPLE_SHARE
        ):
            return None
    matching = match(job, columns, scale, terms)
    return matching if matching.pays(PAYING_SHARE) else None


def _sample(job: Job, columns: Columns) -> Int64s:
    """All the columns of a few rows, since alike columns share their rows. Of a long row, only the first."""
    xp, (m, n) = job.backend.xp, columns.shape
    wanted = max(SAMPLE_ENTRIES * n // columns.entries, SAMPLE_COLUMNS)
    # One row in `stride` is taken. If even one row holds too many columns, only the first ones are searched.
    stride = 1 << (min(columns.entries // wanted, m) or 1).bit_length() - 1
    searched = min(2 * wanted * stride, columns.entries)
    residue = columns.row[job.salt % searched] & stride - 1
    entries = xp.flatnonzero(columns.row[:searched] & stride - 1 == residue)
    job.count()
    return distinct(xp.searchsorted(columns.start[1:], entries[: 2 * wanted], side="right"))


def match(job: Job, columns: Columns, scale: Float64s, terms: Terms = ANY_PAIRS) -> Matching:
    """With each row times its scale."""
    xp, n = job.backend.xp, columns.shape[1]
    sketch = job.backend.measure_columns(columns, scale, job.salt)
    rival = _rivals(job, columns, scale, sketch)
    product = job.backend.multiply_columns(columns, scale, sketch.square, rival)
    job.count()
    arbitrary_score = repeatable_sum(abs(product[:, 0]).astype(np.float64) * 2.0**-59) / n

    at = xp.flatnonzero(abs(product) >= int(LEAST_SCORE * 2**59))
    one, other, product = at // rival.shape[1], rival.take(at).astype(np.int64), product.take(at)
    relation = (1 - 2 * (product > 0)).astype(np.int8)
    at = xp.flatnonzero(terms.allow(one, other, relation))
    one, other, score = one[at], other[at], abs(product[at]) * 2.0**-59
    left = (sketch.square[one] + sketch.square[other]) * xp.maximum(1 - score, 0.0)
    at = xp.flatnonzero(_is_near_best(job, one, other, left, n))
    won = at[_shake_hands(job, one[at], other[at], _ranks(job, left[at]), n)]

    # Either most columns cancel, or the long ones do, which hold most of the variance.
    by_column = 2 * repeatable_sum(score[won]) / max(int((sketch.square > 0).sum()), 1)
    cancelled = score[won] * (sketch.square[one[won]] + sketch.square[other[won]])
    mean_score = max(by_column, repeatable_sum(cancelled) / (repeatable_sum(sketch.square) or 1.0))
    return Matching(one[won], other[won], sketch, score=mean_score, arbitrary_score=arbitrary_score)


def _rivals(job: Job, columns: Columns, scale: Float64s, sketch: Sketch) -> Int32s:
    """Each column's successor in its own order, which is arbitrary, and in each sorted one; or else -1."""
    xp, (m, n) = job.backend.xp, columns.shape
    tag = (job.backend.hash_columns(columns, scale, job.salt).T & (1 << TAG_BITS) - 1).astype(
        np.int64, order="C"
    )
    # Ties go by the projection, which lines up nested columns and numbers.
    place_bits = (n - 1).bit_length()
    lengths = sketch.projection.view(np.int64) >> place_bits << place_bits
    by_projection = xp.sort(lengths + xp.arange(n)) & (1 << place_bits) - 1
    tag = tag[:, by_projection]
    leading_bits = min(m.bit_length() + 2, TAG_BITS - 1)
    refinements = min((63 - place_bits - leading_bits) // REFINING_BITS, HASHES - 1)

    rival = xp.full((n, len(HASHES_IN_ORDER) + 1), -1, np.int32)
    rival[:-1, 0] = xp.arange(1, n, dtype=np.int32)
    for k, hashes in enumerate(HASHES_IN_ORDER):
        order = by_projection
        if hashes:
            own = [tag[(3 * k + h) % HASHES] for h in range(min(hashes, 1 + refinements))]
            key = own[0] >> TAG_BITS - leading_bits
            for each in own[1:]:  # with signs relative to the first, so that -a sorts beside a
                key = key << REFINING_BITS | (each ^ own[0] & 1) & (1 << REFINING_BITS) - 1
            order = by_projection[xp.sort(key << place_bits | xp.arange(n)) & (1 << place_bits) - 1]
        rival[order[:-1], k + 1] = order[1:]
    job.count()
    return rival


def _is_near_best(job: Job, one: Int64s, other: Int64s, left: Float64s, columns: int) -> Bools:
    """A column that loses its best partners waits for the next level, where its candidates are better."""
    xp = job.backend.xp
    least = xp.full(columns, np.inf).view(
        np.int64
    )  # the bits of floats that are not negative order like them
    xp.minimum.at(least, one, left.view(np.int64))
    xp.minimum.at(least, other, left.view(np.int64))
    return left <= WORST_PARTNER * xp.maximum(least[one], least[other]).view(np.float64)


def _ranks(job: Job, left: Float64s) -> Int64s:
    """Distinct, positive, and higher for the pairs that leave less."""
    coarse = left.view(np.int64) >> 52 - RANK_BITS
    return (2 ** (11 + RANK_BITS) - coarse << 32) + job.backend.shuffle_columns(len(left), job.key ^ job.salt)


def _shake_hands(job: Job, one: Int64s, other: Int64s, rank: Int64s, columns: int) -> Int64s:
    """The pairs that win. One wins when neither of its columns has a better one left."""
    xp = job.backend.xp
    pair, is_taken, won = xp.arange(len(rank)), xp.zeros(columns, bool), [xp.zeros(0, np.int64)]
    for _ in range(HANDSHAKES):
        if not len(pair):
            break
        best = xp.zeros(columns, np.int64)
        xp.maximum.at(best, one, rank)
        xp.maximum.at(best, other, rank)
        winners = xp.flatnonzero((best[one] == rank) & (best[other] == rank))
        won.append(pair[winners])
        is_taken[one[winners]] = is_taken[other[winners]] = True
        open_ = xp.flatnonzero(~(is_taken[one] | is_taken[other]))
        pair, one, other, rank = pair[open_], one[open_], other[open_], rank[open_]
        job.count()
    return xp.concatenate(won)


def parts_of(job: Job, matching: Matching, columns: Columns) -> tuple[Int64s, Int64s]:
    """The order and the edges for `merge`: the pairs, and the other columns on their own, unless empty."""
    xp, size = job.backend.xp, (columns.lengths > 0).astype(np.int64)
    size[matching.one], size[matching.other] = 2, 0
    leaders, start = xp.flatnonzero(size), offsets_of(size)
    order = xp.empty(int(start[-1]), np.int64)
    order[start[leaders]], order[start[matching.one] + 1] = leaders, matching.other
    return order, xp.concatenate([start[leaders], start[-1:]])
