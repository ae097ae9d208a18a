"""Splitting the columns in two, and checking such a split."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Float64s, Signs
from ..backends.arrays import first_true
from ..backends.memory import move, on_host_or_here
from ..engine.columns import alternating_signs
from ..engine.job import Job
from ..engine.problem import Goal
from ..engine.solve import solve
from ..errors import InputError
from ..inputs.checked import Matrix
from ..inputs.foreign import aligned
from ..inputs.matrices import real_array
from ..inputs.named import MatrixLike
from ..inputs.reduction import Reduction, presolved_rows
from ..inputs.split_plan import Request, SplitPlan, plan_split
from ..inputs.vectors import checked_vector
from ..options import METHODS, OBJECTIVES, BackendName, Method, Objective, Options, Progress, check_choice
from ..running import Footprint, run_on_matrix
from .certificate import Proof, certify
from .parts import find_parts
from .results import Balance, stats_of

FOOTPRINT = Footprint(per_entry=45, per_row=300, per_column=200)
FOOTPRINT_WITH_COPIES = Footprint(per_entry=100, per_row=400, per_column=500)


def balance(
    matrix: MatrixLike,
    *,
    objective: Objective = "absolute",
    equal_sizes: bool = False,
    fixed: ArrayLike | None = None,
    method: Method = "auto",
    effort: float = 1,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Balance:
    """Give each column a sign so that every row's signed sum is small.

    With m rows, every row ``a`` obeys ``abs(a @ signs) <= norm(a) * sqrt(2 ln 4m)``, whatever the
    options. The same input, seed and version give the same signs on every backend and thread count.

    Parameters
    ----------
    matrix : sparse matrix, array, nested lists, or the result of `read` or `from_sets`
        Rows are sets or constraints, and columns are the items. Repeated entries add up. CuPy input
        gives CuPy output.
    objective : {"absolute", "relative"}
        Minimise the largest ``abs(row sum)``, or first divide each by its row's Euclidean norm.
    equal_sizes : bool
        Whether the two sides must differ by at most one column. The bound of a row with entries of both
        signs is then larger by a factor sqrt(2).
    fixed : array or list, optional
        +1 or -1 for each column that is already placed, and 0 for each that is free. The bound is then that
        of `split`, which allows for the imbalance that the fixed columns bring. It needs ``method="auto"``.
    method : {"auto", "bootstrap", "sequential", "sqrt", "paper"}
        How the first signs are found: by contracting columns that cancel, and then guarded batches; by
        contracting arbitrary columns; one column at a time; by one level of contraction; or with every
        partition derandomised.
    effort : float
        0 only repairs outlying rows. Refinement work grows in proportion, and more effort never
        gives a worse answer.
    seed : int
        Chooses the visiting order.
    backend : {"auto", "cuda", "native", "numpy"}
        ``"auto"`` takes the fastest that works for this size.
    threads : int, optional
        For the native backend. The default is the cores that this process may use.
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
    options = Options(effort=effort, seed=seed, backend=backend, threads=threads, progress=progress)

    fixed = aligned(fixed, matrix, "fixed")

    def work(job: Job, checked: Matrix) -> Balance:
        if (halves := _halves(checked, fixed, bool(equal_sizes))) is None:
            return find_balance(
                job, checked, objective, method=method, effort=effort, equal_sizes=bool(equal_sizes)
            )
        if method != "auto":
            raise InputError(f'fixed columns need method="auto", not {method!r}')
        return _around_fixed(job, checked, halves, objective, float(effort))

    is_plain = method in ("auto", "sequential") and not equal_sizes and fixed is None
    return run_on_matrix(work, matrix, options, FOOTPRINT if is_plain else FOOTPRINT_WITH_COPIES)


def verify(matrix: MatrixLike, signs: ArrayLike, *, objective: Objective = "absolute") -> Balance:
    """Measure given signs against a matrix.

    Parameters
    ----------
    matrix : sparse matrix, array, nested lists, or the result of `read` or `from_sets`
        As for `balance`.
    signs : array or list
        +1 or -1 for each column.
    objective : {"absolute", "relative"}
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
    return verify_signs(matrix, aligned(signs, matrix, "signs"), objective, equal_sizes=False)


def verify_signs(
    matrix: MatrixLike, signs: ArrayLike, objective: str, equal_sizes: bool, fixed: ArrayLike | None = None
) -> Balance:
    check_choice("objective", objective, OBJECTIVES)

    def work(job: Job, checked: Matrix) -> Balance:
        xp = job.backend.xp
        given = move(_checked_signs(on_host_or_here(signs, xp), checked.rows.shape[1]), xp)
        proof = Proof(checked.lower_bound(objective))
        halves = _halves(checked, fixed, equal_sizes)
        bound = _bound(checked, equal_sizes) if halves is None else 2 * halves.bound
        return _measured(job, checked, given, objective, proof, method="verify", bound=bound)

    return run_on_matrix(work, matrix, Options())


def find_balance(
    job: Job,
    matrix: Matrix,
    objective: str,
    *,
    method: str,
    effort: float,
    equal_sizes: bool = False,
) -> Balance:
    """Reduce, solve and certify."""
    backend, xp, n = job.backend, job.backend.xp, matrix.rows.shape[1]
    signs, proof = alternating_signs(xp, n), Proof(0.0)  # as good as any, if there are no entries
    if matrix.rows.entries:
        padded = n + n % 2 if equal_sizes else n  # an empty column evens the count
        position = backend.shuffle_columns(padded, job.key)

        def unshuffled(signs: Signs) -> Signs:
            return backend.unshuffle_signs(position[:n], signs)

        with job.phase("presolve"):
            essential, is_equivalent = presolved_rows(job, matrix)
            reduction = Reduction.of(essential, position)
            goal = balance_goal(matrix, reduction, objective, unshuffled, equal_sizes=equal_sizes)
        classes = xp.zeros(padded, np.int64) if equal_sizes else None
        problem = replace(reduction.problem, scale=goal.scale, classes=classes)
        answer = solve(job, problem, goal, effort=float(effort), method=method)
        signs, proof = unshuffled(answer.assignment), Proof.of(answer, goal, is_equivalent=is_equivalent)

    ran = job.method or ("batches" if method == "auto" else method)
    return certified(job, matrix, signs, objective, proof, method=ran, equal_sizes=equal_sizes)


def balance_goal(
    matrix: Matrix,
    reduction: Reduction,
    objective: str,
    unshuffled: Callable[[Signs], Signs],
    *,
    equal_sizes: bool,
) -> Goal:
    """For the reduction's rows. Answers are measured by all of the caller's `matrix`."""
    essential = reduction.matrix
    bound = _bound(essential, equal_sizes)
    goal = reduction.goal(
        objective,
        bound=matrix.backend.xp.where(essential.l1_norm > bound, bound, np.inf),
        least=essential.least,
        measure=lambda signs: matrix.discrepancy(matrix.sums(unshuffled(signs)), objective),
        has_offset=False,
    )
    return replace(goal, lower_bound=essential.lower_bound(objective) / goal.objective_per_value)


def certified(
    job: Job, matrix: Matrix, signs: Signs, objective: str, proof: Proof, *, method: str, equal_sizes: bool
) -> Balance:
    result = _measured(job, matrix, signs, objective, proof, method=method, bound=_bound(matrix, equal_sizes))
    certify(result.within_bounds and not (equal_sizes and abs(int(signs.sum())) > 1), "the signs")
    return result


def _bound(matrix: Matrix, equal_sizes: bool) -> Float64s:
    """In each row's unit."""
    return matrix.lambda_ * matrix.norm * (matrix.pair_factor if equal_sizes else 1.0)


def _halves(matrix: Matrix, fixed: ArrayLike | None, equal_sizes: bool) -> SplitPlan | None:
    """With fixed columns, the job is a split in two, whose deviations are half the row sums."""
    xp, (m, n) = matrix.backend.xp, matrix.rows.shape
    if fixed is None or not (signs := checked_vector(fixed, "fixed", n, "columns", xp)).any():
        return None
    if (bad := (signs != 0) & (abs(signs) != 1)).any():
        raise InputError(
            f"fixed[{first_true(bad)}] is {float(signs[first_true(bad)]):g}; it must be 1, -1, or 0 if free"
        )
    for sign in (1, -1) if equal_sizes else ():
        if (count := int((signs == sign).sum())) > (n + 1) // 2:
            raise InputError(
                f"{count} columns are fixed to {sign:+}, but an equal side holds only {(n + 1) // 2}"
            )
    part = xp.where(signs == 0, -1.0, (1 - signs) / 2)
    if n % 2 and (equal_sizes or n == 1):  # an empty column evens the count
        matrix = Matrix(replace(matrix.rows, shape=(m, n + 1)), matrix.backend)
        part = xp.concatenate([part, xp.full(1, -1.0)])
    return plan_split(matrix, Request(2, fixed=part, exact_sizes=equal_sizes))


def _around_fixed(job: Job, matrix: Matrix, halves: SplitPlan, objective: str, effort: float) -> Balance:
    labels, proof, method = find_parts(job, halves.items, halves, objective, effort)
    job.phases.rescale(2)
    signs = (1 - 2 * labels[: matrix.rows.shape[1]]).astype(np.int8)
    proof = proof._replace(lower_bound=max(2 * proof.lower_bound, matrix.lower_bound(objective)))
    result = _measured(job, matrix, signs, objective, proof, method=method, bound=2 * halves.bound)
    has_sizes = halves.sizes is None or abs(int(signs.sum())) <= 1
    certify(
        result.within_bounds and has_sizes and ((halves.fixed < 0) | (halves.fixed == labels)).all(),
        "the signs",
    )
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


def _measured(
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
        discrepancy = matrix.discrepancy(sums, objective)
        lower_bound, optimal = proof.verdict(
            matrix,
            objective,
            discrepancy,
            granularity=matrix.granularity(objective),
            is_at_least=matrix.is_at_least(signs, sums, objective),
        )
    job.phases.note_final_discrepancy(discrepancy)
    signs, row_sums, bounds, is_within = job.export(
        signs, sums * matrix.unit, bound * matrix.unit, (abs(sums) <= bound).all()
    )
    return Balance(
        signs=signs,
        row_sums=row_sums,
        discrepancy=discrepancy,
        bounds=bounds,
        within_bounds=bool(is_within),
        lower_bound=lower_bound,
        stats=stats_of(job, method),
        optimal=optimal,
    )
