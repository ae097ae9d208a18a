"""Bringing parts to their sizes, where columns differ in weight. This is small work, for the host.

It does not look at the rows, so it moves few columns. A part's *excess* is its weight less its target.
"""

import math
from collections import Counter

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import ranks_in_runs, sorted_with_order, totals_by
from ....backends.memory import library_of, move, move_all
from ...allowed import Allowed
from ...constraints import ApartSets, Sizes
from ...job import Job
from ...part_blocks import measure_labels
from ...problem import Problem
from ..scheduler import Budget

# An exchange between two parts chooses among this many columns of each.
CANDIDATES = 24
# A limit on cost. Only this many of a part's columns are sampled, and four more for each one too many.
SAMPLED_COLUMNS = 96
# The search ends after this many exchanges in a row that bring the parts no nearer to their sizes.
PATIENCE = 300
# Each part that is too large adds this many.
PATIENCE_PER_PART = 20
# Measured on a CPU: the work of one exchange, in Python.
EXCHANGE_WORK = 6e4
# The subset sums of an exchange are the bits of one integer, which has at most this many.
MOST_BITS = 2**24
# Partitioners of hypergraphs keep each block within a few percent of its share of the vertex weights.
CLOSE_SHARE = 0.01
# Each try to get there draws another sample of the columns.
CLOSING_TRIES = 3


def with_sizes_met(job: Job, problem: Problem, labels: Int64s) -> Int64s:
    """Return first labels that are as near to their sizes as can be found, within the bound and the rules."""
    constraints, sizes = problem.constraints, problem.constraints.sizes
    if sizes is None or not sizes.violation(labels):
        return labels
    found = rebalanced(job, problem, labels, sizes)
    is_within_bound = not problem.columns.entries or measure_labels(job, problem, found).is_within(
        problem.objective
    )
    return found if is_within_bound and constraints.moves_left(found) >= 0 else labels


def with_close_sizes(job: Job, problem: Problem, labels: Int64s, *, may_move: bool) -> tuple[Problem, Int64s]:
    """Bring each part to within `CLOSE_SHARE` of its target, or as near as can be found.

    Return those labels, and the problem in which no part may be further off again.
    """
    allowed = problem.constraints.sizes
    assert allowed is not None
    play = np.maximum((allowed.target * CLOSE_SHARE).astype(np.int64), 1)
    low, high = (
        np.maximum(allowed.low, allowed.target - play),
        np.minimum(allowed.high, allowed.target + play),
    )
    close = allowed._replace(low=low, high=high)
    if may_move or allowed.violation(labels):
        labels = with_sizes_met(job, problem, labels)
        for _ in range(CLOSING_TRIES):
            found = with_sizes_met(job, problem.with_constraints(sizes=close), labels)
            if allowed.violation(found) <= allowed.violation(labels):
                labels = found
    return problem.with_constraints(sizes=close.widened_for(labels)), labels


def rebalanced(job: Job, problem: Problem, labels: Int64s, sizes: Sizes, *, work: float = math.inf) -> Int64s:
    """Return labels that miss these sizes by no more, keep the sets as even, and leave no part empty."""
    rebalancer = _Rebalancer(job, problem, labels, sizes)
    rebalancer.fill_empty_parts()
    rebalancer.move_heaviest_first()
    found = labels.copy()
    found[rebalancer.sample] = job.backend.xp.asarray(rebalancer.exchange_subsets(Budget(job, work)))
    return found if sizes.violation(found) <= sizes.violation(labels) else labels


def _sampled_columns(job: Job, problem: Problem, labels: Int64s, sizes: Sizes) -> Int64s:
    """Return a random sample of each part's free columns that have weight, sorted by part."""
    xp, held = job.backend.xp, sizes.held(labels)
    free = xp.flatnonzero(problem.is_free & (sizes.weight > 0))
    if not len(free):
        return free
    free = free[job.permutation(len(free))]
    part, order = sorted_with_order(labels[free], below=problem.parts)
    surplus_share = np.maximum(held - sizes.target, 0) / np.maximum(held, 1)
    wanted = SAMPLED_COLUMNS + 4 * xp.asarray(surplus_share) * totals_by(part, 1, problem.parts)
    job.count(work=16 * len(free))
    return free[order[xp.flatnonzero(ranks_in_runs(part) < wanted[part])]]


class _SetCounts:
    """How many members each set has in each part, for the sets of a sample of the columns."""

    def __init__(self, apart: ApartSets | None, labels: Int64s, sample: Int64s) -> None:
        self.sets_of: dict[int, dict[int, int]] = {}  # a sampled column's multiplicity in each of its sets
        self._count: Counter[tuple[int, int]] = Counter()
        if apart is None or not len(sample):
            return
        index = library_of(sample).concatenate([sample, apart.mates_of(sample, len(labels))])
        if (sets := apart.of_columns(sample, index, len(labels))) is None:
            return
        memberships = (each.tolist() for each in (*sets[:3], labels[index[sets.column]]))
        for set_number, column, multiplicity, part in zip(*memberships, strict=True):
            self.sets_of.setdefault(column, {})[set_number] = multiplicity
            self._count[set_number, part] += multiplicity

    def allow(self, column: int, source: int, target: int) -> bool:
        """Return whether this move leaves each of the column's sets at least as even."""
        sets = self.sets_of.get(column, {}).items()
        return all(
            self._count[k, target] + multiplicity <= self._count[k, source] for k, multiplicity in sets
        )

    def move(self, column: int, source: int, target: int) -> None:
        """Count the column in its new part."""
        for k, multiplicity in self.sets_of.get(column, {}).items():
            self._count[k, source] -= multiplicity
            self._count[k, target] += multiplicity


class _Rebalancer:
    """The parts' weights while a sample of the columns moves. Columns are numbered within the sample."""

    def __init__(self, job: Job, problem: Problem, labels: Int64s, sizes: Sizes) -> None:
        self._job = job
        self.sample = _sampled_columns(job, problem, labels, sizes)
        self._labels = move(labels[self.sample], np).copy()
        self._weight: list[int] = sizes.weight[self.sample].tolist()
        self._sets = _SetCounts(problem.constraints.apart, labels, self.sample)
        allowed = problem.constraints.allowed
        self._allowed = allowed and Allowed(*move_all(allowed.of_columns(self.sample), np))
        self._target, self._largest_target = sizes.target, sizes.target.max()
        self._least_excess, self._most_excess = sizes.low - sizes.target, sizes.high - sizes.target
        self._excess = sizes.held(labels) - sizes.target
        self._random_state = job.key ^ job.salt
        starts = np.searchsorted(self._labels, np.arange(1, problem.parts))
        self._columns_of: list[list[int]] = [
            each.tolist() for each in np.split(np.arange(len(self._labels)), starts)
        ]

    def fill_empty_parts(self) -> None:
        """Give each empty part the lightest column that is not alone in its part."""
        empty_parts = np.flatnonzero((self._excess == -self._target) & (self._misses() > 0)).tolist()[::-1]
        for column in sorted(range(len(self._weight) if empty_parts else 0), key=self._weight.__getitem__):
            part = self._labels.item(column)
            is_alone = self._weight[column] == self._excess[part] + self._target[part]
            if empty_parts and not is_alone and self._may_move(column, part, empty_parts[-1]):
                self._move(column, empty_parts.pop())

    def move_heaviest_first(self) -> None:
        """Move single columns from parts above their target to the lightest, while either misses its size."""
        excess, tried = self._excess, 0
        for source in np.argsort(-excess, kind="stable")[: int((excess > 0).sum())].tolist():
            kept = []
            for column in sorted(self._columns_of[source], key=self._weight.__getitem__, reverse=True):
                tried += 1
                weight, target = self._weight[column], int(excess.argmin())
                is_needed = (
                    excess[source] > self._most_excess[source] or excess[target] < self._least_excess[target]
                )
                is_gain = weight < excess[source] - excess[target]
                stays_near = weight < 2 * excess[source] - self._least_excess[source]
                leaves_something = weight < excess[source] + self._target[source]
                if (
                    is_needed
                    and is_gain
                    and stays_near
                    and leaves_something
                    and self._may_move(column, source, target)
                ):
                    self._place(column, target)
                else:
                    kept.append(column)
            self._columns_of[source] = kept
        self._job.count(in_turn=max(tried, 1))

    def exchange_subsets(self, budget: Budget) -> Int64s:
        """Let parts that miss their sizes exchange columns, and return the best labels on the way."""
        best_labels, least_missed, failures = self._labels.copy(), self._misses().sum(), 0
        while least_missed and budget.left > 0 and (too_large := self._reducible_parts()):
            if failures >= PATIENCE + PATIENCE_PER_PART * len(too_large):
                break
            too_small = self._worst_of(
                np.flatnonzero(self._excess < 0).tolist() or [int(self._excess.argmin())]
            )
            too_large = self._worst_of(too_large)
            for part in too_large:
                self._exchange_between(part, self._partner(part, opposite=too_small))
                other = too_small[self._draw(len(too_small))]
                self._exchange_between(other, self._partner(other, opposite=too_large))
            self._job.count(in_turn=2 * len(too_large), work=2 * len(too_large) * EXCHANGE_WORK)
            failures += 2 * len(too_large)
            if (missed := self._misses().sum()) < least_missed:
                best_labels, least_missed, failures = self._labels.copy(), missed, 0
        return best_labels

    def _may_move(self, column: int, source: int, target: int) -> bool:
        """Return whether the column is allowed in the target, and leaves its sets at least as even."""
        is_allowed = self._allowed is None or self._allowed.table[self._allowed.pattern[column], target]
        return is_allowed and self._sets.allow(column, source, target)

    def _misses(self) -> Int64s:
        """Return the weight by which each part misses its size."""
        return np.maximum(np.maximum(self._excess - self._most_excess, self._least_excess - self._excess), 0)

    def _worst_of(self, parts: list[int]) -> list[int]:
        """Return those of these parts that miss their sizes, or else any one of them."""
        misses = self._misses()
        return [part for part in parts if misses[part]] or [parts[self._draw(len(parts))]]

    def _reducible_parts(self) -> list[int]:
        """Return the parts above their target, except a lone column in a part of the largest size."""
        reducible = []
        for part in np.flatnonzero(self._excess > 0).tolist():
            columns, target = self._columns_of[part], self._target[part]
            is_one_column = len(columns) == 1 and self._weight[columns[0]] == self._excess[part] + target
            if columns and not (is_one_column and target == self._largest_target):
                reducible.append(part)
        return reducible

    def _partner(self, part: int, *, opposite: list[int]) -> int:
        """Draw another part. Half of the time, it is one that is off its target the other way."""
        parts = len(self._excess)
        partner = opposite[self._draw(len(opposite))]
        return partner if self._draw(2) and partner != part else (part + 1 + self._draw(parts - 1)) % parts

    def _exchange_between(self, one: int, other: int) -> None:
        """Bring the first part to its size if some of the candidates can, and if possible the second too.

        Bit `origin + x` of reachable[k] says that the first k candidates can pass the weight x to the second.
        """
        columns = self._candidates(one, other)
        passed = [self._weight[column] * (1 if self._labels[column] == one else -1) for column in columns]
        if sum(map(abs, passed)) > MOST_BITS:
            return
        origin = -sum(x for x in passed if x < 0)
        least, most = (min(max(origin + end, 0), MOST_BITS) for end in self._wanted_amounts(one, other))
        wanted_bits = (2 << most) - (1 << least)
        reachable = [1 << origin]
        for x in passed:
            if reachable[-1] & wanted_bits:
                break
            reachable.append(reachable[-1] | (reachable[-1] << x if x > 0 else reachable[-1] >> -x))

        bit = origin + self._best_amount(one, other, _set_bits(reachable[-1]) - origin)
        for k in reversed(range(len(reachable) - 1)):
            if not (reachable[k] >> bit) & 1:  # so candidate k is needed
                self._move(columns[k], other if passed[k] > 0 else one)
                bit -= passed[k]

    def _candidates(self, one: int, other: int) -> list[int]:
        """Draw columns of two parts, in random order, of which any subset may cross without harm to a set."""
        columns = self._drawn(self._columns_of[one], CANDIDATES) + self._drawn(
            self._columns_of[other], CANDIDATES
        )
        candidates, used_sets = [], set[int]()
        for column in self._drawn(columns, 2 * CANDIDATES):
            sets, source = self._sets.sets_of.get(column, {}), self._labels.item(column)
            is_bound = sets or self._allowed is not None
            if is_bound and not (
                used_sets.isdisjoint(sets) and self._may_move(column, source, one + other - source)
            ):
                continue
            used_sets.update(sets)
            candidates.append(column)
        return candidates

    def _wanted_amounts(self, one: int, other: int) -> tuple[int, int]:
        """Return the range of weights to pass on that suits both parts, or else that suits the first."""
        excess, low, high = self._excess, self._least_excess, self._most_excess
        least, most = int(excess[one] - high[one]), int(excess[one] - low[one])
        for_both = max(least, int(low[other] - excess[other])), min(most, int(high[other] - excess[other]))
        return for_both if for_both[0] <= for_both[1] else (least, most)

    def _best_amount(self, one: int, other: int, amounts: Int64s) -> int:
        """Return the weight to pass on that misses the sizes least. Ties go to what suits the first part."""
        first, second = self._excess[one] - amounts, self._excess[other] + amounts
        first_miss = np.maximum(
            np.maximum(first - self._most_excess[one], self._least_excess[one] - first), 0
        )
        second_miss = np.maximum(
            np.maximum(second - self._most_excess[other], self._least_excess[other] - second), 0
        )
        empties_either = ((first <= -self._target[one]) | (second <= -self._target[other])) & (amounts != 0)
        miss = np.where(empties_either, np.inf, first_miss + second_miss)
        best = np.flatnonzero(miss == miss.min())
        return int(amounts[best[np.lexsort((abs(amounts[best]), first_miss[best]))[0]]])

    def _move(self, column: int, part: int) -> None:
        self._columns_of[self._labels[column]].remove(column)
        self._place(column, part)

    def _place(self, column: int, part: int) -> None:
        source = self._labels.item(column)
        self._sets.move(column, source, part)
        self._excess[source] -= self._weight[column]
        self._excess[part] += self._weight[column]
        self._labels[column] = part
        self._columns_of[part].append(column)

    def _drawn(self, columns: list[int], count: int) -> list[int]:
        """Return `count` of the columns, in random order. It shuffles the front of the list in place."""
        for k in range(min(count, len(columns))):
            drawn = k + self._draw(len(columns) - k)
            columns[k], columns[drawn] = columns[drawn], columns[k]
        return columns[:count]

    def _draw(self, below: int) -> int:
        """Draw a whole number by Knuth's linear congruential generator, which is the same in every Python."""
        self._random_state = (self._random_state * 6364136223846793005 + 1442695040888963407) % 2**64
        return ((self._random_state >> 32) * below) >> 32


def _set_bits(number: int) -> Int64s:
    as_bytes = np.frombuffer(number.to_bytes(number.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(as_bytes, bitorder="little"))
