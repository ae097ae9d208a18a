"""Every lower bound and every claim of optimality, against exhaustive search in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import gpudisc
from gpudisc.engine.refinement.two_way import exact, v_cycle
from gpudisc.options import OBJECTIVES


def tiny_matrix(generator, most=8):
    shape = generator.integers(1, 7), generator.integers(3, most + 1)
    values = [
        np.ones(shape) * generator.choice([1, 1, 0.1, -0.3, 3], (shape[0], 1)),
        generator.integers(-3, 4, shape),
        generator.integers(1, 5, shape) / 8,
        generator.integers(1, 4, shape) / 10,
        generator.standard_normal(shape),
        10.0 ** generator.integers(-30, 30, shape),
        2.0**50 + generator.integers(0, 4, shape),
    ]
    return values[generator.integers(len(values))] * (generator.random(shape) < generator.uniform(0.3, 1))


class Judge:
    """Squares of the objective's values, as fractions."""

    def __init__(self, matrix, objective):
        self._rows = [[Fraction(entry) for entry in row] for row in matrix.tolist()]
        self._divisors = [
            sum(a * a for a in row) or 1 if objective == "relative" else 1 for row in self._rows
        ]

    def __call__(self, *vectors):
        return max(
            sum(a * x for a, x in zip(row, vector, strict=True) if a) ** 2 / divisor
            for row, divisor in zip(self._rows, self._divisors, strict=True)
            for vector in vectors
        )


def assert_true(result, own, least):
    assert Fraction(result.lower_bound) ** 2 <= least * Fraction(1 + 1e-13) + Fraction(1e-30) * result.optimal
    assert own == least or not result.optimal
    return result.optimal


def all_signs(n):
    return itertools.product((1, -1), repeat=n)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("way", ["exact search", "forced pairs", "no effort", "equal sizes"])
def test_balance(monkeypatch, way, objective):
    if way == "forced pairs":
        for refiner in exact.Exact, v_cycle.VCycle:
            monkeypatch.setattr(refiner, "least_work", lambda _: math.inf)
    generator, proven, is_equal = np.random.default_rng(0), 0, way == "equal sizes"
    for _ in range(120):
        matrix = tiny_matrix(generator)
        judge = Judge(matrix, objective)
        result = gpudisc.balance(matrix, objective=objective, effort=way != "no effort", equal_sizes=is_equal)
        least = min(judge(s) for s in all_signs(matrix.shape[1]) if not is_equal or abs(sum(s)) <= 1)
        proven += assert_true(result, judge(result.signs.tolist()), least)
    assert proven >= {"exact search": 75, "forced pairs": 50, "no effort": 25, "equal sizes": 65}[way]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("keeps", [False, True])
def test_rounding(objective, keeps):
    generator, proven = np.random.default_rng(1), 0
    for k in range(80):
        matrix = tiny_matrix(generator, most=7)
        n, judge = matrix.shape[1], Judge(matrix, objective)
        fractions = generator.uniform(0.01, 0.99, n) if k % 2 else generator.integers(1, 4, n) / 4
        exact = [Fraction(each) for each in fractions]
        result = gpudisc.round_fractional(matrix, fractions, objective=objective, keep_sums=keeps or None)
        allowed = [
            v for v in itertools.product((0, 1), repeat=n) if not keeps or abs(sum(v) - sum(exact)) < 1
        ]
        own, *others = (
            judge([v - x for v, x in zip(vs, exact, strict=True)])
            for vs in (result.values.tolist(), *allowed)
        )
        proven += assert_true(result, own, min(others))
    assert proven >= 25


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("shares", [[1 / 2] * 2, [3 / 4, 1 / 4], [Fraction(1, 3)] * 3], ids=len)
def test_splits(shares, objective):
    generator, proven = np.random.default_rng(2), 0
    for _ in range(40):
        matrix = tiny_matrix(generator, most=6)
        judge = Judge(matrix, objective)
        result = gpudisc.split(matrix, list(map(float, shares)), objective=objective)
        own, *others = (
            judge(
                *(
                    [(label == part) - Fraction(share) for label in labels]
                    for part, share in enumerate(shares)
                )
            )
            for labels in (result.labels.tolist(), *set(itertools.permutations(result.labels.tolist())))
        )
        proven += assert_true(result, own, min(others))
        assert float(own) ** 0.5 <= float(min(others)) ** 0.5 + 1e-11 * (abs(matrix).max() + 1)
    assert proven >= 8


@pytest.mark.parametrize("rows", [1, 3, 8])
def test_twenty_four_columns_are_proven_and_more_with_effort(rows):
    generator = np.random.default_rng(rows)
    assert gpudisc.balance(generator.standard_normal((rows, 24))).optimal
    assert gpudisc.balance(generator.integers(0, 10**6, (min(rows, 3), 30)), effort=4).optimal


def test_forced_pairs_prove_what_no_single_row_shows():
    """The first two rows make all three columns alternate, and then the last row cannot cancel."""
    core = np.array([[5, 5, 0], [0, 5, 5], [2, 0, 2], [0, 0, 0]])
    matrix = np.kron(np.eye(20), core) + np.kron(np.eye(20, k=1), np.outer([0, 0, 0, 1], [1, 1, 1]))
    result = gpudisc.balance(matrix * np.array([1, 1, 1] * 20))
    assert (result.discrepancy, result.lower_bound, result.optimal) == (4, 4, True)


@pytest.mark.parametrize(
    "matrix",
    [
        [[2**53 + 1, 2**53]],
        np.array([[2**60 + 1, 2**60]]),
        [[Fraction(1, 3), 1 / 3]],
        [[1e300, 1e300, 1e-300]],
    ],
    ids=["list", "int64", "fraction", "lost beside huge entries"],
)
@pytest.mark.filterwarnings("ignore:float64 cannot hold")
def test_nothing_is_claimed_of_entries_that_were_rounded(matrix):
    result = gpudisc.balance(matrix)
    assert not result.optimal and result.lower_bound == 0


def test_colourings():
    path, triangle = (gpudisc.color_edges(edges) for edges in ([(0, 1), (1, 2)], [(0, 1), (1, 2), (2, 0)]))
    assert (path.lower_bound, path.optimal, triangle.lower_bound, triangle.optimal) == (2, True, 3, True)
