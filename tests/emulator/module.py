"""Compiles the real CUDA source against simt.h, and launches its kernels."""

import ctypes
import functools
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from gpudisc.backends.sources import signatures

HERE = Path(__file__).parent
HOOKS = (
    "-fsanitize=thread",
    "--param=tsan-instrument-func-entry-exit=0",
    "--param=tsan-distinguish-volatile=1",
)
FAR = 2**32 + 2**31
# The parameters that hold offsets of entries, and those that such offsets index.
OFFSETS = {"start", "next_start", "cursor"}
ENTRIES = {"column", "wide", "narrow", "row", "value", "next_row", "next_value", "odds"}


class KernelFault(RuntimeError):
    pass


@functools.cache
def _build(code):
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


class Module:
    """With `far`, kernels see each matrix as if it began at entry FAR, which no 32-bit offset reaches."""

    def __init__(self, code, far=False):
        self._library, self.kernels = _build(code)
        self._far = far
        self.launches = Counter()
        self.most_teams = 0

    def launch(self, name, grid, block, args):
        """As a CuPy kernel is called. The first argument is the team's width."""
        given = dict(zip(self.kernels[name], args[1:], strict=True))
        arrays = {each: array for each, array in given.items() if each.is_array and array is not None}
        is_far = self._far and any(each.name in OFFSETS | {"proposals"} for each in arrays)
        offsets = {id(array): array for each, array in arrays.items() if is_far and each.name in OFFSETS}

        words = [np.array(args[0])]
        for each, value in given.items():
            if each in arrays:
                holds_entries = is_far and each.name in ENTRIES
                value = value.ctypes.data - FAR * value.itemsize * holds_entries
            words.append(np.array(0 if value is None else value))
        pointers = np.array([word.ctypes.data for word in words])
        memory = [(array, False) for array in (*words, pointers)]
        memory += [(array, not each.is_const) for each, array in arrays.items()]
        ranges = np.array([(a.ctypes.data, a.ctypes.data + a.nbytes, writable) for a, writable in memory])

        self.launches[name] += 1
        self.most_teams = max(self.most_teams, grid[0] * block[0] // int(args[0]))
        seed = self.launches.total()  # so the schedule changes with each launch, but not with earlier tests
        entry = getattr(self._library, f"run_gpudisc_{name}")
        addresses = (ctypes.c_void_p(array.ctypes.data) for array in (pointers, ranges))
        for array in offsets.values():
            array += FAR
        fault = self._library.run_grid(entry, *addresses, len(ranges), grid[0], block[0], seed)
        for array in offsets.values():
            array -= FAR
        if fault:
            raise KernelFault(f"{name}: {fault.decode()}")
