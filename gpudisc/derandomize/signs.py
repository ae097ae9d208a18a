"""Signs that keep a weighted sum of squared row sums at its mean."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Float64s, Signs
from ..backends.memory import move
from ..certificate.recheck import certify
from ..engine.job import Job
from ..engine.mwu.averages import lambda_with_average, sign_pairwise, sign_with_average
from ..engine.problem import SignProblem
from ..inputs.checked import Matrix
from ..inputs.named import MatrixLike
from ..inputs.reduction import Reduction
from ..inputs.vectors import checked_vector
from ..options import BackendName, Options, check_number
from ..problems.results import Stats, stats_of
from ..running import Footprint, run_on_matrix

FOOTPRINT = Footprint(per_entry=60, per_row=200, per_column=200)


@dataclass(frozen=True, eq=False)
class Signing:
    """Signs, and how their weighted sum of squares compares with that of random signs.

    Attributes
    ----------
    signs, row_sums : array
    ratio : float
        ``sum(importance * row_sums**2)`` over its mean, ``sum(importance * norms**2)``.
    limit : float
        The proven bound on `ratio`, with the allowance for rounding.
    bounds : array or None
        The proven bound on each ``abs(row_sums)``, if there is one.
    stats : Stats
    """

    signs: Signs = field(repr=False)
    row_sums: Float64s = field(repr=False)
    ratio: float
    limit: float
    bounds: Float64s | None = field(repr=False)
    stats: Stats = field(repr=False)


def sequential(
    matrix: MatrixLike,
    importance: ArrayLike | None = None,
    *,
    M: int | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> Signing:
    """Sign the columns one at a time, for the average and for every row at once (Theorem 3.2).

    The importance-weighted sum of squared row sums is at most ``1 + 1/M`` times its mean, and each of
    the m rows obeys ``abs(a @ signs) <= norm(a) * sqrt(2 ln(8 (M + 1) m))``.

    Parameters
    ----------
    matrix : as for `gpudisc.balance`
    importance : array, optional
        A weight, 0 or more, for each row. The default is 1.
    M : int, optional
        From 1 to 2**20. The default is m, within that range.
    backend, threads : as for `gpudisc.balance`

    Returns
    -------
    Signing

    Examples
    --------
    >>> sequential([[1, 1, 1, 1], [1, 2, 0, 1]], [1, 10]).ratio < 1
    True
    """
    if M is not None:
        check_number("M", M, 1, 2**20, whole=True)

    def work(job: Job, checked: Matrix) -> Signing:
        slack = int(M or min(max(checked.rows.shape[0], 1), 2**20))
        lambda_ = lambda_with_average(checked.rows.shape[0], slack)

        def sign(problem: SignProblem, importance: Float64s) -> Signs:
            return sign_with_average(job, problem, importance, slack)

        return _signing(job, checked, importance, sign, "sequential", 1 + 1 / slack, lambda_)

    return run_on_matrix(work, matrix, Options(backend=backend, threads=threads), FOOTPRINT)


def pairwise(
    matrix: MatrixLike,
    importance: ArrayLike | None = None,
    *,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> Signing:
    """Keep the importance-weighted sum of squared row sums at or below its mean (Lemma 4.3).

    It takes one step for each factor of 8 in the number of columns, and promises nothing for single rows.

    Parameters
    ----------
    matrix : as for `gpudisc.balance`
    importance : array, optional
        A weight, 0 or more, for each row. The default is 1.
    backend, threads : as for `gpudisc.balance`

    Returns
    -------
    Signing

    Examples
    --------
    >>> result = pairwise(np.ones((2, 512)))
    >>> result.ratio, result.stats.steps
    (0.0, 3)
    """

    def work(job: Job, checked: Matrix) -> Signing:

        def sign(problem: SignProblem, importance: Float64s) -> Signs:
            return sign_pairwise(job, problem.columns, importance)

        return _signing(job, checked, importance, sign, "pairwise", 1.0, None)

    return run_on_matrix(work, matrix, Options(backend=backend, threads=threads), FOOTPRINT)


def checked_importance(matrix: Matrix, given: Any) -> Float64s:
    """Return the rows' importances, checked, with the largest scaled to 1."""
    xp, m = matrix.backend.xp, matrix.rows.shape[0]
    return _normalised(xp.ones(m) if given is None else checked_vector(given, "importance", m, "rows", xp, 0))


def _normalised(values: Float64s) -> Float64s:
    return values / (float(values.max()) or 1.0) if len(values) else values


def _signing(
    job: Job,
    matrix: Matrix,
    importance: Any,
    sign: Callable[[SignProblem, Float64s], Signs],
    method: str,
    limit: float,
    lambda_: float | None,
) -> Signing:
    xp, n, entries = job.backend.xp, matrix.rows.shape[1], matrix.rows.entries
    size = _normalised(xp.sqrt(checked_importance(matrix, importance)) * (matrix.norm * matrix.unit))
    share = size * size  # of each row in the mean
    signs = xp.ones(n, np.int8)
    if entries:
        reduction = Reduction.of(matrix, xp.arange(n, dtype=np.int32))
        signs = sign(reduction.sign_problem, share / reduction.norm / reduction.norm)
        longest = matrix.longest_row
        limit *= 1 + 2**-15 + 2**-19 * math.sqrt(longest) + 2**-56 * longest * entries
    sums = matrix.sums(signs)
    error = matrix.errors(sums, "relative")
    ratio = math.fsum(move(share * error * error, np)) / (math.fsum(move(share, np)) or 1.0)
    certify(ratio <= limit and (lambda_ is None or (error <= lambda_).all()), "the signs")
    bounds = None if lambda_ is None else job.export(lambda_ * matrix.norm * matrix.unit)[0]
    return Signing(
        job.export(signs)[0], job.export(sums * matrix.unit)[0], ratio, limit, bounds, stats_of(job, method)
    )
