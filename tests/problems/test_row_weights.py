"""Rows that count more than others, and rows that are only watched."""

import numpy as np
import pandas as pd
import pytest
from checker import optimum

import gpudisc
from gpudisc import gallery

JOBS = {
    "balance": (lambda a, **k: gpudisc.balance(a, **k), lambda result: result.row_sums),
    "fixed": (
        lambda a, **k: gpudisc.balance(a, fixed=np.arange(a.shape[1]) < 3, **k),
        lambda result: result.row_sums,
    ),
    "split": (lambda a, **k: gpudisc.split(a, 3, **k), lambda result: abs(result.deviations).max(axis=1)),
    "rounding": (
        lambda a, **k: gpudisc.round_fractional(a, np.linspace(0, 1, a.shape[1]), **k),
        lambda result: result.errors,
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_weights_act_as_rows_scaled_by_hand(job):
    solve, errors_of = JOBS[job]
    matrix, weights = gallery.random_sets(40, 90, 20).toarray(), 2.0 ** (np.arange(40) % 3)
    weighted, by_hand = solve(matrix, row_weights=weights), solve(matrix * weights[:, None])
    assert weighted.discrepancy == by_hand.discrepancy and weighted.lower_bound == by_hand.lower_bound
    assert np.allclose(errors_of(weighted) * weights, errors_of(by_hand))
    assert np.allclose(weighted.bounds * weights, by_hand.bounds)


@pytest.mark.parametrize("job", JOBS)
def test_watched_rows_change_nothing(job):
    solve, errors_of = JOBS[job]
    matrix = np.random.default_rng(0).standard_normal((60, 200))
    matrix[2:4] = np.sign(matrix[:2])
    watching, alone = solve(matrix, row_weights=np.arange(60) < 2), solve(matrix[:2])
    assert watching.discrepancy == alone.discrepancy and watching.within_bounds
    assert np.allclose(watching.bounds[2:], abs(matrix[2:]).sum(axis=1) * (2 if job == "fixed" else 1))
    assert (abs(errors_of(watching)) <= watching.bounds).all()


@pytest.mark.parametrize("objective", ["absolute", "relative"])
@pytest.mark.parametrize("seed", range(30))
def test_bounds_and_optimality_stay_true(seed, objective):
    rng = np.random.default_rng(seed)
    matrix = [rng.integers(0, 2, (5, 8)), rng.integers(-4, 5, (5, 8)), rng.standard_normal((5, 8))][
        seed % 3
    ] * 1.0
    matrix[1] = 3 * matrix[0]  # the weights decide which of the two matters
    weights = np.r_[rng.choice([0, 0.1, 1, 3, 10], 4), 1]
    result = gpudisc.balance(matrix, row_weights=weights, objective=objective, effort=seed % 2)
    norms = np.maximum(np.linalg.norm(matrix, axis=1), 1) if objective == "relative" else 1
    best = optimum(matrix * (weights / norms)[:, None])
    assert result.discrepancy == pytest.approx(abs(matrix @ result.signs * weights / norms).max())
    assert result.lower_bound <= best + 1e-12
    assert result.discrepancy == pytest.approx(best) or not (result.optimal or seed % 2)


def test_rows_by_name():
    frame = pd.DataFrame(gallery.gaussian(3, 12).toarray(), index=["cpu", "disk", "net"])
    by_name = gpudisc.balance(frame, row_weights={"disk": 5})
    assert by_name.discrepancy == gpudisc.verify(frame, by_name.signs, row_weights=[1, 5, 1]).discrepancy
    assert by_name.discrepancy == gpudisc.balance(frame, row_weights=[1, 5, 1]).discrepancy


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1], "2 rows"),
        ([1, -1], r"row_weights\[1\]"),
        ([0, 0], "nothing to balance"),
        ({7: 1}, "unknown row 7"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.balance([[1, 2], [3, 4]], row_weights=weights)
