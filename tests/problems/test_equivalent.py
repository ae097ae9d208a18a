"""One problem, stated in several ways, has one optimum. So the answers should be about as good."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery


def sets(members):
    rows = np.repeat(np.arange(len(members)), len(members[0]))
    return sp.csr_array((np.ones(len(rows)), (rows, np.ravel(members))))


def instances():
    """Each with an error that is too small to count. They stand for the refiners that serve them best."""
    generator, ring = np.random.default_rng(0), np.arange(600)
    hidden = [
        np.r_[generator.choice(100, 16, False), 100 + generator.choice(100, 16, False)] for _ in range(600)
    ]
    weights = generator.lognormal(0, 1, (3, 300))
    band = sp.diags_array(
        [weights[0], weights[0] * 0.9, weights[2] * 0.05], offsets=[0, 1, 2], shape=(300, 302)
    )
    return {
        "cycle": (sets(np.c_[ring, np.roll(ring, 1)]), 0.25),
        "quadrants": (gallery.quadrants(300), 1),
        "planted": (sets(hidden), 1),
        "two rows": (gallery.gaussian(2, 1500), 1e-7),
        "eight rows": (gallery.gaussian(8, 1000), 0.02),
        "band": (band, 0),
    }


INSTANCES = {name: (sp.csr_array(matrix), floor) for name, (matrix, floor) in instances().items()}
EFFORT = 2


def signs_of(matrix, **options):
    return gpudisc.balance(matrix, effort=EFFORT, **options).signs


def value_of(matrix, signs):
    return abs(matrix @ signs).max()


@functools.cache
def plain_value(name):
    matrix = INSTANCES[name][0]
    return max(value_of(matrix, signs_of(matrix, seed=seed)) for seed in range(3))


def padded(matrix, *, rows=0, columns=0):
    result = matrix.copy()
    result.resize((matrix.shape[0] + rows, matrix.shape[1] + columns))
    return result


def negated(matrix):
    flips = np.random.default_rng(1).choice([-1.0, 1.0], matrix.shape[1])
    return signs_of(matrix @ sp.diags_array(flips)) * flips


def side_by_side(matrix):
    copies = signs_of(sp.block_diag([matrix] * 5, format="csr")).reshape(5, -1)
    return max(copies, key=lambda signs: value_of(matrix, signs))


def beside_easy_rows(matrix):
    """Each of them has two columns of its own."""
    easy = sp.kron(sp.eye_array(100), sp.coo_array(np.ones((1, 2))))
    return signs_of(sp.block_diag([matrix, easy], format="csr"))[: matrix.shape[1]]


def beside_a_hopeless_row(matrix):
    """Its one entry is the discrepancy, whatever the signs."""
    return signs_of(sp.block_diag([matrix, sp.coo_array([[1e3]])], format="csr"))[:-1]


def among_fixed_columns(matrix):
    """They cancel in 50 further rows, which no free column touches."""
    others = sp.kron(sp.eye_array(50), sp.coo_array(np.ones((1, 2))))
    fixed = np.r_[np.zeros(matrix.shape[1]), np.tile([1, -1], 50)]
    return signs_of(sp.block_diag([matrix, others], format="csr"), fixed=fixed)[: matrix.shape[1]]


def as_groups(matrix):
    """Each column is cut in two halves, which stay together."""
    groups = np.tile(np.arange(matrix.shape[1]), 2)
    labels = gpudisc.split(
        sp.hstack([matrix / 2] * 2), 2, groups=groups, exact_sizes=False, effort=EFFORT
    ).labels
    return 1 - 2 * labels[: matrix.shape[1]]


STATEMENTS = {
    "negated columns": negated,
    "in tenths": lambda a: signs_of(a * 0.1),
    "empty columns": lambda a: signs_of(padded(a, columns=4 * a.shape[1]))[: a.shape[1]],
    "one column fixed": lambda a: signs_of(a, fixed=np.arange(a.shape[1]) == 0),
    "among fixed columns": among_fixed_columns,
    "side by side": side_by_side,
    "beside easy rows": beside_easy_rows,
    "beside a hopeless row": beside_a_hopeless_row,
    "equal sizes": lambda a: signs_of(padded(a, columns=a.shape[1]), equal_sizes=True)[: a.shape[1]],
    "as a split": lambda a: 1 - 2 * gpudisc.split(a, 2, exact_sizes=False, effort=EFFORT).labels,
    "as groups": as_groups,
    "as a rounding": lambda a: (
        1 - 2 * gpudisc.round_fractional(a, np.full(a.shape[1], 0.5), effort=EFFORT).values
    ),
}


@pytest.mark.parametrize("statement", STATEMENTS)
@pytest.mark.parametrize("name", INSTANCES)
def test_a_restated_problem_gets_as_good_an_answer(native, name, statement):
    matrix, floor = INSTANCES[name]
    assert value_of(matrix, STATEMENTS[statement](matrix)) + floor <= 1.5 * (plain_value(name) + floor)


MORE_ROWS = {
    "empty": lambda a: sp.vstack([sp.csr_array((40, a.shape[1])), a]),
    "repeated": lambda a: sp.vstack([a] * 7),
    "multiples": lambda a: sp.vstack([a * -0.3, a, a / 7]),
}
JOBS = {
    "balance": lambda a, **k: gpudisc.balance(a, **k).signs,
    "three parts": lambda a, **k: gpudisc.split(a, 3, **k).labels,
    "rounding": lambda a, **k: gpudisc.round_fractional(a, np.linspace(0.1, 0.9, a.shape[1]), **k).values,
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("rows", MORE_ROWS)
@pytest.mark.parametrize("name", ["quadrants", "eight rows"])
def test_rows_that_say_nothing_new_change_no_bit(native, name, rows, job):
    matrix = INSTANCES[name][0]
    matrix = matrix[np.unique(matrix.toarray(), axis=0, return_index=True)[1]]
    assert np.array_equal(JOBS[job](MORE_ROWS[rows](matrix)), JOBS[job](matrix))


@pytest.mark.parametrize("rows", MORE_ROWS)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_every_backend_drops_the_same_rows(backend, is_weighted, rows):
    matrix = gallery.gaussian(5, 60) if is_weighted else gallery.random_sets(20, 60, 9)
    restated = MORE_ROWS[rows](sp.csr_array(matrix))
    assert np.array_equal(
        JOBS["balance"](restated, effort=0, backend=backend), JOBS["balance"](matrix, effort=0)
    )


@pytest.mark.parametrize("parts", [64, 65, 200])
def test_numbers_are_shared_as_evenly_in_any_number_of_parts(native, parts):
    numbers = np.random.default_rng(0).random(100 * parts)
    assert gpudisc.split([numbers], parts).discrepancy < 1e-6
