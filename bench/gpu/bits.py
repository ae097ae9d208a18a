"""Every kind of job on the GPU, twice, with each field of its result compared with the CPU's."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import cupy
import numpy as np
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.backends import selfcheck
from gpudisc.backends.gpu.cuda import CudaBackend
from gpudisc.backends.gpu.device import BLOCK
from gpudisc.cli.checkup import EFFORT, SampleJob, faults_on_gpu, fields_on_cpu, jobs_for, kernel_checks

from .plan import Record, Settings, Status, Task, skipped

# A race may show in one run and not in the next. The mock device has none, so it runs each job once.
RUNS = 2


def tasks(step: str, settings: Settings) -> list[Task]:
    if settings.is_mocked:
        selfcheck.THOROUGH = selfcheck.QUICK
    jobs = [*jobs_for(CudaBackend().most_blocks * BLOCK), *_further_jobs(settings)]
    return [
        *(Task(name, partial(_check_kernels, check)) for name, check in kernel_checks().items()),
        *(Task(job.name, partial(compare, job, runs=1 if settings.is_mocked else RUNS)) for job in jobs),
        Task("balance, CuPy's sparse input", _compare_on_cupy_matrix),
        Task("balance, PyTorch's input", partial(_compare_on_tensor, settings)),
        Task("folds", _compare_folds),
    ]


def compare(job: SampleJob, *, runs: int = RUNS, arguments_on_gpu: tuple[Any, ...] | None = None) -> Record:
    expected = fields_on_cpu(job)
    on_gpu = job._replace(arguments=arguments_on_gpu or job.arguments)
    device = cupy.cuda.Device().id
    return _verdict([fault for _ in range(runs) for fault in faults_on_gpu(on_gpu, expected, device, cupy)])


def _check_kernels(check: Callable[[], list[str]]) -> Record:
    return _verdict(check())


def _verdict(faults: list[str]) -> Record:
    return {"status": Status.DIFFERS, "detail": "; ".join(dict.fromkeys(faults))} if faults else {}


def _further_jobs(settings: Settings) -> Iterator[SampleJob]:
    """Yield the jobs and options that `gpudisc doctor` leaves out."""
    generator, columns = np.random.default_rng(1), 300
    sets = gallery.random_sets(80, columns, 19).toarray()
    balance, split = partial(gpudisc.balance, effort=EFFORT), partial(gpudisc.split, effort=EFFORT)
    signs, parts = generator.choice([-1, 1], columns), np.arange(columns) % 3
    is_fixed, row_weights = generator.random(columns) < 0.2, generator.integers(0, 4, len(sets)) / 2
    table = {"age": generator.normal(50, 10, columns), "site": generator.choice(list("abcd"), columns)}

    yield SampleJob("balance, a start", partial(balance, start=signs), (sets,))
    yield SampleJob("balance, fixed columns", partial(balance, fixed=signs * is_fixed), (sets,))
    yield SampleJob("balance, row weights", partial(balance, row_weights=row_weights), (sets,))
    yield SampleJob("split, a start", partial(split, start=parts), (sets, 3))
    yield SampleJob("split, fixed columns", partial(split, fixed=np.where(is_fixed, parts, -1)), (sets, 3))
    yield SampleJob("split, row weights", partial(split, row_weights=row_weights), (sets, 3))
    yield SampleJob("split, unbiased", partial(split, unbiased=True), (sets, [0.7, 0.3]))
    yield SampleJob("split a table", partial(gpudisc.split_table, effort=EFFORT), (table, 3))
    yield SampleJob("round a table", gpudisc.round_table, (9 * generator.random((5, 4, 3)),))
    with_hub = _with_hub(rows=1100 if settings.is_mocked else 200_000)
    yield SampleJob("balance, a hub", balance, (with_hub,), takes_every_path=False)
    yield SampleJob("split, a hub", split, (with_hub, 8), takes_every_path=False)


def _with_hub(rows: int) -> sp.csr_array:
    """Return small sets that all hold the first column."""
    return sp.hstack([np.ones((rows, 1)), gallery.random_sets(rows, rows // 2, 3)], format="csr")


def _compare_on_cupy_matrix() -> Record:
    from cupyx.scipy.sparse import csr_matrix

    matrix = sp.csr_matrix(gallery.random_sets(200, 300, 16))
    job = SampleJob("CuPy", partial(gpudisc.balance, effort=EFFORT), (matrix,))
    return compare(job, arguments_on_gpu=(csr_matrix(matrix),))


def _compare_on_tensor(settings: Settings) -> Record:
    if settings.is_mocked or not importlib.util.find_spec("torch"):
        return skipped("it needs PyTorch and a real GPU")
    import torch

    matrix = np.random.default_rng(2).standard_normal((40, 300)).astype(np.float32)
    job = SampleJob("PyTorch", partial(gpudisc.balance, effort=EFFORT), (matrix,))
    return compare(job, arguments_on_gpu=(torch.from_numpy(matrix).cuda(),))


def _compare_folds() -> Record:
    if not importlib.util.find_spec("sklearn"):
        return skipped("it needs scikit-learn")

    def folds(labels: sp.csr_array, backend: str) -> SimpleNamespace:
        splitter = gpudisc.model_selection.BalancedKFold(4, effort=EFFORT, backend=backend)
        tests = [test for _, test in splitter.split(np.zeros(labels.shape[0]), labels)]
        return SimpleNamespace(tests=np.concatenate(tests))

    return compare(SampleJob("folds", folds, (sp.csr_array(gallery.power_law_sets(20, 200).T),)))
