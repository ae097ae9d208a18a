"""Rounding P fractional signs, all 0 at first, to +1 or -1 so that a potential F hardly rises.

The fractions are a position in the cube [-1, 1]^P, whose corners are the choices of signs. They get there by
a derandomised random walk. Each step goes in a direction that Lemma 4.3 picks, or in the opposite one,
whichever is better. Long steps are tried first, and one of the *safe* length is proven to pass the guard.

A position's *cost* is F, plus a price times its distance from the corners. The guard limits that cost, and
the price rises with each step, which forces the walk to a corner. docs/method.md has the proof.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import repeatable_sum
from ..job import Job, logarithm

# A step of this length goes from the centre to a corner.
LONGEST_STEP = 1.0


class Point(NamedTuple):
    """A position in the cube, the rows' weights there, and their sum F."""

    position: Float64s
    weight: Int64s
    potential: int

    def signs(self) -> Signs:
        """Return the position as signs. It must be a corner of the cube, so each coordinate is +1 or -1."""
        return self.position.astype(np.int8)


class Landscape(Protocol):
    """A potential F on the cube, with what the walk's proof needs to know of it."""

    centre: Point
    # Moving each coordinate by at most x towards its nearer end multiplies F by at most exp(sensitivity x).
    sensitivity: float

    def at(self, position: Float64s) -> Point:
        """Return the rows' weights and the potential at this position in the cube."""

    def direction(self, point: Point) -> Signs:
        """Return the signs of the next step, which moves each coordinate y in proportion to 1 - |y|."""

    def safe_length(self, growth: float) -> float:
        """Return a step length that is proven to raise the potential only a little.

        Averaged over such a step and its opposite, the potential grows by at most the factor
        1 + growth length^2. The same holds for shorter steps.
        """


@dataclass(frozen=True)
class Schedule:
    """The limits that a walk must keep as time passes. *Time* is the sum of its squared step lengths.

    The potential starts at `base` or below, and may rise by three times `share`. One share is the first price
    of the distance from the corners, one is handed out over time, and one pays for rounding to a corner.
    """

    base: float
    share: float
    duration: float  # by this time, the price has pushed every coordinate so far that rounding is cheap
    safe_length: float

    @classmethod
    def of(cls, landscape: Landscape, *, base: float, room: float) -> Self:
        """Return the schedule for a walk whose potential starts within `base`, and may gain `room`."""
        share = room / 3
        highest = base + 2 * share
        last_gap = share / (2 * landscape.sensitivity * highest)
        price_factor = len(landscape.centre.position) * highest / (share * math.sqrt(last_gap))
        duration = 8 * logarithm(math.ceil(price_factor))
        return cls(base, share, duration, landscape.safe_length(share / (duration + 1) / highest))

    @property
    def ceiling(self) -> float:
        """The highest potential at which the walk may end."""
        return self.base + 3 * self.share

    def allowance(self, time: float) -> float:
        """Return the highest cost of a position that the guard admits at this time of the walk."""
        return self.base + self.share + self.share * time / (self.duration + 1)


class Stride(NamedTuple):
    """The state of the walk after a step."""

    point: Point
    distance: float  # from the corners: the mean of sqrt(1 - |y|), which is H in the proof
    price: float  # of that distance
    time: float

    @property
    def cost(self) -> float:
        """The potential, plus what the distance from the corners costs. This is G in the proof."""
        return self.point.potential + self.price * self.distance


def walk_to_corner(job: Job, landscape: Landscape, schedule: Schedule) -> Point:
    """Return a corner whose potential is within the schedule's ceiling, if rounding errors allow that."""
    for stride in strides(job, landscape, schedule):
        corner = stride.point
        if stride.distance:
            corner = landscape.at(job.backend.xp.where(corner.position < 0, -1.0, 1.0))
            job.count()
        if corner.potential <= schedule.ceiling:
            break
    return corner


def strides(job: Job, landscape: Landscape, schedule: Schedule) -> Iterator[Stride]:
    """Yield each step that the guard admits, until the time is up. A refused step is halved."""
    last, length = Stride(landscape.centre, distance=1.0, price=schedule.share, time=0.0), LONGEST_STEP
    while last.time < schedule.duration:
        direction = landscape.direction(last.point)
        trial = _step(job, landscape, last, direction, length)
        while trial.cost > schedule.allowance(trial.time) and length > schedule.safe_length:
            length /= 2
            trial = _step(job, landscape, last, direction, length)
        yield trial
        last, length = trial, min(2 * length, LONGEST_STEP)


def _step(job: Job, landscape: Landscape, last: Stride, direction: Signs, length: float) -> Stride:
    """Step along `direction` or against it, whichever ends at the lower cost. A tie goes along it."""
    origin = last.point.position
    move = length * (1 - abs(origin)) * direction.astype(np.float64)
    price = last.price / (1 - length * length / 8)  # the mean distance of the two ends falls by as much
    time = last.time + length * length
    ends = origin + move, origin - move
    trials = [Stride(landscape.at(end), _distance(job, end), price, time) for end in ends]
    job.count()
    return min(trials, key=lambda trial: trial.cost)


def _distance(job: Job, position: Float64s) -> float:
    roots = job.backend.xp.sqrt(1 - abs(position))
    return float(repeatable_sum(job.backend, roots)) / len(position)
