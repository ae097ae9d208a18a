"""The one local search: anneal a soft maximum of the row sums, then go on by constraint weighting.

Constraint weighting, as in Morris's breakout method, sets a target just below the best value. Rows above the
target gain weight in each sweep, until moves that lower them outweigh moves that raise others.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...backends.array_types import Array, Float32s, Float64s, Int64s
from ...backends.interface import Cost, Worst
from ..job import Job, logarithm
from ..problem import Problem
from ..resumable import Resumable
from .incumbent import Incumbent
from .scheduler import Budget, Steps

# A sweep ends after this many steps. Hubs force small windows, and a fresh cost then helps more than the rest
# of the sweep would. Annealing gets three times as many, since it has few sweeps.
SWEEP_STEPS = 100

# Annealing raises the sharpness of the soft maximum from the first of these to the second, in units of ln 2m.
SHARPNESS_RANGE = 0.35, 1.4
# It takes about one sweep for each typical entry in the value, within this range. A large value falls in many
# small moves, and freezes early if the cost sharpens fast.
ANNEALING_SWEEPS_RANGE = 6, 21
# Its shares add up to one, but for rounding.
ANNEALED = 1.001
# Rows start divided by their norm to the power of this many eighths, and shed one eighth in each sweep. Hubs
# would otherwise drown out all other rows.
NORM_EIGHTHS = 6

# The target lies this share below the best value, or one step below if values are integral.
TARGET_GAIN = 0.05
# Rows cost nothing up to this share of the target. Some pressure below it leaves space for later moves.
FREE_SHARE = 0.7
WEIGHTING_SHARPNESS = 2.0
# A row above the target gains this multiple of its first weight in each sweep.
WEIGHT_STEP = 4
# Of 2^32 columns, a number in this range take a flip that changes nothing, to cross plateaus. It falls while
# such flips use up a sweep's steps.
SIDEWAYS_RANGE = 2**22, 2**27
# A sweep makes progress if the rows above the target fall to this share of their fewest so far.
PROGRESS_SHARE = 0.8
# With this few rows above the target, luck may finish the job. A sweep then costs only 1 / 8 of the patience.
FEW_ROWS_OVER = 32

# Where the value is a sum of squares, this sharpness makes the cost one too.
SQUARES_SHARPNESS = 0.5
# From this sweep on, which is about where plain descent ends, rows near the worst gain on their scale.
FIRST_WEIGHTED_SWEEP = 4

# The worst row starts at this share of the cost's cap, so that moves may raise it and its weight may grow.
WORST_COST_SHARE = 2**-16

Number = TypeVar("Number", float, Float64s)


def cost_at(square: Number) -> Number:
    """Return the kernels' stand-in for cosh(y) - 1, given y^2."""
    u = square / 128
    for _ in range(3):
        u *= 2 * u + 4
    return u


class Moves(Resumable, ABC):
    """An assignment that sweeps of moves change in place."""

    assignment: Array  # a sign or a part for each column
    row_errors: Int64s  # each row's error under that assignment
    cost_cap: float  # on a row's cost, so that a column's score fits 62 bits
    patience: float  # the sweeps without progress that the first unit of effort sits out

    @abstractmethod
    def sweep(self, cost: Cost, most_steps: int) -> bool:
        """Give each column a chance to lower the cost. False if the steps ran out first."""

    @abstractmethod
    def offer_to(self, best: Incumbent, target: float) -> Worst:
        """Offer the assignment after a sweep. Returns how its rows stand against the target."""


def cost_cap_for(longest_column: int) -> float:
    """Return the cap on a row's cost. A swap moves two columns, whose costs must add up within 62 bits."""
    return float(1 << min(50, 62 - (2 * longest_column).bit_length()))


class LocalSearch(Resumable):
    """A schedule of sweeps for one kind of move. It offers the assignment to the incumbent after each."""

    saved = "_moves", "_schedule"

    def __init__(
        self, job: Job, moves: Moves, problem: Problem, best: Incumbent, *, anneals: bool = True
    ) -> None:
        self._moves = moves
        self._best = best
        # The paused generator refers to its schedule. Held by that, it would keep device memory in a cycle.
        self._schedule = _Schedule(job, moves, problem, best, anneals=anneals)
        self._sweeps = self._schedule.sweeps()

    def run(self, budget: Budget, *, patience: float) -> Steps:
        """Go on from where the last run ended. `patience` multiplies that of the moves."""
        while budget.left > 0 and not self.has_stalled(patience) and not self._best.is_optimal():
            self.sweep()
            yield

    def spare_moves(self) -> None:
        """Aim straight at the lower bound, and move only columns of rows above it. Annealing must be off."""
        self._schedule.spares_moves = True

    def sweep(self) -> None:
        """Make the next sweep of the schedule, whatever the budget and the incumbent."""
        next(self._sweeps)

    def has_stalled(self, patience: float) -> bool:
        """Return whether too many sweeps in a row have made no progress."""
        return self._schedule.stalled >= self._moves.patience * patience

    def lower_worst_rows(self, most_steps: int) -> None:
        """Make one sweep outside the schedule, in which only the worst rows count."""
        self._schedule.lower_worst_rows(most_steps)


class _Schedule(Resumable):
    """The cost of each sweep in turn. Unless the value is a sum of squares, its attributes say it all."""

    saved = (
        *("_sideways", "stalled", "_annealed", "_eighths"),
        *("_weighted_value", "_target", "_weight", "_fewest_over"),
    )

    def __init__(self, job: Job, moves: Moves, problem: Problem, best: Incumbent, *, anneals: bool) -> None:
        self._job = job
        self._moves = moves
        self._objective = problem.objective
        self._stack = problem.stack
        self._norm = problem.norms.euclidean
        self._best = best
        self._sideways = SIDEWAYS_RANGE[1]
        self.spares_moves = False
        self.stalled = 0.0  # sweeps since the last progress
        self._annealed = 0.0 if anneals else math.inf  # the share of annealing that is done
        self._eighths = NORM_EIGHTHS
        self._weighted_value = math.nan  # the best value, when the rows last began to gain weight
        self._weighted_values: Float64s | None = None  # the same for each problem of a stack
        self._target = self._fewest_over = math.inf
        self._weight = job.backend.xp.zeros(0, np.float32)

    def sweeps(self) -> Steps:
        """Sweep without end, and pause after each sweep."""
        objective = self._objective
        if objective.is_squares:  # a sum of squares has nothing to sharpen
            scale = objective.steering_scales[-1] if objective.steering_scales else objective.scale_of_squares
            yield from self._weight_squares(scale)
        if self._annealed <= ANNEALED:
            yield from self._anneal()
        while True:
            yield from self._weight_constraints()

    def lower_worst_rows(self, most_steps: int) -> None:
        self._sweep(self._soft_maximum(self._objective.scale, WEIGHTING_SHARPNESS), most_steps)

    def _anneal(self) -> Steps:
        """Lower sum_i cosh(sharpness |sum_i| scale_i / worst), where worst is the present maximum."""
        xp, objective = self._job.backend.xp, self._objective
        size = objective.scale * self._norm
        relative_size = xp.where(size > 0, xp.maximum(size / size.max(), 1e-30), 1.0)
        eighth_root = xp.sqrt(xp.sqrt(xp.sqrt(relative_size)))
        softest, sharpest = SHARPNESS_RANGE
        fewest_sweeps, most_sweeps = ANNEALING_SWEEPS_RANGE
        while self._annealed <= ANNEALED:
            scale = objective.scale
            for _ in range(self._eighths):
                scale = scale / eighth_root
            sharpness = logarithm(2 * len(scale)) * (softest + (sharpest - softest) * self._annealed)
            self._sweep(self._soft_maximum(scale, sharpness), 3 * SWEEP_STEPS)
            sweeps = 0.8 * self._best.value / objective.typical_entry
            self._annealed += 1 / min(max(sweeps, fewest_sweeps), most_sweeps)
            self._eighths = max(self._eighths - 1, 0)
            yield

    def _weight_constraints(self) -> Steps:
        """Let rows above a target gain weight in each sweep, until the best value falls."""
        xp, objective, value = self._job.backend.xp, self._objective, self._best.value
        if value != self._weighted_value:
            wanted_gain = max(objective.granularity if objective.is_integral else 0.0, value * TARGET_GAIN)
            wanted_gain = value if self.spares_moves else wanted_gain
            self._target = max(value - wanted_gain, value / 2, self._best.lower_bound) * (1 + 1e-9)
            self._weight = self._first_weights()
            self._weighted_value, self._fewest_over = value, math.inf
        target, weight = self._target, self._weight
        # A row costs cosh(y) - 1, with y^2 = (sharpness |sum| scale / target)^2 - free^2.
        free_share = 1.0 if self.spares_moves else max(FREE_SHARE, 1 - objective.typical_entry / target)
        free = free_share * WEIGHTING_SHARPNESS
        worst = value / target * WEIGHTING_SHARPNESS
        worst_cost = cost_at(max(worst * worst - free * free, 1e-3))
        cost = Cost(
            scale=self._best.scale,
            inverse_bound=self._best.inverse_bound,
            target=target,
            sharpness=WEIGHTING_SHARPNESS,
            base=self._moves.cost_cap * WORST_COST_SHARE / worst_cost,
            importance=weight,
            free=free * free,
        )
        # Where a value is good enough, as at a limit, every row above it gains weight.
        inverse_limit = xp.maximum(cost.scale / (objective.good_enough or target), cost.inverse_bound)
        few_rows = min(FEW_ROWS_OVER, len(objective.scale) / 4)
        while self._best.value == value:
            self._job.backend.raise_weights(self._moves.row_errors, inverse_limit, WEIGHT_STEP, weight)
            sideways = 0 if self.spares_moves else self._sideways
            is_complete, now = self._sweep(replace(cost, sideways=sideways), SWEEP_STEPS)
            self._adapt_sideways(is_complete)
            if self._best.value < value or now.over < self._fewest_over * PROGRESS_SHARE:
                self._fewest_over, self.stalled = now.over, 0
            else:
                self.stalled += 1 / 8 if now.over <= few_rows else 1
            yield

    def _first_weights(self) -> Float32s:
        """Return a weight of one for each row. In a stack, a problem without a gain keeps its weights."""
        xp, rows, values = self._job.backend.xp, len(self._objective.scale), self._best.values
        earlier_values, self._weighted_values = self._weighted_values, values
        if self._stack.is_lone or earlier_values is None:
            return xp.ones(rows, np.float32)
        has_gained = self._stack.for_rows(xp.asarray(values < earlier_values), rows)
        return xp.where(has_gained, np.float32(1), self._weight)

    def _adapt_sideways(self, was_complete: bool) -> None:
        fewest, most = SIDEWAYS_RANGE
        wanted = self._sideways * 2 if was_complete else self._sideways // 2
        self._sideways = min(max(wanted, fewest), most)

    def _weight_squares(self, square_scale: Float64s) -> Steps:
        """Lower the sum of squares. Rows near the worst count for more, which leads out of local minima."""
        bonus = self._job.backend.xp.zeros(len(square_scale))
        for sweep in itertools.count(1):
            value = self._best.value
            cost = self._soft_maximum(square_scale * (1 + bonus), SQUARES_SHARPNESS)
            _, now = self._sweep(replace(cost, sideways=self._sideways), SWEEP_STEPS)
            if sweep >= FIRST_WEIGHTED_SWEEP:
                is_near_worst = abs(self._moves.row_errors) * self._objective.scale >= 0.8 * now.value
                bonus = 0.95 * bonus + 0.5 * is_near_worst  # which fades, so that the true cost prevails
            self.stalled = 0 if self._best.value < value else self.stalled + 1
            if not now.value:  # no row can be bettered
                self.stalled = math.inf
            yield

    def _soft_maximum(self, scale: Float64s, sharpness: float) -> Cost:
        scale, inverse_bound = self._best.evened(scale, self._moves.row_errors), self._best.inverse_bound
        worst = self._job.backend.find_worst(self._moves.row_errors, scale, inverse_bound, math.inf)
        self._job.count()
        return Cost(
            scale=scale,
            inverse_bound=inverse_bound,
            target=worst[:1].view(np.float64),
            sharpness=sharpness,
            base=self._moves.cost_cap * WORST_COST_SHARE * 64 / cost_at(sharpness * sharpness),
        )

    def _sweep(self, cost: Cost, most_steps: int) -> tuple[bool, Worst]:
        """Sweep once, and return whether the sweep was complete, and how the rows stand after it."""
        is_complete = self._moves.sweep(replace(cost, value_scale=self._objective.scale), most_steps)
        return is_complete, self._moves.offer_to(self._best, cost.judged_at)
