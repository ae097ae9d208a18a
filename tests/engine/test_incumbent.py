"""The incumbent is the one judge of answers. It keeps none that breaks a bound or a rule."""

import numpy as np

from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.backends.interface import Columns
from gpudisc.engine.constraints import Constraints, Homes, Sizes
from gpudisc.engine.job import Job
from gpudisc.engine.objective import Objective
from gpudisc.engine.problem import Problem, RowNorms, Solution
from gpudisc.engine.refinement.incumbent import Incumbent

START = [0, 0, 1, 1]


def solution(labels, errors):
    return Solution(np.array(labels), np.array(errors))


def incumbent(**constraints):
    """Of two rows with the bounds 1,000 and 100. It starts with the errors 500 and 50."""
    ones = np.ones(2)
    problem = Problem(
        columns=Columns((2, 4), np.zeros(5, np.int64), np.zeros(0, np.int32), None),
        norms=RowNorms(ones, ones, ones, np.zeros(2, np.int64)),
        objective=Objective(
            scale=ones,
            bound=np.array([1000.0, 100.0]),
            floor=ones * 0,
            typical_entry=1,
            discrepancy_per_value=1,
        ),
        constraints=Constraints(**constraints),
    )
    return Incumbent(
        Job(NumpyBackend(), 0, lambda done: None), problem, solution(START, [500, 50]), squares=9.0
    )


def keeps(best, labels, errors, tie=None):
    best.offer(solution(labels, errors), tie=tie)
    return best.assignment.tolist() == labels and best.row_errors.tolist() == errors


def test_a_lower_value_is_refused_if_another_row_is_beyond_its_bound():
    best = incumbent()
    assert not keeps(best, [1, 0, 0, 1], [0, 101]) and not keeps(best, [1, 0, 0, 1], [0, -100])
    assert best.value == 500 and keeps(best, [1, 0, 0, 1], [0, 99])


def test_a_higher_value_is_refused_and_an_equal_one_needs_a_tie_that_is_no_worse():
    best = incumbent()
    assert not keeps(best, [1, 0, 0, 1], [501, 0], tie=0.0) and not keeps(best, [1, 0, 0, 1], [500, 0])
    assert not keeps(best, [1, 0, 0, 1], [500, 0], tie=10.0) and keeps(best, [1, 0, 0, 1], [500, 0], tie=8.0)


def test_sizes_come_before_the_value():
    five = np.full(2, 5)
    best = incumbent(sizes=Sizes(np.array([1, 4, 2, 3]), five, five - 1, five + 1, is_tight=True))
    assert not keeps(best, [0, 1, 0, 1], [1, 1]) and keeps(best, [1, 0, 1, 1], [400, 1])


def test_moves_are_limited_and_are_not_made_for_a_tie():
    homes = Homes(np.array(START), np.ones(4, np.int64))
    limited, unlimited = incumbent(homes=homes, max_moves=1), incumbent(homes=homes)
    assert not keeps(limited, [1, 0, 0, 1], [1, 1]) and keeps(limited, [1, 0, 1, 1], [400, 1])
    assert not keeps(unlimited, [1, 0, 0, 1], [500, 1], tie=0.0) and keeps(unlimited, [1, 0, 0, 1], [499, 1])
    assert keeps(unlimited, [1, 0, 1, 1], [499, 60], tie=99.0)
