"""Splitting the problems of one stack: from their matrix to the engine's `Problem`, and back."""

from dataclasses import replace

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import one_if_zero
from ..backends.interface import Rows
from ..engine.constraints import Constraints
from ..engine.initial.labels import first_labels_of_stack
from ..engine.job import Job
from ..engine.problem import Problem, Solution
from ..engine.solve import solve
from ..inputs.checked import Matrix
from ..inputs.reduction import Reduction
from ..inputs.request import Request
from ..inputs.stacks import StackedRows
from ..options import Options
from ..running import run
from .parts import for_parts, objective_of, split_problem
from .results import Split
from .split import FOOTPRINT_WITH_COPIES
from .stack_plan import StackPlan, plan_stack
from .stack_results import results_of_stack


def split_stack(given: StackedRows, request: Request, objective: str, options: Options) -> list[Split | None]:
    """Return a result for each problem, or None where the search of the stack did not keep its guarantees."""

    def work(job: Job, rows: Rows) -> list[Split | None]:
        with job.phase("load"):
            matrix = Matrix(rows, job.backend)
            plan = plan_stack(matrix, given, request)
        searched = objective_of(for_parts(objective, len(plan.shares)))
        labels, job.method = _searched(job, matrix, plan, searched)
        return results_of_stack(job, matrix, plan, searched, labels, request.part_names)

    footprint = FOOTPRINT_WITH_COPIES._replace(parts=request.part_count)
    return run(work, given.rows.entry, prepare=lambda _: given.rows, options=options, footprint=footprint)


def _searched(job: Job, matrix: Matrix, plan: StackPlan, objective: str) -> tuple[Int64s, str]:
    """Split all problems of the stack in one search.

    Return the part of each column, and the name of the method that made the split the search began from.
    """
    xp, n = job.backend.xp, matrix.rows.shape[1]
    with job.phase("presolve"):
        position = job.backend.shuffle_columns(n, job.key)
        reduction = Reduction.of(matrix, position, keeps_signs=objective == "excess")
        problem_of_column = xp.empty(n, np.int64)
        problem_of_column[position] = plan.stack.problem_of_column
        problem = replace(
            split_problem(reduction, plan.shares, objective, bound=plan.bound, measure=None),
            constraints=Constraints(keeps_counts=plan.keeps_counts),
            stack=plan.stack._replace(problem_of_column=problem_of_column),
        )
        per_unit = matrix.errors(matrix.is_counted.astype(np.float64), objective)
        problem = _judged_apart(problem, per_unit, reduction.resolution)
    with job.phase("initial"):
        labels, method = first_labels_of_stack(job, problem, plan.counts)
    if problem.parts > 1:
        labels = solve(job, problem, Solution.of_labels(labels), effort=job.effort).assignment
    job.phases.forget_discrepancies()
    return labels[position], method


def _judged_apart(problem: Problem, per_unit: Float64s, resolution: Float64s) -> Problem:
    """Return the stack with each problem's value in its own typical entries, and no figure for them all.

    `per_unit` is what an error of one in each row's unit counts for in the caller's objective.
    """
    stack, m = problem.stack, len(per_unit)
    scale = per_unit / stack.for_rows(one_if_zero(stack.largest(per_unit)), m) / resolution
    typical_entry = one_if_zero(stack.largest(problem.norms.typical * scale))
    return problem.with_objective(
        scale=scale / stack.for_rows(typical_entry, m),
        typical_entry=1.0,
        lower_bound=0.0,
        tolerance=0.0,
        granularity=0.0,
        is_integral=False,
        quantum=0.0,
    )
