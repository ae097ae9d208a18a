"""Finding a part for each column: from a plan to the engine, and back."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import totals_by
from ..backends.interface import ONE
from ..backends.memory import move
from ..engine.initial.bisection import bisect_free
from ..engine.initial.strata import RareLabelTargets
from ..engine.job import Job
from ..engine.k_way import KWayProblem, Shares
from ..engine.problem import Goal
from ..engine.refinement.k_way.groups import improve_groups
from ..engine.refinement.k_way.rare import cover
from ..engine.refinement.k_way.search import Parts, improve_parts
from ..inputs.checked import Matrix
from ..inputs.deviations import Deviations, granularity_of, imbalance_scale, least_deviations
from ..inputs.reduction import Reduction
from ..inputs.split_plan import SplitPlan
from .certificate import Proof


class Imbalance(NamedTuple):
    """Bring rare labels to every part, and then minimise the sum of squared scaled deviations."""

    importance: Float64s  # of each row
    label_matrix: sp.csr_array  # a row for each label, and a column for each of the matrix's
    targets: RareLabelTargets


# What a split minimises: an objective, or the imbalance.
Criterion: TypeAlias = str | Imbalance


def find_parts(
    job: Job, matrix: Matrix, plan: SplitPlan, criterion: Criterion, effort: float
) -> tuple[Int64s, Proof]:
    """A part for each column, in the plan's numbering."""
    search = _Search(job, matrix, plan, criterion)
    with job.stage(1 / (1 + 3 * effort)):
        labels = search.bisected()
    if not search.problem.columns.entries or len(plan.shares) == 1 or not plan.counts.any():
        return labels[search.place], Proof(0.0, is_proven_optimal=not plan.counts.any())
    if isinstance(criterion, Imbalance):
        return search.covered(labels, criterion, effort)[search.place], Proof(0.0)
    goal = search.goal
    found = search.improved(search.problem, labels, goal, effort)
    is_proven = plan.group is None  # the sums of groups were rounded
    proof = Proof(found.lower_bound * goal.unit, found.is_proven_optimal) if is_proven else Proof(0.0)
    return found.labels[search.place], proof


class _Search:
    """Its labels are those of the engine's columns. Column j of the matrix is in the one at place[j]."""

    def __init__(self, job: Job, matrix: Matrix, plan: SplitPlan, criterion: Criterion) -> None:
        self._job, self._matrix, self._plan, self._criterion = job, matrix, plan, criterion
        xp, items, members = job.backend.xp, plan.items, plan.members
        self._position = position = job.backend.shuffle_columns(items.rows.shape[1], job.key)
        if (
            members is not None
        ):  # bisection pairs neighbours, so groups of about one size should be neighbours
            octave = xp.searchsorted(1 << xp.arange(32), members, side="right")
            position[xp.argsort((octave << 31) + position)] = xp.arange(len(position), dtype=np.int32)
        item = xp.empty(len(position), np.int64)
        item[position] = xp.arange(len(position))
        self.place = position if plan.group is None else position[plan.group]
        self._reduction, self._fixed = Reduction.of(items, position), plan.fixed[item]

        # Equal parts of a constant row differ by whole entries, so less than one cannot be bettered.
        moves_in_whole_entries = (
            isinstance(criterion, Imbalance) and items.is_uniform and plan.shares[0] == plan.shares[-1]
        )
        self.problem = KWayProblem(
            columns=self._reduction.columns,
            wanted=Shares(xp.asarray(plan.shares), self._reduction.in_engine_units(items.total)),
            is_free=self._fixed < 0,
            keeps_counts=plan.sizes is not None,
            sizes=None if members is None else members[item],
            even_below=ONE * (1 - 1e-6) if moves_in_whole_entries and members is None else 0.0,
        )

    def bisected(self) -> Int64s:
        allowed = [each * self._reduction.resolution for each in self._plan.allowed]
        return bisect_free(self._job, self.problem.columns, self._fixed, self._plan.counts, allowed)

    def improved(self, problem: KWayProblem, labels: Int64s, goal: Goal, effort: float) -> Parts:
        job, wanted = self._job, self._plan.sizes
        if problem.sizes is not None and wanted is not None:
            checks = self._is_within_bounds
            return Parts(
                improve_groups(
                    job,
                    problem,
                    labels,
                    goal,
                    wanted_sizes=wanted,
                    is_within_bounds=checks,
                    effort=effort,
                )
            )
        return improve_parts(job, problem, labels, goal, effort=effort) if effort else Parts(labels)

    def covered(self, labels: Int64s, wish: Imbalance, effort: float) -> Int64s:
        """Rare labels are placed after one unit of effort, so that all further effort starts alike."""
        job, xp, problem, goal = self._job, self._job.backend.xp, self.problem, self.goal
        with job.stage(1 / max(effort, 1)):
            first = self.improved(problem, labels, goal, min(effort, 1)).labels
        label, column = wish.label_matrix.nonzero()
        places = label, move(self.place, np)[column]
        label_matrix = sp.csr_array(
            (np.ones(len(label)), places), shape=(wish.label_matrix.shape[0], len(labels))
        )
        targets = wish.targets._replace(parts=np.argsort(self._plan.order)[wish.targets.parts].tolist())
        sizes = None if self._plan.group is None else move(totals_by(self.place, 1, len(labels)), np)
        found = cover(
            job, label_matrix, move(first, np), targets, is_free=move(problem.is_free, np), sizes=sizes
        )
        labels = move(found.labels, xp)
        if (labels != first).any() and self._is_within_bounds(labels):
            more = effort
        else:
            labels, more = first, effort - 1
        if more < 0 or (labels is first and not more):
            return first
        pinned = replace(problem, is_free=problem.is_free & ~move(found.is_pinned, xp))
        labels = self.improved(pinned, labels, goal, more).labels
        return labels if self._has_sizes(labels) or not self._has_sizes(first) else first

    def _has_sizes(self, labels: Int64s) -> bool:
        sizes, wanted = self.problem.sizes, self._plan.sizes
        return (
            sizes is None
            or wanted is None
            or totals_by(labels, sizes, len(wanted)).tolist() == wanted.tolist()
        )

    def _is_within_bounds(self, labels: Int64s) -> bool:
        plan = self._plan
        return bool((Deviations(plan.items, plan.shares, labels[self._position]).largest <= plan.bound).all())

    def _measure(self, labels: Int64s) -> float:
        deviations, criterion = (
            Deviations(self._matrix, self._plan.shares, labels[self.place]),
            self._criterion,
        )
        if isinstance(criterion, str):
            return self._matrix.discrepancy(deviations.largest, criterion)
        return deviations.imbalance(self._job.backend.xp.asarray(criterion.importance))

    @property
    def goal(self) -> Goal:
        """A row's sum is its largest deviation. Keeping the goal would make a cycle, and hold memory."""
        plan, criterion, reduction = self._plan, self._criterion, self._reduction
        items, xp, has_size_row = plan.items, self._job.backend.xp, plan.members is not None
        objective, is_provable = objective_of(criterion), isinstance(criterion, str) and not has_size_row
        goal = reduction.goal(
            objective,
            bound=plan.bound,
            lower_bound=items.discrepancy(least_deviations(items, plan.shares), objective)
            if is_provable
            else 0.0,
            measure=self._measure,
            has_offset=True,
            has_size_row=has_size_row,
        )
        if isinstance(criterion, str):
            granularity = granularity_of(items, plan.shares, objective) / goal.unit if is_provable else 0.0
            return replace(
                goal, granularity=granularity, is_whole=bool(granularity) and objective == "absolute"
            )

        importance = xp.asarray(np.r_[criterion.importance, [1.0] * has_size_row])
        scale = imbalance_scale(items) / reduction.resolution
        # Errors e in the deviations change the sum V of their squares by at most 2^-30 V + 2^31 sum e^2.
        error = float((goal.slack * scale * importance).max())
        return replace(
            goal,
            scale=goal.scale * importance,
            square_scale=scale * importance,
            steering_scale=scale * xp.sqrt(importance) if criterion.importance.min(initial=1) < 1 else None,
            tolerance=2.0**32 * len(scale) * len(plan.shares) * error * error,
        )


def objective_of(criterion: Criterion) -> str:
    """By which the discrepancy is reported."""
    return criterion if isinstance(criterion, str) else "relative"
