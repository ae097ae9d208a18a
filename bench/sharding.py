"""One instance on a local Dask cluster, beside one process. Both start from the same files."""

import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import distributed
import psutil
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.distributed.cluster import local_cluster
from gpudisc.distributed.sharded import balance_shards
from gpudisc.distributed.tasks import WorkerTask

from .measuring import in_fresh_process, timed
from .reporting import header, row

SHARDS, TEAMS = 8, (2, 4, 8)


def run(options: Namespace) -> None:
    size = int(1e8 * options.size)
    header(
        "Instance",
        "Run",
        "Discrepancy",
        "Seconds",
        "Caller's CPU",
        "MB to the caller",
        "MB from a worker",
        "Steps",
    )
    for name, rows, columns in ("sets of 32", size // 32, size // 32), ("1,000 large sets", 1000, size // 8):
        with tempfile.TemporaryDirectory() as folder:
            paths = [str(Path(folder, f"{k}.npz")) for k in range(SHARDS)]
            for k, path in enumerate(paths):
                shard = gallery.random_sets(rows, columns // SHARDS, size // rows // SHARDS, seed=k)
                sp.save_npz(path, shard, compressed=False)
            row(name, "one process", *in_fresh_process(_alone, paths, options.backend))
            for workers in TEAMS:
                row("", f"{workers} workers", *_sharded(paths, options.backend, workers))


def _alone(paths: list[str], backend: str) -> tuple[Any, ...]:
    began = time.process_time()
    result, seconds = timed(
        lambda: gpudisc.balance(sp.hstack(list(map(sp.load_npz, paths))), backend=backend), 1
    )
    return result.discrepancy, seconds, time.process_time() - began, None, None, result.stats.steps


def _sharded(paths: list[str], backend: str, workers: int) -> tuple[Any, ...]:
    answers, usual = [0], WorkerTask._call

    async def counting(*arguments: Any) -> Any:
        answer = await usual(*arguments)
        answers.append(len(answer) if isinstance(answer, bytes) else 8)
        return answer

    with local_cluster(workers) as cluster, distributed.Client(cluster) as client:
        warm_up = gallery.random_sets(9, 99, 9)  # on which the workers import gpudisc
        balance_shards(warm_up, client, objective="absolute")
        before, began = client.run(lambda: psutil.Process().pid), time.process_time()
        with mock.patch.object(WorkerTask, "_call", counting):
            job = partial(balance_shards, paths, client, objective="absolute", effort=1, backend=backend)
            (result, reports), seconds = timed(job, 1)
        spent = time.process_time() - began
        assert client.run(lambda: psutil.Process().pid) == before, "a worker was restarted"
    most_sent = max(report.sent for report in reports)
    return result.discrepancy, seconds, spent, sum(answers) / 1e6, most_sent / 1e6, result.stats.steps
