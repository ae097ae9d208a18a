"""Every job on one GPU, compared bit for bit with the CPU. `gpudisc doctor` runs this."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import gpudisc

from .. import derandomize, gallery
from ..backends.cpu import native
from ..backends.gpu.cuda import CudaBackend, checking_every_path
from ..backends.gpu.device import BLOCK
from ..backends.memory import library_of, move

EFFORT = 0.2  # a few sweeps of every search


def differing_jobs(number: int, cupy: Any) -> list[str]:
    """What differs or fails on this device, with the input there while another, if any, is current."""
    with cupy.cuda.Device(number):
        threads = CudaBackend().most_blocks * BLOCK

    def upload(given: object) -> object:
        with cupy.cuda.Device(number):
            return cupy.asarray(given) if isinstance(given, np.ndarray) else given

    found = []
    for name, job, arguments in _jobs(threads):
        expected = _fields(job(*arguments, backend="native" if native.is_built() else "numpy"))
        is_on_host = not isinstance(arguments[0], np.ndarray)
        current = number if is_on_host else (number + 1) % cupy.cuda.runtime.getDeviceCount()
        try:
            with cupy.cuda.Device(current), checking_every_path(), warnings.catch_warnings(action="error"):
                got = _fields(job(*map(upload, arguments), backend="cuda"))
            found += [f"{name}: {fault}" for fault in _faults(got, expected, number)]
        except Exception as error:  # an untried device may fail in any way
            found.append(f"{name}: {type(error).__name__}: {error}")
    return found


def _jobs(threads: int) -> Iterator[tuple[str, Callable[..., Any], tuple[Any, ...]]]:
    generator, columns = np.random.default_rng(0), 450
    sets = gallery.random_sets(100, columns, 23).toarray()
    weights = sets * generator.standard_normal(sets.shape)
    labels, fractions = generator.integers(0, columns // 4, columns), generator.random(columns)
    edges = np.argwhere(np.triu(generator.random((80, 80)) < 0.6, k=1))
    balance, split = partial(gpudisc.balance, effort=EFFORT), partial(gpudisc.split, effort=EFFORT)

    yield "balance", balance, (sets,)
    yield "balance, subnormal float32", balance, ((weights * 1e-40).astype(np.float32),)
    yield "balance, by matching", balance, (gallery.quadrants(200).toarray(),)
    yield "balance, a band", partial(balance, effort=0), (_band(generator),)
    yield "balance, by differencing", balance, (generator.standard_normal((3, 80)),)
    yield "balance, exactly", balance, (generator.standard_normal((3, 10)),)
    yield "balance, forced pairs", gpudisc.balance, (np.eye(60) + np.eye(60, k=1) * fractions[:60],)
    yield (
        "balance, by the walk",
        partial(balance, effort=1.2),
        (np.sign(generator.standard_normal((90, 90))),),
    )
    yield "balance, equal sizes", partial(balance, equal_sizes=True), (weights,)
    yield "split", split, (sets, 3)
    yield "split, many parts", split, (weights[:, :60], 20)
    yield "split, groups", partial(split, groups=labels), (weights, [0.7, 0.3])
    yield "split, apart", partial(split, apart=np.arange(300).reshape(-1, 3)), (sets, 3)
    yield "split, few moves", partial(split, start=np.arange(columns) % 3, max_moves=6), (weights[:5], 3)
    yield "round", partial(gpudisc.round_fractional, keep_sums=labels, effort=EFFORT), (weights, fractions)
    yield "colour", gpudisc.color_edges, (edges,)
    yield "colour, by recursion", partial(gpudisc.color_edges, effort=0), (edges,)
    yield "sequential", derandomize.sequential, (weights,)
    yield "pairwise", derandomize.pairwise, (weights,)
    yield "crude partition", derandomize.crude_partition, (weights, 2)
    yield "isolating partition", derandomize.isolating_partition, (weights, 4)
    # More rows and columns than the largest launch has threads, so that each thread must loop.
    yield "balance, on a full grid", balance, (gallery.random_sets(threads + 99, threads + 99, 8),)


def _band(generator: np.random.Generator) -> sp.csr_array:
    """Large enough to be sampled and to take several chunks. Matching only just pays on it.

    So its signs show any dependence on the order of the entries in a column, which timing decides.
    """
    columns, length, width = 1500, 32, 93
    column = np.arange(columns).repeat(length)
    row = (column + generator.integers(0, width, len(column))) % columns
    return sp.csr_array((np.ones(len(row)), (row, column)), shape=(columns, columns)).sign()


def _fields(result: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(result)] + ["deviations"]
    public = [name for name in names if name != "stats" and name[0] != "_" and hasattr(result, name)]
    return {name: getattr(result, name) for name in public}


def _faults(got: dict[str, Any], expected: dict[str, Any], number: int) -> Iterator[str]:
    for name, value in got.items():
        if library_of(value) is not np and value.device.id != number:
            yield f"{name} came back on device {value.device.id}"
        elif not np.array_equal(move(value, np), expected[name]):
            yield f"{name} differ from the CPU's"
