"""Splits of items that differ in size, where the parts' sizes may be out of reach."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import totals_by
from ....backends.memory import move
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from .packing import packed
from .search import improve_parts


def improve_groups(
    job: Job,
    problem: KWayProblem,
    labels: Int64s,
    goal: Goal,
    *,
    wanted_sizes: Int64s,
    is_within_bounds: Callable[[Int64s], bool],
    effort: float,
) -> Int64s:
    """Labels that are no worse by the goal's measure, nor in their sizes, than less effort gives.

    Effort is spent in whole units. Each searches with the sizes as one more row, packs the parts to their
    sizes, and searches again while it keeps those.
    """
    measure, steering, sizes = goal.measure, replace(goal, measure=None), problem.sizes
    assert measure is not None and sizes is not None
    loose = replace(problem, sizes=None, keeps_counts=False)

    def fitted(labels: Int64s) -> Int64s:
        found = packed(job, labels, sizes=sizes, wanted=wanted_sizes, is_free=problem.is_free)
        return found if is_within_bounds(found) else labels

    def missed(labels: Int64s) -> float:
        held = move(totals_by(labels, sizes, len(wanted_sizes)), np)
        return int(abs(held - wanted_sizes).sum()) if held.all() else math.inf

    best = present = fitted(labels)
    units = math.ceil(effort) if problem.columns.entries else 0
    for unit in range(units):
        with job.stage(0.5 / (units - unit)):
            present = fitted(improve_parts(job, loose, present, steering, effort=1).labels)
        if missed(present) > missed(best):
            present = best
        with job.stage(0.5 / (units - unit)):
            present = improve_parts(job, problem, present, steering, effort=1).labels
        if measure(present) <= measure(best):
            best = present
    return best
