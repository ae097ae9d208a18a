"""Finding a part for each column: from a plan to the engine's `Problem`, and back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Float64s, Int32s, Int64s
from ..backends.arrays import totals_by
from ..backends.interface import ONE
from ..backends.memory import library_of, move
from ..certificate.bounds import BisectionBounds
from ..certificate.deviations import Deviations, imbalance_scale
from ..certificate.lower_bounds import granularity_of, least_deviations, overfill_bound
from ..certificate.recheck import Proof
from ..certificate.whole_totals import denominator_of
from ..engine.allowed import Allowed
from ..engine.constraints import Constraints
from ..engine.initial.labels import Allotment, dealt, first_labels
from ..engine.initial.strata import RareLabelTargets
from ..engine.job import Job
from ..engine.limits import violation_of, with_limit_rows
from ..engine.part_blocks import measure_labels
from ..engine.presolve.normal_form import is_restated_with_signs
from ..engine.presolve.postsolve import tidied
from ..engine.problem import Answer, Problem, Solution
from ..engine.reductions.unbiased import drawn_labels, shuffled_parts
from ..engine.refinement.k_way.rare import cover
from ..engine.refinement.k_way.rebalancer import with_close_sizes
from ..engine.shares import Shares
from ..engine.solve import Watcher, solve
from ..formats.results.checkpoint import digest
from ..inputs.checked import Matrix
from ..inputs.limits import EngineLimits, limit_rows, noise_of
from ..inputs.reduction import Reduction
from ..inputs.request import SplitRules
from .checkpoints import Checkpoint, LabelCheckpoint
from .split_plan import SplitPlan

# Checking more than a few parts may take a sort, and rare labels are placed after the search. Either may take
# about as long as the first answer did.
SLOW_FINISHING_SHARE = 1.0
FEW_PARTS = 8
# Effort 0 improves on longest-first only from this many columns on. With fewer, setting up the search would
# take most of the job's time.
LEAST_REPAIRED_LOADS = 2048


class Imbalance(NamedTuple):
    """The criterion of a table: rare labels reach every part, and the squared deviations are least."""

    importance: Float64s  # of each row
    label_matrix: sp.csr_array  # a row for each label, and a column for each of the matrix's
    targets: RareLabelTargets


# What a split minimises: an objective, or the imbalance.
Criterion: TypeAlias = str | Imbalance
# A function that brings rare labels to every part, as `_covered` does.
Covering: TypeAlias = Callable[[Problem, Int64s], tuple[Problem, Int64s]]


def objective_of(criterion: Criterion) -> str:
    """Return the objective by which the discrepancy is reported."""
    return criterion if isinstance(criterion, str) else "relative"


def for_parts(criterion: Criterion, parts: int) -> Criterion:
    """Return the criterion by which to search. Of two parts, one lacks just what the other has in excess."""
    return "absolute" if isinstance(criterion, str) and criterion == "excess" and parts <= 2 else criterion


def name_of(criterion: Criterion) -> str:
    """Return a text that tells this criterion from any other."""
    return criterion if isinstance(criterion, str) else f"imbalance {digest(criterion.importance)}"


class FoundParts(NamedTuple):
    """The labels that a search found, and what is known about them."""

    labels: Int64s  # of the columns, in the plan's numbering
    proof: Proof
    method: str  # that gave the first labels


def find_parts(
    job: Job, matrix: Matrix, plan: SplitPlan, criterion: Criterion, checkpoint: Checkpoint
) -> FoundParts:
    """State the split as a problem, and solve it. The engine's columns are the items, in a shuffled order."""
    rules = plan.rules
    if job.effort.clock is not None and (len(rules.shares) > FEW_PARTS or isinstance(criterion, Imbalance)):
        job.effort.clock.finishing_share = SLOW_FINISHING_SHARE
    with job.phase("presolve"):
        position = _positions(job, rules)
        engine_column = position if rules.group is None else position[rules.group]  # of each of the caller's
        reduction = Reduction.presolved(
            job,
            matrix,
            criterion if isinstance(criterion, str) else None,
            position,
            groups=None if rules.group is None else (rules.group, plan.items),
        )
        if reduction.matrix is not plan.items:
            plan = plan.for_items(reduction.matrix)
        measure = partial(_measured, matrix, rules.shares, criterion, engine_column)
        problem = split_problem(
            reduction, rules.shares, criterion, bound=plan.bound, measure=measure, rules=rules
        )
        problem = replace(problem, constraints=_constraints(plan, position))

    allotments = partial(_allotments, reduction, plan, position)  # which are too large to keep for the search
    has_choice = bool(plan.plain_start.placement.counts.any())
    if not has_choice or problem.parts == 1:
        found = FoundParts(
            dealt(job, problem, allotments()[0]), Proof(0.0, is_proven_optimal=not has_choice), "dealing"
        )
    elif rules.is_unbiased and not rules.parts_are_alike:
        two_sided = problem.with_objective(is_excess=False)
        found = FoundParts(drawn_labels(job, two_sided, allotments()[0]), Proof(0.0), "bisection")
    else:
        saving = LabelCheckpoint(job, checkpoint, rules, engine_column)
        covering = None
        if isinstance(criterion, Imbalance) and rules.homes is None:
            covering = partial(_covered, job, criterion, rules, engine_column)
        limits = None
        if rules.limits is not None:
            with job.phase("presolve"):
                limits = limit_rows(
                    job, rules.limits, position, noise=noise_of(rules.limits.matrix), group=rules.group
                )
        answer, method = _searched(job, problem, rules, allotments, covering, saving, limits)
        is_provable = (
            isinstance(criterion, str) and rules.is_searched_as_stated and (limits is None or limits.is_exact)
        )
        proof = (
            Proof.of(answer, problem, is_equivalent=reduction.is_equivalent) if is_provable else Proof(0.0)
        )
        found = FoundParts(answer.assignment, proof, method)
    labels = found.labels
    if rules.is_unbiased and rules.parts_are_alike:
        labels = shuffled_parts(job, labels, problem.parts)
    return found._replace(labels=labels[engine_column])


def _searched(
    job: Job,
    problem: Problem,
    rules: SplitRules,
    allotments: Callable[[], list[Allotment]],
    covering: Covering | None,
    saving: LabelCheckpoint,
    limits: EngineLimits | None,
) -> tuple[Answer, str]:
    """Search from the checkpoint's labels or from first ones. Return the answer, and its start's method."""
    if (saved := saving.resumed(problem)) is None:
        with job.phase("initial"), job.progress_share(1 / (1 + 3 * job.effort.allowed)):
            labels, method = first_labels(job, problem, *allotments())
    else:
        labels, method = saved, "checkpoint"
        if not job.effort.is_left():  # so that a finished job gives the same labels again
            return Answer(*Solution.of_labels(labels), lower_bound=problem.objective.lower_bound), method
    if rules.wants_close_sizes:
        with job.phase("initial"):
            problem, labels = with_close_sizes(
                job, problem, labels, may_move=saved is None and rules.homes is None
            )

    if limits is not None:
        with job.phase("presolve"):
            problem = with_limit_rows(job, problem, limits.columns, limits.most)

    may_stay = method == "longest first" and len(labels) < LEAST_REPAIRED_LOADS
    if may_stay and limits is None and covering is None and not job.effort.pays_for_setup():
        answer = Answer(*Solution.of_labels(tidied(job, problem, labels)), problem.objective.lower_bound)
    elif covering is None:
        answer = _solved(job, problem, labels, saving.watch)
    elif saved is None:
        answer = Answer(*Solution.of_labels(_with_rare_labels(job, problem, labels, covering, saving.watch)))
    else:
        pinned, _ = covering(problem, labels)
        answer = _solved(job, pinned, labels, saving.watch)
    saving.save(answer.assignment)
    return answer, method


def split_problem(
    reduction: Reduction,
    shares: Float64s,
    criterion: Criterion,
    *,
    bound: Float64s,
    measure: Callable[[Array], float] | None,
    rules: SplitRules | None = None,
) -> Problem:
    """Return the problem of sharing the rows out, without constraints. A cluster has no `rules` to give."""
    items, xp, objective = reduction.matrix, reduction.matrix.backend.xp, objective_of(criterion)
    has_floor = isinstance(criterion, str) and items is reduction.ungrouped and bool(items.rows.entries)
    floor = least_deviations(items, shares, objective) if has_floor else xp.zeros(len(items.count))
    problem = reduction.problem(objective, bound=bound, floor=floor, measure=measure, has_offset=True)
    problem = replace(problem, targets=Shares(xp.asarray(shares), reduction.in_engine_units(items.total)))
    if isinstance(criterion, Imbalance):
        return _minimising_imbalance(problem, reduction, criterion, has_equal_shares=shares[0] == shares[-1])
    if not has_floor:
        return problem

    per_value, lower_bound = problem.objective.discrepancy_per_value, 0.0
    if rules is not None:
        lower_bound = overfill_bound(items, shares, rules.certain_counts, objective)
    if shares.tolist() == [0.5, 0.5]:  # the deviations are half the sums under signs
        lower_bound = max(lower_bound, items.lower_bound(objective) / 2)
    granularity = granularity_of(items, shares, objective) / per_value
    is_integral = bool(granularity) and objective != "relative"
    return problem.with_objective(
        lower_bound=max(problem.objective.lower_bound, lower_bound / per_value),
        granularity=granularity,
        is_integral=is_integral,
        quantum=granularity * denominator_of(shares) * is_integral,
    )


def _allotments(reduction: Reduction, plan: SplitPlan, position: Int32s) -> list[Allotment]:
    """Return an allotment for each of the plan's starts. `position` is each item's engine column."""
    item = _item_at(position)
    return [
        allotment_of(reduction, start.bounds, start.placement.part[item], start.placement.counts)
        for start in plan.constrained_starts or [plan.plain_start]
    ]


def allotment_of(reduction: Reduction, bounds: BisectionBounds, placed: Int64s, counts: Int64s) -> Allotment:
    """Return what the first labels must keep to, with the bounds converted to the engine's numbers."""
    resolution = reduction.resolution
    depth_bounds = [each * resolution for each in bounds.of_depths]
    return Allotment(placed, counts, depth_bounds, bounds.of_cuts * resolution, bounds.whole * resolution)


def _minimising_imbalance(
    problem: Problem, reduction: Reduction, imbalance: Imbalance, *, has_equal_shares: bool
) -> Problem:
    """Return the problem whose value is the sum of the squared, scaled deviations."""
    xp = reduction.matrix.backend.xp
    scale, importance = (
        reduction.engine_scale(imbalance_scale(reduction.ungrouped)),
        xp.asarray(imbalance.importance),
    )
    # Errors e in the deviations change the sum V of their squares by at most 2^-30 V + 2^31 sum e^2.
    error = float((problem.norms.slack * scale * importance).max()) if len(scale) else 0.0
    has_light_rows = imbalance.importance.min(initial=1) < 1
    # Equal parts of a constant row differ by whole entries, so less than one cannot be bettered.
    counts_entries = has_equal_shares and reduction.matrix.is_uniform
    return problem.with_objective(
        scale=problem.objective.scale * importance,
        square_scale=scale * importance,
        steering_scales=(scale, scale * xp.sqrt(importance)) if has_light_rows else (),
        tolerance=2.0**32 * len(scale) * problem.parts * error * error,
        even_below=ONE * (1 - 1e-6) if counts_entries else 0.0,
    )


def _constraints(plan: SplitPlan, position: Int32s) -> Constraints:
    """Return the rules for the engine's columns. `position` is each item's place among those."""
    rules, is_fixed, item = plan.rules, plan.rules.fixed >= 0, _item_at(position)
    if plan.constrained_starts and (is_pinned := plan.constrained_starts[0].placement.is_pinned) is not None:
        is_fixed = is_fixed | is_pinned
    allowed = rules.allowed and Allowed(*map(library_of(item).asarray, rules.allowed))
    return Constraints(
        is_fixed=is_fixed[item],
        allowed=allowed and allowed.of_columns(item),
        keeps_counts=rules.certain_counts is not None,
        may_exchange_counts=rules.may_exchange_counts,
        sizes=rules.sizes and rules.sizes._replace(weight=rules.sizes.weight[item]),
        apart=rules.apart and rules.apart.with_columns_at(position),
        homes=rules.homes and rules.homes.of_columns(item),
        max_moves=rules.max_moves,
    )


def _positions(job: Job, rules: SplitRules) -> Int32s:
    """Return each item's place among the engine's columns."""
    xp = job.backend.xp
    position = job.backend.shuffle_columns(len(rules.fixed), job.key)
    if rules.sizes is not None and rules.sizes.is_tight:
        # Bisection pairs neighbours, so groups of about one weight should be neighbours.
        octave = xp.searchsorted(1 << xp.arange(32), rules.sizes.weight, side="right")
        position[xp.argsort((octave << 31) + position)] = xp.arange(len(position), dtype=np.int32)
    return position


def _item_at(position: Int32s) -> Int64s:
    """Return the item at each of the engine's columns."""
    xp = library_of(position)
    item = xp.empty(len(position), np.int64)
    item[position] = xp.arange(len(position))
    return item


def _measured(
    matrix: Matrix, shares: Float64s, criterion: Criterion, engine_column: Int32s, labels: Int64s
) -> float:
    """Return the figure that the caller would be told for these labels of the engine's columns."""
    deviations = Deviations(matrix, shares, labels[engine_column])
    if isinstance(criterion, str):
        return matrix.discrepancy(deviations.counted(criterion), criterion)
    return deviations.imbalance(matrix.backend.xp.asarray(criterion.importance))


def _solved(job: Job, problem: Problem, labels: Int64s, watcher: Watcher = lambda best: None) -> Answer:
    """Search from these labels. Two parts were bisected under the guard, and at effort 0 are left at that."""
    if is_restated_with_signs(problem) and not job.effort.pays_for_setup():
        return Answer(*Solution.of_labels(tidied(job, problem, labels)))
    return solve(job, problem, Solution.of_labels(labels), effort=job.effort, watcher=watcher)


def _with_rare_labels(
    job: Job, problem: Problem, labels: Int64s, covering: Covering, watcher: Watcher
) -> Int64s:
    """Search for one round, bring rare labels to the parts that lack them, and search on with those pinned.

    The first round is the first half of the first unit of effort, so that all further effort starts alike. If
    labels move, the second half searches again. Only answers from after the first round are saved.
    """
    with job.effort.stage(lambda units: units / 2, most_units=1):
        first = _solved(job, problem, labels).assignment
    pinned, covered = covering(problem, first)
    if (covered != first).any() and measure_labels(job, problem, covered).is_within(problem.objective):
        with job.effort.stage(lambda units: max(units, (1 + units) / 2)):
            labels = _solved(job, pinned, covered, watcher).assignment
    else:
        with job.effort.stage(lambda units: 1 + units):
            labels = _solved(job, pinned, first, watcher).assignment if job.effort.pays_for_setup() else first
    size_violation = problem.constraints.size_violation
    before, after = (violation_of(job, problem, Solution.of_labels(each)) for each in (first, labels))
    return first if (size_violation(labels) and not size_violation(first)) or after > before else labels


def _covered(
    job: Job, imbalance: Imbalance, rules: SplitRules, engine_column: Int32s, problem: Problem, labels: Int64s
) -> tuple[Problem, Int64s]:
    """Return labels under which rare labels reach every part, and the problem that pins their holders."""
    xp, n = job.backend.xp, len(labels)
    with job.phase("rare labels"):
        label, column = imbalance.label_matrix.nonzero()
        holder = move(engine_column, np)[column]
        found = cover(
            job,
            sp.csr_array((np.ones(len(label)), (label, holder)), shape=(imbalance.label_matrix.shape[0], n)),
            move(labels, np),
            imbalance.targets._replace(parts=rules.rank[imbalance.targets.parts].tolist()),
            is_free=move(problem.is_unbound, np),
            sizes=None if rules.group is None else move(totals_by(engine_column, 1, n), np),
        )
    return problem.with_constraints(is_fixed=~problem.is_free | move(found.is_pinned, xp)), move(
        found.labels, xp
    )
