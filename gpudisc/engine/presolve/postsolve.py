"""Tidying a split's labels in ways that cost nothing in its objective. This is small work, for the host."""

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Int64s
from ...backends.arrays import ranked, ranks_in_runs, totals_by
from ...backends.memory import library_of, move, move_all
from ..constraints import Homes
from ..job import Job
from ..limits import violation_of
from ..part_blocks import measure_labels
from ..problem import Problem, Solution


def tidied(job: Job, problem: Problem, labels: Int64s) -> Int64s:
    """Return labels with the same value that a user would rather have."""
    constraints = problem.constraints
    if constraints.homes is not None:
        labels = _renumbered(job, problem, labels, constraints.homes)
    if not constraints.keeps_counts:
        labels = _with_parts_filled(job, problem, _with_idle_columns_spread(problem, labels))
    return labels


def _keeps_rules(job: Job, problem: Problem, tidier: Int64s, labels: Int64s) -> bool:
    """Return whether the tidier labels are allowed, and keep the sizes and limits as well as the others."""
    constraints = problem.constraints
    if not constraints.permit(tidier) or constraints.size_violation(tidier) > constraints.size_violation(
        labels
    ):
        return False
    after, before = (violation_of(job, problem, Solution.of_labels(each)) for each in (tidier, labels))
    return after <= before


def _renumbered(job: Job, problem: Problem, labels: Int64s, homes: Homes) -> Int64s:
    """Number the parts so that as many columns as possible are at home: an assignment problem.

    Two parts may exchange their numbers if they have equal shares, and no fixed columns.
    """
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    xp, parts = library_of(labels), problem.parts
    has_fixed = move(totals_by(labels, (~problem.is_free).astype(np.int64), parts), np) > 0
    kind = np.where(has_fixed, -1.0 - np.arange(parts), move(problem.shares.of_part, np))
    placed = xp.flatnonzero(homes.residents)
    cell, cell_of = ranked(labels[placed] * parts + homes.part[placed], below=parts * parts)
    cell, stays = move_all([cell, totals_by(cell_of, homes.residents[placed], len(cell))], np)
    part, home = np.divmod(cell, parts)
    is_allowed = kind[part] == kind[home]

    # Each part may also take a spare number, for next to no gain. Keeping its number wins a tie.
    gain = (stays * (parts + 1) + (part == home) + 1.0)[is_allowed]
    by_number = sp.csr_array((gain, (part[is_allowed], home[is_allowed])), shape=(parts, parts))
    choices = sp.hstack([by_number, sp.identity(parts)], format="csr")
    choices.indices, choices.indptr = choices.indices.astype(np.int32), choices.indptr.astype(np.int32)
    number = min_weight_full_bipartite_matching(choices, maximize=True)[1].astype(np.int64)
    without, unused = np.flatnonzero(number >= parts), np.setdiff1d(np.arange(parts), number)
    number[without[np.argsort(kind[without], kind="stable")]] = unused[
        np.argsort(kind[unused], kind="stable")
    ]

    renumbered = xp.asarray(number)[labels]
    is_nearer = homes.moves(renumbered) < homes.moves(labels)
    return renumbered if is_nearer and _keeps_rules(job, problem, renumbered, labels) else labels


def _with_idle_columns_spread(problem: Problem, labels: Int64s) -> Int64s:
    """Deal out the columns that have no entries, no weight and no rule, in proportion to the shares.

    Those that have a home go there instead.
    """
    xp, sizes, homes = library_of(labels), problem.constraints.sizes, problem.constraints.homes
    is_idle = problem.is_unbound & (problem.columns.lengths == 0)
    idle = xp.flatnonzero(is_idle if sizes is None else is_idle & (sizes.weight == 0))
    if not len(idle):
        return labels
    idle, ends = problem.stack.grouped(idle), move(problem.shares.of_part, np).cumsum()
    owner = move(problem.stack.owners(like=labels)[idle], np)  # the problem of each
    turn = (ranks_in_runs(owner) + 0.5) / np.bincount(owner)[owner]  # from 0 to 1 in each problem
    dealt = xp.asarray(np.searchsorted(ends / ends[-1], turn))
    spread = labels.copy()
    spread[idle] = dealt if homes is None else xp.where(homes.part[idle] >= 0, homes.part[idle], dealt)
    return spread


def _with_parts_filled(job: Job, problem: Problem, labels: Int64s) -> Int64s:
    """Give each empty part a column, if that keeps every rule and leaves the caller's figure as it is."""
    constraints, measure = problem.constraints, problem.objective.measure
    if measure is None:
        return labels
    filled = _filled(job, problem, labels)
    if filled is None or constraints.moves_left(filled) < 0:
        return labels
    is_allowed = _keeps_rules(job, problem, filled, labels) and measure_labels(
        job, problem, filled
    ).is_within(problem.objective)
    return filled if is_allowed and measure(filled) == measure(labels) else labels


def _filled(job: Job, problem: Problem, labels: Int64s) -> Int64s | None:
    """Move the shortest free columns to the empty parts, from parts that keep another. None if none move."""
    count = move(totals_by(labels, 1, problem.parts), np)
    empty_parts = np.flatnonzero(count == 0).tolist()
    if not empty_parts:
        return None
    squared_norm = move(job.backend.measure_columns(problem.columns, problem.objective.scale, 0).square, np)
    free = np.flatnonzero(move(problem.is_free, np))
    filled = move(labels, np).copy()
    moved = 0
    for column in free[np.argsort(squared_norm[free], kind="stable")].tolist():
        if moved == len(empty_parts):
            break
        if count[filled[column]] > 1:
            count[filled[column]] -= 1
            filled[column] = empty_parts[moved]
            moved += 1
    return move(filled, job.backend.xp) if moved else None
