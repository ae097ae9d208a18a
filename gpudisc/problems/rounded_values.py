"""Finding the values of a rounding: from its fractions to the engine's `Problem`, and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int32s, Int64s, Signs
from ..backends.memory import library_of
from ..certificate.bounds import RoundingBounds, bounds_of_rounding
from ..certificate.lower_bounds import least_rounding_errors
from ..certificate.recheck import Proof
from ..certificate.violations import RowValues
from ..engine.columns import stacked, values_of, window
from ..engine.constraints import Constraints, cheapest_signs
from ..engine.initial.lattice import WHOLE, round_columns
from ..engine.job import Job
from ..engine.limits import with_limited_sums
from ..engine.problem import Problem, Solution
from ..engine.reductions.unbiased import BitSearches, drawing, round_unbiased
from ..engine.solve import solve
from ..engine.subproblem import with_columns
from ..inputs.checked import Matrix, power_below
from ..inputs.fractions import Fractions
from ..inputs.limits import LimitedRows, limit_rows
from ..inputs.reduction import Reduction


class Aims(NamedTuple):
    """What a rounding is asked for. The limits come first, then the cost, and then the objective."""

    objective: str
    limits: LimitedRows | None = None
    cost: Float64s | None = None


def find_values(
    job: Job,
    matrix: Matrix,
    given: Fractions,
    bounds: RoundingBounds,
    aims: Aims,
    *,
    unbiased: bool,
) -> tuple[Int64s, Proof]:
    """Return the rounded values, and what the search has proven about them."""
    backend, xp, n = job.backend, job.backend.xp, matrix.rows.shape[1]
    # A fair draw has no use for a one-sided objective, since it cannot favour a side.
    objective = "absolute" if unbiased and aims.objective == "excess" else aims.objective
    is_up = given.fraction == WHOLE
    free = xp.flatnonzero(given.fraction & WHOLE - 1)
    if not len(free):  # there is no choice
        return given.floor + is_up[:n], Proof(0.0, is_proven_optimal=True)

    # The engine's columns are the fractional ones, shuffled, with +1 for up. Those beyond n are empty.
    free = free[backend.shuffle_columns(len(free), job.key)]
    constraints = Constraints(classes=None if given.classes is None else given.classes[free])
    with job.phase("presolve"):
        position = _positions_with_first(free, len(is_up))
        reduction = Reduction.presolved(job, matrix, objective, position)
        reduction = replace(reduction, columns=window(reduction.columns, 0, len(free)))
        essential, columns = reduction.matrix, reduction.columns
        if essential is not matrix:
            bounds = bounds_of_rounding(essential, given)

    def values_under(signs: Signs) -> Int64s:
        is_up[free] = signs > 0
        return given.floor + is_up[:n]

    def measure(signs: Signs) -> float:
        return matrix.discrepancy(matrix.times(given.change(values_under(signs))), objective)

    steered, allowed = columns, bounds.on_grid * reduction.resolution
    scale, _ = reduction.scale(objective)
    if essential.is_mixed.any():  # the proof follows each row's sum of magnitudes
        steered = stacked(columns, replace(columns, value=abs(values_of(columns))))
        allowed = xp.concatenate([allowed, allowed])
        scale = xp.concatenate([scale, scale * 0])
    fractions = given.fraction[free]
    if unbiased:
        problem = reduction.problem(
            objective, bound=bounds.whole, floor=bounds.whole * 0, measure=None, has_offset=False
        )
        problem = replace(problem, constraints=constraints)
        with drawing(job) as effort:
            signs = round_unbiased(
                job, problem, fractions, steered=steered, bound=allowed, searches=BitSearches(effort)
            )
        return values_under(signs), Proof(0.0)
    with job.phase("initial"), job.progress_share(1 / (1 + 2 * job.effort.allowed)):
        signs = round_columns(
            job, steered, fractions, classes=constraints.classes, bound=allowed, scale=scale
        )
    needs_search = aims.limits is not None or aims.cost is not None  # even at effort 0
    if not needs_search and not (columns.entries and job.effort.pays_for_setup()):
        return values_under(signs), Proof(0.0, is_proven_optimal=not columns.entries)

    errors = essential.times(given.change(values_under(signs)))
    floor = errors * 0 if objective == "excess" else least_rounding_errors(essential, errors)
    problem = reduction.problem(objective, bound=bounds.whole, floor=floor, measure=measure, has_offset=True)
    problem = replace(problem, objective=problem.objective.doubled(), constraints=constraints)
    if columns.entries < essential.rows.entries:
        problem = with_columns(job, problem, columns)
    start, is_exact = Solution(signs, (2 * reduction.in_engine_units(errors)).astype(np.int64)), True
    if aims.limits is not None:
        problem, start, is_exact = _within_limits(
            job, problem, start, aims.limits, values_under(signs), position
        )
    if aims.cost is not None:
        cost = _whole_costs(aims.cost, free)
        if not problem.columns.entries:
            cheapest = signs if cost is None else cheapest_signs(cost, constraints.classes, like=signs)
            return values_under(cheapest), Proof(0.0)
        problem = problem.with_objective(cost=cost)
    answer = solve(job, problem, start, effort=job.effort)
    proof = Proof.of(answer, problem, is_equivalent=reduction.is_equivalent) if is_exact else Proof(0.0)
    return values_under(answer.assignment), proof


def _within_limits(
    job: Job, problem: Problem, start: Solution, limits: LimitedRows, values: Int64s, position: Int32s
) -> tuple[Problem, Solution, bool]:
    """Return the problem and its start with the limit rows, and whether those rule out no feasible rounding.

    `values` are those of the start, and each of the caller's columns has its `position` in the problem.
    """
    sums, noise = RowValues.of(limits.matrix, values)
    rises = limits._replace(low=limits.low - sums[:, None], high=limits.high - sums[:, None])
    if (rows := limit_rows(job, rises, position, noise=noise)) is None:
        return problem, start, True
    free_columns = window(rows.columns, 0, len(start.signs))
    return *with_limited_sums(job, problem, start, free_columns, 2 * rows.most.ravel()), rows.is_exact


def _whole_costs(cost: Float64s, free: Int64s) -> Int64s | None:
    """Return the engine's costs as whole numbers that add up within 2^60, or None if all are 0."""
    xp = library_of(cost)
    # The engine's columns beyond the caller's cost nothing.
    cost = xp.concatenate([cost, xp.zeros(1)])[xp.minimum(free, len(cost))]
    if not (largest := float(abs(cost).max())):
        return None
    in_units = cost / power_below(xp.full(1, largest))
    return xp.rint(in_units * 2.0 ** (59 - len(free).bit_length())).astype(np.int64)


def _positions_with_first(chosen: Int64s, columns: int) -> Int32s:
    """Return a position for each column, with the chosen ones first, in their given order."""
    xp = library_of(chosen)
    is_left_out = xp.ones(columns, np.int32)
    is_left_out[chosen] = 0
    position = (is_left_out.cumsum() + (len(chosen) - 1)).astype(np.int32)
    position[chosen] = xp.arange(len(chosen), dtype=np.int32)
    return position
