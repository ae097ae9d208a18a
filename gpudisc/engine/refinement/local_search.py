"""The one schedule: anneal a soft maximum of the row sums, then squeeze the rows above the best value.

The course of a search does not depend on `effort`, which only says after which sweep to stop.
"""

import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...backends.array_types import Float64s
from ...backends.interface import Cost, Worst
from ..job import Job, logarithm
from ..problem import Goal
from .incumbent import Incumbent
from .moves import Moves

# One unit of effort buys at most this many steps, whatever their work.
STEPS = 4000
ANNEALING_STEPS, SQUEEZING_STEPS = 300, 100  # at most, in one sweep
# A sweep makes headway if the rows above the target fall to this share of their number, or are this few,
# and this share of all rows at most.
HEADWAY, NEARLY_THERE, NEARLY_THERE_SHARE = 0.8, 32, 0.25

# Annealing raises the sharpness, in units of ln 2m, from the first to the second.
SOFTEST, SHARPEST = 0.35, 1.4
# It takes about one sweep for each typical entry in the discrepancy, within these limits: a large
# discrepancy falls in many small moves, and freezes early if the cost sharpens fast.
FEWEST_STAGES, MOST_STAGES, STAGES_PER_ENTRY = 6, 21, 0.8
# Rows start divided by their scaled norm to the power of this many eighths, and shed one each sweep. Hubs
# would otherwise drown out all other rows.
EIGHTHS = 6

# Squeezing targets a value this far below the best, or one step below if values move in whole steps.
AMBITION = 0.05
# Rows cost nothing up to this share of the target. Some pressure below it keeps room for later moves.
FREE_SHARE = 0.7
SQUEEZING_SHARPNESS = 2.0
# A row above the target gains this multiple of its first importance each sweep.
BUMP = 4
# One column in 32 takes a flip that changes nothing; down to one in 1024 while they crowd out useful flips.
MOST_SIDEWAYS, FEWEST_SIDEWAYS = 2**27, 2**22

# At this sharpness the cost is a sum of squares. After this many sweeps of it,
SQUARES_SHARPNESS, PLAIN_SWEEPS = 0.5, 4
# rows this near the worst gain this much on their scale each sweep, and keep this share of their gains.
NEAR_WORST, SQUARES_BUMP, MEMORY = 0.8, 0.5, 0.95

# The worst row starts this far below the cap: room for moves that raise it, and for its importance to grow.
ANNEALING_ROOM, SQUEEZING_ROOM = 2**10, 2**16


def cost_at(square: float) -> float:
    """The kernels' stand-in for cosh(y) - 1, given y^2."""
    u = square / 128
    for _ in range(3):
        u *= 2 * u + 4
    return u


class Search:
    """Drives one kind of move through the schedule, and offers the answer to `best` after each sweep."""

    def __init__(self, job: Job, moves: Moves, goal: Goal, best: Incumbent, *, anneals: bool = True) -> None:
        self._job, self._moves, self._best = job, moves, best
        self._schedule = _Schedule(job, moves, goal, best)
        self._sweeps, self._steps = self._schedule.sweeps(anneals), 0

    def run(self, effort: float) -> None:
        """Go on until this much effort is spent in all, or headway has ended."""
        while not self._best.is_optimal() and self._schedule.stalled / effort < self._moves.patience * effort:
            spent = max(self._moves.work / self._moves.budget, self._steps / STEPS)
            if spent >= effort:
                return
            self._job.report(spent / effort)
            before = self._job.steps
            next(self._sweeps)
            self._steps += self._job.steps - before

    def press(self, *, sweeps: int, most_steps: int) -> None:
        """In place of the schedule, press on the worst rows alone."""
        for _ in range(sweeps):
            self._schedule.press(most_steps)


class _Schedule:
    def __init__(self, job: Job, moves: Moves, goal: Goal, best: Incumbent) -> None:
        self._job, self._moves, self._goal, self._best = job, moves, goal, best
        self._sideways = MOST_SIDEWAYS
        self.stalled: float = 0  # sweeps since the last headway

    def sweeps(self, anneals: bool) -> Iterator[None]:
        """Pauses after each sweep, and never ends."""
        if self._goal.square_scale is not None:  # a sum of squares has nothing to sharpen
            steering = self._goal.steering_scale
            yield from self._squeeze_squares(self._goal.square_scale if steering is None else steering)
        if anneals:
            yield from self._anneal()
        while True:
            yield from self._squeeze()

    def press(self, most_steps: int) -> None:
        self._sweep(self._soft_maximum(self._goal.scale, SQUEEZING_SHARPNESS), most_steps)

    def _anneal(self) -> Iterator[None]:
        """Lower sum_i cosh(sharpness |sum_i| scale_i / worst), where worst is the present maximum."""
        xp, goal = self._job.backend.xp, self._goal
        size = goal.scale * goal.norm
        share = xp.where(size > 0, xp.maximum(size / size.max(), 1e-30), 1.0)
        eighth = xp.sqrt(xp.sqrt(xp.sqrt(share)))
        scales = list(itertools.accumulate([eighth] * EIGHTHS, operator.truediv, initial=goal.scale))
        stage = 0.0
        while stage <= 1.001:
            scale = scales.pop() if scales else goal.scale
            sharpness = logarithm(2 * len(scale)) * (SOFTEST + (SHARPEST - SOFTEST) * stage)
            self._sweep(self._soft_maximum(scale, sharpness), ANNEALING_STEPS)
            stages = min(max(self._best.value / goal.entry * STAGES_PER_ENTRY, FEWEST_STAGES), MOST_STAGES)
            stage += 1 / stages
            yield

    def _squeeze(self) -> Iterator[None]:
        """Let rows above a target gain importance each sweep, until the best value falls."""
        xp, goal, value = self._job.backend.xp, self._goal, self._best.value
        wanted_gain = max(goal.granularity * goal.is_whole, value * AMBITION)
        target = max(value - wanted_gain, value / 2, self._best.lower_bound) * (1 + 1e-9)
        # A row costs cosh(y) - 1, with y^2 = (sharpness |sum| scale / target)^2 - free^2.
        free = max(FREE_SHARE, 1 - goal.entry / target) * SQUEEZING_SHARPNESS
        worst = value / target * SQUEEZING_SHARPNESS
        worst_cost = cost_at(max(worst * worst - free * free, 1e-3))
        importance = xp.ones(len(goal.scale), np.float32)
        cost = Cost(
            scale=goal.scale,
            inverse_bound=self._best.inverse_bound,
            target=target,
            sharpness=SQUEEZING_SHARPNESS,
            base=self._moves.cap / SQUEEZING_ROOM / worst_cost,
            importance=importance,
            free=free * free,
        )
        inverse_limit, fewest_over = xp.maximum(goal.scale / target, cost.inverse_bound), math.inf
        nearly_there = min(NEARLY_THERE, len(goal.scale) * NEARLY_THERE_SHARE)
        while self._best.value == value:
            importance += (abs(self._moves.sums) * inverse_limit > 1) * np.float32(BUMP)
            is_complete, now = self._sweep(replace(cost, sideways=self._sideways), SQUEEZING_STEPS)
            if is_complete:
                self._sideways = min(2 * self._sideways, MOST_SIDEWAYS)
            else:
                self._sideways = max(self._sideways // 2, FEWEST_SIDEWAYS)
            if self._best.value < value or now.over <= max(fewest_over * HEADWAY, nearly_there):
                fewest_over, self.stalled = now.over, 0
            else:
                self.stalled += 1
            yield

    def _squeeze_squares(self, square_scale: Float64s) -> Iterator[None]:
        """Lower the sum of squares. Rows near the worst count for more and more, which frees it from ruts."""
        gain = self._job.backend.xp.zeros(len(square_scale))
        for sweep in itertools.count(1):
            value, cost = self._best.value, self._soft_maximum(square_scale * (1 + gain), SQUARES_SHARPNESS)
            _, now = self._sweep(replace(cost, sideways=MOST_SIDEWAYS), SQUEEZING_STEPS)
            if sweep >= PLAIN_SWEEPS:
                is_near_worst = abs(self._moves.sums) * self._goal.scale >= NEAR_WORST * now.value
                gain = gain * MEMORY + SQUARES_BUMP * is_near_worst
            self.stalled = 0 if self._best.value < value else self.stalled + 1
            if not now.value:  # no row can be bettered
                self.stalled = math.inf
            yield

    def _soft_maximum(self, scale: Float64s, sharpness: float) -> Cost:
        inverse_bound = self._best.inverse_bound
        worst = self._job.backend.find_worst(self._moves.sums, scale, inverse_bound, math.inf)
        self._job.count()
        return Cost(
            scale=scale,
            inverse_bound=inverse_bound,
            target=worst[:1].view(np.float64),
            sharpness=sharpness,
            base=self._moves.cap / ANNEALING_ROOM / cost_at(sharpness * sharpness),
        )

    def _sweep(self, cost: Cost, most_steps: int) -> tuple[bool, Worst]:
        """Whether it was complete, and how the rows stand after it."""
        moves, square_scale = self._moves, self._goal.square_scale
        is_complete = moves.sweep(replace(cost, value_scale=self._goal.scale), most_steps)
        squares = None if square_scale is None else moves.sum_of_squares(square_scale)
        worst = moves.worst or self._best.survey(moves.sums, cost.judged_at)
        return is_complete, self._best.offer(moves.answer, moves.sums, squares, worst)
