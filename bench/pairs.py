"""The whole command on an incidence table in a Parquet folder: time and peak memory for each pair."""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from .measuring import in_fresh_process
from .reporting import header, row

FILE_PAIRS = 1_250_000
PAIRS_PER_USER, PAIRS_PER_PAGE = 13, 40
PARTS = 16
# What a user would write without `--pairs`.
WITH_PANDAS = f"""
import sys, gpudisc, numpy, pandas, scipy.sparse
visits = pandas.read_parquet(sys.argv[1])
page, _ = pandas.factorize(visits.page, sort=True)
user, users = pandas.factorize(visits.user, sort=True)
matrix = scipy.sparse.csr_array((numpy.ones(len(page), bool), (page, user)))
parts = gpudisc.split(matrix, {PARTS}, effort=0, backend=sys.argv[3]).labels
pandas.DataFrame(dict(user=users, part=parts)).to_parquet(sys.argv[2])
"""


def run(options: Namespace) -> None:
    header(
        "Ids of users",
        "Pairs",
        "Seconds",
        "ns each",
        "Peak bytes each",
        "With pandas: seconds",
        "Peak bytes each",
    )
    for kind in "numbers", "text":
        for files in max(int(8 * options.size), 1), max(int(80 * options.size), 2):
            with tempfile.TemporaryDirectory() as top:
                folder, output, pairs = f"{top}/visits", f"{top}/parts.parquet", files * FILE_PAIRS
                in_fresh_process(_write_visits, Path(folder), files, kind)
                flags = f"--pairs page,user --parts {PARTS} --effort 0 --backend {options.backend}".split()
                repeats = 3 if files < 20 else 1
                ours = ["-m", "gpudisc", "split", folder, *flags, "-o", output]
                theirs = ["-c", WITH_PANDAS, folder, output, options.backend]
                seconds, peak = min(_measured(ours) for _ in range(repeats))
                their_seconds, their_peak = min(_measured(theirs) for _ in range(repeats))
            row(kind, pairs, seconds, seconds / pairs * 1e9, peak / pairs, their_seconds, their_peak / pairs)


def _write_visits(folder: Path, files: int, kind: str) -> None:
    """Write random visits in no order. A few pages get a large share of them."""
    generator = np.random.default_rng(0)
    users, pages = files * FILE_PAIRS // PAIRS_PER_USER, files * FILE_PAIRS // PAIRS_PER_PAGE
    folder.mkdir()
    for k in range(files):
        user = pd.Series(2**40 + 7 * generator.integers(users, size=FILE_PAIRS))
        page = (pages * generator.random(FILE_PAIRS) ** 3).astype(np.int32)
        ids = user if kind == "numbers" else "user-" + user.astype(str)
        pd.DataFrame({"page": page, "user": ids}).to_parquet(folder / f"part-{k:05}.parquet")


def _measured(arguments: list[str]) -> tuple[float, int]:
    """Return the seconds and the peak bytes of a new Python process. It needs Linux."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments[:3]} failed")
    return time.perf_counter() - began, usage.ru_maxrss * 1024
