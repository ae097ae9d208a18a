"""Two sides on clusters whose workers are threads of this process, where the emulator can reach them."""

import itertools

import numpy as np
import pytest
from cases import SMALL, reweighted
from checker import check
from thread_cluster import balance, in_threads

from gpudisc import gallery
from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.backends.interface import ONE, Weights
from gpudisc.distributed import batches
from gpudisc.distributed.communicator import Communicator, narrowed
from gpudisc.engine.effort import Clock

SETS = gallery.power_law_sets(200, 450)
WEIGHTS = reweighted(gallery.random_sets(300, 450, 8), lambda g, size: g.standard_normal(size))


@pytest.mark.parametrize("equal_sizes", [False, True])
@pytest.mark.parametrize("matrix", [SETS, WEIGHTS], ids=["sets", "weights"])
def test_shards_on_every_backend_give_the_same_bits(backend, matrix, equal_sizes):
    found, expected = (
        balance(matrix, shards=2, effort=0.05, backend=name, equal_sizes=equal_sizes)
        for name in (backend, "numpy")
    )
    assert np.array_equal(found.signs, expected.signs)


@pytest.mark.parametrize("matrix", [SETS, WEIGHTS], ids=["sets", "weights"])
def test_it_does_not_matter_how_a_batch_travels(monkeypatch, matrix):
    expected = balance(matrix, shards=7, effort=0.1)
    monkeypatch.setattr(batches, "ENTRIES_PER_ROW", 0)
    check(matrix, found := balance(matrix, shards=7, workers=3, effort=0.1))
    assert np.array_equal(found.signs, expected.signs)


@pytest.mark.parametrize("core", [1, 10**6])
@pytest.mark.parametrize("case", SMALL)
def test_edge_cases(case, core):
    call = {"shards": 3, "workers": 2, "core": core, "objective": "relative", "effort": 0.2}
    check(SMALL[case], balance(SMALL[case], **call), "relative")
    assert abs(balance(SMALL[case], **call, equal_sizes=True).signs.sum()) <= 1


def test_rows_that_are_constant_only_within_each_shard():
    matrix = np.array([[1, 1, 2, 2, -1, -1], [1, 1, -1, -1, 0, 0], [0, 0, -3, -3, -3, -3]])
    for rows in matrix[:1], matrix[1:2], matrix[2:]:
        check(rows, balance(rows, shards=3, workers=2))


@pytest.mark.parametrize("equal_sizes", [False, True])
def test_the_core_gets_the_whole_solver(equal_sizes):
    small = balance([[8, 7, 6, 5, 4]], shards=3, workers=3, equal_sizes=equal_sizes)
    assert small.discrepancy == 0 and small.optimal
    few_rows = gallery.gaussian(3, 4000)
    assert balance(few_rows, shards=4, workers=2, core=3000, equal_sizes=equal_sizes).discrepancy < 0.01


def test_more_effort_is_never_worse():
    found = [balance(WEIGHTS, shards=3, effort=effort).discrepancy for effort in (0, 0.1, 0.5, 1, 2.5)]
    assert found == sorted(found, reverse=True) and found[-1] < found[0]


def test_a_workers_traffic_does_not_grow_with_the_team():
    def work(run, addresses, rank):
        total = Communicator(run, addresses, rank).combine(np.full(40_000, 2**40 + rank))
        assert (total == sum(2**40 + k for k in range(len(addresses)))).all()
        return run.sent

    assert max(in_threads(8, work)) < 2 * 8 * 40_000


def test_narrowing_loses_nothing():
    for value in 0, 127, 128, -128, -129, 2**31, -(2**62):
        assert narrowed(np.array([value])).tolist() == [value]


@pytest.mark.parametrize("equal_sizes", [False, True])
def test_the_walk_gives_the_same_on_any_number_of_workers_and_gains(equal_sizes):
    matrix = np.random.default_rng(0).choice([-1, 1], (400, 400))
    alone, shared = (
        balance(matrix, shards=3, workers=workers, equal_sizes=equal_sizes) for workers in (1, 3)
    )
    assert np.array_equal(alone.signs, shared.signs) and not (equal_sizes and shared.signs.sum())
    assert shared.stats.phases["walk"].gain > 0


@pytest.mark.parametrize("core", [500, 10**6])
def test_all_workers_stop_when_one_clock_runs_out(monkeypatch, core):
    readings = itertools.count()
    monkeypatch.setattr(Clock, "has_run_out", lambda _: next(readings) == 13)
    timed = balance(WEIGHTS, shards=3, workers=3, core=core, effort=50, time_limit=1e9)
    assert 0 < timed.stats.effort < 5
    assert np.array_equal(balance(WEIGHTS, shards=3, core=core, effort=timed.stats.effort).signs, timed.signs)


def test_each_worker_reweighs_only_its_own_rows(monkeypatch):
    matrix, reweighed = gallery.random_sets(600, 4000, 60), []
    local_slice = batches.SlicedRows._local_slice

    def recorded(self, weights):
        reweighed.append(len((own := local_slice(self, weights)).rate))
        return own

    expected = balance(matrix, shards=4, effort=0)
    monkeypatch.setattr(batches.SlicedRows, "_local_slice", recorded)
    assert np.array_equal(balance(matrix, shards=4, workers=4, effort=0).signs, expected.signs)
    assert len(reweighed) > 100 and set(reweighed) == {150}


@pytest.mark.parametrize("columns", [300, 420], ids=["in turn", "in batches"])
def test_columns_too_long_to_gather(columns):
    matrix = gallery.gaussian(40, columns)
    alone, shared = (balance(matrix, shards=3, workers=workers, core=100, effort=0) for workers in (1, 3))
    check(matrix, shared)
    assert np.array_equal(alone.signs, shared.signs)


def test_row_weights_steer_two_sides():
    matrix, weights = gallery.gaussian(60, 600), np.r_[50.0, 0.0, np.ones(58)]
    plain, weighted = (balance(matrix, shards=3, workers=2, row_weights=each) for each in (None, weights))
    assert weighted.discrepancy == pytest.approx(abs(matrix @ weighted.signs * weights).max())
    assert weighted.discrepancy < abs(plain.row_sums * weights).max() / 2


def test_weights_that_changed_since_they_were_shared_are_shared_again():
    """As after a lone column that the guard refused: all sign it, but only the owners reweigh."""

    def work(run, addresses, rank):
        sliced = batches.SlicedRows(NumpyBackend(), NumpyBackend(), Communicator(run, addresses, rank))
        rate, state = np.full(6, 1 / ONE, np.float32), np.zeros((6, 2), np.int64)
        weights = Weights(2.0**20, rate, state, np.zeros(6, np.int64), np.zeros(6, np.float32))
        sliced.share_state(weights)
        state[:, 0] = ONE * np.arange(6)
        sliced.reweigh(weights, np.zeros(2, np.int64))
        sliced.share_state(weights)
        return weights.weight

    for weight in in_threads(2, work):
        assert weight == pytest.approx(2**20 * np.cosh(np.arange(6)), rel=1e-3)
