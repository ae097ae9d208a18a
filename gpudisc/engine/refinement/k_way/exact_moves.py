"""Exact search among very few moves, by trying every set of them. This is small work, for the host."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....backends.array_types import Bools, Float64s, Int64s
from ....backends.memory import move, move_all, move_columns_to
from ...columns import values_of
from ..refiner import Context, ProblemRefiner
from ..scheduler import Budget, Steps
from .exact import free_moves

# A limit on memory: the most numbers in the tables of all sets of moves.
MOST_NUMBERS = 2**22
# Measured on a CPU: the work of each of those numbers.
NUMBER_WORK = 12


class _MoveSets(NamedTuple):
    """Sets of moves, each in rising order of its columns."""

    moves: Int64s  # (sets, size)
    spent: Int64s  # of the limit
    totals: Float64s  # (sets, parts, rows): the deviations after each set, and last the parts' sizes


class ExactMoves(ProblemRefiner):
    """The refiner that compares all the answers that the limit on moves allows."""

    name = "exact"

    @staticmethod
    def suits(context: Context) -> bool:
        constraints = context.problem.constraints
        return constraints.max_moves is not None and constraints.apart is None

    def least_work(self) -> float:
        return self._work

    @cached_property
    def _most_moves(self) -> int:
        return free_moves(self._problem, self._best.assignment)

    @cached_property
    def _work(self) -> float:
        problem, homes = self._problem, self._problem.constraints.homes
        assert homes is not None
        free, others = int(problem.is_free.sum()), problem.parts - 1
        if not 0 < self._most_moves <= 8 or not free or (problem.is_free & (homes.residents == 0)).any():
            return math.inf
        sets = sum(math.comb(free, size) * others**size for size in range(self._most_moves + 1))
        m, n = problem.columns.shape
        numbers = (sets * problem.parts + n) * (m + 1)
        return NUMBER_WORK * numbers if numbers <= MOST_NUMBERS else math.inf

    def refine(self, budget: Budget) -> Steps:
        job, problem, homes = self._job, self._problem, self._problem.constraints.homes
        assert homes is not None
        job.count(work=self._work)
        self._work = math.inf
        at_home = job.backend.xp.where(problem.is_free, homes.part, self._best.assignment)
        labels = move(at_home, np).copy()
        is_open = np.array([move(problem.may_go_to(part), np) for part in range(problem.parts)]).T
        column, part = np.nonzero(is_open & (labels[:, None] != np.arange(problem.parts)))

        vectors, each = self._dense_columns()[column], np.arange(len(column))
        change = np.zeros((len(column), problem.parts, vectors.shape[1]))
        change[each, part], change[each, labels[column]] = vectors, -vectors
        sets = _MoveSets(np.zeros((1, 0), np.int64), np.zeros(1, np.int64), self._totals(at_home)[None])
        price, least, best = move(homes.residents, np)[column], (math.inf, math.inf), None
        while len(sets.spent):
            rank, index = self._best_of(sets.totals)
            if rank < least:
                least, best = rank, sets.moves[index]
            sets = self._extended(sets, column, price, change)

        if best is not None:
            labels[column[best]] = part[best]
            found = move(labels, job.backend.xp)
            if problem.constraints.permit(found):
                worst = self._best.offer_labels(found)
                if not problem.constraints.may_exchange_counts:
                    self._best.note_exact_optimum(0.0 if self._objective.is_squares else worst.value)
        yield

    def _extended(self, sets: _MoveSets, column: Int64s, price: Int64s, change: Float64s) -> _MoveSets:
        """Return each set with one more move, of a later column, as far as the limit allows."""
        affordable = np.flatnonzero(sets.spent < self._most_moves)
        last = column[sets.moves[affordable]].max(axis=1, initial=-1)
        fits = (column > last[:, None]) & (sets.spent[affordable, None] + price <= self._most_moves)
        earlier, added = np.nonzero(fits)
        earlier = affordable[earlier]
        moves = np.column_stack([sets.moves[earlier], added])
        return _MoveSets(moves, sets.spent[earlier] + price[added], sets.totals[earlier] + change[added])

    def _best_of(self, totals: Float64s) -> tuple[tuple[float, float], int]:
        """Find the best permitted set of moves. Return its value and sum of squares, and its index."""
        errors = abs(self._problem.charged(totals[..., :-1])) * move(self._objective.scale_of_squares, np)
        errors = errors.reshape(len(totals), -1)
        squares = (errors * errors).cumsum(axis=1)[:, -1]  # in a fixed order, for equal bits
        value = np.where(
            self._keep_rules(totals), squares if self._objective.is_squares else errors.max(axis=1), np.inf
        )
        index = int(np.lexsort((squares, value))[0])
        return (value[index], squares[index] if value[index] < np.inf else np.inf), index

    def _keep_rules(self, totals: Float64s) -> Bools:
        """Return whether each set keeps the sizes and limits, or misses them no more than the incumbent."""
        problem, labels = self._problem, self._best.assignment
        present, constraints = self._totals(labels), problem.constraints
        low, high = np.full(present.shape, -np.inf), np.full(present.shape, np.inf)
        if constraints.sizes is not None:
            sizes = constraints.sizes.widened_for(labels)
            low[:, -1], high[:, -1] = sizes.low, sizes.high
        elif constraints.keeps_counts:
            low[:, -1] = high[:, -1] = present[:, -1]
        if constraints.margins is not None:
            limit_rows = slice(problem.counted_rows, -1)
            high[:, limit_rows] = np.maximum(move(constraints.margins, np), present[:, limit_rows])
        return np.asarray(((totals >= low) & (totals <= high)).all(axis=(1, 2)))

    @cached_property
    def _weight(self) -> Int64s:
        sizes = self._problem.constraints.sizes
        return np.ones(self._problem.columns.shape[1], np.int64) if sizes is None else move(sizes.weight, np)

    def _dense_columns(self) -> Float64s:
        """Return a line for each column, with its entries and then its weight."""
        columns = move_columns_to(self._problem.columns, np)
        m, n = columns.shape
        dense = np.zeros((n, m + 1))
        dense[np.arange(n).repeat(columns.lengths), columns.row] = values_of(columns)
        dense[:, m] = self._weight
        return dense

    def _totals(self, labels: Int64s) -> Float64s:
        deviations, labels = move_all([self._problem.deviations(self._job.backend, labels), labels], np)
        return np.column_stack([deviations, np.bincount(labels, self._weight, self._problem.parts)])
