"""What is particular to the cuda backend: device input, traffic, memory, and failing helpfully."""

import builtins
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from cases import MEDIUM, reweighted
from emulator import METER, SparseMatrix, stand_in

import gpudisc
from gpudisc import gallery
from gpudisc.backends import device, sources
from gpudisc.backends.cuda import CudaBackend, memory_needed
from gpudisc.backends.kernels import Kind, Work
from gpudisc.problems import preparation, selfcheck

WEIGHTS = MEDIUM["heavy entries"]


def on_device(cupy, matrix):
    if not sp.issparse(matrix):
        return cupy.asarray(matrix)
    if cupy is stand_in():
        return SparseMatrix(matrix)
    return getattr(pytest.importorskip("cupyx.scipy.sparse"), f"{matrix.format}_matrix")(matrix)


def with_repeats():
    entries = WEIGHTS.tocoo()
    thrice = [np.tile(array, 3) for array in (entries.data / 3, *entries.coords)]
    return sp.coo_array((thrice[0] * np.linspace(1, 2, len(thrice[0])), thrice[1:]), shape=WEIGHTS.shape)


@pytest.mark.parametrize(
    "matrix",
    [WEIGHTS, WEIGHTS.tocsc(), with_repeats(), WEIGHTS.toarray().astype(np.float32)],
    ids=["csr", "csc", "coo", "dense"],
)
def test_device_input_gives_device_output_and_never_visits_the_host(cupy, matrix):
    given, expected = on_device(cupy, matrix), gpudisc.balance(matrix, effort=0)
    METER.reset()
    result = gpudisc.balance(given, effort=0, backend="cuda")
    assert METER.bytes_up == 0 and METER.bytes_down <= 32 * METER.read_backs
    for field in "signs", "row_sums", "bounds":
        assert isinstance(getattr(result, field), cupy.ndarray)
        assert np.array_equal(getattr(result, field).get(), getattr(expected, field))


def test_auto_and_verify_keep_device_input_there(cupy):
    given = on_device(cupy, WEIGHTS)
    result = gpudisc.balance(given, effort=0)
    verified = gpudisc.verify(given, result.signs)
    assert result.stats.backend == verified.stats.backend == "cuda"
    assert verified.discrepancy == result.discrepancy
    assert isinstance(gpudisc.balance(given, effort=0, backend="numpy").signs, cupy.ndarray)


def test_bad_device_input_is_refused_by_place(cupy):
    with pytest.raises(gpudisc.InputError, match=r"nan at \(1, 0\)"):
        gpudisc.balance(cupy.asarray(np.array([[1, 2], [np.nan, 3]])), backend="cuda")
    with pytest.raises(gpudisc.InputError, match=r"complex value at \(0, 1\)"):
        gpudisc.balance(cupy.asarray(np.array([[1, 2j]])), backend="cuda")


@pytest.mark.parametrize("method", ["auto", "bootstrap"])
@pytest.mark.parametrize("weighted", [False, True])
def test_one_upload_and_a_few_launches_and_one_read_back_for_each_step(emulated, method, weighted):
    matrix = gallery.random_sets(500, 1500, 100)
    if weighted:
        reweighted(matrix, lambda generator, size: generator.standard_normal(size))
    held = METER.held
    steps = gpudisc.balance(matrix, method=method, effort=0.1, backend="cuda").stats.steps
    assert METER.bytes_up == 12 * matrix.nnz + 8 * 501
    assert METER.launches.total() <= 5 * steps + 20 and METER.read_backs <= steps + 30
    assert METER.peak - held <= 40 * matrix.nnz


def test_the_launch_wrapper_checks_arguments_and_skips_empty_work(emulated):
    backend, signs = CudaBackend(), emulated.ones(4, np.int8)
    for unfit in (
        (4, 2, signs),
        (4.0, 2, signs, signs),
        (signs.sum(), 2, signs, signs),
        (4, 2, signs, signs.get()),
        (4, 2, signs, signs.astype(np.int32)),
        (2, 2, signs, signs[::2]),
    ):
        with pytest.raises(TypeError, match="expand_signs"):
            backend.launch("expand_signs", Work(Kind.ITEMS, 4), *unfit)
    backend.launch("expand_signs", Work(Kind.ITEMS, 0), 4, 2, signs, signs)
    assert not METER.launches


def test_gpudisc_does_not_import_cupy_for_a_small_job():
    program = "import gpudisc, sys; gpudisc.balance([[1, 1]]); print('cupy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def tempted(emulated, monkeypatch):
    """A machine on which "auto" wants the GPU, and has not used it yet."""
    monkeypatch.setattr(preparation, "GPU_ENTRIES", 0)
    monkeypatch.setattr(preparation, "gpu_seems_present", lambda: True)
    monkeypatch.setattr(preparation, "_trusted", set())
    monkeypatch.setattr(device, "_loaded", {})
    return emulated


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
def test_a_broken_installation_says_what_to_do(native, tempted, monkeypatch, broken, error, advice):
    if broken == "import":
        usual = builtins.__import__
        monkeypatch.setattr(
            builtins,
            "__import__",
            lambda name, *a, **k: (raising(error) if name == "cupy" else usual)(name, *a, **k),
        )
    elif broken == "driver":
        monkeypatch.setattr(tempted.cuda.runtime, "getDeviceCount", raising(error))
    else:
        monkeypatch.setattr(tempted.RawModule, "get_function", raising(error))
    with pytest.raises(gpudisc.BackendError, match=advice):
        gpudisc.balance(WEIGHTS, backend="cuda")
    with pytest.warns(RuntimeWarning, match=f"running on the CPU.*{advice}"):
        assert gpudisc.balance(WEIGHTS).stats.backend == "native"
    monkeypatch.setattr(preparation, "gpu_seems_present", lambda: False)
    assert gpudisc.balance(WEIGHTS).stats.backend == "native"  # and no warning


def test_auto_checks_a_device_once_before_it_trusts_it(tempted, monkeypatch):
    checks = []
    monkeypatch.setattr(selfcheck, "mismatches", lambda *given: checks.append(given) or [])
    assert [gpudisc.balance([[1, 1]]).stats.backend for _ in range(2)] == ["cuda"] * 2
    assert checks == [(CudaBackend, selfcheck.BRIEF)]


def test_auto_leaves_a_device_that_gives_wrong_bits(native, tempted, monkeypatch):
    source = sources.device_source().replace("1.0 / 5040", "1.0 / 5041")
    monkeypatch.setattr(sources, "device_source", lambda: source)
    with pytest.warns(RuntimeWarning, match="failed its check"):
        assert gpudisc.balance(WEIGHTS).stats.backend == "native"


def test_running_out_of_memory_says_how_much_was_needed(native, tempted):
    METER.capacity = METER.held + 30_000
    needed = f"needs about {memory_needed(*WEIGHTS.shape, WEIGHTS.nnz) / 1e9:.3g} GB"
    with pytest.raises(gpudisc.BackendError, match=f"ran out of memory.*{needed}"):
        gpudisc.balance(WEIGHTS, backend="cuda")
    with pytest.warns(RuntimeWarning, match=needed):
        assert gpudisc.balance(WEIGHTS).stats.backend == "native"
