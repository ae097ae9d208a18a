"""The proven bound on each row's error, for signs, splits and roundings. All are in the row's unit."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import raise_to, totals_by
from ..backends.memory import library_of
from ..engine.initial.bisection import bisections
from ..engine.initial.lattice import WHOLE
from ..engine.job import lambda_for
from ..engine.stack import Stack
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
    filled = counts[counts > 0]
    lambda_ = lambda_for((items.rows.shape[0] + has_weights) * len(counts))
    of_depths, of_cuts = _bounds_of_cuts(
        items, lambda_, _depths_for(tuple(filled.tolist())), leaves=len(filled)
    )
    if len(filled) == 1 and len(counts) > 1 and may_recount:
        # Nothing is bisected, so the start's errors would be the bound, and rule out other answers.
        of_cuts = items.pair_factor * 1.5 * lambda_ * items.norm
    whole = items.unless_watched(of_cuts + _unavoidable(items, shares, counts, fixed))
    return BisectionBounds(of_depths, of_cuts, whole)


def bounds_of_stack(
    items: Matrix, stack: Stack, shares: Float64s, counts: Int64s, *, kind: Int64s, row_counts: Int64s
) -> Float64s:
    """Return the bound that each row of a stack would have if its problem were split alone.

    Problem p has row_counts[p] rows, and its parts get the counts in line kind[p]. These are on the host.
    """
    xp, (kinds, parts) = items.backend.xp, counts.shape

    def for_rows(of_problems: Float64s) -> Float64s:
        return stack.for_rows(xp.asarray(np.ascontiguousarray(of_problems)), items.rows.shape[0])

    heights, height = np.unique(row_counts, return_inverse=True)
    lambda_ = np.array([lambda_for(rows * parts) for rows in heights.tolist()])[height]
    of_kinds = np.array([_depths_for(tuple(each)) for each in counts.tolist()]).reshape(kinds, -1, 2)
    depths = [Depth(for_rows(each[kind, 0]), for_rows(each[kind, 1])) for each in of_kinds.swapaxes(0, 1)]
    _, of_cuts = _bounds_of_cuts(items, for_rows(lambda_), depths, leaves=parts)
    return of_cuts + abs(items.total) * for_rows(_missed_share(shares, counts)[kind])


class Depth(NamedTuple):
    """The figures on which the bound of a depth of bisection rests. In a stack, each row has its own."""

    node_share: Any  # of all items, in its largest node that is cut
    child_share: Any  # the most that a child gets of its node


@functools.lru_cache(maxsize=256)
def _depths_for(counts: tuple[int, ...]) -> list[Depth]:
    depths = []
    for whole, first, _ in bisections(counts):
        is_cut = first < whole
        whole, first = whole[is_cut], first[is_cut]
        depths.append(
            Depth(int(whole.max()) / sum(counts), float((np.maximum(first, whole - first) / whole).max()))
        )
    return depths


def _bounds_of_cuts(
    items: Matrix, lambda_: Float64s | float, depths: list[Depth], *, leaves: int
) -> tuple[list[Float64s], Float64s]:
    """Return the error that each depth may add to each row, and the error of all depths together."""
    xp, allowed = items.backend.xp, []
    inherited = before_last = xp.zeros(items.rows.shape[0])
    largest = xp.where(items.is_mixed, np.inf, items.largest)  # with both signs, the mass limits no norm
    for node_share, child_share in depths:
        mass = items.l1_norm * node_share + inherited
        norm = xp.minimum(items.norm, xp.sqrt(largest * mass))
        allowed.append(1.5 * lambda_ * norm)
        before_last, inherited = inherited, child_share * inherited + items.pair_factor * allowed[-1]
    has_early_parts = leaves & (leaves - 1)  # which were finished a depth before the others
    return allowed, xp.maximum(before_last, inherited) if has_early_parts else inherited


def _missed_share(shares: Float64s, counts: Int64s) -> Float64s:
    """Return the most by which a part's share of the items misses its share, for each line of counts."""
    missed: Float64s = abs(counts / counts.sum(axis=-1, keepdims=True) - shares).max(axis=-1) + 2**-50
    return missed


def _unavoidable(items: Matrix, shares: Float64s, counts: Int64s, fixed: Int64s) -> Float64s:
    """Return each row's largest deviation if every free item could be shared out exactly by the counts."""
    xp, free = items.backend.xp, int(counts.sum())
    if free == len(fixed):
        return abs(items.total) * float(_missed_share(shares, counts))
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
