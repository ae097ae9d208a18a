"""The cuda backend through the real CuPy: input on a device, traffic, and the main job."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from cases import MEDIUM, reweighted

import gpudisc
from gpudisc import derandomize, gallery
from gpudisc.backends import kernels, selfcheck
from gpudisc.backends.arrays import entries_of
from gpudisc.backends.gpu.cuda import CudaBackend
from gpudisc.backends.launcher import Kind, Work
from gpudisc.backends.memory import device_library
from gpudisc.backends.upload import move_rows
from gpudisc.engine.refinement.two_way.flips import Flips
from gpudisc.inputs import foreign
from gpudisc.inputs.matrices import compress

NETLIST = Path(__file__).parents[2] / "examples" / "netlist.hgr"
WEIGHTS = MEDIUM["heavy entries"]
SETS = gallery.random_sets(100, 300, 23, seed=3)
LONG_SETS = gallery.random_sets(500, 1500, 100)


def on_device(cupy, given):
    if sp.issparse(given):
        from cupyx.scipy import sparse

        return getattr(sparse, f"{given.format}_matrix")(given)
    return cupy.asarray(given) if isinstance(given, np.ndarray) else given


def with_repeats():
    entries = WEIGHTS.tocoo()
    thrice = [np.tile(array, 3) for array in (entries.data / 3, *entries.coords)]
    return sp.coo_array((thrice[0] * np.linspace(1, 2, len(thrice[0])), thrice[1:]), shape=WEIGHTS.shape)


SUBNORMAL = (WEIGHTS * 1e-40).astype(np.float32)
MATRICES = {
    "csr": WEIGHTS,
    "csc": WEIGHTS.tocsc(),
    "coo": with_repeats(),
    "dense": WEIGHTS.toarray().astype(np.float32),
    "dense by columns": np.asfortranarray(WEIGHTS.toarray()),
    "subnormal csr": SUBNORMAL,
    "subnormal coo": SUBNORMAL.tocoo(),
    "subnormal dense": SUBNORMAL.toarray(),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_device_input_gives_the_cpus_bits_on_the_device(cupy, kind):
    expected = gpudisc.balance(MATRICES[kind], effort=0)
    result = gpudisc.balance(on_device(cupy, MATRICES[kind]), effort=0, backend="cuda")
    for field in "signs", "row_sums", "bounds":
        assert isinstance(getattr(result, field), cupy.ndarray)
        assert np.array_equal(getattr(result, field).get(), getattr(expected, field))


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "dense"])
def test_device_input_never_visits_the_host(cupy, meter, kind):
    given = on_device(cupy, MATRICES[kind])
    meter.reset()
    gpudisc.balance(given, effort=0, backend="cuda")
    assert max(meter.bytes_up, meter.bytes_down) < 2000


def test_subnormal_labels_stay_apart(cupy):
    labels = (np.arange(300) // 3 * 1e-44).astype(np.float32)
    found = gpudisc.split(SETS, 2, groups=cupy.asarray(labels), effort=0, backend="cuda")
    assert np.array_equal(found.labels, gpudisc.split(SETS, 2, groups=labels, effort=0).labels)


def test_a_split_and_its_certificate_keep_all_their_bits(cupy):
    found, expected = (gpudisc.split(SETS, 3, backend=name) for name in ("cuda", "auto"))
    assert np.array_equal(found.labels, expected.labels) and found.discrepancy == expected.discrepancy


def test_auto_and_verify_keep_device_input_there(cupy):
    given = on_device(cupy, WEIGHTS)
    result = gpudisc.balance(given, effort=0)
    verified = gpudisc.verify(given, result.signs)
    assert result.stats.backend == verified.stats.backend == "cuda"
    assert verified.discrepancy == result.discrepancy
    assert isinstance(gpudisc.balance(given, effort=0, backend="numpy").signs, cupy.ndarray)


HALVES, THIRDS = np.full(300, 0.5, np.float32), np.arange(300) // 3
# Name -> a job, its arguments, and the field that holds its answer.
JOBS = {
    "equal sizes": (lambda a: gpudisc.balance(a, equal_sizes=True, effort=0.1), [SETS], "signs"),
    "verify": (gpudisc.verify, [SETS, np.ones(300)], "row_sums"),
    "split": (
        lambda a, p, g: gpudisc.split(a, p, groups=g, effort=0),
        [SETS, HALVES[:2], THIRDS],
        "deviations",
    ),
    "round": (
        lambda a, x, k: gpudisc.round_fractional(a, x, keep_sums=k, effort=0),
        [SETS, HALVES, THIRDS],
        "values",
    ),
    "colour": (gpudisc.color_edges, [np.argwhere(np.tri(9, k=-1))], "colors"),
    "pairwise": (derandomize.pairwise, [SETS, np.arange(100.0)], "signs"),
}


@pytest.mark.parametrize("devices", [(1, 1), (1, 0), (0, 1), (None, 1)], ids=str)
@pytest.mark.parametrize("name", JOBS)
def test_a_job_runs_where_its_first_argument_is_wherever_the_others_are(cupy, name, devices):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("this needs two devices")

    def upload(given, device):
        if device is None:
            return given
        with cupy.cuda.Device(device):
            return on_device(cupy, given)

    (job, (first, *others), field), (home, elsewhere) = JOBS[name], devices
    result = job(upload(first, home), *(upload(each, elsewhere) for each in others))
    answer = getattr(result, field)
    assert repr(result) and cupy.cuda.Device().id == 0
    assert isinstance(answer, np.ndarray) if home is None else answer.device.id == home
    assert np.array_equal(cupy.asnumpy(answer), getattr(job(first, *others), field))


@pytest.mark.parametrize("y", [THIRDS % 4, SETS.T[:, :5].toarray(), SETS.T[:, :5].tocsr()], ids=type)
@pytest.mark.filterwarnings("ignore:no way was found")
def test_the_splitters_take_device_arrays(cupy, y):
    model_selection = pytest.importorskip("gpudisc.model_selection")
    arguments = HALVES, y, THIRDS
    found = model_selection.BalancedKFold(3).split(*(on_device(cupy, each) for each in arguments))
    for (_, test), (_, expected) in zip(
        found, model_selection.BalancedKFold(3).split(*arguments), strict=True
    ):
        assert np.array_equal(test, expected)
    _, test = model_selection.train_test_split(
        cupy.asarray(THIRDS), stratify=on_device(cupy, y), random_state=0
    )
    assert np.array_equal(test.get(), model_selection.train_test_split(THIRDS, stratify=y, random_state=0)[1])


def test_bad_device_input_is_refused_by_place(cupy):
    with pytest.raises(gpudisc.InputError, match=r"nan at \(1, 0\)"):
        gpudisc.balance(cupy.asarray(np.array([[1, 2], [np.nan, 3]])), backend="cuda")
    with pytest.raises(gpudisc.InputError, match=r"complex value at \(0, 1\)"):
        gpudisc.balance(cupy.asarray(np.array([[1, 2j]])), backend="cuda")


@pytest.mark.parametrize(
    ("matrix", "bytes_up"),
    [
        (LONG_SETS, 4),
        (LONG_SETS.tocsc(), 4),
        (LONG_SETS.tocoo(), 8),
        (sp.diags_array(np.arange(1.0, 501)) @ LONG_SETS.sorted_indices(), 4),
        (reweighted(LONG_SETS.copy(), lambda generator, size: generator.random(size)).astype(np.float32), 8),
    ],
    ids=["csr", "csc", "coo", "constant rows", "float32"],
)
def test_a_job_uploads_no_more_than_it_must_and_reads_back_once_a_sweep(meter, monkeypatch, matrix, bytes_up):
    sweeps, sweep = [], Flips.sweep
    monkeypatch.setattr(Flips, "sweep", lambda *a: sweeps.append(None) or sweep(*a))
    result = gpudisc.balance(matrix, effort=0.1, backend="cuda")
    assert meter.bytes_up <= (bytes_up + 0.7) * matrix.nnz
    assert meter.read_backs <= 20 + len(sweeps) < result.stats.steps / 4
    assert np.array_equal(result.signs, gpudisc.balance(matrix.astype(float).tocsr(), effort=0.1).signs)


@pytest.mark.parametrize("changed", [None, 0, -1])
def test_an_upload_in_chunks_misses_no_entry_that_differs(cupy, monkeypatch, changed):
    monkeypatch.setattr("gpudisc.backends.upload.COMPARED_AT_ONCE", 100)
    monkeypatch.setattr("gpudisc.backends.gpu.device_arrays.library.PINNED_BYTES", 100)
    matrix = sp.diags_array(np.arange(1.0, 101)) @ SETS
    if changed is not None:
        matrix.data[changed] += 1
    rows = move_rows(compress(matrix), device_library())
    assert rows.is_constant == (changed is None)
    assert np.array_equal(entries_of(rows).get(), matrix.data)
    assert np.array_equal(rows.column.get(), matrix.indices)


def test_the_main_jobs_compile_nothing_but_our_own_module(cupy, monkeypatch):
    CudaBackend()
    monkeypatch.setattr(cupy.cuda.compiler, "_compile_with_cache_cuda", None)
    cupy.clear_memo()
    assert not selfcheck.mismatches(CudaBackend, 50)
    for matrix in cupy.asarray(WEIGHTS.toarray()), gallery.quadrants(100).tocsc():
        gpudisc.balance(matrix, effort=0.2, backend="cuda")
    gpudisc.balance(SETS, equal_sizes=True, effort=0.1, backend="cuda")
    gpudisc.split(SETS, 3, effort=0.02, backend="cuda")
    gpudisc.round_fractional(WEIGHTS, np.full(WEIGHTS.shape[1], 0.3), effort=0.1, backend="cuda")


def test_results_are_cupys_own_arrays(cupy):
    result = gpudisc.split(on_device(cupy, SETS), 2, effort=0)
    assert {type(each) for each in (result.labels, result.bounds, result.deviations)} == {cupy.ndarray}


class Foreign:
    """An array of a library like JAX, which offers nothing but DLPack."""

    def __init__(self, array):
        self._array, self.streams = array, []

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __dlpack__(self, *, stream=None, **options):
        self.streams.append(stream)
        return self._array.__dlpack__(stream=stream, **options)


def test_other_libraries_arrays_come_in_without_a_trip_to_the_host(cupy, meter):
    with cupy.cuda.Device(1):
        given = Foreign(cupy.asarray(MATRICES["dense"]))
    meter.reset()
    result = gpudisc.balance(given, effort=0, backend="cuda")
    assert max(meter.bytes_up, meter.bytes_down) < 2000 and result.signs.device.id == 1
    assert given.streams == [1]  # DLPack's number for the default stream, which was current
    assert np.array_equal(result.signs.get(), gpudisc.balance(MATRICES["dense"], effort=0).signs)


def test_a_sparse_tensor_on_a_gpu_stays_there(cupy, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(foreign, "_array_of", lambda tensor: cupy.asarray(tensor.numpy()))
    result = gpudisc.balance(torch.tensor(SETS.toarray().astype(int)).to_sparse(), effort=0)
    assert np.array_equal(result.signs.get(), gpudisc.balance(SETS, effort=0).signs)


def test_long_columns_are_signed_by_the_whole_grid(emulated):
    matrix = np.random.default_rng(0).standard_normal((kernels.LONG_COLUMN + 1, 3))
    found, expected = (derandomize.sequential(matrix, backend=name).signs for name in ("cuda", "numpy"))
    assert np.array_equal(found, expected)
    assert emulated.launches["compare_signs"] == 3 and not emulated.launches["sign_in_turn"]


def test_the_launch_wrapper_checks_arguments_and_skips_empty_work(cupy):
    backend, place, signs = CudaBackend(), cupy.zeros(4, np.int32), cupy.ones(4, np.int8)
    for unfit in (
        (4, place, signs),
        (4.0, place, signs, signs),
        (signs.sum(), place, signs, signs),
        (4, place, signs, signs.get()),
        (4, place, signs, signs.astype(np.int32)),
        (2, place, signs, signs[::2]),
    ):
        with pytest.raises(TypeError, match="unshuffle_signs"):
            backend.launch("unshuffle_signs", Work(Kind.ITEMS, 4), *unfit)
    backend.launch("unshuffle_signs", Work(Kind.ITEMS, 0), 4, place, -signs, signs)
    assert signs.tolist() == [1] * 4


def test_the_command_gives_a_netlist_the_signs_that_the_cpu_gives(cupy, native, run, tmp_path):
    for name in "cuda", native:
        status, out, _ = run("balance", NETLIST, "--effort", "0.2", "--backend", name, "-o", name)
        assert status == 0 and f"backend       {name}" in out
    assert (tmp_path / "cuda").read_text() == (tmp_path / native).read_text()


def test_gpudisc_does_not_import_cupy_for_a_small_job():
    program = "import gpudisc, sys; gpudisc.balance([[1, 1]]); print('cupy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
