"""Rounding a fractional solution so that every row stays near its value."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.interface import Array
from ..engine.columns import stacked, values_of
from ..engine.job import Job, spread_for
from ..engine.lattice import ONE, round_columns
from ..engine.refinement import refine
from ..options import OBJECTIVES, Options, Progress, check_choice
from ..running import Footprint, run_on_matrix
from .certificate import certify
from .fractions import Fractions, on_grid
from .matrix import Matrix
from .reduction import goal_for, instance_of_some
from .results import Rounding, stats_of

FOOTPRINT = Footprint(per_entry=130, per_row=300, per_column=300)


def round_fractional(
    matrix: Any,
    fractions: Any,
    *,
    objective: str = "absolute",
    keep_sums: Any = None,
    effort: float = 1,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Rounding:
    """Round each number to its floor or ceiling so that every row of ``matrix @ fractions`` moves little.

    With m rows of entries in [0, 1], and ``s = sqrt(2 ln 4m)``, a row whose fractional parts sum to mu
    errs by at most ``3.5 s sqrt(mu) + 13 s**2``. ``bounds`` has the bound for any entries. Constraints
    that the fractions met may be broken by that much.

    Parameters
    ----------
    matrix : as for `balance`
    fractions : array or list
        A real number for each column. One within 1e-6 of a whole number goes to that number.
    objective : {"absolute", "relative"}
        Minimise the largest error, or first divide each by its row's Euclidean norm.
    keep_sums : True, or a label for each column, optional
        Each label's sum goes to its floor or ceiling, so a whole sum is kept exactly. A negative label
        means none, and ``True`` gives all columns one label.
    effort, seed, backend, threads, progress : as for `balance`

    Returns
    -------
    Rounding

    Raises
    ------
    InputError
        If the matrix, the fractions or an option cannot be used.

    Examples
    --------
    >>> import gpudisc
    >>> links = [[1, 0, 1, 0], [0, 1, 0, 1]]  # two demands, each with a path over either link
    >>> result = gpudisc.round_fractional(links, [0.5] * 4, keep_sums=[0, 0, 1, 1])
    >>> result.discrepancy, int(result.values[:2].sum())
    (0.0, 1)
    """
    check_choice("objective", objective, OBJECTIVES)
    options = Options(effort=effort, seed=seed, backend=backend, threads=threads, progress=progress)

    def work(job: Job, checked: Matrix) -> Rounding:
        given = on_grid(job.backend.xp, fractions, keep_sums, checked.rows.shape[1])
        bound = _bound(checked, given)
        values = given.floor + _round_up(job, checked, given, bound, objective, float(effort))
        result = _measured(job, checked, given, bound, values, objective, "bits")
        certify(result.within_bounds and given.allows(job.backend.xp, values), "the rounded values")
        return result

    return run_on_matrix(work, matrix, options, FOOTPRINT)


def verify_rounding(
    matrix: Any, fractions: Array, values: Array, objective: str, keep_sums: Any
) -> tuple[Rounding, bool]:
    """Measure values, and say whether they are floors and ceilings at all."""

    def work(job: Job, checked: Matrix) -> tuple[Rounding, bool]:
        given = on_grid(np, fractions, keep_sums, checked.rows.shape[1])
        nearest = np.clip(values, given.floor, given.floor + 1)
        result = _measured(job, checked, given, _bound(checked, given), nearest, objective, "verify")
        return result, given.allows(np, values)

    return run_on_matrix(work, matrix, Options())


def _measured(
    job: Job, matrix: Matrix, given: Fractions, bound: Array, values: Array, objective: str, method: str
) -> Rounding:
    """Recheck the values against the caller's entries."""
    errors = matrix.times(given.change(values))
    bound = bound * _widening(matrix, given) + given.drift * matrix.length
    return Rounding(
        values=job.export(values),
        errors=job.export(errors * matrix.unit),
        discrepancy=matrix.discrepancy(errors, objective),
        bounds=job.export(bound * matrix.unit),
        within_bounds=bool((abs(errors) <= bound).all()),
        stats=stats_of(job, method),
    )


def _bound(matrix: Matrix, given: Fractions) -> Array:
    """In each row's unit, for a row whose entries have one sign."""
    xp, (m, n) = matrix.backend.xp, matrix.rows.shape
    spread = spread_for(2 * m if matrix.is_mixed.any() else m)
    mass = matrix.times(given.part[:n] * (1 / ONE), absolute=True)
    by_mass = 3.5 * spread * xp.sqrt(matrix.largest * mass) + 13 * spread * spread * matrix.largest
    return xp.minimum(1.5 * spread * matrix.norm, by_mass)


def _widening(matrix: Matrix, given: Fractions) -> Array:
    return 1.0 if given.classes is None else matrix.pair_factor


def _round_up(
    job: Job, matrix: Matrix, given: Fractions, bound: Array, objective: str, effort: float
) -> Array:
    """Whether each column goes to its ceiling."""
    backend, xp, n = job.backend, job.backend.xp, matrix.rows.shape[1]
    up = given.part == ONE
    free = xp.flatnonzero(given.part & ONE - 1)
    if not len(free):
        return up[:n]
    # The engine's columns are the fractional ones, shuffled. Those beyond n are empty.
    free = free[backend.shuffle_columns(len(free), job.key)]
    instance, fineness = instance_of_some(matrix, free, len(up))
    columns = instance.columns
    part, classes = given.part[free], None if given.classes is None else given.classes[free]
    bound = bound * fineness
    steered, allowed = columns, bound
    if matrix.is_mixed.any():  # the proof follows each row's sum of magnitudes
        steered = stacked(xp, columns, replace(columns, value=abs(values_of(xp, columns))))
        allowed = xp.concatenate([bound, bound])
    with job.stage(1 / (1 + 2 * effort)):
        signs = round_columns(job, steered, part, classes, allowed)

    def judge(signs: Array) -> float:
        up[free] = signs > 0
        return matrix.discrepancy(matrix.times(given.change(given.floor + up[:n])), objective)

    if effort and len(columns.row):
        sums = backend.add_columns(columns, signs + 1 - part * (2 / ONE))  # twice the errors
        goal = goal_for(
            matrix, fineness, objective, 2 * _least_error(matrix, given, objective), lambda s: 2 * judge(s)
        )
        goal = goal._replace(bound=2 * bound * _widening(matrix, given), is_whole=False)
        signs = refine(job, instance, goal, signs, sums, effort, classes)
    up[free] = signs > 0
    return up[:n]


def _least_error(matrix: Matrix, given: Fractions, objective: str) -> float:
    """A constant row moves in whole steps."""
    if not matrix.uniform:
        return 0.0
    errors = matrix.times(given.part[: matrix.rows.shape[1]] * (1 / ONE))
    return matrix.discrepancy(errors - matrix.backend.xp.floor(errors + 0.5), objective)
