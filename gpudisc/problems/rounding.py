"""Rounding a fractional solution so that every row stays near its value."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Float64s, Int32s, Int64s, Signs
from ..backends.memory import library_of
from ..certificate.bounds import RoundingBounds, bounds_of_rounding
from ..certificate.lower_bounds import least_rounding_errors
from ..certificate.recheck import Proof, certify, verdict_on_rounding
from ..engine.columns import stacked, values_of, window
from ..engine.constraints import Constraints
from ..engine.initial.lattice import WHOLE, round_columns
from ..engine.job import Job
from ..engine.problem import Solution
from ..engine.reductions.unbiased import BitSearches, drawing, round_unbiased
from ..engine.solve import solve
from ..engine.subproblem import with_columns
from ..inputs.checked import Matrix
from ..inputs.foreign import aligned
from ..inputs.fractions import Fractions, on_grid
from ..inputs.named import MatrixLike
from ..inputs.reduction import Reduction
from ..options import DEFAULT_EFFORT, OBJECTIVES, BackendName, ObjectiveName, Options, Progress, check_choice
from ..running import Footprint, run_on_matrix
from .results import Rounding, stats_of

FOOTPRINT = Footprint(per_entry=100, per_row=400, per_column=500)


def round_fractional(
    matrix: MatrixLike,
    fractions: ArrayLike,
    *,
    objective: ObjectiveName = "absolute",
    row_weights: ArrayLike | None = None,
    keep_sums: ArrayLike | bool | None = None,
    unbiased: bool = False,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Rounding:
    """Round each number to its floor or ceiling so that every row of ``matrix @ fractions`` moves little.

    With m rows of entries in [0, 1], and ``s = sqrt(2 ln 4m)``, a row whose fractional parts sum to mu
    errs by at most ``3.5 s sqrt(mu) + 13 s**2``. ``bounds`` has the bound for any entries, plus
    what snapping moved the row. Constraints that the fractions met may be broken by that much.

    Parameters
    ----------
    matrix : as for `balance`
    fractions : array or list
        A real number for each column. One within 1e-6 of a whole number goes to that number.
    objective : {"absolute", "relative"}
        Minimise the largest error, or first divide each by its row's Euclidean norm.
    row_weights : as for `balance`
    keep_sums : True, or a label for each column, optional
        Each label's sum goes to its floor or ceiling, so a whole sum is kept exactly. A negative label
        means none, and ``True`` gives all columns one label.
    unbiased : bool
        Whether, over seeds, each number is rounded up as often as its fraction says, as sampling needs.
        **The default is biased**: it seeks the least error. With this, nothing is snapped, the error is
        somewhat larger, and more effort lowers it only on average.
    effort, time_limit, seed, backend, threads, progress : as for `balance`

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
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    fractions, keep_sums = aligned(fractions, matrix, "fractions"), aligned(keep_sums, matrix, "keep_sums")

    def work(job: Job, checked: Matrix) -> Rounding:
        given = on_grid(job.backend.xp, fractions, keep_sums, checked.rows.shape[1], snaps=not unbiased)
        return find_rounding(job, checked, given, objective, unbiased=bool(unbiased))

    return run_on_matrix(work, matrix, options, FOOTPRINT, row_weights=row_weights)


def find_rounding(
    job: Job, matrix: Matrix, given: Fractions, objective: str, *, unbiased: bool = False
) -> Rounding:
    """Round the fractions, and certify the result."""
    bounds = bounds_of_rounding(matrix, given)
    values, proof = _rounded(job, matrix, given, bounds, objective, unbiased=unbiased)
    result = _measured(job, matrix, given, bounds.whole, values, objective, proof, method="bits")
    certify(result.within_bounds and given.allows(values), "the rounded values")
    return result


def verify_rounding(
    matrix: MatrixLike,
    fractions: Float64s,
    values: Int64s,
    objective: str,
    keep_sums: Any,
    *,
    unbiased: bool = False,
    row_weights: Any = None,
) -> tuple[Rounding, bool]:
    """Measure values, and say whether they are floors and ceilings at all."""

    def work(job: Job, checked: Matrix) -> tuple[Rounding, bool]:
        given = on_grid(np, fractions, keep_sums, checked.rows.shape[1], snaps=not unbiased)
        nearest = np.clip(values, given.floor, given.floor + 1)
        result = _measured(
            job,
            checked,
            given,
            bounds_of_rounding(checked, given).whole,
            nearest,
            objective,
            Proof(0.0),
            method="verify",
        )
        return result, given.allows(values)

    return run_on_matrix(work, matrix, Options(), row_weights=row_weights)


def _rounded(
    job: Job,
    matrix: Matrix,
    given: Fractions,
    bounds: RoundingBounds,
    objective: str,
    *,
    unbiased: bool,
) -> tuple[Int64s, Proof]:
    """Return the rounded values, and what the search has proven about them."""
    backend, xp, n = job.backend, job.backend.xp, matrix.rows.shape[1]
    is_up = given.fraction == WHOLE
    free = xp.flatnonzero(given.fraction & WHOLE - 1)
    if not len(free):  # there is no choice
        return given.floor + is_up[:n], Proof(0.0, is_proven_optimal=True)

    # The engine's columns are the fractional ones, shuffled, with +1 for up. Those beyond n are empty.
    free = free[backend.shuffle_columns(len(free), job.key)]
    constraints = Constraints(classes=None if given.classes is None else given.classes[free])
    with job.phase("presolve"):
        reduction = Reduction.presolved(job, matrix, objective, _positions_with_first(free, len(is_up)))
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
    if not columns.entries or not job.effort.pays_for_setup():
        return values_under(signs), Proof(0.0, is_proven_optimal=not columns.entries)

    errors = essential.times(given.change(values_under(signs)))
    floor = least_rounding_errors(essential, errors)
    problem = reduction.problem(objective, bound=bounds.whole, floor=floor, measure=measure, has_offset=True)
    problem = replace(problem, objective=problem.objective.doubled(), constraints=constraints)
    if columns.entries < essential.rows.entries:
        problem = with_columns(job, problem, columns)
    start = Solution(signs, (2 * reduction.in_engine_units(errors)).astype(np.int64))
    answer = solve(job, problem, start, effort=job.effort)
    return values_under(answer.assignment), Proof.of(answer, problem, is_equivalent=reduction.is_equivalent)


def _positions_with_first(chosen: Int64s, columns: int) -> Int32s:
    """Return a position for each column, with the chosen ones first, in their given order."""
    xp = library_of(chosen)
    is_left_out = xp.ones(columns, np.int32)
    is_left_out[chosen] = 0
    position = (is_left_out.cumsum() + (len(chosen) - 1)).astype(np.int32)
    position[chosen] = xp.arange(len(chosen), dtype=np.int32)
    return position


def _measured(
    job: Job,
    matrix: Matrix,
    given: Fractions,
    bound: Float64s,
    values: Int64s,
    objective: str,
    proof: Proof,
    *,
    method: str,
) -> Rounding:
    """Recheck the values against the caller's entries."""
    with job.phase("certify"):
        errors = matrix.times(given.change(values))
        job.count(steps=0, work=matrix.rows.entries)
        verdict = verdict_on_rounding(matrix, objective, proof, errors)
    job.phases.note_final_discrepancy(verdict.discrepancy)
    values, errors, bounds, is_within = job.export(
        values, errors * matrix.unit, bound * matrix.unit, (abs(errors) <= bound).all()
    )
    return Rounding(
        values=values,
        errors=errors,
        bounds=bounds,
        within_bounds=bool(is_within),
        stats=stats_of(job, method),
        **verdict._asdict(),
    )
