"""Reaching the GPU through CuPy, and saying what to do when that fails."""

import contextlib
import ctypes
import hashlib
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import BackendError
from .. import sources

# A fused multiply-add rounds once where the CPU rounds twice.
OPTIONS = ("--fmad=false",)
PREFIX = "gpudisc_"
# As in team.cuh.
WARP = 32
BLOCK = 256
# Twice the blocks that a multiprocessor holds at once; grid-stride loops cover the rest of the work.
BLOCKS_PER_MULTIPROCESSOR = 16
# To import CuPy, open the device and check it; and to compile the kernels.
LOADING_SECONDS = 2.0
COMPILING_SECONDS = 8.0
# CuPy reaches every GPU through this library, whatever the device files are called. Under WSL2 there is
# only /dev/dxg, which other makers' GPUs have too. NVIDIA's container toolkit makes the library loadable.
_DRIVER_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
# A container sees this even without `--gpus`, and its user should then hear why the GPU is not used.
_KERNEL_MODULE = "/proc/driver/nvidia/version"
_INSTALL = "install gpudisc with its extra cuda12 (driver 525 or newer) or cuda13 (driver 580 or newer)"
_CACHE = "set CUPY_CACHE_DIR to a folder that this user can write to"


class Device(NamedTuple):
    """A GPU with the kernels loaded."""

    number: int
    multiprocessors: int
    kernels: dict[str, tuple[Any, list[sources.Parameter]]]

    def launch(self, kernel: str, width: int, threads: int, *arguments: object) -> None:
        """Unchecked, with teams of this width. CuPy would run an empty grid as one block."""
        if threads:
            blocks = min(-(-threads // BLOCK), BLOCKS_PER_MULTIPROCESSOR * self.multiprocessors)
            self.kernels[kernel][0]((blocks,), (BLOCK,), (width, *arguments))

    def free_memory(self) -> int:
        cupy = sys.modules["cupy"]
        return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


_loaded: dict[tuple[int, int], Device] = {}


def gpu_seems_present() -> bool:
    """False only where CuPy would find no GPU either. It spares the second that importing CuPy takes."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    return not hidden and (os.path.exists(_KERNEL_MODULE) or _driver_loads())


def _driver_loads() -> bool:
    """Loading does not initialise CUDA, so the process may still fork."""
    try:
        ctypes.CDLL(_DRIVER_LIBRARY)
    except OSError:
        return False
    return True


def gpu_count() -> int:
    try:
        return _device_count() if gpu_seems_present() else 0
    except BackendError:
        return 0


def _device_count() -> int:
    current_device()
    return int(sys.modules["cupy"].cuda.runtime.getDeviceCount())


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
        _loaded[key] = Device(device.id, multiprocessors, _compile(cupy))
        with contextlib.suppress(OSError):
            _cache_note().touch()
    return _loaded[key]


def loaded_device() -> Device:
    """The same, for the many calls within a job."""
    return _loaded.get((os.getpid(), sys.modules["cupy"].cuda.runtime.getDevice())) or current_device()


def start_up_seconds() -> float:
    """About what a job would wait for before it could use the GPU. Finding out imports nothing."""
    if any(process == os.getpid() for process, _ in _loaded):
        return 0.0
    return LOADING_SECONDS + (0.0 if os.path.exists(_cache_note()) else COMPILING_SECONDS)


def _cache_note() -> Path:
    """An empty file in CuPy's cache, which says that these kernels are there."""
    folder = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")
    return Path(folder, PREFIX + hashlib.sha256(sources.device_source().encode()).hexdigest()[:16])


def describe(device: Device) -> str:
    runtime = sys.modules["cupy"].cuda.runtime
    about = runtime.getDeviceProperties(device.number)
    versions = (
        f"{v // 1000}.{v % 1000 // 10}" for v in (runtime.runtimeGetVersion(), runtime.driverGetVersion())
    )
    return (
        f"{about['name'].decode()}, sm_{about['major']}{about['minor']}, "
        f"{about['totalGlobalMem'] / 1e9:.1f} GB; CuPy {sys.modules['cupy'].__version__}, "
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
