"""Each refiner earns its place: there is an ordinary input on which the answer is worse without it."""

import math
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.engine.refinement.search import REFINERS


def uniform(rows, columns, seed=0):
    return np.random.default_rng(seed).random((rows, columns))


def even_cycle():
    ring = np.random.default_rng(0).permutation(20_000)
    rows = np.tile(np.arange(len(ring)), 2)
    return sp.csr_array((np.ones(len(rows)), (rows, np.r_[ring, np.roll(ring, 1)])))


def blocks():
    return sp.block_diag([sp.coo_array(uniform(2, 300, seed)) for seed in range(20)], format="csr")


def second_worst():
    matrix = sp.block_diag([sp.coo_array([[99.0]]), sp.coo_array(uniform(2, 300))], format="csr")
    return abs(gpudisc.balance(matrix).row_sums[1:]).max()


def fields(seed):
    """Fifteen related fields of labels. Keeping each field's columns together splits every record exactly."""
    generator = np.random.default_rng(seed)
    kind = generator.integers(0, 6, 1500)

    def field(levels):
        is_typical = generator.random(1500) < 0.8
        typical, other = generator.integers(0, levels, 6)[kind], generator.integers(0, levels, 1500)
        return np.eye(levels)[np.where(is_typical, typical, other)]

    return np.hstack([field(levels) for levels in generator.integers(2, 7, 15)])


def squares_beside_a_huge_entry():
    matrix = sp.block_diag([sp.coo_array([[99.0]]), gallery.random_sets(500, 2000, 40)], format="csr")
    matrix.data[1:] = uniform(1, matrix.nnz - 1)
    return (gpudisc.split(matrix, 6).deviations[1:] ** 2).sum()


def from_start(matrix, max_moves):
    return gpudisc.split(matrix, 2, start=np.arange(matrix.shape[1]) % 2, max_moves=max_moves).discrepancy


def moves_after_a_drift():
    matrix = gallery.random_sets(2000, 4000, 40).tolil()
    start = gpudisc.split(matrix, 4).labels
    matrix[0, np.flatnonzero(start == 0)[:12]] = 1
    return (gpudisc.split(matrix, 4, start=start).labels != start).sum()


def overfilled():
    """One more than the cells beyond their limits, where each part has its own mix of capacities."""
    generator = np.random.default_rng(0)
    capacity = generator.uniform(0.5, 2, (3, 300))
    sizes = (generator.dirichlet(np.ones(12), (3, 300)) * capacity[:, :, None]).reshape(3, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = gpudisc.split(sizes, 300, exact_sizes=False, at_most=1.02 * capacity, effort=0.5)
    return 1 + np.count_nonzero(result.violations)


def spread_under_tight_limits():
    seconds, sizes = uniform(1, 200), uniform(2, 200, seed=1)
    capacity = 1.003 * sizes @ np.eye(10)[np.arange(200) % 10]
    most = {1: capacity[0], 2: capacity[1]}
    matrix = np.vstack([seconds, sizes])
    return gpudisc.split(matrix, 10, exact_sizes=False, row_weights=[1, 0, 0], at_most=most).discrepancy


def size_of_a_cover():
    sets = gallery.random_sets(400, 300, 6)
    return gpudisc.round_fractional(sets, np.full(300, 0.25), at_least=1, cost=np.ones(300)).values.sum()


def rounding_under_limits():
    matrix, fractions = uniform(4, 500), uniform(1, 500, seed=1)[0]
    return gpudisc.round_fractional(matrix, fractions, at_most=matrix @ fractions + 1).discrepancy


def imbalance_of_a_table():
    return gpudisc.split_table(dict(zip("abcde", uniform(5, 60), strict=True)), 2)._imbalance


def gap(result):
    """One more than the distance between the answer and the lower bound."""
    return 1 + result.discrepancy - result.lower_bound


ERRORS = {
    "limits": overfilled,
    "tightening": spread_under_tight_limits,
    "row weighting": size_of_a_cover,
    "within intervals": rounding_under_limits,
    "sweeps": lambda: gpudisc.balance(gallery.power_law_sets(20_000, 60_000)).discrepancy,
    "v-cycle": lambda: gpudisc.balance(gallery.quadrants(6000)).discrepancy,
    "walk": lambda: gpudisc.balance(gallery.gaussian(1000, 1000)).discrepancy,
    "differencing": lambda: gpudisc.balance(gallery.gaussian(10, 3000)).discrepancy,
    "list merging": lambda: gpudisc.balance(gallery.gaussian(8, 100)).discrepancy,
    "list merging, in a table": imbalance_of_a_table,
    "tabu": lambda: sum(
        gpudisc.balance(gallery.gaussian(32, 64, seed=seed)).discrepancy for seed in range(3)
    ),
    "exact": lambda: gpudisc.balance(gallery.gaussian(2, 22)).discrepancy,
    "forced pairs": lambda: gpudisc.balance(even_cycle(), equal_sizes=True).discrepancy,
    "components": lambda: gpudisc.balance(blocks()).discrepancy,
    "remaining rows": second_worst,
    "remaining rows, in parts": squares_beside_a_huge_entry,
    "components, in parts": lambda: gpudisc.split(blocks()[:10], 3).discrepancy,
    "exact, in parts": lambda: gap(gpudisc.split(uniform(6, 12), 3)),
    "pairs of parts, in a chain": lambda: gpudisc.split(uniform(8, 20_000), 10).discrepancy,
    "pairs of parts, the worst first": lambda: gpudisc.split(uniform(3, 200), 5).discrepancy,
    "several parts": lambda: gpudisc.split(uniform(1, 48), 12).discrepancy,
    "exchanges": lambda: gpudisc.split(uniform(12, 4000), 40).discrepancy,
    "restarts": lambda: sum(
        gpudisc.split(fields(seed), 3, exact_sizes=False).discrepancy for seed in range(4)
    ),
    "few moves": lambda: from_start(uniform(3, 400), max_moves=6),
    "each problem": lambda: gpudisc.split_many(uniform(2, 40), 2)[0].discrepancy,
    "fewer moves": moves_after_a_drift,
}


def test_every_refiner_has_such_an_input():
    """The core is for clusters, whose tests show what it gains."""
    assert {kind.name for kind in REFINERS} - {"core"} == {name.partition(",")[0] for name in ERRORS}


@pytest.mark.parametrize("name", ERRORS)
def test_the_answer_is_worse_without_it(native, monkeypatch, name):
    error = ERRORS[name]()
    for kind in REFINERS:
        if kind.name == name.partition(",")[0]:
            monkeypatch.setattr(kind, "least_work", lambda _: math.inf)
    assert ERRORS[name]() > 1.03 * error
