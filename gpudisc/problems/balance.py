"""Splitting the columns in two, and checking such a split."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Float64s, Int32s, Int64s, Signs
from ..backends.arrays import first_true
from ..backends.memory import move, on_host_or_here
from ..certificate.bounds import bound_of_signs
from ..certificate.recheck import Proof, certify, verdict_on_signs
from ..engine.columns import alternating_signs
from ..engine.job import Job
from ..engine.problem import Answer, Problem, Solution
from ..engine.solve import solve
from ..errors import InputError, warn
from ..formats.files.locations import FilePath
from ..inputs.checked import Matrix
from ..inputs.foreign import aligned
from ..inputs.matrices import real_array
from ..inputs.named import MatrixLike
from ..inputs.reduction import Reduction
from ..options import (
    DEFAULT_EFFORT,
    METHODS,
    OBJECTIVES,
    BackendName,
    Method,
    ObjectiveName,
    Options,
    Progress,
    check_choice,
)
from ..running import Footprint, run_on_matrix
from .checkpoints import Checkpoint, checkpoint_of
from .parts import find_parts
from .results import Balance, stats_of
from .sides import Sides, bound_of_split, halves_of
from .split import missed_sizes
from .split_plan import SplitPlan

FOOTPRINT = Footprint(per_entry=45, per_row=300, per_column=200)
FOOTPRINT_WITH_COPIES = Footprint(per_entry=100, per_row=400, per_column=500)


def balance(
    matrix: MatrixLike,
    *,
    objective: ObjectiveName = "absolute",
    equal_sizes: bool = False,
    column_sizes: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    row_weights: ArrayLike | None = None,
    start: ArrayLike | None = None,
    max_moves: int | None = None,
    method: Method = "auto",
    checkpoint: FilePath | None = None,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Balance:
    """Give each column a sign so that every row's signed sum is small.

    With m rows, every row ``a`` obeys ``abs(a @ signs) <= norm(a) * sqrt(2 ln 4m)``, unless an option
    below says otherwise. The same input, seed and version give the same signs on every backend and thread
    count.

    Parameters
    ----------
    matrix : sparse matrix, array, nested lists, or the result of `read` or `from_sets`
        Rows are sets or constraints, and columns are the items. Repeated entries add up. A flat list, a
        series or a dict is one row. CuPy input gives CuPy output.
    objective : {"absolute", "relative"}
        Minimise the largest ``abs(row sum)``, or first divide each by its row's Euclidean norm.
    equal_sizes : bool
        Whether the two sides must differ by at most one column. The bound of a row with entries of both
        signs is then larger by a factor sqrt(2). If `read` found vertex weights in a file, and the method is
        "auto", those are made equal instead, as `column_sizes` would be.
    column_sizes : array, list or dict, optional
        An amount for each column, such as its bytes. Each side then gets half of the amount, to within the
        largest single size, whatever `equal_sizes` says. The bound is that of `split`. It needs
        ``method="auto"``.
    fixed : array or list, optional
        +1 or -1 for each column that is already placed, and 0 for each that is free. The bound is then that
        of `split`, which allows for the imbalance that the fixed columns bring. It needs ``method="auto"``.
    row_weights : array, list or dict, optional
        Each row's error counts so many times in the discrepancy. Sums and bounds stay in the matrix's
        units. A row with the weight 0 is only watched, so its bound is the sum of its magnitudes.
    start : array or list, optional
        Earlier signs to improve, from any tool, and 0 for each column that is new. A complete start that
        keeps `equal_sizes` and `fixed` is never made worse. If a row ends beyond the bound above, ``bounds``
        are those of `split`, which allow for the start. It needs ``method="auto"``.
    max_moves : int, optional
        At most so many columns leave their side in `start`.
    method : {"auto", "pairwise", "bootstrap", "sequential", "sqrt", "paper"}
        How the first signs are found: by contracting columns that cancel, and then guarded batches; by
        joining the columns in pairs until one is left; by contracting arbitrary columns; one column at a
        time; by one level of contraction; or with every partition derandomised. All keep the same bound.
        The first two are also proven to take polylogarithmically many dependent steps.
    checkpoint : path or URL, optional
        A folder in which the best answer is saved as the search goes on. A later call on the same problem
        starts from that answer, and counts the effort that is already spent. The checkpoint of another
        problem is refused.
    effort : float
        0 only repairs outlying rows. Refinement work grows in proportion, and more effort never
        gives a worse answer.
    time_limit : float, optional
        Search for this many seconds, or until the answer is proven optimal, or an `effort` that was given is
        spent. The certified answer comes first, however long it takes. Given as `effort`, the result's
        ``stats.effort`` yields the same answer on any machine.
    seed : int
        Chooses the visiting order.
    backend : {"auto", "cuda", "native", "numpy"}
        ``"auto"`` takes the fastest that works for this size.
    threads : int, optional
        For the native backend. The default is the cores that this process may use, and at most
        ``OMP_NUM_THREADS``, which joblib sets for its workers.
    progress : bool or callable
        ``True`` for a bar, or a function that takes the share done, from 0 to 1.

    Returns
    -------
    Balance

    Raises
    ------
    InputError
        If the matrix or an option cannot be used.
    BackendError
        If the named backend cannot run.

    Examples
    --------
    >>> import gpudisc
    >>> result = gpudisc.balance([[1, 1, 0, 0], [0, 1, 1, 0], [1, 1, 1, 1]])
    >>> result.discrepancy, result.within_bounds
    (0.0, True)
    >>> result.row_sums
    array([0., 0., 0.])
    """
    check_choice("objective", objective, OBJECTIVES)
    check_choice("method", method, METHODS)
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )

    sides = Sides(
        equal_sizes=bool(equal_sizes) and column_sizes is None,
        fixed=aligned(fixed, matrix, "fixed"),
        start=aligned(start, matrix, "start"),
        max_moves=max_moves,
        column_sizes=aligned(column_sizes, matrix, "column_sizes"),
    )
    if method == "auto":
        sides = sides.with_vertex_weights_of(matrix)
    return find_sides(
        matrix, sides, objective, options, method=method, row_weights=row_weights, checkpoint=checkpoint
    )


def find_sides(
    matrix: MatrixLike,
    sides: Sides,
    objective: str,
    options: Options,
    *,
    method: str,
    row_weights: Any,
    checkpoint: FilePath | None,
) -> Balance:
    """Balance a matrix under these rules."""

    def work(job: Job, checked: Matrix) -> Balance:
        halves = halves_of(checked, sides)
        if halves is not None and method != "auto":
            raise InputError(f'fixed columns, column sizes and a start need method="auto", not {method!r}')
        saved = checkpoint_of(
            job, checkpoint, checked, objective, halves.rules if halves else sides.equal_sizes
        )
        if halves is None:
            return find_balance(job, checked, objective, saved, method=method, equal_sizes=sides.equal_sizes)
        return _balanced_as_halves(job, checked, halves, objective, saved)

    return run_on_matrix(work, matrix, options, footprint_of(sides, method), row_weights=row_weights)


def footprint_of(sides: Sides, method: str) -> Footprint:
    """Return the memory that `balance` takes under these rules."""
    has_rules = sides.equal_sizes or any(
        each is not None for each in (sides.fixed, sides.start, sides.column_sizes)
    )
    return FOOTPRINT if method in ("auto", "sequential") and not has_rules else FOOTPRINT_WITH_COPIES


def verify(
    matrix: MatrixLike,
    signs: ArrayLike,
    *,
    objective: ObjectiveName = "absolute",
    row_weights: ArrayLike | None = None,
) -> Balance:
    """Measure given signs against a matrix.

    Parameters
    ----------
    matrix : sparse matrix, array, nested lists, or the result of `read` or `from_sets`
        As for `balance`.
    signs : array or list
        +1 or -1 for each column.
    objective, row_weights
        As for `balance`.

    Returns
    -------
    Balance
        ``within_bounds`` says whether the signs meet the bound that `balance` guarantees.

    Raises
    ------
    InputError
        If the matrix or the signs cannot be used.

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.verify([[1, 1, 1, 1]], [1, 1, -1, 1]).discrepancy
    2.0
    >>> gpudisc.verify([[1, 1, 1, 1]], [1, 1, 1, 1]).within_bounds
    False
    """
    return verify_signs(matrix, aligned(signs, matrix, "signs"), objective, Sides(), row_weights=row_weights)


def verify_signs(
    matrix: MatrixLike, signs: ArrayLike, objective: str, sides: Sides, *, row_weights: Any = None
) -> Balance:
    """Measure signs against the bound that `balance` would guarantee under these rules."""
    check_choice("objective", objective, OBJECTIVES)

    def work(job: Job, checked: Matrix) -> Balance:
        xp = job.backend.xp
        given = move(_checked_signs(on_host_or_here(signs, xp), checked.rows.shape[1]), xp)
        proof = Proof(checked.lower_bound(objective))
        halves = halves_of(checked, sides)
        bound = (
            bound_of_signs(checked, sides.equal_sizes)
            if halves is None
            else bound_of_split(checked, halves, given)
        )
        return measured_balance(job, checked, given, objective, proof, method="verify", bound=bound)

    return run_on_matrix(work, matrix, Options(), row_weights=row_weights)


def find_balance(
    job: Job,
    matrix: Matrix,
    objective: str,
    checkpoint: Checkpoint,
    *,
    method: str,
    equal_sizes: bool = False,
) -> Balance:
    """Find and certify signs where no column is fixed, weighted or given a start."""
    backend, xp, n = job.backend, job.backend.xp, matrix.rows.shape[1]
    signs, proof = alternating_signs(xp, n), Proof(0.0)  # as good as any, if there are no entries
    if matrix.has_counted_entries:
        padded = n + n % 2 if equal_sizes else n  # an empty column evens the count
        position = backend.shuffle_columns(padded, job.key)

        def unshuffled(signs: Signs) -> Signs:
            return backend.unshuffle_signs(position[:n], signs)

        def watcher(best: Callable[[], Signs]) -> None:
            checkpoint.watch(lambda: unshuffled(best()) < 0)

        with job.phase("presolve"):
            reduction = Reduction.presolved(job, matrix, objective, position)
            problem = balance_problem(matrix, reduction, objective, unshuffled, equal_sizes=equal_sizes)
        if equal_sizes:
            problem = problem.with_constraints(classes=xp.zeros(padded, np.int64))
        start = _resumed(job, matrix, problem, checkpoint, position, equal_sizes=equal_sizes)
        if (
            start is not None and not job.effort.is_left()
        ):  # so that a finished job gives the same signs again
            answer = Answer(*start, lower_bound=problem.objective.lower_bound)
        else:
            answer = solve(job, problem, start, effort=job.effort, method=method, watcher=watcher)
        checkpoint.save(lambda: unshuffled(answer.assignment) < 0)
        signs, proof = (
            unshuffled(answer.assignment),
            Proof.of(answer, problem, is_equivalent=reduction.is_equivalent),
        )

    ran = job.method or ("batches" if method == "auto" else method)
    return certified(job, matrix, signs, objective, proof, method=ran, equal_sizes=equal_sizes)


def _resumed(
    job: Job, matrix: Matrix, problem: Problem, checkpoint: Checkpoint, position: Int32s, *, equal_sizes: bool
) -> Solution | None:
    """Return the checkpoint's answer, if it has one. `position` is each column's place in the problem."""

    def is_within_bound(parts: Int64s) -> bool:
        sums = matrix.sums((1 - 2 * parts[: matrix.rows.shape[1]]).astype(np.int8))
        return bool((abs(sums) <= bound_of_signs(matrix, equal_sizes)).all())

    if (parts := checkpoint.resumed(len(position), is_within_bound)) is None:
        return None
    job.method = "checkpoint"
    signs = job.backend.xp.empty(len(position), np.int8)
    signs[position] = (1 - 2 * parts).astype(np.int8)
    return Solution(signs, problem.row_sums(job.backend, signs))


def balance_problem(
    matrix: Matrix,
    reduction: Reduction,
    objective: str,
    unshuffled: Callable[[Signs], Signs],
    *,
    equal_sizes: bool,
) -> Problem:
    """Return the problem of the reduction's rows, whose answers are measured by all of `matrix`."""
    essential = reduction.matrix
    bound = bound_of_signs(essential, equal_sizes)
    problem = reduction.problem(
        objective,
        bound=matrix.backend.xp.where(essential.l1_norm > bound, bound, np.inf),
        floor=essential.least,
        measure=lambda signs: matrix.discrepancy(matrix.sums(unshuffled(signs)), objective),
        has_offset=False,
    )
    return problem.with_objective(
        lower_bound=essential.lower_bound(objective) / problem.objective.discrepancy_per_value
    )


def certified(
    job: Job, matrix: Matrix, signs: Signs, objective: str, proof: Proof, *, method: str, equal_sizes: bool
) -> Balance:
    """Return the result for these signs, after checking that they keep every guarantee."""
    result = measured_balance(
        job, matrix, signs, objective, proof, method=method, bound=bound_of_signs(matrix, equal_sizes)
    )
    certify(result.within_bounds and not (equal_sizes and abs(int(signs.sum())) > 1), "the signs")
    return result


def _balanced_as_halves(
    job: Job, matrix: Matrix, halves: SplitPlan, objective: str, checkpoint: Checkpoint
) -> Balance:
    """Find and certify signs by way of a split in two."""
    labels, proof, method = find_parts(job, halves.items, halves, objective, checkpoint)
    job.phases.rescale(2)
    signs = (1 - 2 * labels[: matrix.rows.shape[1]]).astype(np.int8)
    proof = proof._replace(lower_bound=max(2 * proof.lower_bound, matrix.lower_bound(objective)))
    result = measured_balance(
        job, matrix, signs, objective, proof, method=method, bound=bound_of_split(matrix, halves, signs)
    )
    has_counts = halves.rules.counts is None or abs(int(signs.sum())) <= 1
    certify(result.within_bounds and has_counts and halves.rules.keeps_places(labels), "the signs")
    if missed := missed_sizes(halves.rules, labels):
        warn(missed)
        return replace(result, feasible=False, optimal=False)
    return result


def _checked_signs(given: object, columns: int) -> Signs:
    signs = real_array(given, "signs")
    if signs.shape != (columns,):
        raise InputError(f"the matrix has {columns} columns, but the signs have shape {signs.shape}")
    if (bad := (signs != 1) & (signs.astype(np.float64) != -1)).any():
        j = first_true(bad)
        raise InputError(
            f"sign {j} is {signs[j].item()}, not +1 or -1; for parts 0 and 1, pass 1 - 2 * parts"
        )
    return signs.astype(np.int8)


def measured_balance(
    job: Job,
    matrix: Matrix,
    signs: Signs,
    objective: str,
    proof: Proof,
    *,
    method: str,
    bound: Float64s,
) -> Balance:
    """Recheck the signs against the caller's entries, and give the result in the caller's library."""
    with job.phase("certify"):
        sums = matrix.sums(signs)
        job.count(steps=0, work=matrix.rows.entries)
        verdict = verdict_on_signs(matrix, objective, proof, signs, sums)
    job.phases.note_final_discrepancy(verdict.discrepancy)
    signs, row_sums, bounds, is_within = job.export(
        signs, sums * matrix.unit, bound * matrix.unit, (abs(sums) <= bound).all()
    )
    return Balance(
        signs=signs,
        row_sums=row_sums,
        bounds=bounds,
        within_bounds=bool(is_within),
        stats=stats_of(job, method),
        **verdict._asdict(),
    )
