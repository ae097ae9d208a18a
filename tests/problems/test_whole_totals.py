"""Splits of whole numbers: the lower bound by largest remainders, and the search that ends there."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import gpudisc


@pytest.mark.parametrize("ratio", [(1, 1, 1), (8, 1, 1), (1, 49), (1, 2, 3, 4), (3, 3, 2, 2)])
def test_the_lower_bound_is_the_best_way_to_share_the_total_out(native, ratio):
    shares = [Fraction(each, sum(ratio)) for each in ratio]
    for total in range(4, 16):
        holdings = (
            each for each in itertools.product(range(total + 1), repeat=len(ratio)) if sum(each) == total
        )
        best = min(
            max(abs(held - share * total) for held, share in zip(each, shares, strict=True))
            for each in holdings
        )
        for row in [1] * total, [1] * (total - 2) + [2, 0]:
            result = gpudisc.split([row], list(map(float, shares)), exact_sizes=False)
            assert result.optimal and result.discrepancy >= best - 1e-12
            assert row[-1] == 0 or result.discrepancy == pytest.approx(best)


@pytest.mark.parametrize(("parts", "unit"), [(64, 1), (7, 0.25), ([0.5, 0.3, 0.2], 1)])
def test_the_search_ends_once_whole_totals_are_within_one(native, parts, unit):
    lengths = np.random.default_rng(0).lognormal(7, 0.9, 1024).round().clip(max=16384)
    result = gpudisc.split(lengths * unit, parts, effort=100)
    assert result.optimal and result.discrepancy < unit
    assert result.stats.effort <= 1 and sum(phase.work for phase in result.stats.phases.values()) < 3e8


def test_shares_without_a_common_denominator_prove_nothing_by_it(native):
    shares = np.array([1, np.sqrt(2), np.pi]) / (1 + np.sqrt(2) + np.pi)
    result = gpudisc.split([[1] * 20], shares, exact_sizes=False)
    assert 0 < result.lower_bound <= result.discrepancy < 1 and not result.optimal
