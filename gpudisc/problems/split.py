"""Splitting the columns into any number of parts."""

from typing import Any

import numpy as np

from ..backends.arrays import totals_by
from ..backends.interface import Array
from ..engine.job import Job
from ..errors import InputError
from ..options import OBJECTIVES, Options, Progress, check_choice
from ..running import Footprint, run_on_matrix
from .certificate import certify
from .matrix import Matrix
from .results import Split, stats_of
from .split_plan import Plan, held_by_parts, plan_split
from .split_search import assign

FOOTPRINT = Footprint(per_entry=130, per_row=300, per_column=300)


def split(
    matrix: Any,
    parts: Any,
    *,
    objective: str = "absolute",
    groups: Any = None,
    effort: float = 1,
    seed: int = 0,
    backend: str = "auto",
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


def find_split(matrix: Any, parts: Any, objective: str | None, groups: Any, options: Options) -> Split:
    """Without an objective, minimise the sum of the squared relative deviations, so that every row counts."""

    def work(job: Job, checked: Matrix) -> Split:
        plan = plan_split(checked, parts, groups)
        labels = assign(job, plan, objective, float(options.effort))
        result = _measured(job, checked, plan, labels, objective or "relative", "bisection")
        certify(result.within_bounds and (groups is not None or not result.shortfall.any()), "the parts")
        return result

    return run_on_matrix(work, matrix, options, FOOTPRINT)


def verify_split(matrix: Any, labels: Array, parts: Any, objective: str, groups: Any) -> Split:
    """Measure labels, which are 0 or more, against what `split` would guarantee."""

    def work(job: Job, checked: Matrix) -> Split:
        plan = plan_split(checked, parts, groups)
        if labels.max() >= len(plan.shares):
            raise InputError(
                f"there is a part {labels.max()}, but only {len(plan.shares)} parts, which count from 0"
            )
        return _measured(job, checked, plan, labels, objective, "verify")

    return run_on_matrix(work, matrix, Options())


def _measured(job: Job, matrix: Matrix, plan: Plan, labels: Array, objective: str, method: str) -> Split:
    """Recheck the parts against the caller's entries."""
    xp, m, parts = job.backend.xp, matrix.rows.shape[0], len(plan.order)
    order, rank = xp.asarray(plan.order), xp.asarray(np.argsort(plan.order))
    row, part, held, largest = held_by_parts(matrix, plan.shares, rank[labels])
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
    return Split(
        labels=job.export(labels),
        sizes=job.export(sizes),
        shortfall=job.export(xp.asarray(plan.sizes)[rank] - sizes),
        discrepancy=matrix.discrepancy(largest, objective),
        bounds=job.export(bounds),
        within_bounds=bool((largest * matrix.unit <= bounds).all()),
        stats=stats_of(job, method),
        _largest=job.export(largest * matrix.unit),
        _sparse=tuple(map(job.export, sparse)),
    )
