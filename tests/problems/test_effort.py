"""More effort never gives a worse answer, by the figure that the caller is told, in any job."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.engine.initial.strata import RareLabelTargets
from gpudisc.inputs.request import Request
from gpudisc.options import OBJECTIVES, Options
from gpudisc.problems.parts import Imbalance
from gpudisc.problems.split import find_split

EFFORTS = 0, 0.02, 0.3, 1, 2.5


def awkward_matrix(generator):
    """Often with differences that float32, or even the engine's 44 bits, cannot see."""
    shape = int(10 ** generator.uniform(0, 1.5)), int(10 ** generator.uniform(1, 2.3))
    kinds = [
        np.ones(shape) * generator.choice([1, -0.1, 3], (shape[0], 1)),
        generator.standard_normal(shape),
        10.0 ** generator.integers(6, 16) + generator.integers(0, 300, shape),
        10.0 ** generator.integers(-9, 9, shape),
    ]
    return kinds[generator.integers(4)] * (generator.random(shape) < generator.choice([0.3, 1]))


def awkward_fractions(generator, count):
    return np.where(generator.random(count) < 0.2, 9e-7, generator.random(count))


JOBS = {
    "balance": lambda a, g, **k: gpudisc.balance(a, **k),
    "equal sizes": lambda a, g, **k: gpudisc.balance(a, equal_sizes=True, **k),
    "two parts": lambda a, g, **k: gpudisc.split(a, [0.7, 0.3], **k),
    "many parts": lambda a, g, **k: gpudisc.split(a, int(g.integers(3, 6)), **k),
    "groups": lambda a, g, **k: gpudisc.split(
        a, 3, groups=np.r_[0:3, g.integers(0, 20, a.shape[1] - 3)], **k
    ),
    "groups of free sizes": lambda a, g, **k: gpudisc.split(
        a, int(g.integers(2, 4)), groups=np.r_[0:3, g.integers(0, 20, a.shape[1] - 3)], exact_sizes=False, **k
    ),
    "fixed": lambda a, g, **k: gpudisc.balance(a, fixed=g.choice([0, 0, 0, 1, -1], a.shape[1]), **k),
    "round": lambda a, g, **k: gpudisc.round_fractional(a, awkward_fractions(g, a.shape[1]), **k),
    "round with sums": lambda a, g, **k: gpudisc.round_fractional(
        a, awkward_fractions(g, a.shape[1]), keep_sums=g.integers(-1, 4, a.shape[1]), **k
    ),
}


def assert_falling(figures):
    assert figures == sorted(figures, reverse=True)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("job", JOBS)
def test_the_discrepancy_never_rises(job, seed):
    matrix, objective = awkward_matrix(np.random.default_rng(seed)), OBJECTIVES[seed % 3 == 0]
    results = [JOBS[job](matrix, np.random.default_rng(seed), objective=objective, effort=e) for e in EFFORTS]
    assert_falling([result.discrepancy for result in results])
    if job == "groups":
        assert_falling([abs(result.shortfall).sum() for result in results])


@pytest.mark.parametrize("seed", range(10))
def test_the_imbalance_of_a_table_never_rises(seed):
    matrix, groups = awkward_matrix(np.random.default_rng(seed)), None
    if seed % 2:
        groups = np.arange(matrix.shape[1]) ** 2 // 17
    rows = matrix.shape[0]
    imbalance = Imbalance(
        np.ones(rows), sp.csr_array((0, matrix.shape[1])), RareLabelTargets([0, 1, 2], False)
    )
    results = [find_split(matrix, Request(3, groups), imbalance, Options(effort=e)) for e in EFFORTS]
    assert_falling([result._imbalance for result in results])


@pytest.mark.parametrize("seed", range(20))
def test_groups_are_searched_by_the_norms_that_they_are_reported_in(seed):
    generator = np.random.default_rng(seed)
    matrix, groups = generator.integers(0, 10, (3, 12)), np.r_[0:5, generator.integers(0, 3, 7)]
    result = gpudisc.split(matrix, 2, groups=groups, exact_sizes=False, objective="relative")
    sides = np.array(list(itertools.product((-0.5, 0.5), repeat=5)))[:, groups]
    best = (abs(sides @ matrix.T) / np.linalg.norm(matrix, axis=1)).max(axis=1).min()
    assert result.discrepancy == pytest.approx(best)


def test_the_colours_never_rise():
    edges = np.argwhere(gallery.random_sets(90, 90, 60).toarray() * np.tri(90, k=-1))
    assert_falling([gpudisc.color_edges(edges, effort=effort).num_colors for effort in EFFORTS])


def test_a_snapped_fraction_still_counts():
    """It costs 0.9, so rounding both others up gives 0.15, although one alone seems better."""
    assert gpudisc.round_fractional([[1e6, 2, 1]], [9e-7, 0.75, 0.75]).discrepancy == pytest.approx(0.15)
