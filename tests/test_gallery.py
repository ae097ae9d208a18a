import numpy as np
import pytest
import scipy.linalg

import gpudisc
from gpudisc import gallery


def test_hadamard_is_sylvesters():
    assert np.array_equal(gallery.hadamard(64).toarray(), scipy.linalg.hadamard(64))


def test_grid_lines_are_the_moves_of_a_queen():
    lines = gallery.grid_lines(5)
    down, across = np.divmod(np.arange(25), 5)
    rise, run = abs(down - down[:, None]), abs(across - across[:, None])
    assert np.array_equal((lines.T @ lines).toarray() > 0, (rise == 0) | (run == 0) | (rise == run))


def test_a_quadrant_holds_the_quadrants_of_its_points():
    inside = gallery.quadrants(60).toarray()
    assert np.array_equal(inside @ inside > 0, inside > 0)


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (gallery.random_sets, (9, 30, 4)),
        (gallery.power_law_sets, (9, 30)),
        (gallery.quadrants, (30,)),
        (gallery.gaussian, (3, 30)),
    ],
)
def test_seeds_repeat_and_differ(make, size):
    first, again, other = (make(*size, seed=seed).toarray() for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_bad_sizes_are_refused_by_name():
    with pytest.raises(gpudisc.InputError, match="columns must be a positive integer"):
        gallery.random_sets(3, 0, 2)
    with pytest.raises(gpudisc.InputError, match="power of two"):
        gallery.hadamard(12)
