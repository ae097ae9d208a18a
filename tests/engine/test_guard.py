"""The proof's invariant: whatever the parallel steps propose, the potential stays below its ceiling."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp
from cases import MEDIUM
from checker import check
from engine_inputs import in_visiting_order

import gpudisc
from gpudisc.backends import steering
from gpudisc.backends.cpu.reference import NumpyBackend, arithmetic
from gpudisc.backends.interface import ONE, RISK_UNIT
from gpudisc.engine.initial import signs
from gpudisc.engine.mwu import batches, methods, potential


@pytest.fixture(autouse=True)
def unmatched(monkeypatch):
    """These matrices would shrink or cancel before any batch saw them. test_levels.py covers that."""
    monkeypatch.setattr(signs, "matched_levels", lambda *_, **__: [])
    monkeypatch.setattr("gpudisc.inputs.reduction.essential_rows", lambda *_, **__: None)


@pytest.fixture
def verdicts(monkeypatch):
    """Everything that the guard decides about the NumPy backend's batches. Kernels decide for themselves."""
    seen, admits = [], steering.admits

    def recording(*arguments):
        seen.append(admits(*arguments))
        return seen[-1]

    monkeypatch.setattr(steering, "admits", recording)
    return seen


def against_the_order(run, columns):
    """Each row holds `run` columns that the engine visits one after another."""
    return in_visiting_order(sp.block_diag([sp.coo_array(np.ones((1, run)))] * (columns // run)))


def test_the_guard_rejects_batches_and_the_bound_still_holds(backend, verdicts):
    matrix = against_the_order(40, 1200)
    result = gpudisc.balance(matrix, effort=0, backend=backend)
    check(matrix, result)
    assert np.array_equal(result.signs, gpudisc.balance(matrix, effort=0, backend="numpy").signs)
    assert verdicts.count(False) > 0


def test_the_bound_survives_the_worst_possible_batches(monkeypatch, verdicts):
    def all_plus(columns, weights, signs, batch, _):
        signs[batch.first : batch.last] = 1

    monkeypatch.setattr(NumpyBackend, "choose_signs", staticmethod(all_plus))
    matrix = MEDIUM["alike columns"]
    check(matrix, gpudisc.balance(matrix, effort=0, backend="numpy"))
    assert verdicts.count(False) > 10
    monkeypatch.setattr(steering, "admits", lambda *_: True)
    with pytest.raises(gpudisc.GpudiscError, match="final check"):
        gpudisc.balance(matrix, effort=0, backend="numpy")


@pytest.fixture
def potentials(monkeypatch):
    made, start = [], potential.Potential.__init__
    monkeypatch.setattr(potential.Potential, "__init__", lambda *a: made.append(a[0]) or start(*a))
    return made


def assert_undone_exactly(matrix, result, tracked):
    """At the end no risk may be left, and the tracked sums must be the true ones."""
    check(matrix, result)
    assert tracked.weights.state.tolist() == [[total * ONE, 0] for total in result.row_sums]


@pytest.mark.parametrize("refused", [{0}, {3, 4, 9}, set(range(5, 12)), set(range(20, 40))], ids=str)
def test_refused_rounds_are_undone_exactly(backend, monkeypatch, potentials, refused):
    matrix, admits = sp.hstack([MEDIUM["sets"]] * 3), potential.Guard.admits

    def run(name):
        step = itertools.count()
        monkeypatch.setattr(potential.Guard, "admits", lambda *a: next(step) not in refused and admits(*a))
        return gpudisc.balance(matrix, method="bootstrap", effort=0, backend=name)

    result = run(backend)
    assert_undone_exactly(matrix, result, potentials[0])
    assert np.array_equal(result.signs, run("numpy").signs)


def test_refused_batches_are_undone_exactly(backend, monkeypatch, potentials, verdicts):
    """Without any allowance, only a step that lowers the potential stands. Even lone columns are refused."""
    matrix = against_the_order(40, 440)
    monkeypatch.setattr(
        potential.Guard, "of", lambda *_, **__: potential.Guard(start=0, allowance_per_item=0)
    )
    monkeypatch.setattr(batches, "logarithm", lambda _: 30)
    monkeypatch.setattr(methods, "PATIENCE", math.inf)
    result = gpudisc.balance(matrix, effort=0, backend=backend)
    assert_undone_exactly(matrix, result, potentials[0])
    assert np.array_equal(result.signs, gpudisc.balance(matrix, effort=0, backend="numpy").signs)
    assert verdicts.count(False) > 10


def test_risk_lies_between_log_cosh_and_half_the_square():
    x = np.concatenate([np.geomspace(1e-25, 1, 200_000), np.linspace(0, 128, 200_000)]).astype(np.float32)
    risk, exact = arithmetic.risk_of(x) * RISK_UNIT, x.astype(float) * (1 + 2.0**-24)
    assert (risk >= np.log1p(2 * np.sinh(exact / 2) ** 2)).all()
    assert (risk <= exact**2 / 2 * (1 + 2.0**-19) + RISK_UNIT).all()


def test_the_exponentials_are_as_accurate_as_the_proof_assumes():
    x = np.linspace(-128, 128, 100_001)
    assert abs(arithmetic.exponential(x) / [math.exp(each) for each in x] - 1).max() < 2.0**-45
    x = np.linspace(-80, 80, 1_000_001).astype(np.float32)
    assert abs(arithmetic.quick_exponential(x) / np.exp(x.astype(float)) - 1).max() < 2.0**-17


def test_a_fall_that_rounding_could_explain_does_not_pass_the_guard():
    full = steering.CEILING
    assert steering.admits(2 * full, 2 * full - (full >> 10), allowance=full)
    assert not steering.admits(2 * full, 2 * full - (full >> 15), allowance=full)
