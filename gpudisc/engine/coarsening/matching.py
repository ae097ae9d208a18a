"""Pairs of columns that cancel, so that their sum or difference is much shorter than they are.

Candidates are neighbours in a few orders, sorted by min-hashes. Those that prefer each other are matched.
"""

from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int32s, Int64s, Signs
from ...backends.arrays import indices_of, offsets_of, read_back, repeatable_sum, run_starts
from ...backends.interface import HANDSHAKES, HASHES, TAG_BITS, Columns, Pairing, Sketch
from ..job import Job

# Each order is sorted by this many min-hashes, as far as they fit a word, and then by a projection.
# All hashes but its first give only this many bits, the last of them a sign.
HASHES_IN_ORDER, REFINING_BITS = (0, 2, 3, 4, 8, 8), 5
# A pair's score is 2 |a . b| / (|a|^2 + |b|^2): the share of its variance that cancels.
LEAST_SCORE = 0.1
# A level pays if it leaves at most this share of what arbitrary pairs would, or scores this much anyway.
MATCHED_SHARE, HIGH_SCORE = 0.8, 0.6
# Where it costs more, a sample must show at most this share.
SAMPLE_SHARE = 0.7
# A larger matrix is first tried on a sample of about this many entries, and at least this many columns.
SAMPLE_ENTRIES, SAMPLE_COLUMNS = 2**15, 64


class Matching(NamedTuple):
    """Column one[k] goes with other[k]."""

    one: Int64s
    other: Int64s
    sketch: Sketch
    filled: int  # the columns that have entries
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


ANY_PAIRS = Terms()


def cancelling_matching(
    job: Job, columns: Columns, scale: Float64s, terms: Terms = ANY_PAIRS
) -> Matching | None:
    """None if too little cancels. A sample shows that for next to nothing."""
    if columns.entries > 4 * SAMPLE_ENTRIES and columns.shape[1] > 4 * SAMPLE_COLUMNS:
        index, entries = _sample(job, columns)
        sample = job.backend.take_columns(columns, index, capacity=entries)
        if not match(job, sample, scale, terms.of(index)).pays(SAMPLE_SHARE):
            return None
    matching = match(job, columns, scale, terms)
    return matching if matching.pays(MATCHED_SHARE) else None


def _sample(job: Job, columns: Columns) -> tuple[Int64s, int]:
    """All the columns of a few rows, since alike columns share their rows; and how many entries they have.

    Of a long row, only the first are taken.
    """
    xp, (m, n) = job.backend.xp, columns.shape
    wanted = max(SAMPLE_ENTRIES * n // columns.entries, SAMPLE_COLUMNS)
    # One row in `stride` is taken. If even one row holds too many columns, only the first ones are searched.
    stride = 1 << (min(columns.entries // wanted, m) or 1).bit_length() - 1
    searched = min(2 * wanted * stride, columns.entries)
    residue = columns.row[job.salt % searched] & stride - 1
    entries = xp.flatnonzero(columns.row[:searched] & stride - 1 == residue)
    job.count()
    holder = xp.searchsorted(columns.start[1:], entries[: 2 * wanted], side="right")
    is_new = run_starts(holder)
    count, size = read_back(
        is_new.sum(), ((columns.start[1:][holder] - columns.start[holder]) * is_new).sum()
    )
    return holder[indices_of(is_new, count)], size


def match(job: Job, columns: Columns, scale: Float64s, terms: Terms = ANY_PAIRS) -> Matching:
    """With each row times its scale."""
    backend, xp, n = job.backend, job.backend.xp, columns.shape[1]
    sketch = backend.measure_columns(columns, scale, job.salt)
    candidate = _candidates(job, columns, scale, sketch)
    product = backend.multiply_columns(columns, scale, sketch.square, candidate)
    job.count()
    pair = backend.shake_hands(
        sketch.square, candidate, product, Pairing(int(LEAST_SCORE * 2**59), job.salt, *terms)
    )
    job.count(steps=HANDSHAKES)

    score = abs(product.take(pair)) * (pair >= 0) * 2.0**-59  # of each column's pair
    is_one = (pair >= 0) & (pair // candidate.shape[1] == xp.arange(n))
    terms_of_sums = abs(product[:, 0]) * 2.0**-59, score, score * sketch.square, sketch.square
    arbitrary, scores, cancelled, variance, pairs, nonzero, filled = read_back(
        *map(repeatable_sum, terms_of_sums),
        is_one.sum(),
        (sketch.square > 0).sum(),
        (columns.lengths > 0).sum(),
    )
    one = indices_of(is_one, pairs)
    return Matching(
        one=one,
        other=candidate.take(pair[one]).astype(np.int64),
        sketch=sketch,
        filled=filled,
        # Either most columns cancel, or the long ones do, which hold most of the variance.
        score=max(scores / max(nonzero, 1), cancelled / (variance or 1.0)),
        arbitrary_score=arbitrary / n,
    )


def _candidates(job: Job, columns: Columns, scale: Float64s, sketch: Sketch) -> Int32s:
    """Each column's successor in its own order, which is arbitrary, and in each sorted one; or else -1."""
    xp, (m, n) = job.backend.xp, columns.shape
    pick = job.backend.hash_columns(columns, scale, job.salt)
    # Ties go by the projection, which lines up nested columns and numbers.
    place_bits = (n - 1).bit_length()
    lengths = sketch.projection.view(np.int64) >> place_bits << place_bits
    by_projection = xp.sort(lengths + xp.arange(n)) & (1 << place_bits) - 1
    tag = (pick[by_projection] & (1 << TAG_BITS) - 1).T.copy()
    leading_bits = min(m.bit_length() + 2, TAG_BITS - 1)
    refinements = min((63 - place_bits - leading_bits) // REFINING_BITS, HASHES - 1)

    candidate = xp.full((n, len(HASHES_IN_ORDER) + 1), -1, np.int32)
    candidate[:-1, 0] = xp.arange(1, n, dtype=np.int32)
    for k, hashes in enumerate(HASHES_IN_ORDER):
        order = by_projection
        if hashes:
            own = [tag[(3 * k + h) % HASHES] for h in range(min(hashes, 1 + refinements))]
            key = (own[0] >> TAG_BITS - leading_bits).astype(np.int64)
            for each in own[1:]:  # with signs relative to the first, so that -a sorts beside a
                key = key << REFINING_BITS | (each ^ own[0] & 1) & (1 << REFINING_BITS) - 1
            order = by_projection[xp.sort(key << place_bits | xp.arange(n)) & (1 << place_bits) - 1]
        candidate[:, k + 1][order[:-1]] = order[1:]
    job.count()
    return candidate


def parts_of(job: Job, matching: Matching, columns: Columns) -> tuple[Int64s, Int64s]:
    """The order and the edges for `merge`: the pairs, and the other columns on their own, unless empty."""
    xp, size = job.backend.xp, (columns.lengths > 0).astype(np.int64)
    size[matching.one], size[matching.other] = 2, 0
    roots, start = indices_of(size > 0, matching.filled - len(matching.one)), offsets_of(size)
    order = xp.empty(matching.filled, np.int64)
    order[start[roots]], order[start[matching.one] + 1] = roots, matching.other
    return order, xp.concatenate([start[roots], start[-1:]])
