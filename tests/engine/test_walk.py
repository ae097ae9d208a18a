"""The fractional walk finds what flips cannot, stops where it does not pay, and keeps the same bits."""

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery
from gpudisc.engine import improvement


@pytest.fixture
def walks(monkeypatch):
    """Each walk's plan, and whether it was finished."""

    def recording(*arguments):
        found = walk(*arguments)
        record.append((arguments[-1], found is not None))
        return found

    record, walk = [], improvement.walk
    monkeypatch.setattr(improvement, "walk", recording)
    return record


def random_signs(rows, columns, seed=0):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (rows, columns))


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_perfect_split_is_found(native, seed):
    generator, matrix = np.random.default_rng(seed), np.zeros((1200, 600))
    for row in matrix:
        for half in row[::2], row[1::2]:
            half[generator.choice(300, 40, replace=False)] = 1
    result = gpudisc.balance(matrix, seed=seed, effort=3)
    assert result.optimal and not (matrix @ result.signs).any()


def test_it_beats_flips_on_dense_rows(native, monkeypatch):
    matrix = random_signs(1000, 1000)
    walked = gpudisc.balance(matrix, effort=4)
    monkeypatch.setattr(improvement.Improvement, "walk", lambda state, unit: None)
    assert abs(matrix @ walked.signs).max() <= 0.85 * gpudisc.balance(matrix, effort=4).discrepancy


def test_a_trial_is_given_up_where_no_fractions_cancel(native, walks):
    gpudisc.balance(gallery.hadamard(1024))
    assert [(plan.is_trial, is_finished) for plan, is_finished in walks] == [(True, False)]


@pytest.mark.parametrize("seed", range(3))
def test_more_effort_is_never_worse_across_walks(native, walks, seed):
    matrix = np.random.default_rng(seed).standard_normal((200, 200))
    figures = [gpudisc.balance(matrix, effort=e).discrepancy for e in (0.1, 0.2, 1, 1.1, 1.2, 3, 3.2, 5)]
    assert figures == sorted(figures, reverse=True)
    assert any(is_finished for _, is_finished in walks)


@pytest.mark.parametrize("kind", ["ones", "weights", "offset"])
def test_every_backend_walks_alike(fast_backend, walks, kind):
    def answer(backend):
        if kind == "offset":
            return gpudisc.round_fractional(matrix, np.full(200, 0.5), effort=1.2, backend=backend).values
        return gpudisc.balance(matrix, effort=1.2, backend=backend).signs

    matrix = (
        random_signs(200, 200).clip(0) if kind == "ones" else random_signs(200, 200) * np.linspace(1, 2, 200)
    )
    assert np.array_equal(answer(fast_backend), answer("numpy"))
    assert any(is_finished for _, is_finished in walks)
