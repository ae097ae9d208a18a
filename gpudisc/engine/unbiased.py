"""Rounding bit by bit without bias (after Doerr), and splitting by it. docs/rounding.md has the argument.

Signs that are good are as good reversed, if they answer to no offset. So a coin decides each bit's direction,
and every column moves up as often as down, however the signs were found.
"""

import hashlib
import random
from dataclasses import replace

import numpy as np

from ..backends.array_types import Float64s, Int64s, Signs
from ..backends.interface import Columns
from .columns import CellMatrix, squared_norms, window
from .effort import Effort
from .initial.bisection import bisect_free
from .initial.labels import Allotment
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
# In a split, this many columns stay where chance put them. So there are at least some 2^this answers.
PINNED_COLUMNS = 16


def pinned_count(columns: int) -> int:
    return min(columns // 2, PINNED_COLUMNS)


def shuffled_parts(job: Job, labels: Int64s, parts: int) -> Int64s:
    """Numbered anew at random. Each column is then in each part equally often, whatever the labels."""
    draw = random.Random(random_key(job.seed, "parts")).random
    return job.backend.xp.asarray(np.argsort([draw() for _ in range(parts)], kind="stable"))[labels]


def bisect_unbiased(job: Job, columns: Columns, goal: Goal, allotment: Allotment) -> Int64s:
    """Each free column lands in each part as often as the part's count says."""
    goal = replace(
        goal.unmeasured(),
        least=goal.least * 0,
        lower_bound=0.0,
        granularity=0.0,
        is_integral=False,
        square_scale=None,
        steering_scales=(),
    )

    def rounded(pieces: CellMatrix, fractions: Int64s, node: Int64s, bound: Float64s) -> Signs:
        return round_unbiased(
            job,
            pieces.columns,
            fractions,
            steered=pieces.columns,
            classes=node,
            bound=bound,
            goal=goal_for_columns(job, goal.of_rows(pieces.row), pieces.columns),
            pins_columns=True,
        )

    return bisect_free(
        job, columns, allotment.fixed, allotment.counts, bounds=allotment.engine_bounds(), rounded=rounded
    )


def round_unbiased(
    job: Job,
    columns: Columns,
    fractions: Int64s,
    *,
    steered: Columns,
    classes: Int64s | None,
    bound: Float64s,
    goal: Goal,
    pins_columns: bool = False,
) -> Signs:
    """As `round_columns` on the `steered` rows, of which the first are the columns' own, and the goal's."""
    backend, xp, effort = job.backend, job.backend.xp, job.effort.allowed
    copies = steered.shape[0] // max(columns.shape[0], 1) or 1
    first_bit = _first_solved_bit(xp.concatenate([goal.l1_norm] * copies), bound)
    call = f" after step {job.steps}"  # each level of a split needs coins of its own
    shift = random_key(job.seed, f"trailing bits{call}")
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
                pinned = pinned_count(len(moving)) if pins_columns else 0
                signs = _searched(job, problem, own, signs, goal, effort=effort / 2**rank, pinned=pinned)
        direction = 1 - 2 * (random_key(job.seed, f"bit {bit}{call}") & 1)
        fractions[moving] += (direction * signs.astype(np.int64)) << bit
    job.effort.goes_on_after(effort)  # each bit had its share of it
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


def _searched(
    job: Job, problem: Problem, own: Columns, signs: Signs, goal: Goal, *, effort: float, pinned: int
) -> Signs:
    """Better signs for the goal's rows, if they keep every row of the problem within the solver's bound.

    The first so many columns are `pinned`.
    """
    if not own.entries:
        return signs
    norm = job.backend.xp.sqrt(squared_norms(job, problem.columns) + 1)
    allowed = lambda_for(problem.columns.shape[0]) * norm
    present = Solution(signs[pinned:], Problem(columns=own).sums(job.backend, signs))
    free = Problem(
        columns=window(own, pinned, len(signs)),
        classes=None if problem.classes is None else problem.classes[pinned:],
    )
    own_goal = replace(
        goal_for_columns(job, goal, free.columns), bound=allowed[: own.shape[0]], has_offset=bool(pinned)
    )
    found = signs.copy()
    found[pinned:] = solve(job, free, own_goal, effort=Effort(effort), present=present).assignment
    return found if (abs(problem.sums(job.backend, found)) <= allowed).all() else signs


def random_key(seed: int, purpose: str) -> int:
    """31 bits that nothing else depends on."""
    return int.from_bytes(hashlib.sha256(f"{seed:x} {purpose}".encode()).digest()[:4]) >> 1
