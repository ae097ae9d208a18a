"""The steps of `improve`. Each offers what it finds to the best answer, unless that is optimal."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..backends.array_types import Int64s
from ..backends.interface import Columns
from .coarsening.forced_pairs import Forcing
from .coarsening.hierarchy import levels_around, matched_levels
from .coarsening.level import Level, expand, settling
from .initial.differencing import BLOCK, FEW_ROWS
from .initial.exact import solve_exactly
from .initial.meet_in_the_middle import EXACT_COLUMNS, MOST_EXACT_COLUMNS
from .job import Job
from .mwu.methods import sign_by_levels
from .mwu.potential import Potential
from .problem import Answer, Goal, Problem, Solution
from .refinement.incumbent import Incumbent
from .refinement.local_search import Search
from .refinement.two_way.flips import Flips
from .refinement.two_way.neighbourhood import mended_exactly
from .refinement.two_way.products import Products
from .refinement.two_way.swaps import Swaps
from .refinement.two_way.v_cycle import ascend, flips_can_help
from .refinement.two_way.walk import WalkPlanner
from .refinement.two_way.walker import walk

# Rows are outliers if at most this share of all rows is above this share of the value.
OUTLIER_ROWS, OUTLIER_VALUE = 1 / 64, 1 / 8
# They are mended by this share of the columns, in this many sweeps of this many steps.
MENDING_SHARE, MENDING_SWEEPS, MENDING_STEPS = 1 / 32, 4, 25
# Within this share of the lower bound, the first unit of effort does without forced pairs.
NEARLY_OPTIMAL = 0.02


class _Turns:
    """When a method is next due: in each unit of effort while it pays, and else ever more seldom."""

    def __init__(self, first: int) -> None:
        self._due, self._gap = first, 1

    def is_due(self, unit: int) -> bool:
        return unit >= self._due

    def record(self, unit: int, *, has_paid: bool) -> None:
        self._gap = 1 if has_paid else 2 * self._gap
        self._due = unit + self._gap


class Improvement:
    def __init__(
        self,
        job: Job,
        columns: Columns,
        start: Solution,
        goal: Goal,
        *,
        classes: Int64s | None,
    ) -> None:
        self._job, self._columns, self._goal, self._classes = job, columns, goal, classes
        self._best = Incumbent(job, goal, *start)
        self._search: Search | None = None
        self._next_start: Solution | None = start  # of the search, unless it goes on where it was
        self._spent = 0.0  # the effort that went to anything but the present search
        self._planner = WalkPlanner(columns, goal)
        self._forcing, self._neighbourhoods = Forcing(job, columns, goal), _Turns(first=2)
        self._is_exhausted = self._is_proven_optimal = False

    def is_optimal(self) -> bool:
        return self._is_exhausted or self._best.is_optimal()

    def answer(self) -> Answer:
        best = self._best
        return Answer(
            best.answer, best.sums, lower_bound=best.lower_bound, is_proven_optimal=self._is_proven_optimal
        )

    def mend_outliers(self) -> None:
        """The proof lets long rows stray far. If they are few, a few columns bring them back for little."""
        job, best, (m, n) = self._job, self._best, self._columns.shape
        free = int(n * MENDING_SHARE)
        if self._classes is not None or self.is_optimal() or not free:
            return
        if best.survey(best.sums, target=best.value * OUTLIER_VALUE).over > m * OUTLIER_ROWS:
            return
        level = settling(job, self._columns, best.answer, first=n - free, last=n)
        moves = Flips(job, level.columns, Solution(best.answer[n - free :], best.sums))
        goal = replace(self._goal, measure=None)
        own = Incumbent(job, goal, moves.answer, moves.sums)
        Search(job, moves, goal, own).press(sweeps=MENDING_SWEEPS, most_steps=MENDING_STEPS)
        best.offer(expand(job, [level], own.answer), own.sums)

    def search_exactly(self, unit: int) -> None:
        """Each doubling of the effort buys four more columns, and four times the work."""
        n, best = self._columns.shape[1], self._best
        most = min(EXACT_COLUMNS + 4 * (unit.bit_length() - 1), MOST_EXACT_COLUMNS)
        if n > most or unit & (unit - 1):
            return
        present = Solution(best.answer, best.sums)
        exact = solve_exactly(
            self._job, self._columns, present, self._goal, classes=self._classes, effort=unit * unit
        )
        if exact is not None:
            best.offer(*exact.solution)
            best.raise_lower_bound(exact.lower_bound - self._goal.tolerance)
            self._is_exhausted = exact.lower_bound > 0
            self._is_proven_optimal = exact.is_proven_optimal and bool(
                (best.answer == exact.solution.signs).all()
            )

    def ascend(self, levels: Sequence[Level], start: Solution) -> None:
        """Refine on the way up through these levels, which must be able to express the start."""
        if levels and not self.is_optimal():
            self._take(ascend(self._job, levels, start, self._goal))

    def cycle(self) -> None:
        """Contract around the best answer, and ascend again."""
        if not self.is_optimal():
            present = Solution(self._best.answer, self._best.sums)
            self.ascend(
                levels_around(self._job, self._columns, present.signs, self._goal.scale, self._classes),
                present,
            )

    def refine(self, effort: float) -> None:
        """Search on the finest level, until this much effort is spent there in all."""
        if self.is_optimal() or not flips_can_help(self._job, self._columns, self._goal, self._best.value):
            return
        if self._next_start is not None:
            self._search, self._next_start = self._search_from(self._next_start), None
            self._spent = max(math.ceil(effort) - 1, 0)
        assert self._search is not None
        if effort > self._spent:
            self._search.run(effort - self._spent)

    def walk(self, unit: int) -> None:
        """Walk if it is due, and squeeze the answer. The search goes on from there if it is the best."""
        job, columns, best, goal = self._job, self._columns, self._best, self._goal
        is_differenced = columns.shape[0] <= FEW_ROWS and columns.shape[1] > BLOCK  # which does far better
        if self.is_optimal() or self._classes is not None or is_differenced:
            return
        plan = self._planner.plan(unit, best)
        if plan is None:
            return
        found = walk(job, Products(job.backend, columns), Solution(best.answer, best.sums), goal, plan)
        if found is None:
            self._spent += plan.lost
            return

        own, value = Incumbent(job, replace(goal, measure=None), *found), best.value
        Search(job, Flips(job, columns, found), goal, own, anneals=False).run(1)
        best.offer(own.answer, own.sums)
        self._planner.record(plan, reached=own.value, best_before=value)
        if best.value < value:
            moves = Flips(job, columns, Solution(own.answer, own.sums))
            self._search, self._next_start = Search(job, moves, goal, best, anneals=False), None
            self._spent = unit
        self._spent += plan.units - 1

    def mend_exactly(self, unit: int) -> None:
        """From the second unit on, for as long as it pays."""
        best, value = self._best, self._best.value
        if self.is_optimal() or self._classes is not None or not self._neighbourhoods.is_due(unit):
            return
        best.offer(*mended_exactly(self._job, self._columns, Solution(best.answer, best.sums), self._goal))
        self._neighbourhoods.record(unit, has_paid=best.value < value)

    def force_pairs(self, unit: int) -> None:
        """Raise the lower bound, and solve anew with the pairs that an answer near it must have.

        Fresh starts differ widely, so every unit makes one, even if no more pairs are forced.
        """
        job, best, goal, forcing = self._job, self._best, self._goal, self._forcing
        is_close = unit == 1 and best.value <= best.lower_bound * (1 + NEARLY_OPTIMAL)
        if self.is_optimal() or is_close or goal.has_offset:
            return
        forcing.run(best.value, effort=unit)
        best.raise_lower_bound(forcing.lower_bound)
        if self.is_optimal() or forcing.level is None or self._classes is not None:
            return
        levels = [forcing.level]
        potential = Potential.covering(job, Problem(columns=forcing.level.columns))
        with job.stage(0.0):
            levels += matched_levels(job, potential, forcing.level.columns, goal.scale)
            signs = expand(job, [*levels, *sign_by_levels(job, potential, levels[-1].columns, "auto")])
            found = ascend(job, levels, Solution(signs, potential.sums()), goal)
            value = best.value
            best.offer(*found)
            search = self._search_from(found)
            search.run(1)
        if best.value < value:
            self._search, self._spent = search, unit - 1

    def _take(self, found: Solution) -> None:
        """Offer a cycle's answer. The search goes on from it if it is better, or has not begun."""
        value = self._best.value
        self._best.offer(*found)
        if self._search is None or self._best.value < value:
            self._next_start = found

    def _search_from(self, start: Solution) -> Search:
        if self._classes is None:
            moves = Flips(self._job, self._columns, start)
        else:
            moves = Swaps(self._job, self._columns, start, self._classes)
        return Search(self._job, moves, self._goal, self._best)
