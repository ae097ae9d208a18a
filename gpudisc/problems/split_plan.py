"""What a split must achieve on a given matrix: its bound, and the placements from which that is proven."""

from dataclasses import replace
from typing import NamedTuple

from ..backends.array_types import Float64s
from ..certificate.bounds import WIDENING, BisectionBounds, bounds_of_bisection
from ..inputs.checked import Matrix
from ..inputs.limits import LimitedRows
from ..inputs.reduction import contracted
from ..inputs.request import Request, SplitRules, rules_of
from .placements import Placement, constrained_placements, plain_placement


class ProvenStart(NamedTuple):
    """A placement, and the bounds that bisection keeps when it places the other items."""

    placement: Placement
    bounds: BisectionBounds


class SplitPlan(NamedTuple):
    """The rules of a split, and its bounds on one matrix. Bounds are in the units of the items' rows."""

    rules: SplitRules
    items: Matrix  # the columns, or else the groups' sums
    plain_start: ProvenStart  # as if there were no start of the caller's, and no sets to keep apart
    constrained_starts: list[ProvenStart]  # these respect both, and replace the plain start
    bound: Float64s  # which holds from any of the starts

    def for_items(self, items: Matrix) -> "SplitPlan":
        """Return the plan for the same items with other rows."""
        placements = [each.placement for each in self.constrained_starts]
        return _plan(items, self.rules, self.plain_start.placement, placements)


def plan_split(
    matrix: Matrix, request: Request, *, seed: int = 0, limits: LimitedRows | None = None
) -> SplitPlan:
    """Check a request, and work out its bounds. Only an unbiased split depends on the seed."""
    columns, xp = matrix.rows.shape[1], matrix.backend.xp
    rules = rules_of(request, columns, xp, has_entries=matrix.has_counted_entries, limits=limits)
    plain = plain_placement(rules, seed)
    if rules.is_unbiased and rules.certain_counts is not None:
        rules = replace(rules, counts=rules.held_by(plain.part) + plain.counts)
    items = matrix if rules.group is None else contracted(matrix, rules.group, len(rules.fixed))
    return _plan(items, rules, plain, constrained_placements(matrix.backend, rules, seed))


def _plan(items: Matrix, rules: SplitRules, plain: Placement, constrained: list[Placement]) -> SplitPlan:
    xp, may_recount = items.backend.xp, rules.may_exchange_counts or rules.certain_counts is None

    def proven(placement: Placement) -> ProvenStart:
        bounds = bounds_of_bisection(
            items,
            rules.shares,
            placement.counts,
            placement.part,
            may_recount=may_recount,
            has_weights=rules.sizes is not None,
        )
        return ProvenStart(placement, bounds)

    plain_start, *others = map(proven, [plain, *constrained])
    bound = plain_bound = plain_start.bounds.whole
    for other in others:
        bound = xp.where(
            other.bounds.whole > plain_bound, xp.maximum(bound, WIDENING * other.bounds.whole), bound
        )
    return SplitPlan(rules, items, plain_start, others, bound)
