"""What a split must achieve on a given matrix: its bound, and how the first labels meet it."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import entries_of, segment_ids
from ..certificate.bounds import bounds_of_bisection
from ..inputs.checked import Matrix
from ..inputs.constraints import Constraints, Request, constraints_of
from ..inputs.placements import Placement, ruled_placements, usual_placement
from ..inputs.triples import from_triples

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
