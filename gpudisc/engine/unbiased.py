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
from .initial.lattice import BITS, HASHED_SHARE, WHOLE, round_by_hash
from .initial.signs import certified_start
from .job import Job, lambda_for
from .presolve.normal_form import goal_for_columns
from .problem import Goal, Problem, Solution
from .solve import solve

# At least this many leading bits are solved. Nothing cancels the error of the others, so it must be small.
SOLVED_BITS = 10
# This many of them get a search. Each counts half as much as the one before it, and gets half its effort.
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
    copies = steered.shape[0] // max(columns.shape[0], 1) or 1
    first_bit = _first_solved_bit(xp.concatenate([goal.l1_norm] * copies), bound)
    shift = _random_key(job, "trailing bits")
    fractions = round_by_hash(job, fractions, classes, step=1 << first_bit, shift=shift)

    for bit in range(first_bit, BITS):
        moving = xp.flatnonzero((fractions >> bit) & 1)
        if not len(moving):
            continue
        rank = BITS - 1 - bit  # 0 for the leading bit
        own_classes = None if classes is None else classes[moving]
        problem = Problem(columns=backend.take_columns(steered, moving), classes=own_classes)
        with job.progress_share(1 / (rank + 1)):
            signs = certified_start(job, problem).solution.signs
            if effort and rank < SEARCHED_BITS:
                own = problem.columns if steered is columns else backend.take_columns(columns, moving)
                signs = _searched(job, problem, own, signs, goal, effort / 2**rank)
        direction = 1 - 2 * (_random_key(job, f"bit {bit}") & 1)
        fractions[moving] += (direction * signs.astype(np.int64)) << bit
    return (2 * (fractions // WHOLE) - 1).astype(np.int8)


def _first_solved_bit(l1_norm: Float64s, bound: Float64s) -> int:
    """The bits below it are rounded at random.

    That moves a row by at most its L1 norm times one step. A second try would bring a bias, so even that
    worst case must stay within the share of the bound that those bits have.
    """
    first_bit = BITS - SOLVED_BITS
    while first_bit and (l1_norm * 2.0 ** (first_bit - BITS) > bound * HASHED_SHARE).any():
        first_bit -= 1
    return first_bit


def _searched(job: Job, problem: Problem, own: Columns, signs: Signs, goal: Goal, effort: float) -> Signs:
    """Better signs for the goal's rows, if they keep every row of the problem within the solver's bound."""
    if not own.entries:
        return signs
    norm = job.backend.xp.sqrt(squared_norms(job, problem.columns) + 1)
    allowed = lambda_for(problem.columns.shape[0]) * norm
    own_problem = Problem(columns=own, classes=problem.classes)
    own_goal = replace(goal_for_columns(job, goal, own), bound=allowed[: own.shape[0]])
    present = Solution(signs, own_problem.sums(job.backend, signs))
    found = solve(job, own_problem, own_goal, effort=effort, present=present).assignment
    return found if (abs(problem.sums(job.backend, found)) <= allowed).all() else signs


def _random_key(job: Job, purpose: str) -> int:
    """31 bits that nothing else depends on."""
    return int.from_bytes(hashlib.sha256(f"{job.seed:x} {purpose}".encode()).digest()[:4]) >> 1
