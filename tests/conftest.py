import functools
from pathlib import Path

import pytest
from emulator import emulated_gpu

import gpudisc
from gpudisc.cli import main
from gpudisc.formats import integers, limits, names
from gpudisc.problems.preparation import open_backend


@functools.cache
def _why_not(name):
    try:
        open_backend(name).close()
    except gpudisc.BackendError as error:
        return str(error).partition(" (")[0]


def require(name):
    if reason := _why_not(name):
        pytest.skip(reason)
    return name


@pytest.fixture(params=["numpy", "native", "emulated", "cuda"])
def backend(request):
    """Every backend's name in turn. The cuda backend runs twice: emulated, and on a GPU if there is one."""
    if request.param == "emulated":
        with emulated_gpu():
            yield "cuda"
    else:
        yield require(request.param)


@pytest.fixture(params=["native", "cuda"])
def fast_backend(request):
    """For jobs that are too large to emulate."""
    return require(request.param)


@pytest.fixture
def native():
    return require("native")


@pytest.fixture
def emulated():
    with emulated_gpu() as cupy:
        yield cupy


@pytest.fixture(params=["emulated", "cuda"])
def cupy(request):
    """CuPy's stand-in, and then CuPy itself."""
    if request.param == "emulated":
        return request.getfixturevalue("emulated")
    require("cuda")
    return pytest.importorskip("cupy")


@pytest.fixture
def public_data():
    """A folder of public hypergraphs and matrices, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not here")
    return folder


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
