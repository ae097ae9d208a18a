"""Dropping the rows that say nothing new: empty ones, and multiples of another row.

This works on the caller's rows, before the engine copies them, so every job sees the same problem however
often a row was repeated. Every bound grows in proportion to its row, and with the number of rows. So an
answer within the bounds of the kept rows is within the bounds of all.

Candidates are found by a hash, and then compared entry by entry. A collision cannot drop a row.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Array, Bools, Float64s, Int64s
from ...backends.arrays import indices_of, read_back, repeated, run_starts, segment_ids, widened
from ...backends.interface import Columns, Rows
from ...backends.memory import library_of
from ..job import Job

# Dropping a row that has entries copies all the others. That is not worth it for less than this share of
# the rows, which change the search no more than another seed would.
LEAST_DROPPED_SHARE = 1 / 16
# A first look takes up to about this many rows, and this many entries of each, so that a matrix without
# repeats pays next to nothing.
SAMPLED_ROWS = 2**10
SAMPLED_ENTRIES = 16
# Entries count as proportional to within a few roundings, as those of `0.1 * row` are.
ROUNDING_ERROR = 2.0**-50


class EssentialRows(NamedTuple):
    rows: Rows
    kept: Int64s  # their numbers among all
    is_equivalent: bool  # in exact arithmetic, and not only to within rounding


def essential_rows(
    job: Job, rows: Rows, *, is_uniform: bool, rank: Float64s | None = None
) -> EssentialRows | None:
    """Return the rows to keep, or None for all. Of proportional rows, the highest in rank or size stays."""
    if not rows.entries or rows.shape[0] == 1:
        return None
    has_entries = rows.start[1:] > rows.start[:-1]
    filled, sampled, repeats = read_back(has_entries.sum(), *_repeats_in_sample(job, rows, is_uniform))
    worth_dropping = LEAST_DROPPED_SHARE * filled
    if repeats >= LEAST_DROPPED_SHARE * sampled:
        _, largest = job.backend.scan_rows(rows)
        fingerprint = _full_hash(job, rows, largest)
        if int(_repeats(fingerprint, has_entries)) >= worth_dropping:
            is_multiple, is_exact = _multiples(
                job, rows, fingerprint, largest if rank is None else rank, is_uniform
            )
            if int(is_multiple.sum()) >= worth_dropping:
                kept = job.backend.xp.flatnonzero(has_entries & ~is_multiple)
                return EssentialRows(
                    copy_of_rows(job, rows, kept), kept, is_equivalent=is_exact or is_uniform
                )
    if filled == rows.shape[0]:
        return None
    kept = indices_of(has_entries, filled)
    return EssentialRows(_without_empty_rows(rows, kept), kept, is_equivalent=True)


def _repeats(fingerprint: Int64s, has_entries: Bools) -> Array:
    """Return how many rows with entries have the fingerprint of an earlier one."""
    xp = library_of(fingerprint)
    ordered = xp.sort(xp.where(has_entries, fingerprint, -1))
    repeats: Array = ((ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0)).sum()
    return repeats


def _without_empty_rows(rows: Rows, kept: Int64s) -> Rows:
    """Return the kept rows, which hold all the entries, so that none need move."""
    start = library_of(kept).concatenate([rows.start[kept], rows.start[-1:]])
    entry = rows.entry[kept] if rows.is_constant else rows.entry
    return replace(rows, shape=(len(kept), rows.shape[1]), start=start, entry=entry, remainder=None)


def _repeats_in_sample(job: Job, rows: Rows, is_uniform: bool) -> tuple[Array, Array]:
    """Return the size of a sample of rows, and how many look like another. Multiples are sampled together."""
    xp, m = job.backend.xp, rows.shape[0]
    start, end = rows.start[:-1], rows.start[1:]
    if m > SAMPLED_ROWS:
        stride = 1 << (m // SAMPLED_ROWS).bit_length()
        residue = rows.column[xp.minimum(start, rows.entries - 1)]  # of the first column
        residue &= stride - 1
        chosen = xp.flatnonzero(residue == residue[0])
        start, end = start[chosen], end[chosen]
    count = end - start
    sampled: Array = (count > 0).sum()
    return sampled, _repeats(_quick_hash(job, rows, start, count, is_uniform), count > 0)


def _quick_hash(job: Job, rows: Rows, start: Int64s, count: Int64s, is_uniform: bool) -> Int64s:
    """Hash each row's length, and the columns and relative sizes of entries from all over it."""
    xp = job.backend.xp
    samples = min(rows.entries // rows.shape[0] + 1, SAMPLED_ENTRIES)
    sample = xp.arange(samples + 1)[:, None]
    factor = sample * (sample + 1) * 0x9E3779B1 % 2**26  # pseudo-random, and 0 for the first sample
    # Even spacing would miss what tells periodic rows apart, so the factor also shifts each sample.
    offset = (sample * count + ((factor * count) >> 26)) // (samples + 1)
    index = xp.minimum(start + offset, rows.entries - 1)  # an empty row reads any
    terms = rows.column[index].astype(np.int64)
    if not is_uniform:
        entry = widened(rows.entry[index])
        terms ^= _leading_bits(entry / entry[0]) >> 13
    # Terms are below 2^31 and factors below 2^26, so the products add up within int64.
    terms *= factor + 1
    job.count(steps=0, work=8 * terms.size)
    return terms.sum(axis=0) ^ (count << 31)


def _full_hash(job: Job, rows: Rows, largest: Float64s) -> Int64s:
    """Hash each row's length, and its product with a pseudo-random vector over its first entry."""
    xp, n = job.backend.xp, rows.shape[1]
    vector = (job.backend.shuffle_columns(n, key=0) + 1.0) / n
    unit = xp.where(largest > 0, largest, 1.0)
    high, middle, _ = job.backend.sum_entries(rows, unit, None, xp.sqrt(vector), False)
    job.count(steps=0, work=rows.entries)
    first = xp.where(largest > 0, rows.first_entries() / unit, 1.0)
    count = rows.start[1:] - rows.start[:-1]
    return _leading_bits((high * 2.0**31 + middle) / first) ^ (count << 31)


def _leading_bits(numbers: Float64s) -> Int64s:
    """Round to 32 bits of the mantissa, so that numbers which differ by rounding nearly always agree."""
    rounded = ((numbers.view(np.int64) >> 19) + 1) >> 1
    return rounded & (2**44 - 1)


def _multiples(
    job: Job, rows: Rows, fingerprint: Int64s, rank: Float64s, is_uniform: bool
) -> tuple[Bools, bool]:
    """Return which rows are multiples of the highest with their fingerprint, and whether all exactly are."""
    xp = job.backend.xp
    count = rows.start[1:] - rows.start[:-1]
    by_rank = xp.argsort(-rank.view(np.int64), kind="stable")
    order = by_rank[xp.argsort(fingerprint[by_rank], kind="stable")]
    is_first = run_starts(fingerprint[order])
    first_of_run = order[xp.flatnonzero(is_first)][is_first.cumsum() - 1]
    candidates = xp.flatnonzero(~is_first & (count[order] == count[first_of_run]) & (count[order] > 0))
    is_multiple = xp.zeros(rows.shape[0], bool)
    if not len(candidates):
        return is_multiple, True

    candidate, model = (
        copy_of_rows(job, rows, order[candidates]),
        copy_of_rows(job, rows, first_of_run[candidates]),
    )
    ratio = candidate.first_entries() / model.first_entries()
    differs: Array = candidate.column != model.column
    is_exact = bool((ratio.view(np.int64) & (2**52 - 1) == 0).all())  # a power of two rounds nothing
    if not is_uniform:  # constant rows are multiples of each other, even if their ratio is beyond float64
        error = abs(candidate.entry - model.entry * repeated(ratio, candidate.start, candidate.entries))
        differs |= ~(error <= abs(candidate.entry) * ROUNDING_ERROR)
        is_exact = is_exact and not error.any()
    is_multiple[order[candidates]] = True
    is_multiple[
        order[candidates][segment_ids(candidate.start, candidate.entries)[xp.flatnonzero(differs)]]
    ] = False
    job.count(steps=0, work=4 * candidate.entries)
    return is_multiple, is_exact


def copy_of_rows(job: Job, rows: Rows, index: Int64s) -> Rows:
    """Return a copy of these rows. They are the columns of the transpose, which is stored alike."""
    m, n = rows.shape
    value = None if rows.is_constant else widened(rows.entry)
    taken = job.backend.take_columns(Columns((n, m), rows.start, rows.column, value, n), index)
    entry = rows.entry[index] if taken.value is None else taken.value
    return replace(
        rows, shape=(len(index), n), start=taken.start, column=taken.row, entry=entry, remainder=None
    )
