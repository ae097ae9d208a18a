"""One instance on a local Dask cluster, beside one process. Both start from the same files."""

import pickle
import tempfile
from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import distributed
import psutil
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.distributed import balance
from gpudisc.distributed.cluster import local_cluster
from gpudisc.distributed.workers import Workers

from .measuring import in_fresh_process, timed
from .reporting import header, row

SHARDS, WORKERS = 4, 2
# Less than the 12 bytes for each nonzero of the matrix, and the 4 of its shuffled copy.
LIMIT_BYTES = 15


def run(options: Namespace) -> None:
    size = int(1e8 * options.size)
    header(
        "Instance",
        "Run",
        "Discrepancy",
        "Seconds",
        "Calls",
        "MB out / call",
        "MB in / call",
        "Seconds waiting",
    )
    for name, rows, columns in ("sets of 32", size // 32, size // 32), ("1,000 large sets", 1000, size // 8):
        with tempfile.TemporaryDirectory() as folder:
            paths = [str(Path(folder, f"{k}.npz")) for k in range(SHARDS)]
            for k, path in enumerate(paths):
                shard = gallery.random_sets(rows, columns // SHARDS, size // rows // SHARDS, seed=k)
                sp.save_npz(path, shard, compressed=False)
            sp.save_npz(
                whole := Path(folder, "all.npz"),
                sp.hstack(list(map(sp.load_npz, paths)), "csr"),
                compressed=False,
            )
            row(name, "one process", *in_fresh_process(_alone, whole, options.backend), *[None] * 4)
            row("", f"{WORKERS} workers", *_sharded(paths, options.backend, WORKERS, 0))
            if rows == 1000:
                limit = max(LIMIT_BYTES * size, 10**9)
                row(
                    "",
                    f"{SHARDS} workers of {limit / 1e9:g} GB",
                    *_sharded(paths, options.backend, SHARDS, limit),
                )


def _alone(path: Path, backend: str) -> tuple[float, float]:
    result, seconds = timed(lambda: gpudisc.balance(gpudisc.read(path), backend=backend), 1)
    return result.discrepancy, seconds


def _sharded(paths: list[str], backend: str, workers: int, memory_limit: int) -> tuple[Any, ...]:
    counts, usual = Counter[str](), Workers.run

    def counting(self: Workers, function: Any, constant: Any = (), shared: Any = (), own: Any = None) -> Any:
        results, seconds = timed(partial(usual, self, function, constant, shared, own), 1)
        counts.update(
            calls=1, waiting=seconds, out=workers * _bytes(shared) + _bytes(own), back=_bytes(results)
        )
        return results

    with local_cluster(workers, memory_limit) as cluster, distributed.Client(cluster) as client:
        before = client.run(lambda: psutil.Process().pid)
        with mock.patch.object(Workers, "run", counting):
            result, seconds = timed(partial(balance, paths, client, backend=backend), 1)
        assert client.run(lambda: psutil.Process().pid) == before, "a worker was restarted"
    calls = counts["calls"]
    return (
        result.discrepancy,
        seconds,
        calls,
        counts["out"] / calls / 1e6,
        counts["back"] / calls / 1e6,
        counts["waiting"],
    )


def _bytes(content: Any) -> int:
    buffers: list[pickle.PickleBuffer] = []
    return len(pickle.dumps(content, 5, buffer_callback=buffers.append)) + sum(
        b.raw().nbytes for b in buffers
    )
