"""The proven bound on each row's error, for signs, splits and roundings. All are in the row's unit."""

from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import raise_to, totals_by
from ..backends.memory import library_of
from ..engine.initial.bisection import bisections
from ..engine.initial.lattice import WHOLE
from ..engine.job import lambda_for
from ..inputs.checked import Matrix
from ..inputs.fractions import Fractions
from .part_sums import part_sums

# The search keeps only answers a little within their bound. So where a start or a limit sets the bound, it is
# widened by this factor, or no answer could keep that row as it is.
WIDENING = 1.01


def bound_of_signs(matrix: Matrix, equal_sizes: bool) -> Float64s:
    """Return the bound of `balance` on each row's sum, which docs/method.md proves."""
    return matrix.unless_watched(matrix.lambda_ * matrix.norm * (matrix.pair_factor if equal_sizes else 1.0))


def widened_for(bounds: Float64s, errors: Float64s) -> Float64s:
    """Return the bounds, with any that these magnitudes exceed set a little above them."""
    return library_of(bounds).where(errors > bounds, errors * WIDENING, bounds)


class BisectionBounds(NamedTuple):
    """What recursive bisection guarantees for each row."""

    of_depths: list[Float64s]  # the error that each depth of cuts may add
    of_cuts: Float64s  # the error of all depths together
    whole: Float64s  # the largest deviation, with what fixed columns and whole counts bring


def bounds_of_bisection(
    items: Matrix,
    shares: Float64s,
    counts: Int64s,
    fixed: Int64s,
    *,
    may_recount: bool,
    has_weights: bool = False,
) -> BisectionBounds:
    """Return the bounds of a split in which part t gets counts[t] of the items whose `fixed` part is
    negative.

    If the search `may_recount`, it may change those counts. Weights are one more row that the cuts even out.
    docs/splitting.md has the proof.
    """
    xp, m, free = items.backend.xp, items.rows.shape[0], int(counts.sum())
    filled = counts[counts > 0].tolist()
    lambda_, allowed = lambda_for((m + has_weights) * len(counts)), []
    inherited = bound = xp.zeros(m)
    for whole, first, _ in bisections(filled):
        is_cut = first < whole
        whole, first = whole[is_cut], first[is_cut]
        mass = items.l1_norm * (int(whole.max()) / free) + inherited
        norm = xp.where(items.is_mixed, items.norm, xp.minimum(items.norm, xp.sqrt(items.largest * mass)))
        allowed.append(1.5 * lambda_ * norm)
        kept = float((np.maximum(first, whole - first) / whole).max())
        bound, inherited = inherited, kept * inherited + items.pair_factor * allowed[-1]
    if len(filled) & (len(filled) - 1):  # some parts were finished a depth early
        inherited = xp.maximum(bound, inherited)
    if len(filled) == 1 and len(counts) > 1 and may_recount:
        # Nothing is bisected, so the start's errors would be the bound, and rule out other answers.
        inherited = items.pair_factor * 1.5 * lambda_ * items.norm
    return BisectionBounds(
        allowed, inherited, items.unless_watched(inherited + _unavoidable(items, shares, counts, fixed))
    )


def _unavoidable(items: Matrix, shares: Float64s, counts: Int64s, fixed: Int64s) -> Float64s:
    """Return each row's largest deviation if every free item could be shared out exactly by the counts."""
    xp, free = items.backend.xp, int(counts.sum())
    if free == len(fixed):
        return abs(items.total) * (float(abs(counts / free - shares).max()) + 2**-50)
    free_total = items.sums((fixed < 0).astype(np.int8))
    # Parts with the same share and count differ only in the cells where they hold fixed columns.
    kinds, kind_of_part = np.unique(np.c_[shares, counts], axis=0, return_inverse=True)
    kind_of_label = xp.asarray(np.r_[kind_of_part.ravel(), -1])
    parts_of_kind = np.bincount(kind_of_part.ravel()).tolist()
    largest = xp.zeros(len(free_total))
    for held in part_sums(items, xp.where(fixed < 0, len(shares), fixed), len(shares) + 1):
        kind_of_cell, in_range = kind_of_label[held.part], largest[held.place]
        for kind, parts in enumerate(parts_of_kind):
            share, count = kinds[kind].tolist()
            without_fixed = free_total[held.place] * (count / max(free, 1)) - share * items.total[held.place]
            cell = xp.flatnonzero(kind_of_cell == kind)
            row = held.row[cell]
            has_bare_part = totals_by(row, 1, len(in_range)) < parts
            in_range[:] = xp.maximum(in_range, abs(without_fixed) * has_bare_part)
            raise_to(in_range, row, abs(held.sum[cell] + without_fixed[row]))
    return largest + items.l1_norm * 2**-48


class RoundingBounds(NamedTuple):
    """The bounds on how far a rounding moves each row."""

    on_grid: Float64s  # against the snapped fractions, if the row's entries have one sign
    whole: Float64s  # against the caller's fractions


def bounds_of_rounding(matrix: Matrix, given: Fractions) -> RoundingBounds:
    """Return the bounds for rounding these fractions, which docs/rounding.md derives."""
    xp, (m, n) = matrix.backend.xp, matrix.rows.shape
    lambda_ = lambda_for(2 * m if matrix.is_mixed.any() else m)
    mass = matrix.times(given.fraction[:n].astype(np.float64) / WHOLE, absolute=True)
    by_mass = 3.5 * lambda_ * xp.sqrt(matrix.largest * mass) + 13 * lambda_ * lambda_ * matrix.largest
    bound = xp.minimum(1.5 * lambda_ * matrix.norm, by_mass)
    widening = 1.0 if given.classes is None else matrix.pair_factor
    was_snapped = (abs(given.drift) > 1 / WHOLE).any()
    drift = abs(matrix.times(given.drift)) if was_snapped else matrix.l1_norm / WHOLE
    return RoundingBounds(on_grid=bound, whole=matrix.unless_watched(bound * widening + drift))
