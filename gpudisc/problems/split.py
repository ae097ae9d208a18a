"""Splitting the columns into any number of parts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import totals_by
from ..backends.memory import library_of, move
from ..certificate.bounds import widened_for
from ..certificate.deviations import Deviations
from ..certificate.recheck import Proof, certify, missed_amount, verdict_on_split
from ..certificate.violations import Complaint, complaint_of_split, violations_of_split
from ..engine.job import Job
from ..errors import InputError, warn
from ..formats.files.locations import FilePath
from ..inputs.allowed import WantedParts
from ..inputs.apart import checked_sets
from ..inputs.checked import Matrix
from ..inputs.foreign import aligned, column_names_of, row_names_of, warn_of_records
from ..inputs.limits import LimitsLike, WantedLimits, checked_limits
from ..inputs.named import MatrixLike
from ..inputs.part_names import PartsLike, parts_of
from ..inputs.request import Request, SplitRules
from ..inputs.sizes import exchanged_sizes, shares_and_sizes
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
from .checkpoints import checkpoint_of
from .holdings import Holdings, exact_rows
from .parts import Criterion, find_parts, for_parts, name_of, objective_of
from .results import BrokenLimits, Split, stats_of
from .split_plan import SplitPlan, plan_split

FOOTPRINT = Footprint(per_entry=45, per_row=500, per_column=400)
# Groups, bisection and the search of two parts all copy the matrix.
FOOTPRINT_WITH_COPIES = Footprint(per_entry=95, per_row=750, per_column=800)
# Each side of a limit is a further copy of its row. This is for both sides of all rows.
FOOTPRINT_WITH_LIMITS = Footprint(per_entry=350, per_row=3000, per_column=800)


def split(
    matrix: MatrixLike,
    parts: PartsLike,
    *,
    objective: ShareObjectiveName = "absolute",
    at_most: LimitsLike | None = None,
    at_least: LimitsLike | None = None,
    allowed: ArrayLike | Mapping[Any, Any] | None = None,
    groups: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    exact_sizes: bool = True,
    column_sizes: ArrayLike | None = None,
    row_weights: ArrayLike | None = None,
    start: ArrayLike | None = None,
    max_moves: int | None = None,
    apart: Iterable[Iterable[Any]] | None = None,
    unbiased: bool = False,
    checkpoint: FilePath | None = None,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Split:
    """Split the columns into parts of exact sizes, so that each part holds its share of every row.

    Parameters
    ----------
    matrix : as for `balance`
    parts : int, list, text or dict
        A count of equal parts, shares that add up to 1, or whole sizes that add up to the columns.
        Shares become sizes by largest remainders, and no part is empty. A ratio is text such as ``"2:1"``,
        and ``{"drug": 2, "placebo": 1}`` also names the parts. `fixed` and `start` may then hold those names.
    objective : {"absolute", "relative", "excess"}
        Minimise the largest deviation, or first divide each by its row's Euclidean norm, or count only what a
        part has above its share. For one row and equal shares, the last minimises the makespan.
    at_most, at_least : number, array or dict, optional
        Hard limits on a row's total in a part: one number, one for each row, or a table of rows by parts. A
        dict gives some rows, by name, one number or one for each part. Infinity means no limit. Limits come
        before evenness. If they are not all kept, the nearest answer comes back with a warning, and is not
        ``feasible``.
    allowed : array or dict, optional
        A table of columns by parts, which is true where the column may go, or a dict from some columns to the
        lists of their parts. It is always kept.
    groups : array or list, optional
        A label for each column. Columns with one label stay together, and count as their sum. A column
        whose label is None, NaN or empty is in no group. If no way is found to meet the sizes with whole
        groups, there is a warning. Large groups may miss a size by up to 1% without one, in return for a
        better balance. ``shortfall`` says by how much.
    fixed : array or list, optional
        The part of each column that is already placed, and a negative number for each that is free. Fixed
        columns count towards the sizes, and ``bounds`` allow for the imbalance that they bring.
    exact_sizes : bool
        If false, `parts` gives only each part's share of every row, and its number of columns is free.
    column_sizes : array, list or dict, optional
        An amount for each column, such as its bytes. Each part then gets its share of the amount in place of
        the count, to within the largest single size. A group's size is the sum of its columns' sizes. The
        default is the vertex weights that `read` found in a file, unless `parts` lists counts of columns.
    row_weights : as for `balance`
    start : array or list, optional
        An earlier part for each column, from any tool, and a negative number for each that is new. A complete
        start that keeps the sizes and all other rules is never made worse. Of equally good splits, the
        search prefers the one that moves fewest columns.
    max_moves : int, optional
        At most so many columns leave their part in `start`.
    apart : list of sets of columns, optional
        No two columns of a set share a part, and a set larger than the number of parts is spread evenly. A
        column is its position from 0, or its name. A warning names any set for which no way was found.
    unbiased : bool
        Whether, over seeds, each column lands in each part as often as that part's share says, as a trial
        needs. The error is then somewhat larger, and more effort lowers it only on average.
    checkpoint, effort, time_limit, seed, backend, threads, progress : as for `balance`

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
    >>> gpudisc.split([[9, 5, 4, 3, 3, 3]], 3, exact_sizes=False, fixed=[0, 1, -1, -1, -1, -1]).labels
    array([0, 1, 1, 2, 2, 2])
    >>> seconds, memory = [5, 5, 4, 3, 3], [60, 60, 1, 1, 1]
    >>> result = gpudisc.split([seconds, memory], 2, row_weights=[1, 0], at_most={1: 64})
    >>> result.feasible, result.discrepancy
    (True, 1.0)
    """
    check_choice("objective", objective, SHARE_OBJECTIVES)
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    warn_of_records(matrix)
    wanted = parts_of(parts)
    request = Request(
        parts=wanted.amounts,
        groups=aligned(groups, matrix, "groups"),
        fixed=wanted.numbered(aligned(fixed, matrix, "fixed"), "fixed"),
        exact_sizes=bool(exact_sizes),
        start=wanted.numbered(aligned(start, matrix, "start"), "start"),
        max_moves=max_moves,
        apart=None if apart is None else checked_sets(apart, column_names_of(matrix)),
        unbiased=bool(unbiased),
        column_sizes=aligned(column_sizes, matrix, "column_sizes"),
        limits=WantedLimits.if_any(at_most, at_least, row_names_of(matrix)),
        allowed=None if allowed is None else WantedParts(allowed, column_names_of(matrix), wanted.names),
        part_names=wanted.names,
    ).with_vertex_weights_of(matrix)
    result = find_split(matrix, request, objective, options, row_weights=row_weights, checkpoint=checkpoint)
    return result if wanted.names is None else replace(result, part_names=wanted.names)


def find_split(
    matrix: MatrixLike,
    request: Request,
    criterion: Criterion,
    options: Options,
    *,
    row_weights: Any = None,
    strata: Int64s | None = None,
    checkpoint: FilePath | None = None,
) -> Split:
    """Split a matrix as requested, and warn of any rule that was missed.

    Exact `strata` stand in for a search.
    """

    def work(job: Job, checked: Matrix) -> tuple[Split, str | None]:
        plan, xp = _planned(job, checked, request), job.backend.xp
        searched = for_parts(criterion, len(plan.rules.shares))
        measured = partial(_measured, job, checked, plan, searched, request.part_names)
        if strata is not None:
            result = measured(xp.asarray(plan.rules.rank[strata]), Proof(0.0), method="strata")
            if result.within_bounds:
                return result, None
        saved = checkpoint_of(job, checkpoint, checked, name_of(criterion), plan.rules)
        labels, proof, method = find_parts(job, checked, plan, searched, saved)
        result = measured(labels, proof, method=method)
        has_counts = plan.rules.group is not None or not any(result.shortfall.tolist())
        certify(result.within_bounds and has_counts and plan.rules.keeps_places(labels), "the parts")
        return result, missed_sizes(plan.rules, labels)

    result, missed = run_on_matrix(work, matrix, options, footprint_of(request), row_weights=row_weights)
    complaints = [str(each) for each in (result._complaint, missed, _uneven_sets(request, result)) if each]
    for complaint in complaints:
        warn(complaint)
    return replace(result, feasible=False, optimal=False) if complaints else result


def _planned(job: Job, matrix: Matrix, request: Request) -> SplitPlan:
    limits = None
    if request.limits is not None:
        shares, _ = shares_and_sizes(request.parts, matrix.rows.shape[1])
        limits = checked_limits(job, request.limits, matrix, parts=len(shares))
    return plan_split(matrix, request, seed=job.seed, limits=limits)


def _uneven_sets(request: Request, result: Split) -> str | None:
    """Return a warning's text if any of the sets is not kept apart."""
    uneven = [] if request.apart is None else request.apart.uneven(move(result.labels, np), len(result.sizes))
    return (
        f"no way was found to keep {len(uneven):,} set(s) apart: {', '.join(uneven):.400}" if uneven else None
    )


def footprint_of(request: Request) -> Footprint:
    """Return the memory that a split takes for this request."""
    parts = request.part_count
    if request.limits is not None and not request.limits.name_their_rows:
        return FOOTPRINT_WITH_LIMITS._replace(parts=3 * parts)  # since the table has three times the lines
    footprint = FOOTPRINT if request.has_only_sizes and parts > 2 else FOOTPRINT_WITH_COPIES
    return footprint._replace(parts=parts)


def verify_split(
    matrix: MatrixLike, labels: Int64s, request: Request, criterion: Criterion, *, row_weights: Any = None
) -> Split:
    """Measure labels, which are 0 or more, against what `split` would guarantee."""

    def work(job: Job, checked: Matrix) -> Split:
        plan = _planned(job, checked, request)
        if labels.max() >= len(plan.rules.shares):
            raise InputError(
                f"there is a part {labels.max()}, but only {len(plan.rules.shares)} parts, which count from 0"
            )
        judged, renumbered = for_parts(criterion, len(plan.rules.shares)), plan.rules.rank[labels]
        return _measured(
            job, checked, plan, judged, request.part_names, renumbered, Proof(0.0), method="verify"
        )

    return run_on_matrix(work, matrix, Options(), row_weights=row_weights)


def missed_sizes(rules: SplitRules, labels: Int64s) -> str | None:
    """Return a warning's text if these labels of the columns miss the sizes of their groups or columns."""
    if rules.column_sizes is not None:
        group = None if rules.group is None else move(rules.group, np)
        missed = missed_amount(move(rules.column_sizes, np), group, move(labels, np), rules.shares)
        if not missed:
            return None
        return f"no way was found to share out the column sizes; a part is off by {missed:.6g}"
    if rules.sizes is None:
        return None
    shortfall = abs(_shortfall(rules, rules.held_by(labels)))
    if (shortfall <= rules.sizes.high - rules.sizes.target).all():
        return None
    return f"no way was found to meet the sizes with whole groups; a part is off by {shortfall.max():,}"


def _shortfall(rules: SplitRules, counts: Int64s) -> Int64s:
    """Return the columns that each part should have, less those that it has."""
    if rules.counts is None:
        return counts * 0
    wanted = rules.counts
    if rules.may_exchange_counts or rules.is_unbiased:
        wanted = exchanged_sizes(wanted, rules.shares, move(counts, np))
    return library_of(counts).asarray(wanted) - counts


def _in_callers_units(matrix: Matrix, plan: SplitPlan, bound: Float64s) -> Float64s:
    bounds = bound * plan.items.unit
    # The sums of groups were rounded.
    return bounds if plan.rules.group is None else bounds + matrix.l1_norm * 2**-45 * matrix.unit


def _measured(
    job: Job,
    matrix: Matrix,
    plan: SplitPlan,
    criterion: Criterion,
    part_names: list[Any] | None,
    labels: Int64s,
    proof: Proof,
    *,
    method: str,
) -> Split:
    """Recheck the parts against the caller's entries, and number them as the caller does."""
    xp, parts = job.backend.xp, len(plan.rules.order)
    objective = objective_of(criterion)
    order, rank = xp.asarray(plan.rules.order), xp.asarray(plan.rules.rank)
    with job.phase("certify"):
        deviations = Deviations(matrix, plan.rules.shares, labels)
        job.count(steps=0, work=matrix.rows.entries)
        counted = deviations.counted(objective)
        verdict = verdict_on_split(
            matrix,
            objective,
            proof,
            counted,
            plan.rules.shares,
            labels=labels,
            sizes=plan.rules.certain_counts,
        )
        imbalance = (
            None if isinstance(criterion, str) else deviations.imbalance(xp.asarray(criterion.importance))
        )
        broken, complaint = _broken_limits(plan.rules, labels, part_names)
    job.phases.note_final_discrepancy(verdict.discrepancy if imbalance is None else imbalance)
    largest = deviations.largest * matrix.unit
    bounds = _in_callers_units(matrix, plan, plan.plain_start.bounds.whole)
    if plan.constrained_starts and (largest > bounds).any():
        bounds = _in_callers_units(matrix, plan, plan.bound)
    if plan.rules.limits is not None or (objective == "excess" and (counted * matrix.unit <= bounds).all()):
        bounds = widened_for(bounds, largest)
    sizes = totals_by(labels, 1, parts)
    shortfall = _shortfall(plan.rules, sizes)
    labels, sizes, shortfall, bounds, largest, is_within = job.export(
        order[labels], sizes[rank], shortfall[rank], bounds, largest, (largest <= bounds).all()
    )
    holdings = Holdings.exported(job, deviations, plan.rules.order)
    return Split(
        labels=labels,
        sizes=sizes,
        shortfall=shortfall,
        bounds=bounds,
        within_bounds=bool(is_within),
        stats=stats_of(job, method),
        _largest=largest,
        _sparse=holdings,
        _exact=exact_rows(deviations, plan.rules.order),
        **verdict._replace(optimal=verdict.optimal and not complaint)._asdict(),
        _imbalance=imbalance,
        feasible=not complaint,
        _excess=job.export(counted * matrix.unit)[0] if objective == "excess" else None,
        _broken=broken,
        _complaint=complaint,
    )


def _broken_limits(
    rules: SplitRules, labels: Int64s, part_names: list[Any] | None
) -> tuple[BrokenLimits | None, Complaint | None]:
    """Recheck the limits. Return those that are broken, in the caller's numbers, and what to say of them."""
    if (limits := rules.limits) is None:
        return None, None
    found = violations_of_split(limits, labels, len(rules.shares))
    broken = BrokenLimits(
        len(limits.names), limits.row[found.limited_row], rules.order[found.part], found.amount
    )
    if not len(found.held):
        return broken, None
    names = [part if part_names is None else part_names[part] for part in rules.order.tolist()]
    return broken, complaint_of_split(found, names, has_exact_sizes=rules.counts is not None)
