"""Rechecking a stack against the caller's entries, and cutting a result for each problem out of it."""

from typing import Any

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import totals_by
from ..backends.memory import downloaded
from ..certificate.bounds import widened_for
from ..certificate.deviations import Deviations
from ..certificate.part_sums import unpacked
from ..certificate.stacks import verdicts_on_stack
from ..engine.job import Job
from ..inputs.checked import Matrix
from .holdings import ExactRows, exact_rows
from .results import Split, stats_of
from .stack_plan import StackPlan


def results_of_stack(
    job: Job, matrix: Matrix, plan: StackPlan, objective: str, labels: Int64s, part_names: list[Any] | None
) -> list[Split | None]:
    """Return each problem's result under these labels, or None if it misses its sizes or its bounds."""
    xp, stack, parts = job.backend.xp, plan.stack, len(plan.shares)
    m, order, rank = matrix.rows.shape[0] // stack.problems, xp.asarray(plan.order), np.argsort(plan.order)
    with job.phase("certify"):
        deviations = Deviations(matrix, plan.shares, labels)
        job.count(steps=0, work=matrix.rows.entries)
        counted, largest = deviations.counted(objective), deviations.largest
        verdicts = verdicts_on_stack(matrix, stack, objective, counted, plan.shares)
        labels = order[labels]
        sizes = totals_by(stack.numbered_apart(labels, parts), 1, stack.problems * parts).reshape(-1, parts)
        is_kept = stack.everywhere(counted <= plan.bound)
        if plan.keeps_counts:
            is_kept &= stack.everywhere(sizes == xp.asarray(plan.counts[:, rank]))

    row, part, held = _cells_of(deviations)
    first_row = np.arange(stack.problems) * m
    cell_ranges = [
        xp.searchsorted(row, xp.asarray(each)) for each in (first_row, first_row + plan.row_counts)
    ]
    of_problems = [each.tolist() for each in downloaded([is_kept, *verdicts, *cell_ranges])]
    of_rows = widened_for(plan.bound, largest), largest, counted, matrix.total
    bounds, largest, counted, total = job.export(*(each * matrix.unit for each in of_rows))
    labels, sizes, shortfall = job.export(labels, sizes, sizes * 0)
    row, part, held, shares = job.export(row % m, order[part], held, xp.asarray(plan.shares[rank]))
    exact, stats = _by_problem(exact_rows(deviations, plan.order), m), stats_of(job, job.method)
    first_column, row_counts = plan.first_column.tolist(), plan.row_counts.tolist()

    def result(p: int, discrepancy: float, lower_bound: float, optimal: bool, first: int, last: int) -> Split:
        rows, cells = slice(p * m, p * m + row_counts[p]), slice(first, last)
        return Split(
            labels=labels[first_column[p] : first_column[p + 1]],
            sizes=sizes[p],
            shortfall=shortfall[p],
            discrepancy=discrepancy,
            lower_bound=lower_bound,
            optimal=optimal,
            bounds=bounds[rows],
            within_bounds=True,
            stats=stats,
            part_names=part_names,
            _largest=largest[rows],
            _sparse=(row[cells], part[cells], held[cells], total[rows], shares),
            _exact=exact.get(p, ()),
            _excess=counted[rows] if objective == "excess" else None,
        )

    by_problem = enumerate(zip(*of_problems, strict=True))
    return [result(p, *figures) if stands else None for p, (stands, *figures) in by_problem]


def _cells_of(deviations: Deviations) -> tuple[Int64s, Int64s, Float64s]:
    """Return each cell's row, part and sum, in the caller's units and in the order of the rows."""
    xp, ranges = deviations.matrix.backend.xp, list(unpacked(deviations.ranges))
    row = xp.concatenate([each.row + each.place.start for each in ranges])
    held = xp.concatenate([each.sum for each in ranges]) * deviations.matrix.unit[row]
    return row, xp.concatenate([each.part for each in ranges]), held


def _by_problem(exact: ExactRows, rows: int) -> dict[int, ExactRows]:
    """Sort a stack's exact rows by problem, and number each among that problem's `rows`."""
    found: dict[int, ExactRows] = {}
    for row, deviations in exact:
        found[row // rows] = (*found.get(row // rows, ()), (row % rows, deviations))
    return found
