"""Sharded jobs on a real cluster of separate processes."""

import contextlib
import json
import os
import signal

import dask
import distributed
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from cases import SMALL, reweighted
from checker import check

import gpudisc
from gpudisc import gallery
from gpudisc.distributed import balance, tasks
from gpudisc.distributed.cluster import connected, local_cluster, threads_of
from gpudisc.distributed.workers import Host, Workers

pytestmark = pytest.mark.xdist_group("cluster")
SETS = gallery.power_law_sets(1500, 3000)
WEIGHTS = reweighted(gallery.random_sets(3000, 1500, 8), lambda g, size: g.standard_normal(size))


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def client(cluster):
    with distributed.Client(cluster.scheduler_address) as client:
        yield client


def test_one_two_and_three_workers_give_the_same_certified_bits(cluster, client):
    answers = []
    for workers in 1, 3, 2:
        cluster.scale(workers)
        cluster.sync(cluster._correct_state)
        client.wait_for_workers(workers, timeout=60)
        assert len(client.nthreads()) == workers
        results = [balance(matrix, client, shards=5, effort=0.2) for matrix in (SETS, WEIGHTS)]
        answers.append(b"".join(result.signs.tobytes() for result in results))
    check(SETS, results[0])
    check(WEIGHTS, results[1])
    assert len(set(answers)) == 1


@pytest.mark.parametrize("moment", [0.1, 0.4], ids=["signing", "refining"])
def test_a_worker_killed_mid_run_changes_nothing(client, moment):
    client.wait_for_workers(2, timeout=60)
    expected, victims = balance(SETS, client, effort=0.7), list(client.run(os.getpid).values())[:1]

    def kill_once(done):
        if done > moment and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert np.array_equal(balance(SETS, client, effort=0.7, progress=kill_once).signs, expected.signs)
    assert not victims and expected.discrepancy <= 1.15 * gpudisc.balance(SETS, effort=0.7).discrepancy + 1


def test_our_cluster_replaces_a_worker_however_long_that_takes():
    impatient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"})
    with impatient, local_cluster(1) as cluster, connected(cluster) as client:
        (victim,) = client.run(os.getpid).values()
        os.kill(victim, signal.SIGKILL)
        assert client.submit(os.getpid).result(timeout=60) != victim and len(cluster.workers) == 1


def test_a_lost_scheduler_is_named():
    lost = pytest.raises(gpudisc.BackendError, match="lost the Dask scheduler at tcp://127")
    with local_cluster(0) as cluster, lost, connected(cluster) as client:
        future = client.submit(abs, 1)
        cluster.close()
        future.result(timeout=60)


def test_waiting_for_workers_leaves_the_cluster_object_alone(cluster, monkeypatch):
    monkeypatch.setattr(cluster, "wait_for_workers", lambda *_: pytest.fail("this races with a death"))
    with connected(cluster) as client:
        assert set(threads_of(client).values()) == {1}


def test_shards_from_files_by_address_and_command_line(client, run):
    paths = [f"part{k}.npz" for k in range(3)]
    for k, path in enumerate(paths):
        sp.save_npz(path, WEIGHTS[:, 500 * k : 500 * (k + 1)])
    expected = balance(WEIGHTS, client, shards=3, effort=0)
    status, out, _ = run(
        "balance", *paths, "--scheduler", client.scheduler.address, "--effort=0", "-o", "s.npy", "--json"
    )
    assert status == 0 and json.loads(out)["nonzeros"] == WEIGHTS.nnz
    assert np.array_equal(np.load("s.npy"), expected.signs)
    sp.save_npz("short.npz", WEIGHTS[:7])
    for path, message in ("short.npz", "short.npz has 7 rows"), ("gone.npz", "gone.npz: No such file"):
        with pytest.raises(gpudisc.InputError, match=message):
            balance([paths[0], path], client)


def test_a_batch_on_a_cluster(client, run):
    sp.save_npz("a.npz", SETS)
    status, out, _ = run(
        "batch", "a.npz", "gone.npz", "--out-dir", "out", "--scheduler", client.scheduler.address
    )
    assert status == 1 and sorted(json.loads(line)["status"] for line in out.splitlines()) == [
        "done",
        "failed",
    ]


def test_our_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    hosts = {c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


@pytest.fixture
def without_dask(monkeypatch):
    """The real actor, called in this process, where the emulator can reach it."""

    def link(workers, address, threads):
        host = Host(workers._backend, threads)
        workers._links[address] = gpudisc.distributed.workers._Link(None, host, {})

    monkeypatch.setattr("gpudisc.distributed.sharded.connected", contextlib.nullcontext)
    monkeypatch.setattr("gpudisc.distributed.workers.threads_of", lambda _: {"here": 1})
    monkeypatch.setattr(Workers, "_link", link)
    monkeypatch.setattr(Workers, "_wait", lambda workers, address, answer, _: answer)


@pytest.mark.parametrize("matrix", [SETS[:, :450], WEIGHTS[:, :450]], ids=["sets", "weights"])
def test_shards_on_every_backend_give_the_same_bits(without_dask, backend, matrix):
    found, expected = (
        balance(matrix, None, shards=2, effort=0.05, backend=name) for name in (backend, "numpy")
    )
    assert np.array_equal(found.signs, expected.signs)


@pytest.mark.parametrize("case", SMALL)
def test_edge_cases(without_dask, case):
    check(SMALL[case], balance(SMALL[case], None, objective="relative", shards=3), "relative")


def test_rows_that_are_constant_only_within_each_shard(without_dask):
    matrix = np.array([[1, 1, 2, 2, -1, -1], [1, 1, -1, -1, 0, 0], [0, 0, -3, -3, -3, -3]])
    for rows in matrix[:1], matrix[1:2], matrix[2:]:
        check(rows, balance(rows, None, shards=3))


def test_narrowing_loses_nothing():
    for value in 0, 127, 128, -128, -129, 2**31, -(2**62):
        assert tasks.narrowed(np.array([value])).tolist() == [value]


@pytest.mark.parametrize("offset", [0, 4, 8, 12])
def test_arrays_from_the_wire_are_aligned_for_the_kernels(offset):
    room = np.zeros(64, np.uint8)
    delivered = room[-room.ctypes.data % 16 + offset :][:32].view(np.float32)
    shard = tasks.Shard("numpy", 1, None, None, "")
    assert tasks.run(lambda backend, shard, prices: prices.ctypes.data % 16, shard, delivered) == 0
