"""`gpudisc batch`: results, failures, and picking up after a kill."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.sparse as sp

from gpudisc import BackendError, gallery
from gpudisc.distributed.cluster import local_cluster
from gpudisc.distributed.mapping import map_jobs

dask, distributed = map(pytest.importorskip, ("dask", "distributed"))


def lines_of(text):
    return {
        Path(line["input"]).relative_to(Path.cwd()).as_posix(): line
        for line in map(json.loads, text.splitlines())
    }


def test_results_failures_and_what_is_redone(run):
    files = {"x/a.txt": "a b c\n", "y/a.txt": "a b\nb c d e\n", "bad.hgr": "1 2\n3\n"}
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)

    def statuses(*flags):
        status, out, err = run("batch", *files, "--out-dir", "out", *flags)
        assert status == 1 and "bad.hgr: line 2 has vertex 3" in err
        return [lines_of(out)[name]["status"] for name in files]

    assert statuses() == ["done", "done", "failed"]
    lines = lines_of(Path("out/results.jsonl").read_text())
    assert len(lines) == 3 and (lines["x/a.txt"]["discrepancy"], lines["x/a.txt"]["version"]) == (1, 1)
    assert all(run("verify", name, Path("out", lines[name]["output"]))[0] == 0 for name in list(files)[:2])
    Path("x/a.txt").write_text("a b d\n")
    with Path("out/results.jsonl").open("a") as journal:
        journal.write('{"format": "gpudisc-ba')
    assert statuses("--threads=1") == ["done", "skipped", "failed"]
    Path("out", lines["y/a.txt"]["output"]).write_text("0\n")
    assert statuses() == ["skipped", "done", "failed"]
    assert statuses("--parts=3") == ["done", "done", "failed"]
    assert len(Path("out/results.jsonl").read_text().splitlines()) == 3


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM], ids=lambda stop: stop.name)
def test_a_killed_batch_is_resumed(run, stop):
    files = [f"{k}.npz" for k in range(4)]
    for k, name in enumerate(files):
        sp.save_npz(name, gallery.gaussian(40, 40, seed=k))
    arguments = ["batch", *files, "--out-dir", "out", "--effort=10"]
    with subprocess.Popen([sys.executable, "-m", "gpudisc", *arguments], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGSTOP)
        assert "another batch is writing" in run(*arguments)[2]
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        process.stdout.read()  # ends only when its worker has gone too
        assert process.wait() == (143 if stop == signal.SIGTERM else -stop)
    status, out, _ = run(*arguments)
    found = [line["status"] for line in lines_of(out).values()]
    assert status == 0 and found[0] == "skipped" and found[-1] == "done"
    assert len([name for name in os.listdir("out") if name != ".lock"]) == 5


def work(job, cores):
    if job == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 / job


@pytest.mark.parametrize("workers", [1, 2])
def test_a_job_that_kills_its_worker_is_reported_and_the_rest_go_on(workers):
    results = dict(map_jobs(work, [1, "crash", 0, 2, 4], None, workers))
    assert [results[k].value for k in range(5)] == [1, None, None, 0.5, 0.25]
    assert "more memory" in results[1].failure and "ZeroDivisionError" in results[2].failure


def test_a_batch_ends_when_its_workers_are_gone_for_good(monkeypatch):
    monkeypatch.setattr("gpudisc.distributed.tasks.WORKER_PATIENCE", 0.2)
    with local_cluster(1) as cluster:
        (nanny,) = cluster.workers.values()
        nanny.status = distributed.Status.closing_gracefully  # it starts no other worker
        with pytest.raises(BackendError, match="has had no worker"):
            next(map_jobs(work, ["crash"], cluster.scheduler_address, None))


def test_workers_that_cannot_start_are_reported():
    broken = dask.config.set({"distributed.worker.preload": ["raise SystemExit\n"]})
    with broken, pytest.raises(BackendError, match="2 workers could not be started"):
        next(map_jobs(work, [1, 2], None, 2))


def test_a_single_worker_needs_no_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert next(map_jobs(work, [2], None, None))[1].value == 0.5
    with pytest.raises(RuntimeError, match="extra dask"):
        next(map_jobs(work, [1, 2], None, 2))
