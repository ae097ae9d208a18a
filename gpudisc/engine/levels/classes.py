"""Keeping the sum of the signs in each class, by pairing its columns with opposite signs."""

import numpy as np

from ..columns import even_edges, merge
from ..job import Job
from ..problem import Problem
from .level import Level


def pair_within_classes(job: Job, problem: Problem) -> Level:
    """Any signs for the pairs give each class the sum zero. Each must have an even number of columns."""
    assert problem.classes is not None
    xp, n = job.backend.xp, problem.columns.shape[1]
    order = xp.argsort(problem.classes, kind="stable")  # neighbours within a class are paired
    alternating = (1 - 2 * (xp.arange(n) & 1)).astype(np.int8)
    edge = even_edges(xp, n, size=2)
    return Level.of(merge(job, problem.columns, edge, alternating, order=order), edge, alternating, order)
