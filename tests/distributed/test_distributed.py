"""Sharded jobs on a real cluster of separate processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from cases import reweighted
from checker import check

import gpudisc
from gpudisc import gallery
from gpudisc.distributed import balance, links, sharded, split
from gpudisc.distributed import tasks as tasks
from gpudisc.distributed.cluster import connected, local_cluster
from gpudisc.distributed.mapping import map_jobs
from gpudisc.distributed.settings import Settings
from gpudisc.distributed.shards import sources_of
from gpudisc.options import Options

dask, distributed, psutil = map(pytest.importorskip, ("dask", "distributed", "psutil"))
pytestmark = pytest.mark.xdist_group("cluster")
SETS = gallery.power_law_sets(1500, 3000)
WEIGHTS = reweighted(gallery.random_sets(3000, 1500, 8), lambda g, size: g.standard_normal(size))


@pytest.fixture(autouse=True)
def small_core(monkeypatch):
    """Or these small matrices would be gathered whole."""
    monkeypatch.setattr(sharded, "CORE_ENTRIES", 2000)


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
        results.append(balance(SETS[:, 1:], client, shards=5, effort=0.1, equal_sizes=True))
        answers.append(b"".join(result.signs.tobytes() for result in results))
    check(SETS, results[0])
    check(WEIGHTS, results[1])
    assert len(set(answers)) == 1 and abs(results[2].signs.sum()) == 1


def report_of(matrix, client, *, parts=None, checkpoint=None, **options):
    settings = Settings("absolute", Options(**options), parts, keeps_sizes=True, checkpoint=checkpoint)
    return sharded.solve_shards(sources_of(matrix, None, {}), client, settings, began=time.perf_counter())


def hold_at_checkpoint(number, flag):
    """On a worker: its next job waits before that checkpoint, for as long as this file exists."""
    from gpudisc.distributed.checkpoints import Checkpoints

    save = Checkpoints.save

    def held(self, state):
        if self._run.checkpoints + 1 == number:
            Checkpoints.save = save
            flag.touch()
            while flag.exists():
                time.sleep(0.01)
        save(self, state)

    Checkpoints.save = held


@pytest.mark.parametrize(("parts", "number"), [(None, 3), (5, 2)])
def test_after_a_worker_is_killed_the_job_goes_on_from_the_last_phase(client, tmp_path, parts, number):
    expected = report_of(WEIGHTS, client, parts=parts, effort=2).result
    client.wait_for_workers(2, timeout=60)
    (victim, pid), flag = min(client.run(os.getpid).items()), tmp_path / "held"
    client.run(hold_at_checkpoint, number, flag, workers=[victim])

    def kill_once(done):
        if flag.exists():
            os.kill(pid, signal.SIGKILL)
            flag.unlink()

    found = report_of(WEIGHTS, client, parts=parts, effort=2, progress=kill_once)
    field = "signs" if parts is None else "labels"
    assert np.array_equal(getattr(found.result, field), getattr(expected, field))
    assert found.result.stats.steps == expected.stats.steps and not psutil.pid_exists(pid)
    assert found.usage[0].first_checkpoint >= number - 1


def test_after_the_caller_is_killed_the_same_command_goes_on(client, run):
    paths, flag = [f"part{k}.npz" for k in range(2)], Path("held").absolute()
    for k, path in enumerate(paths):
        sp.save_npz(path, gallery.random_sets(20_000, 20_000, 32, seed=k), compressed=False)
    client.wait_for_workers(2, timeout=60)
    command = [sys.executable, "-m", "gpudisc", "split", *paths, "--parts=4", "--effort=0.3"]
    command += ["--scheduler", client.scheduler.address, "--json"]
    expected = json.loads(subprocess.check_output([*command, "-o", "whole.npy"]))
    command += ["--checkpoint", "saved", "-o", "resumed.npy"]

    client.run(hold_at_checkpoint, 3, flag, workers=[min(client.nthreads())])
    with subprocess.Popen(command) as caller:
        while not flag.exists() and caller.poll() is None:
            time.sleep(0.01)
        caller.kill()
    assert flag.exists() and not Path("resumed.npy").exists()
    with np.load("saved/checkpoint.npz") as saved:
        finished = json.loads(saved["state"].tobytes())["state"]["job"]["phases"]["totals"]
    resumed = json.loads(subprocess.check_output(command))
    flag.unlink()
    assert Path("resumed.npy").read_bytes() == Path("whole.npy").read_bytes()
    assert resumed["steps"] == expected["steps"] and list(finished) == ["initial", "repair"]
    assert all(resumed["phases"][name]["seconds"] == finished[name]["seconds"] for name in finished)


def test_losses_count_only_while_no_phase_is_finished(client, monkeypatch):
    attempts, usual = [], sharded._attempt

    def failing(client, tasks, *arguments):
        attempts.append(tasks)
        if len(attempts) > 8:
            return usual(client, tasks, *arguments)
        tasks[0].checkpoints = len(attempts) * makes_progress
        raise links.Lost("nobody", "a test")

    monkeypatch.setattr(sharded, "_attempt", failing)
    makes_progress = True
    assert balance(SETS, client, effort=0).within_bounds
    makes_progress, attempts = False, []
    with pytest.raises(gpudisc.BackendError, match="workers keep dying"):
        balance(SETS, client, effort=0)
    assert len(attempts) == sharded.MOST_LOSSES


def test_a_result_that_stays_sharded_is_verified_shard_by_shard(client, run):
    paths = [f"part{k}.npz" for k in range(3)]
    for k, path in enumerate(paths):
        sp.save_npz(path, WEIGHTS[:, 500 * k : 500 * (k + 1)])
    np.savetxt("weights.txt", weights := np.arange(3000) % 3)
    on_cluster = "--scheduler", client.scheduler.address, "--effort=0.2", "--row-weights=weights.txt"
    expected = split(paths, "a=8,b=1,c=1", client, effort=0.2, row_weights=dict(enumerate(weights)))
    assert run("split", *paths, "--parts=a=8,b=1,c=1", *on_cluster, "--out-dir=out")[0] == 0
    assert np.array_equal(np.concatenate([np.load(f"out/{k}.npy") for k in range(3)]), expected.labels)
    status, out, _ = run("verify", *paths, "out", "--row-weights=weights.txt", "--json")
    assert status == 0 and json.loads(out)["discrepancy"] == expected.discrepancy
    assert "made with --row-weights" in run("verify", *paths, "out")[2]
    assert "is for 1,500 columns" in run("verify", *paths[:2], "out", "--row-weights=weights.txt")[2]
    np.save("out/1.npy", np.ones(500, np.uint8))
    assert run("verify", *paths, "out", "--row-weights=weights.txt")[0] == 1
    np.save("out/1.npy", np.full(500, 3))
    assert "1.npy: number 1 is 3" in run("verify", *paths, "out", "--row-weights=weights.txt")[2]

    sides = balance(paths, client, effort=0, equal_sizes=True, out_dir="out")
    status, out, _ = run("verify", *paths, "out", "--json")
    assert status == 0 and not len(sides.signs) and json.loads(out)["discrepancy"] == sides.discrepancy
    assert run("split", *paths, "--parts=4", *on_cluster[:3], "-o", "parts.txt")[0] == 0
    assert run("verify", *paths, "parts.txt")[0] == 0
    Path("out/notes.txt").touch()
    with pytest.raises(gpudisc.InputError, match=r"holds notes\.txt, which would be lost"):
        balance(paths, client, out_dir="out")


def test_verifying_takes_the_memory_of_one_shard(client, run):
    sp.save_npz("one.npz", gallery.random_sets(50, 20_000, 1000))
    peaks = []
    for count in 2, 2, 16:  # the first pays for imports
        split(["one.npz"] * count, 3, client, effort=0, out_dir="out")
        tracemalloc.start()
        assert run("verify", *["one.npz"] * count, "out")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_what_a_cluster_lacks_is_refused_by_name(run):
    for name, value in {"groups": [0, 1], "fixed": np.zeros(2), "max_moves": 0, "unbiased": True}.items():
        with pytest.raises(gpudisc.InputError, match=f"a cluster lacks the option {name}"):
            split([[1, 1]], 2, "unused", **{name: value})
    for name in "at_most", "at_least", "allowed":
        with pytest.raises(gpudisc.InputError, match=f"a cluster lacks the option {name}"):
            split([[1, 1]], 2, "unused", **{name: 1})
    with pytest.raises(gpudisc.InputError, match="a cluster lacks the objective excess"):
        split([[1, 1]], 2, "unused", objective="excess")
    with pytest.raises(TypeError, match="efort"):
        balance([[1, 1]], "unused", efort=1)
    Path("people.csv").write_text("age,sex\n30,f\n40,m\n")
    for flags, message in {
        ("--scheduler=unused", "--apart=sex"): "a cluster lacks --apart",
        ("--scheduler=unused",): "not a table's records",
        ("--out-dir=out",): "needs --scheduler",
        ("--scheduler=unused", "--out-dir=out", "-o", "out.txt"): "does not go with -o",
    }.items():
        status, _, error = run("split", "people.csv", "--parts=2", *flags)
        assert status == 2 and message in error


def test_a_dask_without_a_name_that_we_need_fails_at_the_start(monkeypatch):
    monkeypatch.setattr(links, "PRIVATE_NAMES", (*links.PRIVATE_NAMES, "gone"))
    with threaded_cluster(1) as cluster, pytest.raises(gpudisc.BackendError, match=r"needs Worker\.gone"):
        balance(SETS, cluster)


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
        assert {task.threads for task in tasks.WorkerList(client).prepare_tasks()} == {1}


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


def test_the_caller_needs_no_route_to_the_workers_and_may_be_a_task(client):
    def from_a_task(matrix):
        return gpudisc.distributed.balance(matrix, distributed.get_client(), effort=0).within_bounds

    assert client.submit(from_a_task, SETS, pure=False).result(timeout=60)


def test_workers_that_are_busy_with_other_tasks_still_take_part(client):
    event = distributed.Event(client=client)
    busy = [client.submit(event.wait, 60, workers=[address], pure=False) for address in client.nthreads()]
    assert balance(SETS, client, effort=0).within_bounds and not any(task.done() for task in busy)
    event.set()
    client.gather(busy)


def test_paused_workers_are_left_out_or_named(client, monkeypatch):
    def set_paused(is_paused, dask_worker):
        dask_worker.status = distributed.Status.paused if is_paused else distributed.Status.running

    monkeypatch.setattr(tasks, "PAUSE_PATIENCE", 0.2)
    client.wait_for_workers(2, timeout=60)
    try:
        client.run(set_paused, True, workers=[min(client.nthreads())])
        assert len(report_of(SETS, client).usage) == 1
        client.run(set_paused, True)
        with pytest.raises(gpudisc.BackendError, match="paused for lack of memory"):
            balance(SETS, client)
    finally:
        client.run(set_paused, False)


def test_other_versions_are_named(client, monkeypatch):
    monkeypatch.setattr(tasks, "__version__", "9.9")
    with pytest.raises(gpudisc.BackendError, match=r"has gpudisc .*, but this is 9\.9"):
        balance(SETS, client)
    versions = client.get_versions()
    versions["scheduler"]["packages"]["python"] = "3.9.1.final.0"

    async def get_versions(self):
        return versions

    monkeypatch.setattr(distributed.Client, "get_versions", get_versions)
    with pytest.raises(gpudisc.BackendError, match=r"the scheduler has Python 3\.9"):
        balance(SETS, client)


def test_clients_that_cannot_work_fail_at_once(cluster, monkeypatch):
    with distributed.Client(cluster.scheduler_address, set_as_default=False) as closed:
        pass
    with pytest.raises(gpudisc.BackendError, match="client is closed"):
        balance(SETS, closed)
    monkeypatch.setattr("gpudisc.distributed.cluster.SCHEDULER_PATIENCE", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for address in (
            f"tcp://127.0.0.1:{mute.getsockname()[1]}",
            cluster.scheduler_address.replace("tcp", "tls"),
        ):
            with pytest.raises(gpudisc.BackendError, match=r"no Dask scheduler answers .* TLS"):
                balance(SETS, address)


def threaded_cluster(workers, **scheduler):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=3,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, **scheduler},
    )


def span_of(job, cores):
    began = time.monotonic()
    time.sleep(job)
    return began, time.monotonic(), cores


def test_a_worker_with_threads_takes_one_job_at_a_time_and_is_not_idle():
    with threaded_cluster(1, idle_timeout="1s") as cluster:
        first, second = (
            result.value for _, result in map_jobs(span_of, [2.5, 0], cluster.scheduler_address, None)
        )
    assert first[1] <= second[0] and first[2] == 3


def test_an_adaptive_cluster_grows_for_a_job_and_keeps_its_worker():
    with threaded_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=10)
        began = time.monotonic()
        ((_, result),) = map_jobs(span_of, [2], cluster.scheduler_address, None)
    assert result.value[0] < began + 2


def test_a_batch_blames_only_the_job_that_kills(client, monkeypatch, tmp_path):
    def work(job, cores):
        if job == "always" or (job == "once" and not (tmp_path / job).exists()):
            (tmp_path / job).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return job

    monkeypatch.setattr("gpudisc.distributed.mapping.MOST_DEATHS", 2)
    results = dict(map_jobs(work, ["once", "always", "never"], client.scheduler.address, None))
    assert (results[0].value, results[2].value) == ("once", "never") and "killed" in results[1].failure
