"""Rounding bit by bit without bias (after Doerr), and splitting by it. docs/rounding.md has the argument.

Signs that are good are as good reversed, if they answer to no offset. So a coin decides each bit's direction,
and every column moves up as often as down, however the signs were found, and however long their search took.
"""

import math
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Bools, Float64s, Int64s, Signs
from ...backends.arrays import ranked, ranks_in_runs, read_back, repeated
from ...backends.interface import Columns
from ...backends.memory import move
from ..columns import squared_norms, values_of
from ..constraints import Constraints
from ..effort import Effort
from ..initial.bisection import Cuts, bisect_free, bisections
from ..initial.labels import Allotment, dealt, for_bisection
from ..initial.lattice import BITS, HASHED_SHARE, WHOLE, round_by_hash
from ..initial.signs import certified_start
from ..job import Job, lambda_for, random_key
from ..part_blocks import measure_labels
from ..problem import Problem, SignProblem, Solution
from ..shares import Shares
from ..solve import solve
from ..subproblem import with_columns

# At least this many leading bits are solved. Nothing cancels the error of the others, so it must be small.
SOLVED_BITS = 10
# This many of them get a search. Each counts half as much as the one before it, and gets half its effort.
SEARCHED_BITS = 6
# In a split, this many columns stay where chance put them. So there are at least some 2^this answers.
PINNED_COLUMNS = 16
# Fewer columns than this cannot cancel each other, so up to as many that lack their bit may help them.
HELPERS = 48
# That many columns can cancel each other in only so many rows.
MOST_HELPED_ROWS = 8


class BitSearches(NamedTuple):
    """How much search each binary digit of an unbiased rounding gets, and which columns it may move."""

    effort: float  # for a bit whose error counts in full
    halvings: int = 0  # that even the leading bit's error will undergo
    is_searched: Bools | None = None  # whether a search may move each column; by default all
    pins_columns: bool = False


def pinned_count(columns: int) -> int:
    """Return how many columns a draw places at random and keeps from the search, out of `columns`."""
    return min(columns // 2, PINNED_COLUMNS)


def shuffled_parts(job: Job, labels: Int64s, parts: int, *, purpose: str = "parts") -> Int64s:
    """Number the parts anew at random. Each column is then in each part equally often."""
    draw = random.Random(random_key(job.seed, purpose)).random
    return job.backend.xp.asarray(np.argsort([draw() for _ in range(parts)], kind="stable"))[labels]


@contextmanager
def drawing(job: Job) -> Iterator[float]:
    """Give the effort of a draw by bits, and record afterwards that it is spent.

    Each search takes a share of it, which must be known beforehand. So a time limit does not raise the
    effort, and only cuts searches short.
    """
    effort = job.effort.allowed if job.effort.allowed < math.inf else 1.0
    with job.phase("unbiased bits"):
        yield effort
    clock = job.effort.clock
    job.effort.can_be_repeated = clock is None or not effort or not clock.has_run_out()
    job.effort.goes_on_after(effort)


def drawn_labels(job: Job, problem: Problem, allotment: Allotment) -> Int64s:
    """Return labels in which each free column lands in each part as often as the part's count says.

    Bisection by unbiased rounding keeps those chances. Parts with one share and one count are alike, so an
    ordinary search may then even them out, if they are numbered at random afterwards.
    """
    if not problem.columns.entries and problem.constraints.sizes is None:
        return dealt(job, problem, allotment)
    xp, counts = job.backend.xp, allotment.counts
    kind = np.unique(np.c_[move(problem.shares.of_part, np), counts], axis=0, return_inverse=True)[1].ravel()
    changes_so_far = np.r_[0, np.diff(kind[counts > 0]) != 0].cumsum()
    depths = list(bisections(counts[counts > 0].tolist())) if counts.any() else []
    bisected, depth_bounds = for_bisection(job, problem, allotment)
    objective = replace(bisected.objective.as_guide(), granularity=0.0, is_integral=False)

    def rounded(cuts: Cuts) -> Signs:
        columns, row, _ = cuts.copies
        copies = Problem(columns=columns, norms=bisected.norms.of_rows(row), objective=objective.of_rows(row))
        copies = with_columns(job, copies, columns).with_constraints(classes=cuts.node)
        # A cut between parts that are all alike is made anew later, so it is not worth a search.
        first_part = depths[cuts.depth].first_part
        is_mixed = (
            changes_so_far[first_part[1:] - 1]
            > changes_so_far[np.minimum(first_part[:-1], len(changes_so_far) - 1)]
        )
        # Each later cut halves what a part keeps of this error, so only the last two get the full effort.
        searches = BitSearches(
            effort, max(len(depths) - 2 - cuts.depth, 0), xp.asarray(is_mixed)[cuts.node], pins_columns=True
        )
        return round_unbiased(job, copies, cuts.fractions, bound=cuts.bound, searches=searches)

    with drawing(job) as effort:
        labels = bisect_free(
            job, bisected.columns, allotment.placed, counts, bounds=depth_bounds, rounded=rounded
        )
        for shared_kind in np.flatnonzero(np.bincount(kind) > 1).tolist() if effort else ():
            labels = _evened_out(
                job, problem, allotment, labels, np.flatnonzero(kind == shared_kind), effort=effort
            )
    return labels


def _evened_out(
    job: Job, problem: Problem, allotment: Allotment, labels: Int64s, alike: Int64s, *, effort: float
) -> Int64s:
    """Search among the free columns of parts that are alike, and number those parts at random."""
    backend, xp, parts = job.backend, job.backend.xp, len(alike)
    number = np.full(problem.parts, -1)
    number[alike] = np.arange(parts)
    is_free = allotment.placed < 0
    inside = xp.flatnonzero(is_free & (xp.asarray(number)[labels] >= 0))
    if len(inside) <= parts:
        return labels

    columns = backend.take_columns(problem.columns, inside)
    if not columns.entries:
        return labels
    total = backend.add_columns(columns, xp.ones(len(inside))).astype(np.float64)
    sizes = problem.constraints.sizes
    constraints = Constraints(
        is_fixed=xp.arange(len(inside)) < pinned_count(len(inside)),
        keeps_counts=problem.constraints.keeps_counts,
        sizes=sizes and sizes.shared_equally(inside, parts),
    )
    among_alike = replace(
        with_columns(job, problem, columns),
        constraints=constraints,
        targets=Shares(xp.full(parts, 1 / parts), total),
    ).with_objective(bound=allotment.cut_bound, floor=total * 0, lower_bound=0.0, measure=None)
    start = Solution.of_labels(xp.asarray(number)[labels[inside]])
    found = solve(job, among_alike, start, effort=Effort(effort, job.effort.clock)).assignment

    # The proof compares each part with its count's share of all free columns. Any numbering passes alike.
    share = allotment.counts[alike[0]] / allotment.counts.sum()
    free_total = backend.add_columns(problem.columns, is_free.astype(np.float64)).astype(np.float64)
    as_proven = replace(among_alike, targets=Shares(xp.full(parts, share), free_total))
    if not measure_labels(job, as_proven, found).is_within(as_proven.objective):
        return labels
    labels = labels.copy()
    labels[inside] = xp.asarray(alike)[shuffled_parts(job, found, parts, purpose=f"parts like {alike[0]}")]
    return labels


def round_unbiased(
    job: Job,
    problem: Problem,
    fractions: Int64s,
    *,
    bound: Float64s,
    searches: BitSearches,
    steered: Columns | None = None,
) -> Signs:
    """Round without bias: return +1 for each of the problem's columns that goes up, and -1 for the others.

    `steered` has the problem's rows, and then their magnitudes. The bound covers all its rows, and the
    searches only the problem's.
    """
    backend, xp, classes = job.backend, job.backend.xp, problem.constraints.classes
    steered = steered or problem.columns
    copies = steered.shape[0] // max(problem.columns.shape[0], 1) or 1
    first_bit = _first_solved_bit(xp.concatenate([problem.norms.l1] * copies), bound)
    call = f" after step {job.steps}"  # each depth of a split needs different coins
    shift = random_key(job.seed, f"trailing bits{call}")
    fractions = round_by_hash(job, fractions, classes, step=1 << first_bit, shift=shift)

    for bit in range(first_bit, BITS):
        moving = xp.flatnonzero((fractions >> bit) & 1)
        if not len(moving):
            continue
        rank = BITS - 1 - bit  # 0 for the leading bit
        of_bit = SignProblem(
            columns=backend.take_columns(steered, moving),
            classes=None if classes is None else classes[moving],
        )
        with job.progress_share(1 / (rank + 1)):
            step = _Step(moving, certified_start(job, of_bit).solution.signs.astype(np.int64))
            halvings = rank + searches.halvings
            if searches.effort and halvings < SEARCHED_BITS:
                search = _StepSearch(
                    job, problem, steered, of_bit, searches._replace(effort=searches.effort / 2**halvings)
                )
                step = search.with_helpers(search.improved(step), fractions, bit)
        direction = 1 - 2 * (random_key(job.seed, f"bit {bit}{call}") & 1)
        fractions[step.column] += (direction * step.length) << bit
    return (2 * (fractions // WHOLE) - 1).astype(np.int8)


def _first_solved_bit(l1_norm: Float64s, bound: Float64s) -> int:
    """Return the lowest bit that is solved. The bits below it are rounded at random.

    That moves a row by at most its L1 norm times one step. A second try would bring a bias, so even that
    worst case must stay within the share of the bound that those bits have.
    """
    first_bit = BITS - SOLVED_BITS
    while first_bit and (l1_norm * 2.0 ** (first_bit - BITS) > bound * HASHED_SHARE).any():
        first_bit -= 1
    return first_bit


class _Step(NamedTuple):
    """How far some columns move, in units of the bit that is being rounded. A coin may reverse it."""

    column: Int64s
    length: Int64s  # +1 or -1 for a column that has the bit, and +2 or -2 for a helper


class _StepSearch:
    """The search for a better step at one bit, which must keep every steered row within its bound."""

    def __init__(
        self, job: Job, problem: Problem, steered: Columns, of_bit: SignProblem, searches: BitSearches
    ) -> None:
        self._job, self._problem, self._steered, self._searches = job, problem, steered, searches
        norm = job.backend.xp.sqrt(squared_norms(job, of_bit.columns) + 1)
        self._bound = lambda_for(of_bit.columns.shape[0]) * norm

    def improved(self, step: _Step) -> _Step:
        """Return a step of the same columns that is at least as good."""
        found = self._searched(step)
        return found if self._value(found) < math.inf else step

    def with_helpers(self, step: _Step, fractions: Int64s, bit: int) -> _Step:
        """Return a step in which more columns move, if that is much better than this one.

        A fraction that lacks the bit can move by twice the bit and still lack it. Helpers come in opposite
        pairs, so that each class keeps its sum.
        """
        xp, classes = self._job.backend.xp, self._problem.constraints.classes
        if len(step.column) >= HELPERS or self._problem.columns.shape[0] > MOST_HELPED_ROWS:
            return step
        idle = xp.flatnonzero((fractions % WHOLE > 0) & ((fractions >> bit) & 1 == 0))
        if len(idle) < HELPERS:
            return step
        helpers = idle[self._job.permutation(len(idle))[: min(len(idle) // 3, HELPERS)]]
        if classes is not None:
            helpers = helpers[xp.argsort(classes[helpers], kind="stable")]
        second = xp.flatnonzero(ranks_in_runs(helpers * 0 if classes is None else classes[helpers]) & 1)
        twos = xp.full(len(second), 2)
        helped = _Step(
            xp.concatenate([step.column, helpers[second - 1], helpers[second]]),
            xp.concatenate([step.length, twos, -twos]),
        )
        found = self._searched(helped)
        return found if self._value(found) < self._value(step) / 2 else step

    def _searched(self, step: _Step) -> _Step:
        """Search for the directions of the step's columns. Pinned ones are the first that have the bit."""
        job, xp, problem, searches = self._job, self._job.backend.xp, self._problem, self._searches
        size, rows = abs(step.length), problem.columns.shape[0]
        free = (
            xp.arange(len(size))
            if searches.is_searched is None
            else xp.flatnonzero(searches.is_searched[step.column])
        )
        helpers = int((size[free] > 1).sum())
        free = free[pinned_count(len(free) - helpers) * searches.pins_columns :]
        columns = job.backend.take_columns(problem.columns, step.column[free])
        if not columns.entries:
            return step
        if helpers:
            columns = replace(
                columns, value=values_of(columns) * repeated(size[free], columns.start, columns.entries)
            )
        classes = problem.constraints.classes
        of_free = replace(
            with_columns(job, problem.with_objective(bound=self._bound[:rows]), columns),
            constraints=Constraints(
                classes=None if classes is None else ranked((2 * classes[step.column] + size)[free])[1]
            ),
            has_offset=len(free) < len(size),
        )
        start = Solution((step.length // size)[free].astype(np.int8), self._row_sums(step)[:rows])
        signs = solve(job, of_free, start, effort=Effort(searches.effort, job.effort.clock)).assignment
        length = step.length.copy()
        length[free] = size[free] * signs
        return _Step(step.column, length)

    def _value(self, step: _Step) -> float:
        """Return the step's largest scaled error, or infinity if it takes a row beyond the bound."""
        errors, scale = abs(self._row_sums(step)), self._problem.objective.scale
        value, is_within = read_back((errors[: len(scale)] * scale).max(), (errors <= self._bound).all())
        return value if is_within else math.inf

    def _row_sums(self, step: _Step) -> Int64s:
        lengths = self._job.backend.xp.zeros(self._steered.shape[1])
        lengths[step.column] = step.length
        return self._job.backend.add_columns(self._steered, lengths)
