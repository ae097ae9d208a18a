"""The fractional walk's vector arithmetic: walk.cu in NumPy."""

import numpy as np

from ...array_types import Float64s, Int64s
from ...interface import RowLoads, WalkStep
from .arithmetic import clip, f32

MOST_LOAD = 1.5
LEAST_STIFFNESS = 0.1


def snap_fractions(position: Float64s, grid: float, on_grid: Float64s) -> Float64s:
    now = np.rint(position * grid)
    change: Float64s = (now - on_grid) * (1 / grid)
    on_grid[:] = now
    return change


def load_rows(sums: Int64s, rate: Float64s, weight: Float64s, quanta: float) -> RowLoads:
    load = clip(sums * rate, MOST_LOAD)
    slope = (load * load + LEAST_STIFFNESS) * weight * rate
    force, stiffness = slope * load * quanta, slope * rate * quanta
    return RowLoads(load, force.astype(f32), stiffness.astype(f32))


def move_fractions(step: WalkStep, position: Float64s, velocity: Float64s) -> None:
    newton_step = step.newton_step
    if step.top is not None and step.along is not None:
        newton_step = newton_step - step.top * step.along
    speed = velocity * step.momentum + (step.push * position - step.step_size * newton_step)
    if step.pull is not None:
        speed -= step.pull
    moved = position + speed
    velocity[:] = np.where(abs(moved) < 1, speed, 0.0)
    position[:] = clip(moved, 1.0)
