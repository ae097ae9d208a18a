"""The certified start: coarsen in MWU rounds, sign the coarsest columns under the guard, and project back."""

from dataclasses import replace
from typing import NamedTuple

from ...backends.array_types import Float64s
from ...backends.arrays import repeatable_sum
from ..coarsening.classes import pair_within_classes
from ..coarsening.hierarchy import columns_worth_matching
from ..coarsening.level import Level, project
from ..job import Job
from ..mwu.matched import matched_levels
from ..mwu.methods import sign_by
from ..mwu.potential import Potential
from ..problem import SignProblem, Solution


class Start(NamedTuple):
    """The first signs, and the levels that they came through."""

    solution: Solution
    # The levels of matched columns that it came through. None if no matching was tried.
    levels: list[Level] | None
    method: str  # that ran, as `Stats` names it


def certified_start(job: Job, problem: SignProblem, *, method: str = "auto") -> Start:
    """Return signs that are within the problem's bound."""
    scale = _scale_for_matching(problem, method)
    class_pairs: list[Level] = []
    matched: list[Level] = []
    with job.phase("coarsen"):
        if problem.classes is not None:
            class_pairs = [pair_within_classes(job, problem.columns, problem.classes, scale)]
            problem = replace(problem, columns=class_pairs[0].columns, classes=None, norm=None, count=None)
        potential = Potential.covering(job, problem)
        if scale is not None:
            squared_offset = _squared_offset(job, problem, scale)
            matched += matched_levels(job, potential, problem.columns, scale, squared_offset=squared_offset)

    with job.phase("initial"):
        coarsest = matched[-1].columns if matched else problem.columns
        coarse_signs, ran = sign_by(job, potential, coarsest, method)
        signs = project(job, [*class_pairs, *matched], coarse_signs)
    solution = Solution(signs, potential.sums())
    if matched:
        return Start(solution, [*class_pairs, *matched], "matching" if ran == "batches" else ran)
    return Start(solution, None if scale is None or class_pairs else [], ran)


def _scale_for_matching(problem: SignProblem, method: str) -> Float64s | None:
    """Return the rows' scale, or None if nothing is to be matched now.

    Of a very wide matrix, the V-cycle later matches a window instead.
    """
    is_affordable = columns_worth_matching(problem.columns) == problem.columns.shape[1]
    return problem.scale if method == "auto" and is_affordable else None


def _squared_offset(job: Job, problem: SignProblem, scale: Float64s) -> float:
    if problem.offset is None:
        return 0.0
    scaled = problem.offset * scale
    return float(repeatable_sum(job.backend, scaled, times=scaled))
