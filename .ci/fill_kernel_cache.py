"""Compile the kernels into CuPy's cache and read them back, as a first job would. This needs no GPU."""

import os
from pathlib import Path
from unittest import mock

import cupy
import cupyx.cusparse  # noqa: F401 (CuPy's sparse matrices import it)
from cupy.cuda import compiler

from gpudisc.backends import sources
from gpudisc.backends.gpu import device


class Unloaded(cupy.cuda.function.Module):
    def load(self, image):
        """There may be no driver to load it."""


with (
    mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", lambda _: ("-arch=sm_80", "cubin")),
    mock.patch.object(compiler, "function", mock.Mock(Module=Unloaded)),
):
    for _ in range(2):
        cupy._core.core.compile_with_cache(sources.device_source(), device.OPTIONS, "80")

cache = Path(os.environ["CUPY_CACHE_DIR"])
assert any(cache.iterdir())
print(f"the kernels are cached in {cache}")
