"""Two parts of a split as a problem with signs, in which their free columns count as +1 and -1."""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Int64s, Signs
from ...backends.arrays import ranked, read_back
from ..constraints import Constraints
from ..job import Job
from ..objective import KEPT_SHARE, Objective
from ..problem import Answer, Problem, Solution
from ..subproblem import Subproblem, with_columns, with_spare_column, with_weight_row

# Weights are kept either as one more row, or by a class for each weight. Up to this many rows, the row costs
# differencing little. With more, every flip would conflict with every other in that row.
FEW_ROWS = 32
# Classes leave a search enough freedom only if they have this many columns on average.
CLASS_COLUMNS = 8


def both_parts(job: Job, problem: Problem, labels: Int64s) -> Subproblem:
    """Restate a split in two with signs. A row's sum is the difference of its deviations, or twice either."""
    shares = problem.shares
    lead = float(shares.of_part[0] - shares.of_part[1])
    signed = job.backend.add_columns(problem.columns, (1 - 2 * labels).astype(np.float64))
    row_sums = signed - (lead * shares.total).astype(np.int64)
    if shares.stated is not None:
        row, part = job.backend.xp.arange(len(signed)), job.backend.xp.arange(2)
        row_sums -= shares.stated_at(row, part[:1]) - shares.stated_at(row, part[1:])
    is_symmetric = not lead and shares.stated is None and problem.constraints.allowed is None
    problem = replace(problem, has_offset=not (is_symmetric and problem.is_free.all()))
    return two_parts(job, problem, labels, parts=(0, 1), row_sums=row_sums)


def two_parts(
    job: Job, problem: Problem, labels: Int64s, *, parts: tuple[int, int], row_sums: Int64s
) -> Subproblem:
    """Return the subproblem of moving columns between two parts, so as to bring these sums towards zero.

    A column that leaves the first part lowers the sums by twice its entries. Every answer that is better than
    the start keeps the sizes, the sets and the limits, but the problem must have no limit on moves.
    """
    xp, (first, second), constraints = job.backend.xp, parts, problem.constraints
    is_inside = (labels == first) | (labels == second)
    free = xp.flatnonzero(is_inside & problem.may_go_to(first) & problem.may_go_to(second))

    def expand(signs: Signs) -> Int64s:
        expanded = labels.copy()
        expanded[free] = second + (first - second) * (signs > 0)
        return expanded

    objective = problem.objective.doubled().measured_through(expand)
    if problem.one_sided_rows:
        objective, row_sums = _as_two_sided(job, problem, labels, parts, objective, row_sums)
    signed = replace(problem, objective=objective, constraints=Constraints(), targets=None)
    if len(free) < len(labels):
        signed = with_columns(job, signed, job.backend.take_columns(problem.columns, free))
    start = Solution(xp.where(labels[free] == first, 1, -1).astype(np.int8), row_sums)

    def postsolve(answer: Answer) -> Answer:
        row_errors = abs(answer.row_errors[: len(row_sums)]) // 2
        return Answer(expand(answer.assignment), row_errors, answer.lower_bound / 2, answer.is_proven_optimal)

    classes, sizes = _classes_for_sets(job, problem, labels, parts, free), constraints.sizes
    if sizes is not None and len(free):
        weights, bracket = ranked(sizes.weight[free])
        if len(row_sums) > FEW_ROWS and len(free) >= CLASS_COLUMNS * len(weights):
            classes = bracket if classes is None else ranked(classes * len(weights) + bracket)[1]
        else:
            room = sizes.room(labels)[list(parts)]
            signed, start = _keeping_sizes(job, signed, start, sizes.weight[free], room)
    pair = Subproblem(signed, start, postsolve)
    if constraints.keeps_counts and classes is None:
        if surplus := _exchangeable_surplus(problem, labels, parts):
            pair = pair.then(with_spare_column(signed, start, sign=-surplus))
        classes = xp.zeros(len(pair.start.signs), np.int64)
    return replace(pair, problem=pair.problem.with_constraints(classes=classes))


def _as_two_sided(
    job: Job, problem: Problem, labels: Int64s, parts: tuple[int, int], objective: Objective, row_sums: Int64s
) -> tuple[Objective, Int64s]:
    """Return the objective and the sums with each one-sided row as an interval on the difference a - b.

    The deviations a and b have a fixed sum, so both are at most some c just if |a - b| <= 2c - (a + b). For a
    limit row, c is its margin, and the interval becomes its bound. For an excess, c is the pair's present
    value, and the row is scaled so that the interval's ends have that value. A limit that is broken may stay
    so.
    """
    xp, first, counted = job.backend.xp, problem.two_sided_rows, problem.counted_rows
    a, b = (problem.deviation_of(job.backend, labels, part)[first:] for part in parts)
    scale, bound, row_sums = objective.scale.copy(), objective.bound.copy(), row_sums.copy()
    row_sums[first:] = (a - b).astype(np.int64)
    higher, excess_rows = xp.maximum(a, b), slice(counted - first)
    if counted > first:
        value = xp.maximum((higher[excess_rows] * scale[:counted]).max(), 2.0**-100)
        width = 2 * value - (a + b)[excess_rows] * scale[:counted]
        scale[:counted] *= 2 * value / xp.maximum(width, value * 2.0**-20)
        bound[:counted] = np.inf
    if (margins := problem.constraints.margins) is not None:
        limit_rows = slice(counted - first, None)
        width = 2 * xp.maximum(margins, higher[limit_rows]) - (a + b)[limit_rows]
        bound[counted:] = (width + 1) / KEPT_SHARE
    if not objective.is_excess:
        return replace(objective, scale=scale, bound=bound), row_sums
    return replace(
        objective.as_guide(), scale=scale, bound=bound, is_excess=False, granularity=0.0, is_integral=False
    ), row_sums


def _classes_for_sets(
    job: Job, problem: Problem, labels: Int64s, parts: tuple[int, int], free: Int64s
) -> Int64s | None:
    """Return a class for each kind of free column, or None if no set holds any of them back."""
    if problem.constraints.apart is None:
        return None
    partner = np.arange(problem.parts)
    partner[list(parts)] = parts[::-1]
    kinds = problem.constraints.apart.kinds(job, labels, job.backend.xp.asarray(partner))[free]
    return ranked(kinds)[1] if kinds.any() else None


def _exchangeable_surplus(problem: Problem, labels: Int64s, parts: tuple[int, int]) -> int:
    """Return the first part's count less the second's if they may exchange them, and otherwise 0."""
    if not problem.constraints.may_exchange_counts:
        return 0
    (first, second), shares = parts, problem.shares.of_part
    surplus, is_alike = read_back(
        (labels == first).sum() - (labels == second).sum(), shares[first] == shares[second]
    )
    return surplus if is_alike else 0


def _keeping_sizes(
    job: Job, problem: Problem, start: Solution, weight: Int64s, room: Int64s
) -> tuple[Problem, Solution]:
    """Add the weights as a row, scaled so that missing a size by one costs more than the start's value.

    `room` has the weight that each of the two parts may gain, and may lose.
    """
    xp, ((first_gains, first_loses), (second_gains, second_loses)) = job.backend.xp, room.tolist()
    most_in, most_out = min(first_gains, second_loses), min(first_loses, second_gains)
    value = float((abs(start.row_sums) * problem.objective.scale).max())
    # The row's sum runs from -play to +play in steps of two, as the first part gains weight.
    play = most_in + most_out
    problem, factor = with_weight_row(job, problem, weight, scale=value / (play + 1))
    row_sums = xp.concatenate([start.row_sums, xp.full(1, int((most_out - most_in) * factor))])
    return replace(problem, has_offset=True), Solution(start.signs, row_sums)
