"""The kernels under the real NVRTC, driven by the real CuPy. This needs neither a GPU nor a driver."""

import io
import re
from unittest import mock

import pytest

from gpudisc.backends import sources
from gpudisc.backends.gpu import device

cupy = pytest.importorskip("cupy")
pytestmark = pytest.mark.cupy

SOURCE = sources.device_source()
KERNELS = sources.signatures(SOURCE)
# These tests run in one process, which compiles once for all of them.
SHARES_PTX = pytest.mark.xdist_group("ptx")


class Compiled(Exception):
    """Carries the image out, at the point where CuPy would hand it to the driver."""


def compiled(architecture, kind, monkeypatch):
    """What RawModule would load, and the compiler's log. CuPy has no public way to name the target."""

    class Unloaded(cupy.cuda.function.Module):
        def load(self, image):
            raise Compiled(image)

    target = f"-arch={'compute' if kind == 'ptx' else 'sm'}_{architecture}", kind
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    monkeypatch.setattr(cupy.cuda.compiler, "_get_arch_for_options_for_nvrtc", lambda _: target)
    monkeypatch.setattr(cupy.cuda.compiler, "_use_ptx", False)  # as the mock device sets it
    monkeypatch.setattr(cupy.cuda.compiler, "function", mock.Mock(Module=Unloaded))
    options, log = (*device.OPTIONS, "--ptxas-options=-v"), io.StringIO()
    with pytest.raises(Compiled) as caught:
        cupy._core.core.compile_with_cache(
            SOURCE, options, str(architecture), prepend_cupy_headers=False, log_stream=log
        )
    return caught.value.args[0], log.getvalue()


@pytest.mark.parametrize("architecture", [75, 80, 89, 90, 100, 120])
def test_every_kernel_compiles_without_spills_or_warnings(architecture, monkeypatch):
    _, log = compiled(architecture, "cubin", monkeypatch)
    pattern = rf"properties for {device.PREFIX}(\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores"
    local_bytes = {name: int(stack) + int(spilt) for name, stack, spilt in re.findall(pattern, log)}
    assert local_bytes == dict.fromkeys(KERNELS, 0)
    assert "warning" not in log.lower()


@pytest.fixture(scope="module")
def ptx():
    with pytest.MonkeyPatch.context() as monkeypatch:
        image, _ = compiled(75, "ptx", monkeypatch)
    return image.decode() if isinstance(image, bytes) else image


@SHARES_PTX
def test_the_launcher_passes_the_parameters_that_the_ptx_declares(ptx):
    def declared(parameter):
        kind = "f" if parameter.dtype.kind == "f" else "u"
        return "u64" if parameter.is_array else f"{kind}{8 * parameter.dtype.itemsize}"

    entries = dict(re.findall(rf"\.entry {device.PREFIX}(\w+)\(([^)]*)\)", ptx))
    assert entries.keys() == KERNELS.keys()
    for name, listed in entries.items():
        team, *rest = re.findall(r"\.param (.*?) \w+_param_\d+(\[\d+\])?", listed)
        assert team == (".align 8 .b8", "[8]"), name
        assert [kind.split()[0][1:] for kind, _ in rest] == list(map(declared, KERNELS[name])), name


@SHARES_PTX
def test_the_ptx_has_no_arithmetic_that_rounds_differently_from_a_cpu(ptx):
    operations = set(re.findall(r"(?m)^\s*(?:@!?%p\d+ )?([a-z][\w.]*\.f(?:32|64))\s", ptx))
    arithmetic = {name for name in operations if re.match(r"(add|sub|mul|div|rcp|sqrt)\.", name)}
    assert len(arithmetic) > 5 and all(".rn." in name for name in arithmetic)
    assert not [name for name in operations if re.match(r"fma|mad|atom|red|.*approx", name)]


@SHARES_PTX
def test_a_price_is_one_load(ptx):
    kernel = ptx.partition(f".entry {device.PREFIX}score_flips")[2].partition(".entry")[0]
    assert re.search(r"ld\.global(\.nc)?\.v4\.[fub]32", kernel)
