"""Row-weighting local search: row_weighting.cu in NumPy. A step scores all its candidates at once."""

import numpy as np

from ...array_types import Bools, Int64s
from ...weighting import WeightingArrays, WeightingState, WeightingTask
from .arithmetic import ranges, scramble, segment_sums

CANDIDATES, SCANNED = 48, 1024
FOLLOWERS, SCANNED_FOLLOWERS = 8, 64
TENURE = 2
MANY_BROKEN = 8
RAISED_ROWS, MOST_WEIGHT = 32, 2**24
DRAWS = 5


def weight_rows(
    task: WeightingTask, arrays: WeightingArrays, state: WeightingState, most_work: int, patience: int
) -> None:
    """Take steps until the work is done, the patience ends, or nothing is left to gain."""
    while state.work < most_work and state.step - state.gained_at < patience:
        if not (task.has_cost or state.broken):
            return
        state.step += 1
        state.work += task.step_work
        _WeightingStep(task, arrays, state).take()


class _WeightingStep:
    def __init__(self, task: WeightingTask, arrays: WeightingArrays, state: WeightingState) -> None:
        self._task, self._arrays, self._state = task, arrays, state
        self._random: list[int] = scramble(8 * state.step + np.arange(DRAWS), task.salt).tolist()
        self._sheds = task.has_cost and not state.least_violation and state.cost >= state.least_cost

    def take(self) -> None:
        """Make the best flip, keep the signs if they are the best, and raise the weights of broken rows."""
        arrays, state = self._arrays, self._state
        for column in self._best_flip(self._candidates()):
            self._flip(column)
        if (state.violation, state.cost) < (state.least_violation, state.least_cost):
            state.least_violation, state.least_cost, state.gained_at = state.violation, state.cost, state.step
            changed, state.changed = arrays.changed[: state.changed], 0
            arrays.best_signs[changed], arrays.is_changed[changed] = arrays.signs[changed], 0
        if not self._sheds:
            raised = arrays.broken[self._cycle(4, state.broken, RAISED_ROWS)]
            arrays.weight[raised] = np.minimum(arrays.weight[raised] + 1, MOST_WEIGHT)

    def _draw(self, purpose: int, below: int) -> int:
        return self._random[purpose] * below >> 32

    def _cycle(self, purpose: int, count: int, most: int) -> Int64s:
        return (self._draw(purpose, count) + np.arange(min(count, most))) % max(count, 1)

    def _is_tabu(self, column: Int64s) -> Bools:
        return self._state.step - self._arrays.flipped_at[column] <= TENURE + self._draw(0, TENURE + 1)

    def _prices(self, column: Int64s) -> Int64s:
        return -self._arrays.signs[column] * self._task.cost[column]

    def _candidates(self) -> Int64s:
        """Return some columns whose flip would shed cost, or else mend a drawn row and perhaps others."""
        state, anywhere = self._state, self._cycle(2, len(self._arrays.signs), SCANNED)
        if self._sheds:
            return self._first_of(anywhere, self._prices(anywhere) < 0)
        in_row = self._mending(self._arrays.broken[self._draw(3, state.broken)])
        if not (state.least_violation and state.broken > MANY_BROKEN):
            return in_row
        costly = self._first_of(anywhere, self._prices(anywhere) > 0, most=self._task.greedy_candidates)
        return np.concatenate([in_row, costly])

    def _mending(self, row: int) -> Int64s:
        """Return some columns whose flip would move this row towards its interval."""
        rows, arrays = self._task.rows, self._arrays
        first, last = rows.start[row : row + 2].tolist()
        at = first + self._cycle(2, last - first, SCANNED)
        column = rows.place[at].astype(np.int64)
        lowers = arrays.signs[column] * rows.value[at] > 0
        return self._first_of(column, lowers == (arrays.sum[row] > self._task.intervals.high[row]))

    def _first_of(self, column: Int64s, helps: Bools, *, most: int = CANDIDATES) -> Int64s:
        return column[helps & ~self._is_tabu(column)][:most]

    def _with_followers(self, column: Int64s) -> Int64s:
        """Return a line for each pair of a column and one of its followers."""
        classes, signs = self._task.classes, self._arrays.signs
        assert classes is not None
        first = classes.start[classes.of_column[column], None]
        size = classes.start[classes.of_column[column] + 1, None] - first
        turn = np.arange(min(size.max(), SCANNED_FOLLOWERS))
        follower = classes.member[first + ((self._random[1] * size >> 32) + column[:, None] + turn) % size]
        may_follow = (turn < size) & (signs[follower] != signs[column, None]) & ~self._is_tabu(follower)
        leader, chosen = np.nonzero(may_follow & (may_follow.cumsum(axis=1) <= FOLLOWERS))
        return np.column_stack([column[leader], follower[leader, chosen]])

    def _best_flip(self, column: Int64s) -> list[int]:
        """Return the column with the most merit, and its follower if it needs one. There may be none."""
        task = self._task
        if not len(column):
            return []
        flips = column[:, None] if task.classes is None else self._with_followers(column)
        scored = np.r_[column, flips[:, 1:].ravel()]
        self._state.work += int((1 + task.columns.start[scored + 1] - task.columns.start[scored]).sum())
        price = self._prices(flips).sum(axis=1)
        if self._sheds:
            flips, price = flips[price < 0], price[price < 0]
        if not len(flips):
            return []
        gain = self._gains(flips)
        if self._sheds:
            merit = (gain - 1) / -price
        else:
            merit = gain / np.where(gain > 0, np.maximum(price, task.least_price), 1)
        best: list[int] = flips[np.lexsort((self._arrays.flipped_at[flips[:, 0]], -merit))[0]].tolist()
        return best

    def _gains(self, flips: Int64s) -> Int64s:
        """Return the fall in weighted violation if the columns of each line flip together."""
        columns, arrays, rows = self._task.columns, self._arrays, len(self._arrays.sum)
        count = columns.start[flips + 1] - columns.start[flips]
        at = ranges(columns.start[flips].ravel(), count.ravel())
        move = -2 * columns.value[at].astype(np.int64) * arrays.signs[flips].repeat(count.ravel())
        cell = np.arange(len(flips)).repeat(count.sum(axis=1)) * rows + columns.place[at]
        if flips.shape[1] > 1:  # a follower may share rows with its leader
            order = np.argsort(cell)
            cell, first = np.unique(cell[order], return_index=True)
            move = segment_sums(move[order], np.r_[first, len(move)])
        row, violations = cell % rows, self._task.intervals.violations
        fall = violations(row, arrays.sum[row]) - violations(row, arrays.sum[row] + move)
        return segment_sums(
            arrays.weight[row] * fall, np.searchsorted(cell, np.arange(len(flips) + 1) * rows)
        )

    def _flip(self, column: int) -> None:
        task, arrays, state = self._task, self._arrays, self._state
        at = slice(*task.columns.start[column : column + 2])
        row, sign = task.columns.place[at], int(arrays.signs[column])
        before = task.intervals.violations(row, arrays.sum[row])
        arrays.sum[row] -= 2 * sign * task.columns.value[at].astype(np.int64)
        after = task.intervals.violations(row, arrays.sum[row])
        state.violation += int((after - before).sum())
        for k in np.flatnonzero((after > 0) != (before > 0)).tolist():
            if after[k]:
                arrays.broken[state.broken], arrays.place[row[k]] = row[k], state.broken
                state.broken += 1
            else:
                state.broken -= 1
                last, place = arrays.broken[state.broken], arrays.place[row[k]]
                arrays.broken[place], arrays.place[last] = last, place
        state.cost -= sign * int(task.cost[column])
        arrays.signs[column], arrays.flipped_at[column] = -sign, state.step
        if not arrays.is_changed[column]:
            arrays.changed[state.changed], arrays.is_changed[column] = column, 1
            state.changed += 1
