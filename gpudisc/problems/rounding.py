"""Rounding a fractional solution so that every row stays near its value."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import ArrayLibrary, Float64s, Int64s
from ..certificate.bounds import bounds_of_rounding, widened_for
from ..certificate.recheck import Proof, certify, verdict_on_rounding
from ..certificate.violations import (
    Complaint,
    complaint_of_rounding,
    unreachable_rows,
    violations_of_rounding,
)
from ..engine.initial.lattice import WHOLE
from ..engine.job import Job
from ..errors import InputError, warn
from ..inputs.checked import Matrix
from ..inputs.foreign import aligned, row_names_of
from ..inputs.fractions import Fractions, on_grid
from ..inputs.limits import LimitedRows, LimitsLike, WantedLimits, checked_limits
from ..inputs.named import MatrixLike
from ..inputs.vectors import checked_vector
from ..options import (
    DEFAULT_EFFORT,
    SHARE_OBJECTIVES,
    BackendName,
    Options,
    Progress,
    ShareObjectiveName,
    check_choice,
)
from ..running import Footprint, run_on_matrix
from .results import Rounding, stats_of
from .rounded_values import Aims, find_values

FOOTPRINT = Footprint(per_entry=100, per_row=400, per_column=500)
# Each side of each limit is a further copy of its row.
FOOTPRINT_WITH_LIMITS = Footprint(per_entry=250, per_row=1200, per_column=500)


def round_fractional(
    matrix: MatrixLike,
    fractions: ArrayLike,
    *,
    objective: ShareObjectiveName = "absolute",
    at_most: LimitsLike | None = None,
    at_least: LimitsLike | None = None,
    cost: ArrayLike | None = None,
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
    what snapping moved the row. Constraints that the fractions met may be broken by that much, unless they
    are given as limits.

    Parameters
    ----------
    matrix : as for `balance`
    fractions : array or list
        A real number for each column. One within 1e-6 of a whole number goes to that number.
    objective : {"absolute", "relative", "excess"}
        Minimise the largest error, or first divide each by its row's Euclidean norm, or count only what a row
        gains.
    at_most, at_least : number, array or dict, optional
        Hard limits on ``matrix @ values``: one number, one for each row, or a dict for some rows. Infinity
        means no limit. Those of a covering or packing problem are always kept, if the fractions keep them and
        there are no `keep_sums`. Otherwise the nearest answer may come back, with a warning, and not
        ``feasible``.
    cost : array or list, optional
        A number for each column. Of the roundings that keep the limits and the bounds, the search prefers the
        least ``cost @ values``, and only then the least error. To maximise, negate it.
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
    >>> sets = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]  # each row must stay covered
    >>> gpudisc.round_fractional(sets, [0.5] * 3, at_least=1, cost=[3, 4, 5]).values
    array([1, 1, 0])
    """
    check_choice("objective", objective, SHARE_OBJECTIVES)
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    request = RoundingRequest(
        fractions=aligned(fractions, matrix, "fractions"),
        objective=objective,
        keep_sums=aligned(keep_sums, matrix, "keep_sums"),
        unbiased=bool(unbiased),
        limits=WantedLimits.if_any(at_most, at_least, row_names_of(matrix)),
        cost=aligned(cost, matrix, "cost"),
    )
    result = rounding_of(matrix, request, options, row_weights=row_weights)
    if result._complaint:
        warn(str(result._complaint))
    return result


class RoundingRequest(NamedTuple):
    """The arguments of `round_fractional` that say what is wanted."""

    fractions: Any
    objective: str
    keep_sums: Any
    unbiased: bool
    limits: WantedLimits | None
    cost: Any


def rounding_of(
    matrix: MatrixLike, request: RoundingRequest, options: Options, *, row_weights: Any
) -> Rounding:
    """Check a request, and round as it says. The caller warns of any broken limit."""
    if request.unbiased and (request.limits is not None or request.cost is not None):
        raise InputError(
            "unbiased does not go with limits or a cost, which would change each number's chance"
        )

    def work(job: Job, checked: Matrix) -> Rounding:
        xp, n = job.backend.xp, checked.rows.shape[1]
        limits = checked_limits(job, request.limits, checked, parts=None)
        given = _on_grid_within(
            limits, xp, request.fractions, request.keep_sums, n, snaps=not request.unbiased
        )
        cost = None if request.cost is None else checked_vector(request.cost, "cost", n, "columns", xp)
        return find_rounding(
            job, checked, given, Aims(request.objective, limits, cost), unbiased=request.unbiased
        )

    footprint = FOOTPRINT if request.limits is None else FOOTPRINT_WITH_LIMITS
    return run_on_matrix(work, matrix, options, footprint, row_weights=row_weights)


def _on_grid_within(
    limits: LimitedRows | None, xp: ArrayLibrary, fractions: Any, keep_sums: Any, columns: int, *, snaps: bool
) -> Fractions:
    """Return the fractions on the engine's grid, unsnapped if snapping would put a limit out of reach."""
    given = on_grid(xp, fractions, keep_sums, columns, snaps=snaps)
    if limits is None or not len(out_of_reach := _unreachable(limits, given)):
        return given
    unsnapped = on_grid(xp, fractions, keep_sums, columns, snaps=False)
    return unsnapped if len(_unreachable(limits, unsnapped)) < len(out_of_reach) else given


def _unreachable(limits: LimitedRows, given: Fractions) -> Int64s:
    """Return the limited rows that no rounding on this grid keeps."""
    fraction = given.fraction[: len(given.floor)]
    return unreachable_rows(limits, given.floor + (fraction == WHOLE), is_free=fraction & WHOLE - 1 > 0)


def find_rounding(
    job: Job, matrix: Matrix, given: Fractions, aims: Aims, *, unbiased: bool = False
) -> Rounding:
    """Round the fractions, and certify the result."""
    bounds = bounds_of_rounding(matrix, given)
    values, proof = find_values(job, matrix, given, bounds, aims, unbiased=unbiased)
    result = _measured(job, matrix, given, bounds.whole, values, aims, proof, method="bits")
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
    limits: WantedLimits | None = None,
) -> tuple[Rounding, bool]:
    """Measure values, and say whether they are floors and ceilings at all."""

    def work(job: Job, checked: Matrix) -> tuple[Rounding, bool]:
        aims = Aims(objective, checked_limits(job, limits, checked, parts=None))
        given = _on_grid_within(
            aims.limits, np, fractions, keep_sums, checked.rows.shape[1], snaps=not unbiased
        )
        nearest, bound = (
            np.clip(values, given.floor, given.floor + 1),
            bounds_of_rounding(checked, given).whole,
        )
        result = _measured(job, checked, given, bound, nearest, aims, Proof(0.0), method="verify")
        return result, given.allows(values)

    return run_on_matrix(work, matrix, Options(), row_weights=row_weights)


def _measured(
    job: Job,
    matrix: Matrix,
    given: Fractions,
    bound: Float64s,
    values: Int64s,
    aims: Aims,
    proof: Proof,
    *,
    method: str,
) -> Rounding:
    """Recheck the values against the caller's entries."""
    with job.phase("certify"):
        errors = matrix.times(given.change(values))
        job.count(steps=0, work=matrix.rows.entries)
        verdict = verdict_on_rounding(matrix, aims.objective, proof, errors)
        violations, complaint = _broken_limits(aims.limits, given, values)
    if aims.limits is not None or (aims.objective == "excess" and (errors <= bound).all()):
        bound = widened_for(bound, abs(errors))
    is_cheapest = aims.cost is None or proof.is_proven_optimal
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
        **verdict._replace(optimal=verdict.optimal and is_cheapest and not complaint)._asdict(),
        feasible=not complaint,
        _violations=None if violations is None else job.export(violations)[0],
        _complaint=complaint,
    )


def _broken_limits(
    limits: LimitedRows | None, given: Fractions, values: Int64s
) -> tuple[Float64s | None, Complaint | None]:
    """Return by how much each row is beyond its limit, and what to say of those that are."""
    if limits is None:
        return None, None
    found, amounts = violations_of_rounding(limits, values), np.zeros(len(limits.names))
    amounts[limits.row[found.limited_row]] = found.amount
    if not len(found.held):
        return amounts, None
    return amounts, complaint_of_rounding(
        found, unreachable_rows(limits, given.floor, given.exact != given.floor)
    )
