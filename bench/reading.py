"""Reading uncompressed text: speed, and peak memory beside the finished matrix."""

import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import gpudisc

from .measuring import in_fresh_process, timed, with_peak
from .reporting import header, row

# Each file repeats a block of this many members.
BLOCK, COLUMNS = 2_000_000, 100_000


def run(options: Namespace) -> None:
    header("Unsorted members", "MB", "MB/s", "Peak / matrix")
    for name, suffix, size, word in (
        ("hMETIS, sets of 4", ".hgr", 4, "{}"),
        ("hMETIS, sets of 32", ".hgr", 32, "{}"),
        ("numbered sets of 32", ".txt", 32, "{}"),
        ("named sets of 32", ".txt", 32, "item{}"),
    ):
        start = np.random.default_rng(0).integers(COLUMNS, size=(BLOCK // size, 1))
        members = (start + np.random.default_rng(1).permutation(COLUMNS)[:size]) % COLUMNS + 1
        block = "".join(" ".join(map(word.format, line)) + "\n" for line in members.tolist())
        for copies in max(int(2 * options.size), 1), max(int(20 * options.size), 10):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"sets{suffix}")
                path.write_text(f"{len(members) * copies} {COLUMNS}\n" * (suffix == ".hgr") + block * copies)
                seconds, ratio = in_fresh_process(_measure, path)
                row(name, megabytes := path.stat().st_size / 1e6, megabytes / seconds, ratio)


def _measure(path: Path) -> tuple[float, float]:
    call = partial(gpudisc.read, path)
    system, peak = with_peak(call)
    size = sum(getattr(system.matrix, name).nbytes for name in ("data", "indices", "indptr"))
    del system
    return timed(call, 2)[1], peak / size
