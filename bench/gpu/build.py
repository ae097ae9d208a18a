"""The first step: describe the machine, build the native extension, and compile the kernels meanwhile."""

import platform
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import scipy

import gpudisc
from gpudisc.backends.cpu.cores import default_threads
from gpudisc.backends.gpu.device import current_device, describe

from .plan import BUILD_FOLDER, CHECKOUT, Record, Settings, Task

# It fails unless the extension imports, and was built from the checkout's sources.
EXTENSION_CHECK = "from gpudisc.backends.cpu import native; print(native.best_instructions())"


def tasks(step: str, settings: Settings) -> list[Task]:
    building = ThreadPoolExecutor(1).submit(_build_extension, settings.wheel)
    return [
        Task("versions", partial(_versions, settings)),
        Task("kernels", _compile_kernels),
        Task("extension", building.result),
    ]


def _versions(settings: Settings) -> Record:
    return {
        "gpudisc": gpudisc.__version__,
        "commit": _first_line("git", "describe", "--always", "--dirty"),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "platform": platform.platform(),
        "processor": _first_line("sed", "-n", "s/^model name.*: //p", "/proc/cpuinfo"),
        "cores": default_threads(),
        "is_mocked": settings.is_mocked,
    }


def _first_line(*command: str) -> str:
    """Return the first line that a command prints, or "unknown" if it prints none or is not installed."""
    printed = shutil.which(command[0]) and subprocess.run(command, capture_output=True, text=True).stdout
    return printed.splitlines()[0] if printed else "unknown"


def _compile_kernels() -> Record:
    began = time.perf_counter()
    gpu = describe(current_device())
    return {"gpu": gpu, "seconds": time.perf_counter() - began}


def _build_extension(wheel: str | None) -> Record:
    began = time.perf_counter()
    if wheel or _check_extension().returncode:
        shutil.rmtree(BUILD_FOLDER, ignore_errors=True)
        offline = "--no-index", "--no-build-isolation", "--no-deps"
        install = sys.executable, "-m", "pip", "install", "--no-compile", "--target", str(BUILD_FOLDER)
        subprocess.run([*install, *offline, wheel or str(CHECKOUT)], check=True)
    # If the compiler fails, pip still succeeds, and installs the NumPy backend alone.
    check = _check_extension()
    if check.returncode:
        raise RuntimeError(check.stderr.splitlines()[-1])
    return {"instructions": check.stdout.strip(), "seconds": time.perf_counter() - began}


def _check_extension() -> subprocess.CompletedProcess[str]:
    return subprocess.run([sys.executable, "-c", EXTENSION_CHECK], capture_output=True, text=True)
