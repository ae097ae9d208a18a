"""Reaching the GPU through CuPy, and saying what to do when that fails."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import BackendError
from . import sources
from .array_types import ArrayLibrary

# A fused multiply-add rounds once where the CPU rounds twice.
OPTIONS = ("--fmad=false",)
PREFIX = "gpudisc_"
_DRIVER_FILES = (
    "/dev/nvidiactl",
    "/dev/nvhost-gpu",  # Jetson
    "/proc/driver/nvidia/version",
    "/usr/lib/wsl/lib/libcuda.so.1",
    "C:/Windows/System32/nvcuda.dll",
)
_INSTALL = "install gpudisc with its extra cuda12 (driver 525 or newer) or cuda13 (driver 580 or newer)"
_CACHE = "set CUPY_CACHE_DIR to a folder that this user can write to"


class Device(NamedTuple):
    """A GPU with the kernels loaded."""

    xp: ArrayLibrary  # CuPy
    number: int
    multiprocessors: int
    kernels: dict[str, tuple[Any, list[sources.Parameter]]]

    def free_memory(self) -> int:
        return int(self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes())


_loaded: dict[tuple[int, int], Device] = {}


def gpu_seems_present() -> bool:
    """A guess that spares machines without a GPU the second that importing CuPy takes."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    return not hidden and any(Path(name).exists() for name in _DRIVER_FILES)


def gpu_count() -> int:
    try:
        return int(current_device().xp.cuda.runtime.getDeviceCount()) if gpu_seems_present() else 0
    except BackendError:
        return 0


def current_device() -> Device:
    """CuPy's current device. The kernels compile on the first call, or come from CuPy's cache."""
    try:
        import cupy
    except ImportError as error:
        raise BackendError(f"CuPy cannot be imported ({_gist(error)}); {_INSTALL}") from error
    except OSError as error:
        raise BackendError(f"CuPy cannot create its kernel cache ({error}); {_CACHE}") from error
    try:
        cupy.cuda.runtime.getDeviceCount()
        device = cupy.cuda.Device()
        key = os.getpid(), device.id  # a forked process cannot use its parent's kernels
        multiprocessors = device.attributes["MultiProcessorCount"]
    except RuntimeError as error:
        raise BackendError(
            f"no GPU can be used ({_gist(error)}); check the driver with nvidia-smi, give Docker "
            "--gpus all, and start worker processes with spawn rather than fork"
        ) from error
    if key not in _loaded:
        _loaded[key] = Device(cupy, device.id, multiprocessors, _compile(cupy))
    return _loaded[key]


def describe(device: Device) -> str:
    runtime = device.xp.cuda.runtime
    about = runtime.getDeviceProperties(device.number)
    versions = (
        f"{v // 1000}.{v % 1000 // 10}" for v in (runtime.runtimeGetVersion(), runtime.driverGetVersion())
    )
    return (
        f"{about['name'].decode()}, sm_{about['major']}{about['minor']}, "
        f"{about['totalGlobalMem'] / 1e9:.1f} GB; CuPy {device.xp.__version__}, "
        f"CUDA runtime {next(versions)}, driver for CUDA {next(versions)}"
    )


def _compile(cupy: Any) -> dict[str, tuple[Any, list[sources.Parameter]]]:
    source = sources.device_source()
    module = cupy.RawModule(code=source, options=OPTIONS)
    try:
        return {
            name: (module.get_function(PREFIX + name), parameters)
            for name, parameters in sources.signatures(source).items()
        }
    except OSError as error:
        raise BackendError(f"the kernel cache cannot be written ({error}); {_CACHE}") from error
    except (RuntimeError, ImportError, cupy.cuda.compiler.CompileException) as error:
        raise BackendError(
            f"the kernels cannot be compiled or loaded ({_gist(error)}); for NVRTC, {_INSTALL}"
        ) from error


def _gist(error: Exception) -> str:
    """CuPy's messages can run to pages."""
    return " ".join(str(error).replace("==", "").split())[:300]
