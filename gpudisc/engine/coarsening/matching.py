"""Pairs of columns that cancel, so that their sum or difference is much shorter than they are.

A pair's *score* is 2 |a . b| / (|a|^2 + |b|^2): the share of its variance that cancels. Candidates are
neighbours in a few orders, sorted by min-hashes. Candidates that prefer each other are matched.
"""

from typing import NamedTuple

import numpy as np

from ...backends.array_types import Array, Float64s, Int32s, Int64s, Signs
from ...backends.arrays import indices_of, offsets_of, read_back, repeatable_sum
from ...backends.interface import HANDSHAKES, HASHES, TAG_BITS, Columns, KeyLayout, Pairing, Sketch
from ..columns import entries_in_rows, window
from ..job import Job

# Each order is sorted by this many min-hashes, and then by a projection. More hashes bring closer neighbours
# together, and fewer still find the distant ones.
HASHES_IN_ORDER = 0, 2, 3, 4, 8, 8
# All hashes of an order but its first give only this many bits, so that its key fits one word.
REFINING_BITS = 5
# A pair below this score is not matched, since its columns would do more good unmatched.
LEAST_SCORE = 0.1
# A level is worth building if its pairs leave at most this share of the variance that arbitrary pairs would,
MOST_VARIANCE_LEFT = 0.8
# or if they score this much anyway, as they do where all columns are alike.
HIGH_SCORE = 0.6
# A matrix several times this large is first tried on a sample of this many entries. That limits what an input
# without structure pays. The sample has at least 64 columns,
SAMPLE_ENTRIES = 2**15
# and must leave less than a level need.
SAMPLE_VARIANCE_LEFT = 0.7


class Matching(NamedTuple):
    """Column one[k] goes with other[k]."""

    one: Int64s
    other: Int64s
    sketch: Sketch
    filled: int  # the columns that have entries
    variance: float  # the squared norms of all scaled columns, added up
    score: float  # on average
    arbitrary_score: float  # of pairs that are not chosen

    def leaves_at_most(self, share: float) -> bool:
        if self.score >= HIGH_SCORE:
            return True
        return self.score > 0 and 1 - self.score <= share * (1 - self.arbitrary_score)


class PairRules(NamedTuple):
    """Which pairs may be matched. The defaults allow any."""

    signs: Signs | None = None  # they must cancel under these
    classes: Int64s | None = None  # they must be of one class, and cancel under opposite signs

    def of_columns(self, index: Int64s) -> "PairRules":
        return PairRules(
            signs=None if self.signs is None else self.signs[index],
            classes=None if self.classes is None else self.classes[index],
        )


ANY_PAIRS = PairRules()


def matching_work(columns: Columns) -> int:
    """As timed on a CPU. Each entry meets seven candidates, and each column is sorted six times."""
    return 12 * columns.entries + 250 * columns.shape[1]


def cancelling_matching(
    job: Job, columns: Columns, scale: Float64s, rules: PairRules = ANY_PAIRS
) -> Matching | None:
    """None if too little cancels."""
    if columns.shape[1] > 4 * _sample_size(columns):
        trial = _match_sample(job, columns, scale, rules)
        if trial is None or not trial.leaves_at_most(SAMPLE_VARIANCE_LEFT):
            return None
    matching = match(job, columns, scale, rules)
    return matching if matching.leaves_at_most(MOST_VARIANCE_LEFT) else None


def columns_are_alike(job: Job, columns: Columns, scale: Float64s) -> bool:
    """Whether chosen pairs cancel most of their variance, and clearly more than others. A sample decides."""
    trial = _match_sample(job, columns, scale, ANY_PAIRS)
    if trial is None or trial.score < HIGH_SCORE:
        return False
    return 1 - trial.score <= SAMPLE_VARIANCE_LEFT * (1 - trial.arbitrary_score)


def _sample_size(columns: Columns) -> int:
    return max(SAMPLE_ENTRIES * columns.shape[1] // max(columns.entries, 1), 64)


def _match_sample(job: Job, columns: Columns, scale: Float64s, rules: PairRules) -> Matching | None:
    """None if the sample has no entries."""
    index, entries = _sample(job, columns, _sample_size(columns))
    sample = job.backend.take_columns(columns, index, capacity=entries)
    return match(job, sample, scale, rules.of_columns(index)) if entries else None


def _sample(job: Job, columns: Columns, size: int) -> tuple[Int64s, int]:
    """About `size` columns, and how many entries they have.

    They are all the columns of a few rows, since alike columns share their rows. Where even one row holds too
    many, only the first columns are searched. Nothing depends on the order of the entries within a column.
    """
    xp, (m, n) = job.backend.xp, columns.shape
    rows_for_each_taken = max(min(columns.entries // size, m), 1)
    stride = 1 << (rows_for_each_taken.bit_length() - 1)
    searched = min(2 * size * stride * n // columns.entries + 1, n)
    front = window(columns, 0, searched)
    if not front.entries:
        return xp.zeros(0, np.int64), 0
    # The column that holds a random entry gives one of the rows, so a long row is the likelier to be taken.
    after = xp.searchsorted(columns.start, xp.full(1, job.salt % front.entries), side="right")
    own_entries = xp.minimum(columns.start[after - 1] + xp.arange(columns.longest), columns.start[after] - 1)
    mask = job.salt & (stride - 1)
    residue = ((columns.row[own_entries] & (stride - 1)) ^ mask).min() ^ mask
    is_taken = (xp.arange(m, dtype=np.int32) & (stride - 1)) == residue
    in_sample = entries_in_rows(job, front, is_taken) > 0
    in_sample &= in_sample.cumsum() <= 2 * size
    job.count(work=front.entries)
    count, entries = read_back(in_sample.sum(), (front.lengths * in_sample).sum())
    return indices_of(in_sample, count), entries


def match(job: Job, columns: Columns, scale: Float64s, rules: PairRules = ANY_PAIRS) -> Matching:
    """With each row times its scale."""
    backend, xp, n = job.backend, job.backend.xp, columns.shape[1]
    sketch = backend.measure_columns(columns, scale, job.salt)
    candidate = _candidates(job, columns, scale, sketch)
    product = backend.multiply_columns(columns, scale, sketch.square, candidate)
    job.count(work=matching_work(columns))
    pairing = Pairing(int(LEAST_SCORE * 2**59), job.salt, signs=rules.signs, classes=rules.classes)
    pair = backend.shake_hands(sketch.square, candidate, product, pairing)
    job.count(steps=HANDSHAKES)

    score: Array = abs(product.take(pair)) * (pair >= 0) * 2.0**-59  # of each column's pair
    arbitrary_score: Array = abs(product[:, 0]) * 2.0**-59
    is_one = (pair >= 0) & (pair // candidate.shape[1] == xp.arange(n))
    arbitrary_scores, scores, cancelled, variance, pairs, nonzero, filled = read_back(
        repeatable_sum(backend, arbitrary_score),
        repeatable_sum(backend, score),
        repeatable_sum(backend, score, times=sketch.square),
        repeatable_sum(backend, sketch.square),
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
        variance=variance,
        # Either most columns cancel, or the long ones do, which hold most of the variance.
        score=max(scores / max(nonzero, 1), cancelled / (variance or 1.0)),
        arbitrary_score=arbitrary_scores / n,
    )


def _candidates(job: Job, columns: Columns, scale: Float64s, sketch: Sketch) -> Int32s:
    """Each column's successor in its own order, which is arbitrary, and in each sorted one; or else -1."""
    xp, (m, n) = job.backend.xp, columns.shape
    index_bits = (n - 1).bit_length()

    def sorted_by(keys: Int64s) -> Int64s:
        """A key's low bits are its index, so any sort gives the same order."""
        return xp.sort(keys) & ((1 << index_bits) - 1)

    # Ties between hashes go by the projection, which lines up nested columns and numbers.
    by_projection = sorted_by((sketch.projection.view(np.int64) & -(1 << index_bits)) | xp.arange(n))
    min_hashes = job.backend.hash_columns(columns, scale, job.salt)[by_projection]
    leading_bits = min(m.bit_length() + 2, TAG_BITS - 1)
    most_hashes = 1 + min((63 - index_bits - leading_bits) // REFINING_BITS, HASHES - 1)

    candidate = xp.full((n, len(HASHES_IN_ORDER) + 1), -1, np.int32)
    candidate[:-1, 0] = xp.arange(1, n, dtype=np.int32)
    for k, hashes in enumerate(HASHES_IN_ORDER):
        order = by_projection
        if hashes:
            layout = KeyLayout(
                first_hash=3 * k,
                hashes=min(hashes, most_hashes),
                leading_bits=leading_bits,
                refining_bits=REFINING_BITS,
                index_bits=index_bits,
            )
            order = by_projection[sorted_by(job.backend.form_keys(min_hashes, layout))]
        candidate[:, k + 1][order[:-1]] = order[1:]
    job.count()
    return candidate


def parts_of(job: Job, matching: Matching, columns: Columns) -> tuple[Int64s, Int64s]:
    """The order and the indptr for `merge`: the pairs, and the other columns on their own, unless empty."""
    xp = job.backend.xp
    size = (columns.lengths > 0).astype(np.int64)  # of the part that each column begins
    size[matching.one] = 2
    size[matching.other] = 0
    firsts = indices_of(size > 0, matching.filled - len(matching.one))
    start = offsets_of(size)
    order = xp.empty(matching.filled, np.int64)
    order[start[firsts]] = firsts
    order[start[matching.one] + 1] = matching.other
    return order, xp.concatenate([start[firsts], start[-1:]])
