"""Every kernel and every job on one GPU, compared bit for bit with the CPU. `gpudisc doctor` runs this."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import gpudisc

from .. import derandomize, gallery
from ..backends import selfcheck
from ..backends.cpu import native
from ..backends.gpu.cuda import CudaBackend, checking_every_path
from ..backends.gpu.device import BLOCK
from ..backends.memory import library_of, move
from ..options import BackendName

EFFORT = 0.2  # a few sweeps of every search

Fields = dict[str, Any]


class SampleJob(NamedTuple):
    """A call to make on both processors. Arguments that are NumPy arrays go to the GPU beforehand."""

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    takes_every_path: bool = True  # otherwise it runs as a user's job would, with small work on the host


def kernel_checks() -> dict[str, Callable[[], list[str]]]:
    """Checks of the current device's kernels, by name. Each returns what differs from NumPy."""
    narrow = partial(CudaBackend, most_blocks=2)  # the threads of every kernel must then loop
    return {
        "kernels": partial(selfcheck.mismatches, CudaBackend, selfcheck.THOROUGH),
        "kernels, in a narrow grid": partial(selfcheck.mismatches, narrow, selfcheck.BRIEF),
    }


def differing_jobs(number: int, cupy: Any) -> list[str]:
    """List what differs or fails in the sample jobs on this device."""
    with cupy.cuda.Device(number):
        threads = CudaBackend().most_blocks * BLOCK
    found = []
    for job in jobs_for(threads):
        expected = fields_on_cpu(job)
        try:
            found += [f"{job.name}: {fault}" for fault in faults_on_gpu(job, expected, number, cupy)]
        except Exception as error:  # an untried device may fail in any way
            found.append(f"{job.name}: {type(error).__name__}: {error}")
    return found


def fields_on_cpu(job: SampleJob) -> Fields:
    return _fields(job.function(*job.arguments, backend="native" if native.is_built() else "numpy"))


def faults_on_gpu(job: SampleJob, expected: Fields, number: int, cupy: Any) -> list[str]:
    """Run the job on this device, and list the fields of its result that are not as expected.

    If the input is on that device, another one is made current, since the job must follow its input.
    """
    with cupy.cuda.Device(number):
        arguments = [cupy.asarray(each) if isinstance(each, np.ndarray) else each for each in job.arguments]
    is_on_host = library_of(arguments[0]) is np
    current = number if is_on_host else (number + 1) % cupy.cuda.runtime.getDeviceCount()
    paths = checking_every_path() if job.takes_every_path else nullcontext()
    with cupy.cuda.Device(current), paths, warnings.catch_warnings(action="error"):
        got = _fields(job.function(*arguments, backend="cuda"))
    return list(_faults(got, expected, number))


def jobs_for(threads: int) -> Iterator[SampleJob]:
    """The sample jobs for a device whose largest launch has so many threads."""
    generator, columns = np.random.default_rng(0), 450
    sets = gallery.random_sets(100, columns, 23).toarray()
    weights = sets * generator.standard_normal(sets.shape)
    labels, fractions = generator.integers(0, columns // 4, columns), generator.random(columns)
    edges = np.argwhere(np.triu(generator.random((80, 80)) < 0.6, k=1))
    balance, split = partial(gpudisc.balance, effort=EFFORT), partial(gpudisc.split, effort=EFFORT)
    rounding = partial(gpudisc.round_fractional, keep_sums=labels, effort=EFFORT)

    yield SampleJob("balance", balance, (sets,))
    yield SampleJob("balance, subnormal float32", balance, ((weights * 1e-40).astype(np.float32),))
    yield SampleJob("balance, by matching", balance, (gallery.quadrants(200).toarray(),))
    yield SampleJob("balance, a band", partial(balance, effort=0), (_band(generator),))
    yield SampleJob("balance, by differencing", balance, (generator.standard_normal((3, 80)),))
    yield SampleJob("balance, exactly", balance, (generator.standard_normal((3, 10)),))
    chain = np.eye(60) + np.eye(60, k=1) * fractions[:60]
    yield SampleJob("balance, forced pairs", gpudisc.balance, (chain,))
    square = np.sign(generator.standard_normal((90, 90)))
    yield SampleJob("balance, by the walk", partial(balance, effort=1.2), (square,))
    yield SampleJob("balance, in pairs", partial(balance, method="pairwise", effort=0), (weights,))
    yield SampleJob("balance, equal sizes", partial(balance, equal_sizes=True), (weights,))
    by_host = partial(balance, equal_sizes=True), (sp.csr_array(weights[:20]),)
    yield SampleJob("balance, with small work on the host", *by_host, takes_every_path=False)
    yield SampleJob("split", split, (sets, 3))
    yield SampleJob("split, many parts", split, (weights[:, :60], 20))
    yield SampleJob("split, 64 parts", partial(split, effort=0), (sp.csr_array(sets), 64))
    covariates = np.random.default_rng(0).standard_normal((2, 800))
    yield SampleJob("split, wide exchanges", partial(split, effort=0.7), (covariates, 3))
    yield SampleJob("split, few columns in a part", partial(split, effort=0.9), (covariates[:1, :18], 6))
    yield SampleJob("split many", _last_of_many, (weights[:3, :40].copy(), 3))
    yield SampleJob("split, groups", partial(split, groups=labels), (weights, [0.7, 0.3]))
    yield SampleJob("split, apart", partial(split, apart=np.arange(300).reshape(-1, 3)), (sets, 3))
    few_moves = partial(split, start=np.arange(columns) % 3, max_moves=6)
    yield SampleJob("split, few moves", few_moves, (weights[:5], 3))
    yield SampleJob("round", rounding, (weights, fractions))
    yield SampleJob("colour", gpudisc.color_edges, (edges,))
    yield SampleJob("colour, by recursion", partial(gpudisc.color_edges, effort=0), (edges,))
    yield SampleJob("sequential", derandomize.sequential, (weights,))
    yield SampleJob("pairwise", derandomize.pairwise, (weights,))
    yield SampleJob("crude partition", derandomize.crude_partition, (weights, 2))
    yield SampleJob("isolating partition", derandomize.isolating_partition, (weights, 4))
    # More rows and columns than the largest launch has threads, so that each thread must loop.
    yield SampleJob("balance, on a full grid", balance, (gallery.random_sets(threads + 99, threads + 99, 8),))


def _last_of_many(matrices: Any, parts: int, *, backend: BackendName) -> gpudisc.Split:
    return gpudisc.split_many(matrices, parts, effort=EFFORT / 10, backend=backend)[-1]


def _band(generator: np.random.Generator) -> sp.csr_array:
    """Large enough to be sampled and to take several chunks. Matching only just pays on it.

    So its signs show any dependence on the order of the entries in a column, which timing decides.
    """
    columns, length, width = 1500, 32, 93
    column = np.arange(columns).repeat(length)
    row = (column + generator.integers(0, width, len(column))) % columns
    return sp.csr_array((np.ones(len(row)), (row, column)), shape=(columns, columns)).sign()


def _fields(result: Any) -> Fields:
    """Return what a result shows its caller, but for the times. A table within it gives its fields too."""
    fields: Fields = {}
    for name in [*vars(result), "deviations"]:
        if name == "stats" or name.startswith("_") or not hasattr(result, name):
            continue
        value = getattr(result, name)
        if dataclasses.is_dataclass(value):
            fields |= {f"{name}.{inner}": each for inner, each in _fields(value).items()}
        else:
            fields[name] = value
    return fields


def _faults(got: Fields, expected: Fields, number: int) -> Iterator[str]:
    for name, value in got.items():
        if library_of(value) is not np and value.device.id != number:
            yield f"{name} came back on device {value.device.id}"
        elif not np.array_equal(move(value, np), expected[name]):
            yield f"{name} differ from the CPU's"
