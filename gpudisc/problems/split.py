"""Splitting the columns into any number of parts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import (
    Int64s,
)
from ..backends.arrays import totals_by
from ..backends.interface import ONE
from ..engine.groups import Sizes, improve_groups
from ..engine.job import Job
from ..engine.parts import bisect, improve_parts
from ..engine.problem import Goal
from ..engine.search.part_exchanges import Shares
from ..errors import InputError
from ..inputs.checked import Matrix
from ..inputs.deviations import Deviations, gap_of, imbalance_scale, least_deviations
from ..inputs.named import MatrixLike
from ..inputs.reduction import Reduction
from ..inputs.split_plan import Plan, plan_split
from ..options import OBJECTIVES, BackendName, Objective, Options, Progress, check_choice
from ..running import Footprint, run_on_matrix
from .certificate import Proof, certify
from .results import Split, stats_of

FOOTPRINT = Footprint(per_entry=140, per_row=400, per_column=400)


def split(
    matrix: MatrixLike,
    parts: int | ArrayLike,
    *,
    objective: Objective = "absolute",
    groups: ArrayLike | None = None,
    effort: float = 1,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Split:
    """Split the columns into parts of exact sizes, so that each part holds its share of every row.

    Parameters
    ----------
    matrix : as for `balance`
    parts : int, or a list of shares or of sizes
        A count of equal parts, shares that add up to 1, or whole sizes that add up to the columns.
        Shares become sizes by largest remainders, and no part is empty.
    objective : {"absolute", "relative"}
        Minimise the largest deviation, or first divide each by its row's Euclidean norm.
    groups : array or list, optional
        A label for each column. Columns with one label stay together, and count as their sum. Sizes
        may then be missed; see ``shortfall`` in the result.
    effort, seed, backend, threads, progress : as for `balance`

    Returns
    -------
    Split

    Raises
    ------
    InputError
        If the matrix, the parts or an option cannot be used.

    Examples
    --------
    >>> import gpudisc
    >>> result = gpudisc.split([[1] * 10 + [0] * 10, [1, 0] * 10], [0.8, 0.1, 0.1])
    >>> result.sizes, result.discrepancy
    (array([16,  2,  2]), 0.0)
    """
    check_choice("objective", objective, OBJECTIVES)
    options = Options(effort=effort, seed=seed, backend=backend, threads=threads, progress=progress)
    return find_split(matrix, parts, objective, groups, options)


def find_split(matrix: MatrixLike, parts: Any, objective: str | None, groups: Any, options: Options) -> Split:
    """Without an objective, minimise the imbalance, in which every row counts."""

    def work(job: Job, checked: Matrix) -> Split:
        plan = plan_split(checked, parts, groups)
        labels, proof = _assign(job, checked, plan, objective, float(options.effort))
        result = _measured(job, checked, plan, labels, objective or "relative", proof, method="bisection")
        certify(result.within_bounds and (groups is not None or not result.shortfall.any()), "the parts")
        return result

    return run_on_matrix(work, matrix, options, FOOTPRINT)


def verify_split(matrix: MatrixLike, labels: Int64s, parts: Any, objective: str, groups: Any) -> Split:
    """Measure labels, which are 0 or more, against what `split` would guarantee."""

    def work(job: Job, checked: Matrix) -> Split:
        plan = plan_split(checked, parts, groups)
        if labels.max() >= len(plan.shares):
            raise InputError(
                f"there is a part {labels.max()}, but only {len(plan.shares)} parts, which count from 0"
            )
        return _measured(
            job, checked, plan, np.argsort(plan.order)[labels], objective, Proof(0.0), method="verify"
        )

    return run_on_matrix(work, matrix, Options())


def _assign(
    job: Job, matrix: Matrix, plan: Plan, objective: str | None, effort: float
) -> tuple[Int64s, Proof]:
    """A part for each column, in the plan's numbering."""
    xp, items, members = job.backend.xp, plan.items, plan.members
    position = job.backend.shuffle_columns(items.rows.shape[1], job.key)
    if members is not None:  # bisection pairs neighbours, so groups of a size should be neighbours
        position[xp.argsort((members << 31) + position)] = xp.arange(len(position), dtype=np.int32)
    reduction = Reduction.of(items, position)
    columns, place = reduction.columns, position if plan.group is None else position[plan.group]
    with job.stage(1 / (1 + 3 * effort)):
        allowed = [each * reduction.resolution for each in plan.allowed]
        labels = bisect(job, columns, plan.counts.tolist(), allowed)
    if not columns.entries or len(plan.shares) == 1:
        return labels[place], Proof(0.0)

    def measure(labels: Int64s) -> float:
        deviations = Deviations(matrix, plan.shares, labels[place])
        return matrix.discrepancy(deviations.largest, objective) if objective else deviations.imbalance

    goal, proof = _goal(reduction, plan, objective, measure), Proof(0.0)
    wanted = Shares(xp.asarray(plan.shares), reduction.in_engine_units(items.total))
    if members is not None:
        sizes = Sizes(of_items=members[xp.argsort(position)], of_parts=plan.sizes)

        def is_within_bounds(labels: Int64s) -> bool:
            return bool((Deviations(items, plan.shares, labels[position]).largest <= plan.bound).all())

        labels = improve_groups(
            job, columns, labels, wanted, goal, sizes=sizes, is_within_bounds=is_within_bounds, effort=effort
        )
    elif effort:
        # Equal parts of a constant row differ by whole entries, so less than one cannot be bettered.
        has_grain = objective is None and items.is_uniform and plan.shares[0] == plan.shares[-1]
        grain = ONE * (1 - 1e-6) if has_grain else 0.0
        found = improve_parts(job, columns, labels, wanted, goal, effort=effort, grain=grain)
        labels, proof = found.labels, Proof(found.lower_bound * goal.unit, found.is_unrivalled)
    return labels[place], proof


def _goal(
    reduction: Reduction, plan: Plan, objective: str | None, measure: Callable[[Int64s], float]
) -> Goal:
    """A row's sum is its largest deviation."""
    items, has_groups = plan.items, plan.members is not None
    lower_bound = items.discrepancy(least_deviations(items, plan.shares), objective) if objective else 0.0
    goal = reduction.goal(
        objective or "absolute",
        bound=plan.bound,
        lower_bound=0.0 if has_groups else lower_bound,
        measure=measure,
        has_offset=True,
        has_size_row=has_groups,
    )
    if objective:
        gap = 0.0 if has_groups else gap_of(items, plan.shares, objective) / goal.unit
        return replace(goal, gap=gap, is_whole=bool(gap) and objective == "absolute")
    # Errors e in the deviations change the sum V of their squares by at most 2^-30 V + 2^31 sum e^2.
    scale = imbalance_scale(items) / reduction.resolution
    error = float((goal.slack * scale).max())
    return replace(
        goal, square_scale=scale, tolerance=2.0**32 * len(scale) * len(plan.shares) * error * error
    )


def _measured(
    job: Job, matrix: Matrix, plan: Plan, labels: Int64s, objective: str, proof: Proof, *, method: str
) -> Split:
    """Recheck the parts against the caller's entries, and number them as the caller does."""
    xp, m, parts = job.backend.xp, matrix.rows.shape[0], len(plan.order)
    order, rank = xp.asarray(plan.order), xp.asarray(np.argsort(plan.order))
    deviations = Deviations(matrix, plan.shares, labels)
    largest, (row, part, held) = deviations.largest * matrix.unit, deviations.held
    bounds = (plan.bound * plan.items.unit)[:m]
    if plan.group is not None:  # the groups' sums were rounded
        bounds = bounds + matrix.length * 2**-45 * matrix.unit
    sizes = totals_by(labels, 1, parts)
    sparse = (
        row,
        order[part],
        held * matrix.unit[row],
        matrix.total * matrix.unit,
        xp.asarray(plan.shares)[rank],
    )
    discrepancy = matrix.discrepancy(deviations.largest, objective)
    least = matrix.discrepancy(least_deviations(matrix, plan.shares), objective)
    lower_bound, optimal = proof._replace(lower_bound=max(proof.lower_bound, least)).verdict(
        matrix,
        objective,
        discrepancy,
        gap=gap_of(matrix, plan.shares, objective),
        is_at_least=parts == 1 or not matrix.rows.entries,
    )
    return Split(
        labels=job.export(order[labels]),
        sizes=job.export(sizes[rank]),
        shortfall=job.export((xp.asarray(plan.sizes) - sizes)[rank]),
        discrepancy=discrepancy,
        bounds=job.export(bounds),
        within_bounds=bool((largest <= bounds).all()),
        stats=stats_of(job, method),
        _largest=job.export(largest),
        _sparse=tuple(map(job.export, sparse)),
        lower_bound=lower_bound,
        optimal=optimal,
        _imbalance=deviations.imbalance,
    )
