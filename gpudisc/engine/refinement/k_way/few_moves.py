"""Choosing which columns move, if only a few may.

It makes the best moves first, until none is left. Then it sends some columns home again, and chooses anew:
ruin and recreate (Schrimpf and others).
"""

import numpy as np

from ....backends.array_types import Indices, Int64s
from ....backends.arrays import totals_by
from ....backends.interface import ONE
from ....backends.memory import move
from ...job import logarithm
from ...part_blocks import measure_labels
from ...problem import Problem
from ...subproblem import Subproblem
from ..local_search import SQUARES_SHARPNESS
from ..refiner import MOST_NESTED_ROUNDS, Context, ProblemRefiner
from ..scheduler import Budget, Steps
from .crossings import Crossings, Step
from .exchanges import Exchanges
from .paired_parts import PairedParts, pairing_work

# A step makes this share of all the moves that are allowed.
STEP_SHARE = 1 / 12
# The first descent may take the work of this many steps, however large the job, to use all its moves.
FUNDED_STEPS = 48
# Recreating ends after this many steps in a row that change nothing.
PATIENCE = 4
# Up to this share of the moved columns go home at once.
RUINED_SHARE = 1 / 4
# A turn ends after this many ruins in a row that lead to nothing better.
FRUITLESS_RUINS = 64


class FewMoves(ProblemRefiner):
    """The search under a limit on moves. It chooses which columns move, and then searches among those."""

    name = "few moves"
    share = 4  # it stands in for the sweeps, the exchanges, the restarts and the pairs of parts

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        problem = context.problem
        self._constraints = constraints = problem.constraints
        assert constraints.homes is not None and constraints.max_moves is not None
        self._homes, self._max_moves = constraints.homes, constraints.max_moves
        self._wanted = max(int(min(self._max_moves, len(problem.is_free)) * STEP_SHARE), 1)
        exchanges = Exchanges(context)
        is_affordable = exchanges.least_work() <= FUNDED_STEPS * pairing_work(problem)
        self._exchanges = exchanges if is_affordable else None
        # With a single pair, no other pairing is left to try.
        self._patience = min(PATIENCE, problem.parts - 1)

    @staticmethod
    def suits(context: Context) -> bool:
        return context.problem.constraints.max_moves is not None

    def least_work(self) -> float:
        return 0.0

    def refine(self, budget: Budget) -> Steps:
        if self._max_moves > 0:
            yield from self._ruin_and_recreate(budget.another(budget.work * 3 / 4))
        narrowed = self._narrowed()
        if narrowed.is_free.any() and not self._best.is_optimal():
            search = self._search(Subproblem(narrowed, self._best.solution), 1.0)
            yield from self._follow(search, until_round=min(budget.round_number, MOST_NESTED_ROUNDS))

    def _narrowed(self) -> Problem:
        """Return a problem without a limit, whose every answer keeps the limit.

        The columns that have moved are free in it, and as many others as could still follow, drawn at random.
        """
        problem, labels, xp = self._problem, self._best.assignment, self._job.backend.xp
        cost = self._homes.residents * (problem.is_free & (labels == self._homes.part))
        order = self._job.permutation(len(labels))
        is_affordable = xp.empty(len(labels), bool)
        is_affordable[order] = cost[order].cumsum() <= self._constraints.moves_left(labels)
        is_free = problem.is_free & (is_affordable | (cost == 0))
        return problem.unmeasured().with_constraints(is_fixed=~is_free, homes=None, max_moves=None)

    def _ruin_and_recreate(self, budget: Budget) -> Steps:
        best = self._best
        first_descent = max(budget.work, FUNDED_STEPS * 2 * pairing_work(self._problem))
        yield from self._recreate(best.assignment, budget.another(first_descent))
        fruitless = 0
        while budget.left > 0 and fruitless < FRUITLESS_RUINS and not best.is_optimal():
            value = best.value
            if (ruined := self._ruined(best.assignment)) is None:
                return
            yield from self._recreate(ruined, budget)
            fruitless = 0 if best.value < value else fruitless + 1

    def _recreate(self, labels: Int64s, budget: Budget) -> Steps:
        """Make the best moves from these labels, step by step, until none gains or none is left."""
        row_errors, failures = self._offered(labels), 0
        while failures < self._patience and budget.left > 0 and self._constraints.moves_left(labels) > 0:
            order = (
                self._job.permutation_on_host(self._problem.parts)
                if failures
                else self._opposed(labels, row_errors)
            )
            step = self._best_step(labels, row_errors, order)
            if step.gain:
                labels, row_errors, failures = step.labels, self._offered(step.labels), 0
            else:
                failures += 1
            yield
            if self._best.is_optimal():
                return

    def _best_step(self, labels: Int64s, row_errors: Int64s, order: Indices) -> Step:
        paired = PairedParts(self._job, self._problem, labels, order)
        crossings = self._crossings(labels, row_errors, paired)
        wanted = min(self._wanted, max(self._constraints.moves_left(labels) // 2, 1))
        steps = [crossings.of_best_moves(wanted)]
        if self._exchanges is not None:
            offers = self._exchanges.offers(labels, paired, worst=self._worst(row_errors))
            steps.append(crossings.of_best_exchanges(offers, wanted))
        return max(steps, key=lambda step: step.gain)

    def _worst(self, row_errors: Int64s) -> float:
        return float((row_errors * self._objective.scale_of_squares).max())

    def _offered(self, labels: Int64s) -> Int64s:
        """Offer the labels, and return each row's largest deviation under them."""
        measured = measure_labels(self._job, self._problem, labels)
        self._best.offer_labels(labels, measured)
        return measured.row_errors

    def _ruined(self, labels: Int64s) -> Int64s | None:
        """Return the labels with some columns sent home, or None if no column can go home."""
        job, problem = self._job, self._problem
        away = job.backend.xp.flatnonzero(self._homes.is_away(labels) & problem.is_free)
        if not len(away):
            return None
        count = 1 + (job.salt >> 8) % max(int(len(away) * RUINED_SHARE), 2)
        chosen = away[job.permutation(len(away))[:count]]
        # Each of them faces its home, unless an earlier one has taken either part.
        order: dict[int, None] = {}
        some = chosen[: problem.parts]
        for pair in zip(labels[some].tolist(), self._homes.part[some].tolist(), strict=True):
            if order.keys().isdisjoint(pair):
                order |= dict.fromkeys(pair)
        order |= dict.fromkeys(job.permutation_on_host(problem.parts).tolist())
        paired = PairedParts(job, problem, labels, np.array(list(order)))
        return self._crossings(labels, self._best.row_errors, paired).of_returning(chosen)

    def _opposed(self, labels: Int64s, row_errors: Int64s) -> Int64s:
        """Return an order that pairs the highest part in the worst row with the lowest, and so on inwards."""
        xp, problem, columns = self._job.backend.xp, self._problem, self._problem.columns
        errors = row_errors * self._objective.scale_of_squares
        worst_rows = xp.flatnonzero(errors == errors.max())
        row = int(worst_rows[(self._job.salt >> 8) % len(worst_rows)])
        entry = xp.flatnonzero(columns.row == row)
        part = labels[xp.searchsorted(columns.start, entry, side="right") - 1]
        held = totals_by(
            part, ONE if columns.value is None else columns.value[entry].astype(np.int64), problem.parts
        )
        deviations = problem.shares.deviations(xp.full(1, row), xp.arange(problem.parts), held)
        rising = np.argsort(move(deviations, np), kind="stable")
        return np.column_stack([rising, rising[::-1]]).ravel()[: problem.parts]

    def _crossings(self, labels: Int64s, row_errors: Int64s, paired: PairedParts) -> Crossings:
        job, problem, objective = self._job, self._problem, self._objective
        cells = 2 * len(row_errors) * problem.parts
        return Crossings(
            job,
            problem,
            labels,
            paired,
            scale=objective.scale_of_squares,
            inverse_bound=self._best.inverse_bound,
            target=self._worst(row_errors),
            sharpness=logarithm(cells) if not objective.is_squares else SQUARES_SHARPNESS,
        )
