"""Two mock GPUs, on which the real CuPy runs.

CuPy generates its kernels, NVRTC compiles those and ours to PTX, and the mock translates that to C. So
whatever CuPy and the compiler do to a number, the tests see. It knows nothing of ptxas, concurrency or time.
"""

import ctypes
import functools
import hashlib
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import tempfile
import traceback
from pathlib import Path

from . import ptx

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("GPUDISC_TEST_CACHE", HERE.parents[1] / ".mock_device_cache"))


class Meter(ctypes.Structure):
    """What the devices were asked to do, in bytes where it is memory; and their settings.

    Each module is one compilation if CuPy's cache is empty. An idle device ignores launches.
    """

    COUNTS = "launches", "read_backs", "bytes_down", "bytes_up", "nanoseconds"
    SETTINGS = "capacity", "multiprocessors", "is_idle"
    _fields_ = tuple((name, ctypes.c_long) for name in (*COUNTS, "held", "peak", "modules", *SETTINGS))

    def reset(self):
        for name in self.COUNTS:
            setattr(self, name, 0)
        self.peak = self.held
        self.capacity = 2**34
        self.multiprocessors = 1  # so that small jobs fill the device, and their threads must loop


def obstacle():
    """Why the mock cannot run here, if there is a reason."""
    if not importlib.util.find_spec("cupy"):
        return "CuPy is not installed"
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the mock device needs Linux on x86-64"
    if not all(map(shutil.which, ("gcc", "g++", "nm"))):
        return "the mock device needs gcc, g++ and nm"


@functools.cache
def install(is_optimised=False):
    """Give this process the mock devices, for good, and return their meter. Call it before importing CuPy.

    Optimised kernels take longer to load, which only large jobs repay.
    """
    _flags.append("-O1" if is_optimised else "-O0")
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_DIR=str(CACHE / "ptx"))
    driver = _compile(
        "g++", (HERE / "driver.cpp").read_text(), "-xc++", "-std=c++17", "-O2", "-Wl,-soname,libcuda.so.1"
    )
    for name, callback in ("load_module", _load_module), ("find_kernel", _find_kernel):
        ctypes.c_void_p.in_dll(driver, name).value = ctypes.cast(callback, ctypes.c_void_p).value
    meter = Meter.in_dll(driver, "meter")
    meter.reset()
    _redirect_runtime(driver)
    _refuse_masks()
    importlib.import_module(".libraries", __name__).replace(meter)
    return meter


def _compile(compiler, source, *flags):
    """A shared library, from the cache if it is there. Several processes may fill that at once."""
    headers = [header.read_text() for header in sorted(HERE.glob("*.h"))]
    library = CACHE / f"{hashlib.sha256(repr([source, flags, headers]).encode()).hexdigest()}.so"
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            command = [compiler, *flags, "-", f"-I{HERE}", "-shared", "-fPIC", "-lm", "-o", f"{folder}/draft"]
            subprocess.run(command, input=source, text=True, check=True)
            os.replace(f"{folder}/draft", library)
    return ctypes.CDLL(library)


_modules = [None]  # by number, of which 0 means failure
_flags = ["-xc", "-w", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off"]


@ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_char_p)
def _load_module(text):
    try:
        _modules.append(_compile("gcc", ptx.translate(text.decode()), *_flags))
    except Exception:  # it cannot pass through the driver
        traceback.print_exc()
        return 0
    return len(_modules) - 1


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_long, ctypes.c_char_p)
def _find_kernel(module, name):
    return ctypes.cast(getattr(_modules[module], f"kernel_{name.decode()}", None), ctypes.c_void_p).value


def _redirect_runtime(driver):
    """The runtime's functions are hidden inside one of CuPy's modules, but listed in its symbol table."""
    from cupy_backends.cuda.api import runtime

    listing = subprocess.check_output(["nm", "--defined-only", runtime.__file__], text=True)
    offsets = {name: int(offset, 16) for offset, _, name in map(str.split, listing.splitlines())}
    landmark = ctypes.cast(ctypes.CDLL(runtime.__file__).PyInit_runtime, ctypes.c_void_p).value
    origin = landmark - offsets["PyInit_runtime"]
    for name, offset in offsets.items():
        if name.startswith("cuda") and (replacement := getattr(driver, f"mock_{name}", None)):
            assert driver.redirect(ctypes.c_void_p(origin + offset), replacement) == 0
        elif pointer := re.search(r"__pyx_f_.*cyruntime_(cuda\w+)$", name):  # since CuPy 14.3
            names = f"mock_{pointer[1]}", f"mock_{pointer[1]}_v2"
            for replacement in filter(None, (getattr(driver, each, None) for each in names)):
                ctypes.c_void_p.from_address(origin + offset).value = ctypes.cast(
                    replacement, ctypes.c_void_p
                ).value


def _refuse_masks():
    """CuPy counts a mask's true entries in a C int. No test has 2^31 of them, so refuse every mask."""
    import cupy

    def refusing(method):
        def index(array, key, *value):
            for part in key if isinstance(key, tuple) else (key,):
                if isinstance(part, cupy.ndarray) and part.dtype == bool:
                    raise AssertionError("a mask may hold 2^31 true entries; index with flatnonzero instead")
            return method(array, key, *value)

        return index

    cupy.ndarray.__getitem__ = refusing(cupy.ndarray.__getitem__)
    cupy.ndarray.__setitem__ = refusing(cupy.ndarray.__setitem__)
