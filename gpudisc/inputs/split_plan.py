"""What a split must achieve on a given matrix: its bound, and how the first labels meet it."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import entries_of, raise_to, segment_ids, totals_by
from ..engine.initial.bisection import bisections
from ..engine.job import lambda_for
from .checked import Matrix
from .constraints import Constraints, Request, constraints_of
from .part_sums import part_sums
from .placements import Placement, ruled_placements, usual_placement
from .triples import from_triples

# The search keeps only answers a little within their bound. So where a start sets the bound, it is widened
# by this factor, or no answer could keep that row as the start has it.
START_MARGIN = 1.01


class Beginning(NamedTuple):
    """One way to find the first labels."""

    placement: Placement
    allowed: list[Float64s]  # each row's error at each level of bisection, in its unit
    bound: Float64s


@dataclass(frozen=True, kw_only=True)
class SplitPlan(Constraints):
    items: Matrix  # the columns, or else the groups' sums, perhaps above a row of their sizes
    usual: Beginning  # as if there were no start, and no sets to keep apart
    ruled: list[Beginning]  # which take its place if there are
    bound: Float64s  # that holds from any of them

    def for_matrix(self, matrix: Matrix) -> "SplitPlan":
        """With the same columns, but other rows."""
        return _plan(matrix, self, self.usual.placement, [each.placement for each in self.ruled])


def plan_split(matrix: Matrix, request: Request, *, seed: int = 0) -> SplitPlan:
    constraints = constraints_of(request, matrix.rows.shape[1], matrix.backend.xp)
    usual = usual_placement(constraints, seed)
    if constraints.is_unbiased and constraints.certain_sizes is not None:
        constraints = replace(constraints, sizes=constraints.held_by(usual.part) + usual.counts)
    return _plan(matrix, constraints, usual, ruled_placements(matrix.backend, constraints, seed))


def _plan(matrix: Matrix, constraints: Constraints, usual: Placement, ruled: list[Placement]) -> SplitPlan:
    xp, group = matrix.backend.xp, constraints.group
    items = matrix if group is None else _summed(matrix, group, len(constraints.fixed), constraints.members)
    may_recount = constraints.may_exchange_sizes or constraints.certain_sizes is None

    def beginning_from(placement: Placement) -> Beginning:
        allowed, bound = bounds_of_bisection(
            items, constraints.shares, placement.counts, placement.part, may_recount=may_recount
        )
        return Beginning(placement, allowed, items.unless_watched(bound))

    first, *others = map(beginning_from, [usual, *ruled])
    bound = first.bound
    for other in others:
        bound = xp.where(other.bound > first.bound, xp.maximum(bound, START_MARGIN * other.bound), bound)
    inherited = {field.name: getattr(constraints, field.name) for field in fields(Constraints)}
    return SplitPlan(**inherited, items=items, usual=first, ruled=others, bound=bound)


def _summed(matrix: Matrix, group: Int64s, count: int, members: Int64s | None) -> Matrix:
    xp, m, rows = matrix.backend.xp, matrix.rows.shape[0], matrix.rows
    triples: list[Array] = [segment_ids(rows.start, rows.entries), group[rows.column], entries_of(rows)]
    weight = matrix.weight
    if members is not None:
        weight = None if weight is None else xp.concatenate([weight, xp.ones(1)])
        below = xp.full(count, m), xp.arange(count), members.astype(np.float64)
        triples, m = [xp.concatenate(pair) for pair in zip(triples, below, strict=True)], m + 1
    return Matrix(from_triples((m, count), *triples), matrix.backend, weight)


def bounds_of_bisection(
    items: Matrix, shares: Float64s, counts: Int64s, fixed: Int64s, *, may_recount: bool
) -> tuple[list[Float64s], Float64s]:
    """docs/splitting.md derives these. If the search `may_recount`, parts need not keep these counts."""
    xp, m, free = items.backend.xp, items.rows.shape[0], int(counts.sum())
    filled = counts[counts > 0].tolist()
    lambda_, allowed = lambda_for(m * len(counts)), []
    inherited = bound = xp.zeros(m)
    for whole, first in bisections(filled):
        is_cut = first < whole
        whole, first = whole[is_cut], first[is_cut]
        mass = items.l1_norm * (int(whole.max()) / free) + inherited
        norm = xp.where(items.is_mixed, items.norm, xp.minimum(items.norm, xp.sqrt(items.largest * mass)))
        allowed.append(1.5 * lambda_ * norm)
        kept = float((np.maximum(first, whole - first) / whole).max())
        bound, inherited = inherited, kept * inherited + items.pair_factor * allowed[-1]
    if len(filled) & (len(filled) - 1):  # some parts were finished a level early
        inherited = xp.maximum(bound, inherited)
    if len(filled) == 1 and len(counts) > 1 and may_recount:
        # Nothing is bisected, so the start's errors would be the bound, and rule out other answers.
        inherited = items.pair_factor * 1.5 * lambda_ * items.norm
    return allowed, inherited + _unavoidable(items, shares, counts, fixed)


def _unavoidable(items: Matrix, shares: Float64s, counts: Int64s, fixed: Int64s) -> Float64s:
    """Each row's largest deviation if every free item could be shared out exactly by the counts."""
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
