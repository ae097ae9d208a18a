"""The fractional walk finds what flips cannot, stops where it gains nothing, and keeps the same bits."""

import math

import numpy as np
import pytest
import scipy.linalg

import gpudisc
from gpudisc import gallery
from gpudisc.engine.refinement.two_way import walk


@pytest.fixture
def walks(monkeypatch):
    """Whether each walk was finished."""

    def recording(*arguments):
        found = yield from run(*arguments)
        record.append(found is not None)
        return found

    record, run = [], walk.Walk._walk
    monkeypatch.setattr(walk.Walk, "_walk", recording)
    return record


def random_signs(rows, columns, seed=0):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (rows, columns))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("equal_sizes", [False, True])
def test_a_hidden_perfect_split_is_found(native, seed, equal_sizes):
    generator, matrix = np.random.default_rng(seed), np.zeros((1200, 600))
    for row in matrix:
        for half in row[::2], row[1::2]:
            half[generator.choice(300, 40, replace=False)] = 1
    result = gpudisc.balance(matrix, seed=seed, effort=3, equal_sizes=equal_sizes)
    assert result.optimal and not (matrix @ result.signs).any()


@pytest.mark.parametrize("size", [256, 512])
def test_orthogonal_columns_are_given_up_at_once(native, walks, size):
    result = gpudisc.balance(scipy.linalg.hadamard(size))
    assert walks[0] is False and result.stats.phases["walk"].work < 0.1 * result.stats.phases["sweeps"].work


def test_it_beats_flips_on_dense_rows(native, monkeypatch):
    matrix = random_signs(1000, 1000)
    walked = gpudisc.balance(matrix, effort=4)
    monkeypatch.setattr(walk.Walk, "least_work", lambda _: math.inf)
    assert abs(matrix @ walked.signs).max() <= 0.85 * gpudisc.balance(matrix, effort=4).discrepancy


def test_a_trial_is_given_up_where_no_fractions_cancel(native, walks):
    gpudisc.balance(gallery.gaussian(3000, 300))
    assert walks == [False]


@pytest.mark.parametrize("seed", range(3))
def test_more_effort_is_never_worse_across_walks(native, walks, seed):
    matrix = np.random.default_rng(seed).standard_normal((200, 200))
    figures = [gpudisc.balance(matrix, effort=e).discrepancy for e in (0.1, 0.2, 1, 1.1, 1.2, 3, 3.2, 5)]
    assert figures == sorted(figures, reverse=True)
    assert any(walks)


@pytest.mark.parametrize("kind", ["ones", "weights", "offset", "classes"])
def test_every_backend_walks_alike(fast_backend, walks, kind):
    def answer(backend):
        if kind == "offset":
            return gpudisc.round_fractional(matrix, np.full(200, 0.4), effort=1, backend=backend).values
        return gpudisc.balance(matrix, effort=1, backend=backend, equal_sizes=kind == "classes").signs

    matrix = (
        random_signs(200, 200).clip(0) if kind == "ones" else random_signs(200, 200) * np.linspace(1, 2, 200)
    )
    assert np.array_equal(answer(fast_backend), answer("numpy"))
    assert any(walks)
