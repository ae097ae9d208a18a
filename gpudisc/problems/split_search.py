"""From a plan to the engine, and back to a part for each column."""

import numpy as np

from ..backends.arrays import ranked
from ..backends.interface import Array
from ..backends.memory import move
from ..engine.job import Instance, Job
from ..engine.parts import Target, bisect, exchange
from ..engine.refinement import STRAIN_LIMIT, refine
from .matrix import Matrix
from .reduction import goal_for, instance_of, worth_for
from .sizes import fill_gaps
from .split_plan import Plan, held_by_parts

# Rows with this many times the mean number of entries count about alike in a sum of squares.
LONG_ROW = 3


def assign(job: Job, plan: Plan, objective: str | None, effort: float) -> Array:
    """The caller's part for each column."""
    xp, items, members = job.backend.xp, plan.items, plan.members
    position = job.backend.shuffle_columns(items.rows.shape[1], job.key)
    if members is not None:  # bisection pairs neighbours, so groups of a size should be neighbours
        position[xp.argsort((members << 31) + position)] = xp.arange(len(position), dtype=np.int32)
    instance, fineness = instance_of(items, position, with_values=True)
    with job.stage(1 / (1 + 3 * effort)):
        labels = bisect(
            job, instance.columns, plan.counts.tolist(), [each * fineness for each in plan.allowed]
        )
    if effort and len(instance.columns.row) and len(plan.shares) > 1:
        if len(plan.shares) == 2 and objective and members is None:
            labels = _refine_two(job, plan, instance, fineness, position, labels, objective, effort)
        else:
            labels = _refine_many(job, plan, instance, fineness, position, labels, objective, effort)
    labels = xp.asarray(plan.order)[labels[position]]
    return labels if plan.group is None else labels[plan.group]


def _refine_two(
    job: Job,
    plan: Plan,
    instance: Instance,
    fineness: Array,
    position: Array,
    labels: Array,
    objective: str,
    effort: float,
) -> Array:
    """The search of `balance`, on the difference between the two parts' deviations."""
    items, signs = plan.items, (1 - 2 * labels).astype(np.int8)
    wanted = items.total * float(plan.shares[0] - plan.shares[1])
    sums = job.backend.add_columns(instance.columns, signs.astype(np.float64)) - (wanted * fineness).astype(
        np.int64
    )
    first = items.total * float(plan.shares[0])
    least = (
        items.discrepancy(2 * (first - job.backend.xp.floor(first + 0.5)), objective)
        if items.uniform
        else 0.0
    )
    goal = goal_for(
        items,
        fineness,
        objective,
        least,
        lambda s: items.discrepancy(items.sums(s[position]) - wanted, objective),
    )
    goal = goal._replace(bound=2 * plan.bound * fineness, is_whole=items.uniform and not wanted.any())
    return (refine(job, instance, goal, signs, sums, effort, labels * 0) < 0).astype(np.int64)


def _refine_many(
    job: Job,
    plan: Plan,
    instance: Instance,
    fineness: Array,
    position: Array,
    labels: Array,
    objective: str | None,
    effort: float,
) -> Array:
    xp, items, members = job.backend.xp, plan.items, plan.members
    target = Target(
        shares=xp.asarray(plan.shares),
        total=items.total * fineness,
        norm=_tempered(items) * fineness,
        bound=STRAIN_LIMIT * plan.bound * fineness,
        worth=worth_for(items, fineness, objective or "absolute", members is not None)[0],
        is_mean=objective is None,
        grain=fineness * (1 - 1e-6) if items.uniform and plan.shares[0] == plan.shares[-1] else None,
    )
    with job.stage(1.0 if members is None else 0.7):
        labels = exchange(job, instance.columns, labels, target, effort)
    if members is None:
        return labels
    size = xp.empty(len(members), np.int64)
    size[position] = members
    filled = xp.asarray(fill_gaps(move(labels, np), move(size, np), plan.sizes))
    if (filled == labels).all():
        return labels
    filled = exchange(job, instance.columns, filled, target, effort, ranked(size)[1])
    return (
        filled
        if (held_by_parts(items, plan.shares, filled[position])[-1] <= STRAIN_LIMIT * plan.bound).all()
        else labels
    )


def _tempered(matrix: Matrix) -> Array:
    """The rows' norms, with those above the usual drawn towards it, so that long rows are not neglected."""
    usual = int(matrix.count.sum()) / len(matrix.count) * LONG_ROW
    return matrix.divisor / matrix.backend.xp.sqrt(1 + matrix.divisor * matrix.divisor / usual)
