"""Presolve drops only what says nothing new, and the certificate stays about the caller's matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from checker import check, optimum

import gpudisc
from gpudisc import gallery
from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.engine.job import Job
from gpudisc.engine.presolve import rows
from gpudisc.inputs.checked import Matrix
from gpudisc.inputs.matrices import compress
from gpudisc.inputs.reduction import presolved_rows
from gpudisc.options import OBJECTIVES


def essential(dense):
    job = Job(NumpyBackend(), 0, lambda done: None)
    with np.errstate(all="ignore"):
        kept, is_equivalent = presolved_rows(job, Matrix(compress(dense), job.backend), "absolute")
    arrays = kept.rows.entry, kept.rows.column, kept.rows.start
    return sp.csr_array(arrays, shape=kept.rows.shape).toarray().tolist(), is_equivalent


def test_the_largest_of_proportional_rows_stays():
    assert essential([[1, 2, 0], [0, 0, 0], [-4, -8, 0], [1, 2, 1]]) == ([[-4, -8, 0], [1, 2, 1]], True)


def test_a_multiple_that_was_rounded_is_dropped_but_not_called_equivalent():
    row = np.array([1.0, 3.0, 7.0])
    assert essential([row, row * 0.1]) == ([row.tolist()], False)


@pytest.mark.parametrize(
    "other", [[1, 2, 3 + 1e-12, 0], [1, 2, 0, 3], [1, 2, -3, 0], [1, 2, 3, 1e-300]], ids=str
)
def test_colliding_hashes_drop_no_row_that_differs(monkeypatch, other):
    for name in "_quick_hash", "_full_hash":
        monkeypatch.setattr(rows, name, lambda job, given, *_: np.zeros(given.shape[0], np.int64))
    assert len(essential([[1, 2, 3, 0], other])[0]) == 2


@pytest.mark.parametrize("columns", [300, 30_000], ids=["all rows are looked at", "a sample is"])
@pytest.mark.parametrize(("share", "is_dropped"), [(0.02, False), (0.2, True)])
def test_repeats_are_dropped_if_they_repay_a_copy(columns, share, is_dropped):
    matrix = gallery.random_sets(columns, columns, 8)
    repeated = sp.vstack([matrix, matrix[: int(share * columns)]], format="csr")
    job = Job(NumpyBackend(), 0, lambda done: None)
    kept, _ = presolved_rows(job, Matrix(compress(repeated), job.backend), "absolute")
    assert kept.rows.shape[0] == (columns if is_dropped else repeated.shape[0])


def test_a_matrix_without_repeats_is_not_even_hashed(monkeypatch):
    monkeypatch.delattr(rows, "_full_hash")
    for matrix in (
        gallery.random_sets(30_000, 30_000, 8),
        gallery.gaussian(5, 3000),
        np.sign(np.random.default_rng(0).standard_normal((256, 256))),
    ):
        assert gpudisc.balance(matrix, effort=0).within_bounds


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(25))
def test_the_certificate_is_about_the_callers_rows(seed, objective):
    generator = np.random.default_rng(seed)
    distinct = generator.integers(-4, 5, (3, 7)) * (generator.random((3, 7)) < 0.6)
    factors = generator.choice([0, 1, -2, 0.1, 3, 1e-200, 1e100], (9, 1))
    matrix = distinct[generator.integers(0, 3, 9)] * factors
    result, best = gpudisc.balance(matrix, objective=objective), optimum(matrix, objective)
    check(matrix, result, objective)
    assert result.lower_bound <= best * (1 + 1e-14)
    assert result.discrepancy <= best + (0 if result.optimal else 1e-12 * (abs(matrix).max() + 1))


@pytest.mark.parametrize("empty", [0, 3, 18, 19, 20, 21, 60])
def test_empty_columns_make_up_equal_sizes_as_far_as_they_can(native, empty):
    """Only equal signs cancel these rows, which the sizes allow once there are 19 empty columns."""
    chain = np.eye(19, 20) - np.eye(19, 20, k=1)
    result = gpudisc.balance(np.c_[chain, np.zeros((19, empty))], equal_sizes=True)
    assert abs(result.signs.sum()) <= 1
    assert result.discrepancy == (0 if empty >= 19 else 2) >= result.lower_bound


@pytest.mark.parametrize("seed", range(30))
def test_components_raise_no_false_lower_bound(native, monkeypatch, seed):
    generator = np.random.default_rng(seed)
    blocks = [
        generator.standard_normal((generator.integers(1, 4), generator.integers(4, 9))) for _ in range(9)
    ]
    matrix = sp.block_diag([sp.coo_array(block) for block in blocks], format="csr")
    result, best = gpudisc.balance(matrix), max(map(optimum, blocks))
    assert result.discrepancy == pytest.approx(best)
    assert best * (1 - 1e-2) <= result.lower_bound <= best * (1 + 1e-14)


def test_components_may_exchange_columns_between_equal_sides():
    """One needs most of its signs equal, and so does the other. Each alone would seem to be hopeless."""
    chain = sp.coo_array(np.eye(29, 30) - np.eye(29, 30, k=1))
    result = gpudisc.balance(sp.block_diag([chain] * 2), equal_sizes=True, effort=3)
    assert result.lower_bound == 0 and result.signs.sum() == 0


def test_constant_rows_are_multiples_even_if_their_ratio_underflows(backend):
    matrix = np.outer([1e-200, 3.0, 1e200], np.ones(9))
    assert gpudisc.split(matrix, 3, effort=0, backend=backend).stats.method == "longest first"
