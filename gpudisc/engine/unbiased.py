"""Rounding bit by bit without bias (after Doerr). docs/rounding.md has the argument.

Signs that are good are as good reversed, if they answer to no offset. So a coin decides each bit's direction,
and every column moves up as often as down, however the signs were found.
"""

import hashlib
from dataclasses import replace

import numpy as np

from ..backends.array_types import Float64s, Int64s, Signs
from ..backends.interface import Columns
from .columns import squared_norms
from .initial.lattice import BITS, HASHED_SHARE, WHOLE, hashed
from .job import Job, lambda_for
from .problem import Goal, Problem, Solution
from .solve import improve, solve

# At least this many leading bits are solved. Nothing cancels the error of the others, so it must be small.
SOLVED_BITS = 10
# This many of them get a search, each with half the effort of the one before it.
SEARCHED_BITS = 6


def round_unbiased(
    job: Job,
    columns: Columns,
    fractions: Int64s,
    *,
    steered: Columns,
    classes: Int64s | None,
    bound: Float64s,
    goal: Goal,
    effort: float,
) -> Signs:
    """As `round_columns` on the `steered` rows, of which the first are the columns' own, and the goal's."""
    backend, xp = job.backend, job.backend.xp
    # The trailing bits go by lot only as far as even the worst lot is within their share of the bound.
    length = xp.concatenate([goal.l1_norm] * (steered.shape[0] // max(columns.shape[0], 1) or 1))
    first_bit = BITS - SOLVED_BITS
    while first_bit and (length * 2.0 ** (first_bit - BITS) > bound * HASHED_SHARE).any():
        first_bit -= 1
    fractions = hashed(job, fractions, classes, step=1 << first_bit, shift=_random_key(job, "trailing bits"))

    for bit in range(first_bit, BITS):
        if not len(odd := xp.flatnonzero(fractions >> bit & 1)):
            continue
        own_classes, rank = None if classes is None else classes[odd], BITS - 1 - bit
        problem = Problem(columns=backend.take_columns(steered, odd), classes=own_classes)
        with job.stage(1 / (rank + 1)):
            signs = solve(job, problem).signs
            if effort and rank < SEARCHED_BITS:
                own = problem.columns if steered is columns else backend.take_columns(columns, odd)
                signs = _searched(job, problem, own, signs, goal, effort / 2**rank)
        direction = 1 - 2 * (_random_key(job, f"bit {bit}") & 1)
        fractions[odd] += direction * signs.astype(np.int64) << bit
    return (2 * (fractions // WHOLE) - 1).astype(np.int8)


def _searched(job: Job, problem: Problem, own: Columns, signs: Signs, goal: Goal, effort: float) -> Signs:
    """Better signs for the goal's rows, if they keep every row of the problem within the solver's bound."""
    if not own.entries:
        return signs
    allowed = lambda_for(problem.columns.shape[0]) * job.backend.xp.sqrt(
        squared_norms(job, problem.columns) + 1
    )
    own_goal = replace(goal, bound=allowed[: own.shape[0]])
    start = Solution(signs, Problem(columns=own).sums(job.backend, signs))
    found = improve(job, own, start, own_goal, classes=problem.classes, effort=effort).signs
    return found if (abs(problem.sums(job.backend, found)) <= allowed).all() else signs


def _random_key(job: Job, purpose: str) -> int:
    """31 bits that nothing else depends on."""
    return int.from_bytes(hashlib.sha256(f"{job.seed:x} {purpose}".encode()).digest()[:4]) >> 1
