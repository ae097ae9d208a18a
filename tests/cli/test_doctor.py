"""`gpudisc doctor` on GPUs: it passes sound ones, and finds the faults that only CuPy shows."""

import contextlib
import itertools

import numpy as np
import pytest

from gpudisc.backends import selfcheck
from gpudisc.backends.gpu import cuda
from gpudisc.backends.part_kernels import PartKernels
from gpudisc.cli import checkup


def test_it_checks_every_device(run, meter, monkeypatch):
    monkeypatch.setattr(selfcheck, "THOROUGH", 50)
    counts, jobs_for = iter([1, None]), checkup.jobs_for  # one job on the first device, and all on the second
    monkeypatch.setattr(
        checkup, "jobs_for", lambda threads: itertools.islice(jobs_for(threads), next(counts))
    )
    status, out, _ = run("doctor", "--require", "cuda")
    assert status == 0 and "cuda    ok: device 0: Mock device" in out and "; device 1: " in out


def test_its_large_job_grows_with_the_device():
    *_, largest = checkup.jobs_for(threads=70_000)
    (matrix,) = largest.arguments
    assert min(matrix.shape) > 70_000 and matrix.nnz / cuda.ENTRIES_PER_THREAD > 69_000


def test_its_exchanges_are_wide_enough_for_whole_blocks(native, monkeypatch):
    widths, exchange = [], PartKernels.exchange_columns

    def noting_width(backend, columns, members, rounds):
        widths.append(rounds.width)
        return exchange(backend, columns, members, rounds)

    monkeypatch.setattr(PartKernels, "exchange_columns", noting_width)
    checkup.fields_on_cpu(*(job for job in checkup.jobs_for(0) if job.name == "split, wide exchanges"))
    assert 4 * max(widths) >= cuda.HUB


def through_cupys_cast(xp, array, dtype):
    return (array if xp is np else xp.plain(array)).astype(np.float64)


def rounding_to_float32(largest, index, values):
    if isinstance(largest, np.ndarray):
        np.maximum.at(largest, index, values)
    else:
        pytest.importorskip("cupy").maximum.at(largest, index, values)


@pytest.mark.parametrize(
    ("target", "fault", "job"),
    [
        ("gpudisc.running.device_of", lambda _: contextlib.nullcontext(), "colour"),
        ("gpudisc.inputs.matrices._packed", through_cupys_cast, "balance, subnormal float32"),
        ("gpudisc.engine.part_blocks.raise_to", rounding_to_float32, "split, many parts"),
    ],
    ids=["the current device", "CuPy's cast", "CuPy's maximum"],
)
def test_it_finds_planted_faults(cupy, meter, monkeypatch, target, fault, job):
    jobs = [each for each in checkup.jobs_for(threads=100) if each.name == job]
    monkeypatch.setattr(checkup, "jobs_for", lambda _: jobs)
    monkeypatch.setattr(target, fault)
    assert checkup.differing_jobs(1, cupy)
