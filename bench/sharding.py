"""One instance on a local Dask cluster, beside one process. Both start from the same files."""

import tempfile
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.distributed.cluster import local_cluster
from gpudisc.distributed.settings import Settings
from gpudisc.distributed.sharded import solve_shards
from gpudisc.distributed.shards import sources_of
from gpudisc.options import Options

from .measuring import in_fresh_process, timed
from .reporting import header, row

SHARDS = 8
WORKERS = 2, 4, 8
JOBS = {"two sides": None, "8 parts": 8}


def run(options: Namespace) -> None:
    size = int(3e7 * options.size)
    header(
        "Instance",
        "Job",
        "Run",
        "Discrepancy",
        "Seconds",
        "Caller's CPU",
        "A worker's CPU",
        "MB from a worker",
    )
    for name, rows, columns in ("sets of 32", size // 32, size // 32), ("1,000 large sets", 1000, size // 8):
        with tempfile.TemporaryDirectory() as folder:
            paths = [str(Path(folder, f"{k}.npz")) for k in range(SHARDS)]
            for k, path in enumerate(paths):
                shard = gallery.random_sets(rows, columns // SHARDS, size // rows // SHARDS, seed=k)
                sp.save_npz(path, shard, compressed=False)
            for job, parts in JOBS.items():
                row(name, job, "one process", *in_fresh_process(_alone, paths, parts, options.backend))
                for workers in WORKERS:
                    row("", "", f"{workers} workers", *_sharded(paths, parts, options.backend, workers))


def _alone(paths: list[str], parts: int | None, backend: str) -> tuple[Any, ...]:
    def solve() -> Any:
        matrix = sp.hstack(list(map(sp.load_npz, paths)))
        if parts is None:
            return gpudisc.balance(matrix, backend=backend)
        return gpudisc.split(matrix, parts, backend=backend)

    began = time.process_time()
    result, seconds = timed(solve, 1)
    return result.discrepancy, seconds, time.process_time() - began, None, None


def _sharded(paths: list[str], parts: int | None, backend: str, workers: int) -> tuple[Any, ...]:
    settings = Settings("absolute", Options(effort=1, backend=backend), parts, keeps_sizes=parts is not None)
    with local_cluster(workers) as cluster:
        gpudisc.distributed.balance(gallery.random_sets(9, 99, 9), cluster)  # the workers import gpudisc
        began = time.process_time()
        report = solve_shards(sources_of(paths, None, {}), cluster, settings, began=time.perf_counter())
        spent = time.process_time() - began
    assert len(report.usage) == workers and not report.usage[0].first_checkpoint, "a worker was lost"
    most_seconds, most_sent = (
        max(getattr(each, name) for each in report.usage) for name in ("seconds", "sent")
    )
    return report.result.discrepancy, report.result.stats.seconds, spent, most_seconds, most_sent / 1e6
