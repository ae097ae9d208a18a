"""Finding a part for each column: from a plan to the engine, and back."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Float64s, Int32s, Int64s
from ..backends.arrays import totals_by
from ..backends.interface import ONE
from ..backends.memory import move
from ..certificate.deviations import Deviations, imbalance_scale
from ..certificate.lower_bounds import granularity_of, least_deviations, overfill_bound
from ..certificate.part_sums import FEW_PARTS
from ..certificate.recheck import Proof
from ..engine.initial.labels import Allotment, FirstLabels, dealt, first_labels
from ..engine.initial.strata import RareLabelTargets
from ..engine.job import Job
from ..engine.k_way import KWayProblem, Shares
from ..engine.problem import Answer, Goal
from ..engine.refinement.k_way.empty_parts import with_parts_filled
from ..engine.refinement.k_way.groups import Repacking
from ..engine.refinement.k_way.rare import cover
from ..engine.solve import improve, solve_parts
from ..engine.unbiased import bisect_unbiased, shuffled_parts
from ..inputs.checked import Matrix
from ..inputs.reduction import Reduction, presolved_rows
from .split_plan import SplitPlan

# Checking many parts takes a sort, and rare labels are placed after the search. Either may take about as long
# as the first answer did.
SLOW_FINISHING_SHARE = 1.0
# A start is poor if a row is beyond this share of its usual bound. For two parts, that is the bound of
# `balance`.
POOR_SHARE = 1 / 3


class Imbalance(NamedTuple):
    """Bring rare labels to every part, and then minimise the sum of squared scaled deviations."""

    importance: Float64s  # of each row
    label_matrix: sp.csr_array  # a row for each label, and a column for each of the matrix's
    targets: RareLabelTargets


# What a split minimises: an objective, or the imbalance.
Criterion: TypeAlias = str | Imbalance


def objective_of(criterion: Criterion) -> str:
    """By which the discrepancy is reported."""
    return criterion if isinstance(criterion, str) else "relative"


class FoundParts(NamedTuple):
    labels: Int64s  # of the columns, in the plan's numbering
    proof: Proof
    method: str  # that gave the first labels


def find_parts(job: Job, matrix: Matrix, plan: SplitPlan, criterion: Criterion) -> FoundParts:
    if job.effort.clock is not None and (len(plan.shares) > FEW_PARTS or isinstance(criterion, Imbalance)):
        job.effort.clock.finishing_share = SLOW_FINISHING_SHARE
    essential, is_equivalent = matrix, True
    with job.phase("presolve"):
        if isinstance(criterion, str):  # in a sum of squares, a repeated row counts twice
            essential, is_equivalent = presolved_rows(job, matrix, criterion)
        if essential is not matrix:
            plan = plan.for_matrix(essential)
        search = _SplitSearch(job, matrix, essential, plan, criterion)
    labels, proof, method = search.run()
    if plan.is_unbiased and plan.parts_are_alike:
        labels = shuffled_parts(job, labels, len(plan.shares))
    if plan.group is not None or plan.is_unbiased:  # the sums of groups were rounded, and a draw has pins
        proof = Proof(0.0, is_proven_optimal=not plan.usual.placement.counts.any())
    proof = proof._replace(is_proven_optimal=proof.is_proven_optimal and is_equivalent)
    return FoundParts(labels[search.item_of_column], proof, method)


class _SplitSearch:
    """Its labels are those of the engine's columns, which are the plan's items in a shuffled order."""

    def __init__(
        self, job: Job, matrix: Matrix, essential: Matrix, plan: SplitPlan, criterion: Criterion
    ) -> None:
        """The plan is for the `essential` rows of the caller's `matrix`."""
        self._job = job
        self._matrix = matrix
        self._essential = essential
        self._plan = plan
        self._criterion = criterion
        xp, items, members = job.backend.xp, plan.items, plan.members
        self._position = _positions(job, plan)
        self.item_of_column = self._position if plan.group is None else self._position[plan.group]
        item_at = xp.empty(len(self._position), np.int64)
        item_at[self._position] = xp.arange(len(self._position))
        self._reduction = Reduction.of(items, self._position)
        beginnings = plan.ruled or [plan.usual]
        self._allotments = [
            Allotment(
                each.placement.part[item_at], each.placement.counts, each.allowed, self._reduction.resolution
            )
            for each in beginnings
        ]
        is_free, is_pinned = plan.fixed < 0, beginnings[0].placement.is_pinned

        # Equal parts of a constant row differ by whole entries, so less than one cannot be bettered.
        has_equal_shares = plan.shares[0] == plan.shares[-1]
        counts_entries = isinstance(criterion, Imbalance) and items.is_uniform and members is None
        self._problem = KWayProblem(
            columns=self._reduction.columns,
            wanted=Shares(xp.asarray(plan.shares), self._reduction.in_engine_units(items.total)),
            is_free=(is_free if is_pinned is None else is_free & ~is_pinned)[item_at],
            keeps_counts=plan.sizes is not None,
            may_exchange_counts=plan.may_exchange_sizes,
            sizes=None if members is None else members[item_at],
            even_below=ONE * (1 - 1e-6) if counts_entries and has_equal_shares else 0.0,
            apart=None if plan.apart is None else plan.apart.with_columns_at(self._position),
            move_limit=None if plan.move_limit is None else plan.move_limit.for_columns(item_at),
        )

    def run(self) -> FoundParts:
        """The labels are those of the engine's columns."""
        job, plan, problem, criterion = self._job, self._plan, self._problem, self._criterion
        has_choice = bool(plan.usual.placement.counts.any())
        if not problem.columns.entries or problem.parts == 1 or not has_choice:
            with job.phase("initial"):
                labels = dealt(job, self._allotments[0])
            return FoundParts(labels, Proof(0.0, is_proven_optimal=not has_choice), "dealing")

        with job.phase("presolve"):
            goal = self._goal()
        if plan.is_unbiased and not plan.parts_are_alike:
            with job.phase("unbiased bits"):
                labels = bisect_unbiased(job, problem.columns, goal, self._allotments[0])
            return FoundParts(labels, Proof(0.0), "bisection")
        with job.phase("initial"), job.progress_share(1 / (1 + 3 * job.effort.allowed)):
            labels, method = self._first_labels(goal)
        if isinstance(criterion, Imbalance) and plan.home is None:
            return FoundParts(self._with_rare_labels(labels, goal, criterion), Proof(0.0), method)
        answer = self._improved(problem, labels, goal)
        return FoundParts(
            answer.assignment, Proof.of(answer, goal) if isinstance(criterion, str) else Proof(0.0), method
        )

    def _first_labels(self, goal: Goal) -> FirstLabels:
        """A poor start gives way to fresh labels, if moves are free and those are better."""
        job, problem, (allotment, *fresh) = self._job, self._problem, self._allotments
        first = first_labels(job, problem, goal, allotment)
        if self._plan.home is None:
            return first
        if fresh and not self._is_within(first.labels, POOR_SHARE * self._plan.usual.bound):
            other = first_labels(job, problem, goal, fresh[0])
            if self._measure(other.labels) < self._measure(first.labels):
                return other
        return first._replace(method="start")

    def _improved(self, problem: KWayProblem, labels: Int64s, goal: Goal) -> Answer:
        job, wanted_sizes = self._job, self._plan.sizes
        if problem.sizes is not None and wanted_sizes is not None:
            with job.phase("initial"):
                scheduler = Repacking(
                    job,
                    problem,
                    goal,
                    labels,
                    wanted_sizes=wanted_sizes,
                    is_within_bounds=self._is_within_bounds,
                ).scheduler()
            return improve(job, scheduler, effort=job.effort)
        if problem.is_two_way(goal) and not problem.has_rules and not job.effort.pays_for_setup():
            return Answer(labels, job.backend.xp.zeros(0, np.int64))
        answer = solve_parts(job, problem, goal, labels, effort=job.effort)
        return with_parts_filled(job, problem, goal, answer, is_within_bounds=self._is_within_bounds)

    def _with_rare_labels(self, labels: Int64s, goal: Goal, imbalance: Imbalance) -> Int64s:
        """Rare labels are placed after one round of search, so that all further effort starts alike.

        That round is the first half of the first unit of effort. If labels move, the second half searches
        again.
        """
        job, xp, problem = self._job, self._job.backend.xp, self._problem
        with job.effort.stage(lambda units: units / 2, most_units=1):
            first = self._improved(problem, labels, goal).assignment
        with job.phase("rare labels"):
            found = cover(
                job,
                self._labels_of_items(imbalance.label_matrix),
                move(first, np),
                imbalance.targets._replace(
                    parts=np.argsort(self._plan.order)[imbalance.targets.parts].tolist()
                ),
                is_free=move(problem.is_unbound, np),
                sizes=None
                if self._plan.group is None
                else move(totals_by(self.item_of_column, 1, len(first)), np),
            )
        covered = move(found.labels, xp)
        pinned = replace(problem, is_free=problem.is_free & ~move(found.is_pinned, xp))
        if (covered != first).any() and self._is_within_bounds(covered):
            with job.effort.stage(lambda units: max(units, (1 + units) / 2)):
                labels = self._improved(pinned, covered, goal).assignment
        else:
            with job.effort.stage(lambda units: 1 + units):
                labels = (
                    self._improved(pinned, first, goal).assignment if job.effort.pays_for_setup() else first
                )
        return labels if self._has_sizes(labels) or not self._has_sizes(first) else first

    def _goal(self) -> Goal:
        """A row's sum is its largest deviation. Keeping the goal here would make a cycle, and hold memory."""
        plan, criterion, reduction = self._plan, self._criterion, self._reduction
        items, xp, objective = plan.items, self._job.backend.xp, objective_of(criterion)
        is_provable = isinstance(criterion, str) and plan.group is None
        least = least_deviations(items, plan.shares) if is_provable else xp.zeros(len(items.count))
        goal = reduction.goal(
            objective,
            bound=plan.bound,
            least=least,
            measure=self._measure,
            has_offset=True,
            original=self._original(),
        )
        if isinstance(criterion, Imbalance):
            return self._imbalance_goal(goal, criterion)
        if not is_provable:
            return goal
        overfill = overfill_bound(items, plan.shares, plan.certain_sizes, objective)
        lower_bound = max(goal.lower_bound, overfill / goal.objective_per_value)
        if plan.shares.tolist() == [0.5, 0.5]:  # the deviations are half the sums under signs
            lower_bound = max(lower_bound, items.lower_bound(objective) / 2 / goal.objective_per_value)
        granularity = granularity_of(items, plan.shares, objective) / goal.objective_per_value
        is_integral = bool(granularity) and objective == "absolute"
        return replace(goal, lower_bound=lower_bound, granularity=granularity, is_integral=is_integral)

    def _imbalance_goal(self, goal: Goal, imbalance: Imbalance) -> Goal:
        xp, reduction = self._job.backend.xp, self._reduction
        importance = xp.asarray(np.r_[imbalance.importance, [1.0] * (self._plan.members is not None)])
        scale = reduction.in_own_units(imbalance_scale(self._matrix), self._original()) / reduction.resolution
        # Errors e in the deviations change the sum V of their squares by at most 2^-30 V + 2^31 sum e^2.
        error = float((goal.slack * scale * importance).max())
        has_light_rows = imbalance.importance.min(initial=1) < 1
        return replace(
            goal,
            scale=goal.scale * importance,
            square_scale=scale * importance,
            steering_scales=(scale, scale * xp.sqrt(importance)) if has_light_rows else (),
            tolerance=2.0**32 * len(scale) * len(self._plan.shares) * error * error,
        )

    def _original(self) -> Matrix | None:
        """The matrix whose columns the items add up, if they are groups."""
        return None if self._plan.group is None else self._essential

    def _labels_of_items(self, label_matrix: sp.csr_array) -> sp.csr_array:
        label, column = label_matrix.nonzero()
        item = move(self.item_of_column, np)[column]
        return sp.csr_array(
            (np.ones(len(label)), (label, item)), shape=(label_matrix.shape[0], len(self._position))
        )

    def _has_sizes(self, labels: Int64s) -> bool:
        sizes, wanted = self._problem.sizes, self._plan.sizes
        if sizes is None or wanted is None:
            return True
        return totals_by(labels, sizes, len(wanted)).tolist() == wanted.tolist()

    def _is_within_bounds(self, labels: Int64s) -> bool:
        return self._is_within(labels, self._plan.bound)

    def _is_within(self, labels: Int64s, bound: Float64s) -> bool:
        plan = self._plan
        return bool((Deviations(plan.items, plan.shares, labels[self._position]).largest <= bound).all())

    def _measure(self, labels: Int64s) -> float:
        deviations = Deviations(self._matrix, self._plan.shares, labels[self.item_of_column])
        if isinstance(self._criterion, str):
            return self._matrix.discrepancy(deviations.largest, self._criterion)
        return deviations.imbalance(self._job.backend.xp.asarray(self._criterion.importance))


def _positions(job: Job, plan: SplitPlan) -> Int32s:
    """Of each item among the engine's columns."""
    xp = job.backend.xp
    position = job.backend.shuffle_columns(plan.items.rows.shape[1], job.key)
    if (
        plan.members is not None
    ):  # bisection pairs neighbours, so groups of about one size should be neighbours
        octave = xp.searchsorted(1 << xp.arange(32), plan.members, side="right")
        position[xp.argsort((octave << 31) + position)] = xp.arange(len(position), dtype=np.int32)
    return position
