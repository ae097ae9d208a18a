import functools
import gc
import zlib

import mock_device
import pytest
from emulator import emulated_gpu

import gpudisc
from gpudisc.backends.choice import open_backend
from gpudisc.backends.gpu import device
from gpudisc.backends.gpu.device import gpu_seems_present
from gpudisc.cli import main
from gpudisc.formats.files import integers, limits, names

# Of the tests that run on every backend, the mock device takes one in this many, unless asked for all.
MOCK_SHARE = 4
IS_MOCKED = not gpu_seems_present() and not mock_device.obstacle()


def pytest_addoption(parser):
    parser.addoption("--all-cuda", action="store_true", help="run every cuda test on the mock device")


def pytest_configure(config):
    if IS_MOCKED:
        mock_device.install()
        device._DRIVER_LIBRARY = "no such library"  # the mock is too slow for "auto" to take it unasked


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that get CuPy from a fixture, so that `-m cupy` selects them, and order all tests."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        backends = parameters.get("backend"), parameters.get("fast_backend")
        if "cupy" in getattr(item, "fixturenames", ()) or "cuda" in backends:
            item.add_marker("cupy")
    # The longest tests go first, so that no process waits for them at the end.
    items.sort(key=lambda item: item.path.name not in ("test_gpu_report.py", "test_docs.py"))


def pytest_report_header():
    where = "the mock device" if IS_MOCKED else "a GPU" if gpu_seems_present() else mock_device.obstacle()
    return f"cuda tests: {where}"


@functools.cache
def _why_not(name):
    try:
        open_backend(name).close()
    except gpudisc.BackendError as error:
        if name == "cuda" and IS_MOCKED:
            raise
        return str(error).partition(" (")[0]


def require(name):
    if reason := _why_not(name):
        pytest.skip(reason)
    return name


def _unless_too_slow(request, is_chosen):
    if request.param == "cuda" and IS_MOCKED and not (is_chosen or request.config.getoption("--all-cuda")):
        pytest.skip("on the mock device, this runs only with --all-cuda")
    return require(request.param)


@pytest.fixture(params=["numpy", "native", "emulated", "cuda"])
def backend(request):
    """Every backend's name in turn. The cuda backend runs twice: emulated, and through CuPy."""
    if request.param == "emulated":
        with emulated_gpu():
            yield "cuda"
    else:
        yield _unless_too_slow(request, is_chosen=zlib.crc32(request.node.name.encode()) % MOCK_SHARE == 0)


@pytest.fixture(params=["native", "cuda"])
def fast_backend(request):
    """For jobs that are too large to emulate."""
    return _unless_too_slow(request, is_chosen=False)


@pytest.fixture
def native():
    return require("native")


@pytest.fixture
def emulated():
    with emulated_gpu() as module:
        yield module


@pytest.fixture
def cupy():
    """The real CuPy, on a GPU if there is one, and otherwise on the mock device."""
    require("cuda")
    return pytest.importorskip("cupy")


@pytest.fixture
def meter(cupy):
    """The mock device's counts and settings, starting from an empty pool."""
    if not IS_MOCKED:
        pytest.skip("only the mock device counts")
    counts = mock_device.install()
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()
    counts.reset()
    yield counts
    counts.reset()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and complaints."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


@pytest.fixture(params=["native", "python"])
def read(request, tmp_path, monkeypatch):
    """With the compiled scanners, and without."""
    if request.param == "python":
        for module in integers, names:
            monkeypatch.setattr(module, "is_built", lambda: False)
    monkeypatch.setattr(limits, "memory", lambda: 2**34)

    def read(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return gpudisc.read(tmp_path / name, **options)

    return read
