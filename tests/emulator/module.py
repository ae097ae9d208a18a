"""RawModule's stand-in: compiles the real CUDA source against simt.h, and launches it as CuPy would."""

import ctypes
import functools
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from gpudisc.backends.sources import signatures

from .array import METER, ndarray

HERE = Path(__file__).parent
HOOKS = (
    "-fsanitize=thread",
    "--param=tsan-instrument-func-entry-exit=0",
    "--param=tsan-distinguish-volatile=1",
)


class KernelFault(RuntimeError):
    pass


@functools.cache
def _build(code, options):
    # Without this, NVRTC would fuse multiplications and additions, and the emulator would not.
    assert "--fmad=false" in options
    code = re.sub(
        r"__shared__ (\w+) (\w+)\[(.*)\];", r"\1* \2 = (\1*)shared_memory(__LINE__, sizeof(\1[\3]));", code
    )
    entries = [
        f'extern "C" void run_gpudisc_{name}(void** arguments) {{ call_with(gpudisc_{name}, arguments); }}'
        for name in signatures(code)
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernels.cpp").write_text("\n".join(['#include "simt.h"', code, *entries]))
        common = [
            "g++",
            "-std=c++17",
            "-fPIC",
            "-ffp-contract=off",
            "-fno-math-errno",
            "-fwrapv",
            f"-I{HERE}",
        ]
        subprocess.run([*common, "-O1", *HOOKS, "-c", "kernels.cpp"], cwd=folder, check=True)
        link = ["-O2", "-shared", "-Wl,-Bsymbolic", "-fcf-protection=none", "-o", "kernels.so"]
        subprocess.run([*common, *link, "kernels.o", HERE / "simt.cpp"], cwd=folder, check=True)
        library = ctypes.PyDLL(f"{folder}/kernels.so")  # it keeps the GIL: there is one set of fibres
    library.run_grid.restype = ctypes.c_char_p
    return library, signatures(code)


class RawModule:
    def __init__(self, *, code, options=()):
        self._source = code, options

    def get_function(self, name):
        library, declared = _build(*self._source)
        return functools.partial(_launch, library, name, declared[name.removeprefix("gpudisc_")])


def _launch(library, name, parameters, grid, block, args):
    """Like CuPy, this passes each argument at its own width, and never looks at the kernel's types."""
    if not (isinstance(grid, tuple) and isinstance(block, tuple) and isinstance(args, tuple)):
        raise TypeError("grid, block and args must be tuples")
    slots = np.full((len(parameters) + 1, 8), 0xA5, np.uint8)  # what a narrow or missing argument leaves
    pointers = slots.ctypes.data + 8 * np.arange(len(slots))
    memory = [(a.ctypes.data, a.ctypes.data + a.nbytes, False) for a in (slots, pointers)]
    for slot, given, const in zip(slots, args, [True, *(p.is_const for p in parameters)], strict=False):
        if isinstance(given, ndarray):
            address = given.host.ctypes.data
            memory.append((address, address + given.host.nbytes, not const))
            given = np.uint64(address)
        elif isinstance(given, np.ndarray) and given.size != 1:
            raise TypeError("a host array was passed to a kernel")
        raw = np.asarray(0 if given is None else given).tobytes()
        slot[: len(raw)] = list(raw)
    ranges = np.array(memory, np.uint64)
    METER.launches[name.removeprefix("gpudisc_")] += 1
    addresses = (ctypes.c_void_p(array.ctypes.data) for array in (pointers, ranges))
    shape = max(grid[0], 1), max(block[0], 1)
    seed = METER.launches.total()  # restarts with each emulated GPU, so earlier tests do not matter
    if fault := library.run_grid(getattr(library, f"run_{name}"), *addresses, len(ranges), *shape, seed):
        raise KernelFault(f"{name}: {fault.decode()}")
