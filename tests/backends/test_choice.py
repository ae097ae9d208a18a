"""When `auto` takes the GPU, and what happens if the GPU is broken, wrong or full."""

import builtins
import ctypes.util
import re
from functools import partial
from unittest import mock

import numpy as np
import pytest
from cases import MEDIUM, reweighted

import gpudisc
from gpudisc import derandomize, gallery, running
from gpudisc.backends import choice, selfcheck, sources
from gpudisc.backends.cpu.native import TASKS_PER_THREAD
from gpudisc.backends.gpu import device
from gpudisc.backends.gpu.cuda import CudaBackend

WEIGHTS = MEDIUM["heavy entries"]
SHOULD_WIN = choice.should_win


@pytest.fixture
def tempted(native, cupy, monkeypatch):
    """A machine on which "auto" wants the GPU, and has not used it yet."""
    monkeypatch.setattr(choice, "should_win", lambda demand, threads: demand.entries > 0)
    monkeypatch.setattr(choice, "gpu_seems_present", lambda: True)
    monkeypatch.setattr(choice, "_trusted", set())
    monkeypatch.setattr(device, "_loaded", {})
    return cupy


@pytest.mark.parametrize(
    ("broken", "error", "advice"),
    [
        ("import", ModuleNotFoundError("No module named 'cupy'"), "extra cuda12"),
        ("import", PermissionError("/.cupy"), "CUPY_CACHE_DIR"),
        ("driver", RuntimeError("cudaErrorInsufficientDriver"), "nvidia-smi"),
        ("compiler", RuntimeError("Failure finding libnvrtc.so"), "for NVRTC"),
        ("compiler", PermissionError("kernel_cache"), "CUPY_CACHE_DIR"),
    ],
)
def test_a_broken_installation_says_what_to_do(tempted, monkeypatch, broken, error, advice):
    fail, usual = mock.Mock(side_effect=error), builtins.__import__
    if broken == "import":
        monkeypatch.setattr(
            builtins, "__import__", lambda name, *a, **k: (fail if name == "cupy" else usual)(name, *a, **k)
        )
    elif broken == "driver":
        monkeypatch.setattr(tempted.cuda.runtime, "getDeviceCount", fail)
    else:
        monkeypatch.setattr(tempted, "RawModule", lambda **_: mock.Mock(get_function=fail))
    with pytest.raises(gpudisc.BackendError, match=advice):
        gpudisc.balance(WEIGHTS, backend="cuda")
    with pytest.warns(RuntimeWarning, match=f"running on the CPU.*{advice}"):
        assert gpudisc.balance(WEIGHTS).stats.backend == "native"
    monkeypatch.setattr(choice, "gpu_seems_present", lambda: False)
    assert gpudisc.balance(WEIGHTS).stats.backend == "native"  # and no warning


@pytest.mark.parametrize(
    ("library", "has_module", "visible", "is_seen"),
    [
        (ctypes.util.find_library("c"), False, "0", True),
        (ctypes.util.find_library("c"), True, "", False),
        ("libmissing.so.1", True, "0", True),
        ("libmissing.so.1", False, "0", False),
    ],
    ids=["Docker on WSL2", "hidden", "Docker without --gpus", "no driver"],
)
def test_auto_looks_for_the_library_that_cupy_needs(
    monkeypatch, tmp_path, library, has_module, visible, is_seen
):
    monkeypatch.setattr(device, "_DRIVER_LIBRARY", library)
    monkeypatch.setattr(device, "_KERNEL_MODULE", tmp_path if has_module else tmp_path / "missing")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert device.gpu_seems_present() == is_seen


def test_a_job_leaves_no_pinned_memory(cupy):
    pool = cupy.get_default_pinned_memory_pool()
    cupy.asarray(np.ones(1000)).get()
    cupy.cuda.alloc_pinned_memory(1)
    assert pool.n_free_blocks()
    gpudisc.balance(WEIGHTS, effort=0, backend="cuda")
    assert not pool.n_free_blocks()


def test_small_work_takes_the_jobs_threads_and_gives_them_back(native, emulated):
    backend = choice.open_backend("cuda", threads=3)
    host = backend.for_small_work()
    assert host.most_teams() == 3 * TASKS_PER_THREAD and backend.for_small_work() is host
    with mock.patch.object(host, "close", wraps=host.close) as close:
        backend.close()
    close.assert_called_once()


def test_a_gpu_takes_a_large_matrix_in_few_chunks_of_bounded_size(emulated):
    sizes = [CudaBackend().chunk_entries(entries) for entries in (10**5, 10**7, 10**9)]
    assert sizes == [2**18, 10**7 // 8, 2**24]


def test_auto_checks_a_device_once_before_it_trusts_it(tempted, monkeypatch):
    checks = []
    monkeypatch.setattr(selfcheck, "mismatches", lambda *given: checks.append(given) or [])
    assert [gpudisc.balance([[1, 1]]).stats.backend for _ in range(2)] == ["cuda"] * 2
    assert checks == [(CudaBackend, selfcheck.BRIEF)]


def test_auto_leaves_a_device_that_gives_wrong_bits(tempted, monkeypatch):
    source = sources.device_source().replace("1.33335581e-3f", "1.334e-3f")
    monkeypatch.setattr(sources, "device_source", lambda: source)
    with pytest.warns(RuntimeWarning, match="failed its check"):
        assert gpudisc.balance(WEIGHTS).stats.backend == "native"


def test_auto_allows_for_the_start_and_for_an_empty_cache(tempted, monkeypatch, tmp_path):
    def least_entries(effort=1, threads=4):
        sizes = (2**power for power in range(40))
        return next(n for n in sizes if SHOULD_WIN(choice.Demand(n, effort, 0, False), threads))

    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    cold = least_entries()
    device.current_device()
    running_already = least_entries()
    device._loaded.clear()
    assert 10**6 < running_already < least_entries() < cold
    assert least_entries(effort=100) < least_entries() < least_entries(threads=256)


def test_auto_colours_on_the_cpu(tempted):
    assert gpudisc.color_edges([(0, 1), (1, 2)]).stats.backend == "native"


def weighted(matrix):
    return reweighted(matrix, lambda generator, size: generator.standard_normal(size))


def fractions_for(matrix):
    return np.random.default_rng(0).random(matrix.shape[1])


def quarters_of(matrix):
    return np.arange(matrix.shape[1]) // 4


def pairs_in(matrix):
    """A graph with an edge for each entry, and triangles."""
    row, column = matrix.nonzero()
    return np.column_stack([row, column])[row != column]


JOBS = {
    "balance": partial(gpudisc.balance, effort=0.1),
    "balance by contraction": partial(gpudisc.balance, method="paper", effort=0),
    "balance in pairs": partial(gpudisc.balance, method="pairwise", effort=0),
    "equal sizes": partial(gpudisc.balance, equal_sizes=True, effort=0.1),
    "split": partial(gpudisc.split, parts=5, effort=0.02),
    "split in 64": partial(gpudisc.split, parts=64, effort=0.02),
    "split with groups": lambda a, **k: gpudisc.split(a, 3, groups=quarters_of(a), effort=0.02, **k),
    "round": lambda a, **k: gpudisc.round_fractional(
        a, fractions_for(a), keep_sums=quarters_of(a), effort=0.1, **k
    ),
    "colour": lambda a, **k: gpudisc.color_edges(pairs_in(a), effort=0, **k),
    "pairwise": derandomize.pairwise,
    "crude partition": partial(derandomize.crude_partition, parts=4),
}
SHAPES = {
    "long rows": weighted(gallery.random_sets(300, 2000, 200)),
    "short rows": weighted(gallery.random_sets(10_000, 10_000, 3)),
}


@pytest.mark.filterwarnings("ignore:no way was found")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("job", JOBS)
def test_each_jobs_estimate_covers_its_peak_and_the_memory_comes_back(meter, monkeypatch, job, shape):
    # Fixed amounts of scratch space shrink with these small matrices, and searches are cut short.
    monkeypatch.setattr("gpudisc.engine.coarsening.matching.SAMPLE_ENTRIES", 2**10)
    monkeypatch.setattr("gpudisc.backends.kernels.DIRECT_SLOTS", 0)
    monkeypatch.setattr("gpudisc.engine.coarsening.merging.UNTRIMMED_ENTRIES", 2**13)
    monkeypatch.setattr("gpudisc.backends.gpu.cuda.CPU_CHUNK_ENTRIES", 2**13)
    monkeypatch.setattr("gpudisc.engine.refinement.scheduler.STEPS_PER_UNIT", 10)
    estimates, estimate, held = [], running.Footprint.of, meter.held
    monkeypatch.setattr(running.Footprint, "of", lambda *a: estimates.append(estimate(*a)) or estimates[-1])
    JOBS[job](SHAPES[shape], backend="cuda")
    assert estimates[0] / 4 < meter.peak - held <= estimates[0]
    assert meter.held == held


def test_the_certificate_of_64_parts_fits_where_their_search_did(meter, monkeypatch):
    # Fixed amounts of scratch space shrink with this small matrix.
    monkeypatch.setattr("gpudisc.backends.gpu.cuda.CPU_CHUNK_ENTRIES", 2**10)
    monkeypatch.setattr("gpudisc.backends.claims.FEW_SLOTS", 2**10)
    monkeypatch.setattr("gpudisc.engine.coarsening.matching.SAMPLE_ENTRIES", 2**10)
    matrix = gallery.random_sets(2000, 2000, 32)
    meter.capacity = meter.held + 60 * matrix.nnz
    result = gpudisc.split(matrix, 64, effort=0, backend="cuda")
    assert meter.bytes_down < 5 * matrix.nnz
    assert np.array_equal(result.deviations, gpudisc.split(matrix, 64, effort=0, backend="native").deviations)


def test_a_job_that_would_not_fit_is_not_begun(tempted, meter):
    meter.capacity = meter.held + 30_000
    with pytest.warns(RuntimeWarning, match="running on the CPU: the job needs about .* GB free"):
        assert gpudisc.balance(WEIGHTS).stats.backend == "native"
    assert not meter.launches


def test_a_named_backend_that_runs_out_says_how_much_was_needed(meter):
    held = meter.held
    meter.capacity = held + 30_000
    with pytest.raises(gpudisc.BackendError, match=r"ran out of memory: this job needs about .* GB"):
        gpudisc.balance(WEIGHTS, backend="cuda")
    assert meter.held == held


@pytest.mark.parametrize("is_on_device", [False, True])
@pytest.mark.parametrize("room", [50_000, 300_000], ids=["at once", "in mid-job"])
def test_auto_finishes_on_the_cpu_if_the_device_runs_out(tempted, meter, monkeypatch, is_on_device, room):
    matrix, seen = gallery.random_sets(50, 2000, 200).toarray().astype(np.int8), []
    given = tempted.asarray(matrix) if is_on_device else matrix
    monkeypatch.setattr(choice, "_trusted", {0})
    monkeypatch.setattr(device.Device, "free_memory", lambda _: 2**40)  # and then another process takes it
    meter.capacity = meter.held + room
    with pytest.warns(RuntimeWarning, match=re.escape("running on the CPU: the GPU ran out of memory")):
        result = gpudisc.split(given, 5, effort=0.1, progress=seen.append)
    assert result.stats.backend == "native" and isinstance(result.labels, type(given))
    assert result.labels.tolist() == gpudisc.split(matrix, 5, effort=0.1, backend="native").labels.tolist()
    assert seen == sorted(seen)
