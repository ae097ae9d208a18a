"""Finding what no search can even out, so that the rest can be searched without it.

A row is *settled* if it is at its floor and as bad as any other, or if it stands far above the other rows: by
its error, or by entries so large that no better answer could move one. A part is settled if it holds
something larger than its whole share of the worst row.
"""

import math

import numpy as np

from ...backends.array_types import Bools, Float64s, Int64s
from ...backends.arrays import raise_to, read_back, totals_by
from ...backends.interface import ONE
from ...backends.memory import library_of, move, move_all
from ..job import Job
from ..problem import Problem, Solution

# Rows are sorted into bins of a quarter of an octave, from the highest down. Those far below share the last.
BIN_BITS, BINS = 50, 128
# This many empty bins are a gap, which is a factor of about three.
GAP_BINS = 6
# Above a gap, rows are settled if they hold at most this share of the entries,
MOST_SETTLED_SHARE = 0.6
# or this share, if only their errors stand out. In a few dense rows, errors differ that much by chance.
MOST_SETTLED_SHARE_BY_ERROR = 1 / 8
# Large entries are in the way of the other rows if they reach this share of the value,
COARSE_SHARE = 1 / 4
# and that is not yet below this share of the other rows' entries.
FINE_SHARE = 1 / 16
# Among many parts, rows at their floor are set aside only if the others' floors are below this share of those
# others' worst error. Otherwise their search would end at once, at the next floor.
OPEN_FLOOR_SHARE = 0.8
# An overfilled part that is not the highest is settled if all that it could shed is this share of its
# overfill.
SHED_SHARE = 1 / 64


def settled_rows(job: Job, problem: Problem, present: Solution, *, is_optimal: bool) -> Bools | None:
    """Return which rows are settled, or None if none is, or if no other row could be bettered."""
    xp, objective, norms = job.backend.xp, problem.objective, problem.norms
    can_stand_out = not _has_equal_rows(problem)
    if not (can_stand_out or is_optimal):
        return None
    magnitude = abs(problem.charged(present.row_errors))
    errors, entries = magnitude * objective.scale, norms.typical * objective.scale
    job.count(steps=0, work=8 * len(errors))
    is_at_floor = magnitude <= objective.floor * (1 + 2**-30) + 4 * norms.slack
    if problem.columns.value is None and not problem.has_signs:
        is_at_floor |= magnitude < ONE  # no part is a whole entry off
    open_errors = xp.where(is_at_floor | (errors <= objective.good_enough), 0.0, errors)

    is_settled = _above_gaps(problem, errors, entries) if can_stand_out else None
    if is_optimal:
        is_saturated = (errors > 0) & (errors >= open_errors.max()) & (open_errors == 0)
        if not problem.has_signs:
            next_floor = (objective.floor * objective.scale * ~is_saturated).max()
            is_saturated &= next_floor < OPEN_FLOOR_SHARE * open_errors.max()
        if is_settled is not None:  # the search may have ended before it came to the other rows above a gap
            is_saturated |= is_settled & (is_at_floor | ~is_saturated.any())
        is_settled = is_saturated
    if is_settled is None:
        return None
    has_settled, has_open = read_back(is_settled.any(), (open_errors * ~is_settled).any())
    return is_settled if has_settled and has_open else None


def _has_equal_rows(problem: Problem) -> bool:
    """Return whether no row can be an outlier: a problem of signs with equal entries and no offsets."""
    objective = problem.objective
    has_equal_entries = objective.typical_entry <= objective.granularity * (1 + 2**-20)
    return problem.has_signs and problem.offset is None and has_equal_entries


def _above_gaps(problem: Problem, errors: Float64s, entries: Float64s) -> Bools | None:
    """Return the rows above a gap in the typical entries, in the errors, or in the larger of both, if any."""
    xp, norms = library_of(errors), problem.norms
    count = (norms.l1 / xp.maximum(norms.typical, 1.0) * (entries > 0)).astype(np.int64)  # of typical entries
    by_entry, by_larger, by_error = bins = [
        _bins_of(each) for each in (entries, xp.maximum(errors, entries), errors)
    ]
    largest_in_bin = xp.zeros(BINS)
    raise_to(largest_in_bin, by_entry, entries)
    *counts, largest, value = read_back(
        *(totals_by(each, count, BINS) for each in bins), largest_in_bin, errors.max()
    )
    shares = MOST_SETTLED_SHARE, MOST_SETTLED_SHARE, MOST_SETTLED_SHARE_BY_ERROR
    entry_gap, larger_gap, error_gap = map(_highest_gap, map(np.array, counts), shares)

    # Entries come first: beside coarse rows, another row's error may be large only for want of a search.
    is_coarse = value >= FINE_SHARE * max(largest[entry_gap:])  # or else differencing serves all rows alike
    if entry_gap and is_coarse and largest[0] >= COARSE_SHARE * value:
        return by_entry < entry_gap
    if larger_gap and is_coarse:
        return by_larger < larger_gap
    return by_error < error_gap if 0 < error_gap < BINS - 1 else None


def _bins_of(heights: Float64s) -> Int64s:
    """Return each number's bin. The bits of a float that is not negative rise about as its logarithm does."""
    bits = heights.view(np.int64)
    return library_of(bits).minimum((bits.max() - bits) >> BIN_BITS, BINS - 1)


def _highest_gap(count: Int64s, most_share: float) -> int:
    """Return the first bin below the highest gap, or 0 if there is none with at most this share above it.

    Rows below that gap have been neglected so far, whatever further gaps lie between them.
    """
    filled = np.flatnonzero(count)
    is_few = count[filled].cumsum()[:-1] <= most_share * count.sum()
    below_gaps = filled[1:][(np.diff(filled) > GAP_BINS) & is_few]
    return int(below_gaps[0]) if len(below_gaps) else 0


def settled_parts(job: Job, problem: Problem, present: Solution) -> Bools | None:
    """Return which parts are overfilled in the worst row, on the host, if that leaves two or more others.

    A part is overfilled by one column or by its fixed columns. The row must hold most columns, since a part
    that is set aside could otherwise still be of use to the other rows.
    """
    xp, columns, shares = job.backend.xp, problem.columns, problem.shares
    if problem.parts < 3:
        return None
    row = (present.row_errors * problem.objective.scale).argmax().reshape(1)
    entry = xp.flatnonzero(columns.row == row.astype(np.int32))
    job.count(steps=0, work=columns.entries / 4)
    if 2 * len(entry) <= columns.shape[1]:
        return None
    column = xp.searchsorted(columns.start, entry, side="right") - 1
    part, everywhere = present.assignment[column], xp.arange(problem.parts)
    amount = xp.full(len(entry), float(ONE)) if columns.value is None else columns.value[entry]
    target = -shares.deviations(row, everywhere, xp.zeros(problem.parts))
    if not problem.objective.is_excess:  # the row is negated if its total is
        sign = 1.0 - 2.0 * (shares.total[row] < 0)
        amount, target = amount * sign, target * sign
    lump = xp.zeros(problem.parts)
    raise_to(lump, part, xp.maximum(amount, 0.0))
    whole = amount.astype(np.int64)
    lump = xp.maximum(
        lump, totals_by(part, whole * ~problem.is_free[column], problem.parts).astype(np.float64)
    )
    lump, held, target = move_all([lump, totals_by(part, whole, problem.parts), target], np)
    negative = float(xp.minimum(whole, 0).sum())  # which could all come to the rescue
    is_settled = _overfilled(lump + negative, held, target, shares=move(shares.of_part, np))
    return is_settled if is_settled.any() and (~is_settled).sum() >= 2 else None


def _overfilled(least: Float64s, held: Int64s, target: Float64s, *, shares: Float64s) -> Bools:
    """Return the highest part if it must be above its target, and then all that are so and can shed little.

    What such parts hold above their targets, the others lack. That lowers their targets, so more may follow.
    """
    is_settled = np.arange(len(held)) == (held - target).argmax()
    if not (is_settled & (least > target)).any():
        return is_settled & False
    while not is_settled.all():
        lack = math.fsum((held - target)[is_settled].tolist())
        lowered = target - shares * (lack / math.fsum(shares[~is_settled].tolist()))
        follows = ~is_settled & (held - least < SHED_SHARE * (least - lowered))
        if not follows.any():
            break
        is_settled |= follows
    return is_settled
